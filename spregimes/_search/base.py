"""What every algorithm has in common: its outcome and its restarts."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, Protocol, Self

import numpy as np

from .._messages import InputError, NoRegimesError, Option, Part
from .._model.base import E, Estimate, Model
from .._parallel import Result, Seed, Stop, Workers, child_seed

# Costs this close differ by rounding only, and the earlier start is kept.
SAME_COST = 1e-6


class Outcome(NamedTuple, Generic[E]):
    """The end of one start: valid regimes, numbered from zero in no special order."""

    estimate: E
    cost: float
    n_iter: int
    converged: bool
    bandwidth: float | None = None

    @property
    def labels(self) -> np.ndarray:
        """Each unit's regime."""
        return self.estimate.labels


class Found(NamedTuple, Generic[E]):
    """The outcome of a search, beside that of one regime.

    ``candidates`` are the distinct outcomes that it met, where a search keeps them.
    """

    model: Model[E]
    outcome: Outcome[E]
    one_regime: Outcome[E]
    candidates: tuple[Outcome[E], ...] = ()

    @property
    def splits(self) -> list[Outcome[E]]:
        """The candidates that have two regimes or more."""
        return [each for each in self.candidates if each.labels.any()]

    @property
    def best_split(self) -> Outcome[E] | None:
        """The best of the outcomes that have two regimes or more."""
        return best_of([self.outcome] if self.outcome.labels.any() else self.splits)


class Runner(Protocol):
    """A way to run tasks, here or on workers."""

    def __call__(
        self,
        task: Callable[..., Result],
        shared: Sequence[object],
        seed: Seed,
        count: int,
        label: str,
        /,
    ) -> Iterable[Result]:
        """Give ``task(*shared, child, stop)`` for ``count`` child seeds."""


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

    def one_regime(self, model: Model) -> Outcome:
        """Fit and score the whole map as one regime."""
        return self.outcome(model, np.zeros(model.sample.n, np.int32), 0)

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

    def find(self, model: Model, seed: Seed, run: Runner) -> Found | None:
        """Keep the best of the starts; None if none found valid regimes."""
        best = best_of(run(_start_task, (self, model), seed, self.n_init, "starts"))
        return best and Found(model, best, self.one_regime(model))

    def run(self, model: Model, seed: Seed, workers: Workers) -> Found:
        """Search with the starts shared among workers."""
        found = self.find(model, seed, workers.map)
        if found is None:
            raise NoRegimesError(*self.failure(model.sample.n))
        return found

    def run_here(self, model: Model, seed: Seed, stop: Stop) -> Found | None:
        """Search with one start after another, inside a task."""

        def run(
            task: Callable[..., Result],
            shared: Sequence[object],
            seed: Seed,
            count: int,
            _: str,
        ) -> Iterable[Result]:
            return (task(*shared, child_seed(seed, n), stop) for n in range(count))

        return self.find(model, seed, run)


def _start_task(search: Search, model: Model, seed: Seed, stop: Stop) -> Outcome | None:
    return search.start(model, np.random.default_rng(seed), stop)


def better(first: Outcome[E], second: Outcome[E]) -> Outcome[E]:
    """Choose the outcome of lower cost; of equals, the first."""
    return second if second.cost < first.cost - SAME_COST else first


def best_of(outcomes: Iterable[Outcome[E] | None]) -> Outcome[E] | None:
    """Choose the outcome of lowest cost; of equals, the first."""
    best: Outcome[E] | None = None
    for outcome in filter(None, outcomes):
        best = better(best or outcome, outcome)
    return best
