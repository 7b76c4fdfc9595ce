"""Solve ``(I - aW) u = e`` on the row-standardised links."""

import math

import numpy as np

from .compiling import inlined, kernel
from .graph import Links


@inlined
def _sum_at(values: np.ndarray, places: np.ndarray) -> float:
    """Keep two sums, which need not wait for each other; unsigned places are quick."""
    one = other = 0.0
    for pair in range(len(places) // 2):
        one += values[np.uint32(places[2 * pair])]
        other += values[np.uint32(places[2 * pair + 1])]
    return one + other + (values[places[-1]] if len(places) % 2 else 0.0)


@kernel
def spread_values(
    links: Links,
    values: np.ndarray,
    parameter: float,
    tolerance: float,
    spread: np.ndarray,
) -> None:
    """Over-relax ``spread`` in place, until it changes by ``tolerance`` of its size."""
    # A little more than is best on a chessboard, as suits links that form triangles.
    square = max(parameter, 0) ** 2
    relaxation = 2 / (1 + math.sqrt(1 - square) * (1 - square / 4))
    change, size = math.inf, 0.0
    while change > tolerance**2 * size:
        change = size = 0.0
        for unit in range(len(values)):
            first, last = links.indptr[unit], links.indptr[unit + 1]
            total = _sum_at(spread, links.indices[first:last])
            step = values[unit] + parameter / (last - first) * total - spread[unit]
            spread[unit] += relaxation * step
            change += step * step
            size += values[unit] * values[unit]
