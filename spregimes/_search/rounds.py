"""The search that prices borders and regimes: rounds of proposing and accepting."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._messages import Option, Part
from .._model.base import Estimate, Model
from .._model.objective import Prices, objective
from .._parallel import Stop
from . import steps
from .base import Outcome, Search, better
from .proposals import Goal, Proposer


@dataclass(frozen=True, kw_only=True)
class CompactSearch(Search):
    """With ``auto``, ``n_clusters`` is only the fewest regimes allowed."""

    max_iter: int
    compactness: float
    auto: bool
    threshold: float = 0.0

    def prices(self, model: Model) -> Prices:
        """Set the prices for a model's map."""
        return Prices.plain(model.sample, self.compactness)

    def goal(self, model: Model) -> Goal:
        """Give the prices and the limits, as proposals take them."""
        prices = self.prices(model)
        limits = self.n_clusters, self.auto, self.min_obs, self.threshold
        return Goal(prices.link, prices.parameter, *limits)

    def cost(self, model: Model, estimate: Estimate) -> float:
        return objective(self.prices(model), model.sample, estimate)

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
        return Rounds(self, model, rng, stop).run()


class Rounds:
    """One start. It proposes on the working sample, and accepts on the exact cost."""

    # A gain of this much does not keep the rounds going.
    negligible = 0.0

    def __init__(
        self, search: CompactSearch, model: Any, rng: np.random.Generator, stop: Stop
    ) -> None:
        self.search, self.model, self.rng, self.stop = search, model, rng, stop
        self.goal = search.goal(model)

    def open(self) -> tuple[Proposer, Outcome | None]:
        """Make the proposer, and weigh its first regimes."""
        proposer = Proposer(self.goal, self.model.sample, self.rng, self.stop)
        labels = proposer.first(self.model.sample)
        if labels is None:
            return proposer, None
        return proposer, self.search.outcome(self.model, labels, 0)

    def weigh(self, labels: np.ndarray, best: Outcome) -> Outcome:  # noqa: ARG002
        """Fit and score proposed regimes."""
        return self.search.outcome(self.model, labels, 0)

    def close(self, best: Outcome) -> Outcome:
        """Take the last steps of a start."""
        return best

    def baseline(self) -> float:
        """Give the cost of one regime, against which progress is judged."""
        return self.search.one_regime(self.model).cost

    def run(self) -> Outcome | None:
        """Go on until the rounds stop paying."""
        proposer, best = self.open()
        if best is None:
            return None
        one_regime, n_rounds, n_idle = self.baseline(), 1, 0
        sample = self.model.working_sample(best.estimate)
        while n_idle < proposer.patience and n_rounds < self.search.max_iter:
            n_rounds, n_idle = n_rounds + 1, n_idle + 1
            labels = proposer.vary(sample, best.labels)
            found = best if labels is None else better(best, self.weigh(labels, best))
            if found is not best:
                gain = best.cost - found.cost - self.negligible
                if steps.is_progress(gain, one_regime - best.cost):
                    n_idle = 0
                best, sample = found, self.model.working_sample(found.estimate)
        best = better(best, self.weigh(proposer.finish(sample, best.labels), best))
        converged = n_idle >= proposer.patience
        return self.close(best)._replace(n_iter=n_rounds, converged=converged)
