"""Responses on the scale of the terms, and the way back to their own."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import optimize, special

from .._data.columns import get_column, read_numbers
from .._fitted.fit import Fit
from .._messages import Column, InputError, Rows
from .._model.errors import FARTHEST
from .._model.families import Family
from .._model.specification import typical_weight
from .._model.terms.place import ratio
from .intervals import ErrorLaw, Predictions

# A row without weight gets this one, so that its variance is finite.
NO_SIZE = 1e-12
# The normal law of a link is summed over these points. They are evenly spaced, since a
# large count's distribution function is nearly a step.
_NODES = np.linspace(-4, 4, 41)[:, None]
_MASSES = special.softmax(-(_NODES[:, 0] ** 2) / 2)
# Steps are at most 1 long, and a link may have this far to go.
_NEWTON_STEPS = int(FARTHEST)
# The least variance of the link's residuals: a relative spread of 14%.
_LEAST_VARIANCE = 0.02
# A row's link is expanded within so many standard deviations of its fitted value.
_FARTHEST_MODE = 3.0
# A wider normal law would put most of the mean in a tail that no data speak for, and a
# larger link would overflow.
_LARGEST_SD, _LARGEST_LINK = 2.0, 100.0
# Bisection stops at this relative width. Above the other number, floats skip counts.
_TOLERANCE, _LARGEST_COUNT = 1e-6, 2.0**52


class Response(ABC):
    """The fitted rows' ``values``, with what is known of their own errors.

    ``sampling`` is a variance that is known. That of the remaining noise is
    proportional to ``noise(sizes)``. ``precision`` weighs the rows in means.
    """

    values: np.ndarray
    sampling: np.ndarray
    precision: np.ndarray

    def __init__(self, fit: Fit) -> None:
        self._problem, self._option = fit.problem, fit.specification.law.size_option
        self.sizes = fit.specification.sizes(fit.problem).clip(NO_SIZE)

    def read_sizes(self, new: pd.DataFrame) -> np.ndarray:
        """Give new rows' exposures, trials or weights; a weight may be missing."""
        name = self._problem.extra_names.get(self._option)
        is_weight = self._option == "sample_weight"
        if name is None or (is_weight and name not in new.columns):
            return np.ones(len(new))
        sizes = _read_sizes(new, name, is_whole=self._option == "trials")
        if not is_weight:
            return sizes
        sizes = sizes / typical_weight(self._problem.extras[self._option])
        return np.nan_to_num(sizes, nan=1).clip(NO_SIZE)

    @abstractmethod
    def noise(self, sizes: np.ndarray) -> np.ndarray:
        """Give the relative variance of the noise in rows of these sizes."""

    @abstractmethod
    def scale(self, residuals: np.ndarray) -> float:
        """Give the rough size of what kriging might explain."""

    @abstractmethod
    def calibrate(self, left_out: Predictions, rows: np.ndarray) -> None:
        """Learn from the leave-one-out predictions of some fitted rows."""

    @abstractmethod
    def expected(self, predictions: Predictions) -> np.ndarray:
        """Give the mean, in the units of ``y``."""

    @abstractmethod
    def quantile(self, predictions: Predictions, share: float) -> np.ndarray:
        """Give the value that this share of outcomes do not exceed."""


def _read_sizes(new: pd.DataFrame, name: object, is_whole: bool) -> np.ndarray:
    sizes = read_numbers(get_column(new, name))
    is_bad = (sizes < 0) | (is_whole & (np.abs(sizes - np.round(sizes)) > 1e-6))
    if is_bad.any():
        raise InputError(
            "Column ",
            Column(name),
            f" of the new rows must hold {'whole ' * is_whole}numbers of 0 or more, "
            "but does not at ",
            Rows.first_of(new.index[is_bad]),
            ". Correct those rows or leave them out.",
        )
    return np.round(sizes) if is_whole else sizes


class Additive(Response):
    """``y`` is the terms plus an error, whose law is taken from the data."""

    def __init__(self, fit: Fit) -> None:
        super().__init__(fit)
        self._centre, self._unit = fit.specification.response_scale(fit.problem)
        is_counted = self.sizes > NO_SIZE
        self.values = (fit.problem.y - self._centre) / self._unit * is_counted
        self.sampling, self.precision = np.zeros(len(self.sizes)), self.sizes

    def noise(self, sizes: np.ndarray) -> np.ndarray:
        return 1 / sizes

    def scale(self, residuals: np.ndarray) -> float:
        size = np.average(np.abs(residuals), weights=np.sqrt(self.precision))
        return max(float(size) * np.sqrt(np.pi / 2), 1e-9)

    def calibrate(self, left_out: Predictions, rows: np.ndarray) -> None:
        self._errors = ErrorLaw(left_out, self.values[rows] - left_out.means)

    def expected(self, predictions: Predictions) -> np.ndarray:
        return predictions.means * self._unit + self._centre

    def quantile(self, predictions: Predictions, share: float) -> np.ndarray:
        errors = self._errors.quantile(predictions, share)
        return self.expected(predictions) + errors * self._unit


