"""What every algorithm has in common: its input, its outcome and its restarts."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from ._kernels.graph import Links
from ._kernels.moments import VARIANCE_FLOOR, regime_ssr
from ._parallel import Seed, Stop, Workers, child_seed
from ._problem.problem import Problem, z_scores

# Costs this close differ by rounding only, and the earlier start is kept.
SAME_COST = 1e-6


def _frozen(values: np.ndarray, dtype: type) -> np.ndarray:
    """View as read-only, as workers receive it, so that kernels compile only once."""
    view: np.ndarray = np.ascontiguousarray(values, dtype).view()
    view.flags.writeable = False
    return view


class Sample(NamedTuple):
    """The z-scored columns ``[1, x, y]`` and the graph: all that a search sees."""

    data: np.ndarray
    links: Links

    @classmethod
    def of(cls, problem: Problem) -> Self:
        """Z-score a problem."""
        scores = [np.ones(len(problem.y)), z_scores(problem.x), z_scores(problem.y)]
        graph = problem.adjacency
        return cls.from_arrays(np.column_stack(scores), graph.indptr, graph.indices)

    @classmethod
    def from_arrays(
        cls, data: np.ndarray, indptr: np.ndarray, indices: np.ndarray
    ) -> Self:
        """Put together what ``arrays`` took apart."""
        links = Links(_frozen(indptr, np.int32), _frozen(indices, np.int32))
        return cls(_frozen(data, np.float64), links)

    @property
    def arrays(self) -> tuple[np.ndarray, ...]:
        """The separate arrays, to send to workers."""
        return self.data, *self.links

    @property
    def n(self) -> int:
        """The number of units."""
        return len(self.data)

    def adjacency(self) -> sparse.csr_matrix:
        """Copy the graph as a matrix of ones."""
        indptr, indices = self.links
        return sparse.csr_matrix(
            (np.ones(len(indices)), indices, indptr), shape=(self.n, self.n), copy=True
        )

    def with_noise(self, noise: np.ndarray) -> Self:
        """Copy the sample with noise added to ``y``, z-scored again."""
        data = np.column_stack([self.data[:, :-1], z_scores(self.data[:, -1] + noise)])
        return self.from_arrays(data, *self.links)

    def ssr(self, labels: np.ndarray) -> float:
        """Give the SSR of a labelling, or the floor under which fits are exact."""
        ssr = regime_ssr(self.data, labels, int(labels.max()) + 1).sum()
        return max(ssr, VARIANCE_FLOOR * self.n)


class Outcome(NamedTuple):
    """The end of one start: valid regimes, numbered from zero in no special order."""

    labels: np.ndarray
    cost: float
    n_iter: int
    converged: bool
    bandwidth: float | None = None


class NoRegimesError(ValueError):
    """The input is sound, but the search found no regimes that meet the constraints."""


@dataclass(frozen=True, kw_only=True)
class Search(ABC):
    """An algorithm with its settings. It holds no geometry, and is cheap to send."""

    n_clusters: int
    min_obs: int
    n_init: int = 1

    @abstractmethod
    def start(
        self, sample: Sample, rng: np.random.Generator, stop: Stop
    ) -> Outcome | None:
        """Run once; return None if no valid regimes were found."""

    def cost(self, sample: Sample, labels: np.ndarray) -> float:
        """Give what the search minimises, as a negative log-likelihood."""
        return sample.n / 2 * math.log(sample.ssr(labels))

    def outcome(
        self, sample: Sample, labels: np.ndarray, n_iter: int, converged: bool = True
    ) -> Outcome:
        """Score the end of a start."""
        return Outcome(labels, self.cost(sample, labels), n_iter, converged)

    def with_several_regimes(self) -> Self:
        """Give the search to test against one model."""
        if self.n_clusters == 1:
            raise ValueError(
                "With n_clusters=1 there are no regimes to test. Solve with 2 or more."
            )
        return self

    def with_exactly(self, n_clusters: int) -> Self:
        """Give the search for a set number of regimes."""
        return replace(self, n_clusters=n_clusters)

    def failure(self, n_units: int) -> str:
        """Say what to change when no start finds valid regimes."""
        return (
            f"Could not divide the {n_units:,} units into {self.n_clusters} connected "
            f"regimes of {self.min_obs} or more. Lower min_obs or n_clusters, or use "
            "weights with more links."
        )

    def run(self, sample: Sample, seed: Seed, workers: Workers) -> Outcome:
        """Share the starts among workers and keep the best."""
        if self.n_init == 1:
            workers = replace(workers, n_jobs=1)
        shared = (self, *sample.arrays)
        best = _best(workers.map(_start_task, shared, seed, self.n_init, "starts"))
        if best is None:
            raise NoRegimesError(self.failure(sample.n))
        return best

    def run_here(self, sample: Sample, seed: Seed, stop: Stop) -> Outcome | None:
        """Run the starts one after another, inside a task, and keep the best."""
        return _best(
            self.start(sample, np.random.default_rng(child_seed(seed, number)), stop)
            for number in range(self.n_init)
        )


def _start_task(
    search: Search,
    data: np.ndarray,
    indptr: np.ndarray,
    indices: np.ndarray,
    seed: Seed,
    stop: Stop,
) -> Outcome | None:
    sample = Sample.from_arrays(data, indptr, indices)
    return search.start(sample, np.random.default_rng(seed), stop)


def better(first: Outcome, second: Outcome) -> Outcome:
    """Choose the outcome of lower cost; of equals, the first."""
    return second if second.cost < first.cost - SAME_COST else first


def _best(outcomes: Iterable[Outcome | None]) -> Outcome | None:
    best = None
    for outcome in filter(None, outcomes):
        best = better(best or outcome, outcome)
    return best
