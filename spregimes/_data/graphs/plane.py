"""Centroids on one plane, for the units of a map and for other places."""

from typing import NamedTuple, Self

import geopandas as gpd
import numpy as np
import pyproj
from scipy import sparse

from .geometry import centroids, check_overlay, is_located, local_plane, unwrap


class Plane(NamedTuple):
    """A map's ``crs`` and, if that is geographic, a local ``projection`` in metres."""

    crs: pyproj.CRS | None
    projection: pyproj.CRS | None

    @classmethod
    def of(cls, located: gpd.GeoSeries) -> Self:
        """Choose the plane for the geometries of a map."""
        return cls(located.crs, local_plane(located))

    def points(self, places: gpd.GeoSeries) -> np.ndarray:
        """Give the centroids of places in any CRS, with NaN where there is none."""
        check_overlay(self.crs, places.crs)
        located = is_located(places)
        xy = centroids(unwrap(places if located.all() else places[located]))
        # By way of the map's CRS, so that all places undergo one change of datum.
        for source, target in ((places.crs, self.crs), (self.crs, self.projection)):
            if target is not None and source != target:
                move = pyproj.Transformer.from_crs(source, target, always_xy=True)
                xy = np.column_stack(move.transform(xy[:, 0], xy[:, 1]))
        points = np.full((len(places), 2), np.nan)
        points[located] = np.where(np.isfinite(xy).all(axis=1)[:, None], xy, np.nan)
        return points


def fill_from_neighbours(points: np.ndarray, adjacency: sparse.csr_array) -> np.ndarray:
    """Put each unit that has no point at the mean of its located neighbours.

    A unit that has no such neighbour waits until one of them has been placed.
    """
    is_placed = ~np.isnan(points[:, 0])
    points, waiting = np.nan_to_num(points), np.flatnonzero(~is_placed)
    placed = is_placed.astype(float)
    while len(waiting):
        links = adjacency[waiting]
        counts = links @ placed
        now = counts > 0
        points[waiting[now]] = (links @ points)[now] / counts[now, None]
        placed[waiting[now]] = 1
        around = np.unique(links[now].indices)
        waiting = around[placed[around] == 0]
    return points
