"""One start of SpatialRegimes: propose on a working sample, and refine on the model."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._model.design import likest
from .._model.regression import Fitted, Regression
from .._parallel import Stop
from .._sample import Sample
from . import borders, steps
from .base import Outcome, better
from .proposals import Goal, Proposer
from .refining import SLOW, Refiner
from .rounds import CompactSearch, Rounds

# Above this many units a round is slow, and other starts are the better use of time.
LARGE_MAP = 5000
# Proposals know one price for all links: between those of short and winding borders.
_PROPOSED_LINK = 1.1
# Starts are crossed afterwards, so they end after this share of the usual idle rounds.
_PATIENCE = 0.5
_FINAL_ANNEALS, _FORCED_PROPOSALS = 1, 3


class Origin(NamedTuple):
    """Where a start begins: at ``labels``, or else with a first proposal.

    That proposal sees the working sample of ``near`` with its filter or without, since
    the dependence of one regime can take up true regimes and hide them.
    """

    near: Fitted
    is_filtered: bool
    labels: np.ndarray | None = None


def unfiltered_sample(model: Regression, estimate: Fitted) -> Sample:
    """Give a working sample in which no dependence or tails can hide regimes."""
    return model.working_sample(replace(estimate, errors=estimate.errors.unfiltered()))


def _moved(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """List the units that changed regime, where regimes may have changed numbers."""
    return np.flatnonzero(likest(after, before)[after] != before)


class Start(Rounds):
    """The rounds of a model whose working sample is only an approximation."""

    model: Regression

    def __init__(
        self,
        search: CompactSearch,
        model: Any,
        origin: Origin,
        rng: np.random.Generator,
        stop: Stop,
    ) -> None:
        super().__init__(search, model, rng, stop)
        self.origin, self.negligible = origin, 5 * model.tolerance
        self.refiner = Refiner(model, search.prices(model), self.goal, rng, stop)

    def baseline(self) -> float:
        return self.refiner.outcome(self.model.pooled).cost

    def _lenient_goal(self) -> Goal:
        """Lower the prices, since a working sample understates what regimes gain.

        Under smooth terms, proposals may have too many regimes: some follow the drift.
        """
        near, goal = self.origin.near, self.goal
        share = near.errors.efficiency
        return goal._replace(
            link_cost=goal.link_cost * share * _PROPOSED_LINK,
            parameter_cost=goal.parameter_cost * share,
            auto=goal.auto or bool(near.n_smooths),
        )

    def open(self) -> tuple[Proposer, Outcome | None]:
        (near, is_filtered, labels), model = self.origin, self.model
        sample = (
            model.working_sample(near)
            if is_filtered
            else unfiltered_sample(model, near)
        )
        # On patches a proposal is a search of its own, so few need an exact fit. And
        # it finds wide, weak regimes that the noise of single units hides.
        is_large = sample.n > LARGE_MAP
        proposer = Proposer(self._lenient_goal(), sample, self.rng, self.stop, is_large)
        labels = proposer.first(sample) if labels is None else labels
        if labels is None:
            return proposer, None
        proposer.patience = math.ceil(_PATIENCE * proposer.patience)
        return proposer, self.refiner.with_filter(self.refiner.refine(labels, near))

    def weigh(self, labels: np.ndarray, best: Outcome) -> Outcome:
        if steps.count(labels) == steps.count(best.labels):
            # Exact annealing does better with moves along the borders.
            near = borders.near_borders(self.model.sample, best.labels)
            if np.isin(_moved(best.labels, labels), near).all():
                return best
        return self.refiner.refine(labels, best.estimate, best.cost)

    def _with_one_more(self, best: Outcome) -> Outcome:
        """Force a further regime, which a working sample may not think worth it."""
        sample, count = (
            self.model.working_sample(best.estimate),
            steps.count(best.labels),
        )
        if (sample.extensive.sum(axis=0) / (2 * count + 2) < self.goal.least).any():
            return best
        goal = self._lenient_goal()._replace(fewest=count + 1)
        proposer = Proposer(goal, sample, self.rng, self.stop)
        # The most promising of several, by the working sample.
        varied = (proposer.vary(sample, best.labels) for _ in range(_FORCED_PROPOSALS))
        found = [labels for labels in varied if labels is not None]
        if not found:
            return best
        labels = min(found, key=lambda labels: goal.cost(sample, labels))
        return better(best, self.weigh(labels, best))

    def close(self, best: Outcome) -> Outcome:
        refiner = self.refiner
        while self.goal.auto and self.model.sample.n <= LARGE_MAP:
            count, best = steps.count(best.labels), self._with_one_more(best)
            if steps.count(best.labels) <= count:
                break
        for _ in range(_FINAL_ANNEALS):
            annealed = refiner.annealed(best.estimate, SLOW)
            if annealed is best.estimate:
                break
            best = better(best, refiner.merge(refiner.finished(annealed, best.cost)))
        return best
