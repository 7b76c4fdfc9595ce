"""A curved effect over its regressor's range, with its band."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from scipy import special

from .._fitted.coefficients import sampling_covariance
from .._fitted.model_fit import ModelFit
from .._model.terms.curve import Curve
from .._model.terms.drift import Drift

_POINTS = 200


def curved_effect(
    fit: ModelFit, name: Hashable, level: float, tail: float = 0.0
) -> pd.DataFrame:
    """Give the curve plus the mean line, less their mean over the rows, with bounds.

    The index is the regressor, less a share ``tail`` at each end. It and the effect are
    in the user's units. The bounds are pointwise.
    """
    estimate, restating = fit.estimate, fit.restating
    assert restating is not None
    number, design = list(fit.coefficients.columns).index(name), estimate.design
    column, values = restating.order[number], fit.problem.x[:, number - 1]
    low, high = np.quantile(values, [tail, 1 - tail])
    grid = np.linspace(low, high, _POINTS)
    scores, n = (grid - values.mean()) / values.std(), len(values)
    functions = np.zeros((_POINTS, design.size))
    slope = np.bincount(design.positions[:, column], fit.sizes / n, design.size)
    for term, span in zip(design.smooths, design.spans, strict=False):
        if term.column != column or term.key in restating.hidden:
            continue
        mean = term.basis.transposed(np.full(n, 1 / n))[: term.size]
        if isinstance(term, Curve):
            functions[:, span] = term.functions.at(scores)[:, : term.size] - mean
        if isinstance(term, Drift):
            slope[span] = mean
    unit = fit.specification.response_scale(fit.problem)[1]
    functions = (functions + np.outer(scores, slope)) * unit
    covariance = sampling_covariance(estimate)
    effect = functions @ estimate.coefficients
    errors = np.sqrt(((functions @ covariance) * functions).sum(axis=1).clip(0))
    margin = special.ndtri((1 + level) / 2) * errors
    table = {"effect": effect, "lower": effect - margin, "upper": effect + margin}
    return pd.DataFrame(table, pd.Index(grid, name=name))


def slope_range(fit: ModelFit, name: Hashable) -> np.ndarray:
    """Give the least and the most slope of a curved effect, as coefficients are given.

    They are over the regressor's central 95%.
    """
    effect = curved_effect(fit, name, 0.0, tail=0.025)["effect"]
    x = fit.problem.x[:, fit.problem.design.names.index(name)]
    unit = (x.std() if fit.standardized else 1.0) / fit.y_scale.spread
    slopes = unit * np.diff(effect) / np.diff(effect.index).clip(1e-300)
    return np.quantile(slopes, [0, 1])
