"""The lines between linked units."""

from itertools import combinations

import geopandas as gpd
import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import Voronoi
from shapely import LineString, Point, box

from spregimes._report.lines import link_lines


def all_pairs(n):
    return np.array(list(combinations(range(n), 2)))


def lines_of(shapes, pairs, crs=None):
    return link_lines(gpd.GeoSeries(shapes, crs=crs), np.array(pairs)).to_numpy()


def squares(side):
    row, column = np.divmod(np.arange(side**2), side)
    return shapely.box(column, row, column + 1, row + 1)


@pytest.mark.parametrize("origin", [0, 5e6])
def test_points_are_parted_by_qhulls_voronoi_edges(origin):
    points = np.random.default_rng(0).random((400, 2))
    cells = Voronoi(points)
    corners = np.array(cells.ridge_vertices)
    edges = cells.vertices[corners]
    lines = lines_of(shapely.points(points + origin), cells.ridge_points)
    is_inner = (corners >= 0).all(axis=1) & (abs(edges - 0.5) < 0.45).all(axis=(1, 2))
    expected = shapely.linestrings(edges[is_inner] + origin)
    assert shapely.hausdorff_distance(lines[is_inner], expected).max() < 1e-6
    assert abs(shapely.get_coordinates(lines) - origin - 0.5).max() < 0.56


@pytest.mark.parametrize("as_points", [False, True])
def test_a_grid_has_its_sides_and_a_tick_at_each_corner(as_points):
    cells, pairs = squares(4), all_pairs(16)
    lines = lines_of(shapely.centroid(cells) if as_points else cells, pairs)
    common = shapely.intersection(*cells[pairs.T])
    is_side = shapely.length(common) > 0
    assert shapely.hausdorff_distance(lines[is_side], common[is_side]).max() < 1e-9
    is_corner = ~is_side & ~shapely.is_empty(common)
    middles = shapely.centroid(lines[is_corner])
    assert shapely.distance(middles, common[is_corner]).max() < 1e-9
    centres = shapely.get_coordinates(shapely.centroid(cells))
    steps = np.diff(centres[pairs], axis=1)
    along = np.diff(shapely.get_coordinates(lines).reshape(-1, 2, 2), axis=1)
    np.testing.assert_allclose((steps * along).sum(axis=2), 0, atol=1e-9)


def test_no_line_runs_far_into_empty_land():
    town = shapely.get_coordinates(shapely.centroid(squares(5)))
    points = shapely.points(np.vstack([town, town + [100, 0], town + [0, 100]]))
    lines = lines_of(points, all_pairs(25))
    assert shapely.get_coordinates(lines).max() < 9


def test_counties_are_parted_by_their_common_boundary(georgia):
    shapes, pairs = georgia.geometry.to_numpy(), all_pairs(len(georgia))
    lines = link_lines(georgia.geometry, pairs)
    common = shapely.intersection(*shapely.boundary(shapes)[pairs.T])
    is_shared = shapely.length(common) > 0
    np.testing.assert_allclose(
        lines.length[is_shared], shapely.length(common[is_shared])
    )
    assert lines.crs == georgia.crs
    assert lines.length.min() > 0


@pytest.mark.parametrize("gap", [0, 1e-9, 1e-3, -1e-3])
def test_a_border_that_was_drawn_twice_is_found(gap):
    shapes = [box(0, 0, 1, 2), box(1 + gap, 0.5, 2, 1.5), box(0, 0, 1, 2)]
    for line in lines_of(shapes, [(0, 1), (1, 2)]):
        assert line.hausdorff_distance(LineString([(1, 0.5), (1, 1.5)])) < 0.02


def test_a_border_is_whole_where_only_part_of_it_has_a_gap():
    left = shapely.Polygon([(0, 0), (1, 0), (1, 1), (1, 2), (0, 2)])
    right = shapely.Polygon([(1, 0), (2, 0), (2, 2), (1.002, 2), (1, 1)])
    (line,) = lines_of([left, right], [(0, 1)])
    assert line.hausdorff_distance(LineString([(1, 0), (1, 2)])) < 0.02
    assert line.length == pytest.approx(2, abs=0.04)


def test_an_enclave_is_ringed_and_an_island_parted_in_the_strait():
    enclave = box(1, 1, 2, 2)
    shapes = [box(0, 0, 9, 3) - enclave, enclave, box(11, 1, 12, 2)]
    ring, strait = lines_of(shapes, [(0, 1), (0, 2)])
    assert ring.equals(enclave.boundary)
    assert strait.hausdorff_distance(LineString([(10, 1.25), (10, 1.75)])) < 1e-9


def test_degrees_are_worked_out_on_the_ground():
    points = np.random.default_rng(1).random((60, 2)) * 2e4 + [5e5, 7.7e6]
    projected = gpd.GeoSeries(shapely.points(points), crs=32633)
    pairs = Voronoi(points).ridge_points
    lines = link_lines(projected.to_crs(4326), pairs)
    assert lines.crs == 4326
    assert (
        lines.to_crs(32633).hausdorff_distance(link_lines(projected, pairs)).max() < 2
    )


@pytest.mark.parametrize("as_points", [False, True])
def test_lines_at_the_antimeridian_stay_short_and_in_place(as_points):
    cells = [box(west, 0, west + 1, 1) for west in (178, 179, -180, -179)]
    shapes = shapely.centroid(cells) if as_points else cells
    lines = lines_of(shapes, [(0, 1), (1, 2), (2, 3)], 4326)
    expected = [[east, 0, east, 1] for east in (179, 180, -179)]
    np.testing.assert_allclose(shapely.bounds(lines), expected, atol=0.01)


_PLACE = st.tuples(st.integers(0, 3), st.integers(0, 3))
_POINT = _PLACE.map(Point)
_SQUARE = _PLACE.map(lambda xy: box(*xy, xy[0] + 1, xy[1] + 1))
_ROUND = _POINT.map(lambda point: point.buffer(0.7))
_ROAD = _PLACE.map(lambda xy: LineString([xy, (9, 9)]))
_NOTHING = st.sampled_from([None, Point(), shapely.Polygon()])


@given(
    st.one_of(
        st.lists(kind | _NOTHING, min_size=2, max_size=8)
        for kind in (_POINT, _SQUARE, _SQUARE | _ROUND, _POINT | _SQUARE | _ROAD)
    ),
    st.sampled_from([None, 4326]),
)
def test_every_two_located_units_have_one_line(shapes, crs):
    geometry, pairs = gpd.GeoSeries(shapes, crs=crs), all_pairs(len(shapes))
    lines = link_lines(geometry.set_axis(["a"] * len(shapes)), pairs)
    is_located = np.array([bool(shape) for shape in shapes])[pairs].all(axis=1)
    assert list(shapely.is_geometry(lines.to_numpy())) == list(is_located)
    drawn = lines.to_numpy()[is_located]
    assert (shapely.get_dimensions(drawn) == 1).all()
    assert ((shapely.length(drawn) > 0) & (shapely.length(drawn) < 20)).all()
    assert lines.equals(link_lines(geometry, pairs[:, ::-1]))
    assert link_lines(geometry, pairs[:0]).empty
