"""Minimum squares on cross-products.

A regime's *moments* are the lower triangle of ``Z'Z`` for its rows ``Z`` of
``[1, x, y]``. Its *factor* is their Cholesky factor, except on the diagonal: a
regressor holds its reciprocal root there (zero where the column depends on earlier
ones, which drops it), and the last cell holds the sum of squared residuals (SSR).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .compiling import inlined, kernel, step

# The variance of z-scored residuals below which a fit counts as exact.
VARIANCE_FLOOR = 1e-12
# A column is dependent when earlier ones explain all but this share of it.
DEPENDENT = 1e-11


class Units(NamedTuple):
    """Rows in the order of their units, and where each unit's begin."""

    rows: np.ndarray
    starts: np.ndarray


@inlined
def is_independent(rest: Any, whole: Any) -> Any:
    """Judge a z-scored column by the part of its squares that earlier ones leave."""
    # A column of rounding errors alone is none, however new.
    return rest > DEPENDENT * (abs(whole) + 1e-3)


@inlined
def add_row(
    moments: np.ndarray, regime: int, rows: np.ndarray, row: int, sign: float
) -> None:
    """Add a row to a regime's moments, or remove it with a sign of -1."""
    for i in range(rows.shape[1]):
        value = sign * rows[row, i]
        for j in range(i + 1):
            moments[regime, i, j] += value * rows[row, j]


@step
def add_unit(
    moments: np.ndarray, regime: int, units: Units, unit: int, sign: float
) -> None:
    """Add a unit's rows to a regime's moments, or remove them with a sign of -1."""
    for row in range(units.starts[unit], units.starts[unit + 1]):
        add_row(moments, regime, units.rows, row, sign)


@step
def add_moments(
    into: np.ndarray, regime: int, moments: np.ndarray, other: int, kept: float
) -> None:
    """Add the moments of ``other`` to ``kept`` (0 or 1) times those of ``regime``."""
    for i in range(into.shape[1]):
        for j in range(i + 1):
            into[regime, i, j] = kept * into[regime, i, j] + moments[other, i, j]


@inlined
def _add_batch(
    moments: np.ndarray, regime: int, rows: np.ndarray, waiting: np.ndarray
) -> None:
    a = waiting[regime, 1]
    b = waiting[regime, 2]
    c = waiting[regime, 3]
    d = waiting[regime, 4]
    for i in range(rows.shape[1]):
        at_a, at_b, at_c, at_d = rows[a, i], rows[b, i], rows[c, i], rows[d, i]
        for j in range(i + 1):
            first = at_a * rows[a, j] + at_b * rows[b, j]
            moments[regime, i, j] += first + (at_c * rows[c, j] + at_d * rows[d, j])


@inlined
def queue_unit(
    moments: np.ndarray, regime: int, units: Units, unit: int, waiting: np.ndarray
) -> None:
    """Add a unit's rows four at a time, which is faster; the rest wait for more."""
    for row in range(units.starts[unit], units.starts[unit + 1]):
        count = waiting[regime, 0] + 1
        waiting[regime, 0], waiting[regime, count] = count & 3, row
        if count == 4:
            _add_batch(moments, regime, units.rows, waiting)


@inlined
def add_waiting(
    moments: np.ndarray, regime: int, rows: np.ndarray, waiting: np.ndarray
) -> None:
    """Add the rows that still wait."""
    while waiting[regime, 0]:
        add_row(moments, regime, rows, waiting[regime, waiting[regime, 0]], 1.0)
        waiting[regime, 0] -= 1


def new_waiting(n_regimes: int) -> np.ndarray:
    """Make space for each regime's count of waiting rows, and for the rows."""
    return np.zeros((n_regimes, 5), np.int32)


@kernel
def _sum_moments(
    units: Units, labels: np.ndarray, moments: np.ndarray, waiting: np.ndarray
) -> None:
    for unit in range(len(labels)):
        queue_unit(moments, labels[unit], units, unit, waiting)
    for regime in range(len(moments)):
        add_waiting(moments, regime, units.rows, waiting)


def regime_moments(units: Units, labels: np.ndarray, n_regimes: int) -> np.ndarray:
    """Sum the moments of every regime."""
    width = units.rows.shape[1]
    moments = np.zeros((n_regimes, width, width))
    _sum_moments(units, labels, moments, new_waiting(n_regimes))
    return moments


@step
def factorise(factors: np.ndarray, regime: int, ridge: float) -> tuple[float, int]:
    """Turn moments into their factor, in place; return the SSR and the rank.

    With a ridge on the slopes, the SSR includes its penalty.
    """
    last, rank = factors.shape[1] - 1, 0
    for i in range(last + 1):
        whole = factors[regime, i, i]
        rest = whole + ridge if 0 < i < last else whole
        for j in range(i):
            value = factors[regime, i, j]
            for k in range(j):
                value -= factors[regime, i, k] * factors[regime, j, k]
            value *= factors[regime, j, j]
            factors[regime, i, j] = value
            rest -= value * value
        diagonal = 0.0
        if i == last and rest > 0:
            diagonal = rest
        elif is_independent(rest, whole):
            diagonal, rank = 1 / math.sqrt(rest), rank + 1
        factors[regime, i, i] = diagonal
    return factors[regime, last, last], rank
