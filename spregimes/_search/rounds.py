"""The search that prices borders and regimes: rounds of proposing and accepting."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._models.base import Estimate, Model
from .._parallel import Stop
from . import steps
from .base import SAME_COST, Outcome, Search, better
from .proposals import Goal, Proposer

# A round is idle if it adds under this share to the gain over one regime.
_PROGRESS = 5e-4


@dataclass(frozen=True, kw_only=True)
class CompactSearch(Search):
    """With ``auto``, ``n_clusters`` is only the fewest regimes allowed."""

    max_iter: int
    compactness: float
    auto: bool

    def goal(self, model: Model) -> Goal:
        """Set the prices and the limits for a model's map."""
        sample = model.sample
        return Goal(
            link_cost=self.compactness * 4 * sample.n / len(sample.links.indices),
            parameter_cost=math.log(len(sample.data)) / 2,
            fewest=self.n_clusters,
            auto=self.auto,
            min_obs=self.min_obs,
        )

    def cost(self, model: Model, estimate: Estimate) -> float:
        goal, labels = self.goal(model), estimate.labels
        return (
            estimate.cost
            + goal.link_cost * steps.border_length(model.sample, labels)
            + goal.parameter_cost * (estimate.n_coefficients + steps.count(labels))
        )

    def with_several_regimes(self) -> Self:
        if self.auto:
            return replace(self, n_clusters=2)
        return super().with_several_regimes()

    def with_exactly(self, n_clusters: int) -> Self:
        return replace(self, n_clusters=n_clusters, auto=False)

    def start(
        self, model: Model, rng: np.random.Generator, stop: Stop
    ) -> Outcome | None:
        one_regime = self.outcome(model, np.zeros(model.sample.n, np.int32), 0)
        if self.n_clusters == 1 and not self.auto:
            return one_regime
        proposer = Proposer(self.goal(model), model.sample, rng, stop)
        labels = proposer.first(model.sample)
        if labels is None:
            return None
        best, n_rounds, n_idle = self.outcome(model, labels, 0), 1, 0
        while n_idle < proposer.patience and n_rounds < self.max_iter:
            n_rounds, n_idle = n_rounds + 1, n_idle + 1
            labels = proposer.vary(model.working_sample(best.estimate), best.labels)
            if labels is not None:
                found = self.outcome(model, labels, 0)
                least_gain = _PROGRESS * abs(one_regime.cost - best.cost)
                if found.cost < best.cost - least_gain - SAME_COST:
                    n_idle = 0
                best = better(best, found)
        labels = proposer.finish(model.working_sample(best.estimate), best.labels)
        best = better(best, self.outcome(model, labels, 0))
        return best._replace(n_iter=n_rounds, converged=n_idle >= proposer.patience)
