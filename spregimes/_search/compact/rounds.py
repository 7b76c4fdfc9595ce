"""The least-squares search that prices borders: rounds of proposing and accepting."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._messages import Option, Part
from ..._model.base import Estimate, Model
from ..._model.objective import Prices, objective
from ..._parallel import Stop
from .. import steps
from ..base import Outcome, Search, better
from .goal import Goal
from .proposals import proposer


@dataclass(frozen=True, kw_only=True)
class CompactSearch(Search):
    """With ``auto``, ``n_clusters`` is only the fewest regimes allowed."""

    max_iter: int
    compactness: float
    auto: bool
    threshold: float = 0.0

    def prices(self, model: Model, estimate: Estimate | None = None) -> Prices:  # noqa: ARG002
        """Set the prices for a model's map, and for the errors of an estimate."""
        return Prices.plain(model.sample, self.compactness)

    def goal(self, model: Model) -> Goal:
        """Give the prices and the limits, as proposals take them."""
        prices = self.prices(model)
        limits = self.n_clusters, self.auto, self.min_obs, self.threshold
        return Goal(prices.link, prices.parameter, *limits)

    def cost(self, model: Model, estimate: Estimate) -> float:
        return objective(self.prices(model, estimate), model.sample, estimate)

    def failure(self, n_units: int) -> tuple[Part, ...]:
        lower = (" A lower ", Option("threshold"), " may do, too.")
        return (*super().failure(n_units), *(lower if self.threshold else ()))

    def with_several_regimes(self) -> Self:
        if self.auto:
            return replace(self, n_clusters=2)
        return super().with_several_regimes()

    def splitting(self, model: Model) -> Self:
        """Ask for two regimes or more: starts that may fall back miss weak splits."""
        held = model.sample.extensive.sum(axis=0)
        has_room = model.sample.n > 1 and (held / 2 >= self.goal(model).least).all()
        if self.auto and self.n_clusters == 1 and has_room:
            return self.with_several_regimes()
        return self

    def with_exactly(self, n_clusters: int) -> Self:
        return replace(self, n_clusters=n_clusters, auto=False)

    def start(
        self, model: Model, rng: np.random.Generator, stop: Stop
    ) -> Outcome | None:
        if self.n_clusters == 1 and not self.auto:
            return self.one_regime(model)
        sample = model.sample
        moves = proposer(self.goal(model), sample, rng, stop)
        if (labels := moves.first(sample)) is None:
            return None
        best, one_regime = self.outcome(model, labels, 0), self.one_regime(model).cost
        n_rounds, n_idle = 1, 0
        while n_idle < moves.patience and n_rounds < self.max_iter:
            n_rounds, n_idle = n_rounds + 1, n_idle + 1
            if (labels := moves.vary(sample, best.labels)) is not None:
                found = better(best, self.outcome(model, labels, 0))
                if steps.is_progress(best.cost - found.cost, one_regime - best.cost):
                    n_idle = 0
                best = found
        labels = moves.finish(sample, best.labels)
        best = better(best, self.outcome(model, labels, 0))
        return best._replace(n_iter=n_rounds, converged=n_idle >= moves.patience)
