"""RegimeRegressor among scikit-learn's tools."""

import inspect

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from checks import X
from libpysal.weights import KNN
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

from spregimes import RegimeRegressor, SpatialRegimes
from spregimes.datasets import make_regimes

QUICK = {"n_init": 1, "random_state": 0}
FOLDS = KFold(2, shuffle=True, random_state=0)


def simulate(**options):
    options = {"n_points": 160, "gap": 2, "min_obs": 60, "random_state": 0, **options}
    return make_regimes("voronoi", 1, 2, 0.3, **options)[0]


@pytest.fixture
def data():
    gdf = simulate()
    return gdf[[*X, "geometry"]], gdf["y"]


def test_it_has_every_option_of_the_solver():
    ours, solvers = (
        {
            name: each.default
            for name, each in inspect.signature(kind).parameters.items()
        }
        for kind in (RegimeRegressor, SpatialRegimes)
    )
    for name in ("gdf", "y", "x"):
        del solvers[name]
    assert ours == solvers | {"w": None}
    nested = clone(RegimeRegressor(estimator=Ridge())).set_params(estimator__alpha=3)
    assert nested.estimator.alpha == 3


def test_it_is_the_solver_and_leaves_its_input_alone(data):
    frame, y = data
    before = frame.copy()
    # The response goes by position, whatever its index.
    regressor = RegimeRegressor(**QUICK).fit(frame, y.set_axis(y.index[::-1]))
    model = SpatialRegimes(frame.assign(y=y), None, "y", X, **QUICK).solve()
    np.testing.assert_array_equal(regressor.labels_, model.labels_)
    np.testing.assert_allclose(regressor.predict(frame), model.predict(frame))
    pd.testing.assert_frame_equal(
        regressor.predict_interval(frame, 0.8), model.predict_interval(frame, 0.8)
    )
    pd.testing.assert_frame_equal(frame, before)


def test_columns_that_options_name_are_no_regressors():
    gdf = simulate(family="poisson", gap=0.5, n_shared=1, n_periods=2)
    frame = gdf[[*X, "z1", "expected", "place", "population", "geometry"]]
    frame = frame.assign(centre=gdf.centroid).rename(columns={"x2": "y"})
    regressor = RegimeRegressor(
        family="poisson",
        exposure="expected",
        robust=False,
        place="place",
        shared="z1",
        threshold_name="population",
        threshold=1,
        **QUICK,
    ).fit(frame, gdf["y"].to_numpy())
    assert list(regressor.model_.coefficients_) == ["CONSTANT", "x1", "y", "z1"]
    assert regressor.score(frame, gdf["y"]) > 0.7


def test_weights_of_rows_and_of_links(data):
    frame, y = data
    weights = np.resize([1.0, 5.0], len(y))
    options = {"w": lambda rows: KNN.from_dataframe(rows, k=9), **QUICK}
    given = RegimeRegressor(**options).fit(frame, y, weights)
    named = RegimeRegressor(sample_weight="n", **options).fit(
        frame.assign(n=weights), y
    )
    pd.testing.assert_frame_equal(
        given.model_.coefficients_, named.model_.coefficients_
    )
    assert given.model_.w_.cardinalities.min() == 9


def test_a_grid_search_finds_the_regimes(data):
    search = GridSearchCV(RegimeRegressor(**QUICK), {"n_clusters": [1, 2]}, cv=FOLDS)
    assert search.fit(*data).best_params_ == {"n_clusters": 2}


def test_a_pipeline_passes_the_geometry_through(data):
    scaling = make_column_transformer((StandardScaler(), X), remainder="passthrough")
    regressor = RegimeRegressor(**QUICK)
    pipeline = make_pipeline(scaling.set_output(transform="pandas"), regressor)
    scores = [cross_val_score(each, *data, cv=FOLDS) for each in (pipeline, regressor)]
    np.testing.assert_allclose(*scores, atol=0.01)
    # A score turns on the few held-out points at the border, so it has no fixed floor.
    one_line = cross_val_score(Ridge(), data[0][X], data[1], cv=FOLDS)
    assert (1 - scores[0] < (1 - one_line) * 0.75).all()


def test_bad_input_is_named(data):
    frame, y = data
    with pytest.raises(NotFittedError):
        RegimeRegressor().predict(frame)
    with pytest.raises(TypeError, match="GeoDataFrame, not ndarray"):
        RegimeRegressor().fit(frame[X].to_numpy(), y)
    with pytest.raises(ValueError, match="160 rows but y has 159"):
        RegimeRegressor().fit(frame, y[1:])
    with pytest.raises(ValueError, match="'y' of X is y itself"):
        RegimeRegressor().fit(frame.assign(y=y), y)
    with pytest.raises(ValueError, match="both as a column and to fit"):
        RegimeRegressor(sample_weight="x1").fit(frame, y, y**2)


class OnArrays(RegimeRegressor):
    """scikit-learn's checks pass arrays, so here a row's values also give its place."""

    def _frame(self, values):
        values = np.asarray(values, float)
        places = gpd.points_from_xy(np.sin(9 * values[:, 0]), np.cos(7 * values[:, -1]))
        return gpd.GeoDataFrame(values, geometry=places)

    def fit(self, values, y):
        return super().fit(self._frame(values), y)

    def predict(self, values):
        return super().predict(self._frame(values))


# The others are about arrays of odd types and shapes, or weights as repeated rows.
@pytest.mark.filterwarnings("ignore::spregimes._messages.InputWarning")
@pytest.mark.parametrize(
    "name",
    [
        "no_attributes_set_in_init",
        "parameters_default_constructible",
        "get_params_invariance",
        "set_params",
        "estimators_unfitted",
        "estimators_fit_returns_self",
        "estimators_overwrite_params",
        "dont_overwrite_parameters",
        "dict_unchanged",
        "estimators_pickle",
        "fit_idempotent",
        "fit_check_is_fitted",
        "fit_score_takes_y",
        "pipeline_consistency",
        "methods_sample_order_invariance",
        "methods_subset_invariance",
        "regressors_int",
        "regressors_no_decision_function",
        "supervised_y_2d",
        "requires_y_none",
    ],
)
def test_checks_of_scikit_learn(name):
    getattr(estimator_checks, f"check_{name}")("RegimeRegressor", OnArrays(**QUICK))
