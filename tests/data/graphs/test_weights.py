"""Weights of every kind, and how their units are matched to rows."""

import inspect
from functools import cache

import geopandas as gpd
import libpysal
import numpy as np
import pandas as pd
import pytest
import shapely
from checks import GEORGIA, X, assert_invariants, solve
from hypothesis import given, settings
from hypothesis import strategies as st
from libpysal.graph import Graph
from libpysal.weights import KNN, DistanceBand, Kernel, Rook, W
from scipy import sparse, spatial

from spregimes import KModels
from spregimes._data.graphs.neighbours import NeighbourRule
from spregimes._data.problem import build_problem
from spregimes.datasets import load_georgia, make_regimes


def links_used(gdf, w, y=GEORGIA[0], x=GEORGIA[1]):
    options = {"n_clusters": 2, "min_obs": None, "islands": "raise", "missing": "raise"}
    return build_problem(gdf, w, y, x, **options).adjacency.toarray()


def rook_links(gdf):
    return Rook.from_dataframe(gdf, use_index=False).sparse.toarray() > 0


def test_every_form_of_the_same_weights_gives_the_same_regimes(solver, grid):
    gdf, w = grid
    standardised = Rook.from_dataframe(gdf, use_index=False)
    standardised.transform = "r"
    forms = [
        None,
        Graph.build_contiguity(gdf).transform("r"),
        standardised,
        sparse.csr_array(w.sparse) + sparse.eye_array(144),
    ]
    expected = solve(solver, gdf, w).labels_
    for form in forms:
        np.testing.assert_array_equal(solve(solver, gdf, form).labels_, expected)


def test_links_in_one_direction_give_the_same_contiguity(solver, grid):
    gdf, w = grid
    # Dependence takes w as given, so to that they are other weights.
    has_dependence = "dependence" in inspect.signature(solver).parameters
    options = {"dependence": None} if has_dependence else {}
    both, one = (solve(solver, gdf, f, **options) for f in (w, sparse.triu(w.sparse)))
    np.testing.assert_array_equal(one.labels_, both.labels_)


@pytest.mark.parametrize(
    "build",
    [
        lambda points: KNN.from_dataframe(points, k=4),
        lambda points: Kernel.from_dataframe(points, k=5, fixed=False),
        lambda points: DistanceBand.from_dataframe(points, 60_000, binary=False),
        lambda points: Graph.build_kernel(points, k=5),
    ],
)
def test_only_who_neighbours_whom_matters(georgia, build):
    w = build(georgia.set_geometry(georgia.centroid))
    linked = w.sparse.toarray() != 0
    expected = (linked | linked.T) & ~np.eye(159, dtype=bool)
    np.testing.assert_array_equal(links_used(georgia, w), expected)


@cache
def outline_of_georgia():
    """With few vertices, since libpysal builds weights from it again and again."""
    gdf = load_georgia()
    gdf = gdf.set_geometry(
        shapely.coverage_simplify(gdf.geometry.to_numpy(), 2e4), crs=gdf.crs
    )
    names = ["AreaKey", "Latitude", "Longitud", "PctPov", GEORGIA[0], *GEORGIA[1]]
    return gdf[[*names, "geometry"]]


INDEXES = {
    "range": lambda gdf: gdf,
    "text": lambda gdf: gdf.set_index(
        "c" + gdf["AreaKey"].astype(str), drop=False
    ).rename_axis(None),
    "gaps": lambda gdf: gdf.set_index(gdf.index * 7 + 3),
    "shuffled": lambda gdf: gdf.sample(frac=1, random_state=1),
    "sorted": lambda gdf: gdf.sort_values("Latitude"),
}
BUILDERS = {
    "by position": lambda gdf: Rook.from_dataframe(gdf, use_index=False),
    "by index": lambda gdf: Rook.from_dataframe(gdf, use_index=True),
    "by column": lambda gdf: Rook.from_dataframe(gdf, ids="AreaKey"),
    "graph": Graph.build_contiguity,
}


@settings(max_examples=60)
@given(
    st.sampled_from(list(INDEXES)),
    st.sampled_from(list(BUILDERS)),
    st.sampled_from([None, "PctPov", "Longitud"]),
    st.booleans(),
)
def test_rows_are_matched_rightly_or_refused(index, builder, sort_by, reset):
    gdf = INDEXES[index](outline_of_georgia())
    w = BUILDERS[builder](gdf)
    later = gdf.sort_values(sort_by) if sort_by else gdf
    later = later.reset_index(drop=True) if reset else later
    ids_are_index = builder != "by position" or index == "range"
    if not sort_by or builder == "by column" or (ids_are_index and not reset):
        np.testing.assert_array_equal(links_used(later, w), rook_links(later))
    else:
        with pytest.raises(ValueError, match="Build the weights again"):
            links_used(later, w)


