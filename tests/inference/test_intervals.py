"""coefficient_intervals(), and the uncertain signs on the maps."""

import joblib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import spreg
from checks import GEORGIA, X, find, scattered, solve
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.linear_model import Ridge

from spregimes import SpatialRegimes
from spregimes._inference.intervals import mixture_quantile
from spregimes._model.fitted import CLEAR_GAIN
from spregimes.datasets import make_regimes


def simulate(n_regimes=2, **options):
    options = {"n_points": 200, "gap": 0.8, "min_obs": 50, "random_state": 0, **options}
    return make_regimes("voronoi", 1, n_regimes, 0.5, **options)[0]


def fit(gdf, x=X, n_clusters="auto", **options):
    return solve(SpatialRegimes, gdf, None, "y", x, n_clusters, **options)


def ends(intervals):
    return (intervals.xs(end, axis=1, level=1) for end in ("lower", "upper"))


@pytest.fixture(scope="module")
def model():
    return fit(simulate())


@pytest.fixture(scope="module")
def intervals(model):
    return model.coefficient_intervals(resamples=12)


@given(st.integers(0, 1000), st.floats(0.001, 0.999))
def test_a_mixture_has_that_share_below_its_quantile(seed, share):
    rng = np.random.default_rng(seed)
    means, errors = 5 * rng.normal(size=(6, 3)), rng.uniform(0.1, 2, (6, 3))
    means[0, 1] = means[:, 2] = np.nan
    counts = np.arange(1, 7)
    found = mixture_quantile(means, errors, counts, share)
    chances = stats.norm.cdf(found, means, errors)[:, :2].repeat(counts, axis=0)
    np.testing.assert_allclose(np.nanmean(chances, axis=0), share)
    assert np.isnan(found[2])


def test_without_a_search_they_are_those_of_spreg(georgia):
    y, x = GEORGIA
    model = solve(SpatialRegimes, georgia, None, y, x, 1, robust=False, dependence=None)
    peer = spreg.OLS(georgia[[y]].to_numpy(), georgia[x].to_numpy())
    lower, upper = ends(model.coefficient_intervals(0.9))
    np.testing.assert_allclose((lower + upper).iloc[7] / 2, peer.betas.ravel())
    np.testing.assert_allclose((upper - lower).iloc[7] / 2, 1.645 * peer.std_err, 0.02)


def test_they_hold_the_truth_and_widen_at_borders(model, intervals):
    assert intervals.columns.tolist()[:3] == [
        ("CONSTANT", "lower"),
        ("CONSTANT", "upper"),
        ("x1", "lower"),
    ]
    lower, upper = ends(intervals[X])
    truth = model.gdf[["beta1", "beta2"]].to_numpy()
    assert ((lower <= truth) & (truth <= upper)).mean(axis=None) > 0.9
    links = model.border_probabilities().query("0.2 < probability < 0.8")
    in_doubt = np.isin(range(200), links[["focal", "neighbor"]])
    inside, border = (upper - lower)["x1"].groupby(in_doubt).mean()
    assert border > 1.5 * inside


@pytest.mark.parametrize(
    ("data", "options"),
    [
        ({}, {"robust": False, "dependence": None, "n_clusters": 2}),
        ({"errors": "lag"}, {"dependence": "lag", "standardize": True}),
        ({"n_shared": 1}, {"x": ["z1", *X], "shared": "auto"}),
        ({"family": "poisson"}, {"family": "poisson", "exposure": "expected"}),
        ({"n_points": 120, "n_periods": 3}, {"place": "place"}),
        ({"population": True}, {"threshold_name": "population", "threshold": 4e5}),
    ],
    ids=["plain", "lag", "shared", "counts", "panel", "threshold"],
)
def test_far_from_borders_they_are_those_of_the_standard_errors(
    data, options, monkeypatch
):
    # The standard errors leave out drift that is not reported.
    monkeypatch.setattr("spregimes._inference.intervals._SOME_GAIN", CLEAR_GAIN)
    model = fit(simulate(**data), **options)
    lower, upper = ends(model.coefficient_intervals(0.9))
    table = model.summary().coefficients
    for regime, rows in lower.groupby(model.labels_).groups.items():
        own = table.loc[regime]
        middles, halves = ((upper + s * lower).loc[rows].median() / 2 for s in (1, -1))
        assert ((middles - own["coefficient"]).abs() < own["std_error"]).all()
        np.testing.assert_allclose(halves, 1.645 * own["std_error"], rtol=0.3)


