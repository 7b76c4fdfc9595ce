"""Shared columns, panels, estimators and thresholds, and how options combine."""

import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from checks import X, by_regime, find, is_connected, rand, scattered
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer
from strategies import cases

from spregimes import NoRegimesError, SpatialRegimes

SPLINES = make_pipeline(SplineTransformer(), Ridge())
POISSON = {"family": "poisson", "exposure": "expected"}


def test_shared_columns_are_one_least_squares_problem():
    gdf, w = scattered(n_shared=2)
    model = find(gdf, w, shared=["z1", "z2"], robust=False, dependence=None)
    design = np.hstack([by_regime(gdf[X], model.labels_), gdf[["z1", "z2"]]])
    expected = np.linalg.lstsq(design, gdf["y"])[0]
    np.testing.assert_allclose(np.ravel(model.coefficients_.iloc[:, :3]), expected[:-2])
    np.testing.assert_allclose(model.coefficients_[["z1", "z2"]], [expected[-2:]] * 3)
    assert model.shared_ == ["z1", "z2"]


def test_auto_shares_the_columns_and_categories_that_do_not_vary():
    gdf, w = scattered(3, 500, n_shared=5)
    kind = pd.Categorical(np.random.default_rng(0).choice(list("abc"), 500))
    gdf = gdf.assign(kind=kind, y=gdf["y"] + kind.codes)
    x = ["z1", "kind", "x1", "z2", "z3", "x2", "z4", "z5"]
    model = find(gdf, w, x, shared="auto")
    assert model.shared_ == [name for name in x if name not in X]
    assert rand(model) > 0.9
    assert list(model.coefficients_)[:5] == ["CONSTANT", "x1", "x2", "z1", "kind_b"]
    np.testing.assert_allclose(model.coefficients_["kind_c"], 2, atol=0.2)
    np.testing.assert_allclose(model.coefficients_["z5"], 0.5, atol=0.1)
    flat = gdf.assign(y=gdf["z1"] + np.random.default_rng(1).normal(size=500))
    assert find(flat, w, x, shared="auto").shared_ == x


def _unbalanced_panel(n_regimes=3, **options):
    gdf, w = scattered(n_regimes, 120, n_periods=5, **options)
    is_kept = (np.random.default_rng(0).random(len(gdf)) < 0.6) | (gdf["period"] == 0)
    return gdf[is_kept].sort_values("period", kind="stable"), w


def test_a_panel_is_a_linear_mixed_model():
    gdf, w = _unbalanced_panel()
    model = find(gdf, w, place="place", robust=False, dependence=None)
    assert model.assign().groupby("place")["regime"].nunique().max() == 1
    assert rand(model) > 0.85
    design = by_regime(gdf[X], model.labels_)
    expected = sm.MixedLM(gdf["y"].to_numpy(), design, gdf["place"]).fit(reml=False)
    table = model.summary().coefficients
    np.testing.assert_allclose(table["coefficient"], expected.fe_params, atol=1e-3)
    np.testing.assert_allclose(table["std_error"], expected.bse_fe, rtol=0.03)
    aic = model.summary().overall.loc["regimes", "aic"]
    assert aic == pytest.approx(2 * (9 + 1) - 2 * expected.llf, abs=0.01)


@pytest.mark.parametrize("errors", ["independent", "field", "outliers"])
def test_random_effects_are_not_taken_for_regimes(errors):
    assert find(*_unbalanced_panel(1, errors=errors), place="place").n_clusters_ == 1


def test_slopes_that_differ_at_random_between_places_are_not_regimes():
    gdf, w = scattered(1, 100, n_periods=20)
    own = np.random.default_rng(0).normal(0, 0.4, 100)[gdf["place"]]
    gdf["y"] += own * gdf["x1"]
    assert find(gdf, w, place="place").n_clusters_ == 1
    assert find(gdf, w, place="place", robust=False).n_clusters_ > 1


def test_an_estimator_finds_regimes_that_share_their_best_line():
    gdf, w = scattered(3, 600, curved=True)
    model = find(gdf, w, estimator=SPLINES)
    assert model.n_clusters_ == 3
    assert rand(model) > 0.85
    assert not hasattr(SPLINES[-1], "coef_")
    rows = gdf[model.labels_ == 1]
    refit = make_pipeline(SplineTransformer(), Ridge()).fit(rows[X], rows["y"])
    np.testing.assert_allclose(model.fitted_[rows.index], refit.predict(rows[X]))
    np.testing.assert_allclose(
        model.models_[1].predict(rows[X]), refit.predict(rows[X])
    )
    assert "held_out_error" in model.regions()
    assert not hasattr(model, "coefficients_")
    for method in (
        model.plot_coefficients,
        model.coefficient_intervals,
        model.to_spreg,
    ):
        with pytest.raises(ValueError, match="estimator"):
            method()


def test_one_curve_in_a_clustered_regressor_is_one_regime_to_an_estimator():
    gdf, w = scattered(1, 500)
    gdf["y"] += gdf["x2"] ** 2
    assert find(gdf, w, estimator=SPLINES).n_clusters_ == 1


def test_an_unseeded_estimator_follows_our_seed():
    gdf, w = scattered(2, 200)
    first, second = (find(gdf, w, estimator=RandomForestRegressor(5)) for _ in range(2))
    pd.testing.assert_series_equal(first.fitted_, second.fitted_)