def test_a_gal_file_keyed_by_fips(georgia, tmp_path):
    file = libpysal.io.open(str(tmp_path / "rook.gal"), "w")
    file.write(Rook.from_dataframe(georgia, ids="AreaKey"))
    file.close()
    w = libpysal.io.open(str(tmp_path / "rook.gal")).read()
    shuffled = georgia.sample(frac=1, random_state=0)
    for frame in (shuffled, pd.DataFrame(shuffled.drop(columns="geometry"))):
        np.testing.assert_array_equal(links_used(frame, w), rook_links(shuffled))


def test_duplicate_index_values(solver, grid):
    gdf, w = grid
    expected = solve(solver, gdf, w)
    model = solve(solver, gdf.set_index(gdf.index // 2), w)
    np.testing.assert_array_equal(model.assign()["regime"], expected.labels_)
    assert list(model.residuals_.index[:3]) == [0, 0, 1]


def test_ambiguous_ids_without_geometry_are_refused(grid):
    gdf, w = grid
    shuffled = pd.DataFrame(gdf[["y", *X]]).sample(frac=1, random_state=0)
    with pytest.raises(ValueError, match="ambiguous.*the index or row numbers"):
        solve(KModels, shuffled, w)


def test_sparse_weights_for_other_rows_warn(grid):
    gdf, w = grid
    with pytest.warns(UserWarning, match="lie far apart"):
        solve(KModels, gdf.sample(frac=1, random_state=0), w.sparse)


def test_results_keep_their_rows_if_the_frame_is_sorted_later(grid):
    gdf, w = grid
    model = solve(KModels, gdf, w)
    expected = model.assign()
    gdf.sort_values("y", inplace=True)
    pd.testing.assert_frame_equal(model.assign(), expected)


def test_explicit_delaunay_weights_are_complete(georgia):
    points = georgia.set_geometry(georgia.centroid)
    expected = np.zeros((159, 159), bool)
    for triangle in spatial.Delaunay(points.get_coordinates()).simplices:
        expected[np.ix_(triangle, triangle)] = ~np.eye(3, dtype=bool)
    rule = NeighbourRule("delaunay")
    np.testing.assert_array_equal(links_used(points, rule), expected)
    assert (links_used(points.to_crs(4326), rule) != expected).sum() <= 8


@pytest.mark.parametrize("layout", ["coincident", "on a line"])
def test_degenerate_points(solver, grid, layout):
    gdf = grid[0]
    x, y = (
        (gdf["col"] // 2, gdf["row"] // 2)
        if layout == "coincident"
        else (gdf.index, gdf.index)
    )
    gdf = gdf.set_geometry(gpd.points_from_xy(x, y))
    links = sparse.csr_array(links_used(gdf, None, "y", X))
    assert_invariants(solve(solver, gdf, None), gdf["y"], gdf[X], links, 3, 10)


def test_missing_and_empty_geometry(grid):
    gdf, w = grid
    expected = solve(KModels, gdf, w).labels_
    gdf.loc[3, "geometry"], gdf.loc[50, "geometry"] = None, shapely.Polygon()
    np.testing.assert_array_equal(solve(KModels, gdf, w).labels_, expected)
    with pytest.raises(ValueError, match="2 in the geometry"):
        solve(KModels, gdf, None)
    assert list(
        np.flatnonzero(solve(KModels, gdf, None, missing="drop").labels_ < 0)
    ) == [3, 50]


def test_unusable_weights_are_explained(grid):
    gdf, w = grid
    with pytest.raises(ValueError, match="144 units but the data have 140 rows"):
        solve(KModels, gdf[4:], w)
    with pytest.raises(TypeError, match="not ndarray"):
        solve(KModels, gdf, w.full()[0])
    with pytest.raises(ValueError, match="needs geometry"):
        solve(KModels, pd.DataFrame(gdf), None)
    strangers = W(
        {f"u{unit}": [f"u{other}" for other in w[unit]] for unit in range(144)}
    )
    with pytest.raises(ValueError, match="match neither the index nor a column"):
        solve(KModels, gdf[["y", *X]], strangers)


def test_nearly_complete_weights_are_refused():
    gdf, _ = make_regimes(size=50, sparse=True, random_state=0)
    with pytest.raises(ValueError, match="6,250,000 links, 2,500 neighbours a unit"):
        solve(KModels, gdf, sparse.csr_array(np.ones((2500, 2500), bool)))
