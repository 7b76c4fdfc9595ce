"""The search of SpatialRegimes: a pilot, the starts, and their consensus."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from .._model.base import Model
from .._model.objective import Prices, objective
from .._model.regression import Fitted, Regression
from .._model.selection import (
    selected,
    trial_smooths,
    with_moving_average,
    with_sharing,
    with_smooths,
    without_drift,
)
from .._model.variance import with_local_variance
from .._parallel import Seed, Stop, child_seed
from . import steps
from .base import Found, Outcome, Runner
from .consensus import agreed, distinct, reheated
from .proposals import Proposer
from .refining import Refiner
from .rounds import CompactSearch
from .starts import LARGE_MAP, Origin, Start, unfiltered_sample

# What the pilot fixes is part of the objective, so it has a seed of its own.
_PILOT_SEED = Seed(0)
# The starts count from zero, so the other stages branch off far from them.
_STAGES = 2**30
_LAST_STAGE = _STAGES + 2
# The best outcome is crossed with so many of the next; on large maps with one.
_CROSSED = 6
# Regimes under other smooth terms are followed up if they come this close to the best.
_PROMISING = 10.0
# So many borders are tried without, if they seem to gain less than this.
_WEAK_BORDERS, _WEAK = 3, 25.0
# Winding borders and small regimes would sort the noise, and so hide how large it is.
_PILOT_COMPACTNESS, _PILOT_MIN_OBS = 1.5, 40
# Rough regimes for choosing shared columns pay this share of a coefficient's price.
_FIRST_SHARING_PRICE = 0.3
_SHARING_ROUNDS = 3
# Under the terms of the rough regimes, one regime may be worse than they by this many
# times their price. Beyond that, further terms would only mimic borders, and slowly.
_HOPELESS = 10
# Its fit goes on while this many times the last gain would get there.
_HOPE = 100
# This share of the starts wait for the others, and begin with the terms that those found.
_LATER_STARTS = 0.3


class Pilot(NamedTuple):
    """The fit of one regime, and the origins of the first starts."""

    one_regime: Fitted
    origins: list[Origin]


def refiner_of(search: CompactSearch, model: Any, seed: Seed, stop: Stop) -> Refiner:
    """Give the exact steps, under a search's prices and limits."""
    rng = np.random.default_rng(seed)
    return Refiner(model, search.prices(model), search.goal(model), rng, stop)


