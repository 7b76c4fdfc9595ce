"""The columns that slx_lags adds, against spreg and dense products."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import spreg
from libpysal.weights import KNN
from scipy import sparse, spatial

from spregimes import RegimeRegressor, SpatialRegimes
from spregimes._data.formulas.formula import Formula
from spregimes._data.problem import build_problem
from spregimes._messages import ignoring
from spregimes._report.ols import running_spreg

DEFAULTS = {"n_clusters": 1, "min_obs": None, "islands": "raise", "missing": "drop"}


def lagged(frame, w, x=("a", "b"), **options):
    return build_problem(frame, w, "y", x, **{**DEFAULTS, "slx_lags": 2, **options})


def make_points(n, seed):
    rng = np.random.default_rng(seed)
    frame = gpd.GeoDataFrame(
        rng.normal(size=(n, 3)),
        columns=["y", "a", "b"],
        geometry=shapely.points(rng.random((n, 2))),
    )
    return frame.assign(soil=pd.Categorical(rng.choice(["clay", "loam", "peat"], n)))


@pytest.fixture
def points():
    return make_points(80, 0)


def test_columns_and_names_are_those_of_spreg(points):
    w = KNN.from_dataframe(points, k=6)
    problem = lagged(points, w)
    w.transform = "r"
    y, x = points[["y"]].to_numpy(), points[["a", "b"]].to_numpy()
    expected = spreg.OLS(y, x, w, slx_lags=2, name_x=["a", "b"])
    assert problem.design.names == expected.name_x[1:]
    np.testing.assert_allclose(problem.x, expected.x[:, 1:])
    assert problem.min_obs == 14


def test_each_lag_knows_its_source_whatever_is_shared(points):
    rng = np.random.default_rng(0)
    w = KNN.from_dataframe(points, k=8).full()[0] * rng.random((80, 80))
    points.loc[5, "a"] = np.nan
    shared = ["b", "W2_soil"]
    problem = lagged(points, sparse.csr_array(w), ["a", "soil"], shared=shared)
    assert problem.design.shared == ["b", "W_b", "W2_soil", "W2_b"]
    assert problem.design.names[3:6] == ["W_a", "W_soil_loam", "W_soil_peat"]
    w = np.delete(np.delete(w, 5, 0), 5, 1)
    w /= w.sum(axis=1, keepdims=True)
    for each in (problem, problem.with_shared(["a", "W_soil"])):
        sources, orders = each.design.lag_sources, each.design.lag_orders
        assert np.bincount(orders).tolist() == [4, 4, 4]
        for column, source, order in zip(each.x.T, sources, orders, strict=True):
            power = np.linalg.matrix_power(w, order)
            np.testing.assert_allclose(column, power @ each.x[:, source])
        np.testing.assert_allclose(each.regressors(points.drop(index=5)), each.x)


def test_new_rows_get_the_mean_of_their_nearest_units(points):
    problem, new = lagged(points, KNN.from_dataframe(points, k=6)), make_points(9, 1)
    places = new.get_coordinates()
    nearest = spatial.KDTree(points.get_coordinates()).query(places, 6)[1]
    expected = np.hstack([new[["a", "b"]], problem.x[nearest, :4].mean(axis=1)])
    new.loc[0, "geometry"], expected[0, 2:] = None, np.nan
    np.testing.assert_allclose(problem.regressors(new), expected)
    assert problem.regressors(new[:0]).shape == (0, 6)
    assert np.isnan(problem.regressors(new[:1])[:, 2:]).all()


def test_fitted_places_keep_their_own_lags(points, grid):
    points.loc[1, "geometry"] = points.geometry[0]
    problem = lagged(points, None)
    assert not np.allclose(problem.x[0, 2:], problem.x[1, 2:])
    np.testing.assert_allclose(problem.regressors(points), problem.x)

    cells, w = grid
    problem = lagged(cells, w, Formula.parse("y ~ poly(x1, 2) + x2", {}))
    assert problem.design.names[3:6] == ["W_poly(x1, 2)[1]", "W_poly(x1, 2)[2]", "W_x2"]
    inside = cells.set_geometry(cells.centroid.translate(0.3, 0.2))
    np.testing.assert_allclose(problem.regressors(inside), problem.x)


def test_what_cannot_be_lagged_is_refused_by_name(points):
    points["W_a"] = points["own"] = lagged(points, None).x[:, 2]
    refusals = [
        ({"x": ["a", "W_a"]}, "lag of 'a' named 'W_a'"),
        ({"x": ["a", "own"]}, "'W_a' is collinear with 'own'.*lower slx_lags"),
        ({"shared": "W3_b"}, "no column or lag 'W3_b'"),
        ({"place": "soil"}, "slx_lags cannot be combined with place"),
        ({"slx_lags": -1}, "slx_lags must be a whole number of 0 or more"),
        ({"slx_lags": 10**9}, "the limits are 200 regressors"),
    ]
    for options, words in refusals:
        with pytest.raises(ValueError, match=words):
            lagged(points, None, **options)


@pytest.mark.parametrize(
    ("dependence", "peer"),
    [(None, spreg.OLS), ("lag", spreg.ML_Lag), ("error", spreg.ML_Error)],
)
def test_one_regime_is_spregs_model(points, dependence, peer):
    w, names = KNN.from_dataframe(points, k=6), ["CONSTANT", "a", "b", "W_a", "W_b"]
    w.transform = "r"
    own = points.y + points.a + w.sparse @ points.b
    points["y"] = np.linalg.solve(np.eye(80) - 0.4 * w.full()[0], own)
    options = {"dependence": dependence, "robust": False, "slx_lags": 1}
    model = SpatialRegimes(points, w, "y", ["a", "b"], 1, **options).solve()
    with running_spreg(), ignoring(RuntimeWarning):
        theirs = peer(points[["y"]].values, points[["a", "b"]].values, w, slx_lags=1)
    assert model.coefficients_.columns.tolist() == names
    ours = [*model.coefficients_.iloc[0], *[model.dependence_] * bool(dependence)]
    np.testing.assert_allclose(ours, theirs.betas.ravel(), atol=1e-4)
    np.testing.assert_allclose(model.residuals_, theirs.u.ravel(), atol=1e-3)
    if dependence != "lag":  # where spreg takes the expected information
        errors = model.summary().coefficients.std_error
        # Five coefficients, and lambda twice.
        small_sample = np.sqrt(80 / 73) if dependence else 1
        np.testing.assert_allclose(errors / small_sample, theirs.std_err[:5], rtol=1e-3)
    exported = model.to_spreg()
    assert exported.name_x[:5] == names
    np.testing.assert_allclose(exported.betas, theirs.betas, atol=1e-6)
    if dependence == "lag":
        total = (theirs.betas[1:3] + theirs.betas[3:5]) / (1 - theirs.rho)
        np.testing.assert_allclose(model.impacts()[["total"]], total, atol=1e-3)


def test_the_regressor_predicts_with_lags_and_exports_regimes(grid):
    frame, w = grid
    y = frame.y + 8 * lagged(frame, w, "x1").x[:, 1]
    options = {"dependence": "lag", "robust": False, "n_init": 2, "random_state": 0}
    x = frame[["x1", "x2", "geometry"]]
    fitted = RegimeRegressor(3, w=w, slx_lags=1, **options).fit(x, y)
    np.testing.assert_allclose(fitted.model_.coefficients_.W_x1, 8, atol=1)
    assert fitted.score(x, y) > 0.95
    exported = fitted.model_.to_spreg().betas[:-1].reshape(3, -1)
    np.testing.assert_allclose(exported, fitted.model_.coefficients_, atol=1e-3)


@pytest.mark.parametrize(("n_clusters", "slx_lags"), [(1, 0), (1, 2), (2, 0), (2, 1)])
def test_spreg_prints_impacts_only_where_they_are_true(grid, n_clusters, slx_lags):
    options = {"dependence": "lag", "robust": False, "n_init": 1, "random_state": 0}
    model = SpatialRegimes(*grid, "y", "x1", n_clusters, slx_lags=slx_lags, **options)
    report = model.solve().to_spreg().summary
    table = report.partition("MODEL IMPACTS")[2].splitlines()
    assert "END OF REPORT" in report
    if n_clusters > 1 or slx_lags:
        assert not table
        assert "impacts()" in report
    else:
        total = float(table[-2].split()[-1])
        assert total == pytest.approx(model.impacts().total.iloc[0], abs=1e-3)
