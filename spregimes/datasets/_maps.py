"""Simulated maps: a grid or scattered points, and connected regions on it."""

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import Delaunay, KDTree

from .._kernels.graph import split_into_pieces
from .._problem.weights import pairs_to_matrix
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


def _draw_regions(
    shape: str, grid: Sample, n_regimes: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw one map on a sample whose data are the units' coordinates."""
    if shape == "arbitrary":
        return grow(grid, n_regimes, rng)
    if shape == "voronoi":
        seeds = grid.data[rng.choice(grid.n, n_regimes, replace=False)]
        return KDTree(seeds).query(grid.data)[1].astype(np.int32)
    row = grid.data[:, 0]
    return (row * n_regimes // (np.floor(row.max()) + 1)).astype(np.int32)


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
