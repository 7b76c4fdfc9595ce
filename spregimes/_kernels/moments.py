"""Least squares on cross-products.

A regime's *moments* are the lower triangle of ``Z'Z`` for its rows ``Z`` of
``[1, x, y]``. Its *factor* is their Cholesky factor, except on the diagonal: a
regressor holds its reciprocal root there (zero where the column depends on earlier
ones, which drops it), and the last cell holds the sum of squared residuals (SSR).
"""

import math

import numpy as np

from .compiling import inlined, kernel

# The variance of z-scored residuals below which a fit counts as exact.
VARIANCE_FLOOR = 1e-12
# A column is dependent when earlier ones explain all but this share of it.
DEPENDENT = 1e-11
# A row brings a new direction when a dependent column misses it by this much.
_NEW_DIRECTION = 1e-5
# Above this leverage a row is fitted exactly, and removing it saves nothing.
_FULL_LEVERAGE = 1 - 1e-7


@inlined
def add_row(
    moments: np.ndarray, regime: int, data: np.ndarray, unit: int, sign: float
) -> None:
    """Add a unit to a regime's moments, or remove it with a sign of -1."""
    for i in range(data.shape[1]):
        value = sign * data[unit, i]
        for j in range(i + 1):
            moments[regime, i, j] += value * data[unit, j]


@inlined
def add_moments(into: np.ndarray, regime: int, moments: np.ndarray, other: int) -> None:
    """Add the moments of ``other`` to those of ``regime``."""
    for i in range(into.shape[1]):
        for j in range(i + 1):
            into[regime, i, j] += moments[other, i, j]


@inlined
def copy_moments(
    into: np.ndarray, regime: int, moments: np.ndarray, other: int
) -> None:
    """Overwrite the moments of ``regime`` with those of ``other``."""
    for i in range(into.shape[1]):
        for j in range(i + 1):
            into[regime, i, j] = moments[other, i, j]


@kernel
def new_moments(n_regimes: int, data: np.ndarray) -> np.ndarray:
    """Make the moments of regimes that have no units yet."""
    return np.zeros((n_regimes, data.shape[1], data.shape[1]))


@kernel
def regime_moments(data: np.ndarray, labels: np.ndarray, n_regimes: int) -> np.ndarray:
    """Sum the moments of every regime."""
    moments = new_moments(n_regimes, data)
    for unit in range(len(labels)):
        add_row(moments, labels[unit], data, unit, 1.0)
    return moments


@inlined
def factorise(factors: np.ndarray, regime: int, ridge: float) -> float:
    """Turn moments into their factor, in place; return the SSR.

    With a ridge on the slopes, the SSR includes its penalty.
    """
    last = factors.shape[1] - 1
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
        if i == last:
            factors[regime, i, i] = max(rest, 0.0)
        elif rest > DEPENDENT * (abs(whole) + 1e-3):
            factors[regime, i, i] = 1 / math.sqrt(rest)
        else:
            factors[regime, i, i] = 0.0
    return factors[regime, last, last]


@inlined
def refit(factors: np.ndarray, moments: np.ndarray, regime: int, ridge: float) -> float:
    """Bring a regime's factor up to date with its moments; return the SSR."""
    copy_moments(factors, regime, moments, regime)
    return factorise(factors, regime, ridge)


@inlined
def solve_coefficients(
    factors: np.ndarray, regime: int, coefficients: np.ndarray
) -> None:
    """Fill a regime's row of coefficients; a dependent column gets zero."""
    last = factors.shape[1] - 1
    for j in range(last - 1, -1, -1):
        value = factors[regime, last, j]
        for i in range(j + 1, last):
            value -= factors[regime, i, j] * coefficients[regime, i]
        coefficients[regime, j] = value * factors[regime, j, j]


@kernel
def fit_regimes(
    moments: np.ndarray, ridge: float, factors: np.ndarray, coefficients: np.ndarray
) -> float:
    """Fill the factors and coefficients of all regimes; return the total SSR."""
    ssr = 0.0
    for regime in range(len(moments)):
        ssr += refit(factors, moments, regime, ridge)
        solve_coefficients(factors, regime, coefficients)
    return ssr


@kernel
def regime_ssr(data: np.ndarray, labels: np.ndarray, n_regimes: int) -> np.ndarray:
    """Fit every regime and give the SSR of each."""
    moments = regime_moments(data, labels, n_regimes)
    ssr = np.zeros(n_regimes)
    for regime in range(n_regimes):
        ssr[regime] = factorise(moments, regime, 0.0)
    return ssr


@inlined
def residual(
    coefficients: np.ndarray, regime: int, data: np.ndarray, unit: int
) -> float:
    """Give a unit's residual under a regime's model."""
    last = data.shape[1] - 1
    value = data[unit, last]
    for j in range(last):
        value -= coefficients[regime, j] * data[unit, j]
    return value


@kernel
def running_ssr(data: np.ndarray, labels: np.ndarray, n_regimes: int) -> np.ndarray:
    """Fit every regime and give the SSR of the units up to each one."""
    moments = regime_moments(data, labels, n_regimes)
    coefficients = np.zeros((n_regimes, data.shape[1] - 1))
    fit_regimes(moments, 0.0, new_moments(n_regimes, data), coefficients)
    totals, total = np.zeros(len(labels)), 0.0
    for unit in range(len(labels)):
        total += residual(coefficients, labels[unit], data, unit) ** 2 + VARIANCE_FLOOR
        totals[unit] = total
    return totals


@inlined
def _leverage(
    factors: np.ndarray, regime: int, data: np.ndarray, unit: int, work: np.ndarray
) -> float:
    """Give ``x' (X'X)^-1 x``; infinity if the regime cannot predict the unit."""
    leverage = 0.0
    for j in range(data.shape[1] - 1):
        value = data[unit, j]
        for k in range(j):
            value -= factors[regime, j, k] * work[k]
        if factors[regime, j, j] == 0 and abs(value) > _NEW_DIRECTION:
            leverage = math.inf
        work[j] = value * factors[regime, j, j]
        leverage += work[j] * work[j]
    return leverage


@inlined
def ssr_change(
    factors: np.ndarray,
    coefficients: np.ndarray,
    regime: int,
    data: np.ndarray,
    unit: int,
    sign: float,
    work: np.ndarray,
) -> float:
    """Give the exact change in a regime's SSR if a unit joins (1) or leaves (-1)."""
    leverage = _leverage(factors, regime, data, unit, work)
    if sign < 0 and leverage > _FULL_LEVERAGE:
        return 0.0
    return (
        sign * residual(coefficients, regime, data, unit) ** 2 / (1 + sign * leverage)
    )
