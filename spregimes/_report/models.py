"""What ``models_`` holds: a fit for each regime, as spreg's objects."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import spreg
from spreg.ols import BaseOLS

from .._fitted.fit import Fit
from .._fitted.identification import regressor_names, rows_by_regime
from .._fitted.least_squares import take_rows
from .._fitted.model_fit import ModelFit
from .ols import full_ols


def _ordinary(fit: Fit) -> Iterator[spreg.OLS]:
    problem = fit.problem
    names = regressor_names(problem, fit.labels, fit.betas)
    for regime, rows in enumerate(rows_by_regime(fit.labels)):
        used = ~np.isnan(fit.betas[regime, 1:])
        y = fit.y_scale.apply(problem.y[rows])
        x = fit.x_scale.apply(take_rows(problem.x, rows))[:, used]
        yield full_ols(y, x, problem.y_name, names[regime, used])


def _working_model(
    fit: Fit, regime: int, x: np.ndarray, residuals: np.ndarray
) -> BaseOLS:
    """Fit one regime's whitened rows, whose least squares are its coefficients.

    Borders, shared columns and smooth terms tie regimes together, so a regime's
    residuals are not quite orthogonal to its columns. They are made so.
    """
    used = ~np.isnan(fit.betas[regime] + fit.std_errors[regime])
    x, betas = x[:, used], fit.betas[regime, used]
    lengths = np.linalg.norm(x, axis=0)
    basis, values, turning = np.linalg.svd(x / lengths, full_matrices=False)
    kept = values > 1e-10 * values[0]
    basis, back = basis[:, kept], (turning[kept].T / values[kept]) / lengths[:, None]
    y = x @ betas + residuals - basis @ (basis.T @ residuals)
    # spreg's normal equations are exact on orthonormal columns.
    model = BaseOLS(y[:, None], basis)
    model.x, model.xtx, model.xtxi = x, x.T @ x, back @ back.T
    model.betas = betas[:, None] + back @ (model.betas - basis.T @ x @ betas[:, None])
    model.vm = model.sig2 * model.xtxi
    model.name_y = str(fit.problem.y_name)
    model.name_x = [str(name) for name in fit.coefficients.columns[used]]
    return model


def _whitened(fit: ModelFit) -> Iterator[BaseOLS]:
    errors, problem = fit.estimate.errors, fit.problem
    if fit.specification.has_fixed_effects and not problem.x.size:
        return  # the places' levels leave no coefficient
    x = fit.first_stage.x if fit.first_stage else problem.x
    x = np.column_stack([np.ones(len(x)), fit.x_scale.apply(x)])
    scores = np.column_stack([x[:, 0], (x[:, 1:] - x[:, 1:].mean(0)) / x[:, 1:].std(0)])
    # The report's columns are the z-scored ones, mixed; so are the whitened ones.
    mixing = np.diag(np.append(1, x[:, 1:].std(axis=0)))
    mixing[0] = x.mean(axis=0)
    columns = errors.whitening.apply(scores)
    residuals = errors.whitened(fit.estimate.predictor)
    scale = math.sqrt(np.mean(columns**2))
    columns, residuals = columns @ mixing / scale, residuals * fit.y_unit / scale
    for regime, rows in enumerate(rows_by_regime(fit.labels)):
        yield _working_model(fit, regime, columns[rows], residuals[rows])


def regime_models(fit: Fit) -> list[Any]:
    """Give ``spreg.OLS`` fits, fits of the whitened rows, or the trained estimators."""
    if fit.is_least_squares or not isinstance(fit, ModelFit):
        return list(_ordinary(fit))
    return list(fit.trained or _whitened(fit))
