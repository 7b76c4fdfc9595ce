"""Predict at new places from the regimes around them."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from .._messages import warn
from .._problem.geometry import (
    are_points,
    centroids,
    is_located,
    local_plane,
    require_geometry,
)
from .fits import Fit

_NEAREST_POINTS = 5


def _on_one_plane(
    units: gpd.GeoSeries, places: gpd.GeoSeries
) -> tuple[gpd.GeoSeries, gpd.GeoSeries]:
    if (units.crs is None) != (places.crs is None):
        lacking = "model's" if units.crs is None else "new"
        raise ValueError(
            f"The {lacking} data have no CRS but the other data do, so they cannot be "
            "laid over each other. Declare it with set_crs."
        )
    if units.crs is None:
        return units, places
    plane = local_plane(units) or units.crs
    return units.to_crs(plane), places.to_crs(plane)


def _warn_if_remote(units: gpd.GeoSeries, places: gpd.GeoSeries) -> None:
    extent = shapely.box(*units.total_bounds)
    n_remote = (shapely.distance(extent, places.to_numpy()) > extent.length / 4).sum()
    if n_remote:
        warn(
            f"{n_remote:,} new row(s) lie far outside the map that the model was "
            "fitted on, and take the nearest regime. Check their coordinates and CRS."
        )


def _nearest_points(
    units: gpd.GeoSeries, places: gpd.GeoSeries
) -> tuple[np.ndarray, np.ndarray]:
    """Give each place's few nearest units, and the weight of each."""
    ranks = np.arange(1, min(_NEAREST_POINTS, len(units)) + 1)
    distances, nearest = KDTree(centroids(units)).query(centroids(places), ranks)
    # At a unit's own place, only the units there count.
    counts = (distances == 0) | (distances[:, :1] > 0)
    return nearest, counts / counts.sum(axis=1, keepdims=True)


def _containing_shapes(
    units: gpd.GeoSeries, places: gpd.GeoSeries
) -> tuple[np.ndarray, np.ndarray]:
    """Give the unit that holds each place, or else the nearest, with a weight of 1."""
    points = shapely.point_on_surface(places.to_numpy())
    nearest = shapely.STRtree(units.to_numpy()).query_nearest(points, all_matches=False)
    return nearest[1][:, None], np.ones((len(points), 1))


def predict(fit: Fit, new: Any) -> pd.Series:
    """Predict each row of a frame; NaN where it lacks a value or a place."""
    if not isinstance(new, pd.DataFrame):
        raise TypeError(f"predict() takes a GeoDataFrame, not {type(new).__name__}.")
    units = fit.problem.unit_geometry("predict()")
    places = require_geometry(new, "predict()")
    x = fit.x_scale.apply(fit.problem.design.matrix(new))
    known = is_located(units)
    units, places = _on_one_plane(units[known], places)
    located = is_located(places)
    predicted = np.full(len(new), np.nan)
    if located.any():
        _warn_if_remote(units, places[located])
        find = _nearest_points if are_points(units) else _containing_shapes
        nearest, weights = find(units, places[located])
        # A coefficient that a regime cannot identify has no effect in it.
        coefficients = np.nan_to_num(fit.betas)
        blend = sum(
            weight[:, None] * coefficients[regimes]
            for regimes, weight in zip(
                fit.problem.by_unit(fit.labels)[known][nearest].T,
                weights.T,
                strict=True,
            )
        )
        terms = blend * np.column_stack([np.ones(located.sum()), x[located]])
        predicted[located] = fit.y_scale.undo(terms.sum(axis=1))
    return pd.Series(predicted, index=new.index, name=fit.problem.y_name)
