"""A least-squares problem on a graph, as the kernels take it."""

from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from ._kernels.graph import Links
from ._kernels.moments import VARIANCE_FLOOR, regime_ssr
from ._problem.problem import Problem, z_scores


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
        """Make a sample of the types that the kernels are compiled for."""
        links = Links(_frozen(indptr, np.int32), _frozen(indices, np.int32))
        return cls(_frozen(data, np.float64), links)

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_arrays, (self.data, *self.links)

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

    def with_data(self, data: np.ndarray) -> Self:
        """Put other rows on the same map."""
        return self.from_arrays(data, *self.links)

    def ssr(self, labels: np.ndarray) -> float:
        """Give the SSR of a labelling, or the floor under which fits are exact."""
        ssr = regime_ssr(self.data, labels, int(labels.max()) + 1).sum()
        return max(ssr, VARIANCE_FLOOR * self.n)
