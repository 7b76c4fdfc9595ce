"""Autoregression on the row-standardised links, without any n x n array."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.polynomial import Chebyshev
from scipy import sparse
from scipy.sparse import linalg

from .._kernels.spreading import Sweep, spread_values, sweep_of
from .._sample import Sample

# The parameter lies within +-0.999. On this scale the log-determinant is smooth.
_ANGLES = np.linspace(-3.8, 3.8, 1001)
GRID = np.tanh(_ANGLES)
# From none to 0.95; each reaches half as far again as the last.
REACHES = (0.0, *GRID[560:750:45].tolist())
_FACTORED_LINKS, _FACTORISATIONS = 40_000, 28
_MOMENTS = 48
# A fit is nearly exact if it leaves this share of the squares of the lags.
_SHARP = 2e-4
# At 1, an autoregression would match a wide filter on the smoothest pattern alone.
_LIKENESS = 0.9
# Random probes of a trace hold about this many numbers together.
_PROBED = 400_000


def _by_factoring(symmetric: sparse.csr_array) -> np.ndarray:
    identity = sparse.eye_array(symmetric.shape[0])

    def exact(angle: float) -> float:
        factors = linalg.splu(
            sparse.csc_array(identity - np.tanh(angle) * symmetric),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
        return np.log(np.abs(factors.U.diagonal())).sum()

    domain = _ANGLES[[0, -1]]
    return Chebyshev.interpolate(np.vectorize(exact), _FACTORISATIONS, domain)(_ANGLES)


def _by_moments(symmetric: sparse.csr_array) -> np.ndarray:
    """Expand in Chebyshev polynomials, whose traces random probes estimate."""
    n = symmetric.shape[0]
    n_probes = min(max(_PROBED // n, 1), 64)
    # A fixed seed, since the table belongs to the map and not to one search.
    before = np.random.default_rng(0).choice([-1.0, 1.0], (n, n_probes))
    current = symmetric @ before
    traces, first = np.zeros(_MOMENTS + 2), np.vdot(before, current)
    for order in range(1, _MOMENTS // 2 + 1):
        after = 2 * (symmetric @ current) - before
        traces[2 * order] = 2 * np.vdot(current, current) / n_probes - n
        traces[2 * order + 1] = (2 * np.vdot(current, after) - first) / n_probes
        before, current = current, after
    traces[2] = 2 * np.vdot(symmetric.data, symmetric.data) - n
    orders = np.arange(2, len(traces))
    ratio = np.tanh(_ANGLES / 2)
    series = ratio[:, None] ** orders @ (traces[2:] / orders)
    return -n * np.log1p(ratio**2) - 2 * series


class Likeliest(NamedTuple):
    """An autoregressive parameter at the least of a cost."""

    dependence: float
    variance: float
    log_determinant: float
    cost: float


def _lowest(costs: np.ndarray, log_determinants: np.ndarray) -> Likeliest:
    """Lay a parabola through the three lowest points of the grid."""
    place = min(max(int(costs.argmin()), 1), len(GRID) - 2)
    points = slice(place - 1, place + 2)
    before, at, after = costs[points].tolist()
    bend = max(before - 2 * at + after, 1e-12)
    shift = min(max((before - after) / (2 * bend), -1), 1)
    shares = np.array([shift * (shift - 1), 2 - 2 * shift**2, shift * (shift + 1)]) / 2
    spacing = _ANGLES[1] - _ANGLES[0]
    dependence = math.tanh(_ANGLES[place] + shift * spacing)
    variance = ((1 - dependence**2) * spacing) ** 2 / bend
    return Likeliest(
        dependence, variance, shares @ log_determinants[points], shares @ costs[points]
    )


def row_standardised(sample: Sample) -> sparse.csr_array:
    """Give the matrix that takes the mean of each unit's neighbours."""
    links = sample.links
    degrees = np.diff(links.indptr)
    shares = np.repeat(1 / degrees.clip(1), degrees)
    return sparse.csr_array((shares, links.indices, links.indptr), (sample.n,) * 2)


