"""Solve ``(I - aW) u = e`` on the row-standardised links."""

import math

import numpy as np

from .compiling import kernel
from .graph import Links


@kernel
def spread_values(
    links: Links,
    values: np.ndarray,
    parameter: float,
    tolerance: float,
    spread: np.ndarray,
) -> None:
    """Over-relax ``spread`` in place, until it changes by ``tolerance`` of its size."""
    relaxation = 2 / (1 + math.sqrt(1 - parameter**2)) if parameter > 0 else 1.0
    change, size = math.inf, 0.0
    while change > tolerance**2 * size:
        change = size = 0.0
        for unit in range(len(values)):
            first, last, total = links.indptr[unit], links.indptr[unit + 1], 0.0
            for link in range(first, last):
                total += spread[np.uint32(links.indices[np.uint32(link)])]
            step = values[unit] + parameter / (last - first) * total - spread[unit]
            spread[unit] += relaxation * step
            change += step * step
            size += values[unit] * values[unit]
