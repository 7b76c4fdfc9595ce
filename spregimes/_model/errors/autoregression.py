"""The spatial autoregression ``(I - aW) u = v`` (Anselin 1988)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline

from ..._kernels.autoregression import as_matrix, solve_autoregression
from .determinant import GRID, log_determinants


def row_standardised(
    weights: sparse.sparray, counted: np.ndarray | None = None
) -> sparse.csr_array:
    """Make each row sum to 1 over the units that are ``counted``, or leave it empty."""
    matrix = sparse.csr_array(weights, dtype=float, copy=True)
    if counted is not None and not counted.all():
        matrix.data *= counted[matrix.indices]
        matrix.eliminate_zeros()
    matrix.data /= np.repeat(matrix.sum(axis=1), np.diff(matrix.indptr))
    return matrix


@dataclass(frozen=True, eq=False)
class SpatialWeights:
    """Row-standardised weights ``W``, and ``log |I - aW|`` as a function of ``a``."""

    matrix: sparse.csr_array
    log_determinant: CubicSpline

    @classmethod
    def of(cls, weights: sparse.sparray, counted: np.ndarray) -> Self:
        """Standardise weights. A unit that is not counted is no one's neighbour."""
        matrix = row_standardised(weights, counted)
        among = matrix if counted.all() else matrix[counted][:, counted]
        return cls(matrix, CubicSpline(GRID, log_determinants(among)))

    @cached_property
    def _with_diagonal(self) -> tuple[sparse.csr_array, np.ndarray]:
        """``W`` with a stored zero before each row, and where those are."""
        w, rows = self.matrix, np.arange(self.matrix.shape[0] + 1, dtype=np.int32)
        data = np.insert(w.data, w.indptr[:-1], 0)
        indices = np.insert(w.indices, w.indptr[:-1], rows[:-1])
        padded = sparse.csr_array((data, indices, w.indptr + rows), w.shape)
        return padded, padded.indptr[:-1]

    def filter(self, parameter: float) -> sparse.csr_array:
        """Give ``I - aW``."""
        w, diagonal = self._with_diagonal
        data = -parameter * w.data
        data[diagonal] = 1
        return sparse.csr_array((data, w.indices, w.indptr), w.shape)

    def solve(self, parameter: float, values: np.ndarray) -> np.ndarray:
        """Multiply a column by the inverse of ``I - aW``."""
        return solve_autoregression(as_matrix(self.matrix), values, parameter, 1e-9)

    @cached_property
    def _on_grid(self) -> np.ndarray:
        return self.log_determinant(GRID)

    def best_parameter(
        self, own: np.ndarray, lagged: np.ndarray, n: float, start: float = 0.0
    ) -> tuple[float, float]:
        """Minimise ``n/2 log |u - a Wu|^2 - log |I - aW|`` (Ord 1975).

        ``own`` is the whitened ``u``, and ``lagged`` the whitened ``Wu``. Returns ``a``
        and the curvature there.
        """
        total, cross = np.vdot(own, own), np.vdot(own, lagged)
        square, floor = np.vdot(lagged, lagged), 1e-15 * total + 1e-300

        def ssr(a: Any) -> Any:
            return np.maximum(total + a * (a * square - 2 * cross), floor)

        on_grid = GRID[(n / 2 * np.log(ssr(GRID)) - self._on_grid).argmin()]
        # The minimum of a nearly exact fit is too sharp for the grid.
        tried = np.clip([on_grid, start, cross / max(square, floor)], *GRID[[0, -1]])
        costs = n / 2 * np.log(ssr(tried)) - self.log_determinant(tried)
        a = tried[costs.argmin()]
        rate = (a * square - cross) / ssr(a)
        slope = n * rate - self.log_determinant(a, 1)
        bend = n * (square / ssr(a) - 2 * rate**2) - self.log_determinant(a, 2)
        bend = max(float(bend), abs(slope) / (GRID[501] - GRID[500]), 1e-9)
        return float(np.clip(a - slope / bend, *GRID[[0, -1]])), bend

    def autoregression(
        self, values: np.ndarray, precisions: np.ndarray
    ) -> tuple[float, float]:
        """Fit ``a`` to values with a mean of their own; give it, and its error."""
        roots, n = np.sqrt(precisions), int(np.count_nonzero(precisions))
        own, lagged = (
            roots * (each - np.average(each, weights=precisions))
            for each in (values, self.matrix @ values)
        )
        parameter, curvature = self.best_parameter(own, lagged, n)
        return parameter, curvature**-0.5
