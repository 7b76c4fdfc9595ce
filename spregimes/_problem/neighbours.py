"""Build the neighbour graph from geometry, when the user gives no weights."""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
from libpysal.weights import Queen, Rook
from scipy import sparse, spatial

from .._messages import Advice, InputError
from . import limits
from .geometry import are_points, are_polygons, centroids, flatten
from .options import check_count
from .weights import pairs_to_matrix, read_weights


@dataclass(frozen=True)
class NeighbourRule:
    """Which units count as neighbours: ``rook``, ``queen``, ``delaunay`` or ``knn``.

    Without a kind, it is rook for polygons and Delaunay for points.
    """

    kind: str | None = None
    k: int = 0

    def build(self, geometry: gpd.GeoSeries) -> sparse.csr_array:
        """Link located geometries, in row order."""
        kind = self.kind or _default_kind(geometry)
        if kind in ("rook", "queen"):
            return _contiguity(geometry, kind)
        points = centroids(flatten(geometry))
        if kind == "knn":
            return _nearest_neighbours(points, check_count("k", self.k))
        return pairs_to_matrix(delaunay_pairs(points), len(points))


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
    builder = Rook if kind == "rook" else Queen
    w = builder.from_iterable(list(geometry.force_2d()), silence_warnings=True)
    return read_weights(w, len(geometry)).matrix


def _nearest_neighbours(points: np.ndarray, k: int) -> sparse.csr_array:
    n = len(points)
    limits.check_links(n * k, n)
    if k >= n:
        raise InputError(f"{k} nearest neighbours need more than {n} units. Lower k.")
    nearest = spatial.KDTree(points).query(points, k + 1)[1]
    # Among coincident points, a unit need not come first in its own list, or at all.
    is_self = nearest == np.arange(n)[:, None]
    is_self[~is_self.any(axis=1), -1] = True
    pairs = np.column_stack([np.arange(n).repeat(k), nearest[~is_self]])
    return pairs_to_matrix(pairs, n)


def _triangulate(sites: np.ndarray) -> np.ndarray:
    """List the Delaunay edges of distinct sites, as pairs."""
    sites = sites - sites.mean(axis=0)
    try:
        mesh = spatial.Delaunay(sites)
    except spatial.QhullError:  # fewer than three sites, or all on one line
        order = np.argsort(sites[:, np.ptp(sites, axis=0).argmax()])
        return np.column_stack([order[:-1], order[1:]])
    indptr, indices = mesh.vertex_neighbor_vertices
    edges = np.column_stack([np.arange(len(sites)).repeat(np.diff(indptr)), indices])
    # Qhull leaves out a site that nearly coincides with another, and names that one.
    return np.vstack([edges, mesh.coplanar[:, [0, 2]]])


def delaunay_pairs(points: np.ndarray) -> np.ndarray:
    """List Delaunay neighbours as pairs of rows.

    Coincident points are chained together, and each is linked to one point of every
    neighbouring site, so the number of links stays linear.
    """
    sites, site_of, counts = np.unique(
        points, axis=0, return_inverse=True, return_counts=True
    )
    site_of = site_of.ravel()
    by_site = np.argsort(site_of, kind="stable")
    starts = np.cumsum(counts) - counts
    chain = np.column_stack([by_site[:-1], by_site[1:]])
    chain = chain[site_of[chain[:, 0]] == site_of[chain[:, 1]]]

    edges = _triangulate(sites)
    copies = counts[edges].max(axis=1)
    edges = edges.repeat(copies, axis=0)
    rank = np.arange(len(edges)) - (np.cumsum(copies) - copies).repeat(copies)
    return np.vstack([chain, by_site[starts[edges] + rank[:, None] % counts[edges]]])
