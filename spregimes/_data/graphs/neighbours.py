"""Build the neighbour graph from geometry, when the user gives no weights."""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
from scipy import sparse, spatial

from ..._messages import Advice, InputError
from .. import limits
from ..options import check_count
from .edges import border_links
from .geometry import (
    are_points,
    are_polygons,
    centroids,
    flatten,
    is_on_globe,
    unwrap,
)
from .triangulation import delaunay_pairs
from .weights import Weights, pairs_to_matrix, split_weights


@dataclass(frozen=True)
class NeighbourRule:
    """Which units count as neighbours: ``rook``, ``queen``, ``delaunay`` or ``knn``.

    Without a kind, it is rook for polygons, and for points Delaunay without its long
    links.
    """

    kind: str | None = None
    k: int = 0

    def build(self, geometry: gpd.GeoSeries) -> sparse.csr_array:
        """Link located geometries both ways, in row order."""
        return self.weights(geometry).matrix

    def weights(self, geometry: gpd.GeoSeries, links_only: bool = False) -> Weights:
        """Give binary weights. Only those of nearest neighbours can be one-way."""
        kind = self.kind or _default_kind(geometry)
        if kind in ("rook", "queen"):
            return Weights(_contiguity(geometry, kind))
        points = centroids(flatten(geometry))
        if kind == "knn":
            nearest = _nearest_neighbours(points, check_count("k", self.k))
            return split_weights(nearest, None, links_only)
        pairs = delaunay_pairs(points, pruned=self.kind is None)
        return Weights(pairs_to_matrix(pairs, len(points)))


def _default_kind(geometry: gpd.GeoSeries) -> str:
    if are_polygons(geometry):
        return "rook"
    if are_points(geometry):
        return "delaunay"
    raise InputError(
        "Default weights need all polygons or all points, but the geometry is "
        f"{', '.join(sorted(geometry.geom_type.unique()))}. ",
        Advice("give_weights", "Give the weights yourself"),
        ".",
    )


def _contiguity(geometry: gpd.GeoSeries, kind: str) -> sparse.csr_array:
    if not are_polygons(geometry):
        raise InputError(
            f"{kind} weights need polygons. ",
            Advice("point_weights", "Use Delaunay or nearest-neighbour weights"),
            ".",
        )
    return border_links(
        unwrap(geometry).to_numpy(),
        corners=kind == "queen",
        in_degrees=is_on_globe(geometry),
    )


def _nearest_neighbours(points: np.ndarray, k: int) -> sparse.csr_array:
    n = len(points)
    limits.check_links(n * k, n)
    if k >= n:
        raise InputError(f"{k} nearest neighbours need more than {n} units. Lower k.")
    nearest = spatial.KDTree(points).query(points, k + 1)[1]
    # Among coincident points, a unit need not come first in its own list, or at all.
    is_self = nearest == np.arange(n)[:, None]
    is_self[~is_self.any(axis=1), -1] = True
    starts = np.arange(n + 1) * k
    return sparse.csr_array((np.ones(n * k, bool), nearest[~is_self], starts), (n, n))
