"""Spatial weights and the filter that makes errors independent."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline

from .._kernels.autoregression import Matrix, as_matrix, solve_autoregression
from .determinant import GRID, log_determinants

# The moving averages that are tried. Each reaches half as far again as the last.
MOVING_AVERAGES = (0.0, *GRID[560:750:45].tolist())
# An autoregression stands in for an ARMA filter by having the same gain at this
# eigenvalue of the weights. At 1 they would agree on the smoothest pattern alone.
_MATCHED_EIGENVALUE = 0.95


def row_standardised(weights: Any, counted: np.ndarray | None = None) -> Any:
    """Make each row sum to 1 over the units that are ``counted``, or leave it empty."""
    matrix = sparse.csr_array(weights, dtype=float, copy=True)
    if counted is not None and not counted.all():
        matrix.data *= counted[matrix.indices]
        matrix.eliminate_zeros()
    matrix.data /= np.repeat(matrix.sum(axis=1), np.diff(matrix.indptr))
    return matrix


@dataclass(frozen=True, eq=False)
class Weights:
    """Row-standardised weights ``W``, and ``log |I - aW|`` as a function of ``a``."""

    matrix: sparse.csr_array
    log_determinant: CubicSpline

    @classmethod
    def of(cls, weights: Any, counted: np.ndarray) -> Self:
        """Standardise weights. A unit that is not counted is no one's neighbour."""
        matrix = row_standardised(weights, counted)
        among = matrix if counted.all() else matrix[counted][:, counted]
        return cls(matrix, CubicSpline(GRID, log_determinants(among)))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.matrix, self.log_determinant)

    @cached_property
    def rows(self) -> Matrix:
        """``W``, as the kernels take it."""
        return as_matrix(self.matrix)

    @cached_property
    def columns(self) -> Matrix:
        """Its transpose."""
        return as_matrix(self.matrix.T.tocsr())

    @cached_property
    def _on_grid(self) -> np.ndarray:
        return self.log_determinant(GRID)

    def best_parameter(
        self, squares: np.ndarray, n: int, floor: float, start: float
    ) -> tuple[float, float, float]:
        """Minimise ``n/2 log |u - a Wu|^2 - log |I - aW|`` (Ord 1975).

        ``squares`` holds the weighted ``u'u``, ``u'Wu`` and ``(Wu)'Wu``. Returns ``a``,
        the curvature there, and the minimum.
        """
        own, cross, lagged = squares.tolist()

        def ssr(a: Any) -> Any:
            return np.maximum(own + a * (a * lagged - 2 * cross), floor)

        on_grid = GRID[(n / 2 * np.log(ssr(GRID)) - self._on_grid).argmin()]
        # The minimum of a nearly exact fit is too sharp for the grid.
        tried = np.clip([on_grid, start, cross / max(lagged, floor)], *GRID[[0, -1]])
        costs = n / 2 * np.log(ssr(tried)) - self.log_determinant(tried)
        a = tried[costs.argmin()]
        rate = (a * lagged - cross) / ssr(a)
        slope = n * rate - self.log_determinant(a, 1)
        bend = n * (lagged / ssr(a) - 2 * rate**2) - self.log_determinant(a, 2)
        bend = max(float(bend), abs(slope) / (GRID[501] - GRID[500]), 1e-9)
        return float(np.clip(a - slope / bend, *GRID[[0, -1]])), bend, costs.min()


class Filter(NamedTuple):
    """The spatial ARMA filter ``F``, which turns errors ``u`` into innovations ``e``.

    ``(I - ar W) u = (I - ma W) e`` (Huang 1984). Without ``ma`` it is the spatial error
    model of Anselin (1988). With it, a unit is compared with a mean over a wider area,
    as suits a smooth field under noise. Without weights it is the identity.
    """

    weights: Weights | None = None
    ar: float = 0.0
    ma: float = 0.0
    # The sampling variance of ``ar``.
    variance: float = 0.0
    # The relative accuracy of the iterative solutions that ``ma`` needs.
    tolerance: float = 1e-3

    @property
    def log_determinant(self) -> float:
        """``log |F|``."""
        if self.weights is None:
            return 0.0
        above, below = self.weights.log_determinant([self.ar, self.ma])
        return float(above - below * (self.ma != 0))

    @property
    def nearest_ar(self) -> float:
        """The parameter of the autoregression that is most like this filter."""
        return (self.ar - self.ma) / (1 - _MATCHED_EIGENVALUE * self.ma)

    def spillover(self, n_units: int) -> Matrix:
        """Give, in row ``i``, the units whose lag holds unit ``i``, with its weight."""
        if self.weights is None:
            return as_matrix(sparse.csr_array((n_units, n_units)))
        return self.weights.columns

    def _averaged(self, w: Matrix, values: np.ndarray) -> np.ndarray:
        if not self.ma:
            return values
        return solve_autoregression(w, values, self.ma, self.tolerance)

    def split(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give ``u`` and ``v`` such that ``F values = u - ar v``, for any ``ar``."""
        assert self.weights is not None
        if not self.ma:
            return values, self.weights.matrix @ values
        averaged = self._averaged(self.weights.rows, values)
        return averaged, (averaged - values) / self.ma

    def apply(self, values: np.ndarray) -> np.ndarray:
        """Multiply columns by ``F``."""
        if self.weights is None:
            return values
        # In this order the large smooth part is gone before anything is rounded.
        lags = self.weights.matrix @ values
        lags *= -self.ar
        lags += values
        return self._averaged(self.weights.rows, lags)

    def transposed(self, values: np.ndarray) -> np.ndarray:
        """Multiply a column by the transpose of ``F``."""
        if self.weights is None:
            return values
        values = values - self.ar * (values @ self.weights.matrix)
        return self._averaged(self.weights.columns, values) if self.ma else values

    def inverse(self, innovations: np.ndarray) -> np.ndarray:
        """Multiply columns by the inverse of ``F``."""
        if self.weights is None:
            return innovations
        errors = solve_autoregression(self.weights.rows, innovations, self.ar, 1e-9)
        return errors - self.ma * (self.weights.matrix @ errors)
