"""Responses on the scale that is kriged, and the way back to their own."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import optimize, special

from .._data.columns import get_column, read_numbers
from .._fitted.fit import Fit
from .._messages import Column, InputError, Rows
from .widths import Forecast, Widths

NO_SIZE = 1e-12
# The normal law of a count's link is summed over these points.
_NODES = np.linspace(-4, 4, 41)
_MASSES = special.softmax(-(_NODES**2) / 2)
_NEWTON_STEPS = 25
# The least variance of a link that the kriging starts from.
_LEAST_EXTRA = 0.02
# No count is read as more standard deviations than this from its fitted value.
_FARTHEST = 3.0
# A wider normal law would put most of the mean in a tail that no data speak for.
_LARGEST_SPREAD, _LARGEST_LINK = 2.0, 100.0


class Response(ABC):
    """The fitted rows' ``values``, with what is known of their own errors.

    ``sampling`` is a variance that is known. The variance of the remaining noise is
    proportional to ``noisiness(sizes)``. ``precision`` weighs the rows in means.
    """

    values: np.ndarray
    sizes: np.ndarray
    sampling: np.ndarray
    precision: np.ndarray

    def __init__(self, fit: Fit) -> None:
        self._data = fit.problem

    @abstractmethod
    def read_sizes(self, new: pd.DataFrame) -> np.ndarray:
        """Give new rows' weights, exposures or trials."""

    @abstractmethod
    def noisiness(self, sizes: np.ndarray) -> np.ndarray:
        """Give the relative variance of the noise in rows of these sizes."""

    @abstractmethod
    def scale(self, residuals: np.ndarray) -> float:
        """Give the rough size of what kriging might explain."""

    @abstractmethod
    def calibrate(self, probes: Forecast, rows: np.ndarray) -> None:
        """Learn from the forecasts of fitted rows that were left out."""

    @abstractmethod
    def expected(self, forecast: Forecast) -> np.ndarray:
        """Give the mean, in the units of ``y``."""

    @abstractmethod
    def quantile(self, forecast: Forecast, share: float) -> np.ndarray:
        """Give the value that this share of outcomes do not exceed."""

    def _read(self, new: pd.DataFrame, role: str, is_whole: bool = False) -> np.ndarray:
        name = self._data.extra_names[role]
        sizes = read_numbers(get_column(new, name))
        is_bad = (sizes < 0) | (is_whole & (np.abs(sizes - np.round(sizes)) > 1e-6))
        if is_bad.any():
            raise InputError(
                "Column ",
                Column(name),
                f" of the new rows must hold {'whole ' * is_whole}numbers of 0 or "
                "more, but does not at ",
                Rows.first_of(new.index[is_bad]),
                ". Correct those rows or leave them out.",
            )
        return np.round(sizes) if is_whole else sizes


class Continuous(Response):
    """Z-scores. A size is a weight, relative to the typical one."""

    def __init__(self, fit: Fit) -> None:
        super().__init__(fit)
        y = fit.problem.y
        self._centre, self._spread = fit.specification.response_scale(fit.problem)
        self.values, self.sampling = (y - self._centre) / self._spread, np.zeros(len(y))
        weights = fit.problem.extras.get("sample_weight", np.ones(len(y)))
        self._typical = np.exp(np.log(weights[weights > 0]).mean())
        self.sizes = self.precision = (weights / self._typical).clip(NO_SIZE)

    def read_sizes(self, new: pd.DataFrame) -> np.ndarray:
        """A row without a weight has the typical one."""
        names = self._data.extra_names
        if "sample_weight" not in names or names["sample_weight"] not in new.columns:
            return np.ones(len(new))
        sizes = self._read(new, "sample_weight") / self._typical
        return np.nan_to_num(sizes, nan=1).clip(NO_SIZE)

    def noisiness(self, sizes: np.ndarray) -> np.ndarray:
        return 1 / sizes

    def scale(self, residuals: np.ndarray) -> float:
        size = np.average(np.abs(residuals), weights=np.sqrt(self.precision))
        return max(float(size) * np.sqrt(np.pi / 2), 1e-9)

    def calibrate(self, probes: Forecast, rows: np.ndarray) -> None:
        self._widths = Widths(probes, self.values[rows] - probes.means)

    def expected(self, forecast: Forecast) -> np.ndarray:
        return forecast.means * self._spread + self._centre

    def quantile(self, forecast: Forecast, share: float) -> np.ndarray:
        errors = self._widths.quantile(forecast, share)
        return self.expected(forecast) + errors * self._spread


