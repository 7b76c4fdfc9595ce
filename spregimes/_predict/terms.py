"""The model's terms at any row, averaged over the posterior's partitions.

With partitions ``P`` of weight ``w_P``, and the chance ``v_j`` that a row is in the
regime of its neighbour ``j``::

    t(x, s) = sum_P w_P [ sum_j v_j x' b_P,r(j) + drift_P(x, s) + curves_P(x) ] + lag
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg
from scipy.spatial import KDTree

from .._fitted.fit import Fit
from .._fitted.identification import rows_by_regime
from .._inference.posterior import Posterior
from .._model.dependence import Filter
from .._model.estimator import Estimators
from .._model.regression import Fitted
from .._model.specification import as_table
from .._model.terms.curve import Curve
from .._model.terms.drift import Drift
from .targets import Neighbours, Targets

# A regime's own slope holds over its range of the regressor, or as far as the slope's
# standard error adds this share of a residual's standard deviation.
_TOLERATED_ERROR = 0.25
# So many draws of the coefficients give their variance to within a quarter. Maps whose
# rows would need more numbers than this for them take fewer; the variance is then tiny.
_COEFFICIENT_DRAWS, _FEWEST_DRAWS, _DRAWN_CELLS = 32, 4, 1e7
# The smooth terms' columns of so many rows take some tens of megabytes.
_ROWS_AT_ONCE = 5000

# New places, or the positions of fitted rows.
Where = Neighbours | np.ndarray


class Moments(NamedTuple):
    """The terms' mean, and their variance between partitions and regimes.

    The squares of a row of ``draws`` sum to the variance of the estimated terms.
    """

    means: np.ndarray
    variances: np.ndarray
    draws: np.ndarray


class _Group(NamedTuple):
    """The partitions that share a fit, and their weights."""

    estimate: Any
    labels: np.ndarray
    weights: np.ndarray


def _groups(fit: Fit, posterior: Posterior) -> list[_Group]:
    members: dict[int, list[int]] = {}
    for number, estimate in enumerate(posterior.estimates):
        members.setdefault(id(estimate), []).append(number)
    groups = []
    for numbers in members.values():
        estimate = posterior.estimates[numbers[0]]
        if fit.n_regimes == 1 and not estimate.labels.any():
            estimate = fit.estimate  # the same model, but fitted precisely
        labels, weights = posterior.labels[numbers], posterior.weights[numbers]
        groups.append(_Group(estimate, labels, weights))
    return groups


class Terms(ABC):
    """``fitted`` has the terms at the fitted rows, and ``draws`` their ``Moments``'."""

    fitted: np.ndarray
    draws: np.ndarray

    def __init__(self, fit: Fit, posterior: Posterior) -> None:
        self._fit, self._groups = fit, _groups(fit, posterior)
        self._row_units = fit.problem.by_row(np.arange(len(fit.problem.kept)))

    @abstractmethod
    def _by_regime(self, x: np.ndarray, where: Where) -> list[np.ndarray]:
        """Give each group's values, with a column for each regime."""

    def _averaged(
        self, values: list[np.ndarray], units: np.ndarray, chances: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give the mean and variance over partitions and the regimes of ``units``."""
        first = values[0][:, :1]  # taken off, so that the variance keeps its digits
        means, squares = np.zeros((2, len(units)))
        for group, by_regime in zip(self._groups, values, strict=True):
            drawn = np.take_along_axis(
                (by_regime - first)[None], group.labels[:, units], 2
            )
            means += group.weights @ (drawn * chances).sum(axis=2)
            squares += group.weights @ (drawn**2 * chances).sum(axis=2)
        return first[:, 0] + means, (squares - means**2).clip(0)

    def _at_fitted_rows(self, evaluate: Callable[..., np.ndarray]) -> np.ndarray:
        """Call ``evaluate(x, rows, units, chances)`` with rows in their own regimes."""
        x, values = self._fit.problem.x, []
        for start in range(0, len(x), _ROWS_AT_ONCE):
            rows = np.arange(start, min(start + _ROWS_AT_ONCE, len(x)))
            units = self._row_units[rows, None]
            values.append(evaluate(x[rows], rows, units, np.ones(units.shape)))
        return np.concatenate(values)

    def _means(
        self, x: np.ndarray, where: Where, units: np.ndarray, chances: np.ndarray
    ) -> np.ndarray:
        return self._averaged(self._by_regime(x, where), units, chances)[0]

    @abstractmethod
    def _drawn(
        self, x: np.ndarray, where: Where, units: np.ndarray, chances: np.ndarray
    ) -> np.ndarray:
        """Give the ``draws`` of some rows."""

    def at(self, targets: Targets, units: np.ndarray, chances: np.ndarray) -> Moments:
        """Evaluate the terms, given the chances of the units' regimes."""
        where = targets.neighbours if targets.left_out is None else targets.left_out
        moments = self._averaged(self._by_regime(targets.x, where), units, chances)
        return Moments(*moments, self._drawn(targets.x, where, units, chances))


class _Lines(NamedTuple):
    """Regimes' lines. Beyond its bounds a regime takes the ``common`` slope."""

    common: np.ndarray
    departures: np.ndarray
    lows: np.ndarray
    highs: np.ndarray

    @classmethod
    def of(cls, estimate: Fitted, x: np.ndarray, cells: np.ndarray) -> "_Lines":
        """Find the bounds from the model's ``x``, whose rows lie in ``cells``."""
        table, lows, highs, squares = estimate.table, [], [], []
        for rows in rows_by_regime(cells):
            own = x[rows]
            squares.append(len(own) * own.var(axis=0))
            width = _TOLERATED_ERROR * np.sqrt(squares[-1])
            lows.append(np.minimum(own.min(axis=0), own.mean(axis=0) - width))
            highs.append(np.maximum(own.max(axis=0), own.mean(axis=0) + width))
        is_known = estimate.design.linear.identified
        weights = np.array(squares) * is_known + 1e-300
        common = np.average(table, axis=0, weights=weights)
        # A column that a regime cannot identify has no effect in it at any value.
        bounds = np.where(is_known, lows, -np.inf), np.where(is_known, highs, np.inf)
        return cls(common, table - common, *bounds)

    def at(self, x: np.ndarray) -> np.ndarray:
        """Give a column for each regime."""
        bounded = x[:, None].clip(self.lows, self.highs)
        return (x @ self.common)[:, None] + (bounded * self.departures).sum(axis=2)


class RegressionTerms(Terms):
    """Regimes, shared columns, drift and curves; and what spills over under a lag."""

    def __init__(self, fit: Fit, posterior: Posterior) -> None:
        super().__init__(fit, posterior)
        assert fit.model is not None and fit.restating is not None
        problem, self._pivots = fit.problem, fit.restating.pivots
        self._model_order = np.argsort(fit.restating.order)
        self._centre, self._spread = problem.x.mean(axis=0), problem.x.std(axis=0)
        estimates = [group.estimate for group in self._groups]
        self._smooths = {
            term.key: term
            for estimate in (*estimates, fit.estimate)
            for term in estimate.design.smooths
        }
        self._origins = fit.restating.origins
        linear_x = fit.model.x - self._origins
        self._lines = [
            _Lines.of(each, linear_x, problem.by_row(each.design.linear.cells))
            for each in estimates
        ]
        self._deviations = _coefficient_draws(fit.estimate)
        self._unit_rows = problem.by_unit(np.arange(len(problem.y)))
        self.fitted = self._at_fitted_rows(self._means)
        self.draws = self._at_fitted_rows(self._drawn)
        self._lag = fit.model.lag_weights
        if self._lag:
            self._rho = sum(
                g.weights.sum() * g.estimate.dependence for g in self._groups
            )
            # The reduced form (I - rho W)^-1 t, whose errors are left to the kriging.
            reduced = Filter(self._lag, self._rho).inverse(self.fitted)
            self._spillover, self.fitted = reduced - self.fitted, reduced

    def _z_scores(self, x: np.ndarray) -> np.ndarray:
        """Give the constant and the regressors, in the model's order and units."""
        scores = np.column_stack([np.ones(len(x)), (x - self._centre) / self._spread])
        return scores[:, self._model_order]

    def _surfaces(self, drift: Drift, where: Where) -> np.ndarray:
        """Give the drift's basis functions.

        A thin-plate spline grows without bound outside its data. So over about the
        finest detail of its basis, it gives way to its mean at the nearest units.
        """
        if not isinstance(where, Neighbours):
            return drift.basis.at(where)
        units, chances = where.regime_weights()
        around = sum(
            chance[:, None] * drift.basis.at(rows)
            for rows, chance in zip(self._unit_rows[units].T, chances.T, strict=True)
        )
        knots = drift.spline.knots * drift.spline.scale
        spacing = np.median(KDTree(knots).query(knots, [2])[0])
        # With k functions on m knots, the shortest wave spans 2 sqrt(m / k) spacings.
        wavelength = 2 * spacing * np.sqrt(len(knots) / len(drift.basis.log_spectrum))
        shares = np.exp(-((where.distances[:, :1] / wavelength) ** 2))
        # A known place is where its rows are, even if it has no geometry.
        own = np.where(where.is_known[:, None], around, drift.spline.at(where.points))
        return shares * own + (1 - shares) * around

    def _smooth_columns(
        self, z: np.ndarray, where: Where
    ) -> dict[tuple[str, int], np.ndarray]:
        """Give each smooth term's columns of the design matrix."""
        columns, surfaces = {}, None
        for key, term in self._smooths.items():
            if isinstance(term, Curve):
                columns[key] = term.functions.at(z[:, term.column])
                continue
            assert isinstance(term, Drift)
            if surfaces is None:  # all drifts have one basis
                surfaces = self._surfaces(term, where)
            multiplier = z[:, term.column] - self._pivots[term.column]
            columns[key] = surfaces * multiplier[:, None]
        return columns

    def _by_regime(self, x: np.ndarray, where: Where) -> list[np.ndarray]:
        z = self._z_scores(x)
        columns = self._smooth_columns(z, where)
        return [
            lines.at(z - self._origins)
            + _smooth_sum(each, columns, each.coefficients[:, None])
            for (each, _, _), lines in zip(self._groups, self._lines, strict=True)
        ]

    def _drawn(
        self, x: np.ndarray, where: Where, units: np.ndarray, chances: np.ndarray
    ) -> np.ndarray:
        """Give the effect of each draw of the reported fit's coefficients."""
        estimate, z = self._fit.estimate, self._z_scores(x)
        values = _smooth_sum(estimate, self._smooth_columns(z, where), self._deviations)
        tables = self._deviations[estimate.design.positions]
        regimes = estimate.design.linear.cells[units]
        for cells, chance in zip(regimes.T, chances.T, strict=True):
            values = values + np.einsum(
                "ij,ijk->ik", (z - self._origins) * chance[:, None], tables[cells]
            )
        return np.asarray(values)

    def _lagged(self, neighbours: Neighbours) -> np.ndarray:
        """Give ``rho W t``: a unit's own, or else from the nearest units."""
        assert self._lag is not None
        linked = neighbours.units[
            :, : max(round(self._lag.matrix.nnz / len(self.fitted)), 1)
        ]
        around = self._rho * self.fitted[linked].mean(axis=1, where=linked >= 0)
        is_own = neighbours.is_inside | (neighbours.distances[:, 0] == 0)
        return np.where(is_own, self._spillover[linked[:, 0]], around)

    def at(self, targets: Targets, units: np.ndarray, chances: np.ndarray) -> Moments:
        moments = super().at(targets, units, chances)
        if not self._lag:
            return moments
        return moments._replace(means=moments.means + self._lagged(targets.neighbours))


def _smooth_sum(
    estimate: Fitted, columns: dict[Any, np.ndarray], coefficients: np.ndarray
) -> np.ndarray | float:
    terms = zip(estimate.design.smooths, estimate.design.spans, strict=False)
    return sum(
        (
            columns[term.key][:, : term.size] @ coefficients[span]
            for term, span in terms
        ),
        0.0,
    )


def _coefficient_draws(estimate: Fitted) -> np.ndarray:
    """Give columns whose outer products sum to about the coefficients' covariance."""
    design, factor = estimate.design, estimate.information.factor
    most = _DRAWN_CELLS / len(estimate.predictor)
    count = int(np.clip(most, _FEWEST_DRAWS, _COEFFICIENT_DRAWS))
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(factor), count))
    roots = np.eye(len(factor)) if len(factor) <= count else signs / np.sqrt(count)
    draws = np.zeros((design.size, roots.shape[1]))
    draws[design.kept] = linalg.solve_triangular(factor, roots, trans="T", lower=True)
    return draws


