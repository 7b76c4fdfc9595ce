"""How large a forecast's error may be, learnt from rows that were left out."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

# The prior standard deviation of a z-scored sign's effect on the log of the scale.
_PRIOR = 0.15
# Tails of Student's t that carry on where the probes' own errors run out.
_TAILS = 4
# Probes flatter the scales and the covariance that were fitted to them. Errors are
# enlarged by this many times the scales' parameters, over the number of probes.
_OPTIMISM = 1.5


class Forecast(NamedTuple):
    """Predictions on the kriged scale, with what tells of their errors.

    ``variances`` are those of kriging, ``disagreement`` is the variance among the
    regimes and trends that might apply, and ``signs`` has further columns that may go
    with large errors.
    """

    means: np.ndarray
    variances: np.ndarray
    disagreement: np.ndarray
    signs: np.ndarray
    sizes: np.ndarray


class Widths:
    """A scale for each row, and the law of errors in units of that scale."""

    def __init__(self, probes: Forecast, errors: np.ndarray) -> None:
        signs = probes.signs
        self._range = signs.min(axis=0), signs.max(axis=0)
        self._centre, self._spread = signs.mean(axis=0), signs.std(axis=0) + 1e-9
        terms, sizes = self._terms(probes), np.abs(errors)

        def cost(parameters: np.ndarray) -> tuple[float, np.ndarray]:
            """Give the likelihood of a Laplace law, which outliers sway little."""
            self._parameters = parameters
            own, added = self._parts(probes, terms)
            scaled = sizes / np.sqrt(own + added)
            slopes = (1 - scaled) / (own + added)
            prior = np.append([0.1, 1], np.full(len(parameters) - 2, _PRIOR**-2))
            gradient = np.insert(slopes * own @ terms, 1, slopes @ added / 2)
            total = (scaled + np.log(own + added) / 2).sum()
            return total + prior @ parameters**2 / 2, gradient + prior * parameters

        start = np.zeros(terms.shape[1] + 1)
        bounds = [(-5, 5)] * len(start)
        self._parameters = optimize.minimize(cost, start, jac=True, bounds=bounds).x
        scales = self._scales(probes)
        self._errors = np.sort(errors / scales) * (
            1 + _OPTIMISM * len(start) / len(errors)
        )

    def _terms(self, forecast: Forecast) -> np.ndarray:
        signs = (forecast.signs.clip(*self._range) - self._centre) / self._spread
        return np.column_stack([np.ones(len(signs)), signs])

    def _parts(self, forecast: Forecast, terms: np.ndarray) -> tuple[np.ndarray, ...]:
        own = np.exp(2 * terms @ np.delete(self._parameters, 1)) * forecast.variances
        return own, np.exp(self._parameters[1]) * forecast.disagreement

    def _scales(self, forecast: Forecast) -> np.ndarray:
        return np.sqrt(sum(self._parts(forecast, self._terms(forecast))))

    def quantile(self, forecast: Forecast, share: float) -> np.ndarray:
        """Give the error that this share of errors do not exceed."""
        n = len(self._errors)
        seen = min(max(share, 1 / (n + 1)), n / (n + 1))
        error = np.quantile(self._errors, seen, method="weibull")
        beyond = stats.t.ppf(share, _TAILS) - stats.t.ppf(seen, _TAILS)
        return (error + beyond) * self._scales(forecast)
