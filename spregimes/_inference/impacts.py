"""The direct, indirect and total effects of the regressors (LeSage and Pace 2009).

With ``b_k`` each row's slope on a variable's lag of order ``k``, the effects of the
variable in each unit on ``y`` in each unit are the matrix::

    S = (I - rho W)^-1 (diag(b_0) + diag(b_1) W + diag(b_2) W^2 + ...)

A regime's direct effect is the mean of its units' diagonal cells, and its total effect
the mean of their rows' sums.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._data.formulas.lags import row_standardised
from .._fitted.coefficients import sampling_covariance
from .._fitted.fit import Fit
from .._fitted.model_fit import ModelFit
from .._messages import InputError, Option
from .._model.fitted import Fitted
from .._model.terms.curve import Curve
from .._model.terms.smooth import Smooth
from .intervals import mixture_interval
from .multipliers import Spillovers, multipliers
from .posterior import Posterior

KINDS = ("direct", "indirect", "total")
# From the direct and the total effect to all three.
_TO_KINDS = np.array([[1.0, 0], [-1, 1], [0, 1]])
# The step of finite differences, in rho and in a z-scored regressor.
_STEP = 1e-5
# An effect is unknown if more than this share of it rests on unidentified slopes.
_NEGLIGIBLE = 1e-3
_DRAWS = 40


def has_spillovers(fit: Fit) -> bool:
    """Tell whether a regressor in one unit has any effect on others."""
    has_lag = fit.specification.dependence == "lag" and fit.problem.x.size > 0
    return has_lag or bool(fit.problem.design.lags)


def _row_weights(fit: ModelFit) -> np.ndarray:
    """Give orders x (multipliers, their derivatives in rho) x 2 x regimes x rows."""
    problem, lag = fit.problem, fit.estimate.design.lag
    n_lags = int(problem.design.lag_orders.max(initial=0))
    of_x = row_standardised(problem.row_weights) if n_lags else None
    spillovers = Spillovers(lag and lag.weights.matrix, of_x, n_lags)
    rho = fit.estimate.rho
    values = multipliers(spillovers, rho, fit.labels)
    if not lag:
        return values[:, None]
    step = math.copysign(_STEP, rho)
    nearby = multipliers(spillovers, rho - step, fit.labels)
    return np.stack([values, (values - nearby) / step], axis=1)


def _curve_slopes(term: Curve, x: np.ndarray) -> np.ndarray:
    return (term.functions.at(x + _STEP) - term.functions.at(x - _STEP)) / (2 * _STEP)


class _Law(NamedTuple):
    """Means and standard errors, as kinds x regimes."""

    means: np.ndarray
    errors: np.ndarray


class _Effects:
    """The effects on a fit's regimes, under its own estimate or any other."""

    def __init__(self, fit: ModelFit) -> None:
        assert fit.restating is not None
        self._fit, self._x, self._restating = fit, fit.model.x, fit.restating
        weights = _row_weights(fit)
        self._shape = weights.shape[1:-1]
        self._weights = weights.reshape(len(weights), -1, len(fit.labels))
        self._of_smooths: dict[tuple[str, int], np.ndarray] = {}
        self.variables = np.flatnonzero(fit.problem.design.lag_orders == 0)

    def _of_smooth(self, term: Smooth, weights: np.ndarray) -> np.ndarray:
        """Weigh the slopes of a term's functions, which all estimates share."""
        if term.key not in self._of_smooths:
            self._of_smooths[term.key] = (
                weights @ _curve_slopes(term, self._x[:, term.column])
                if isinstance(term, Curve)
                else term.basis.transposed(weights)
            )
        return self._of_smooths[term.key][:, : term.size]

    def _functions(
        self, estimate: Fitted, variable: int, in_regimes: list[np.ndarray]
    ) -> np.ndarray:
        """Write a variable's effects as linear functions of the coefficients."""
        design, restating = estimate.design, self._restating
        columns = self._fit.problem.design
        functions = np.zeros((self._weights.shape[1], design.size))
        for j in np.flatnonzero(columns.lag_sources == variable):
            order, column = columns.lag_orders[j], restating.order[1 + j]
            unit = restating.back[1 + j, column]
            positions = design.positions[:, column]
            np.add.at(functions.T, positions, unit * in_regimes[order].T)
            for term, span in zip(design.smooths, design.spans, strict=False):
                if term.column == column and term.key not in restating.hidden:
                    weights = self._weights[order]
                    functions[:, span] = unit * self._of_smooth(term, weights)
        functions = functions.reshape(*self._shape, -1)
        return np.einsum("kj,ij...->ik...", _TO_KINDS, functions)

    def laws(
        self, estimate: Fitted, labels: np.ndarray, is_known: np.ndarray
    ) -> Iterator[_Law]:
        """Give each variable's law, by the delta method.

        ``labels`` has each row's regime in the estimate, and ``is_known`` tells which
        coefficients those regimes identify.
        """
        design, n = estimate.design, len(labels)
        cells = np.ones(n), labels, np.arange(n + 1)
        members = sparse.csr_array(cells, (n, len(is_known)))
        in_regimes = [weights @ members for weights in self._weights]
        covariance = sampling_covariance(estimate)
        is_unknown = np.zeros(design.size, bool)
        is_unknown[design.positions[:, self._restating.order][~is_known]] = True
        for variable in self.variables.tolist():
            functions = self._functions(estimate, variable, in_regimes)
            gradients, means = functions[0], functions[0] @ estimate.coefficients
            sizes = np.abs(gradients)
            lacks = sizes @ is_unknown > _NEGLIGIBLE * sizes.sum(axis=2)
            if design.lag:
                gradients[..., -1] = functions[1] @ estimate.coefficients
                means += gradients[..., -1] * (estimate.rho - self._fit.estimate.rho)
            errors = np.sqrt((gradients @ covariance * gradients).sum(axis=2).clip(0))
            yield _Law(np.where(lacks, np.nan, means), errors)


def impact_table(fit: ModelFit, posterior: Posterior, level: float) -> pd.DataFrame:
    """Give each regime's effects, with the central part of their laws in all draws."""
    assert fit.restating is not None
    effects, table = _Effects(fit), fit.coefficients
    draws = posterior.thinned(_DRAWS).with_reported(fit)
    if not len(effects.variables):
        raise InputError(
            "Impacts are those of regressors, and ", Option("x"), " is empty."
        )
    is_known = table.notna().to_numpy()
    own = effects.laws(fit.estimate, fit.labels, is_known)
    values = np.array([law.means for law in own])
    values = np.where(is_known.T[1 + effects.variables, None], values, np.nan)
    each = [
        list(effects.laws(estimate, fit.problem.by_row(labels), identified))
        for labels, _, estimate in zip(*draws[:3], strict=True)
        for identified in [estimate.design.linear.identified[:, fit.restating.order]]
    ]
    laws = np.array(each).swapaxes(1, 2)
    bounds = mixture_interval(laws, draws.weights, values, level)
    columns = {kind: values[:, k] for k, kind in enumerate(KINDS)} | {
        f"{end}_{kind}": bounds[:, k, :, e]
        for k, kind in enumerate(KINDS)
        for e, end in enumerate(("lower", "upper"))
    }
    index = pd.MultiIndex.from_product(
        [table.index, table.columns[1 + effects.variables]],
        names=["regime", "variable"],
    )
    return pd.DataFrame({name: v.T.ravel() for name, v in columns.items()}, index)
