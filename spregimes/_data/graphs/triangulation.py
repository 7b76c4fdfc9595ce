"""Delaunay neighbours of points, with or without the links across empty land."""

import numpy as np
from scipy import sparse, spatial
from scipy.sparse import csgraph

# A link is cut when it is this many times as long as those around both its ends.
_FAR_LONGER = 3
# scipy's options for Qhull, without its estimate of rounding (Q5) and depth first (Q7).
# That saves a third, but draws a grid's diagonals otherwise, so only large maps use it.
_QUICK_QHULL, _LARGE = "Qbb Qc Qz Q12 Q5 Q7", 50_000


def _triangulate(sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """List the Delaunay edges of distinct sites, and links for the sites without."""
    options = _QUICK_QHULL if len(sites) > _LARGE else None
    try:
        mesh = spatial.Delaunay(sites, qhull_options=options)
    except spatial.QhullError:  # fewer than three sites, or all on one line
        order = np.argsort(sites[:, np.ptp(sites, axis=0).argmax()])
        return np.empty((0, 2), int), np.column_stack([order[:-1], order[1:]])
    # Of the two triangles along an edge, the later one lists it.
    triangle, corner = np.nonzero(mesh.neighbors < np.arange(mesh.nsimplex)[:, None])
    ends = [mesh.simplices[triangle, (corner + turn) % 3] for turn in (1, 2)]
    # Qhull leaves out a site that nearly coincides with another, and names that one.
    return np.column_stack(ends), mesh.coplanar[:, [0, 2]]


def _log_spacing(edges: np.ndarray, logs: np.ndarray, n: int) -> np.ndarray:
    """Average the median link length over each site's neighbours, in logarithms.

    The median overlooks a few long links, and is still right for points in lines.
    """
    ends, others = edges.ravel(), edges[:, ::-1].ravel()
    degrees = np.bincount(ends, minlength=n)
    # Each site gets a band of its own, so that one sort orders every site's links.
    band = np.ptp(logs) + 1
    ordered = np.sort(ends * band + logs.repeat(2))
    middle = np.cumsum(degrees) - degrees + (degrees - 1) // 2
    medians = ordered[middle] - np.arange(n) * band
    return np.bincount(ends, medians[others], n) / np.maximum(degrees, 1)


def _without_long_links(sites: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Cut links far longer than those around them, but keep nearby pieces joined."""
    n, (one, other) = len(sites), edges.T
    lengths = np.hypot(*(sites[one] - sites[other]).T)
    logs = np.log(lengths)
    spacing = _log_spacing(edges, logs, n)
    is_kept = logs <= np.log(_FAR_LONGER) + np.maximum(spacing[one], spacing[other])
    kept = sparse.coo_array((lengths[is_kept], tuple(edges[is_kept].T)), shape=(n, n))
    pieces = csgraph.connected_components(kept, directed=False)[1]

    cut = np.flatnonzero(pieces[one] != pieces[other])
    if len(cut):
        cut = cut[np.argsort(lengths[cut], kind="stable")]
        between = np.sort(pieces[edges[cut]], axis=1)
        cut = cut[np.unique(between, axis=0, return_index=True)[1]]
        # The shortest link between two pieces stays if no site lies between its ends.
        # Those links include a minimum spanning tree, so the graph stays connected.
        tree = spatial.KDTree(sites, balanced_tree=False)
        room = tree.query(sites[edges[cut]].mean(axis=1))[0]
        is_kept[cut[room > 0.499 * lengths[cut]]] = True
    return edges[is_kept]


def delaunay_pairs(points: np.ndarray, *, pruned: bool = False) -> np.ndarray:
    """List Delaunay neighbours as pairs of rows.

    Coincident points are chained together, and each is linked to one point of every
    neighbouring site, so the number of links stays linear.
    """
    by_site = np.lexsort(points.T[::-1])
    is_repeat = (np.diff(points[by_site], axis=0) == 0).all(axis=1)
    chain = np.column_stack([by_site[:-1][is_repeat], by_site[1:][is_repeat]])
    starts = np.flatnonzero(np.append(True, ~is_repeat))
    counts, sites = np.diff(starts, append=len(points)), points[by_site[starts]]
    sites -= sites.mean(axis=0)

    edges, others = _triangulate(sites)
    if pruned and len(edges):
        edges = _without_long_links(sites, edges)
    edges = np.vstack([edges, others])
    if not len(chain):
        return by_site[edges]
    copies = counts[edges].max(axis=1)
    edges = edges.repeat(copies, axis=0)
    rank = np.arange(len(edges)) - (np.cumsum(copies) - copies).repeat(copies)
    return np.vstack([chain, by_site[starts[edges] + rank[:, None] % counts[edges]]])
