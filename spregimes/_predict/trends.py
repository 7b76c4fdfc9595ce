"""What the regressions alone say of a row, before its neighbours' residuals."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from .._data.problem import Problem
from .._fitted.identification import rows_by_regime
from .._model.choosing import as_table
from .._report.learnt import LearnerFit
from .._report.modelled import ModelledFit
from .targets import Targets

_SHRINKING_STEPS = 20
_MOST_LEVERAGE = 0.8
# A regime's slopes hold over its own range of a regressor, or else for this many
# standard deviations times the root of its size.
_REACH = 0.25


class Trend(ABC):
    """``fitted`` has each row's value. Its own response makes up ``leverage`` of it."""

    fitted: np.ndarray
    leverage: np.ndarray

    @abstractmethod
    def candidates(self, targets: Targets, units: np.ndarray) -> np.ndarray:
        """Give partitions x targets x units: the value in the regime of each unit."""

    def extrapolation(self, x: np.ndarray) -> np.ndarray:
        """Give the variance that comes of regressors beyond all that were seen."""
        return np.zeros(len(x))

    def at(self, targets: Targets) -> tuple[np.ndarray, np.ndarray]:
        """Give the mean and the variance over partitions and neighbours' regimes."""
        votes = targets.places.votes()
        values = self.candidates(targets, targets.places.units[:, : votes.shape[1]])
        means = (values.mean(axis=0) * votes).sum(axis=1)
        squares = ((values - means[:, None]) ** 2).mean(axis=0)
        return means, (squares * votes).sum(axis=1)


class _Partition(NamedTuple):
    """Regimes' coefficients, as departures from ``base`` that hold within bounds."""

    labels: np.ndarray
    base: np.ndarray
    departures: np.ndarray
    lows: np.ndarray
    highs: np.ndarray

    def values(self, design: np.ndarray, units: np.ndarray) -> np.ndarray:
        regimes = self.labels[units]
        bounded = design[:, None].clip(self.lows[regimes], self.highs[regimes])
        own = np.einsum("ijk,ijk->ij", bounded, self.departures[regimes])
        return (design @ self.base)[:, None] + own


def _shrunk(departures: np.ndarray, precisions: np.ndarray) -> tuple[np.ndarray, ...]:
    """Give posterior means and covariances, under a normal law fitted by EM."""
    variances = np.ones(departures.shape[1])
    pulls = precisions @ departures[:, :, None]
    for _ in range(_SHRINKING_STEPS):
        covariances = np.linalg.inv(precisions + np.diag(1 / variances))
        means = (covariances @ pulls)[:, :, 0]
        squares = means**2 + covariances.diagonal(axis1=1, axis2=2)
        variances = squares.mean(axis=0).clip(1e-8)
    return means, covariances


def _partition(model: Any, estimate: Any) -> tuple[_Partition, np.ndarray]:
    """Draw regimes towards the one model; also give each row's leverage."""
    varying, design = model.varying, model.design
    base = np.where(varying, model.pooled.coefficients[0], estimate.coefficients[0])
    groups = rows_by_regime(model.row_labels(estimate.labels))
    columns = model.working_rows(estimate)[0][:, varying]
    precisions = np.array([columns[rows].T @ columns[rows] for rows in groups])
    # An exact fit's precisions would drown the prior in rounding.
    excess = max(precisions.max() / 1e10, 1)
    departures = estimate.coefficients - base
    departures[:, varying], covariances = _shrunk(
        departures[:, varying], precisions / excess
    )
    leverage = np.empty(len(design))
    lows, highs = np.empty((2, *departures.shape))
    for regime, rows in enumerate(groups):
        own, x = columns[rows], design[rows]
        leverage[rows] = (own @ covariances[regime] * own).sum(axis=1) / excess
        reach = _REACH * np.sqrt(len(x)) * x.std(axis=0)
        lows[regime] = np.minimum(x.min(axis=0), x.mean(axis=0) - reach)
        highs[regime] = np.maximum(x.max(axis=0), x.mean(axis=0) + reach)
    return _Partition(estimate.labels, base, departures, lows, highs), leverage


