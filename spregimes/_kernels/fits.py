"""The regimes' least-squares fits, and how a unit that moves would change them."""

import math
from typing import NamedTuple

import numpy as np

from .compiling import inlined, kernel, step
from .moments import Units, add_moments, add_unit, factorise, regime_moments

# A row brings a new direction when a dependent column misses it by this much.
_NEW_DIRECTION = 1e-5
# Above this leverage a row may be the only one in its direction.
_HIGH_LEVERAGE = 0.999


class Fits(NamedTuple):
    """Each regime's fit. Factors and coefficients end in a slot of scratch space."""

    moments: np.ndarray
    lag: np.ndarray  # the rows that have come or gone since the last refit
    factors: np.ndarray
    coefficients: np.ndarray

    @property
    def ssr(self) -> np.ndarray:
        """Each regime's sum of squared residuals."""
        return self.factors[:-1, -1, -1]

    @property
    def ranks(self) -> np.ndarray:
        """The number of coefficients that each regime can identify."""
        return (self.factors[:-1, :-1, :-1].diagonal(0, 1, 2) > 0).sum(axis=1)


@step
def refit(fits: Fits, regime: int, ridge: float) -> float:
    """Bring a fit up to date with its moments; return the SSR.

    A dependent column gets a coefficient of zero.
    """
    factors, coefficients = fits.factors, fits.coefficients
    add_moments(factors, regime, fits.moments, regime, 0.0)
    ssr, fits.lag[regime] = factorise(factors, regime, ridge)[0], 0
    last = coefficients.shape[1]
    for j in range(last - 1, -1, -1):
        value = factors[regime, last, j]
        for i in range(j + 1, last):
            value -= factors[regime, i, j] * coefficients[regime, i]
        coefficients[regime, j] = value * factors[regime, j, j]
    return ssr


@kernel
def refit_all(fits: Fits, ridge: float) -> float:
    """Bring all fits up to date; return the total SSR."""
    ssr = 0.0
    for regime in range(len(fits.moments)):
        ssr += refit(fits, regime, ridge)
    return ssr


def fit_regimes(units: Units, labels: np.ndarray, n_regimes: int) -> Fits:
    """Fit the regimes of a labelling."""
    width = units.rows.shape[1]
    fits = Fits(
        regime_moments(units, labels, n_regimes),
        np.zeros(n_regimes, np.int64),
        np.zeros((n_regimes + 1, width, width)),
        np.zeros((n_regimes + 1, width - 1)),
    )
    refit_all(fits, 0.0)
    return fits


@inlined
def unit_loss(coefficients: np.ndarray, regime: int, units: Units, unit: int) -> float:
    """Give a unit's squared residuals under a regime's model."""
    rows, last, loss = units.rows, coefficients.shape[1], 0.0
    for row in range(units.starts[unit], units.starts[unit + 1]):
        residual = rows[row, last]
        for j in range(last):
            residual -= coefficients[regime, j] * rows[row, j]
        loss += residual * residual
    return loss


@kernel
def fill_losses(
    coefficients: np.ndarray, units: Units, labels: np.ndarray, losses: np.ndarray
) -> None:
    """Give each unit's squared residuals in its own regime."""
    for unit in range(len(labels)):
        losses[unit] = unit_loss(coefficients, labels[unit], units, unit)


@inlined
def _leverage(fits: Fits, regime: int, rows: np.ndarray, row: int) -> float:
    """Give ``x' (X'X)^-1 x``; infinity if the regime cannot predict the row."""
    factors, work, scratch = fits.factors, fits.coefficients, len(fits.moments)
    leverage = 0.0
    for j in range(work.shape[1]):
        value, scale = rows[row, j], factors[regime, j, j]
        for k in range(j):
            value -= factors[regime, j, k] * work[scratch, k]
        if scale == 0 and abs(value) > _NEW_DIRECTION:
            return math.inf
        value *= scale
        work[scratch, j] = value
        leverage += value * value
    return leverage


@kernel
def fill_leverages(
    fits: Fits, rows: np.ndarray, labels: np.ndarray, leverages: np.ndarray
) -> None:
    """Give each row's leverage in the regime that ``labels`` names for it."""
    for row in range(len(labels)):
        leverages[row] = _leverage(fits, labels[row], rows, row)


@step
def _trial_change(
    fits: Fits, regime: int, units: Units, unit: int, sign: float
) -> tuple[float, int]:
    factors, scratch = fits.factors, len(fits.moments)
    if fits.lag[regime]:
        refit(fits, regime, 0.0)
    add_moments(factors, scratch, fits.moments, regime, 0.0)
    add_unit(factors, scratch, units, unit, sign)
    ssr, rank = factorise(factors, scratch, 0.0)
    last = fits.coefficients.shape[1]
    for j in range(last):
        rank -= factors[regime, j, j] > 0
    return ssr - factors[regime, last, last], rank


@inlined
def exact_change(
    fits: Fits, regime: int, units: Units, unit: int, sign: float
) -> tuple[float, int]:
    """Give the change in a regime's SSR and rank if a unit joins (1) or leaves (-1)."""
    row = units.starts[unit]
    is_one_row = units.starts[unit + 1] == row + 1
    if is_one_row:
        leverage = _leverage(fits, regime, units.rows, row)
        if leverage < (_HIGH_LEVERAGE if sign < 0 else math.inf):
            loss = unit_loss(fits.coefficients, regime, units, unit)
            return sign * loss / (1 + sign * leverage), 0
    change, rank_change = _trial_change(fits, regime, units, unit, sign)
    # A row that is alone in its direction is fitted exactly, whatever rounding says.
    return 0.0 if is_one_row and rank_change else change, rank_change


@inlined
def shift_unit(fits: Fits, units: Units, unit: int, source: int, target: int) -> None:
    """Move a unit's rows from the moments of one regime to those of another."""
    rows, moments = units.rows, fits.moments
    for row in range(units.starts[unit], units.starts[unit + 1]):
        fits.lag[source] += 1
        fits.lag[target] += 1
        for i in range(rows.shape[1]):
            value = rows[row, i]
            for j in range(i + 1):
                product = value * rows[row, j]
                moments[source, i, j] -= product
                moments[target, i, j] += product
