"""Default weights, on maps as they are really drawn."""

import geopandas as gpd
import libpysal
import numpy as np
import pandas as pd
import pytest
import shapely
from checks import X, is_connected, solve
from hypothesis import given
from hypothesis import strategies as st
from libpysal.weights import Queen, Rook, lat2W

from spregimes import KModels
from spregimes._data.graphs.neighbours import NeighbourRule


def links(shapes, crs=None, kind=None):
    return NeighbourRule(kind).build(gpd.GeoSeries(shapes, crs=crs)).toarray()


def squares(n_rows, n_columns, side=1.0, west=0.0, south=0.0):
    row, col = np.divmod(np.arange(n_rows * n_columns), n_columns)
    x = west + side * np.array([col, col + 1])
    y = south + side * np.array([row, row + 1])
    return shapely.box(x[0], y[0], x[1], y[1])


def lattice(n_rows, n_columns):
    return lat2W(n_rows, n_columns).sparse.toarray() > 0


def shared_lengths(shapes):
    lengths = shapely.length(shapely.intersection(shapes[:, None], shapes))
    return lengths * ~np.eye(len(shapes), dtype=bool)


@pytest.mark.parametrize("name", ["columbus", "us48", "sids2", "virginia", "10740"])
def test_clean_coverages_have_the_links_of_libpysal(name):
    gdf = gpd.read_file(libpysal.examples.get_path(f"{name}.shp"))
    for kind, builder in ((None, Rook), ("queen", Queen)):
        w = builder.from_dataframe(gdf, use_index=False, silence_warnings=True)
        expected = w.sparse.toarray() > 0
        np.testing.assert_array_equal(links(gdf.geometry, gdf.crs, kind), expected)


@given(
    st.integers(0, 1000),
    st.sampled_from([0, 1e-9, -2e-3, 2e-3]),
    st.floats(0, 90),
    st.integers(-4, 5),
)
def test_parcels_are_neighbours_along_a_stretch_but_not_at_a_corner(
    seed, swelling, angle, power
):
    cuts = np.random.default_rng(seed).integers(1, 4, (5, 6)).cumsum(axis=1)
    rows = np.arange(5)[:, None]
    parcels = shapely.box(cuts[:, :-1], rows, cuts[:, 1:], rows + 1).ravel()
    drawn = gpd.GeoSeries(parcels).buffer(swelling, join_style="mitre")
    drawn = drawn.rotate(angle, (0, 0)).scale(10.0**power, 10.0**power, origin=(0, 0))
    np.testing.assert_array_equal(links(drawn), shared_lengths(parcels) > 0)


def test_vertices_that_were_digitised_twice():
    corners = shapely.get_coordinates(squares(8, 8)).reshape(64, 5, 2)[:, :4]
    corners += np.random.default_rng(0).uniform(-1e-3, 1e-3, corners.shape)
    np.testing.assert_array_equal(links(shapely.polygons(corners)), lattice(8, 8))


def test_a_strait_parts_a_clean_map_but_a_hairline_does_not():
    for gap, n_across in ((5e-3, 0), (1e-4, 3)):
        shapes = np.append(squares(3, 3), squares(3, 3, west=3 + gap))
        assert links(shapes)[:9, 9:].sum() == n_across


def test_stacked_parcels_and_holes():
    ring = shapely.box(0, 0, 3, 3) - shapely.box(1, 1, 2, 2)
    inner, beside = shapely.box(1, 1, 2, 2).segmentize(0.3), shapely.box(3, 1, 4, 2)
    found = np.argwhere(np.triu(links([ring, inner, beside, beside])))
    assert found.tolist() == [[0, 1], [0, 2], [0, 3], [2, 3]]


def test_the_polygons_of_a_collection_are_the_unit(grid):
    gdf, w = grid
    spike = shapely.LineString([(0, 0), (9, 9)])
    gdf.loc[30, "geometry"] = shapely.GeometryCollection([gdf.geometry[30], spike])
    model = solve(KModels, gdf, None)
    np.testing.assert_array_equal(model.w_.sparse.toarray(), w.sparse.toarray())
    assert set(model.regions().geom_type) == {"Polygon"}
    assert model.assign().geometry[30].geom_type == "GeometryCollection"


def wrapped(shapes):
    return shapely.transform(shapes, lambda xy: xy - (xy[:, :1] > 180) * [360, 0])


