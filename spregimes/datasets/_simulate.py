"""The simulator of section 4.1 of the paper."""

import geopandas as gpd
import numpy as np
import shapely
from libpysal.weights import W, lat2W
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from .._kernels.compiling import announce_compilation
from .._kernels.graph import split_into_pieces
from .._parallel import RandomState, root_seed
from .._problem.options import check_amount, check_choice, check_count
from .._problem.weights import pairs_to_matrix
from .._sample import Sample
from .._search.steps import grow

_TRIES = 1000


def _rook_links(n_rows: int, n_columns: int) -> csr_array:
    cells = np.arange(n_rows * n_columns).reshape(n_rows, n_columns)
    across = np.column_stack([cells[:, :-1].ravel(), cells[:, 1:].ravel()])
    down = np.column_stack([cells[:-1].ravel(), cells[1:].ravel()])
    return pairs_to_matrix(np.vstack([across, down]), cells.size).astype(float)


def _draw_regions(
    shape: str, grid: Sample, n_regimes: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw one map on a sample whose data are the cells' rows and columns."""
    if shape == "arbitrary":
        return grow(grid, n_regimes, rng)
    if shape == "voronoi":
        seeds = grid.data[rng.choice(grid.n, n_regimes, replace=False)]
        return KDTree(seeds).query(grid.data)[1].astype(np.int32)
    row = grid.data[:, 0]
    return (row * n_regimes // (row.max() + 1)).astype(np.int32)


def _valid_regions(
    shape: str, grid: Sample, n_regimes: int, min_obs: int, rng: np.random.Generator
) -> np.ndarray:
    n_tries = 1 if shape == "rectangular" else _TRIES
    for _ in range(n_tries if n_regimes * min_obs <= grid.n else 0):
        regions = _draw_regions(shape, grid, n_regimes, rng)
        is_large = np.bincount(regions, minlength=n_regimes).min() >= min_obs
        if is_large and split_into_pieces(grid.links, regions)[1] == n_regimes:
            return regions
    raise ValueError(
        f"Could not draw {n_regimes} {shape} regimes of {min_obs} cells or more on "
        f"{grid.n} cells. Use a larger size, or lower n_regimes or min_obs."
    )


def make_regimes(
    shape: str = "rectangular",
    size: int | tuple[int, int] = 25,
    n_regimes: int = 5,
    sigma: float = 0.1,
    *,
    min_obs: int = 10,
    sparse: bool = False,
    random_state: RandomState = None,
) -> tuple[gpd.GeoDataFrame, W | csr_array]:
    """Simulate a grid on which ``y = beta1 * x1 + beta2 * x2 + noise`` by regime.

    The regressors are uniform on [0, 1). Each coefficient takes evenly spaced values
    from -2 to 2, shuffled over the regimes.

    Parameters
    ----------
    shape : {"rectangular", "voronoi", "arbitrary"}, default "rectangular"
        Bands of whole rows, the cells nearest to random seeds, or regions grown at
        random from such seeds.
    size : int or tuple of int, default 25
        The side of a square grid, or its rows and columns.
    n_regimes : int, default 5
        The number of regimes.
    sigma : float, default 0.1
        The standard deviation of the normal noise.
    min_obs : int, default 10
        The fewest cells in a regime.
    sparse : bool, default False
        Return the weights as a sparse matrix, which suits large grids.
    random_state : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    gdf : geopandas.GeoDataFrame
        A square a cell, row by row, with ``row``, ``col``, ``x1``, ``x2``, ``y`` and
        the truth: ``region``, ``beta1``, ``beta2``.
    w : libpysal.weights.W or scipy.sparse.csr_array
        Rook weights.

    Examples
    --------
    >>> from spregimes.datasets import make_regimes
    >>> gdf, w = make_regimes("voronoi", size=20, n_regimes=3, random_state=0)
    >>> len(gdf), w.n, gdf["region"].nunique()
    (400, 400, 3)
    """
    check_choice("shape", shape, ("rectangular", "voronoi", "arbitrary"))
    sides = size if isinstance(size, tuple | list) and len(size) == 2 else (size, size)
    n_rows, n_columns = (check_count("size", side) for side in sides)
    n_regimes, sigma = check_count("n_regimes", n_regimes), check_amount("sigma", sigma)
    min_obs = check_count("min_obs", min_obs)
    rng = np.random.default_rng(root_seed(random_state))

    row, col = np.divmod(np.arange(n_rows * n_columns), n_columns)
    links = _rook_links(n_rows, n_columns)
    grid = Sample.from_arrays(np.column_stack([row, col]), links.indptr, links.indices)
    with announce_compilation(True):
        region = _valid_regions(shape, grid, n_regimes, min_obs, rng).astype(int)

    values = np.linspace(-2, 2, n_regimes)
    beta1, beta2 = (rng.permutation(values)[region] for _ in range(2))
    x1, x2 = rng.random((2, grid.n))
    y = beta1 * x1 + beta2 * x2 + rng.normal(0, sigma, grid.n)
    gdf = gpd.GeoDataFrame(
        {"row": row, "col": col, "x1": x1, "x2": x2, "y": y},
        geometry=shapely.box(col, n_rows - row - 1, col + 1, n_rows - row),
    )
    gdf = gdf.assign(region=region, beta1=beta1, beta2=beta2)
    return gdf, links if sparse else lat2W(n_rows, n_columns)
