"""Solve ``(I - aW) u = e`` on the row-standardised links."""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, csr_matrix

from .compiling import inlined, kernel


class Sweep(NamedTuple):
    """Units in the order to visit them, and their links as CSR rows in that order.

    All are unsigned, which spares numba its check for negative places.
    """

    units: np.ndarray
    indptr: np.ndarray
    indices: np.ndarray


def sweep_of(matrix: csr_array | csr_matrix) -> Sweep:
    """Sort units by degree, so that the processor foresees where each loop ends."""
    units = np.argsort(np.diff(matrix.indptr), kind="stable")
    rows = matrix[units]
    return Sweep(
        *(part.astype(np.uint32) for part in (units, rows.indptr, rows.indices))
    )


@inlined
def _sum_at(values: np.ndarray, places: np.ndarray) -> float:
    """Keep two sums, which need not wait for each other."""
    one = other = 0.0
    for pair in range(len(places) // 2):
        one += values[places[2 * pair]]
        other += values[places[2 * pair + 1]]
    return one + other + (values[places[-1]] if len(places) % 2 else 0.0)


@kernel
def spread_values(
    sweep: Sweep,
    values: np.ndarray,
    parameter: float,
    tolerance: float,
    spread: np.ndarray,
) -> None:
    """Over-relax ``spread`` in place, until it changes by ``tolerance`` of its size."""
    units, indptr, indices = sweep
    # A little more than is best on a chessboard, as suits links that form triangles.
    square = max(parameter, 0) ** 2
    relaxation = 2 / (1 + math.sqrt(1 - square) * (1 - square / 4))
    change, size = math.inf, 0.0
    while change > tolerance**2 * size:
        change = size = 0.0
        for row in range(len(units)):
            unit, first, last = units[row], indptr[row], indptr[row + 1]
            total = _sum_at(spread, indices[first:last])
            step = values[unit] + parameter / (last - first) * total - spread[unit]
            spread[unit] += relaxation * step
            change += step * step
            size += values[unit] * values[unit]
