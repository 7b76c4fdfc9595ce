"""What the model's terms say of a row, before its neighbours' residuals."""

import numpy as np

from .._fitted.fit import Fit
from .._inference.posterior import Posterior
from .._model.estimator import Estimators
from .._model.specification import as_table
from .._model.terms.curve import Curve
from .targets import Targets

_DRAWS = 10


class Trend:
    """The terms, averaged over partitions. ``fitted`` has each row's value."""

    def __init__(self, fit: Fit, problem, posterior: Posterior) -> None:  # noqa: ANN001
        self._fit, self._problem = fit, problem
        self._posterior = posterior.thinned(_DRAWS)
        self._units = units = problem.by_row(np.arange(len(problem.kept)))
        self.leverage = np.zeros(len(units))
        rows = np.arange(len(units))
        values = self._values(problem.x, None, units[:, None], rows)
        self.fitted = self._posterior.weights @ values[:, :, 0]

    def _estimators(self, x: np.ndarray, units: np.ndarray, rows) -> np.ndarray:  # noqa: ANN001
        fit = self._fit
        if rows is None:
            table = as_table(self._problem, x)
            values = np.array([fit.model.predict(t, table) for t in fit.trained]).T
            values = (values - fit.model.y_scale[0]) / fit.model.y_scale[1]
        else:
            values = fit.estimate.predictions[rows]
        values = np.take_along_axis(values, fit.estimate.labels[units], 1)
        return np.array([values] * len(self._posterior.weights))

    def _values(self, x: np.ndarray, points, units: np.ndarray, rows) -> np.ndarray:  # noqa: ANN001
        if isinstance(self._fit.model, Estimators):
            return self._estimators(x, units, rows)
        problem, values = self._problem, []
        z = (x - problem.x.mean(axis=0)) / problem.x.std(axis=0)
        z = np.column_stack([np.ones(len(z)), z])
        pivots = self._fit.specification.pivots(problem)
        for labels, _, estimate in zip(*self._posterior, strict=True):
            design, rest = estimate.design, np.zeros(len(z))
            for term, span in zip(design.smooths, design.spans, strict=False):
                own, column = estimate.coefficients[span], z[:, term.column]
                if rows is not None:
                    rest += term.apply(own)[rows]
                elif isinstance(term, Curve):
                    rest += term.functions.at(column) @ own
                else:
                    rest += term.surface(own, points) * (column - pivots[term.column])
            if design.lag:
                around = design.lag.values[units[:, 0] if rows is None else rows]
                rest += estimate.dependence * around
            linear = (z - self._fit.restating.origins) @ estimate.table.T
            linear = np.take_along_axis(linear, labels[units], 1)
            values.append(linear + rest[:, None])
        return np.array(values)

    def extrapolation(self, x: np.ndarray) -> np.ndarray:
        """Give the variance that comes of regressors beyond all that were seen."""
        return np.zeros(len(x))

    def at(self, targets: Targets) -> tuple[np.ndarray, np.ndarray]:
        """Give the mean and the variance over partitions and neighbours' regimes."""
        places, weights = targets.places, self._posterior.weights
        votes = places.votes()
        units = places.units[:, : votes.shape[1]]
        values = self._values(targets.x, places.points, units, targets.left_out)
        means = weights @ (values * votes).sum(axis=2)
        return means, weights @ ((values - means[:, None]) ** 2 * votes).sum(axis=2)