@dataclass(frozen=True)
class Autoregression:
    """The weights ``W``, and ``log |I - aW|`` for each ``a`` of ``GRID``."""

    weights: sparse.csr_array
    log_determinants: np.ndarray

    def __getstate__(self) -> dict[str, Any]:
        # A worker sorts the links again, into the types that the kernel takes.
        return {"weights": self.weights, "log_determinants": self.log_determinants}

    @cached_property
    def _sweep(self) -> Sweep:
        return sweep_of(self.weights)

    @classmethod
    def on(cls, sample: Sample) -> Self:
        """Tabulate the log-determinant: exactly on small maps, closely on large."""
        weights = row_standardised(sample)
        # This has the eigenvalues of the weights.
        symmetric = weights.copy()
        symmetric.data = np.sqrt(
            weights.data / np.diff(weights.indptr)[weights.indices]
        )
        tabulate = _by_factoring if weights.nnz <= _FACTORED_LINKS else _by_moments
        return cls(weights, tabulate(symmetric))

    def best(self, squares: list[float], floor: float) -> Likeliest:
        """Give the likeliest parameter.

        ``squares`` holds the weighted products of the residuals with themselves, with
        their lags, and of the lags with themselves.
        """
        ssr = np.maximum(
            squares[0] + GRID * (GRID * squares[2] - 2 * squares[1]), floor
        )
        costs = self.weights.shape[0] / 2 * np.log(ssr) - self.log_determinants
        lowest = _lowest(costs, self.log_determinants)
        least = max(squares[0] - squares[1] ** 2 / max(squares[2], floor), floor)
        if least > _SHARP * squares[2] or abs(squares[1]) >= GRID[-1] * squares[2]:
            return lowest
        # A nearly exact fit is too sharp for the grid, and outweighs the determinant.
        n, dependence = self.weights.shape[0], squares[1] / squares[2]
        gain = np.interp(dependence, GRID, self.log_determinants)
        variance = least / squares[2] / n
        return Likeliest(dependence, variance, gain, n / 2 * math.log(least) - gain)

    def spread(
        self, values: np.ndarray, parameter: float, tolerance: float
    ) -> np.ndarray:
        """Solve ``(I - parameter * W) u = values``."""
        if values.ndim > 1:
            return np.apply_along_axis(self.spread, 0, values, parameter, tolerance)
        values = np.array(values, float)
        spread = values.copy()
        spread_values(self._sweep, values, parameter, tolerance, spread)
        return spread

    def widened(
        self, values: np.ndarray, reach: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Spread values as far as ``reach``; give that and its lag."""
        if not reach:
            return values, self.weights @ values
        spread = self.spread(values, reach, 1e-3)
        return spread, (spread - values) / reach

    def log_determinant(self, parameter: float) -> float:
        """Look up a parameter of ``REACHES``."""
        return self.log_determinants[np.abs(GRID - parameter).argmin()]


class Filter(NamedTuple):
    """``(I - dependence W) / (I - reach W)``, which turns errors into innovations.

    Without ``reach`` it is an autoregression. With it, a unit is compared with a mean
    over a wider area, as suits a smooth field under noise.
    """

    autoregression: Autoregression | None = None
    dependence: float = 0.0
    reach: float = 0.0
    # How uncertain the dependence is.
    variance: float = 0.0

    @property
    def nearest(self) -> float:
        """The dependence of the autoregression that is most like this filter."""
        return (self.dependence - self.reach) / (1 - _LIKENESS * self.reach)

    def apply(self, values: np.ndarray) -> np.ndarray:
        """Take the dependence out of a column, or of several; with reach, roughly."""
        if self.autoregression is None:
            return values
        # In this order the large smooth part is gone before anything is rounded.
        values = values - self.dependence * (self.autoregression.weights @ values)
        if not self.reach:
            return values
        return self.autoregression.spread(values, self.reach, 1e-2)

    def apply_transposed(self, values: np.ndarray) -> np.ndarray:
        """Multiply a column by the transpose."""
        if self.autoregression is None:
            return values
        degrees = np.diff(self.autoregression.weights.indptr)
        return degrees * self.apply(values / degrees)

    def undo(self, innovations: np.ndarray) -> np.ndarray:
        """Put the dependence into a column."""
        if self.autoregression is None:
            return innovations
        spread = self.autoregression.spread(innovations, self.dependence, 1e-6)
        return spread - self.reach * (self.autoregression.weights @ spread)
