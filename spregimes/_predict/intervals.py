"""Prediction intervals of a continuous response, from its leave-one-out errors.

The errors ``e`` have the squared scale ``s^2 = exp(2 c' g) v + a u``, for the variance
``v`` of kriging, that between regimes ``u``, and covariates ``c``. A bound is the
prediction plus ``s`` times a quantile of ``e / s``: the locally weighted jackknife of
Lei, G'Sell, Rinaldo, Tibshirani and Wasserman (2018).
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

# Prior standard deviations, of the log scale's level, of ``log a``, and of the effect
# of a z-scored covariate. The last is small, since most covariates have none.
_LEVEL_SD, _REGIME_SD, _COVARIATE_SD = 3.0, 1.0, 0.15
# No parameter needs more, and the scale cannot overflow.
_BOUNDS = (-5, 5)
# Beyond the errors that were seen, quantiles go on as Student's t of these degrees.
_DF = 4
# The errors flatter the scale and the covariance that were fitted to them. So they are
# enlarged by this many times the scale's parameters, over their number.
_OPTIMISM = 1.5


class Predictions(NamedTuple):
    """Predictions on the scale of the terms, with what tells of their errors.

    ``variances`` are those of kriging and of the coefficients, ``regime_variances``
    those between the regimes that might apply, and ``covariates`` further columns that
    may go with large errors.
    """

    means: np.ndarray
    variances: np.ndarray
    regime_variances: np.ndarray
    covariates: np.ndarray
    sizes: np.ndarray


class ErrorLaw:
    """A scale for each row, and the law of errors in units of that scale."""

    def __init__(self, left_out: Predictions, errors: np.ndarray) -> None:
        covariates = left_out.covariates
        self._range = covariates.min(axis=0), covariates.max(axis=0)
        self._centre = covariates.mean(axis=0)
        self._spread = covariates.std(axis=0) + 1e-9
        design, sizes = self._design(left_out), np.abs(errors)
        deviations = [_REGIME_SD, _LEVEL_SD, *[_COVARIATE_SD] * covariates.shape[1]]
        prior = np.power(deviations, -2)

        def cost(parameters: np.ndarray) -> tuple[float, np.ndarray]:
            """Give the likelihood of a Laplace law, which outliers sway little."""
            own, added = _variances(parameters, left_out, design)
            scaled = sizes / np.sqrt(own + added)
            slopes = (1 - scaled) / (own + added)
            gradient = np.append(slopes @ added / 2, slopes * own @ design)
            total = (scaled + np.log(own + added) / 2).sum()
            return total + prior @ parameters**2 / 2, gradient + prior * parameters

        start, bounds = np.zeros(len(prior)), [_BOUNDS] * len(prior)
        self._parameters = optimize.minimize(cost, start, jac=True, bounds=bounds).x
        inflation = 1 + _OPTIMISM * len(start) / len(errors)
        self._errors = np.sort(errors / self._scales(left_out)) * inflation

    def _design(self, predictions: Predictions) -> np.ndarray:
        covariates = predictions.covariates.clip(*self._range)
        scores = (covariates - self._centre) / self._spread
        return np.column_stack([np.ones(len(scores)), scores])

    def _scales(self, predictions: Predictions) -> np.ndarray:
        design = self._design(predictions)
        return np.sqrt(sum(_variances(self._parameters, predictions, design)))

    def quantile(self, predictions: Predictions, share: float) -> np.ndarray:
        """Give the error that this share of errors do not exceed."""
        n = len(self._errors)
        seen = min(max(share, 1 / (n + 1)), n / (n + 1))
        error = np.quantile(self._errors, seen, method="weibull")
        beyond = stats.t.ppf(share, _DF) - stats.t.ppf(seen, _DF)
        return (error + beyond) * self._scales(predictions)


def _variances(
    parameters: np.ndarray, predictions: Predictions, design: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    own = np.exp(2 * design @ parameters[1:]) * predictions.variances
    return own, np.exp(parameters[0]) * predictions.regime_variances
