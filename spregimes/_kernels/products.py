"""Whitened columns, and the cross-products of those that are split by regime."""

import numpy as np

from .autoregression import Matrix
from .compiling import inlined, kernel, step


@inlined
def _add(out: np.ndarray, factor: float, values: np.ndarray) -> None:
    for place in range(len(out)):
        out[place] += factor * values[place]


@step
def _whiten_row(
    whitening: Matrix,
    row: int,
    x: np.ndarray,
    labels: np.ndarray,
    met: np.ndarray,
    values: np.ndarray,
) -> int:
    """List the regimes that a whitened row draws on, with its values; count them."""
    count = 0
    for cell in range(whitening.indptr[row], whitening.indptr[row + 1]):
        source, place = whitening.indices[cell], 0
        while place < count and met[place] != labels[source]:
            place += 1
        if place == count:
            met[place], count = labels[source], count + 1
            for column in range(x.shape[1]):
                values[place, column] = 0.0
        _add(values[place], whitening.data[cell], x[source])
    return count


@kernel
def add_products(
    whitening: Matrix,
    x: np.ndarray,
    labels: np.ndarray,
    others: np.ndarray,
    squares: np.ndarray,
    cross: np.ndarray,
    met: np.ndarray,
    values: np.ndarray,
) -> None:
    """Add up ``Z'Z`` and ``Z' others``, for the whitened split ``Z`` of ``x``.

    ``squares`` is regimes x columns x regimes x columns, and ``cross`` regimes x
    columns x others. ``met`` and ``values`` are scratch, with a line for each regime.
    """
    for row in range(len(others)):
        count = _whiten_row(whitening, row, x, labels, met, values)
        for one in range(count):
            for column in range(x.shape[1]):
                value = values[one, column]
                _add(cross[met[one], column], value, others[row])
                for other in range(count):
                    _add(squares[met[one], column, met[other]], value, values[other])


@kernel
def multiply(matrix: Matrix, values: np.ndarray, out: np.ndarray) -> None:
    """Multiply a dense matrix by a sparse one."""
    for row in range(len(out)):
        own, first, last = out[row], matrix.indptr[row], matrix.indptr[row + 1]
        for column in range(len(own)):
            own[column] = 0.0
        # Two terms at a time halve the loads and stores of the sum.
        for pair in range((last - first) // 2):
            cell = first + 2 * pair
            one, other = values[matrix.indices[cell]], values[matrix.indices[cell + 1]]
            a, b = matrix.data[cell], matrix.data[cell + 1]
            for column in range(len(own)):
                own[column] += a * one[column] + b * other[column]
        if (last - first) % 2:
            _add(own, matrix.data[last - 1], values[matrix.indices[last - 1]])
