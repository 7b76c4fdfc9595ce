"""The units of a map that are nearest to new places, in any CRS."""

from functools import cached_property
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import shapely
from scipy.spatial import KDTree

from ..._messages import InputError, warn
from .geometry import are_points, centroids, check_overlay, flatten, is_located

# Reprojection moves a point a little. As shares of the radius of a place's neighbours,
# these are the distance that counts as none, and the difference that counts as a tie.
_SAME_PLACE, _SAME_DISTANCE = 1e-4, 1e-7
# So many more neighbours are fetched, to break ties for the last rank.
_SPARE = 8
# The radius that tells one place from another is that of so many neighbours.
_CLOSE = 13


class Nearest(NamedTuple):
    """For each place that is ``located``: its nearest ``units``, and their distances.

    Units are positions, the nearest first. On a map of shapes the first is the nearest
    shape, and ``is_inside`` tells whether it holds the place. Distances are between
    centroids. They and the places' ``points`` are on the plane of the ``Locator``.
    """

    located: np.ndarray
    units: np.ndarray
    distances: np.ndarray
    points: np.ndarray
    is_inside: np.ndarray


class Locator:
    """A map's units in their CRS, or in metres on a local plane if that is geographic.

    ``points`` has their centroids, with NaN for those that have no geometry.
    """

    def __init__(self, units: gpd.GeoSeries) -> None:
        self._known = np.flatnonzero(is_located(units))
        if not len(self._known):
            raise InputError("Prediction needs geometry, and every unit's is empty.")
        self._crs, self._shapes = units.crs, flatten(units.iloc[self._known])
        self._bounds = self._shapes.total_bounds
        self.has_points = are_points(self._shapes)
        self._tree = KDTree(centroids(self._shapes))
        self.points = np.full((len(units), 2), np.nan)
        self.points[self._known] = self._tree.data

    @cached_property
    def _shape_tree(self) -> shapely.STRtree:
        return shapely.STRtree(self._shapes.to_numpy())

    def _on_plane(self, places: gpd.GeoSeries) -> gpd.GeoSeries:
        check_overlay(self._crs, places.crs)
        if self._crs is None:
            return places
        # By way of the units' CRS, so that both undergo the same change of datum.
        return places.to_crs(self._crs).to_crs(self._shapes.crs)

    def _warn_if_remote(self, places: gpd.GeoSeries) -> None:
        extent = shapely.box(*self._bounds)
        gaps = shapely.distance(extent, places.to_numpy())
        if n_remote := (gaps > extent.length / 4).sum():
            warn(
                f"{n_remote:,} new row(s) lie far outside the map that the model was "
                "fitted on, and take the nearest regime. Check their coordinates and "
                "CRS."
            )

    def around(self, points: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
        """Find the nearest centroids and their distances; of equals, the first rows."""
        ranks = np.arange(1, min(k + _SPARE, self._tree.n) + 1)
        distances, nearest = self._tree.query(points, ranks)
        radius, rounding = distances[:, -1:], 1e-12 * np.abs(self._bounds).max()
        scale = distances[:, :_CLOSE][:, -1:]
        distances = distances * (distances > _SAME_PLACE * scale + rounding)
        steps = np.diff(distances, prepend=0) > _SAME_DISTANCE * radius + rounding
        order = np.lexsort([nearest, steps.cumsum(axis=1)])[:, :k]
        nearest = self._known[np.take_along_axis(nearest, order, 1)]
        return nearest, np.take_along_axis(distances, order, 1)

    def _holders(self, places: gpd.GeoSeries) -> tuple[np.ndarray, np.ndarray]:
        """Give the first shape that holds each place, or the nearest; tell which."""
        points, tree = shapely.point_on_surface(places.to_numpy()), self._shape_tree
        (_, holders), gaps = tree.query_nearest(points, None, True, all_matches=False)
        extent = np.ptp(self._bounds.reshape(2, 2), axis=0).max()
        slack = _SAME_DISTANCE * extent / np.sqrt(len(self._known))
        np.minimum.at(holders, *tree.query(points, "dwithin", gaps + slack))
        return self._known[holders], gaps <= slack

    def find(self, places: gpd.GeoSeries, k: int) -> Nearest:
        """Find each place's ``k`` nearest units, or all if there are fewer."""
        places = self._on_plane(places)
        located = is_located(places)
        places = places[located]
        self._warn_if_remote(places)
        points = centroids(places)
        nearest, distances = self.around(points, k)
        if self.has_points:
            return Nearest(
                located, nearest, distances, points, np.zeros(len(points), bool)
            )
        holders, is_inside = self._holders(places)
        is_absent = (nearest != holders[:, None]).all(axis=1)
        nearest[is_absent, -1] = holders[is_absent]
        gaps = (self.points[holders] - points)[is_absent]
        distances[is_absent, -1] = np.hypot(*gaps.T)
        order = np.argsort(nearest != holders[:, None], axis=1, kind="stable")
        nearest = np.take_along_axis(nearest, order, 1)
        distances = np.take_along_axis(distances, order, 1)
        return Nearest(located, nearest, distances, points, is_inside)
