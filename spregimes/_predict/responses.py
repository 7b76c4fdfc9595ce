"""From the law of a row's link to its expected response, and to bounds."""

from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from .._fitted.model_fit import ModelFit
from .._model.families import Family

# The normal law of a link is summed over these points. They are evenly spaced, since a
# large count's distribution function is nearly a step.
_NODES = np.linspace(-4, 4, 41)[:, None]
_MASSES = special.softmax(-(_NODES[:, 0] ** 2) / 2)
# A wider normal law would put most of the mean in a tail that no data speak for, and a
# larger link would overflow.
_LARGEST_SD, _LARGEST_LINK = 2.0, 100.0
# Bisection stops at this relative width. Above the other number, floats skip counts.
_TOLERANCE, _LARGEST_COUNT = 1e-6, 2.0**52


class Predictions(NamedTuple):
    """Links, with the squared scale of their errors and the variance of their terms."""

    means: np.ndarray
    squared_scales: np.ndarray
    doubt: np.ndarray
    sizes: np.ndarray


class Additive:
    """``y`` is its link, whose error is like the fitted innovations."""

    def __init__(self, fit: ModelFit) -> None:
        self._centre, self._unit = fit.specification.response_scale(fit.problem)
        law = fit.estimate.errors.innovations
        assert law.values is not None
        own = law.values[law.shares > 0] + law.shift
        # The terms were fitted to these, which makes them smaller than new ones. The
        # errors' parameters do so too, and add as much again to a prediction's error.
        local = fit.estimate.errors.local_variance
        n_parameters = fit.estimate.errors.n_parameters + (
            local.n_terms if local else 0
        )
        fitted = fit.freedom + 2 * n_parameters
        self._errors = np.sort(own) / np.sqrt(1 - min(fitted / len(own), 0.5))
        self._df = min(law.df, max(len(own) - fit.freedom, 1))

    def expected(self, predictions: Predictions) -> np.ndarray:
        """Give the mean, in the units of ``y``."""
        return predictions.means * self._unit + self._centre

    def quantile(self, predictions: Predictions, share: float) -> np.ndarray:
        """Give the value that this share of outcomes do not exceed.

        Beyond the innovations that were seen, their quantiles go on as Student's t.
        """
        n = len(self._errors)
        seen = min(max(share, 1 / (n + 1)), n / (n + 1))
        error = np.quantile(self._errors, seen, method="weibull")
        error += stats.t.ppf(share, self._df) - stats.t.ppf(seen, self._df)
        middle = np.median(self._errors)
        squares = predictions.squared_scales * (error - middle) ** 2
        squares += predictions.doubt * special.ndtri(share) ** 2
        errors = np.sqrt(predictions.squared_scales) * middle + np.sign(
            error - middle
        ) * np.sqrt(squares)
        return self.expected(predictions) + errors * self._unit


class Linked:
    """``y`` follows its family, given a normal link (Diggle, Tawn and Moyeed 1998)."""

    def __init__(self, fit: ModelFit) -> None:
        self._family: Family = fit.estimate.errors.family

    def _links(self, predictions: Predictions) -> np.ndarray:
        """Give a row for each node of the link's normal law."""
        variances = predictions.squared_scales + predictions.doubt
        deviations = np.sqrt(variances).clip(max=_LARGEST_SD) * _NODES
        return (predictions.means + deviations).clip(max=_LARGEST_LINK)

    def _without_dispersion(
        self, predictions: Predictions
    ) -> tuple["Linked", Predictions]:
        """Move a count's overdispersion into its link, keeping mean and variance."""
        plain, zeros = copy(self), np.zeros(len(predictions.sizes))
        plain._family = replace(self._family, dispersion=0.0)
        rows = [each._rows(zeros, predictions.sizes) for each in (self, plain)]
        links = predictions.means.clip(max=_LARGEST_LINK)
        wide, narrow = (each.derivatives(links)[1].clip(1e-12) for each in rows)
        extra = np.log1p((1 / wide - 1 / narrow).clip(0))
        below, above = (
            rows[1].derivatives(links + d)[1].clip(1e-12) for d in (-0.5, 0.5)
        )
        means = predictions.means - extra / 2 * np.log(above / below)
        return plain, predictions._replace(means=means, doubt=predictions.doubt + extra)

    def _rows(self, y: np.ndarray, sizes: np.ndarray) -> Family:
        return replace(self._family, y=y, size=sizes)

    def expected(self, predictions: Predictions) -> np.ndarray:
        """Give the mean, in the units of ``y``."""
        rows = self._rows(np.zeros(len(predictions.sizes)), predictions.sizes)
        return _MASSES @ rows.expected(self._links(predictions))

    def quantile(self, predictions: Predictions, share: float) -> np.ndarray:
        """Bisect between the quantiles at the lowest link and at the highest."""
        if self._family.is_discrete and self._family.dispersion:
            plain, predictions = self._without_dispersion(predictions)
            return plain.quantile(predictions, share)
        links, sizes = self._links(predictions), predictions.sizes
        family = self._rows(np.zeros(len(sizes)), sizes)
        is_discrete = self._family.is_discrete
        scores = np.full(len(sizes), special.ndtri(share))
        rng = np.random.default_rng(0)
        ends = [family.draw(link, scores, rng) for link in links[[0, -1]]]
        if is_discrete:
            ends = list(np.fmin(ends, _LARGEST_COUNT))
        low, high = np.sort(ends, axis=0)
        tolerance = 0 if is_discrete else _TOLERANCE * (np.abs(low) + np.abs(high))
        while len(rows := np.flatnonzero(high - low > tolerance)):
            middle = (low[rows] + high[rows]) / 2
            middle = np.floor(middle) if is_discrete else middle
            chances = _MASSES @ self._rows(middle, sizes[rows]).cdf(links[:, rows])
            is_enough = chances >= share
            high[rows[is_enough]] = middle[is_enough]
            low[rows[~is_enough]] = middle[~is_enough] + is_discrete
        return high


def response_of(fit: ModelFit) -> Additive | Linked:
    """Choose the way from a fit's response to the scale of its terms."""
    return (Additive if fit.specification.law.is_additive else Linked)(fit)
