"""The normal equations of all regimes at once, on spatially filtered rows."""

from typing import NamedTuple

import numpy as np

from .compiling import inlined, kernel
from .graph import Links


class Products(NamedTuple):
    """Sums of weighted products, and scratch space of zeros to work them out."""

    inner: np.ndarray  # per regime, of rows that reach no other: a lower triangle
    gram: np.ndarray  # of the other rows; it and its transpose sum to the products
    places: np.ndarray  # regimes x columns: a line of gram
    parts: np.ndarray  # scratch: what each regime in reach adds to a row
    reached: np.ndarray  # scratch: those regimes


@inlined
def _add_scaled(total: np.ndarray, row: np.ndarray, factor: float, length: int) -> None:
    for column in range(length):
        total[column] += factor * row[column]


@inlined
def _add_across(products: Products, n_parts: int, weight: float) -> None:
    _, gram, places, parts, reached = products
    for part in range(n_parts):
        for other in range(part + 1):
            factor = weight / 2 if other == part else weight
            lines, values = places[reached[other]], parts[other]
            for column in range(len(values)):
                line = gram[places[reached[part], column]]
                value = factor * parts[part, column]
                for second in range(len(values)):
                    line[lines[second]] += value * values[second]


@kernel
def add_filtered_products(
    products: Products,
    columns: np.ndarray,
    labels: np.ndarray,
    weights: np.ndarray,
    links: Links,
    dependence: float,
) -> None:
    """Add the products of rows that each lose ``dependence`` times their lag.

    At a border, such a row reaches into several regimes.
    """
    parts, reached, width = products.parts, products.reached, columns.shape[1]
    for unit in range(len(labels)):
        reached[0], n_parts, own = labels[unit], 1, parts[0]
        _add_scaled(own, columns[unit], 1.0, width)
        if dependence != 0:
            first, last = links.indptr[unit], links.indptr[unit + 1]
            factor = dependence / (first - last)
            for link in range(first, last):
                other, part = links.indices[link], 0
                reached[n_parts] = labels[other]
                while reached[part] != labels[other]:
                    part += 1
                n_parts += part == n_parts
                _add_scaled(parts[part], columns[other], factor, width)
        if n_parts > 1:
            _add_across(products, n_parts, weights[unit])
        else:
            inner = products.inner[labels[unit]]
            for column in range(width):
                _add_scaled(inner[column], own, weights[unit] * own[column], column + 1)
        for part in range(n_parts):
            for column in range(width):
                parts[part, column] = 0
