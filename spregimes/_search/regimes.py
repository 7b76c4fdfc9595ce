"""The search of SpatialRegimes and CoefficientRegimes.

It has one loop: hold the errors of a fit; split, merge and move pieces on the marginal
likelihood that this leaves; fit the errors to the best regimes; and repeat.
"""

import itertools
import math
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from .._model.base import Estimate, Model
from .._model.fitted import Fitted
from .._model.held import with_held_errors, with_local_variance
from .._model.objective import Prices
from .._model.regression import Regression
from .._parallel import Seed, Stop, child_seed
from . import steps
from .base import Found, Outcome, Runner, best_of, better
from .compact.rounds import CompactSearch
from .editing import Editor
from .marginal import Marginal, Partition, maps_of
from .runs import PROGRESS, Runs, are_alike
from .splitting import improved, split

# The errors' held parts are estimated once a step gains less than this for each row.
_ROUGH_FIT = 0.005
# A round makes so many proposals, and the loop is run once for so many of n_init.
_PROPOSALS, _STARTS_PER_LOOP = 4, 5
_VOTES = 50
# One round can find about so many regimes.
_FEW_REGIMES = 6
# Backward elimination passes through so many regimes more and fewer than it began with.
_OTHER_COUNTS = 2
# Above so many sites, the further runs fall in proportion.
_ALL_FURTHER_RUNS = 2000
# Maps of more sites than this get fewer starts and draws.
_FULL_EFFORT = 5000


def effort(model: Regression, count: float) -> int:
    """Scale a count of starts or draws down on a large map, but not below one."""
    return math.ceil(count * min(_FULL_EFFORT / model.adjacency.shape[0], 1) ** 0.5)


def editor_of(
    search: CompactSearch, marginal: Marginal, seed: Seed, stop: Stop
) -> Editor:
    """Give the edits under a search's prices and limits."""
    prices = search.prices(marginal.model, marginal.fit)
    goal = search.goal(marginal.model)
    return Editor(marginal, prices, goal, np.random.default_rng(seed), stop)


def _start_task(
    search: CompactSearch, marginal: Marginal, seed: Seed, stop: Stop
) -> Partition | None:
    editor = editor_of(search, marginal, seed, stop)
    return improved(editor, marginal.own, seed.spawn_key[-1])


def with_map(fit: Fitted, number: int, own: np.ndarray) -> np.ndarray:
    """Give a fit's labels with one of its maps replaced."""
    labels = fit.labels.copy()
    labels.reshape(len(own), -1)[:, number] = own
    return labels


class Round(NamedTuple):
    """Regimes, and their gain under the errors of the fit that they are ``near``."""

    labels: np.ndarray
    gain: float
    near: Fitted


