"""A curved effect over its regressor's range, with its band."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from scipy import special

from .._fitted.coefficients import sampling_covariance
from .._fitted.fit import Fit
from .._model.terms.curve import Curve
from .._model.terms.drift import Drift

_POINTS = 200


def curved_effect(fit: Fit, name: Hashable, level: float) -> pd.DataFrame:
    """Give the curve plus the mean line, less their mean over the rows, with bounds.

    The index is the regressor in its own units. The bounds are pointwise.
    """
    estimate, model, restating = fit.estimate, fit.model, fit.restating
    assert model is not None and restating is not None
    number, design = list(fit.coefficients.columns).index(name), estimate.design
    column, values = restating.order[number], fit.problem.x[:, number - 1]
    grid = np.linspace(values.min(), values.max(), _POINTS)
    scores, n = (grid - values.mean()) / values.std(), len(values)
    functions = np.zeros((_POINTS, design.size))
    slope = np.bincount(design.positions[:, column], fit.sizes / n, design.size)
    for term, span in zip(design.smooths, design.spans, strict=False):
        mean = term.basis.transposed(np.full(n, 1 / n))[: term.size]
        if term.column == column and isinstance(term, Curve):
            functions[:, span] = term.functions.at(scores) - mean
        if term.column == column and isinstance(term, Drift):
            slope[span] = mean
    functions = (functions + np.outer(scores, slope)) * fit.y_unit
    covariance = sampling_covariance(estimate)
    effect = functions @ estimate.coefficients
    errors = np.sqrt(((functions @ covariance) * functions).sum(axis=1).clip(0))
    margin = special.ndtri((1 + level) / 2) * errors
    table = {"effect": effect, "lower": effect - margin, "upper": effect + margin}
    return pd.DataFrame(table, pd.Index(grid, name=name))
