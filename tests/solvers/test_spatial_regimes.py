"""SpatialRegimes for a continuous response, beside spreg and plain likelihoods."""

import numpy as np
import pytest
import spreg
from checks import X, by_regime, find, rand, scattered, solve
from libpysal.weights import WSP

from spregimes import CompactKModels, SpatialRegimes, sweep
from spregimes.datasets import make_regimes

HARD_ERRORS = [
    {"errors": "autoregressive", "dependence": 0.85},
    {"errors": "field"},
    {"errors": "outliers"},
    {"errors": "noisy_area"},
    {"errors": "autoregressive_heavy"},
]


@pytest.mark.parametrize("errors", HARD_ERRORS, ids=lambda kind: kind["errors"])
def test_errors_are_not_taken_for_regimes_and_do_not_hide_them(errors):
    for seed in range(3):
        assert find(*scattered(1, 500, seed, **errors)).n_clusters_ == 1
    model = find(*scattered(3, 500, **errors))
    assert model.n_clusters_ == 3
    assert rand(model) > 0.9


def test_least_squares_is_fooled_by_the_same_maps():
    maps = [scattered(1, 500, **errors) for errors in HARD_ERRORS]
    counts = [solve(CompactKModels, *m, n_clusters="auto").n_clusters_ for m in maps]
    assert sum(count > 1 for count in counts) >= 3


def test_skewed_errors_that_grow_with_a_clustered_regressor_are_one_regime():
    gdf, w = scattered(1, 600)
    errors = np.random.default_rng(0).lognormal(0, 0.7, 600) * np.exp(0.5 * gdf["x2"])
    assert find(gdf.assign(y=gdf["x2"] + errors), w).n_clusters_ == 1


@pytest.mark.filterwarnings("ignore:::spreg")
@pytest.mark.parametrize("shared", [None, ["z1"]])
def test_the_lag_model_gives_spregs_estimates(shared):
    gdf, links = scattered(errors="lag", n_shared=1)
    dependence, peer = "lag", spreg.ML_Lag_Regimes
    gdf = gdf.assign(y=4 * gdf["y"] + 70, x1=gdf["x1"] / 2 + 3)
    model = find(gdf, links, dependence=dependence, robust=False, shared=shared)
    w = WSP(links).to_W()
    w.transform = "r"
    names = X + (shared or [])
    expected = peer(
        gdf[["y"]].to_numpy(),
        gdf[names].to_numpy(),
        model.labels_.tolist(),
        w=w,
        cols2regi=[name in X for name in names],
    )
    table = model.summary().coefficients
    is_own = table.index.get_level_values("variable") != "z1"
    table = table[is_own].T.join(table[~is_own][:1].T).T
    np.testing.assert_allclose(table["coefficient"], expected.betas[:-1, 0], atol=1e-3)
    # spreg's errors are maximum likelihood's, with no allowance for the sample's size.
    allowance = np.sqrt(300 / (300 - len(expected.betas)))
    np.testing.assert_allclose(
        table["std_error"], allowance * expected.std_err[:-1], rtol=0.02
    )
    assert model.dependence_ == pytest.approx(expected.betas[-1, 0], abs=1e-4)
    np.testing.assert_allclose(model.residuals_, expected.u.ravel(), atol=1e-2)
    aic = model.summary().overall.loc["regimes", "aic"]
    assert aic == pytest.approx(expected.aic, abs=0.01)
    exported = model.to_spreg()
    assert type(exported) is peer
    np.testing.assert_allclose(exported.betas, expected.betas, atol=1e-3)


def test_weights_alone_give_weighted_least_squares_and_zeros_count_for_nothing():
    gdf, w = scattered(errors="population")
    gdf.loc[:20, ["population", "y"]] = 0, 50
    model = find(gdf, w, dependence=None, robust=False, sample_weight="population")
    roots = np.sqrt(gdf["population"].to_numpy())
    design = by_regime(gdf[X], model.labels_) * roots[:, None]
    expected = np.linalg.lstsq(design, gdf["y"] * roots)[0]
    np.testing.assert_allclose(np.ravel(model.coefficients_), expected, atol=1e-6)
    assert rand(model) > 0.85
    assert rand(find(gdf, w, dependence=None, sample_weight="population")) > 0.85