class EstimatorTerms(Terms):
    """An estimator a regime. Fitted rows have their predictions out of fold."""

    def __init__(self, fit: Fit, posterior: Posterior) -> None:
        super().__init__(fit, posterior)
        assert isinstance(fit.model, Estimators)
        self._model = fit.model
        self._trained = [
            [
                fit.model.train(group.estimate.labels == regime)
                for regime in range(group.estimate.labels.max() + 1)
            ]
            for group in self._groups
        ]
        self.fitted = self._at_fitted_rows(self._means)
        self.draws = self._at_fitted_rows(self._drawn)

    def _drawn(self, x: np.ndarray, *_: Any) -> np.ndarray:
        """Errors out of fold hold the estimator's own variance already."""
        return np.empty((len(x), 0))

    def _by_regime(self, x: np.ndarray, where: Where) -> list[np.ndarray]:
        if not isinstance(where, Neighbours):
            return [group.estimate.predictions[where] for group in self._groups]
        table, (centre, unit) = as_table(self._fit.problem, x), self._model.y_scale
        return [
            (np.column_stack([self._model.predict(t, table) for t in own]) - centre)
            / unit
            for own in self._trained
        ]


def terms_of(fit: Fit, posterior: Posterior) -> Terms:
    """Choose the terms of a fit."""
    return (EstimatorTerms if fit.trained else RegressionTerms)(fit, posterior)
