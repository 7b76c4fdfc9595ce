"""The partition stage of K-Models (Algorithm 1 of the paper)."""

from typing import NamedTuple

import numpy as np

from .compiling import inlined, kernel, step
from .fits import Fits, fit_regimes, refit, shift_unit
from .moments import Units

# Residuals this close are tied, so rounding cannot keep units moving.
_TIE = 1e-7
_BLOCK = 256
_PAUSE_AFTER = 500_000_000  # multiplications


class _Block(NamedTuple):
    """Some units laid out by column, so that the compiler uses vector instructions."""

    columns: np.ndarray
    errors: np.ndarray  # a line for each cluster, and one for the smallest


@inlined
def _fill_errors(block: _Block, count: int, coefficients: np.ndarray) -> None:
    """Fill the sizes of a block's residuals under every model, and their least."""
    columns, errors = block
    last, n_clusters = len(columns) - 1, len(errors) - 1
    for cluster in range(n_clusters):
        for place in range(count):
            errors[cluster, place] = columns[last, place]
        for j in range(last):
            weight = coefficients[cluster, j]
            for place in range(count):
                errors[cluster, place] -= weight * columns[j, place]
        for place in range(count):
            error, least = abs(errors[cluster, place]), errors[n_clusters, place]
            errors[cluster, place] = error
            errors[n_clusters, place] = error if error < least else least


@step
def _reassign(
    units: Units, labels: np.ndarray, sizes: np.ndarray, fits: Fits, block: _Block
) -> int:
    """Move each unit to the model that fits it best; count the moves."""
    (n, width), n_clusters, errors = units.rows.shape, len(sizes), block.errors
    n_moves = 0
    for start in range(0, n, _BLOCK):
        count = n - start if n - start < _BLOCK else _BLOCK
        for place in range(count):
            errors[n_clusters, place] = np.inf
            for j in range(width):
                block.columns[j, place] = units.rows[start + place, j]
        _fill_errors(block, count, fits.coefficients)
        for place in range(count):
            unit = start + place
            own = labels[unit]
            good_enough = errors[n_clusters, place] + _TIE
            if errors[own, place] <= good_enough or sizes[own] < width:
                continue
            best = 0
            while errors[best, place] > good_enough:
                best += 1
            labels[unit] = best
            sizes[own] -= 1
            sizes[best] += 1
            shift_unit(fits, units, unit, own, best)
            n_moves += 1
    return n_moves


@kernel
def _alternate(
    units: Units,
    labels: np.ndarray,
    sizes: np.ndarray,
    fits: Fits,
    block: _Block,
    max_iter: int,
) -> tuple[int, bool]:
    for iteration in range(max_iter):
        if _reassign(units, labels, sizes, fits, block) == 0:
            return iteration + 1, True
        for cluster in range(len(sizes)):
            refit(fits, cluster, 0.0)
    return max_iter, False


def partition(
    units: Units, labels: np.ndarray, n_clusters: int, max_iter: int
) -> tuple[int, bool]:
    """Alternate moves and refits, in place; return the iterations and if stable.

    Each unit is one row. No cluster is left with fewer than it has coefficients. Long
    work returns early, unfinished, so that Python can notice an interrupt.
    """
    sizes = np.bincount(labels, minlength=n_clusters)
    fits = fit_regimes(units, labels, n_clusters)
    block = _Block(
        np.zeros((units.rows.shape[1], _BLOCK)), np.zeros((n_clusters + 1, _BLOCK))
    )
    max_iter = min(max_iter, 1 + _PAUSE_AFTER // (units.rows.size * n_clusters))
    return _alternate(units, labels, sizes, fits, block, max_iter)
