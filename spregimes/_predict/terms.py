"""The model's terms at any row, averaged over the posterior's partitions.

With partitions ``P`` of weight ``w_P``, and the chance ``v_j`` that a row is in the
regime of its neighbour ``j``::

    t(x, s) = sum_P w_P [ sum_j v_j x' b_P,r(j) + drift_P(x, s) + curves_P(x) ]
"""

from abc import ABC, abstractmethod
from typing import Generic, NamedTuple

import numpy as np

from .._fitted.identification import rows_by_regime
from .._fitted.model_fit import ModelFit
from .._inference.posterior import Posterior
from .._model.base import E
from .._model.estimator import CrossFitted, Estimators
from .._model.fitted import Fitted
from .._model.specification import as_table
from .targets import Targets

# A regime's own slope holds over its range of the regressor, or as far as the slope's
# standard error adds this share of a residual's standard deviation.
_TOLERATED_ERROR = 0.25
# So many draws of the coefficients give their variance to within a third. Maps whose
# rows would need more numbers than this for them take fewer; the variance is then tiny.
_DRAWS, _FEWEST_DRAWS, _DRAWN_CELLS = 24, 2, 5e6


class Moments(NamedTuple):
    """The terms' mean, and their variance between partitions and regimes.

    The squares of a row of ``draws`` sum to the variance of the estimated terms.
    """

    means: np.ndarray
    variances: np.ndarray
    draws: np.ndarray


class _Group(NamedTuple, Generic[E]):
    """The partitions that share a fit, and their weights."""

    estimate: E
    labels: np.ndarray
    weights: np.ndarray


def _groups(posterior: Posterior) -> list[_Group]:
    members: dict[int, list[int]] = {}
    for number, estimate in enumerate(posterior.estimates):
        members.setdefault(id(estimate), []).append(number)
    return [
        _Group(
            posterior.estimates[own[0]], posterior.labels[own], posterior.weights[own]
        )
        for own in members.values()
    ]


class AveragedTerms(ABC, Generic[E]):
    """``fitted`` has all terms but a lag at the fitted rows; ``draws`` their doubt."""

    draws: np.ndarray
    _groups: list[_Group[E]]

    def __init__(self, fit: ModelFit, posterior: Posterior) -> None:
        self._fit, self._groups = fit, _groups(posterior)
        self.fitted = np.zeros(len(fit.labels))
        rows = np.arange(len(fit.labels))
        for group in self._groups:
            by_regime = self._of_fitted_rows(group.estimate)
            for labels, weight in zip(group.labels, group.weights, strict=True):
                self.fitted += weight * by_regime[rows, fit.problem.by_row(labels)]

    @abstractmethod
    def _of_fitted_rows(self, estimate: E) -> np.ndarray:
        """Give an estimate's terms, with a column for each regime."""

    @abstractmethod
    def _of_targets(self, targets: Targets) -> tuple[list[np.ndarray], np.ndarray]:
        """Give the same for each group, and the targets' draws."""

    def at(self, targets: Targets) -> Moments:
        """Evaluate the terms at new rows."""
        values, draws = self._of_targets(targets)
        first = values[0][:, :1]  # taken off, so that the variance keeps its digits
        means, squares = np.zeros((2, len(first)))
        for group, by_regime in zip(self._groups, values, strict=True):
            regimes = group.labels[:, targets.sites]
            drawn = np.take_along_axis((by_regime - first)[None], regimes, 2)
            means += group.weights @ (drawn * targets.chances).sum(axis=2)
            squares += group.weights @ (drawn**2 * targets.chances).sum(axis=2)
        return Moments(first[:, 0] + means, (squares - means**2).clip(0), draws)


