"""The normal equations of all regimes at once, on spatially filtered rows."""

import numpy as np

from .compiling import inlined, kernel
from .graph import Links


@inlined
def _add_row(
    columns: np.ndarray,
    unit: int,
    factor: float,
    block: int,
    n_varying: int,
    row: np.ndarray,
) -> None:
    """Add a unit's common columns to the head of ``row``, and the rest to a block."""
    n_common = columns.shape[1] - n_varying
    for column in range(n_common):
        row[column] += factor * columns[unit, n_varying + column]
    for column in range(n_varying):
        row[n_common + block * n_varying + column] += factor * columns[unit, column]


@inlined
def _add_products(
    gram: np.ndarray, row: np.ndarray, places: np.ndarray, length: int, weight: float
) -> None:
    """Add each product of two entries to one of its two cells, and clear the row."""
    for one in range(length):
        value, line = weight * row[one], places[one]
        gram[line, line] += value * row[one] / 2
        for other in range(one + 1, length):
            gram[line, places[other]] += value * row[other]
        row[one] = 0


@kernel
def add_filtered_products(
    gram: np.ndarray,
    columns: np.ndarray,
    n_varying: int,
    labels: np.ndarray,
    weights: np.ndarray,
    links: Links,
    dependence: float,
    scratch: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """Add to ``gram``, so that it and its transpose sum to the weighted products.

    The first ``n_varying`` columns are repeated for each regime, and the others come
    once, last. Each row loses ``dependence`` times the mean of its neighbours' rows,
    so at a border it reaches into several regimes. ``scratch`` holds zeros, each as
    long as a line of ``gram``: one of floats and two of integers.
    """
    row, places, regimes = scratch
    n_common = columns.shape[1] - n_varying
    for column in range(n_common):
        places[column] = len(gram) - n_common + column
    for unit in range(len(labels)):
        regimes[0], n_blocks = labels[unit], 1
        _add_row(columns, unit, 1.0, n_blocks - 1, n_varying, row)
        if dependence != 0:
            first, last = links.indptr[unit], links.indptr[unit + 1]
            for link in range(first, last):
                other, block = links.indices[link], 0
                regimes[n_blocks] = labels[other]
                while regimes[block] != labels[other]:
                    block += 1
                n_blocks += block == n_blocks
                factor = dependence / (first - last)
                _add_row(columns, other, factor, block, n_varying, row)
        length = n_common
        for block in range(n_blocks):
            for column in range(n_varying):
                places[length] = regimes[block] * n_varying + column
                length += 1
        _add_products(gram, row, places, length, weights[unit])
