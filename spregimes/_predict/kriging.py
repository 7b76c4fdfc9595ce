"""Regression kriging: the terms at a target, plus its neighbours' kriged residuals.

For the terms ``t``, the responses ``z`` on their scale, and kriging weights ``w``::

    prediction = t_0 + w' (z - t)
    variance = the kriging variance + Var(t_0 - w' t)

The second part is the doubt about the coefficients, as in universal kriging (Cressie
1993, section 3.4.5). In a panel the neighbours are places, with their mean residuals,
and a known place is its own first neighbour: that gives its random effect.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._fitted.fit import Fit
from .._kernels.kriging import Neighbourhoods
from .covariance import System, fit_covariance, krige
from .intervals import Predictions
from .responses import Response
from .targets import NeighbourSearch, Targets, subsample
from .terms import Moments, Terms

# Features are z-scores that level off at this size, so that none can run away.
_LARGEST_FEATURE = 3.0
# Rows count as alike below this mean squared difference of their features: a tenth of
# that between two rows at random.
_ALIKE = 0.2
# So many targets fix the covariance's few parameters well enough.
_MOST_FITTED = 1500
# The neighbourhoods of so many targets take some tens of megabytes.
_TARGETS_AT_ONCE = 1000
# The variance of a neighbour that does not exist, and a fixed effect's flat prior as a
# multiple of the places' nugget.
_INFINITE_VARIANCE, _FLAT_PRIOR = 1e12, 1e7
# A neighbour is an outlier beyond this many median deviations from the others.
_OUTLYING = 5.0
# The local scale of residuals is taken over the first ring of neighbours, and over all.
# The floor keeps its logarithm finite.
_FIRST_RING, _LEAST_SCALE = 8, 0.05
# Beyond this leverage, the formula for a leave-one-out error is mostly noise.
_MOST_LEVERAGE = 0.8


class _UnitMeans:
    """Rows' values, averaged by unit. With ``power`` 2 they are variances."""

    def __init__(
        self, units: np.ndarray, shares: np.ndarray, values: np.ndarray, power: int
    ) -> None:
        self._shares, self._values, self._power = shares, values, power
        averaging = sparse.csr_array((shares**power, (units, np.arange(len(units)))))
        self._means = averaging @ values

    def around(self, targets: Targets) -> np.ndarray:
        """Give the neighbours' means, without the targets' own rows."""
        means = self._means[targets.neighbours.units]
        if targets.left_out is not None:
            is_known = targets.neighbours.is_known
            rows = targets.left_out[is_known]
            shares = self._shares[rows, None]
            means[is_known, 0] -= shares**self._power * self._values[rows]
            means[is_known, 0] /= (1 - shares) ** self._power
        return means


def _outlying(residuals: np.ndarray, sampling: np.ndarray) -> np.ndarray:
    """Give the squared deviations that neither the others nor sampling explain."""
    squares = (residuals - np.median(residuals, axis=1, keepdims=True)) ** 2
    usual = np.median(squares, axis=1, keepdims=True) + sampling
    return (squares - _OUTLYING**2 * usual).clip(0)


def _variance_around_line(x: np.ndarray, terms: np.ndarray) -> float:
    """Give the variance of what the terms add to one straight line for the whole map.

    Far from all data that is in doubt: another regime may lie there, or another drift.
    """
    rows = subsample(len(x), _MOST_FITTED)
    x, terms = x[rows] - x[rows].mean(axis=0), terms[rows]
    x = x / np.abs(x).max(axis=0).clip(1e-300)
    return float(np.var(terms - x @ np.linalg.lstsq(x, terms)[0]))


class _Parts(NamedTuple):
    """Predictions, their ``terms``, and the variance that the coefficients cause."""

    means: np.ndarray
    terms: np.ndarray
    kriging_variances: np.ndarray
    coefficient_variances: np.ndarray
    regime_variances: np.ndarray
    covariates: np.ndarray