@dataclass(frozen=True, kw_only=True)
class RegimeSearch(CompactSearch):
    """The search for a ``Regression``, whatever its family and its terms."""

    def prices(self, model: Model) -> Prices:
        return Prices.against_winding(model.sample, self.compactness)

    def _splitting(self, model: Model) -> Self:
        """Ask for two regimes or more: starts that may fall back miss weak splits."""
        held = model.sample.extensive.sum(axis=0)
        has_room = model.sample.n > 1 and (held / 2 >= self.goal(model).least).all()
        if self.auto and self.n_clusters == 1 and has_room:
            return self.with_several_regimes()
        return self

    def _rough_regimes(
        self,
        model: Regression,
        source: Fitted,
        seed: Seed,
        stop: Stop,
        share: float = 1,
    ) -> np.ndarray:
        """Make one proposal on unfiltered data, at a share of the coefficients' price."""
        sample, goal = unfiltered_sample(model, source), self.goal(model)
        goal = goal._replace(parameter_cost=goal.parameter_cost * share)
        labels = Proposer(goal, sample, np.random.default_rng(seed), stop).first(sample)
        return source.labels if labels is None else labels

    def _local_variance(self, model: Regression, seed: Seed, stop: Stop) -> Fitted:
        """Fit rough regimes and their terms, and fix the local variance from them.

        It takes up the misfit of regimes that they miss, and is too small in those that
        they invent. So where it matters they are searched again under it.
        """
        search = replace(self, n_clusters=1, auto=True)
        min_obs = max(self.min_obs, min(_PILOT_MIN_OBS, model.sample.n_rows // 10))
        rough = replace(search, compactness=_PILOT_COMPACTNESS, min_obs=min_obs)
        labels, fit = (
            rough._rough_regimes(model, model.pooled, seed, stop),
            model.pooled,
        )
        if labels.any():
            refiner = refiner_of(rough, model, seed, stop)
            fit = refiner.merge(refiner.finished(model.fit(labels))).estimate
        even = selected(model, self.prices(model), fit)
        stop.check()
        fit = with_local_variance(model, even)
        if not fit.errors.innovations.n_variance_terms or model.sample.n > LARGE_MAP:
            return fit
        origin, rng = Origin(fit, False), np.random.default_rng(seed)
        found = Start(search, model, origin, rng, stop).run()
        if found is None or steps.count(found.labels) == steps.count(fit.labels):
            return fit
        return with_local_variance(model, model.converge(model.fit(found.labels, even)))

    def pilot(self, model: Regression, seed: Seed, stop: Stop) -> Pilot:
        """Fix the local variance, and fit one regime under it.

        The variance is the same for any count, so that the costs of all counts compare.
        """
        prices, fit = self.prices(model), self._local_variance(model, seed, stop)
        labels = fit.labels
        if self.n_clusters == 1 and not self.auto:
            return Pilot(_one_regime(model, prices, fit, math.inf), [])
        margin = _HOPELESS * (objective(prices, model.sample, fit) - fit.cost)
        one = _one_regime(model, prices, fit, fit.cost + margin)
        is_hopeless, search = one.cost > fit.cost + margin, self._splitting(model)
        if model.sharable:
            labels, one = search._sharing(model, one, seed, stop)
        plain = without_drift(model, one)
        widened = plain if is_hopeless else with_moving_average(model, prices, plain)
        origins = [Origin(plain, False), Origin(widened, True)]
        surplus = steps.count(labels) - search.n_clusters
        if surplus == 0 or (surplus > 0 and self.auto):
            origins.insert(0, Origin(plain, False, labels))
        return Pilot(one, origins)

    def _sharing(
        self, model: Regression, one: Fitted, seed: Seed, stop: Stop
    ) -> tuple[np.ndarray, Fitted]:
        """Choose the split columns and the regimes in turn, from rough regimes on all."""
        labels = self._rough_regimes(
            model, model.pooled, seed, stop, _FIRST_SHARING_PRICE
        )
        for _ in range(_SHARING_ROUNDS if labels.any() else 0):
            fit = with_sharing(
                model, self.prices(model), model.fit(labels, model.pooled), 1
            )
            splits = fit.design.linear.splits
            if np.array_equal(splits, one.design.linear.splits):
                break
            one = model.fit(one.labels, one, splits=splits)
            plain = model.fit(one.labels, model.pooled, splits=splits)
            origin = Origin(plain, False)
            found = Start(self, model, origin, np.random.default_rng(seed), stop).run()
            labels = found.labels if found else labels
        return labels, one

    def start_from(
        self, model: Regression, origins: list[Origin], seed: Seed, stop: Stop
    ) -> Outcome | None:
        """Run a start from the origin whose turn it is. Given regimes serve once."""
        number = seed.spawn_key[-1]
        if number >= len(origins):
            origins = [origin for origin in origins if origin.labels is None]
        origin = origins[number % len(origins)]
        return Start(self, model, origin, np.random.default_rng(seed), stop).run()

    def pool(
        self,
        model: Regression,
        one: Fitted,
        ends: list[Outcome],
        seed: Seed,
        stop: Stop,
    ) -> list[Outcome]:
        """Choose the terms for the best start, and cross it with the others.

        Regimes found without drift can hide it, so they are also tried under the smooth
        terms of one regime, which merge those that only follow the drift.
        """
        refiner, ends = refiner_of(self, model, seed, stop), distinct(ends)
        tried = [ends[0]]
        for smooths in trial_smooths(ends[0].estimate, one):
            limit = min(each.cost for each in tried) + _PROMISING
            tried.append(refiner.refine(ends[0].labels, one, limit, smooths))
        limit = min(each.cost for each in tried) + _PROMISING
        chosen = distinct(
            map(refiner.with_terms, distinct(t for t in tried if t.cost < limit))
        )
        return [_crossed(refiner, chosen[0], ends), *chosen]

    def conclude(
        self,
        model: Regression,
        one: Fitted,
        ends: list[Outcome],
        seed: Seed,
        stop: Stop,
    ) -> Found | None:
        """Cross the best outcome with the rest, and keep the borders that they agree on."""
        refiner, candidates = refiner_of(self, model, seed, stop), distinct(ends)
        if candidates:
            splitting = replace(refiner, goal=self._splitting(model).goal(model))
            best = candidates[0]
            best = best if best is ends[0] else splitting.with_terms(best)
            best = _crossed(splitting, best, candidates[1:])
            best = reheated(splitting, best)
            if model.sharable:
                best = refiner.outcome(
                    with_sharing(model, refiner.prices, best.estimate)
                )
            one = with_smooths(model, refiner.prices, one, best.estimate.design.smooths)
            prices = refiner.prices.beside(best.estimate)
            refiner, splitting = (
                replace(r, prices=prices) for r in (refiner, splitting)
            )
            candidates = [
                refiner.outcome(each.estimate) for each in (best, *candidates)
            ]
            candidates += _nearby_counts(splitting, candidates[0])
        one_regime = refiner.outcome(with_sharing(model, refiner.prices, one))
        candidates = distinct([*[one_regime] * (self.n_clusters == 1), *candidates])
        if not candidates:
            return None
        longest = max([one_regime, *ends], key=lambda end: end.n_iter)
        outcome = agreed(refiner, candidates)
        outcome = outcome._replace(n_iter=longest.n_iter, converged=longest.converged)
        return Found(model, outcome, one_regime, tuple(candidates))

    def _starts(
        self, model: Regression, pilot: Pilot, seed: Seed, run: Runner
    ) -> list[Outcome]:
        """Run most starts without drift, where they are quick and hide no weak border.

        The outcome of crossing them comes first in the list. The rest propose on what is left of ``y`` by the terms that the first call for.
        """

        def starts(origins: list[Origin], seed: Seed, count: int) -> list[Outcome]:
            shared = self, model, origins
            return list(
                filter(
                    None, run(RegimeSearch.start_from, shared, seed, count, "starts")
                )
            )

        n_later = int(_LATER_STARTS * self.n_init)
        if not (ends := starts(pilot.origins, seed, self.n_init - n_later)):
            return []
        shared = self, model, pilot.one_regime, ends
        (pooled,) = run(
            RegimeSearch.pool, shared, child_seed(seed, _STAGES), 1, "crossing"
        )
        gradual = next((o for o in pooled if o.estimate.n_smooths), pooled[0])
        leaders = (pooled[0], True), (gradual, False), (gradual, True)
        origins = [
            Origin(leader.estimate, is_filtered) for leader, is_filtered in leaders
        ]
        later = (
            starts(origins, child_seed(seed, _STAGES + 1), n_later) if n_later else []
        )
        return [*pooled, *later, *ends]

    def find(self, model: Any, seed: Seed, run: Runner) -> Found | None:
        if proxies := model.proxies():
            return self._find_through(proxies, model, seed, run)
        (pilot,) = run(RegimeSearch.pilot, (self, model), _PILOT_SEED, 1, "pilot")
        search = self._splitting(model)
        ends = search._starts(model, pilot, seed, run) if search.n_clusters > 1 else []
        last = (self, model, pilot.one_regime, ends), child_seed(seed, _LAST_STAGE)
        (found,) = run(RegimeSearch.conclude, *last, 1, "consensus")
        return found

    def _find_through(
        self, proxies: list[Regression], model: Regression, seed: Seed, run: Runner
    ) -> Found | None:
        """Search with quick models, and let the slow one choose, move and merge."""
        founds = [self._with_room(each).find(each, seed, run) for each in proxies]
        if not (found := [each for each in founds if each]):
            return None
        last = (self, model, found), child_seed(seed, _LAST_STAGE)
        (judged,) = run(RegimeSearch._judge, *last, 1, "estimators")
        return judged

    def _judge(
        self, model: Regression, found: list[Found], seed: Seed, stop: Stop
    ) -> Found:
        refiner = refiner_of(self, model, seed, stop)
        closest = min(found, key=lambda each: each.outcome.cost)

        def judged(outcome: Outcome) -> Outcome:
            return refiner.finished(model.fit(outcome.labels, closest.outcome.estimate))

        one_regime = judged(closest.one_regime)
        outcomes = [judged(each.outcome) for each in found]
        if not any(each.labels.any() for each in outcomes) and closest.best_split:
            outcomes.append(judged(closest.best_split))
        best = min(outcomes, key=lambda outcome: outcome.cost)
        outcomes.append(refiner.refine(best.labels, best.estimate))
        candidates = distinct([*[one_regime] * (self.n_clusters == 1), *outcomes])
        best = candidates[0]._replace(n_iter=closest.outcome.n_iter)
        return Found(model, best, one_regime, tuple(candidates))

    def _with_room(self, model: Regression) -> Self:
        """Make regimes large enough for a wider model, as far as the map allows."""
        wanted = min(2 * len(model.splits), model.sample.n // (2 * self.n_clusters))
        return replace(self, min_obs=max(self.min_obs, wanted))


def _one_regime(model: Regression, prices: Prices, near: Fitted, goal: float) -> Fitted:
    """Fit one regime, and choose its terms unless its cost stays above ``goal``."""
    if near.labels.any():
        near = model.converge(model.fit(model.pooled.labels, near), goal, _HOPE)
    return near if near.cost > goal else selected(model, prices, near)


def _nearby_counts(refiner: Refiner, best: Outcome) -> list[Outcome]:
    """Merge what does not pay; then list what is left, and that less each weak border."""
    merged = refiner.merge(best)
    if merged is not best:
        merged = refiner.with_terms(merged)
    if steps.count(merged.labels) <= refiner.goal.fewest:
        return [merged]
    weakest = refiner.plan(merged.estimate).options()[:_WEAK_BORDERS]
    fewer = (refiner.after(merged.estimate, [m]) for m in weakest if m.rise < _WEAK)
    return [merged, *(refiner.with_terms(refiner.finished(each)) for each in fewer)]


def _crossed(refiner: Refiner, leader: Outcome, others: list[Outcome]) -> Outcome:
    """Cross an outcome with others in turn; if that gains, choose its terms anew."""
    best = leader
    others = [other for other in others if other.labels is not leader.labels]
    for other in others[: _CROSSED if refiner.model.sample.n <= LARGE_MAP else 1]:
        best = refiner.crossed(best, other.labels)
    return leader if best is leader else refiner.with_terms(best)
