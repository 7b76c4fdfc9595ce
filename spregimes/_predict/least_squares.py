"""Predictions of the least-squares solvers: the regressions of the regimes around."""

import numpy as np
import pandas as pd

from .._fitted.fit import Fit
from .._fitted.identification import warn_of_unseen_levels
from .._messages import one_at_a_time
from .neighbours import Neighbours, NeighbourSearch, check_frame

# About as many as share a Voronoi edge with a point.
_NEAREST_POINTS = 5


def _equal_weights(neighbours: Neighbours, has_points: bool) -> np.ndarray:
    """Weigh the nearest points alike. A polygon or a known place decides alone."""
    distances = neighbours.distances
    # At a unit's own place, only the units there count.
    counts = (distances == 0) | (distances[:, :1] > 0)
    counts[neighbours.is_known | (not has_points), 1:] = False
    counts[:, 0] = True
    return counts / counts.sum(axis=1, keepdims=True)


@one_at_a_time()
def predict(fit: Fit, new: pd.DataFrame) -> pd.Series:
    """Predict each row of a frame; NaN where it lacks a value or a place."""
    check_frame(new)
    problem = fit.problem
    x, search = problem.regressors(new), NeighbourSearch(problem, _NEAREST_POINTS)
    rows, neighbours = search.of_frame(new)
    has_points = search.locator is not None and search.locator.has_points
    weights = _equal_weights(neighbours, has_points)
    units = np.where(weights > 0, neighbours.units, neighbours.units[:, :1])
    x, regimes = x[rows], problem.by_unit(fit.labels)[units]
    warn_of_unseen_levels(problem, fit.labels, x, regimes, new.index[rows])
    # A coefficient that a regime cannot identify has no effect in it.
    betas = np.nan_to_num(fit.betas)
    mean_betas = sum(
        w[:, None] * betas[r] for r, w in zip(regimes.T, weights.T, strict=True)
    )
    terms = mean_betas * np.column_stack([np.ones(len(x)), fit.x_scale.apply(x)])
    predicted = np.full(len(new), np.nan)
    predicted[rows] = fit.y_scale.undo(terms.sum(axis=1))
    return pd.Series(predicted, index=new.index, name=problem.y_name)
