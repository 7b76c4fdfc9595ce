"""A least-squares problem on a graph, as the kernels take it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from ._data.problem import Problem
from ._kernels.fits import Fits, fill_leverages, fit_regimes
from ._kernels.graph import Links
from ._kernels.moments import VARIANCE_FLOOR, Units
from ._kernels.slack import Slack


def frozen(values: Any, dtype: type) -> np.ndarray:
    """View as read-only, as workers receive it, so that kernels compile only once."""
    view: np.ndarray = np.ascontiguousarray(values, dtype).view()
    view.flags.writeable = False
    return view


class Minimum(NamedTuple):
    """The rows, and the total of amounts, that every regime must hold."""

    size: float
    amount: float = 0.0


def _extensive(n: int, owners: np.ndarray | None, amounts: Any = None) -> np.ndarray:
    """Total the rows and the amounts of each unit. Without amounts, a row counts 1."""
    extensive = np.ones((n, 2))
    if owners is not None:
        extensive[:, 0] = np.bincount(owners, minlength=n)
        extensive[:, 1] = np.bincount(owners, amounts, n)
    elif amounts is not None:
        extensive[:, 1] = amounts
    return extensive


def _z_scored(problem: Problem) -> np.ndarray:
    """Give ``[1, x, y]``. With periods, ``x`` ends in a step at each but the first."""
    periods = problem.periods
    columns = [*problem.x.T, *(periods.steps(periods.codes).T if periods else ())]
    data = np.ones((len(problem.y), len(columns) + 2))
    for place, column in enumerate([*columns, problem.y], 1):
        centred = column - column.mean()
        np.divide(centred, centred.std(), out=data[:, place])
    return data


def _between_blocks(graph: sparse.csr_array, blocks: np.ndarray) -> sparse.csr_array:
    """Link the blocks that any link of the map joins."""
    ones, others = (blocks[end] for end in graph.nonzero())
    crossing, n = ones != others, blocks.max() + 1
    pairs = ones[crossing], others[crossing]
    return sparse.csr_array((np.ones(crossing.sum()), pairs), (n, n))


@dataclass(frozen=True, eq=False)
class Sample:
    """Rows of ``[1, x, y]`` and the graph of their units: all that a search sees.

    ``owners`` gives each row's unit, and is None where each row is one. ``extensive``
    has each unit's size and amount. ``n_rows`` is the likelihood's count of rows, which
    is more than ``data`` has where a few rows stand for the moments of many.
    """

    data: np.ndarray
    links: Links
    owners: np.ndarray | None
    extensive: np.ndarray
    n_rows: int

    def __post_init__(self) -> None:
        vars(self).update(
            data=frozen(self.data, np.float64),
            links=Links(*(frozen(part, np.int32) for part in self.links)),
            extensive=frozen(self.extensive, np.float64),
        )

    def __reduce__(self) -> tuple[Any, ...]:
        parts = self.data, self.links, self.owners, self.extensive, self.n_rows
        return type(self), parts

    @classmethod
    def of(cls, problem: Problem) -> Self:
        """Z-score a problem. The units are its blocks, or else its sites."""
        graph, amounts = problem.adjacency, problem.extras.get("threshold_name")
        owners = problem.units
        if problem.blocks is not None:
            owners = problem.blocks.codes
            graph = _between_blocks(graph, problem.by_unit(owners))
        return cls.from_arrays(
            _z_scored(problem), graph.indptr, graph.indices, owners, amounts
        )

    @classmethod
    def from_arrays(
        cls,
        data: np.ndarray,
        indptr: np.ndarray,
        indices: np.ndarray,
        owners: np.ndarray | None = None,
        amounts: np.ndarray | None = None,
    ) -> Self:
        """Make a sample from rows, with their units and amounts, and a CSR graph."""
        links = Links(indptr, indices, np.zeros(0, np.int32))
        extensive = _extensive(len(indptr) - 1, owners, amounts)
        return cls(data, links, owners, extensive, len(data))

    def with_data(self, data: np.ndarray, owners: np.ndarray | None = None) -> Self:
        """Put other rows on the same units, which keep their sizes and amounts."""
        owners = self.owners if owners is None else owners
        if len(data) != (self.n if owners is None else len(owners)):
            raise ValueError("Each row needs one owner.")
        return replace(self, data=data, owners=owners, n_rows=len(data))

    @property
    def n(self) -> int:
        """The number of units."""
        return len(self.extensive)

    @property
    def sizes(self) -> np.ndarray:
        """The rows of each unit, as ``min_obs`` counts them."""
        return self.extensive[:, 0].astype(int)

    @property
    def amounts(self) -> np.ndarray:
        """What each unit adds towards a threshold."""
        return self.extensive[:, 1]

    @cached_property
    def units(self) -> Units:
        """The rows, sorted by unit."""
        if self.owners is None:
            return Units(self.data, frozen(np.arange(self.n + 1, dtype="i4"), np.int32))
        rows = self.data
        if (np.diff(self.owners) < 0).any():
            rows = rows[np.argsort(self.owners, kind="stable")]
        starts = np.append(0, np.bincount(self.owners, minlength=self.n).cumsum())
        return Units(frozen(rows, np.float64), frozen(starts, np.int32))

    def adjacency(self) -> sparse.csr_matrix:
        """Copy the graph as a matrix of ones."""
        indptr, indices, _ = self.links
        return sparse.csr_matrix(
            (np.ones(len(indices)), indices, indptr), shape=(self.n, self.n), copy=True
        )

    @cached_property
    def graph(self) -> sparse.csr_matrix:
        """The same, made once. It must not be changed."""
        return self.adjacency()

    @cached_property
    def _members(self) -> sparse.csr_array:
        rows = np.arange(len(self.data))
        return sparse.csr_array(
            (np.ones(len(rows)), (self.by_row(np.arange(self.n)), rows))
        )

    def summed(self, values: np.ndarray) -> np.ndarray:
        """Sum the rows' values by unit."""
        return values if self.owners is None else self._members @ values

    def rows_of(self, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """List some units' rows, unit after unit, and where each unit's start."""
        if self.owners is None:
            return units, np.arange(len(units) + 1)
        members = self._members[units]
        return members.indices, members.indptr.astype(np.int64)

    def totals(self, labels: np.ndarray) -> np.ndarray:
        """Sum the sizes and the amounts of each regime."""
        regimes, (sizes, amounts) = labels.astype(np.intp), self.extensive.T
        both = np.bincount(regimes, sizes), np.bincount(regimes, amounts)
        return np.array(both).T.copy()

    def slack(self, labels: np.ndarray, least: Minimum) -> Slack:
        """Work out what the regimes can spare, for a kernel that moves units."""
        return Slack(self.extensive, self.totals(labels) - least)

    def fit(self, labels: np.ndarray) -> Fits:
        """Fit each regime by least squares."""
        return fit_regimes(self.units, labels, int(labels.max()) + 1)

    def leverages(self, fits: Fits, rows: Any, regimes: np.ndarray) -> np.ndarray:
        """Give ``x' (X'X)^-1 x`` for some rows, each in a given regime of ``fits``."""
        leverages = np.empty(len(regimes))
        data, regimes = frozen(self.data[rows], np.float64), frozen(regimes, np.int32)
        fill_leverages(fits, data, regimes, leverages)
        return leverages

    def by_row(self, values: np.ndarray) -> np.ndarray:
        """Give each row the value of its unit."""
        return values if self.owners is None else values[self.owners]

    def ranks(self, labels: np.ndarray) -> np.ndarray:
        """Count the coefficients that each regime can identify."""
        return self.fit(labels).ranks

    def floored(self, ssr: Any) -> Any:
        """Raise an SSR to the floor under which fits are exact."""
        return np.maximum(ssr, VARIANCE_FLOOR * self.n_rows)

    def ssr(self, labels: np.ndarray) -> float:
        """Give the SSR of a labelling, floored."""
        return float(self.floored(self.fit(labels).ssr.sum()))
