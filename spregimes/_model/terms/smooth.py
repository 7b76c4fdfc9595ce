"""Penalised terms whose coefficients have a normal prior, and are integrated out."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np
from scipy.linalg import lapack

from ..factors import cholesky, precision_for
from .base import Penalty, Rows, Term

# An exponent of 1 is the thin-plate spline. The Matérn field of smoothness v has about
# (v + 1) / 2, so the range runs from rougher than exponential to nearly analytic.
EXPONENTS = (0.6, 3.0)
# The exponent has a normal prior, which holds it where the data say little.
_EXPONENT_MEAN, _EXPONENT_SD = 1.2, 0.5
# In one step, a variance changes by at most this factor and an exponent by this much.
_LARGEST_FACTOR, _LARGEST_TILT = 20.0, 0.5
# On z-scored columns, no coefficient's prior needs a variance beyond these.
_LOG_VARIANCES = (-40.0, 7.0)
# An idle term has this share of the errors' variance.
_IDLE = 2e-5
# A function whose prior variance is under this share of its sampling one adds nothing.
_FREEDOM, _SPARE_FUNCTIONS = 0.1, 6


class Functions(NamedTuple):
    """Basis functions, with a row of ``table`` for each of the model's.

    ``log_spectrum`` has the log prior variance of each under a thin-plate penalty.
    """

    table: np.ndarray
    log_spectrum: np.ndarray

    @classmethod
    def of(cls, table: np.ndarray, log_spectrum: np.ndarray) -> Self:
        """Keep a large table in single precision, since every step reads it."""
        return cls(table.astype(precision_for(table.size), copy=False), log_spectrum)

    def at(self, rows: Rows, rank: int | None = None) -> np.ndarray:
        """Give some rows of the leading functions."""
        return self.table[rows, :rank]

    def apply(self, coefficients: np.ndarray) -> np.ndarray:
        """Give a combination of the leading functions, or several, at each row."""
        own = coefficients.astype(self.table.dtype, copy=False)
        return (self.table[:, : len(own)] @ own).astype(float, copy=False)

    def transposed(self, values: np.ndarray, rank: int | None = None) -> np.ndarray:
        """Give the products of a column with the leading functions."""
        return values.astype(self.table.dtype, copy=False) @ self.table[:, :rank]


@dataclass(frozen=True, kw_only=True, eq=False)
class Smooth(Term):
    """``multiplier_i * sum_j basis_ij b_j``, with independent ``b_j ~ N(0, g_j)``.

    ``log g_j = log_variance + exponent * log_spectrum_j``. This is the mixed-model form
    of a penalised spline (Wood 2017, section 5.8), with the roughness estimated too.
    ``column`` is the regressor that the term belongs to, where 0 is the constant.
    """

    column: int
    basis: Functions
    multiplier: np.ndarray | None = None
    log_variance: float = -4.0
    exponent: float = _EXPONENT_MEAN
    # How many of the leading functions are in use, at most.
    rank: int = 4 * _SPARE_FUNCTIONS

    # Whether the term changes over the map, and so could be taken for regimes.
    is_spatial: ClassVar[bool] = False

    @abstractmethod
    def at(self, x: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Give the columns for new rows, whose z-scored regressors are all in ``x``."""

    @property
    def key(self) -> tuple[str, int]:
        """What tells the term from the others, whatever its prior."""
        return type(self).__name__, self.column

    @cached_property
    def size(self) -> int:
        return min(self.rank, len(self.basis.log_spectrum))

    @property
    def log_spectrum(self) -> np.ndarray:
        """That of the functions in use."""
        return self.basis.log_spectrum[: self.size]

    def idle(self, noise: float) -> Self:
        """Give the term with next to no freedom, beside errors of this variance."""
        return replace(
            self,
            log_variance=float(np.log(_IDLE * noise)),
            exponent=_EXPONENT_MEAN,
            rank=_SPARE_FUNCTIONS,
        )

    def _truncated(self, information: np.ndarray) -> Self:
        """Use only the functions that the prior leaves any freedom, to save time.

        ``information`` is that of the functions now in use.
        """
        logs = self.log_variance + self.exponent * self.basis.log_spectrum
        typical = max(np.median(information[len(information) // 2 :]), 1e-300)
        needed = np.flatnonzero(logs + np.log(typical) > np.log(_FREEDOM)).max(
            initial=0
        )
        # With some to spare, the rank need not change at every step.
        if needed < self.size <= 2 * needed + _SPARE_FUNCTIONS:
            return self
        return replace(self, rank=min(int(1.2 * needed) + _SPARE_FUNCTIONS, len(logs)))

    @cached_property
    def variances(self) -> np.ndarray:
        """The prior variances ``g``."""
        logs = self.log_variance + self.exponent * self.log_spectrum
        return np.exp(logs.clip(*_LOG_VARIANCES))

    def fill(self, out: np.ndarray) -> None:
        values = self.basis.at(slice(None), self.size)
        if self.multiplier is None:
            out[:] = values
        else:
            np.multiply(values, self.multiplier.astype(values.dtype)[:, None], out=out)

    def apply(self, coefficients: np.ndarray) -> np.ndarray:
        values = self.basis.apply(coefficients)
        return values if self.multiplier is None else (values.T * self.multiplier).T

    def transposed(self, values: np.ndarray) -> np.ndarray:
        if self.multiplier is not None:
            values = values * self.multiplier
        return self.basis.transposed(values, self.size)

    def penalty(self, coefficients: np.ndarray) -> Penalty:
        """Give ``(b' G^-1 b + log |G|) / 2``, and the prior of the exponent."""
        gradient = coefficients / self.variances
        value = (coefficients @ gradient + np.log(self.variances).sum()) / 2
        value += _exponent_cost(self.exponent)
        return Penalty(value, gradient, 1 / self.variances)

    def scored(self, coefficients: np.ndarray, covariance: np.ndarray) -> Self:
        """Take a step of Fisher scoring for the prior (Harville 1977).

        With ``M = I - G^-1/2 C G^-1/2`` for the posterior covariance ``C``, the score
        of ``log g_j`` is ``(b_j^2 / g_j - M_jj) / 2``, and its information is half the
        square of ``M``, cell by cell.
        """
        roots = np.sqrt(self.variances)
        shrinkage = np.eye(self.size) - covariance / roots / roots[:, None]
        scores = ((coefficients / roots) ** 2 - shrinkage.diagonal()) / 2
        information = shrinkage**2 / 2
        totals = information.sum(axis=0) + 1e-300
        # Around this pivot the level and the exponent are orthogonal.
        pivot = self.log_spectrum @ totals / totals.sum()
        offsets = self.log_spectrum - pivot
        factor = 1 + scores.sum() / totals.sum()
        # An idle term keeps a little freedom, from which it can come back.
        least = max(1 / _LARGEST_FACTOR, _FREEDOM / max(shrinkage.trace(), 1e-9))
        level = np.log(_within(factor, least, _LARGEST_FACTOR))
        # The exponent's step is for the variances after the level has risen.
        pull = scores @ offsets / max(factor, 1)
        pull -= (self.exponent - _EXPONENT_MEAN) / _EXPONENT_SD**2
        tilt = pull / (offsets @ information @ offsets + 2 / _EXPONENT_SD**2)
        tilt = _within(tilt, -_LARGEST_TILT, _LARGEST_TILT)
        exponent = _within(self.exponent + tilt, *EXPONENTS)
        shift = level - (exponent - self.exponent) * pivot
        log_variance = _within(self.log_variance + shift, *_LOG_VARIANCES)
        return replace(self, log_variance=log_variance, exponent=exponent)

    def updated(self, coefficients: np.ndarray, covariance: np.ndarray) -> Self:
        """Take that step, and use as many functions as the new prior needs."""
        information = 1 / covariance.diagonal() - 1 / self.variances
        return self.scored(coefficients, covariance)._truncated(information)

    def freedom(self, covariance: np.ndarray) -> float:
        """Give the effective degrees of freedom, from the posterior covariance."""
        return float(np.sum(1 - covariance.diagonal() / self.variances))

    def gain(self, coefficients: np.ndarray, covariance: np.ndarray) -> float:
        """Give what the term adds to the log marginal likelihood.

        That is the Savage-Dickey ratio (Dickey 1971), for its posterior.
        """
        roots = np.sqrt(self.variances)
        factor = cholesky(covariance / roots / roots[:, None])
        scores = lapack.dtrtrs(factor, coefficients / roots, lower=True)[0]
        own = scores @ scores / 2 + np.log(factor.diagonal()).sum()
        return float(own - _exponent_cost(self.exponent))


# A term with its coefficients and their covariance.
SmoothPosterior = tuple[Smooth, np.ndarray, np.ndarray]


def _within(value: float, low: float, high: float) -> float:
    return float(min(max(value, low), high))


def _exponent_cost(exponent: float) -> float:
    """Give the negative log prior of an exponent, less that of the likeliest."""
    return ((exponent - _EXPONENT_MEAN) / _EXPONENT_SD) ** 2 / 2