@pytest.mark.parametrize(
    ("value", "rows", "message"),
    [
        (-1, 3, "negative in 4 row"),
        (np.nan, 3, "missing"),
        (0, 300, "zero in every row"),
    ],
)
def test_senseless_weights_are_refused(value, rows, message):
    gdf, w = scattered(population=True)
    gdf.loc[:rows, "population"] = value
    with pytest.raises(ValueError, match=message):
        find(gdf, w, sample_weight="population")


def test_plain_errors_give_compact_k_models():
    gdf, w = scattered()
    model = find(gdf, w, robust=False, dependence=None)
    expected = solve(CompactKModels, gdf, w, n_clusters="auto", compactness=0.5)
    np.testing.assert_array_equal(model.labels_, expected.labels_)
    np.testing.assert_allclose(model.coefficients_, expected.coefficients_)
    assert model.objective_ == pytest.approx(expected.objective_)
    assert model.dependence_ == 0
    assert type(model.models_[0]) is spreg.OLS
    assert type(model.to_spreg()) is spreg.OLS_Regimes


@pytest.mark.parametrize("dependence", ["error", "lag", None])
@pytest.mark.parametrize("standardize", [False, True])
def test_the_models_are_least_squares_with_our_coefficients(dependence, standardize):
    gdf, w = scattered(errors="autoregressive_heavy", n_shared=1)
    gdf["x1"] = 5 * gdf["x1"] + 2000
    model = find(gdf, w, shared="z1", dependence=dependence, standardize=standardize)
    assert list(model.coefficients_) == ["CONSTANT", "x1", "x2", "z1"]
    for fit, betas in zip(model.models_, model.coefficients_.to_numpy(), strict=True):
        np.testing.assert_allclose(fit.betas.ravel(), betas, rtol=1e-6)
        refit = np.linalg.lstsq(fit.x, fit.y)[0]
        np.testing.assert_allclose(refit.ravel(), betas, rtol=1e-5)


def test_standardizing_rescales_the_slopes_and_nothing_else():
    gdf, w = scattered(errors="lag")
    plain, scaled = (
        find(gdf, w, dependence="lag", standardize=s) for s in (False, True)
    )
    ratios = gdf[X].std() / gdf["y"].std()
    np.testing.assert_allclose(scaled.coefficients_[X], plain.coefficients_[X] * ratios)
    np.testing.assert_allclose(scaled.fitted_, plain.fitted_)


def test_the_summary_names_the_outliers_and_explains_one_regime():
    gdf, w = scattered(1, errors="autoregressive")
    gdf.index = [f"home {row}" for row in gdf.index]
    gdf.loc["home 17", "y"] += 30
    model = find(gdf, w)
    text = " ".join(str(model.summary()).split())
    assert f"lambda = {model.dependence_:.3f}" in text
    assert "weighted down most, by index: 'home 17' (0.00)" in text
    assert "No border was found" in text
    assert "No border was found" not in str(find(gdf, w, n_clusters=1).summary())
    with pytest.warns(UserWarning, match="without robust=True"):
        assert type(model.to_spreg()) is spreg.ML_Error


def test_the_summary_says_when_a_plain_lag_leaves_dependence_in_the_errors():
    gdf, w = scattered(1, 600, errors="field")
    gdf["y"] += 5 * gdf["x1"]
    for robust in (False, True):  # the robust lag has a field too
        model = find(gdf, w, n_clusters=1, dependence="lag", robust=robust)
        assert ("still autocorrelated" in str(model.summary())) != robust


def test_noise_free_regimes_are_found_exactly():
    gdf, w = make_regimes("voronoi", 15, 3, sigma=0, min_obs=30, random_state=0)
    model = find(gdf, w)
    assert rand(model) == 1
    slopes = model.assign(coefficients=True)[["coef_x1", "coef_x2"]]
    np.testing.assert_allclose(slopes, gdf[["beta1", "beta2"]], atol=1e-6)
    assert find(gdf.assign(y=gdf["x1"]), w).n_clusters_ == 1


