"""Predict at new places from the regimes around them."""

from typing import Any

import numpy as np
import pandas as pd

from .._data.geometry import geometry_of, require_geometry
from .._data.nearest import Locator
from .._data.places import known_places
from .._data.problem import Problem
from .._fitted.fit import Fit
from .._fitted.identification import warn_of_unseen_levels
from .._messages import one_at_a_time

_NEAREST_POINTS = 5


def predicting_units(
    problem: Problem, new: pd.DataFrame
) -> tuple[np.ndarray, np.ndarray]:
    """Give the units whose regimes predict each new row, and the weight of each.

    The weights of a row that cannot be placed are NaN.
    """
    own = known_places(problem, new)
    units = np.tile(own.clip(0)[:, None], _NEAREST_POINTS)
    weights = np.zeros(units.shape)
    weights[:, 0] = np.where(own < 0, np.nan, 1)
    rows = np.flatnonzero(own < 0)
    has_geometry = problem.sites.geometry is not None and geometry_of(new) is not None
    if len(rows) < len(new) and not (len(rows) and has_geometry):
        return units, weights

    locator = Locator(problem.unit_geometry("predict()"))
    k = _NEAREST_POINTS if locator.has_points else 1
    found = locator.find(require_geometry(new, "predict()").iloc[rows], k)
    # At a unit's own place, only the units there count.
    counts = (found.distances == 0) | (found.distances[:, :1] > 0)
    rows, k = rows[found.located], counts.shape[1]
    units[rows] = found.units[:, :1]
    units[rows, :k] = np.where(counts, found.units, found.units[:, :1])
    weights[rows, :k] = counts / counts.sum(axis=1, keepdims=True)
    return units, weights


@one_at_a_time()
def predict(fit: Fit, new: Any) -> pd.Series:
    """Predict each row of a frame; NaN where it lacks a value or a place."""
    if not isinstance(new, pd.DataFrame):
        raise TypeError(f"predict() takes a GeoDataFrame, not {type(new).__name__}.")
    problem = fit.problem
    x = problem.regressors(new)
    units, weights = predicting_units(problem, new)
    regimes, placed = problem.by_unit(fit.labels)[units], ~np.isnan(weights[:, 0])
    warn_of_unseen_levels(
        problem, fit.labels, x[placed], regimes[placed], new.index[placed]
    )
    # A coefficient that a regime cannot identify has no effect in it.
    betas = np.nan_to_num(fit.betas)
    blend = sum(
        w[:, None] * betas[r] for r, w in zip(regimes.T, weights.T, strict=True)
    )
    terms = blend * np.column_stack([np.ones(len(x)), fit.x_scale.apply(x)])
    predicted = fit.y_scale.undo(terms.sum(axis=1))
    return pd.Series(predicted, index=new.index, name=problem.y_name)
