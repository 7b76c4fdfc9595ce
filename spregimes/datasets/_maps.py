"""Simulated maps: a grid or scattered points, and connected regions on it."""

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import Delaunay, KDTree

from .._data.graphs.weights import pairs_to_matrix
from .._kernels.graph import split_into_pieces
from .._sample import Sample
from .._search.steps import grow

_TRIES = 1000


def rook_links(n_rows: int, n_columns: int) -> csr_array:
    """Link the cells of a grid that share a side."""
    cells = np.arange(n_rows * n_columns).reshape(n_rows, n_columns)
    across = np.column_stack([cells[:, :-1].ravel(), cells[:, 1:].ravel()])
    down = np.column_stack([cells[:-1].ravel(), cells[1:].ravel()])
    return pairs_to_matrix(np.vstack([across, down]), cells.size).astype(float)


def delaunay_links(points: np.ndarray) -> csr_array:
    """Link the corners of the Delaunay triangles."""
    corners = Delaunay(points).simplices
    pairs = np.column_stack([corners.ravel(), np.roll(corners, 1, axis=1).ravel()])
    return pairs_to_matrix(pairs, len(points)).astype(float)


def _without_strays(grid: Sample, regions: np.ndarray) -> np.ndarray:
    """Give the units that are cut off from their region to one that they touch."""
    pieces = split_into_pieces(grid.links, regions)[0]
    sizes = np.bincount(pieces)[pieces]
    largest = [np.where(regions == each, sizes, 0).argmax() for each in set(regions)]
    is_held = np.isin(pieces, pieces[largest])
    ones = np.repeat(np.arange(grid.n), np.diff(grid.links.indptr))
    others = grid.links.indices
    while not is_held.all():
        reaching = ~is_held[ones] & is_held[others]
        regions[ones[reaching]] = regions[others[reaching]]
        is_held[ones[reaching]] = True
    return regions


def _bands(grid: Sample, n_regimes: int) -> np.ndarray:
    """Share out whole rows evenly. Each scattered point is a row of its own."""
    row = np.unique(grid.data[:, 0], return_inverse=True)[1]
    return _without_strays(grid, (row * n_regimes // (row.max() + 1)).astype(np.int32))


def _draw_regions(
    shape: str, grid: Sample, n_regimes: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw one map on a sample whose data are the units' coordinates."""
    if shape == "arbitrary":
        return grow(grid, n_regimes, rng)
    if shape == "voronoi":
        seeds = grid.data[rng.choice(grid.n, n_regimes, replace=False)]
        return KDTree(seeds).query(grid.data)[1].astype(np.int32)
    return _bands(grid, n_regimes)


def valid_regions(
    shape: str, grid: Sample, n_regimes: int, min_obs: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw regions until all are connected and large enough."""
    n_tries = 1 if shape == "rectangular" else _TRIES
    for _ in range(n_tries if n_regimes * min_obs <= grid.n else 0):
        regions = _draw_regions(shape, grid, n_regimes, rng)
        is_large = np.bincount(regions, minlength=n_regimes).min() >= min_obs
        if is_large and split_into_pieces(grid.links, regions)[1] == n_regimes:
            return regions
    raise ValueError(
        f"Could not draw {n_regimes} {shape} regimes of {min_obs} units or more on "
        f"{grid.n} units. Use a larger size, or lower n_regimes or min_obs."
    )
