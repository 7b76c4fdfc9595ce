"""Solve ``(I - aW) u = e`` by successive over-relaxation."""

import math
from typing import Any, NamedTuple

import numpy as np

from .compiling import kernel, step

# Over-relaxation can diverge on asymmetric weights. Whenever a sweep changes more than
# the last, this share of it is kept; plain Gauss-Seidel always converges.
_BACK_OFF = 0.7


class Matrix(NamedTuple):
    """A CSR matrix. Unsigned positions spare numba its check for negative ones."""

    indptr: np.ndarray
    indices: np.ndarray
    data: np.ndarray


def as_matrix(matrix: Any) -> Matrix:
    """View a scipy CSR matrix read-only, so that kernels compile for one type."""
    where = (p.astype(np.int32, copy=False) for p in (matrix.indptr, matrix.indices))
    parts = (*(part.view(np.uint32) for part in where), matrix.data.view())
    for part in parts:
        part.flags.writeable = False
    return Matrix(*parts)


@step
def _sweep_column(
    w: Matrix, e: np.ndarray, a: float, relaxation: float, u: np.ndarray
) -> float:
    change = 0.0
    for row in range(len(u)):
        lag = 0.0
        for link in range(w.indptr[row], w.indptr[row + 1]):
            lag += w.data[np.uint32(link)] * u[w.indices[np.uint32(link)], 0]
        gap = e[row, 0] + a * lag - u[row, 0]
        u[row, 0] += relaxation * gap
        change += gap * gap
    return change


@step
def _sweep_columns(
    w: Matrix,
    e: np.ndarray,
    a: float,
    relaxation: float,
    u: np.ndarray,
    scratch: np.ndarray,
) -> float:
    gaps, squares, change = scratch[0], scratch[1], 0.0
    for row in range(len(u)):
        own, given = u[row], e[row]
        for j in range(len(gaps)):
            gaps[j] = given[j] - own[j]
        for link in range(w.indptr[row], w.indptr[row + 1]):
            other, weight = u[w.indices[link]], a * w.data[link]
            for j in range(len(gaps)):
                gaps[j] += weight * other[j]
        for j in range(len(gaps)):
            own[j] += relaxation * gaps[j]
            squares[j] += gaps[j] * gaps[j]
    for j in range(len(gaps)):
        change, squares[j] = change + squares[j], 0.0
    return change


@kernel
def _relax(
    w: Matrix,
    e: np.ndarray,
    a: float,
    tolerance: float,
    u: np.ndarray,
    scratch: np.ndarray,
) -> None:
    # A little more than is best on a chessboard, as suits links that form triangles.
    square = a * a if a > 0 else 0.0
    relaxation = 2 / (1 + math.sqrt(1 - square) * (1 - square / 4))
    change, n_sweeps = math.inf, 0
    while change > tolerance:
        before, n_sweeps = change, n_sweeps + 1
        if u.shape[1] == 1:
            change = _sweep_column(w, e, a, relaxation, u)
        else:
            change = _sweep_columns(w, e, a, relaxation, u, scratch)
        if change >= before and n_sweeps > 3:
            relaxation = 1 + _BACK_OFF * (relaxation - 1)


def solve_autoregression(
    w: Matrix, values: np.ndarray, parameter: float, tolerance: float
) -> np.ndarray:
    """Sweep until a sweep changes ``u`` by under ``tolerance`` of the size of ``e``."""
    e = np.require(values.reshape(len(values), -1), float, ["C", "W"])
    u, limit = e.copy(), tolerance**2 * float(np.vdot(e, e))
    _relax(w, e, float(parameter), limit, u, np.zeros((2, e.shape[1])))
    return u.reshape(values.shape)
