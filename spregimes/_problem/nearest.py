"""The units of a map that are nearest to new places, in any CRS."""

from typing import NamedTuple

import geopandas as gpd
import numpy as np
import shapely
from scipy.spatial import KDTree

from .._messages import InputError, warn
from .geometry import are_points, centroids, is_located, local_plane

# Reprojection moves a point a little. As shares of the reach of a place's neighbours,
# these are the distance that counts as none, and the difference that counts as a tie.
_SAME_PLACE, _SAME_DISTANCE = 1e-4, 1e-7
# So many more neighbours are fetched, to settle ties for the last rank.
_SPARE = 8


class Nearest(NamedTuple):
    """For each place that is ``located``: its nearest ``units``, and their distances.

    Units are positions, the nearest first; on a map of shapes, the one that holds the
    place is first. Distances are between centroids. Those, ``unit_points`` (NaN for no
    geometry) and ``place_points``, are in the units' CRS, or in metres on a local plane
    if that is geographic.
    """

    located: np.ndarray
    units: np.ndarray
    distances: np.ndarray
    unit_points: np.ndarray
    place_points: np.ndarray


def _on_one_plane(
    units: gpd.GeoSeries, places: gpd.GeoSeries
) -> tuple[gpd.GeoSeries, gpd.GeoSeries]:
    if (units.crs is None) != (places.crs is None):
        lacking = "model's" if units.crs is None else "new"
        raise InputError(
            f"The {lacking} data have no CRS but the other data do, so they cannot be "
            "laid over each other. Declare it with set_crs."
        )
    if units.crs is None:
        return units, places
    # By way of the units' CRS, so that both undergo the same change of datum.
    plane, places = local_plane(units) or units.crs, places.to_crs(units.crs)
    return units.to_crs(plane), places.to_crs(plane)


def _warn_if_remote(units: gpd.GeoSeries, places: gpd.GeoSeries) -> None:
    extent = shapely.box(*units.total_bounds)
    n_remote = (shapely.distance(extent, places.to_numpy()) > extent.length / 4).sum()
    if n_remote:
        warn(
            f"{n_remote:,} new row(s) lie far outside the map that the model was "
            "fitted on, and take the nearest regime. Check their coordinates and CRS."
        )


def _by_centroid(
    sites: np.ndarray, points: np.ndarray, k: int
) -> tuple[np.ndarray, np.ndarray]:
    """Find the nearest sites. Of those equally near, the first in the rows leads."""
    ranks = np.arange(1, min(k + _SPARE, len(sites)) + 1)
    distances, nearest = KDTree(sites).query(points, ranks)
    reach, rounding = distances[:, -1:], 1e-12 * np.abs(sites).max()
    distances *= distances > _SAME_PLACE * reach + rounding
    steps = np.diff(distances, prepend=0) > _SAME_DISTANCE * reach + rounding
    order = np.lexsort([nearest, steps.cumsum(axis=1)])[:, :k]
    return np.take_along_axis(nearest, order, 1), np.take_along_axis(
        distances, order, 1
    )


def _holders(units: gpd.GeoSeries, places: gpd.GeoSeries) -> np.ndarray:
    """Give the first shape that holds each place, or else the nearest."""
    points = shapely.point_on_surface(places.to_numpy())
    tree = shapely.STRtree(units.to_numpy())
    (_, holders), gaps = tree.query_nearest(points, None, True, all_matches=False)
    slack = _SAME_DISTANCE * np.ptp(units.total_bounds.reshape(2, 2), axis=0).max()
    reach = gaps + slack / np.sqrt(len(units))
    np.minimum.at(holders, *tree.query(points, "dwithin", reach))
    return holders


def nearest_units(units: gpd.GeoSeries, places: gpd.GeoSeries, k: int) -> Nearest:
    """Find each place's ``k`` nearest units, or all if there are fewer."""
    known, unit_points = is_located(units), np.full((len(units), 2), np.nan)
    if not known.any():
        raise InputError("Prediction needs geometry, and every unit's is empty.")
    units, places = _on_one_plane(units[known], places)
    located = is_located(places)
    places = places[located]
    _warn_if_remote(units, places)
    sites, points = centroids(units), centroids(places)
    nearest, distances = _by_centroid(sites, points, k)
    if not are_points(units):
        holders = _holders(units, places)
        is_absent = (nearest != holders[:, None]).all(axis=1)
        nearest[is_absent, -1] = holders[is_absent]
        distances[is_absent, -1] = np.hypot(*(sites[holders] - points)[is_absent].T)
        order = np.argsort(nearest != holders[:, None], axis=1, kind="stable")
        nearest = np.take_along_axis(nearest, order, 1)
        distances = np.take_along_axis(distances, order, 1)
    unit_points[known] = sites
    nearest = np.flatnonzero(known)[nearest]
    return Nearest(located, nearest, distances, unit_points, points)