class RegressionKriging:
    """The covariance is fitted to ``validation``: fitted rows, each left out in turn.

    ``shares`` weigh the rows within their units.
    """

    def __init__(
        self,
        fit: Fit,
        search: NeighbourSearch,
        response: Response,
        terms: Terms,
        shares: np.ndarray,
        validation: Targets,
    ) -> None:
        self._search, self._response, self._terms = search, response, terms
        self._has_fixed_effects = fit.specification.has_fixed_effects
        columns = np.column_stack([fit.problem.x, terms.fitted])
        self._centre, self._spread = columns.mean(axis=0), columns.std(axis=0)
        self._spread[-1] += 1e-9
        # The residuals go with endogenous columns, so kriging on those, or on the terms
        # that hold them, would bring back the slopes of least squares.
        is_endogenous = fit.problem.design.is_endogenous
        self._spread[np.append(is_endogenous, is_endogenous.any())] = np.inf
        residuals = response.values - terms.fitted
        # A robust fit follows the median, and a prediction is of the mean.
        self._level = np.average(residuals, weights=response.precision)
        self._scale = response.scale(residuals - self._level)
        residuals = (residuals - self._level) / self._scale
        sampling = response.sampling / self._scale**2

        self._local_variance = _variance_around_line(fit.problem.x, terms.fitted)

        units = fit.problem.by_row(np.arange(len(fit.problem.kept)))
        values = np.column_stack([residuals, self._features(columns)])
        nuggets = np.column_stack([response.noise(response.sizes), sampling])
        self._values = _UnitMeans(units, shares, values, 1)
        self._nuggets = _UnitMeans(units, shares, nuggets, 2)
        self._draws = _UnitMeans(units, shares, terms.draws, 1)

        some = validation.take(subsample(len(validation.x), _MOST_FITTED))
        system, rows = self._system(some)[1], some.left_out
        self._parameters = fit_covariance(system, residuals[rows], sampling[rows])

    def _features(self, columns: np.ndarray) -> np.ndarray:
        """Scale the regressors, and the terms if they follow."""
        known = slice(columns.shape[1])
        scores = (columns - self._centre[known]) / self._spread[known]
        return _LARGEST_FEATURE * np.tanh(scores / _LARGEST_FEATURE)

    def _terms_at(self, targets: Targets, features: np.ndarray) -> Moments:
        """Evaluate the terms, given the neighbours' features."""
        differences = features[:, :, :-1] - self._features(targets.x)[:, None]
        similarities = 1 / (_ALIKE + (differences**2).mean(axis=2))
        return self._terms.at(targets, *targets.neighbours.regime_weights(similarities))

    def _system(self, targets: Targets) -> tuple[Moments, System]:
        neighbours, values = targets.neighbours, self._values.around(targets)
        terms = self._terms_at(targets, values[:, :, 1:])
        own = self._features(np.column_stack([targets.x, terms.means]))
        features = np.concatenate([own[:, None], values[:, :, 1:]], axis=1)
        place, row, outlier, known = nuggets = np.zeros((4, *features.shape[:2]))
        place[:], row[:, 0] = 1, self._response.noise(targets.sizes)
        if self._has_fixed_effects:
            place[neighbours.is_known, :2] = _FLAT_PRIOR
        row[:, 1:], known[:, 1:] = np.moveaxis(self._nuggets.around(targets), 2, 0)
        outlier[:, 1:] = _outlying(values[:, :, 0], known[:, 1:])
        # A place that is unlike the others is still the best guide to itself.
        outlier[neighbours.is_known, 1] = 0
        known[:, 1:][neighbours.units < 0] = _INFINITE_VARIANCE
        parts = self._search.distances(neighbours), features
        return terms, System(
            Neighbourhoods(*map(np.ascontiguousarray, parts)),
            values[:, :, 0].copy(),
            np.moveaxis(nuggets, 0, 2),
            neighbours.is_known,
        )

    def _solve_some(self, targets: Targets) -> _Parts:
        terms, system = self._system(targets)
        kriged = krige(system, self._parameters)
        around = np.einsum("ij,ijk->ik", kriged.weights, self._draws.around(targets))
        sizes = np.abs(kriged.whitened)
        scales = [sizes[:, :_FIRST_RING].mean(axis=1), sizes.mean(axis=1)]
        features = system.neighbourhoods.features[:, 0]
        covariates = (
            np.log(np.add(scales, _LEAST_SCALE)).T,
            features,
            features[:, -1] ** 2,
        )
        return _Parts(
            terms.means + self._level + self._scale * kriged.means,
            terms.means,
            kriged.variances * self._scale**2,
            ((terms.draws - around) ** 2).sum(axis=1),
            terms.variances + self._local_variance * targets.neighbours.remoteness(),
            np.column_stack(covariates),
        )

    def _solve(self, targets: Targets) -> _Parts:
        starts = range(0, len(targets.x), _TARGETS_AT_ONCE)
        chunks = (targets.take(slice(s, s + _TARGETS_AT_ONCE)) for s in starts)
        parts = map(self._solve_some, chunks)
        return _Parts._make(map(np.concatenate, zip(*parts, strict=True)))

    def predict(self, targets: Targets) -> Predictions:
        """Predict new rows, or fitted ones as if the model had never seen them.

        A fitted row has drawn the terms towards itself. As in least squares, its error
        is divided by one less its leverage to undo that (Cook and Weisberg 1982).
        """
        parts, rows = self._solve(targets), targets.left_out
        means, added = parts.means, parts.coefficient_variances
        if rows is not None:
            noise = parts.kriging_variances + self._response.sampling[rows]
            leverages = (added / noise).clip(max=_MOST_LEVERAGE)
            # The part of the error that comes of another regime owes nothing to that.
            in_own_regime = means + self._terms.fitted[rows] - parts.terms
            errors = self._response.values[rows] - in_own_regime
            means = means - errors * leverages / (1 - leverages)
            added = added / (1 - leverages)
        variances = parts.kriging_variances + added
        return Predictions(
            means, variances, parts.regime_variances, parts.covariates, targets.sizes
        )
