"""What to do with a graph that falls into pieces."""

from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.sparse import csgraph

from ..._messages import Advice, InputError, Option, Part, warn
from .geometry import are_polygons, centroids, flatten, is_located, require_geometry
from .neighbours import NeighbourRule
from .sites import Sites
from .triangulation import delaunay_pairs
from .weights import Weights

_OR_DROP = ("or pass ", Option("islands", "drop"), " to keep only the largest piece.")


class Bridges(NamedTuple):
    """The links that were added to attach islands: pairs of units, and lengths."""

    pairs: np.ndarray = np.empty((0, 2), int)
    lengths: np.ndarray = np.empty(0)


def _candidate_bridges(geometry: gpd.GeoSeries, is_main: np.ndarray) -> np.ndarray:
    """Pair each outlying unit with the nearest main one, and with nearby outliers."""
    located = is_located(geometry)
    main, outlying = (np.flatnonzero(located & side) for side in (is_main, ~is_main))
    if not len(main) or not len(outlying):
        return np.empty((0, 2), int)
    shapes = geometry.to_numpy()
    tree = shapely.STRtree(shapes[main])
    queried, nearest = tree.query_nearest(shapes[outlying], all_matches=False)
    to_main = np.column_stack([outlying[queried], main[nearest]])
    among = outlying[delaunay_pairs(centroids(geometry.iloc[outlying]))]
    return np.vstack([to_main, among])


def shortest_bridges(
    geometry: gpd.GeoSeries, pieces: np.ndarray, is_main: np.ndarray
) -> Bridges:
    """Find the links of least total length that join the pieces."""
    geometry = flatten(geometry)
    pairs = _candidate_bridges(geometry, is_main)
    pairs = pairs[pieces[pairs[:, 0]] != pieces[pairs[:, 1]]]
    bridges = pd.DataFrame(np.sort(pieces[pairs], axis=1), columns=["one", "other"])
    bridges["distance"] = shapely.distance(*geometry.to_numpy()[pairs.T])
    bridges = bridges.sort_values("distance", kind="stable")
    bridges = bridges.drop_duplicates(["one", "other"])
    # Ranks serve as lengths: they keep the order, are never zero, and name the row.
    ranks = np.arange(1, len(bridges) + 1)
    ends = tuple(bridges[["one", "other"]].to_numpy(np.int32).T)
    between = sparse.csr_array((ranks, ends), shape=(pieces.max() + 1,) * 2)
    chosen = np.sort(csgraph.minimum_spanning_tree(between).data.astype(int)) - 1
    return Bridges(pairs[bridges.index[chosen]], bridges["distance"].to_numpy()[chosen])


def _describe(
    pieces: np.ndarray, sites: Sites, outlying: np.ndarray
) -> tuple[Part, ...]:
    after_drop = len(pieces) < len(sites.frame)
    cause = "Without the rows that have missing values, the" if after_drop else "The"
    return (
        f"{cause} weights graph is disconnected: it has {pieces.max() + 1:,} pieces, "
        f"with {len(outlying):,} unit(s) on islands outside the largest (",
        sites.mention(outlying),
        "). ",
    )


def _blame_vertices(sites: Sites, kept: np.ndarray, n_pieces: int) -> tuple[Part, ...]:
    """Say so if the pieces are polygons that touch without sharing vertices."""
    if sites.geometry is None:
        return ()
    shapes = require_geometry(sites.frame, "Finding borders").iloc[kept]
    if not (are_polygons(shapes) and is_located(shapes).all()):
        return ()
    if 2 * csgraph.connected_components(NeighbourRule().build(shapes))[0] > n_pieces:
        return ()
    return (
        "Most of the pieces do share borders, but perhaps no vertices, which the usual "
        "contiguity weights need. ",
        Advice("default_weights", "Pass w=None"),
        " for weights that allow for T-junctions and hairline gaps. ",
    )


def find_pieces(matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Number the connected components, and tell which units are in the largest."""
    # On symmetric links the strong components are the pieces, and need no transpose.
    # csgraph would copy boolean values as floats, though it never reads them.
    ones = np.broadcast_to(1.0, matrix.nnz)
    graph = sparse.csr_array((ones, matrix.indices, matrix.indptr), matrix.shape)
    pieces = csgraph.connected_components(graph, connection="strong")[1]
    return pieces, pieces == pieces[np.bincount(pieces)[pieces].argmax()]


def connect(
    weights: Weights, sites: Sites, kept: np.ndarray, islands: str, given: bool
) -> tuple[Weights, np.ndarray, Bridges]:
    """Connect the graph of the kept sites; return it, its sites and the new links.

    ``given`` tells that the weights are the user's own.
    """
    pieces, is_main = find_pieces(weights.matrix)
    if is_main.all():
        return weights, kept, Bridges()

    n_pieces = pieces.max() + 1
    problem = _describe(pieces, sites, kept[~is_main])
    if given and is_main.mean() < 0.5:
        problem += _blame_vertices(sites, kept, n_pieces)
    geometry = None if sites.geometry is None else sites.geometry.iloc[kept]
    can_attach = geometry is not None and (
        np.bincount(pieces, is_located(geometry)).all()
    )
    if islands == "raise":
        remedy: tuple[Part, ...] = ("Use weights that connect the map, ",)
        if can_attach:
            attach = Option("islands", "attach")
            remedy = ("Pass ", attach, " to link each to the nearest, ")
        raise InputError(*problem, *remedy, *_OR_DROP)
    if islands == "drop":
        warn(*problem, "They are dropped, and get the label -1.")
        main = np.flatnonzero(is_main)
        return weights.take(main), kept[main], Bridges()

    bridges = shortest_bridges(geometry, pieces, is_main) if can_attach else Bridges()
    if len(bridges.pairs) < n_pieces - 1:
        raise InputError(
            *problem,
            "Some have no geometry by which to attach them. Supply it, use weights "
            "that connect the map, ",
            *_OR_DROP,
        )
    warn(
        *problem,
        f"Each piece is attached to the nearest, by {len(bridges.pairs):,} new link(s)",
        Advice("see_attached_links", "; see attached_links_"),
        ".",
    )
    return weights.with_links(bridges.pairs), kept, bridges