def _slope_variances(model: Any, estimate: Any) -> np.ndarray:
    """Tell how unsure the one model's slopes are, and how far regimes' differ."""
    pooled = model.pooled
    variances = model.restated(pooled, np.eye(len(model.varying)), 0.0)[1][0]
    squares = (estimate.coefficients - pooled.coefficients) ** 2
    return (variances + np.median(squares, axis=0))[1:]


class LinearTrend(Trend):
    """The mean of some partitions. Under a lag, with what spills over from others."""

    def __init__(self, fit: ModelledFit, estimates: list[Any]) -> None:
        model, problem = fit.model, fit.problem
        self._centre, self._spread = problem.x.mean(axis=0), problem.x.std(axis=0)
        self._range = problem.x.min(axis=0), problem.x.max(axis=0)
        self._slope_variances = np.mean(
            [_slope_variances(model, each) for each in estimates], axis=0
        )
        units = problem.by_row(np.arange(model.sample.n))[:, None]
        self._partitions, self._spills = [], []
        self._degree = round(len(model.sample.links.indices) / model.sample.n)
        self.fitted, self.leverage = np.zeros((2, len(units)))
        for estimate in estimates:
            partition, leverage = _partition(model, estimate)
            fitted = partition.values(model.design, units)[:, 0]
            if fit.specification.dependence == "lag":
                spatial = estimate.noise.filter
                direct, fitted = fitted, spatial.undo(fitted)
                self._spills.append((fitted - direct, spatial.dependence * fitted))
            self._partitions.append(partition)
            self.fitted += fitted / len(estimates)
            self.leverage += leverage.clip(0, _MOST_LEVERAGE) / len(estimates)

    def extrapolation(self, x: np.ndarray) -> np.ndarray:
        return ((x - x.clip(*self._range)) / self._spread) ** 2 @ self._slope_variances

    def candidates(self, targets: Targets, units: np.ndarray) -> np.ndarray:
        x, places = (targets.x - self._centre) / self._spread, targets.places
        design = np.column_stack([np.ones(len(x)), x])
        values = np.array([each.values(design, units) for each in self._partitions])
        linked = places.units[:, : self._degree]
        is_own = places.holds | (places.distances[:, 0] == 0)
        for value, (received, given) in zip(values, self._spills, strict=False):
            around = given[linked].mean(axis=1, where=linked >= 0)
            value += np.where(is_own, received[linked[:, 0]], around)[:, None]
        return values


class LearntTrend(Trend):
    """An estimator a regime. Fitted rows have their predictions out of fold."""

    def __init__(self, fit: LearnerFit, estimate: Any, trained: tuple) -> None:
        self._problem: Problem = fit.problem
        self._model, self._estimate, self._trained = fit.model, estimate, trained
        self.fitted, self.leverage = estimate.predictor, np.zeros(len(fit.labels))

    def candidates(self, targets: Targets, units: np.ndarray) -> np.ndarray:
        regimes = self._estimate.labels[units]
        if targets.left_out is not None:
            return self._estimate.predictions[targets.left_out[:, None], regimes][None]
        table, values = as_table(self._problem, targets.x), np.empty(regimes.shape)
        for regime in np.unique(regimes):
            rows, columns = np.nonzero(regimes == regime)
            asked, back = np.unique(rows, return_inverse=True)
            predicted = self._trained[regime].predict(table.iloc[asked])
            values[rows, columns] = np.ravel(predicted)[back]
        return (values[None] - self._model.y_centre) / self._model.y_spread


def trends_of(fit: ModelledFit, rivals: tuple[np.ndarray, ...]) -> list[Trend]:
    """Give the trend of one model and then, if any were found, that of regimes."""
    model = fit.model
    if isinstance(fit, LearnerFit):
        found: list[Trend] = [LearntTrend(fit, fit.estimate, fit.trained)]
        if fit.n_regimes == 1:
            return found
        trained = (model.train(np.ones(len(fit.labels), bool)),)
        return [LearntTrend(fit, model.pooled, trained), *found]
    if fit.n_regimes == 1:
        return [LinearTrend(fit, [fit.estimate])]
    estimates = [model.converge(model.fit(labels, fit.estimate)) for labels in rivals]
    return [
        LinearTrend(fit, [model.pooled]),
        LinearTrend(fit, [fit.estimate, *estimates]),
    ]
