"""The values of the weights, the units' points, and the places of a panel."""

import warnings
from decimal import Decimal

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from libpysal.graph import Graph
from libpysal.weights import KNN, full2W, lat2W
from scipy import sparse, spatial

from spregimes import KModels, SpatialRegimes
from spregimes._data.graphs.neighbours import NeighbourRule
from spregimes._data.places import known_places
from spregimes._data.problem import build_problem
from spregimes._data.ranges import check_threshold
from spregimes._report.links import link_graph

DEFAULTS = {"n_clusters": 1, "min_obs": None, "islands": "attach", "missing": "drop"}


def problem_of(frame, w, **options):
    return build_problem(frame, w, "y", "x", **DEFAULTS | options)


def scatter(n=60, seed=0):
    rng = np.random.default_rng(seed)
    columns = {"x": rng.normal(size=n), "y": rng.normal(size=n)}
    columns["id"] = [f"u{i}" for i in range(n)]
    return gpd.GeoDataFrame(columns, geometry=shapely.points(rng.random((n, 2))))


def closeness(frame, k=None):
    """Inverse distances, to each unit's k nearest or to all."""
    gaps = spatial.distance_matrix(*[frame.get_coordinates()] * 2)
    np.fill_diagonal(gaps, np.inf)
    return (gaps.argsort().argsort() < (k or len(frame))) / gaps


FORMS = {
    "W": lambda values, ids: full2W(values, ids),
    "Graph": lambda values, ids: Graph.from_sparse(sparse.csr_array(values), ids),
}


@pytest.mark.filterwarnings("ignore:The weights link a unit")
@given(
    st.sampled_from(list(FORMS)),
    st.sampled_from([7, None]),
    st.booleans(),
    st.integers(0, 5),
    st.integers(0, 99),
)
def test_values_follow_their_rows(form, k, by_column, n_missing, seed):
    frame = scatter()
    values = closeness(frame, k)
    w = FORMS[form](values + np.eye(60), list(frame.id if by_column else frame.index))
    later = frame.sample(frac=1, random_state=seed)
    later.iloc[:n_missing, 0] = np.nan
    problem, order = problem_of(later, w), later.index[n_missing:]
    weights = problem.weights
    np.testing.assert_allclose(weights.toarray(), values[np.ix_(order, order)])
    assert weights.indices.dtype == weights.indptr.dtype == np.int32
    assert weights.has_canonical_format
    assert (problem.adjacency != problem.adjacency.T).nnz == 0

    again = problem_of(later, link_graph(problem))
    assert (again.weights != weights).nnz == 0
    assert (again.adjacency != problem.adjacency).nnz == 0


def test_a_sparse_matrix_is_summed_and_left_as_it_was():
    frame = scatter()
    values = sparse.csr_array(closeness(frame, 7))
    halves = (values.data.repeat(2) / 2, values.indices.repeat(2), values.indptr * 2)
    w = sparse.csr_array(halves, copy=True)
    assert (problem_of(frame, w).weights != values).nnz == 0
    for kept, part in zip((w.data, w.indices, w.indptr), halves, strict=True):
        np.testing.assert_array_equal(kept, part)


def test_binary_symmetric_weights_are_not_stored_twice():
    frame, w = pd.DataFrame(scatter(36)[["x", "y"]]), lat2W(6, 6)
    for form in (w, w.sparse, Graph.from_W(w), w.sparse + sparse.eye(36)):
        problem = problem_of(frame, form)
        assert problem.given_weights is None
        np.testing.assert_array_equal(problem.weights.toarray(), w.full()[0])


def test_nearest_neighbours_stay_one_way():
    frame = scatter()
    for w in (KNN.from_dataframe(frame, k=6), NeighbourRule("knn", 6)):
        weights = problem_of(frame, w).weights.toarray()
        np.testing.assert_array_equal(weights, closeness(frame, 6) > 0)


def test_an_attached_link_has_the_mean_weight_of_its_row():
    frame = scatter()
    values = closeness(frame, 7)
    values[0] = values[:, 0] = 0
    with pytest.warns(UserWarning, match="attached"):
        problem = problem_of(frame, sparse.csr_array(values))
    nearest = closeness(frame)[0].argmax()
    overall, own = values[values > 0].mean(), values[nearest][values[nearest] > 0]
    values[nearest, 0], values[0, nearest] = own.mean(), overall
    np.testing.assert_allclose(problem.weights.toarray(), values)


@pytest.mark.parametrize(
    ("value", "word"), [(-1, "negative"), (np.nan, "NaN"), (np.inf, "infinite")]
)
def test_bad_values_are_refused_only_where_they_are_used(value, word):
    frame = scatter()
    values = closeness(frame, 7)
    other = values[3].argmax()
    values[3, other] = value
    w = sparse.csr_array(values)
    with pytest.raises(ValueError, match=f"1 of .* {word}, .* from 3 to {other}"):
        _ = problem_of(frame, w).weights
    assert KModels(frame, w, "y", "x", 2, n_init=1).solve().n_clusters_ == 2
    model = SpatialRegimes(frame, w, "y", "x", 1, dependence=None, n_init=1).solve()
    assert model.summary().regimes["size"].tolist() == [60]
    frame.loc[3, "x"] = np.nan
    assert problem_of(frame, w).weights.data.min() > 0


