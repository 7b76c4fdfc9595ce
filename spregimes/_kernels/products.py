"""Whitened columns, and the cross-products of those that are split by regime."""

from typing import NamedTuple

import numpy as np

from .autoregression import Matrix
from .compiling import inlined, kernel, step


class Whitened(NamedTuple):
    """``whitened = diag(scales) outer filtered``, where ``filtered = inner x``."""

    outer: Matrix
    inner: Matrix
    scales: np.ndarray
    x: np.ndarray
    filtered: np.ndarray
    whitened: np.ndarray


# An array, with the start and the end of some of its columns.
Columns = tuple[np.ndarray, int, int]


@inlined
def _add(out: np.ndarray, factor: float, values: np.ndarray) -> None:
    for place in range(len(out)):
        out[place] += factor * values[place]


@step
def _only_regime(matrix: Matrix, row: int, labels: np.ndarray) -> int:
    """Give a row's label if all that it draws on have it too, and otherwise -1."""
    is_one = True
    for cell in range(matrix.indptr[row], matrix.indptr[row + 1]):
        is_one &= labels[matrix.indices[cell]] == labels[row]
    return labels[row] if is_one else -1


@step
def _list(regime: int, met: np.ndarray, count: int) -> int:
    """Put a regime after the first ``count`` that were met, unless it is among them."""
    met[count], place = regime, 0
    while met[place] != regime:
        place += 1
    return count + (place == count)


@step
def _whiten_row(
    columns: Whitened,
    row: int,
    labels: np.ndarray,
    filtered_labels: np.ndarray,
    met: np.ndarray,
    values: np.ndarray,
) -> int:
    """Add a whitened row to each regime's ``values``; list and count those regimes."""
    outer, inner, count = columns.outer, columns.inner, 0
    met[0] = _only_regime(outer, row, filtered_labels)
    if met[0] >= 0:
        _add(values[met[0]], 1.0, columns.whitened[row])
        return 1
    for cell in range(outer.indptr[row], outer.indptr[row + 1]):
        source, factor = outer.indices[cell], columns.scales[row] * outer.data[cell]
        if filtered_labels[source] >= 0:
            count = _list(labels[source], met, count)
            _add(values[labels[source]], factor, columns.filtered[source])
            continue
        for link in range(inner.indptr[source], inner.indptr[source + 1]):
            other = inner.indices[link]
            count = _list(labels[other], met, count)
            _add(values[labels[other]], factor * inner.data[link], columns.x[other])
    return count


@kernel
def add_products(
    columns: Whitened,
    labels: np.ndarray,
    others: np.ndarray,
    skipped: int,
    squares: np.ndarray,
    cross: np.ndarray,
    filtered_labels: np.ndarray,
    met: np.ndarray,
    values: np.ndarray,
) -> None:
    """Add up ``Z'Z`` and ``Z' others``, for ``x`` split by regime and then whitened.

    ``squares`` is regimes x columns x regimes x columns, and ``cross`` regimes x
    columns x others, without the ``skipped`` regime. The rest is scratch: for each row,
    for one more than the regimes, and zeros for regimes x columns.
    """
    for row in range(len(others)):
        filtered_labels[row] = _only_regime(columns.inner, row, labels)
    for row in range(len(others)):
        count = _whiten_row(columns, row, labels, filtered_labels, met, values)
        for place in range(count):
            one = met[place]
            for column in range(values.shape[1]):
                value = values[one, column]
                if one != skipped:
                    _add(cross[one, column], value, others[row])
                for other in range(count):
                    _add(squares[one, column, met[other]], value, values[met[other]])
        for place in range(count):
            for column in range(values.shape[1]):
                values[met[place], column] = 0.0


@kernel
def multiply(
    matrix: Matrix,
    scales: np.ndarray,
    order: np.ndarray,
    source: Columns,
    target: Columns,
) -> None:
    """Write ``diag(scales) matrix source`` into ``target``, for rows in this order."""
    starts, sources, data = matrix
    values, first, end = source
    out, start, stop = target
    number = out.dtype.type
    for row in order:
        own, last = out[row, start:stop], starts[row + 1] - 1
        for column in range(len(own)):
            own[column] = 0
        # Three terms at a time save loads and stores of the sum.
        for i in range(starts[row], last + 1, 3):
            j, k, scale = min(i + 1, last), min(i + 2, last), scales[row]
            a, x = number(scale * data[i]), values[sources[i], first:end]
            b, y = number(scale * data[j] * (j > i)), values[sources[j], first:end]
            c, z = number(scale * data[k] * (k > j)), values[sources[k], first:end]
            for column in range(len(own)):
                own[column] += a * x[column] + b * y[column] + c * z[column]
