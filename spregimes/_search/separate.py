"""The search of CoefficientRegimes: a map of regimes for each coefficient.

A round overlays other partitions on the present maps, and then anneals and merges on
the joint fit. Starts run without drift, which could hide a border. At the end each
coefficient's regimes compete with its drift.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._model.objective import Prices
from .._model.regression import Fitted, Regression
from .._model.selection import selected, without_drift
from .._model.variance import with_local_variance
from .._parallel import Seed, Stop, child_seed
from . import steps
from .base import Found, Outcome, Runner, better
from .pilot import PILOT_SEED, rough_search, with_best_terms
from .proposals import Proposer
from .rounds import CompactSearch
from .separate_steps import SeparateRefiner, maps_of
from .starts import LARGE_MAP

# The last stage branches off far from the starts, which count from zero.
_LAST_STAGE = 2**30
# A fine partition has cells of about so many rows, and at most so many cells.
_ROWS_PER_CELL, _MOST_CELLS = 30, 40
# A regressor's zero may serve as its origin within so many standard deviations of its
# mean. From farther off, a jump in the slope would pass for a jump in the level.
_FARTHEST_ZERO = 4.0
# Another origin must gain this many times the price of a parameter.
_OTHER_ORIGIN = 3
# A trial goes on to choose its terms if it comes this close to the best.
_PROMISING = 25.0


class _Patience(NamedTuple):
    """A round is idle if it adds under this share to the gain; so many end a search."""

    share: float
    n_idle: int


# Starts are crossed afterwards, so they can be rough.
_ROUGH, _THOROUGH = _Patience(0.03, 1), _Patience(0.003, 3)


class _Pilot(NamedTuple):
    """Rough maps; and whole ones, with their chosen terms and without drift."""

    labels: np.ndarray
    one_regime: Fitted
    plain: Fitted


def _unfiltered(estimate: Any) -> Fitted:
    return replace(estimate, errors=estimate.errors.unfiltered())


def _fine_partition(refiner: SeparateRefiner, n_maps: int) -> np.ndarray:
    """Give all maps the same random cells, so that each cell has a fit of its own."""
    sample, rng = refiner.model.sample, refiner.rng
    most = min(sample.n_rows / _ROWS_PER_CELL, _MOST_CELLS)
    count = min(max(round(most * rng.uniform(0.5, 1)), 2), sample.n)
    return np.tile(steps.grow(sample, count, rng)[:, None], n_maps)


def _proposal(refiner: SeparateRefiner, source: Fitted, number: int) -> np.ndarray:
    """Propose one map on its working sample, with the others held."""
    sample, goal = refiner.model.working_sample(source, number), refiner.goal
    share, own = source.errors.efficiency, maps_of(source.labels)[number]
    if (sample.extensive.sum(axis=0) / 2 < goal.least).any():
        return own
    # A working sample understates what regimes gain.
    goal = goal._replace(
        link_cost=goal.link_cost * share, parameter_cost=goal.parameter_cost * share
    )
    proposer = Proposer(goal, sample, refiner.rng, refiner.stop, sample.n > LARGE_MAP)
    labels = proposer.vary(sample, own) if own.any() else proposer.first(sample)
    return own if labels is None else labels


def _round(refiner: SeparateRefiner, best: Outcome, is_filtered: bool) -> Outcome:
    """Cross the maps with a fine partition, and then with a proposal for each.

    Every other round sets out without the filter, which can take up true regimes.
    """

    def source() -> Any:
        return best.estimate if is_filtered else _unfiltered(best.estimate)

    n_maps = best.labels.shape[1]
    best = refiner.crossed(best, _fine_partition(refiner, n_maps), source())
    near = source()
    proposals = [_proposal(refiner, near, number) for number in range(n_maps)]
    return refiner.melted(refiner.crossed(best, np.column_stack(proposals)))


def _with_drift_instead(
    refiner: SeparateRefiner, best: Outcome, one: Fitted, number: int
) -> Outcome:
    """Try a map as one regime, with the drift that whole maps call for."""
    model, maps = refiner.model, maps_of(best.labels)
    present = {term.key: term for term in best.estimate.design.smooths}
    drifts = {
        term.key: term
        for term in one.design.smooths
        if term.is_spatial and model.splits[term.column] == number
    }
    if not (maps[number].any() and drifts):
        return best
    maps[number], limit = 0, best.cost + _PROMISING
    step = model.fit(maps.T, best.estimate, smooths=list((present | drifts).values()))
    tried = refiner.finished(step, limit)
    if tried.cost > limit:
        return best
    return better(best, refiner.with_terms(refiner.merge(tried)))


def _with_regimes_instead(
    refiner: SeparateRefiner, best: Outcome, number: int
) -> Outcome:
    """Try a drifting coefficient without its drift, and with a map proposed anew."""
    model, estimate, maps = refiner.model, best.estimate, maps_of(best.labels)
    smooths = estimate.design.smooths
    rest = [t for t in smooths if not t.is_spatial or model.splits[t.column] != number]
    if len(rest) == len(smooths):
        return best
    bare = model.fit(best.labels, estimate, smooths=rest)
    maps[number], limit = (
        _proposal(refiner, _unfiltered(bare), number),
        best.cost + _PROMISING,
    )
    if not maps[number].any():
        return best
    tried = refiner.refine(maps.T, bare, limit)
    if tried.cost > limit:
        return best
    return better(best, refiner.with_terms(refiner.polished(tried)))


def _with_other_origin(
    refiner: SeparateRefiner, best: Outcome, column: int, zero: float
) -> tuple[SeparateRefiner, Outcome]:
    """Try a regressor's zero in place of its mean as its origin, or the reverse.

    From the wrong one, the intercept's map needs the slope's borders too.
    """
    model = refiner.model
    assert model.origins is not None
    origins = model.origins.copy()
    origins[column] = 0 if origins[column] else zero
    other = replace(refiner, model=replace(model, origins=origins))
    limit = best.cost - _OTHER_ORIGIN * refiner.prices.parameter
    cuts = np.zeros_like(best.labels)
    cuts[:, 0] = best.labels[:, model.splits[column]]
    tried = other.refine(refiner.overlaid(best.estimate, cuts), best.estimate, limit)
    return (other, tried) if tried.cost < limit else (refiner, best)


@dataclass(frozen=True, kw_only=True)
class SeparateSearch(CompactSearch):
    """The search for a ``Regression`` whose ``splits`` name several maps.

    ``zeros`` has the z-score of zero for each column that may be measured from there.
    """

    zeros: dict[int, float]

    def prices(self, model: Any) -> Prices:
        return Prices.against_winding(model.sample, self.compactness)

    def _refiner(self, model: Regression, seed: Seed, stop: Stop) -> SeparateRefiner:
        rng = np.random.default_rng(seed)
        return SeparateRefiner(model, self.prices(model), self.goal(model), rng, stop)

    def _rounds(
        self, refiner: SeparateRefiner, best: Outcome, patience: _Patience
    ) -> Outcome:
        """Go on until the rounds stop paying."""
        baseline, n_rounds, n_idle = refiner.model.pooled.cost, 0, 0
        while n_idle < patience.n_idle and n_rounds < self.max_iter:
            before, best = best, _round(refiner, best, n_rounds % 2 == 1)
            least = max(
                patience.share * (baseline - best.cost), refiner.prices.parameter
            )
            n_rounds += 1
            n_idle = 0 if before.cost - best.cost > least else n_idle + 1
        converged = n_idle >= patience.n_idle
        return refiner.polished(best)._replace(n_iter=n_rounds, converged=converged)

    def start_from(
        self,
        model: Regression,
        near: Fitted,
        seed: Seed,
        stop: Stop,
        patience: _Patience = _ROUGH,
    ) -> Outcome:
        """Run a start from the maps of a fit."""
        refiner = self._refiner(model, seed, stop)
        return self._rounds(refiner, refiner.outcome(near), patience)

    def _local_variance(
        self, model: Regression, near: Fitted, seed: Seed, stop: Stop
    ) -> Fitted:
        """Fit rough maps and their terms, and fix the local variance from them.

        It takes up the misfit of regimes that they miss. So where it matters, the
        search goes on under it, and it is estimated again.
        """
        prices, coarse = self.prices(model), rough_search(self, model)
        rough = coarse.start_from(model, near, seed, stop).estimate
        fit = with_local_variance(model, selected(model, prices, rough))
        if not fit.errors.innovations.n_variance_terms or model.sample.n > LARGE_MAP:
            return fit
        plain = without_drift(model, fit)
        found = coarse.start_from(model, plain, seed, stop, _THOROUGH)
        even = model.converge(model.fit(found.labels, rough))
        return with_local_variance(model, selected(model, prices, even))

    def pilot(self, model: Regression, seed: Seed, stop: Stop) -> _Pilot:
        """Fix the local variance on rough maps, and fit whole maps under it."""
        whole = model.pooled.labels.reshape(model.sample.n, -1)
        fit = self._local_variance(model, model.fit(whole, model.pooled), seed, stop)
        stop.check()
        one = model.converge(model.fit(whole, fit))
        one = with_best_terms(model, self.prices(model), one)
        return _Pilot(fit.labels, one, without_drift(model, one))

    def _pooled(
        self, refiner: SeparateRefiner, pilot: _Pilot, ends: list[Outcome]
    ) -> Outcome:
        """Cross the starts, and choose the terms: their own, or those of whole maps."""
        best, *others = sorted(ends, key=lambda end: round(end.cost, 6))
        for labels in [*(other.labels for other in others), pilot.labels]:
            best = refiner.crossed(best, labels)
        chosen, one = refiner.with_terms(best), pilot.one_regime
        if one.n_smooths and best.labels.any():
            tried = refiner.refine(best.labels, one, chosen.cost + _PROMISING)
            if tried.cost < chosen.cost + _PROMISING:
                chosen = better(chosen, refiner.with_terms(tried))
        return better(refiner.outcome(one), chosen)

    def conclude(
        self,
        model: Regression,
        pilot: _Pilot,
        ends: list[Outcome],
        seed: Seed,
        stop: Stop,
    ) -> Found:
        """Pool the starts, let regimes compete with drift, and search on from there."""
        refiner, one = self._refiner(model, seed, stop), pilot.one_regime
        best = self._pooled(refiner, pilot, ends)
        for column, zero in self.zeros.items():
            is_split = best.labels[:, [0, model.splits[column]]].any(axis=0).all()
            if is_split and abs(zero) < _FARTHEST_ZERO:
                refiner, best = _with_other_origin(refiner, best, column, zero)
        for number in range(best.labels.shape[1]):
            best = _with_drift_instead(refiner, best, one, number)
            best = _with_regimes_instead(refiner, best, number)
        refiner = replace(refiner, prices=refiner.prices.beside(best.estimate))
        last = self._rounds(
            refiner, refiner.merge(refiner.outcome(best.estimate)), _THOROUGH
        )
        one_regime = refiner.outcome(refiner.model.fit(one.labels.copy(), one))
        best = better(one_regime, refiner.with_terms(last))
        outcome = best._replace(n_iter=last.n_iter, converged=last.converged)
        return Found(refiner.model, outcome, one_regime)

    def find(self, model: Any, seed: Seed, run: Runner) -> Found:
        (pilot,) = run(SeparateSearch.pilot, (self, model), PILOT_SEED, 1, "pilot")
        shared = self, model, pilot.plain
        ends = list(run(SeparateSearch.start_from, shared, seed, self.n_init, "starts"))
        last = (self, model, pilot, ends), child_seed(seed, _LAST_STAGE)
        (found,) = run(SeparateSearch.conclude, *last, 1, "crossing")
        return found
