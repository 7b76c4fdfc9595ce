"""The search of SpatialRegimes and CoefficientRegimes.

It has one loop: hold the errors of a fit; split, merge and move pieces on the marginal
likelihood that this leaves; fit the errors to the best regimes; and repeat.
"""

import math
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from .._model.base import Estimate, Model
from .._model.design import counterparts
from .._model.held import with_held_errors, with_local_variance
from .._model.objective import Prices
from .._model.regression import Fitted, Regression
from .._parallel import Seed, Stop, child_seed
from .base import Found, Outcome, Runner, best_of, better
from .editing import Editor
from .marginal import Marginal, Partition, maps_of
from .rounds import CompactSearch
from .splitting import improved

# The errors' held parts are estimated once a step gains less than this for each row.
_ROUGH_FIT = 0.005
# A round makes so many proposals, and the loop is run once for so many of n_init.
_PROPOSALS, _STARTS_PER_LOOP = 4, 5
# A round that gains less than this ends the loop.
_PROGRESS = 2.0
_VOTES = 50
# Regimes that lose no more than this to one regime are worth further runs.
_CLOSE = 8.0
# Partitions that agree on this share of the pieces lead to the same end.
_ALIKE = 0.95
# Maps of more sites than this get fewer starts and draws.
_FULL_EFFORT = 5000


def effort(model: Regression, count: float) -> int:
    """Scale a count of starts or draws down on a large map, but not below one."""
    return math.ceil(count * min(_FULL_EFFORT / model.adjacency.shape[0], 1) ** 0.5)


def editor_of(
    search: CompactSearch, marginal: Marginal, seed: Seed, stop: Stop
) -> Editor:
    """Give the edits under a search's prices and limits."""
    prices, goal = (
        search.prices(marginal.model, marginal.fit),
        search.goal(marginal.model),
    )
    return Editor(marginal, prices, goal, np.random.default_rng(seed), stop)


def _start_task(
    search: CompactSearch, marginal: Marginal, seed: Seed, stop: Stop
) -> Partition | None:
    return improved(editor_of(search, marginal, seed, stop), marginal.own)


def with_map(fit: Fitted, number: int, own: np.ndarray) -> np.ndarray:
    """Give a fit's labels with one of its maps replaced."""
    labels = fit.labels.copy()
    labels.reshape(len(own), -1)[:, number] = own
    return labels


def _are_alike(labels: np.ndarray, others: np.ndarray) -> bool:
    """Tell whether two partitions differ only by a few pieces."""
    matched = counterparts(labels, others)[labels]
    return bool(labels.max() == others.max() and np.mean(matched == others) > _ALIKE)


@dataclass(frozen=True, kw_only=True)
class RegimeSearch(CompactSearch):
    """The search for a ``Regression``, whatever its family, its terms and its maps."""

    def prices(self, model: Model, estimate: Estimate | None = None) -> Prices:
        share = estimate.spatial_share if isinstance(estimate, Fitted) else 0.0
        return Prices.against_winding(model.sample, self.compactness, share)

    def scored(
        self, model: Regression, fit: Fitted, to_beat: float = math.inf
    ) -> Outcome:
        """Finish a fit, unless it is seen not to beat a cost."""
        fit = model.converge(fit, to_beat - self.cost(model, fit) + fit.cost)
        return Outcome(fit, self.cost(model, fit), 0, True)

    def fit_whole(self, model: Regression, _: Seed, stop: Stop) -> Outcome:
        """Fit one regime, and fix from it what the errors hold for all partitions."""
        fit = model.fit(model.whole)
        before = math.inf
        while before - fit.cost > _ROUGH_FIT * model.sample.n_rows:
            stop.check()
            before, fit = fit.cost, model.fit(fit.labels, fit)
        return self.scored(model, model.fit(fit.labels, with_held_errors(model, fit)))

    def _round(self, marginal: Marginal, seed: Seed, run: Runner) -> np.ndarray | None:
        """Give the best regimes that some proposals lead to, under one fit's errors."""
        own, count = marginal.own, effort(marginal.model, _PROPOSALS)
        starts = run(_start_task, (self, marginal), seed, count, "starts")
        ends = list(filter(None, starts))
        if own.count == self.n_clusters or (self.auto and own.count > self.n_clusters):
            ends.insert(0, own)
        cost = editor_of(self, marginal, seed, Stop()).cost
        return min(ends, key=lambda end: round(cost(end), 6)).labels if ends else None

    def descend(
        self,
        model: Regression,
        fit: Fitted,
        seed: Seed,
        run: Runner,
        known: Outcome | None = None,
    ) -> Outcome | None:
        """Run the loop from a fit, until a round gains little or nears ``known``."""
        best = None
        for n_rounds in range(1, self.max_iter + 1):
            own_seed, near, labels = child_seed(seed, n_rounds), fit, fit.labels
            for number in range(len(maps_of(labels))):
                near = model.solved(labels, near) if number else near
                map_seed = child_seed(own_seed, number)
                own = self._round(Marginal(model, near, number), map_seed, run)
                if own is None:
                    return None
                labels = with_map(near, number, own)
            if best and np.array_equal(labels, best.labels):
                return best._replace(n_iter=n_rounds)
            if known and _are_alike(labels, known.labels):
                return better(known, best or known)
            before = best.cost if best else math.inf
            found = self.scored(model, model.fit(labels, near), before)
            best = better(best or found, found)
            if before - best.cost < _PROGRESS + 5 * model.tolerance:
                return best._replace(n_iter=n_rounds)
            fit = best.estimate
        return best and best._replace(n_iter=self.max_iter, converged=False)

    def conclude(
        self, model: Regression, best: Outcome, seed: Seed, stop: Stop
    ) -> Outcome:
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
        self, model: Regression, one: Outcome, seed: Seed, run: Runner
    ) -> list[Outcome]:
        """Run the loop several times, and more often until two runs end alike.

        Drift would hide a border, and its lack can feign one. So runs set out without
        and with it by turns, and those with it count if they need no more regimes.
        """
        search = self.splitting(model)
        if not search.auto and search.n_clusters == 1:
            return []
        starts = [self.first_fit(model, one.estimate, seed, run)]
        starts += [one.estimate] * any(term.is_spatial for term in model.smooths)
        least = effort(model, max(self.n_init / _STARTS_PER_LOOP, len(starts)))
        most = max(least, effort(model, self.n_init / 2) * (least > 1))
        ends: list[Outcome] = []
        for number in range(most):
            start, best = starts[number % len(starts)], best_of(ends)
            end = search.descend(model, start, child_seed(seed, number), run, best)
            if end and end is not best:
                count = max((each.labels.max() for each in ends), default=0)
                ends += [end] * int(start is starts[0] or end.labels.max() <= count)
            is_met = end and best and _are_alike(end.labels, best.labels)
            is_close = any(each.cost < one.cost + _CLOSE for each in ends)
            if number + 1 >= least and (is_met or not is_close):
                break
        return ends

    def find(self, model: Any, seed: Seed, run: Runner) -> Found | None:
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