def _overdispersion(family: Family, plain: Family, link: np.ndarray) -> float:
    """Give the link's variance that would spread ``plain`` as far as ``family``."""
    weights, plain_weights = (
        f.derivatives(link)[1].clip(NO_SIZE) for f in (family, plain)
    )
    return float(np.log1p(np.average(1 / weights - 1 / plain_weights, weights=weights)))


def _mode(family: Family, link: np.ndarray, variance: float) -> np.ndarray:
    """Give the posterior mode of each row's link, under a normal prior around it."""
    mode = link
    for _ in range(_NEWTON_STEPS):
        scores, weights = family.derivatives(mode)
        step = (scores - (mode - link) / variance) / (weights + 1 / variance)
        mode = mode + step.clip(-1, 1)
    farthest = _FARTHEST_MODE * np.sqrt(variance)
    return mode.clip(link - farthest, link + farthest)


class Linked(Response):
    """``y`` follows its family, given a link that is the terms plus a normal field.

    That is the model of Diggle, Tawn and Moyeed (1998). By Laplace's method each row
    stands for a normal observation of its link: the working response, whose variance is
    the inverse of the working weight. A count's overdispersion is part of the field.
    """

    def __init__(self, fit: Fit) -> None:
        super().__init__(fit)
        errors, y = fit.estimate.errors, fit.problem.y
        family = replace(errors.family, y=y, size=self.sizes)
        self._family = replace(family, dispersion=0.0) if family.is_discrete else family
        effects = errors.effects[errors.place.owners] if errors.place else np.zeros(1)
        link = errors.link + effects
        variance = _overdispersion(family, self._family, link) + _LEAST_VARIANCE
        mode = _mode(self._family, link, variance)
        scores, weights = self._family.derivatives(mode)
        self.sampling = 1 / weights.clip(NO_SIZE)
        self.values = mode + scores * self.sampling
        self.precision = 1 / (self.sampling + variance)
        self._variance, self._shift = variance + effects.var(), 0.0

    def noise(self, sizes: np.ndarray) -> np.ndarray:
        return np.ones(len(sizes))

    def scale(self, residuals: np.ndarray) -> float:  # noqa: ARG002
        return float(np.sqrt(self._variance))

    def _links(self, predictions: Predictions) -> np.ndarray:
        """Give a row for each node of the link's normal law."""
        variances = predictions.variances + predictions.regime_variances
        deviations = np.sqrt(variances).clip(max=_LARGEST_SD) * _NODES
        return (predictions.means + self._shift + deviations).clip(max=_LARGEST_LINK)

    def _rows(self, y: np.ndarray, sizes: np.ndarray) -> Family:
        return replace(self._family, y=y, size=sizes)

    def calibrate(self, left_out: Predictions, rows: np.ndarray) -> None:
        """Shift the link until the responses add up; Laplace's method is biased."""
        some = self._family.take(rows)
        link = left_out.means.clip(max=_LARGEST_LINK)
        information = some.derivatives(link)[1]
        slopes = some.expected(link + 0.5) - some.expected(link - 0.5)
        # The weights of a quasi-likelihood, so that a few large rows do not decide.
        weights = ratio(information / (1 + self._variance * information), abs(slopes))
        observed = weights @ self._family.y[rows]

        def excess(shift: float) -> float:
            shifted = left_out._replace(means=left_out.means + shift)
            return weights @ self.expected(shifted) - observed

        if excess(-1) * excess(1) < 0:
            self._shift = optimize.brentq(excess, -1, 1)
        if self._family.dispersion:
            self._family = self._with_own_dispersion(self._links(left_out), rows)

    def _with_own_dispersion(self, links: np.ndarray, rows: np.ndarray) -> Family:
        """Refit the dispersion, since the field now explains a part of it."""
        some, fitted = self._family.take(rows), self._family.dispersion

        def cost(share: float) -> float:
            losses = replace(some, dispersion=share * fitted).loss(links)
            return -special.logsumexp(-losses, axis=0, b=_MASSES[:, None]).sum()

        share = optimize.minimize_scalar(cost, bounds=(0, 1)).x
        return replace(self._family, dispersion=share * fitted)

    def expected(self, predictions: Predictions) -> np.ndarray:
        rows = self._rows(np.zeros(len(predictions.sizes)), predictions.sizes)
        return _MASSES @ rows.expected(self._links(predictions))

    def quantile(self, predictions: Predictions, share: float) -> np.ndarray:
        """Bisect between the quantiles at the lowest link and at the highest."""
        links, sizes = self._links(predictions), predictions.sizes
        family, is_discrete = (
            self._rows(np.zeros(len(sizes)), sizes),
            self._family.is_discrete,
        )
        scores, rng = (
            np.full(len(sizes), special.ndtri(share)),
            np.random.default_rng(0),
        )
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


def response_of(fit: Fit) -> Response:
    """Choose the way from a fit's response to the scale of its terms."""
    return (Additive if fit.specification.law.is_additive else Linked)(fit)
