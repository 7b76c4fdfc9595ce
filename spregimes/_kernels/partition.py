"""The partition stage of K-Models (Algorithm 1 of the paper)."""

import numpy as np

from .compiling import inlined, kernel
from .graph import count_members
from .moments import add_row, fit_regimes, new_moments, regime_moments

# Residuals this close are tied, so rounding cannot keep units moving.
_TIE = 1e-7
_BLOCK = 256
_PAUSE_AFTER = 500_000_000  # multiplications


@inlined
def _fill_errors(
    columns: np.ndarray, count: int, coefficients: np.ndarray, errors: np.ndarray
) -> None:
    """Fill the residuals of a block of units under every model."""
    last = len(columns) - 1
    for cluster in range(len(coefficients)):
        for place in range(count):
            errors[cluster, place] = columns[last, place]
        for j in range(last):
            weight = coefficients[cluster, j]
            for place in range(count):
                errors[cluster, place] -= weight * columns[j, place]


@inlined
def _fill_smallest(errors: np.ndarray, count: int, smallest: np.ndarray) -> None:
    for place in range(count):
        smallest[place] = np.inf
    for cluster in range(len(errors)):
        for place in range(count):
            error = abs(errors[cluster, place])
            smallest[place] = error if error < smallest[place] else smallest[place]


@kernel
def _reassign(
    data: np.ndarray,
    labels: np.ndarray,
    sizes: np.ndarray,
    moments: np.ndarray,
    coefficients: np.ndarray,
) -> int:
    """Move each unit to the model that fits it best; count the moves."""
    n, width = data.shape
    # Blocks of units, laid out by column, let the compiler use vector instructions.
    columns = np.zeros((width, _BLOCK))
    errors = np.zeros((len(sizes), _BLOCK))
    smallest = np.zeros(_BLOCK)
    n_moves = 0
    for start in range(0, n, _BLOCK):
        count = min(_BLOCK, n - start)
        for place in range(count):
            for j in range(width):
                columns[j, place] = data[start + place, j]
        _fill_errors(columns, count, coefficients, errors)
        _fill_smallest(errors, count, smallest)
        for place in range(count):
            unit = start + place
            own = labels[unit]
            good_enough = smallest[place] + _TIE
            if abs(errors[own, place]) <= good_enough or sizes[own] < width:
                continue
            best = 0
            while abs(errors[best, place]) > good_enough:
                best += 1
            labels[unit] = best
            sizes[own] -= 1
            sizes[best] += 1
            add_row(moments, own, data, unit, -1.0)
            add_row(moments, best, data, unit, 1.0)
            n_moves += 1
    return n_moves


@kernel
def partition(
    data: np.ndarray, labels: np.ndarray, n_clusters: int, max_iter: int
) -> tuple[int, bool]:
    """Alternate moves and refits, in place; return the iterations and if stable.

    No cluster is left with fewer units than it has coefficients. Long work returns
    early, unfinished, so that Python can notice an interrupt.
    """
    sizes = count_members(labels, n_clusters)
    moments = regime_moments(data, labels, n_clusters)
    factors = new_moments(n_clusters, data)
    coefficients = np.zeros((n_clusters, data.shape[1] - 1))
    max_iter = min(max_iter, 1 + _PAUSE_AFTER // (data.size * n_clusters))
    for iteration in range(max_iter):
        fit_regimes(moments, 0.0, factors, coefficients)
        if _reassign(data, labels, sizes, moments, coefficients) == 0:
            return iteration + 1, True
    return max_iter, False