def test_dropped_rows_and_unidentified_coefficients_have_none():
    gdf = simulate(gap=3).rename(index=str)
    # Far from the border, so that the other regime has no such unit to borrow.
    is_inside = gdf.distance(gdf[gdf["region"] == 1].union_all()) > 20
    gdf["dummy"] = is_inside & (np.arange(200) % 2 == 0)
    gdf.loc["5", "y"] = np.nan
    model = fit(gdf, [*X, "dummy"], missing="drop")
    lower, _ = ends(model.coefficient_intervals(resamples=2))
    expected = model.coefficients_.reindex(model.labels_).set_axis(gdf.index).isna()
    assert expected["dummy"].sum() > 50
    pd.testing.assert_frame_equal(lower.isna(), expected, check_names=False)


def test_one_seed_gives_one_result(model, capsys):
    expected = model.coefficient_intervals(resamples=3)
    with joblib.parallel_config(backend="threading"):
        found = model.coefficient_intervals(resamples=3, n_jobs=2)
    pd.testing.assert_frame_equal(found, expected)
    assert not model.coefficient_intervals(resamples=3, random_state=5).equals(expected)
    fit(model.gdf, verbose=True).coefficient_intervals(resamples=2)
    assert "draws: 100%" in capsys.readouterr().err


def test_what_has_no_meaning_is_refused(model):
    with pytest.raises(ValueError, match="level must lie"):
        model.coefficient_intervals(95)
    with pytest.raises(ValueError, match="resamples"):
        model.coefficient_intervals(resamples=0)
    learnt = fit(model.gdf, n_clusters=1, estimator=Ridge())
    for method in (learnt.coefficient_intervals, learnt.plot_coefficients):
        with pytest.raises(ValueError, match="no meaning with estimator="):
            method()


def test_points_of_uncertain_sign_are_dotted(model, intervals):
    (ax,) = model.plot_coefficients(columns="x1", intervals=intervals)
    holds_zero = intervals["x1"].prod(axis=1) <= 0
    assert 0 < holds_zero.sum() < 200
    expected = model.gdf[holds_zero].get_coordinates()
    np.testing.assert_allclose(ax.collections[1].get_offsets(), expected)
    assert ax.get_legend().get_texts()[0].get_text() == "sign uncertain"
    with pytest.raises(ValueError, match="this model's coefficient_intervals"):
        model.plot_coefficients(intervals=intervals[:50])
    plt.close("all")


def test_polygons_of_uncertain_sign_are_hatched(georgia):
    model = solve(SpatialRegimes, georgia, None, *GEORGIA, 1)
    axes = model.plot_coefficients(columns=["PctFB", "PctBlack"], intervals=True)
    hatched = [any(each.get_hatch() for each in ax.collections) for ax in axes]
    assert hatched == [False, True]
    plt.close("all")


def test_they_allow_for_detail_finer_than_the_surface():
    """Without that they cover 80%. One map's share varies by about five points."""
    shares = []
    for seed in range(6):
        gdf, w = scattered(1, 1000, seed, drift={"x1": "rough"}, drift_range=2)
        bounds = find(gdf, w, n_clusters=1, drift=["x1"]).coefficient_intervals()["x1"]
        shares.append(gdf["beta1"].between(bounds["lower"], bounds["upper"]).mean())
    assert np.mean(shares) == pytest.approx(0.95, abs=0.06)


def test_drift_too_unclear_to_report_covers_for_a_regime_too_weak_to_find(monkeypatch):
    options = {"gap": 0.25, "errors": "autoregressive", "min_obs": 80}
    maps = [scattered(3, 800, seed, **options) for seed in (107, 115, 122)]
    models = [find(*each) for each in maps]
    assert max(model.n_clusters_ for model in models) < 3

    def coverage(model):
        bounds = model.coefficient_intervals()[X].to_numpy()
        truth = model.gdf[["beta1", "beta2"]].to_numpy()
        return np.mean((bounds[:, ::2] <= truth) & (truth <= bounds[:, 1::2]))

    usual = np.mean([coverage(model) for model in models])
    monkeypatch.setattr("spregimes._inference.intervals._SOME_GAIN", CLEAR_GAIN)
    assert np.mean([coverage(model) for model in models]) < usual - 0.15
