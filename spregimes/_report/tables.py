"""The tables of a fit: its regimes, its coefficients, and the whole."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, stats

from .._fitted.fit import Fit
from .._fitted.model_fit import ModelFit
from .._model.errors.autoregression import row_standardised
from .._model.terms.curve import Curve
from .._model.terms.drift import Drift

# A statistic is remarked on when it is this far beyond chance, and not tiny.
NOTABLE_Z, _NOTABLE_MORANS_I = 3.0, 0.1


def morans_i(values: np.ndarray, adjacency: sparse.csr_array) -> float:
    """Give Moran's I, with row-standardised weights."""
    centred = values - values.mean()
    with np.errstate(divide="ignore", invalid="ignore"):  # a perfect fit
        lagged = adjacency @ centred / np.diff(adjacency.indptr)
        return centred @ lagged / (centred @ centred)


def morans_i_within_periods(fit: Fit, values: np.ndarray) -> float:
    """Give Moran's I of a panel's rows, each beside its neighbours in its period."""
    assert fit.problem.periods is not None
    periods = fit.problem.periods.codes
    centred = values - (np.bincount(periods, values) / np.bincount(periods))[periods]
    lagged = row_standardised(fit.problem.row_weights) @ centred
    return centred @ lagged / (centred @ centred or np.nan)


def is_notable(moran: float, adjacency: sparse.csr_array) -> bool:
    """Tell whether a Moran's I of residuals deserves a remark."""
    return moran > max(_NOTABLE_MORANS_I, NOTABLE_Z * np.sqrt(2 / adjacency.nnz))


def _r2(fit: Fit, groups: np.ndarray) -> np.ndarray:
    """Give ``1 - sum(w e^2) / sum(w (y - mean)^2)`` in each group, as in WLS."""
    y, weights = fit.y_scale.apply(fit.problem.y), fit.weights
    with np.errstate(divide="ignore", invalid="ignore"):  # a constant y
        means = np.bincount(groups, weights * y) / np.bincount(groups, weights)
        left, whole = (
            np.bincount(groups, weights * v**2)
            for v in (fit.residuals, y - means[groups])
        )
        return 1 - left / whole


def _deviances(fit: ModelFit) -> np.ndarray:
    """Give each row's, without overdispersion, at the posterior mean of its link."""
    errors = fit.estimate.errors
    y = fit.problem.y * (errors.family.size > 0)
    return replace(errors.family, y=y).deviance(errors.working.link)


def _held_out_squares(fit: ModelFit) -> np.ndarray:
    estimate = fit.estimate
    return ((estimate.errors.family.y - estimate.predictor) * fit.y_unit) ** 2


def _f_tests(fit: Fit, r2: np.ndarray) -> dict[str, np.ndarray]:
    spare = fit.degrees_of_freedom
    n_slopes = np.where(fit.sizes - spare > 1, fit.sizes - spare - 1, np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):  # a perfect fit
        f = r2 / n_slopes / ((1 - r2) / spare)
    return {"f_statistic": f, "f_p_value": stats.f.sf(f, n_slopes, spare)}


def regime_table(fit: Fit) -> pd.DataFrame:
    """Give each regime's size and fit. Under a link, deviance stands in for squares."""
    labels, law = fit.labels, fit.specification.law
    table: dict[str, Any] = {"size": fit.sizes}
    if law.is_discrete:
        cases = np.bincount(labels, fit.problem.y)
        sizes = fit.specification.sizes(fit.problem)
        table |= {
            "cases": cases.round().astype(int),
            "crude_ratio": cases / np.bincount(labels, sizes),
        }
    if law.is_additive:
        squares = fit.residuals**2 * (fit.weights > 0)
        table |= {"ssr": np.bincount(labels, squares), "r2": _r2(fit, labels)}
    elif isinstance(fit, ModelFit):
        table["deviance"] = np.bincount(labels, _deviances(fit))
    if fit.is_least_squares:
        table |= _f_tests(fit, table["r2"])
    if fit.first_stage:
        table["first_stage_f"] = fit.first_stage.f
    if isinstance(fit, ModelFit) and fit.trained:
        table["held_out_error"] = np.sqrt(
            np.bincount(labels, _held_out_squares(fit)) / fit.sizes
        )
    return pd.DataFrame(table, index=fit.coefficients.index)


def with_tests(values: np.ndarray, errors: np.ndarray, df: Any) -> dict[str, Any]:
    """Name estimates and their standard errors, and add the t-tests."""
    with np.errstate(divide="ignore", invalid="ignore"):  # a perfect fit
        t = values / errors
    p = 2 * stats.t.sf(np.abs(t), df)
    return {"coefficient": values, "std_error": errors, "t_statistic": t, "p_value": p}


def coefficient_table(fit: Fit) -> pd.DataFrame:
    """Give each regime's coefficients with their tests."""
    if fit.trained:
        return pd.DataFrame()
    table = fit.coefficients
    values = table.to_numpy()
    errors = np.where(np.isnan(values), np.nan, fit.std_errors)
    columns = with_tests(values, errors, fit.degrees_of_freedom[:, None])
    return pd.DataFrame(
        {name: column.ravel() for name, column in columns.items()},
        index=pd.MultiIndex.from_product(
            [table.index, table.columns], names=["regime", "variable"]
        ),
    )


def _criteria(fit: Fit) -> dict[str, float]:
    """Give ``-2 log L + 2 k`` and ``-2 log L + k log n``.

    As in spreg and statsmodels, ``k`` leaves out a continuous response's one scale.
    With smooth terms ``L`` is the marginal likelihood, and each counts its prior's two.
    """
    if fit.is_least_squares or not isinstance(fit, ModelFit):
        n, k = len(fit.labels), fit.n_coefficients
        with np.errstate(divide="ignore"):  # a perfect fit
            deviance = n * (np.log(2 * np.pi * fit.ssr / n) + 1)
    else:
        estimate, errors = fit.estimate, fit.estimate.errors
        n = fit.n_observations
        deviance = 2 * (estimate.cost + n * math.log(fit.y_unit))
        n_smooths = len(fit.names_with(Drift) + fit.names_with(Curve))
        k = estimate.n_parameters + errors.n_parameters + 2 * n_smooths
        k += bool(estimate.design.lag)
    return {"aic": deviance + 2 * k, "bic": deviance + math.log(max(n, 1)) * k}


def overall(fit: Fit) -> dict[str, float]:
    """Give a fit's row of the summary's first table."""
    row: dict[str, float] = (
        {} if fit.trained else {"n_coefficients": fit.n_coefficients}
    )
    if fit.specification.law.is_additive:
        row |= {"ssr": fit.ssr, "r2": _r2(fit, np.zeros_like(fit.labels))[0]}
    elif isinstance(fit, ModelFit):
        row = {"deviance": _deviances(fit).sum(), **row}
    if isinstance(fit, ModelFit) and fit.trained:
        row["held_out_error"] = math.sqrt(_held_out_squares(fit).mean())
    elif not fit.problem.instruments:  # two-stage least squares has no likelihood
        row |= _criteria(fit)
    if fit.problem.units is None or fit.problem.periods is None:
        return row | {"morans_i": morans_i(fit.site_residuals, fit.problem.adjacency)}
    residuals = fit.residuals * (fit.weights > 0)
    if isinstance(fit, ModelFit) and not fit.specification.law.is_additive:
        scores, weights = fit.estimate.errors.family.derivatives(fit.estimate.predictor)
        residuals = scores / np.sqrt(weights.clip(1e-12))
    return row | {"morans_i": morans_i_within_periods(fit, residuals)}