@pytest.mark.parametrize("n_points", [4, 5, 9, 21])
def test_tiny_maps_are_one_regime(n_points):
    model = find(*scattered(1, n_points, min_obs=1))
    assert model.n_clusters_ == 1
    assert np.isfinite(model.coefficients_.to_numpy()).all()


@pytest.mark.filterwarnings("error:A coefficient that rests on one unit")
@pytest.mark.parametrize("power", [1, 4])
def test_no_regime_borrows_one_unit_to_fit_a_column_that_is_constant_in_it(power):
    for seed in range(8):
        gdf, w = scattered(2, seed=seed)
        values = np.random.default_rng(seed).random(300) ** power
        gdf["z"] = values * (gdf["region"] == 0)
        model = find(gdf.assign(y=gdf["y"] + gdf["z"]), w, x=[*X, "z"])
        # Several borrowed units may together pay for the coefficient, but never one.
        assert 1 not in np.bincount(model.labels_, gdf["z"] > 0)


def test_the_test_keeps_dependent_errors_in_its_null():
    errors = {"errors": "autoregressive", "dependence": 0.85}
    maps = [scattered(1, 300, seed, **errors) for seed in range(5)]
    quick = {"n_init": 1, "drift": False, "curves": False}
    p_values = [find(*m, **quick).heterogeneity_test(9).p_value for m in maps]
    assert np.mean(p_values) > 0.3
    assert find(*scattered(**errors), **quick).heterogeneity_test(9).p_value == 0.1


def test_a_sweep_compares_counts_by_the_objective():
    gdf, w = scattered()
    table = sweep(
        gdf, w, "y", X, [1, 2, 3, 4], solvers=SpatialRegimes, n_init=2, random_state=0
    )
    assert table.reset_index().set_index("n_clusters")["objective"].idxmin() == 3


def test_a_large_map_keeps_an_enclave_under_dependent_errors():
    gdf, w = make_regimes(
        size=200, n_regimes=1, errors="autoregressive", sparse=True, random_state=0
    )
    gdf["region"] = (np.hypot(gdf["row"] - 60, gdf["col"] - 90) < 10).astype(int)
    model = find(gdf.assign(y=gdf["y"] + gdf["region"] * gdf["x1"]), w, n_init=1)
    assert rand(model) > 0.9
    assert model.dependence_ == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("share", [0.1, 0.3, 0.45])
def test_a_response_of_two_values_is_sent_to_the_binomial_family(share):
    gdf, w = scattered(1, 200)
    gdf["y"] = np.random.default_rng(0).random(200) < share
    with pytest.warns(UserWarning, match='only two values.*family="binomial"'):
        find(gdf, w)
    assert find(gdf, w, family="binomial").n_clusters_ == 1


@pytest.mark.parametrize("share", [0.5, 0.8])
def test_a_response_that_is_mostly_zero_is_one_regime(share):
    gdf, w = scattered(1)
    rng = np.random.default_rng(0)
    y = rng.exponential(size=300) * (rng.random(300) > share)
    assert find(gdf.assign(y=y), w).n_clusters_ == 1


def test_one_absurd_value_hides_no_regime():
    gdf, w = scattered(2, 200)
    gdf.loc[3, "y"] = 1e5
    assert rand(find(gdf, w, n_init=1)) > 0.9


@pytest.mark.parametrize("sigma", [0, 0.003])
def test_a_nearly_exact_lag_is_found_precisely(sigma):
    model = find(*scattered(2, 200, sigma=sigma, errors="lag"), dependence="lag")
    assert rand(model) == 1
    assert model.dependence_ == pytest.approx(0.5, abs=1e-8 + sigma / 3)


def test_skewed_prices_leave_the_level_near_their_mean(shared_points):
    tracts, x = shared_points("real/sacramento"), ["income", "poverty", "over65"]
    model = SpatialRegimes(tracts, None, "house_value", x, 1).solve()
    assert abs(model.residuals_.mean()) < 0.25 * tracts["house_value"].std()