class Counts(Response):
    """Each count stands for a normal reading of its link, by Laplace's method."""

    def __init__(self, fit: Fit) -> None:
        super().__init__(fit)
        errors = fit.estimate.errors
        self._family = replace(errors.family, dispersion=0.0)
        point = errors.link + (
            errors.effects[errors.place.owners] if errors.place else 0
        )
        self._is_poisson = fit.specification.family == "poisson"
        self.sizes = self._family.size
        chances = self._family.mean(point)
        extra = errors.family.dispersion
        if not self._is_poisson:
            extra /= np.average(chances * (1 - chances), weights=self.sizes)
        extra = np.log1p(extra) + _LEAST_EXTRA
        self._extra = extra + (np.var(errors.effects) if errors.place else 0)
        link = point
        for _ in range(_NEWTON_STEPS):
            scores, weights = self._family.derivatives(link)
            slope = scores - (link - point) / extra
            link = link + (slope / (weights + 1 / extra)).clip(-1, 1)
        scores, weights = self._family.derivatives(link)
        residuals = scores / weights.clip(NO_SIZE)
        reach = _FARTHEST * np.sqrt(extra)
        link = link.clip(point - reach, point + reach)
        self.values, self.sampling = link + residuals, 1 / weights.clip(NO_SIZE)
        self.precision = 1 / (self.sampling + extra)
        self._shift = 0.0

    def read_sizes(self, new: pd.DataFrame) -> np.ndarray:
        role = "exposure" if self._is_poisson else "trials"
        if role not in self._data.extra_names:
            return np.ones(len(new))
        return self._read(new, role, is_whole=not self._is_poisson)

    def noisiness(self, sizes: np.ndarray) -> np.ndarray:
        return np.ones(len(sizes))

    def scale(self, residuals: np.ndarray) -> float:  # noqa: ARG002
        return float(np.sqrt(self._extra))

    def calibrate(self, probes: Forecast, rows: np.ndarray) -> None:
        """Shift the link until the counts add up: Laplace's method is a little off."""
        weights = 1 / (1 + self._extra * self.expected(probes))
        observed = weights @ self._family.y[rows]

        def excess(shift: float) -> float:
            shifted = probes._replace(means=probes.means + shift)
            return weights @ self.expected(shifted) - observed

        if excess(-1) < 0 < excess(1):
            self._shift = optimize.brentq(excess, -1, 1)

    def _rates(self, forecast: Forecast) -> np.ndarray:
        spread = np.sqrt(forecast.variances + forecast.disagreement)
        spread = spread.clip(max=_LARGEST_SPREAD)
        links = (forecast.means + self._shift)[:, None] + spread[:, None] * _NODES
        return self._family.mean(links.clip(max=_LARGEST_LINK))

    def expected(self, forecast: Forecast) -> np.ndarray:
        return self._rates(forecast) @ _MASSES * forecast.sizes

    def _at_most(
        self, counts: np.ndarray, sizes: np.ndarray, rates: np.ndarray
    ) -> np.ndarray:
        counts, sizes = counts[:, None], sizes[:, None]
        if self._is_poisson:
            return special.pdtr(counts, sizes * rates) @ _MASSES
        return special.betainc(sizes - counts, counts + 1, 1 - rates) @ _MASSES

    def quantile(self, forecast: Forecast, share: float) -> np.ndarray:
        """Bisect for the least count whose cumulative chance reaches the share."""
        rates, sizes = self._rates(forecast), forecast.sizes
        most = sizes * rates[:, -1]
        high = np.ceil(most + 8 * np.sqrt(most) + 8).clip(max=2**52)
        high = high if self._is_poisson else np.minimum(high, sizes)
        low = np.zeros(len(high))
        while len(rows := np.flatnonzero(low < high)):
            middle = (low[rows] + high[rows]) // 2
            reaches = self._at_most(middle, sizes[rows], rates[rows]) >= share
            high[rows[reaches]] = middle[reaches]
            low[rows[~reaches]] = middle[~reaches] + 1
        return low
