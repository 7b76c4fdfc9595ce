"""Where the sites lie, and on which others each error is conditioned."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

# Distances from so many sites place all the others.
_PIVOTS = 12
# Neighbours are sought for this share of the points at a time, among so many times
# the candidates that are needed. Nearly always, enough of those come earlier.
_BATCH, _CANDIDATES = 0.25, 1.5
# The steps of a short tour are on average under so many times the points' spacing.
_SHORT_TOUR = 5


def _hops(adjacency: sparse.csr_array, start: int) -> np.ndarray:
    """Count the links from one site to each, in a connected graph."""
    order, parents = csgraph.breadth_first_order(adjacency, start)
    # Sites are reached in the order of their parents, one distance after another.
    n_children = np.bincount(parents[order[1:]], minlength=len(order))
    n_reached = 1 + n_children[order].cumsum()
    hops, ends = np.empty(len(order)), [0, 1]
    while ends[-1] < len(order):
        ends.append(n_reached[ends[-1] - 1])
    hops[order] = np.arange(len(ends) - 1).repeat(np.diff(ends))
    return hops


def graph_layout(adjacency: sparse.csr_array, n_axes: int = 2) -> np.ndarray:
    """Place sites that have no geometry so that distances follow their links.

    This is pivot MDS (Brandes and Pich 2007), from pivots that lie far apart.
    """
    graph = adjacency.astype(float)  # or each search would convert it
    nearest, hops = _hops(graph, 0), np.empty((_PIVOTS, graph.shape[0]))
    for number, own in enumerate(hops):
        own[:] = _hops(graph, int(nearest.argmax()))
        nearest = np.minimum(nearest, own) if number else own
    squares = np.square(hops).T
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    values, axes = np.linalg.eigh(squares.T @ squares)
    return squares @ axes[:, -n_axes:] / values[-n_axes:].clip(1e-9) ** 0.25


def shuffled(points: np.ndarray) -> np.ndarray:
    """Order points at random, but alike whatever the order of the user's rows.

    Early points then span the map, and later ones fill it in (Guinness 2018).
    """
    return np.lexsort(points.T)[np.random.default_rng(0).permutation(len(points))]


def tour_of(points: np.ndarray) -> np.ndarray:
    """Order points so that close ones share the cache: as a k-d tree's leaves do.

    Their own order is faster still if its steps are short, as along a raster's lines.
    """
    length = np.abs(np.diff(points, axis=0)).sum()
    if length <= _SHORT_TOUR * np.ptp(points, axis=0).max() * len(points) ** 0.5:
        return np.arange(len(points), dtype=np.int32)
    return KDTree(points, balanced_tree=False).indices.astype(np.int32)


def earlier_neighbours(points: np.ndarray, count: int) -> np.ndarray:
    """Give each point its nearest among those before it, and -1 where they run out."""
    found, end = np.full((len(points), count), -1, np.int32), len(points)
    members = tour_of(points)
    while end > 1 and count:
        start = int(end * (1 - _BATCH)) if end > 2 * count else 0
        members = members[members < end]
        tree = KDTree(points[members], balanced_tree=False)
        own = members[members >= start]
        n_near = min(int(_CANDIDATES * count) + 1, end) if start else end
        near = members[tree.query(points[own], n_near)[1]]
        is_earlier = near < own[:, None]
        columns = is_earlier.cumsum(axis=1, dtype=np.int8) - 1
        is_earlier &= columns < count
        found[own[is_earlier.nonzero()[0]], columns[is_earlier]] = near[is_earlier]
        end = start
    return found
