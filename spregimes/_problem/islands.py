"""What to do with a graph that falls into pieces."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.sparse import csgraph

from .._messages import warn
from .geometry import centroids, flatten, is_located
from .neighbours import delaunay_pairs
from .options import list_some
from .weights import pairs_to_matrix

_OR_DROP = 'or pass islands="drop" to keep only the largest piece'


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


def _shortest_bridges(
    geometry: gpd.GeoSeries, pieces: np.ndarray, is_main: np.ndarray
) -> pd.DataFrame:
    """Find the links of least total length that join the pieces."""
    geometry = flatten(geometry)
    pairs = _candidate_bridges(geometry, is_main)
    pairs = pairs[pieces[pairs[:, 0]] != pieces[pairs[:, 1]]]
    bridges = pd.DataFrame(pairs, columns=["focal", "neighbor"])
    bridges["distance"] = shapely.distance(*geometry.to_numpy()[pairs.T])
    bridges[["one", "other"]] = np.sort(pieces[pairs], axis=1)
    bridges = bridges.sort_values("distance", kind="stable")
    bridges = bridges.drop_duplicates(["one", "other"])
    # Ranks serve as lengths: they keep the order, are never zero, and name the row.
    ranks = np.arange(1, len(bridges) + 1)
    ends = tuple(bridges[["one", "other"]].to_numpy(np.int32).T)
    between = sparse.csr_array((ranks, ends), shape=(pieces.max() + 1,) * 2)
    chosen = np.sort(csgraph.minimum_spanning_tree(between).data.astype(int)) - 1
    return bridges.iloc[chosen, :3].reset_index(drop=True)


def _describe(pieces: np.ndarray, outlying: pd.Index, after_drop: bool) -> str:
    cause = "Without the rows that have missing values, the" if after_drop else "The"
    return (
        f"{cause} weights graph is disconnected: it has {pieces.max() + 1:,} pieces, "
        f"with {len(outlying):,} unit(s) on islands outside the largest (index "
        f"{list_some(outlying)})."
    )


def connect(
    matrix: sparse.csr_array,
    geometry: gpd.GeoSeries | None,
    index: pd.Index,
    islands: str,
    after_drop: bool,
) -> tuple[sparse.csr_array, np.ndarray, pd.DataFrame]:
    """Make a graph connected; return it, the rows that it keeps and the new links."""
    n = matrix.shape[0]
    # On symmetric links the strong components are the pieces, and need no transpose.
    n_pieces, pieces = csgraph.connected_components(matrix, connection="strong")
    no_links = pd.DataFrame(
        {"focal": index[:0].to_flat_index(), "neighbor": index[:0].to_flat_index()}
    ).assign(distance=0.0)
    if n_pieces == 1:
        return matrix, np.arange(n), no_links

    is_main = pieces == pieces[np.bincount(pieces)[pieces].argmax()]
    problem = _describe(pieces, index[~is_main], after_drop)
    if islands == "raise":
        raise ValueError(
            f'{problem} Pass islands="attach" to link each to the nearest, {_OR_DROP}.'
        )
    if islands == "drop":
        warn(f"{problem} They are dropped, and get the label -1.")
        kept = np.flatnonzero(is_main)
        return matrix[kept][:, kept], kept, no_links

    bridges = no_links
    if geometry is not None and is_located(geometry).any():
        bridges = _shortest_bridges(geometry, pieces, is_main)
    if len(bridges) < n_pieces - 1:
        raise ValueError(
            f"{problem} Some have no geometry by which to attach them. Supply it, use "
            f"weights that connect the map, {_OR_DROP}."
        )
    warn(
        f"{problem} Each piece is attached to the nearest, by {len(bridges):,} new "
        "link(s); see attached_links_."
    )
    pairs = bridges[["focal", "neighbor"]].to_numpy()
    labels = index.to_flat_index()
    bridges = bridges.assign(focal=labels[pairs[:, 0]], neighbor=labels[pairs[:, 1]])
    return matrix + pairs_to_matrix(pairs, n), np.arange(n), bridges
