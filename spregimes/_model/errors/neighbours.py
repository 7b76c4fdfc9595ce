"""Where the sites lie, and on which others each error is conditioned."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

# Distances from so many sites place all the others.
_PIVOTS = 12
# Neighbours are sought for this share of the points at a time, among twice as many
# candidates as are needed. Nearly always, enough of those come earlier.
_BATCH = 0.3


def graph_layout(adjacency: sparse.csr_array, n_axes: int = 2) -> np.ndarray:
    """Place sites that have no geometry so that distances follow their links.

    This is pivot MDS (Brandes and Pich 2007), from pivots that lie far apart.
    """
    hops = [csgraph.dijkstra(adjacency, indices=0, unweighted=True)]
    for number in range(_PIVOTS):
        pivot = np.min(hops[bool(number) :], axis=0).argmax()
        hops.append(csgraph.dijkstra(adjacency, indices=pivot, unweighted=True))
    squares = np.square(hops[1:]).T
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    values, axes = np.linalg.eigh(squares.T @ squares)
    return squares @ axes[:, -n_axes:] / values[-n_axes:].clip(1e-9) ** 0.25


def shuffled(points: np.ndarray) -> np.ndarray:
    """Order points at random, but alike whatever the order of the user's rows.

    Early points then span the map, and later ones fill it in (Guinness 2018).
    """
    return np.lexsort(points.T)[np.random.default_rng(0).permutation(len(points))]


def earlier_neighbours(points: np.ndarray, count: int) -> np.ndarray:
    """Give each point its nearest among those before it, and -1 where they run out."""
    found, end = np.full((len(points), count), -1, np.int32), len(points)
    while end > 1 and count:
        start = int(end * (1 - _BATCH)) if end > 2 * count else 0
        # Queries in the order of a tree's leaves run twice as fast.
        own = start + KDTree(points[start:end], balanced_tree=False).indices
        tree = KDTree(points[:end], balanced_tree=False)
        near = tree.query(points[own], min(2 * count + 1, end))[1]
        is_earlier = near < own[:, None]
        columns = is_earlier.cumsum(axis=1, dtype=np.int8) - 1
        is_earlier &= columns < count
        found[own[is_earlier.nonzero()[0]], columns[is_earlier]] = near[is_earlier]
        end = start
    return found