@pytest.mark.parametrize("split", [False, True])
def test_a_map_across_the_antimeridian(grid, split):
    shapes = squares(12, 12, 0.5, 177.25, -20)
    halves = [shapely.clip_by_rect(shapes, x, -90, x + 180, 90) for x in (0, 180)]
    west = gpd.GeoSeries(halves[1]).translate(-360).to_numpy()
    drawn = shapely.union(halves[0], west) if split else wrapped(shapes)
    gdf = grid[0].set_geometry(drawn, crs=4326)
    model = solve(KModels, gdf, None)
    np.testing.assert_array_equal(model.w_.sparse.toarray(), lattice(12, 12))
    inside = gdf.set_geometry(wrapped(shapely.centroid(shapes)), crs=4326)
    np.testing.assert_allclose(model.predict(inside), model.fitted_)
    assert np.ptp(model.plot().get_xlim()) < 7
    assert shapely.area(model.regions().geometry.to_numpy()).sum() == pytest.approx(36)


def test_a_map_of_the_world_closes_around_the_globe():
    extra = links(squares(3, 12, 30, -180, -45), 4326) ^ lattice(3, 12)
    assert np.argwhere(np.triu(extra)).tolist() == [[0, 11], [12, 23], [24, 35]]


def test_metres_that_are_declared_as_degrees_do_not_wrap():
    np.testing.assert_array_equal(links(squares(4, 9, 90), 4326), lattice(4, 9))


def test_weights_that_miss_shared_borders_are_explained(grid):
    gdf = grid[0].set_geometry(grid[0].buffer(-1e-4, join_style="mitre"))
    w = Rook.from_dataframe(gdf, use_index=False, silence_warnings=True)
    with pytest.warns(UserWarning, match="do share borders.*w=None"):
        solve(KModels, gdf, w)


def test_no_link_crosses_a_bay():
    points = np.random.default_rng(1).uniform(-1, 1, (1500, 2))
    points = points[(np.hypot(*points.T) > 0.6) & (np.hypot(*points.T) < 1)]
    points = points[(points[:, 0] < 0) | (np.abs(points[:, 1]) > 0.3)]
    found = links(shapely.points(points))
    one, other = points[np.array(found.nonzero())]
    assert np.hypot(*(one - other).T).max() < 0.5
    assert found.sum() > 0.9 * links(shapely.points(points), kind="delaunay").sum()


@given(st.integers(0, 1000), st.integers(3, 120), st.integers(0, 6))
def test_pruned_links_connect_any_points(seed, n, decimals):
    rng = np.random.default_rng(seed)
    offsets = rng.normal(size=(n, 2)) * 10.0 ** rng.integers(-3, 1, (n, 1))
    points = (30 * rng.random((5, 2))[rng.integers(0, 5, n)] + offsets).round(decimals)
    found = links(shapely.points(points))
    assert is_connected(found, np.arange(n))
    assert not (found > links(shapely.points(points), kind="delaunay")).any()


def test_points_along_transects_keep_their_cross_links():
    points = np.mgrid[:40, :60:10].reshape(2, -1).T.astype(float)
    found = links(shapely.points(points))
    assert (found & (points[:, None, 1] != points[:, 1])).any(axis=1).all()


@pytest.mark.parametrize("as_points", [False, True])
def test_weights_in_another_order_are_refused_on_a_small_map(as_points):
    states = gpd.read_file(libpysal.examples.get_path("us48.shp"))
    values = np.random.default_rng(0).random((48, 3))
    gdf = gpd.GeoDataFrame(values, columns=["y", *X], geometry=states.geometry)
    if as_points:
        gdf = gdf.set_geometry(gdf.representative_point())
    w = libpysal.io.open(libpysal.examples.get_path("states48.gal")).read()
    with pytest.raises(ValueError, match="far apart"):
        solve(KModels, gdf, w)
    by_name = gdf.iloc[states["STATE_NAME"].argsort()].reset_index(drop=True)
    assert solve(KModels, by_name, w).w_.n_edges == w.nonzero


@pytest.mark.parametrize("index", ["text", "repeated", "levels"])
def test_the_links_that_were_used_are_a_graph_in_row_order(grid, index):
    gdf, w = grid
    gdf.index = {
        "text": pd.Index([f"u{-row}" for row in range(144)]),
        "repeated": gdf.index // 2,
        "levels": pd.MultiIndex.from_frame(gdf[["row", "col"]]),
    }[index]
    gdf["y"] = gdf["y"].where(np.arange(144) != 20)
    graph = solve(KModels, gdf, w.sparse, missing="drop").w_
    expected = w.sparse.toarray()
    expected[20] = expected[:, 20] = 0
    np.testing.assert_array_equal(graph.sparse.toarray(), expected)
    assert list(graph.unique_ids) == list(gdf.index if index == "text" else range(144))