@settings(max_examples=25)
@given(cases(fewest_neighbours=3), st.floats(0.05, 0.45), st.sampled_from(["auto", 2]))
@pytest.mark.filterwarnings("ignore:A coefficient that rests")
def test_every_regime_meets_the_threshold(case, share, n_clusters):
    people = np.random.default_rng(case.seed).integers(0, 100, len(case.gdf))
    limit = {"threshold_name": "people", "threshold": share * people.sum()}
    gdf = case.gdf.assign(people=people)
    model = find(gdf, case.links, case.x, n_clusters, min_obs=5, **limit)
    assert np.bincount(model.labels_, people).min() >= limit["threshold"]
    assert all(is_connected(case.links, model.labels_ == r) for r in set(model.labels_))


def test_an_infeasible_threshold_is_refused_with_the_largest_possible():
    gdf, w = scattered()
    with pytest.raises(NoRegimesError, match="largest possible threshold is 150\\."):
        find(gdf.assign(n=2), w, n_clusters=4, threshold_name="n", threshold=151)
    assert find(gdf.assign(n=2), w, threshold_name="n", threshold=301).n_clusters_ == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"dependence": "lag", "family": "poisson"},
            'dependence="lag" .* family="poisson"',
        ),
        ({"dependence": "lag", "place": "p"}, 'dependence="lag" .* place'),
        ({"dependence": "lag", "estimator": Ridge()}, 'dependence="lag" .* estimator'),
        ({"family": "binomial", "sample_weight": "p"}, "family.* sample_weight"),
        ({"family": "poisson", "dependence": "error", "robust": False}, "robust=False"),
        ({"estimator": Ridge(), "shared": "auto"}, "estimator .* shared"),
        ({"estimator": Ridge(), "place": "p"}, "estimator .* place"),
        ({"estimator": Ridge(), "family": "poisson"}, "estimator .* family"),
        (
            {"estimator": KNeighborsRegressor(), "sample_weight": "p"},
            "takes no weights",
        ),
        ({"estimator": LogisticRegression()}, "must be a regressor"),
        ({"exposure": "p"}, 'exposure needs family="poisson"'),
        ({"trials": "p", "family": "poisson"}, 'trials needs family="binomial"'),
        ({"threshold": 5}, "threshold needs threshold_name"),
        ({"threshold_name": "p"}, "threshold_name needs threshold"),
        ({"dependence": "errors"}, "dependence must be"),
        ({"family": "normal"}, "family must be one of"),
        ({"robust": "no"}, "robust must be True or False"),
    ],
)
def test_what_cannot_combine_is_refused_before_the_data_are_read(options, message):
    with pytest.raises(ValueError, match=message):
        SpatialRegimes(None, None, "y", X, **options).solve()


@pytest.mark.parametrize("seed", [0, 7, 8, 14])
def test_a_wrong_level_does_not_pass_for_dependence(seed):
    """One model for two regimes leaves strongly dependent residuals."""
    gdf, _ = scattered(2, 150, seed, gap=1.5, n_periods=2, family="poisson")
    steps = {"n_clusters": 1, "drift": False, "curves": False}
    model = find(gdf, None, place="place", **steps, **POISSON)
    plain = sm.GLM(
        gdf["y"],
        sm.add_constant(gdf[X]),
        sm.families.Poisson(),
        exposure=gdf["expected"],
    ).fit()
    level = model.coefficients_["CONSTANT"].iloc[0]
    assert level == pytest.approx(plain.params["const"], abs=1.5)


COMBINED = {
    "lag": ({"errors": "lag"}, {"dependence": "lag", "sample_weight": "population"}),
    "counts": ({"family": "poisson"}, {**POISSON, "shared": "auto"}),
    # A binary row says so little that on 150 two regimes tie with a drifting slope.
    "binary": (
        {"family": "binomial", "gap": 3, "n_points": 300},
        {"family": "binomial"},
    ),
    "panel": ({"n_periods": 3}, {"place": "place", "sample_weight": "population"}),
    "counted panel": (
        {"n_periods": 2, "family": "poisson"},
        {**POISSON, "place": "place"},
    ),
    "estimator": ({}, {"estimator": SPLINES, "sample_weight": "population"}),
}


@pytest.mark.filterwarnings("ignore:In regime")
@pytest.mark.parametrize(("simulated", "options"), COMBINED.values(), ids=COMBINED)
def test_combined_options_have_every_result_on_any_workers(simulated, options):
    gdf, _ = scattered(2, population=True, **{"n_points": 150, "gap": 1.5, **simulated})
    gdf.loc[5, "x1"] = np.nan
    options = {
        "missing": "drop",
        "threshold_name": "population",
        "threshold": 1e4,
        **options,
    }
    model = find(gdf, None, **options)
    assert (model.n_clusters_, model.labels_[5]) == (2, -1)
    assert rand(model) > 0.6
    with joblib.parallel_config(backend="threading"):
        assert find(gdf, None, n_jobs=2, **options).objective_ == model.objective_
    model = pickle.loads(pickle.dumps(model))
    test = model.heterogeneity_test(2)
    assert test.statistic > test.null_statistics.max()
    assert model.stability(2).mean() > 0.7
    assert "2 regimes" in model.summary()._repr_html_()
    assert model.regions()["size"].sum() == len(gdf) - 1
