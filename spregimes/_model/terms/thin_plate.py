"""Low-rank thin-plate splines, on a line or a plane (Wood 2003)."""

from typing import NamedTuple, Self

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

# A penalty on curvature leaves the linear functions free. Here they get this many times
# the variance of the smoothest curved one, as the first waves on a square would.
_LINEAR_VARIANCE = 4.0
# Directions with less than this share of the first one's variance are rounding.
_NEGLIGIBLE = 1e-9
# So many points place the knots well enough.
_MOST_POINTS, _ROWS_AT_ONCE = 50_000, 20_000


def choose_knots(points: np.ndarray, n_splits: int) -> np.ndarray:
    """Halve the distinct points again and again across their longest side.

    The knots are the means of the parts, so they are as dense as the data.
    """
    points = points[:: 1 + len(points) // _MOST_POINTS]
    as_complex = points[:, 0] + 1j * points[:, -1]
    parts = [points[np.unique(as_complex, return_index=True)[1]]]
    if len(parts[0]) <= 2**n_splits:
        return parts[0]
    for _ in range(n_splits):
        halves = []
        for part in parts:
            order = part[:, np.ptp(part, axis=0).argmax()].argsort(kind="stable")
            halves += [part[order[: len(part) // 2]], part[order[len(part) // 2 :]]]
        parts = halves
    return np.array([part.mean(axis=0) for part in parts])


def _kernel(points: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Give ``r^3`` on a line, and ``r^2 log r^2`` on a plane."""
    squares = cdist(points, knots, "sqeuclidean")
    if knots.shape[1] == 1:
        return squares * np.sqrt(squares)
    return squares * np.log(squares + 1e-300)


class ThinPlate(NamedTuple):
    """The linear functions and the leading eigenfunctions of the thin-plate kernel.

    They are orthonormal over the knots, and orthogonal to the constant.
    """

    centre: np.ndarray
    scale: float
    knots: np.ndarray
    of_kernel: np.ndarray
    of_line: np.ndarray
    log_spectrum: np.ndarray

    @classmethod
    def on(cls, knots: np.ndarray, rank: int) -> Self:
        """Find up to ``rank`` curved functions, from two distinct knots or more."""
        n, centre = len(knots), knots.mean(axis=0)
        scale = float(np.abs(knots - centre).max())
        knots = (knots - centre) / scale
        axes, lengths, turning = np.linalg.svd(knots, full_matrices=False)
        is_real = (lengths / lengths[0]) ** 2 > _NEGLIGIBLE
        line = np.column_stack([np.full(n, n**-0.5), axes[:, is_real]])
        # ``[1, knots] @ to_line`` is ``line``.
        to_line = linalg.block_diag(
            n**-0.5, (turning.T / lengths.clip(1e-99))[:, is_real]
        )
        kernel, rest = _kernel(knots, knots), np.eye(n) - line @ line.T
        values, vectors = np.linalg.eigh(rest @ kernel @ rest)
        rank = min(rank, n - line.shape[1], np.sum(values > _NEGLIGIBLE * values[-1]))
        values, vectors = values[::-1][:rank], vectors[:, ::-1][:, :rank]
        curved = vectors / values
        of_line = np.hstack([to_line[:, 1:], -to_line @ (line.T @ kernel @ curved)])
        of_kernel = np.hstack([np.zeros((n, is_real.sum())), curved])
        linear = _LINEAR_VARIANCE * (lengths[is_real] / lengths[0]) ** 2
        spectrum = np.log(np.append(linear, values / values[:1]))
        return cls(centre, scale, knots, of_kernel * n**0.5, of_line * n**0.5, spectrum)

    def at(self, points: np.ndarray) -> np.ndarray:
        """Give the functions at some points."""
        points = (points - self.centre) / self.scale
        values = points @ self.of_line[1:] + self.of_line[0]
        for start in range(0, len(points), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            values[rows] += _kernel(points[rows], self.knots) @ self.of_kernel
        return values
