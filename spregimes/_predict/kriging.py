"""A trend, corrected by the residuals of each target's neighbours."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._data.problem import Problem
from .._kernels.kriging import Patches
from .covariance import Evidence, krige, tuned
from .responses import Response
from .targets import Surroundings, Targets, evenly
from .trends import Trend

# Features are z-scores that level off at this size, so that none can run wild.
_LARGEST_FEATURE = 3.0
_MOST_TUNED = 1500
_CHUNK = 1000
_NO_NEIGHBOUR = 1e12
_NEAREST = 8
# A neighbour is doubted beyond this many median deviations from the others.
_OUTLYING = 5.0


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
        means = self._means[targets.places.units]
        if targets.left_out is not None:
            is_known = targets.places.is_known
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


class Reading(NamedTuple):
    """One member's forecast.

    ``roughness`` tells how much larger than usual the residuals are, close by and
    further around.
    """

    means: np.ndarray
    variances: np.ndarray
    disagreement: np.ndarray
    roughness: np.ndarray
    features: np.ndarray


class Member:
    """It is tuned on ``probes``, and ``tried`` has its forecasts of those."""

    def __init__(
        self,
        problem: Problem,
        surroundings: Surroundings,
        response: Response,
        trend: Trend,
        shares: np.ndarray,
        probes: Targets,
    ) -> None:
        self._surroundings, self._response, self._trend = surroundings, response, trend
        columns = np.column_stack([problem.x, trend.fitted])
        self._centre, self._spread = columns.mean(axis=0), columns.std(axis=0)
        self._spread[-1] += 1e-9
        # The residuals go with endogenous columns, so kriging on those, or on the terms
        # that hold them, would bring back the slopes of least squares.
        is_endogenous = problem.design.is_endogenous
        self._spread[np.append(is_endogenous, is_endogenous.any())] = np.inf
        residuals = response.values - trend.fitted
        self._level = np.average(residuals, weights=response.precision)
        self._scale = response.scale(residuals - self._level)
        units = problem.by_row(np.arange(len(problem.kept)))
        values = [(residuals - self._level) / self._scale, self._features(columns)]
        self._values = _UnitMeans(units, shares, np.column_stack(values), 1)
        sampling = response.sampling / self._scale**2
        noises = [response.noisiness(response.sizes), sampling]
        self._noises = _UnitMeans(units, shares, np.column_stack(noises), 2)

        some = probes.take(evenly(len(probes.x), _MOST_TUNED))
        expected = trend.at(some)[0]
        # Where the regime is in doubt, the error is not the kriging's to explain.
        own = trend.fitted[some.left_out]
        truth = (response.values[some.left_out] - own - self._level) / self._scale
        evidence = self._evidence(some, expected)
        self._parameters = tuned(evidence, truth, sampling[some.left_out])
        tried, rows = self.read(probes), probes.left_out
        # A row's response has pulled the trend towards it.
        misplaced = trend.fitted[rows] - trend.at(probes)[0]
        errors, pull = response.values[rows] - tried.means, trend.leverage[rows]
        owed = (errors - misplaced) * pull / (1 - pull)
        self.tried = tried._replace(means=tried.means - owed)

    def _features(self, columns: np.ndarray) -> np.ndarray:
        scores = (columns - self._centre) / self._spread
        return _LARGEST_FEATURE * np.tanh(scores / _LARGEST_FEATURE)

    def _evidence(self, targets: Targets, expected: np.ndarray) -> Evidence:
        places, values = targets.places, self._values.around(targets)
        own = self._features(np.column_stack([targets.x, expected]))
        features = np.concatenate([own[:, None], values[:, :, 1:]], axis=1)
        noises = np.zeros((*features.shape[:2], 4))
        noises[:, :, 0] = 1
        noises[:, 0, 1] = self._response.noisiness(targets.sizes)
        noises[:, 1:, 1::2] = self._noises.around(targets)
        noises[:, 1:, 2] = _outlying(values[:, :, 0], noises[:, 1:, 3])
        noises[:, 1:, -1][places.units < 0] = _NO_NEIGHBOUR
        distances = self._surroundings.distances(places)
        patches = Patches(*map(np.ascontiguousarray, (distances, features)))
        return Evidence(patches, values[:, :, 0].copy(), noises, places.is_known)

    def _read(self, targets: Targets) -> Reading:
        expected, disagreement = self._trend.at(targets)
        evidence = self._evidence(targets, expected)
        kriged = krige(evidence, self._parameters)
        sizes = np.abs(kriged.whitened)
        roughness = np.column_stack(
            [sizes[:, :_NEAREST].mean(axis=1), sizes.mean(axis=1)]
        )
        return Reading(
            expected + self._level + self._scale * kriged.means,
            kriged.variances * self._scale**2 + self._trend.extrapolation(targets.x),
            disagreement,
            np.log(roughness + 0.05),
            evidence.patches.features[:, 0].copy(),
        )

    def read(self, targets: Targets) -> Reading:
        """Forecast the targets, a few at a time."""
        starts = range(0, len(targets.x), _CHUNK)
        parts = [self._read(targets.take(slice(s, s + _CHUNK))) for s in starts]
        return Reading._make(map(np.concatenate, zip(*parts, strict=True)))