class _Lines(NamedTuple):
    """Regimes' lines. Beyond its bounds a regime takes the ``common`` slope.

    A small regime may have seen so little of a regressor that its slope is wild.
    """

    common: np.ndarray
    departures: np.ndarray
    bounds: np.ndarray

    @classmethod
    def of(cls, estimate: Fitted, x: np.ndarray, cells: np.ndarray) -> "_Lines":
        """Find the bounds from the model's ``x``, whose rows lie in ``cells``."""
        own = [x[rows] for rows in rows_by_regime(cells)]
        squares = np.array([len(each) * each.var(axis=0) for each in own])
        means = np.array([each.mean(axis=0) for each in own])
        reach = _TOLERATED_ERROR * np.sqrt(squares)
        lows = np.minimum([each.min(axis=0) for each in own], means - reach)
        highs = np.maximum([each.max(axis=0) for each in own], means + reach)
        is_known = estimate.design.linear.identified
        common = np.average(estimate.table, 0, squares * is_known + 1e-300)
        # A column that a regime cannot identify has no effect in it at any value.
        bounds = np.where(is_known, [lows, highs], [[[-np.inf]], [[np.inf]]])
        return cls(common, estimate.table - common, bounds)

    def at(self, x: np.ndarray) -> np.ndarray:
        """Give a column for each regime."""
        bounded = x[:, None].clip(*self.bounds)
        return (x @ self.common)[:, None] + (bounded * self.departures).sum(axis=2)


class RegressionTerms(AveragedTerms[Fitted]):
    """Regimes, shared columns, periods, drift and curves."""

    def __init__(self, fit: ModelFit, posterior: Posterior) -> None:
        assert fit.restating is not None
        self._x, self._origins = fit.model.x, fit.restating.origins
        super().__init__(fit, posterior)
        x, by_row = self._x - self._origins, fit.model.sample.by_row
        self._lines = [
            _Lines.of(each, x, by_row(each.design.linear.cells))
            for each, *_ in self._groups
        ]
        count = np.clip(_DRAWN_CELLS // len(fit.labels), _FEWEST_DRAWS, _DRAWS)
        self._deviations = fit.estimate.information.draws(int(count))
        self._deviations[-1] *= not fit.estimate.design.lag
        self.draws = fit.estimate.design.apply(self._deviations)

    def _of_fitted_rows(self, estimate: Fitted) -> np.ndarray:
        smooths = sum(term.apply(own) for term, own, _ in estimate.smooth_posteriors())
        return (estimate.table @ (self._x - self._origins).T + smooths).T

    def _of_targets(self, targets: Targets) -> tuple[list[np.ndarray], np.ndarray]:
        estimates = [group.estimate for group in self._groups]
        reported, x = self._fit.estimate, targets.scores - self._origins
        terms = (
            term for each in (*estimates, reported) for term in each.design.smooths
        )
        widest = {term.key: term for term in sorted(terms, key=lambda term: term.size)}
        columns = {
            key: term.at(targets.scores, targets.anchors)
            for key, term in widest.items()
        }

        def smooths(estimate: Fitted, coefficients: np.ndarray) -> np.ndarray | int:
            pairs = zip(estimate.design.smooths, estimate.design.spans, strict=False)
            return sum(columns[t.key][:, : t.size] @ coefficients[s] for t, s in pairs)

        values = [
            lines.at(x) + smooths(e, e.coefficients[:, None])
            for e, lines in zip(estimates, self._lines, strict=True)
        ]
        regimes = self._fit.problem.by_unit(self._fit.labels)[targets.sites[:, 0]]
        tables = self._deviations[reported.design.positions][regimes]
        return values, np.einsum("ij,ijk->ik", x, tables) + smooths(
            reported, self._deviations
        )


class EstimatorTerms(AveragedTerms[CrossFitted]):
    """An estimator a regime. Fitted rows have their predictions out of fold."""

    def __init__(self, fit: ModelFit, posterior: Posterior) -> None:
        super().__init__(fit, posterior)
        assert isinstance(fit.model, Estimators)
        self._model, self.draws = fit.model, np.empty((len(fit.labels), 0))
        by_row = (
            fit.model.sample.by_row(each.estimate.labels) for each in self._groups
        )
        self._trained = [
            [fit.model.train(labels == regime) for regime in range(labels.max() + 1)]
            for labels in by_row
        ]

    def _of_fitted_rows(self, estimate: CrossFitted) -> np.ndarray:
        return estimate.predictions

    def _of_targets(self, targets: Targets) -> tuple[list[np.ndarray], np.ndarray]:
        table = as_table(self._fit.problem, targets.x)
        centre, unit = self._model.y_scale
        values = [
            (np.column_stack([self._model.predict(t, table) for t in own]) - centre)
            / unit
            for own in self._trained
        ]
        return values, np.empty((len(table), 0))


def terms_of(fit: ModelFit, posterior: Posterior) -> AveragedTerms:
    """Choose the terms of a fit."""
    return (EstimatorTerms if fit.trained else RegressionTerms)(fit, posterior)
