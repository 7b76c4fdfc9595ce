"""Improve regimes on the model's own likelihood: their borders, merges and terms."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._kernels.contiguity import new_fronts
from .._kernels.merging import apply_merges
from .._kernels.relabelling import Losses, anneal_borders
from .._model.design import overlay
from .._model.objective import SMOOTH_PRICE, Prices, objective
from .._model.regression import Regression
from .._model.selection import selected, with_moving_average
from .._parallel import Seed, Stop
from . import borders, steps
from .base import Outcome, better
from .goal import Goal
from .merging import Merge, MergePlan, merged, paying_part
from .rounds import CompactSearch

# Temperatures of the sweeps: for a proposal, and for a start's last borders.
QUICK = np.append(np.linspace(0.6, 0.2, 2), np.zeros(4))
SLOW = np.append(np.linspace(1.0, 0.2, 30), np.zeros(10))
# A unit that is fitted exactly by a coefficient of its own hides its misfit, so while
# annealing it pays this many times the price.
_LONE = 2
# Annealing waits for merges while its tables would hold more numbers than this.
_LARGEST_TABLE = 10_000_000
# So many merges that seem to lose are tried with a refit.
_DOUBTFUL_MERGES = 2


@dataclass(frozen=True)
class Refiner:
    """The steps that need the model itself. All keep regimes valid under ``goal``."""

    model: Regression
    prices: Prices
    goal: Goal
    rng: np.random.Generator
    stop: Stop

    def outcome(self, estimate: Any) -> Outcome:
        """Score an estimate as it is."""
        return Outcome(
            estimate, objective(self.prices, self.model.sample, estimate), 0, True
        )

    def finished(self, estimate: Any, to_beat: float = math.inf) -> Outcome:
        """Finish a fit, unless it is seen not to beat a cost."""
        self.stop.check()
        prices = self.outcome(estimate).cost - estimate.cost
        # A smooth term that turns out idle takes its price with it.
        goal = to_beat - prices + SMOOTH_PRICE * bool(estimate.n_smooths)
        return self.outcome(self.model.converge(estimate, goal))

    def losses(self, estimate: Any, units: np.ndarray) -> Losses:
        """Tell what some units would lose in each regime, with parameters' prices."""
        losses = self.model.losses(estimate, units)
        is_alone = self.model.needs_coefficient(estimate, units)
        return losses._replace(
            own=losses.own + _LONE * self.prices.parameter * is_alone
        )

    def movable(self, labels: np.ndarray) -> np.ndarray:
        """List the units that annealing may move; none if they are too many."""
        units = borders.near_borders(self.model.sample, labels)
        return (
            units if len(units) * steps.count(labels) <= _LARGEST_TABLE else units[:0]
        )

    def sweep(
        self,
        labels: np.ndarray,
        units: np.ndarray,
        losses: Losses,
        link_cost: float,
        temperatures: np.ndarray,
    ) -> None:
        """Offer some units a move once at each temperature, in place."""
        self.stop.check()
        sample = self.model.sample
        state = sample.slack(labels, self.goal.least), new_fronts(sample.n)
        anneal_borders(
            sample.links,
            labels,
            units,
            losses,
            *state,
            link_cost,
            temperatures,
            self.rng,
        )

    def annealed(self, estimate: Any, temperatures: np.ndarray) -> Any:
        """Anneal the units near borders, and take a step of the fit if any moved."""
        labels, units = estimate.labels.copy(), self.movable(estimate.labels)
        if len(units):
            link_cost = self.prices.link * self.prices.winding
            self.sweep(
                labels, units, self.losses(estimate, units), link_cost, temperatures
            )
        if np.array_equal(labels, estimate.labels):
            return estimate
        return self.model.fit(labels, estimate)

    def plan(self, estimate: Any) -> MergePlan:
        """Set out to merge the regimes of a fit."""
        model, prices = self.model, self.prices
        price = prices.parameter * (model.regime_size(estimate) + 1)
        return MergePlan(
            model.merger(estimate), prices, price, model.sample, estimate.labels
        )

    def after(self, estimate: Any, merges: list[Merge]) -> Any:
        """Make some merges, and take a step of the fit."""
        if not merges:
            return estimate
        return self.model.fit(merged(estimate.labels, merges), estimate)

    def _thinned(self, estimate: Any) -> Any:
        """Merge to the count, or what pays while the smooth terms are as they were.

        Refitted to too many regimes, those terms would shrink away.
        """
        goal = self.goal
        if steps.count(estimate.labels) <= goal.fewest:
            return estimate
        if not goal.auto:
            return self.after(
                estimate, list(self.plan(estimate).path(goal.fewest, math.inf))
            )
        if not estimate.n_smooths:
            return estimate
        return self.after(
            estimate, paying_part(list(self.plan(estimate).path(goal.fewest)))
        )

    def _merges_to_try(self, outcome: Outcome, to_beat: float) -> list[list[Merge]]:
        if steps.count(outcome.labels) <= self.goal.fewest:
            return []
        plan = self.plan(outcome.estimate)
        singles = [[merge] for merge in plan.options()[:_DOUBTFUL_MERGES]]
        paying = paying_part(list(plan.path(self.goal.fewest)))
        if outcome.cost + sum(merge.rise for merge in paying) > to_beat:
            return []
        return [paying] * (len(paying) > 1) + singles

    def merge(self, outcome: Outcome, to_beat: float = math.inf) -> Outcome:
        """Merge regimes as long as that lowers the objective."""
        while True:
            for merges in self._merges_to_try(outcome, to_beat):
                tried = self.finished(
                    self.after(outcome.estimate, merges), outcome.cost
                )
                if better(outcome, tried) is tried:
                    outcome = tried
                    break
            else:
                return outcome

    def refine(
        self,
        labels: np.ndarray,
        near: Any,
        to_beat: float = math.inf,
        smooths: Any = None,
    ) -> Outcome:
        """Fit proposed regimes, move their borders, and merge those that do not pay."""
        estimate = self.annealed(self.model.fit(labels, near, smooths=smooths), QUICK)
        return self.merge(self.finished(self._thinned(estimate), to_beat), to_beat)

    def with_filter(self, outcome: Outcome) -> Outcome:
        """Choose the moving average anew: that of fewer regimes may mimic these."""
        if not outcome.estimate.errors.innovations.filter.ma:
            return outcome
        return self.outcome(
            with_moving_average(self.model, self.prices, outcome.estimate)
        )

    def with_terms(self, outcome: Outcome) -> Outcome:
        """Choose the terms anew, and merge what they make needless."""
        while True:
            self.stop.check()
            estimate = selected(self.model, self.prices, outcome.estimate)
            if estimate is outcome.estimate:
                return outcome
            chosen = self.outcome(estimate)._replace(
                n_iter=outcome.n_iter, converged=outcome.converged
            )
            outcome = self.merge(chosen)
            if outcome is chosen:
                return outcome

    def crossed(self, best: Outcome, labels: np.ndarray) -> Outcome:
        """Overlay other regimes on the best, and keep the borders that pay."""
        model, goal = self.model, self.goal
        sample = model.working_sample(best.estimate)
        cells = overlay(np.column_stack([best.labels, labels]))
        terms = steps.terms(
            goal.least, goal.fewest, fragment_ridge=1e-3, link_price=1e-3
        )
        pieces, path = steps.plan_merges(sample, cells, terms, self.rng)
        pieces = apply_merges(pieces, path.merges[: path.n_forced])
        is_new = steps.count(pieces) > steps.count(best.labels)
        if not (is_new and steps.is_large_enough(sample, pieces, goal.least)):
            return best
        return better(best, self.refine(pieces, best.estimate, best.cost))


def refiner_of(search: CompactSearch, model: Any, seed: Seed, stop: Stop) -> Refiner:
    """Give the exact steps, under a search's prices and limits."""
    rng = np.random.default_rng(seed)
    return Refiner(model, search.prices(model), search.goal(model), rng, stop)