def test_dense_weights_leave_borders_to_the_geometry():
    frame = scatter()
    for values in (closeness(frame), 1 - np.eye(60)):
        with pytest.warns(UserWarning, match="59 of the 59 others.*geometry"):
            problem = problem_of(frame, sparse.csr_array(values))
        assert (problem.adjacency != problem_of(frame, None).adjacency).nnz == 0
        np.testing.assert_array_equal(problem.weights.toarray(), values)

    table, w = pd.DataFrame(frame[["x", "y"]]), full2W(closeness(frame))
    with pytest.raises(ValueError, match="nothing of borders. Give every unit a geom"):
        SpatialRegimes(table, w, "y", "x").solve()
    with pytest.warns(UserWarning, match="may be scattered"):
        assert KModels(table, w, "y", "x", 2, n_init=1).solve().n_clusters_ == 2


def test_dense_weights_for_other_rows_are_remarked_on():
    frame = scatter()
    later = frame.drop(columns="id").sample(frac=1, random_state=0, ignore_index=True)
    with pytest.warns(UserWarning) as caught:
        problem_of(later, full2W(closeness(frame)))
    assert "largest weights join units that lie far" in str(caught[0].message)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(("n", "k"), [(12, None), (30, 15), (200, 40)])
def test_tiny_maps_and_nearest_neighbours_keep_their_links(n, k):
    values = closeness(scatter(n), k)
    with warnings.catch_warnings(action="error"):
        problem = problem_of(scatter(n), sparse.csr_array(values))
    np.testing.assert_array_equal(problem.adjacency.toarray(), values + values.T > 0)


@pytest.mark.parametrize("west", [10, 179.5])
def test_points_are_in_metres_and_other_places_join_them(west):
    frame = scatter()
    lon, lat = (frame.get_coordinates().to_numpy() + [west, 50]).T
    lon = (lon + 180) % 360 - 180
    frame = frame.set_geometry(gpd.points_from_xy(lon, lat), crs=4326)
    problem = problem_of(frame, None)
    metres = pyproj.Geod(ellps="WGS84").line_lengths(lon, lat)
    steps = np.linalg.norm(np.diff(problem.points, axis=0), axis=1)
    np.testing.assert_allclose(steps, metres, rtol=1e-3)

    places = frame.geometry.to_crs(3857)
    places[0], places[1] = None, shapely.Point()
    found = problem._locator.find(places, 1)
    np.testing.assert_allclose(found.points, problem.points[2:], atol=1e-3)


def test_units_without_geometry_lie_among_their_neighbours():
    line = [shapely.Point(i, 1) for i in range(12)]
    line[3] = line[10] = line[11] = None
    frame, w = scatter(12).set_geometry(line), lat2W(12, 1)
    expected = [[i, 1] for i in [*range(10), 9, 9]]
    np.testing.assert_array_equal(problem_of(frame, w).points, expected)
    assert problem_of(pd.DataFrame(frame), w).points is None
    assert problem_of(frame.set_geometry([None] * 12), w).points is None


def panel(ids=range(1001, 1021)):
    places = scatter(20).assign(id=list(ids), people=np.arange(20) + 0.1)
    rows = pd.concat([places] * 3, ignore_index=True)
    return rows.assign(x=scatter().x, y=scatter().y)


def test_a_repeated_threshold_column_counts_once_for_a_place():
    frame, options = panel(), {"place": "id", "extras": {"threshold_name": "people"}}
    frame.loc[0, "x"] = np.nan
    problem = problem_of(frame, None, **options)
    totals = np.bincount(problem.units, problem.extras["threshold_name"])
    assert problem.is_threshold_per_place
    np.testing.assert_array_equal(totals, frame.people[:20])
    with pytest.raises(ValueError, match="totals 192, counted once for each place"):
        check_threshold(problem, 100, 2)

    frame.loc[5, "people"] += 1
    problem = problem_of(frame, None, **options)
    assert not problem.is_threshold_per_place
    np.testing.assert_array_equal(problem.extras["threshold_name"], frame.people[1:])


SPELLINGS = [int, float, str, "0{}".format, "{}.0".format, Decimal, np.float32]


@pytest.mark.parametrize("dtype", [None, object, "category"])
@pytest.mark.parametrize("fitted", [int, float, "{:05}".format])
def test_place_ids_of_another_type_are_matched(fitted, dtype):
    problem = problem_of(panel(map(fitted, range(1001, 1021))), None, place="id")
    for spell in SPELLINGS:
        if isinstance(spell(1), str) and isinstance(fitted(1), str):
            continue
        new = pd.DataFrame({"id": [spell(1005), None, spell(1001)]}, dtype=dtype)
        with warnings.catch_warnings(action="error"):
            assert known_places(problem, new).tolist() == [4, -1, 0]


def test_doubtful_new_places_are_remarked_on():
    problem = problem_of(panel(map("{:05}".format, range(20))), None, place="id")
    for value, words in ((77, "they are numbers"), ("7", "only by zeros")):
        with pytest.warns(UserWarning, match=f"'id' are taken for new.*{words}"):
            assert known_places(problem, pd.DataFrame({"id": [value]})) == [-1]
    with warnings.catch_warnings(action="error"):
        assert known_places(problem, pd.DataFrame({"id": ["00077"]})) == [-1]
