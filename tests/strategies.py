"""Random connected graphs with awkward data, for hypothesis."""

from typing import NamedTuple

import geopandas as gpd
import numpy as np
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import distance_matrix


class Case(NamedTuple):
    gdf: gpd.GeoDataFrame
    links: sparse.csr_array
    x: list
    seed: int


def _links(points, n_nearest):
    """A spanning tree, so that it is connected, and each point's few nearest."""
    distances = distance_matrix(points, points)
    linked = minimum_spanning_tree(distances).toarray() > 0
    nearest = distances.argsort(axis=1)[:, 1 : 1 + n_nearest]
    np.put_along_axis(linked, nearest, True, axis=1)
    return sparse.csr_array((linked | linked.T).astype(float))


@st.composite
def cases(draw, fewest_neighbours=0):
    seed, n = draw(st.integers(0, 10_000)), draw(st.integers(30, 70))
    rng = np.random.default_rng(seed)
    points = rng.random((n, 2))
    is_west = points[:, 0] < np.median(points[:, 0])
    first = rng.normal(size=n)
    columns = {
        "smooth": rng.normal(size=n),
        "dummy": (rng.permutation(n) < 4).astype(float),
        "constant in the west": np.where(is_west, 3.0, rng.normal(size=n)),
        "collinear in the east": np.where(is_west, rng.normal(size=n), 2 * first + 1),
    }
    x = [
        "first",
        *draw(st.lists(st.sampled_from(list(columns)), max_size=2, unique=True)),
    ]
    noise = draw(st.sampled_from([0.0, 0.1, 1.0])) * rng.normal(size=n)
    gdf = gpd.GeoDataFrame(
        {"y": np.where(is_west, first, 1 - first) + noise, "first": first, **columns},
        geometry=gpd.points_from_xy(*points.T),
    )
    return Case(gdf, _links(points, draw(st.integers(fewest_neighbours, 6))), x, seed)
