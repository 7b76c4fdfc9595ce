"""What every algorithm has in common: its outcome and its restarts."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from .._messages import InputError, NoRegimesError, Option, Part
from .._models.base import Estimate, Model
from .._parallel import Seed, Stop, Workers, child_seed

# Costs this close differ by rounding only, and the earlier start is kept.
SAME_COST = 1e-6


class Outcome(NamedTuple):
    """The end of one start: valid regimes, numbered from zero in no special order."""

    estimate: Estimate
    cost: float
    n_iter: int
    converged: bool
    bandwidth: float | None = None

    @property
    def labels(self) -> np.ndarray:
        """Each unit's regime."""
        return self.estimate.labels


@dataclass(frozen=True, kw_only=True)
class Search(ABC):
    """An algorithm with its settings. It holds no geometry, and is cheap to send."""

    n_clusters: int
    min_obs: int
    n_init: int = 1

    @abstractmethod
    def start(
        self, model: Model, rng: np.random.Generator, stop: Stop
    ) -> Outcome | None:
        """Run once; return None if no valid regimes were found."""

    def cost(self, model: Model, estimate: Estimate) -> float:  # noqa: ARG002
        """Give what the search minimises, as a negative log-likelihood."""
        return estimate.cost

    def outcome(
        self, model: Model, labels: np.ndarray, n_iter: int, converged: bool = True
    ) -> Outcome:
        """Fit and score the end of a start."""
        estimate = model.fit(labels)
        return Outcome(estimate, self.cost(model, estimate), n_iter, converged)

    def with_several_regimes(self) -> Self:
        """Give the search to test against one model."""
        if self.n_clusters == 1:
            raise InputError(
                "With ",
                Option("n_clusters", 1),
                " there are no regimes to test. Solve with 2 or more.",
            )
        return self

    def with_exactly(self, n_clusters: int) -> Self:
        """Give the search for a set number of regimes."""
        return replace(self, n_clusters=n_clusters)

    def failure(self, n_units: int) -> tuple[Part, ...]:
        """Say what to change when no start finds valid regimes."""
        return (
            f"Could not divide the {n_units:,} units into {self.n_clusters} connected "
            f"regimes of {self.min_obs} or more. Lower ",
            Option("min_obs"),
            " or ",
            Option("n_clusters"),
            ", or use weights with more links.",
        )

    def run(self, model: Model, seed: Seed, workers: Workers) -> Outcome:
        """Share the starts among workers and keep the best."""
        starts = workers.map(_start_task, (self, model), seed, self.n_init, "starts")
        best = _best(starts)
        if best is None:
            raise NoRegimesError(*self.failure(model.sample.n))
        return best

    def run_here(self, model: Model, seed: Seed, stop: Stop) -> Outcome | None:
        """Run the starts one after another, inside a task, and keep the best."""
        return _best(
            _start_task(self, model, child_seed(seed, number), stop)
            for number in range(self.n_init)
        )


def _start_task(search: Search, model: Model, seed: Seed, stop: Stop) -> Outcome | None:
    return search.start(model, np.random.default_rng(seed), stop)


def better(first: Outcome, second: Outcome) -> Outcome:
    """Choose the outcome of lower cost; of equals, the first."""
    return second if second.cost < first.cost - SAME_COST else first


def _best(outcomes: Iterable[Outcome | None]) -> Outcome | None:
    best = None
    for outcome in filter(None, outcomes):
        best = better(best or outcome, outcome)
    return best
