"""The reported numbers of SpatialRegimes, beside plain likelihoods and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import sklearn
import spreg
import statsmodels.api as sm
from checks import X, by_regime, find, is_connected, lag_matrix, scattered, solve
from libpysal.weights import KNN, WSP, lat2W
from scipy import optimize, special, stats
from sklearn.compose import make_column_transformer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from spregimes import CompactKModels, SpatialRegimes

PLAIN = {"robust": False, "dependence": None}


def one_way(gdf):
    """Give four nearest neighbours, of whom the first counts most."""
    links = KNN.from_dataframe(gdf, k=4, silence_warnings=True).sparse.tocsr()
    links.data = np.tile([6.0, 1, 1, 2], len(gdf))
    return links


@pytest.mark.filterwarnings("ignore:::spreg")
@pytest.mark.parametrize(
    ("kind", "peer"), [("lag", spreg.ML_Lag), ("error", spreg.ML_Error)]
)
def test_dependence_takes_the_weights_as_given(kind, peer):
    gdf, _ = scattered(1)
    links = one_way(gdf)
    gdf["y"] = np.linalg.solve(
        np.eye(300) - 0.6 * lag_matrix(links), gdf["y"] + gdf["x1"]
    )
    model = find(gdf, links, n_clusters=1, dependence=kind, robust=False)
    w = WSP(links).to_W(silence_warnings=True)
    w.transform = "r"
    expected = peer(gdf[["y"]].to_numpy(), gdf[X].to_numpy(), w)
    estimates = [*model.coefficients_.iloc[0], model.dependence_]
    np.testing.assert_allclose(estimates, expected.betas.ravel(), atol=1e-4)
    np.testing.assert_allclose(model.to_spreg().betas, expected.betas, atol=1e-6)
    aic = model.summary().overall.loc["regimes", "aic"]
    assert aic == pytest.approx(2 * 4 - 2 * expected.logll, abs=0.01)


@pytest.mark.filterwarnings("ignore:::spreg")
def test_the_error_model_is_the_maximum_across_borders_and_says_why_spreg_is_not():
    gdf, links = scattered(2, gap=4, errors="autoregressive")
    model = find(gdf, links, n_clusters=2, robust=False)
    design = by_regime(gdf[X], model.labels_)

    def fit(strength):
        spatial = np.eye(300) - strength * lag_matrix(links)
        result = sm.OLS(spatial @ gdf["y"].to_numpy(), spatial @ design).fit()
        return result, -result.llf - np.linalg.slogdet(spatial)[1]

    best = optimize.minimize_scalar(
        lambda a: fit(a)[1], bounds=(-0.9, 0.9), options={"xatol": 1e-7}
    ).x
    table = model.summary().coefficients
    assert model.dependence_ == pytest.approx(best, abs=1e-4)
    np.testing.assert_allclose(table["coefficient"], fit(best)[0].params, atol=1e-4)
    np.testing.assert_allclose(table["std_error"], fit(best)[0].bse, rtol=0.005)
    with pytest.warns(UserWarning, match="filters each column before it splits"):
        assert model.to_spreg().betas[-1, 0] < best - 0.1


@pytest.mark.parametrize("dependence", ["error", "lag"])
def test_rows_without_weight_are_as_if_left_out(dependence):
    gdf, links = scattered(1, errors="autoregressive", population=True)
    kept = np.arange(300) % 11 > 0
    assert is_connected(links, kept)  # or the rest would be given further links
    junk = gdf.assign(population=gdf["population"] * kept, y=gdf["y"].where(kept, 1e4))
    options = {"n_clusters": 1, "sample_weight": "population", "dependence": dependence}
    whole = find(junk, links, robust=False, **options)
    rest = find(gdf[kept], links[kept][:, kept], robust=False, **options)
    assert whole.dependence_ == pytest.approx(rest.dependence_, abs=1e-5)
    for table, columns in (
        ("overall", ["r2", "aic", "bic"]),
        ("coefficients", ["std_error"]),
    ):
        one, other = (getattr(m.summary(), table)[columns] for m in (whole, rest))
        np.testing.assert_allclose(one, other, rtol=1e-5)


def test_weighted_least_squares_are_those_of_statsmodels():
    gdf, w = scattered(1, errors="population")
    summary = find(gdf, w, n_clusters=1, sample_weight="population", **PLAIN).summary()
    expected = sm.WLS(gdf["y"], sm.add_constant(gdf[X]), gdf["population"]).fit()
    found = summary.overall.loc["regimes", ["r2", "aic", "bic"]]
    np.testing.assert_allclose(found, [expected.rsquared, expected.aic, expected.bic])
    np.testing.assert_allclose(
        summary.coefficients["p_value"], expected.pvalues, rtol=1e-5
    )


def test_one_least_squares_fit_has_one_table_in_both_solvers():
    gdf, w = scattered(2)
    gdf["y"] += np.random.default_rng(0).normal(size=300) * gdf["region"]
    ours = find(gdf, w, n_clusters=2, **PLAIN).summary()
    theirs = solve(CompactKModels, gdf, w, n_clusters=2, compactness=0.5).summary()
    for table in ("overall", "regimes", "coefficients"):
        pd.testing.assert_frame_equal(getattr(ours, table), getattr(theirs, table))


@pytest.mark.parametrize("options", [{}, {"dependence": "lag"}], ids=["error", "lag"])
def test_p_values_hold_their_size_on_thirty_units(options):
    names, w, rejected = list("abcde"), lat2W(5, 6), []
    for seed in range(60):
        values = np.random.default_rng(seed).normal(size=(30, 6))
        frame = pd.DataFrame(values, columns=["y", *names])
        model = solve(SpatialRegimes, frame, w, "y", names, 1, **options)
        fit = model._solved.fit
        t = np.abs(fit.betas / fit.std_errors)[0, 1:]
        rejected += list(2 * stats.t.sf(t, fit.degrees_of_freedom[0]) < 0.05)
    assert 0.02 < np.mean(rejected) < 0.085


def test_the_intercept_of_dependent_counts_has_its_true_error():
    gdf, links = scattered(1)
    spread = np.linalg.inv(np.eye(300) - 0.9 * lag_matrix(links))

    def score(seed):
        rng = np.random.default_rng(seed)
        y = rng.poisson(200 * np.exp(spread @ rng.normal(0, 0.05, 300)))
        options = {"n_clusters": 1, "family": "poisson", "exposure": "people"}
        fit = find(gdf.assign(y=y, people=200), links, **options)._solved.fit
        return fit.betas[0, 0] / fit.std_errors[0, 0]

    assert 0.7 < np.sqrt(np.mean(np.square(list(map(score, range(25)))))) < 1.5


def confounded(**options):
    """Places with a high x1 have a high effect too."""
    gdf, w = scattered(1, 80, n_periods=4, **options)
    effects = np.random.default_rng(0).normal(size=80)[gdf["place"]]
    return gdf.assign(x1=gdf["x1"] + effects), effects, w


def dummies(gdf):
    return np.column_stack([gdf[X], np.eye(80)[gdf["place"]]])


def test_fixed_effects_are_a_dummy_for_each_place_and_random_ones_are_remarked_on():
    gdf, effects, w = confounded()
    gdf["y"] += 2 * effects
    options = {"n_clusters": 1, "place": "place"}
    model = find(gdf, w, place_effects="fixed", robust=False, **options)
    expected, table = sm.OLS(gdf["y"], dummies(gdf)).fit(), model.summary().coefficients
    found = table.loc[0].loc[X, ["coefficient", "std_error", "p_value"]].T
    np.testing.assert_allclose(
        found,
        [v[:2] for v in (expected.params, expected.bse, expected.pvalues)],
        rtol=1e-5,
    )
    np.testing.assert_allclose(model.fitted_, expected.fittedvalues, atol=1e-6)
    assert table.loc[(0, "CONSTANT"), "coefficient"] == pytest.approx(
        expected.params[2:].mean()
    )
    assert 'place_effects="fixed"' in " ".join(find(gdf, w, **options).summary().notes)
    assert not find(*scattered(1, 80, n_periods=4), **options).summary().notes


def test_fixed_effects_of_counts_leave_out_places_without_cases():
    gdf, _, w = confounded(family="poisson")
    gdf.loc[gdf["place"] < 3, "y"] = 0
    options = {"place": "place", "place_effects": "fixed", "exposure": "expected"}
    model = find(gdf, w, n_clusters=1, family="poisson", robust=False, **options)
    law = sm.families.Poisson()
    expected = sm.GLM(gdf["y"], dummies(gdf), law, exposure=gdf["expected"]).fit()
    np.testing.assert_allclose(
        model.coefficients_.loc[0, X], expected.params[:2], atol=1e-4
    )
    errors = model.summary().coefficients["std_error"][0][X]
    np.testing.assert_allclose(errors, expected.bse[:2], rtol=1e-3)
    # Resamples leave further places without cases.
    split = find(gdf, w, n_clusters=2, family="poisson", robust=False, **options)
    with np.errstate(over="raise", invalid="raise"):
        assert np.isfinite(split.heterogeneity_test(1).null_statistics).all()


def test_fixed_effects_find_regimes_in_the_slopes():
    gdf, w = scattered(2, 120, n_periods=5, lasting=3)
    model = find(gdf, w, place="place", place_effects="fixed")
    assert model.n_clusters_ == 2
    assert np.mean(np.abs(model.local_coefficients_["x1"] - gdf["beta1"])) < 0.1
    with pytest.raises(ValueError, match="only changes within a place.*'size'"):
        find(
            gdf.assign(size=gdf["place"] % 7),
            w,
            [*X, "size"],
            place="place",
            place_effects="fixed",
        )


def test_a_binary_panel_maximises_its_integrated_likelihood():
    gdf, w = scattered(1, 200, n_periods=4)
    rng, x = np.random.default_rng(0), sm.add_constant(gdf[X]).to_numpy()
    y = rng.binomial(1, special.expit(x[:, 1] + rng.normal(0, 2, 200).repeat(4)))
    model = find(
        gdf.assign(y=y), w, n_clusters=1, place="place", family="binomial", **PLAIN
    )
    nodes, masses = np.polynomial.hermite_e.hermegauss(60)

    def cost(values):
        chances = special.expit(
            (2 * y - 1) * (x @ values[:3] + values[3] * nodes[:, None])
        )
        return -np.log(masses @ chances.reshape(60, 200, 4).prod(axis=2)).sum()

    best = optimize.minimize(cost, [0, 1, 0, 2])
    np.testing.assert_allclose(model.coefficients_.iloc[0], best.x[:3], atol=0.01)
    errors = model.summary().coefficients["std_error"]
    np.testing.assert_allclose(errors, np.sqrt(best.hess_inv.diagonal()[:3]), rtol=0.2)


@pytest.mark.parametrize(
    ("step", "words"), [(0, "counts once"), (1, "summed over rows")]
)
def test_the_summary_says_how_a_panel_meets_its_threshold(step, words):
    gdf, w = scattered(1, 40, n_periods=3)
    gdf["people"] = 100 + step * gdf["period"]
    model = find(
        gdf, w, n_clusters=1, place="place", threshold_name="people", threshold=9
    )
    assert words in " ".join(model.summary().headlines)


def test_an_estimator_gets_the_very_response_its_weights_and_the_configuration():
    gdf, w = scattered(2, 120, population=True)
    seen = set()

    class Witness(Ridge):
        def fit(self, X, y, sample_weight=None):  # noqa: N803
            seen.update(zip(y, sample_weight, strict=True))
            return super().fit(X, y, sample_weight)

    with sklearn.config_context(
        enable_metadata_routing=True, transform_output="pandas"
    ):
        by_name = make_column_transformer((FunctionTransformer(), X))
        scaler = StandardScaler().set_fit_request(sample_weight=False)
        pipeline = make_pipeline(
            scaler, by_name, Witness().set_fit_request(sample_weight=True)
        )
        model = find(gdf, w, estimator=pipeline, sample_weight="population")
    assert seen == set(zip(gdf["y"], gdf["population"], strict=True))
    assert model.stability(2, n_jobs=2).mean() > 0.7