@dataclass(frozen=True, kw_only=True)
class RegimeSearch(CompactSearch):
    """The search for a ``Regression``, whatever its family, its terms and its maps."""

    def prices(self, model: Model, estimate: Estimate | None = None) -> Prices:
        share = estimate.spatial_share if isinstance(estimate, Fitted) else 0.0
        return Prices.against_winding(model.sample, self.compactness, share)

    def scored(
        self, model: Regression, fit: Fitted, to_beat: float = math.inf
    ) -> Outcome[Fitted]:
        """Finish a fit, unless it is seen not to beat a cost."""
        fit = model.converge(fit, to_beat - self.cost(model, fit) + fit.cost)
        return Outcome(fit, self.cost(model, fit), 0, True)

    def fit_whole(self, model: Regression, _: Seed, stop: Stop) -> Outcome[Fitted]:
        """Fit one regime, and fix from it what the errors hold for all partitions."""
        fit = model.fit(model.whole)
        before = math.inf
        while before - fit.cost > _ROUGH_FIT * model.sample.n_rows:
            stop.check()
            before, fit = fit.cost, model.fit(fit.labels, fit)
        return self.scored(model, model.fit(fit.labels, with_held_errors(model, fit)))

    def proposed(self, marginal: Marginal, seed: Seed, run: Runner) -> list[Partition]:
        """Recombine a fit's regimes with new ones."""
        count = effort(marginal.model, _PROPOSALS)
        ends = run(_start_task, (self, marginal), seed, count, "starts")
        return list(filter(None, ends))

    def _round(
        self, model: Regression, fit: Fitted, seed: Seed, run: Runner
    ) -> Round | None:
        """Improve each map in turn, with the errors held; None if one has no split."""
        labels, gain = fit.labels, 0.0
        for number in range(len(maps_of(labels))):
            fit = model.solved(labels, fit) if number else fit
            marginal, own_seed = Marginal(model, fit, number), child_seed(seed, number)
            own, ends = marginal.own, self.proposed(marginal, own_seed, run)
            if own.count == self.n_clusters or (
                self.auto and own.count > self.n_clusters
            ):
                ends.insert(0, own)
            if not ends:
                return None
            cost = editor_of(self, marginal, seed, Stop()).cost
            end = min(ends, key=lambda each: round(cost(each), 6))
            labels = with_map(fit, number, end.labels)
            gain += cost(own) - cost(end)
        return Round(labels, gain, fit)

    def descend(
        self,
        model: Regression,
        fit: Fitted,
        seed: Seed,
        run: Runner,
        known: Outcome[Fitted] | None = None,
    ) -> Outcome[Fitted] | None:
        """Run the loop from a fit, until a round gains little or nears ``known``.

        Drift and fields take up the regimes that are still missing. So while many
        regimes grow in number, the rounds set out as a first one without drift does.
        """
        best, least_gain = None, PROGRESS + model.tolerance
        for n_rounds in range(1, self.max_iter + 1):
            found = self._round(model, fit, child_seed(seed, n_rounds), run)
            if found is None:
                return None
            is_idle = found.gain < model.tolerance
            if known and are_alike(found.labels, known.labels) and (best or is_idle):
                return better(known, best or known)
            before = best.cost if best else math.inf
            if best is None or not is_idle:
                scored = self.scored(model, model.fit(found.labels, found.near), before)
                best = better(best or scored, scored)
            if before - best.cost < least_gain and not fit.awaits_regimes:
                return best._replace(n_iter=n_rounds)
            most = max(steps.count(fit.labels), _FEW_REGIMES)
            is_growing = steps.count(best.labels) > most
            fit = model.without_drift(best.estimate) if is_growing else best.estimate
        return best and best._replace(n_iter=self.max_iter, converged=False)

    def eliminated(
        self,
        model: Regression,
        fit: Fitted,
        other: np.ndarray | None,
        seed: Seed,
        stop: Stop,
    ) -> Fitted | None:
        """Cut regimes along others or new ones, and merge back with a refit each time.

        Held errors favour the regimes to which they were fitted. This backward
        elimination gives each count its own, and returns the best fit that it passes.
        """
        marginal = Marginal(model, fit)
        own, ends = marginal.own, list[Outcome[Fitted]]()
        cells = split(editor_of(self, marginal, seed, stop), own, other)
        if cells is None:
            return None
        counts = range(own.count + _OTHER_COUNTS, own.count - _OTHER_COUNTS - 1, -1)
        for count in (c for c in counts if self.n_clusters <= c <= cells.count):
            if ends:
                marginal = Marginal(model, fit)
                cells = marginal.own
            exact = self.with_exactly(count)
            editor = editor_of(exact, marginal, child_seed(seed, count), stop)
            fit = model.fit(editor.move(editor.merge(cells)).labels, fit)
            ends.append(Outcome(fit, self.cost(model, fit), 0, True))
        return reduce(better, ends).estimate if ends and self.auto else fit

    def conclude(
        self, model: Regression, best: Outcome[Fitted], seed: Seed, stop: Stop
    ) -> Outcome[Fitted]:
        """Go on under the best regimes' own local variance: merge, and then vote.

        The variance that was held is too large along true borders.
        """
        if not best.labels.any():
            return best
        fit = model.fit(best.labels, with_local_variance(model, best.estimate))
        search = self.splitting(model) if model.whole.ndim == 1 else self
        for number, own in enumerate(maps_of(best.labels)):
            if own.any():
                fit = search._concluded(model, fit, number, seed, stop)
        return best._replace(estimate=fit)

    def _concluded(
        self, model: Regression, fit: Fitted, number: int, seed: Seed, stop: Stop
    ) -> Fitted:
        editor = editor_of(self, Marginal(model, fit, number), seed, stop)
        kept = editor.move(editor.marginal.own)
        if (merged := editor.merge(kept)) is not kept:
            # Under a link, only a refit shows what a regime without cases gains.
            tried = kept, merged, editor.move(merged)
            fits = (model.fit(with_map(fit, number, e.labels), fit) for e in tried)
            fit = reduce(better, (self.scored(model, each) for each in fits)).estimate
            editor = editor_of(self, Marginal(model, fit, number), seed, stop)
            kept = editor.marginal.own
        voted = editor.vote(kept, effort(model, _VOTES))
        del editor  # on a large map it holds as much memory as a fit
        return model.fit(with_map(fit, number, voted), fit)

    def first_fit(
        self,
        model: Regression,
        one: Fitted,
        seed: Seed,  # noqa: ARG002
        run: Runner,  # noqa: ARG002
    ) -> Fitted:
        """Give the fit of one regime from which the first loop sets out."""
        return model.without_drift(one)

    def ends(
        self, model: Regression, one: Outcome[Fitted], seed: Seed, run: Runner
    ) -> list[Outcome[Fitted]]:
        """Run the loop several times, and go on while the answer is in doubt.

        Drift would hide a border, and its lack can feign one, so the first runs set out
        without and with it by turns.
        """
        search = self.splitting(model)
        if not search.auto and search.n_clusters == 1:
            return []
        starts = [self.first_fit(model, one.estimate, seed, run)]
        starts += [one.estimate] * any(term.is_spatial for term in model.smooths)
        seeds = (child_seed(seed, number) for number in itertools.count())
        runs = Runs(
            lambda start, best: search.descend(model, start, next(seeds), run, best),
            lambda *two: run(
                search.eliminated, (model, *two), next(seeds), 1, "merges"
            ),
        )
        n_first = effort(model, max(self.n_init / _STARTS_PER_LOOP, len(starts)))
        for number in range(n_first):
            runs.add(starts[number % len(starts)])
        share = min(_ALL_FURTHER_RUNS / model.adjacency.shape[0], 1)
        runs.settle(starts[0], one, int(share * (self.n_init - n_first)))
        return runs.ends

    def find(self, model: Model, seed: Seed, run: Runner) -> Found[Fitted] | None:
        assert isinstance(model, Regression)
        (one,) = run(RegimeSearch.fit_whole, (self, model), seed, 1, "one regime")
        candidates = (
            *[one] * (self.n_clusters == 1),
            *self.ends(model, one, seed, run),
        )
        if (best := best_of(candidates)) is None:
            return None
        best = best._replace(converged=all(each.converged for each in candidates))
        (best,) = run(RegimeSearch.conclude, (self, model, best), seed, 1, "vote")
        return Found(model, best, one, candidates)
