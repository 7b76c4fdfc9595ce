"""Poisson and binomial regimes, beside statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
from checks import X, by_regime, find, rand, scattered

POISSON = {"family": "poisson", "exposure": "expected"}
BINOMIAL = {"family": "binomial", "trials": "trials"}


def _assert_same(model, expected, tolerance=1e-4):
    table, count = model.summary().coefficients, model.coefficients_.size
    np.testing.assert_allclose(
        table["coefficient"], expected.params[:count], atol=tolerance
    )
    np.testing.assert_allclose(
        table["std_error"], expected.bse[:count], rtol=300 * tolerance
    )
    aic = model.summary().overall.loc["regimes", "aic"]
    assert aic == pytest.approx(expected.aic, abs=0.01)


def test_poisson_regimes_are_a_plain_glm():
    gdf, w = scattered(family="poisson", sigma=0, gap=0.6)
    model = find(gdf, w, robust=False, **POISSON)
    design = by_regime(gdf[X], model.labels_)
    expected = sm.GLM(
        gdf["y"], design, sm.families.Poisson(), exposure=gdf["expected"]
    ).fit()
    _assert_same(model, expected)
    np.testing.assert_allclose(model.fitted_, expected.fittedvalues, rtol=1e-4)
    assert model.regions()["deviance"].sum() == pytest.approx(expected.deviance)
    assert model.dependence_ == 0
    assert rand(model) > 0.9


def test_overdispersed_regimes_are_negative_binomial():
    gdf, w = scattered(family="poisson", gap=0.8)
    model = find(gdf, w, dependence=None, drift=False, curves=False, **POISSON)
    design = by_regime(gdf[X], model.labels_)
    peer = sm.NegativeBinomial(gdf["y"], design, exposure=gdf["expected"])
    expected = peer.fit(maxiter=500, gtol=1e-8, disp=False)
    _assert_same(model, expected, 1e-3)
    assert f"alpha = {expected.params.iloc[-1]:.3g}" in str(model.summary())


@pytest.mark.parametrize("n_trials", [1, 12])
def test_binomial_regimes_are_a_plain_glm(n_trials):
    gdf, w = scattered(2, 600, family="binomial", n_trials=n_trials, sigma=0, gap=2)
    options = BINOMIAL if n_trials > 1 else {"family": "binomial"}
    model = find(gdf, w, robust=False, **options)
    outcomes = np.column_stack([gdf["y"], n_trials - gdf["y"]])
    design = by_regime(gdf[X], model.labels_)
    expected = sm.GLM(outcomes, design, sm.families.Binomial()).fit()
    _assert_same(model, expected)
    assert model.regions()["deviance"].sum() == pytest.approx(expected.deviance)
    assert rand(model) > 0.8


@pytest.mark.parametrize("errors", ["independent", "autoregressive", "field"])
@pytest.mark.parametrize("options", [POISSON, BINOMIAL], ids=["poisson", "binomial"])
def test_extra_risk_is_not_taken_for_regimes(errors, options):
    gdf, w = scattered(1, 500, family=options["family"], n_trials=40, errors=errors)
    assert find(gdf, w, **options).n_clusters_ == 1
    if errors != "independent":
        assert find(gdf, w, robust=False, **options).n_clusters_ > 1


def _with_an_empty_area(seed=0):
    gdf, w = scattered(1, seed=seed, family="poisson", sigma=0)
    gdf["region"] = (gdf.geometry.x < 30).astype(int)
    gdf.loc[gdf["region"] == 1, "y"] = 0
    return gdf, w


@pytest.mark.filterwarnings("ignore:Cases are so rare", "ignore:.*no finite maximum")
@pytest.mark.parametrize("seed", range(4))
def test_an_area_without_cases_keeps_its_border_through_the_vote(seed):
    assert rand(find(*_with_an_empty_area(seed), **POISSON)) > 0.9


def test_an_area_without_cases_gets_a_finite_flagged_rate():
    # A search may take in a case at the border, and then the maximum is finite.
    with pytest.warns(UserWarning, match=r"regime\(s\) 1, .* no finite maximum"):
        model = find(*_with_an_empty_area(), regimes="region", **POISSON)
    assert model.n_clusters_ == 2
    assert model.fitted_[model.labels_ == 1].sum() == pytest.approx(0.5, rel=0.1)
    assert "no finite maximum" in model.summary().notes[-1]


def test_perfect_separation_gets_finite_flagged_slopes():
    gdf, w = scattered(1)
    with pytest.warns(UserWarning, match="perfectly separated"):
        model = find(gdf.assign(y=gdf["x1"] > 0), w, family="binomial")
    assert model.n_clusters_ == 1
    assert np.isfinite(model.summary().coefficients["std_error"]).all()
    assert ((model.fitted_ > 0.5) == (gdf["x1"] > 0)).mean() > 0.99


def test_rows_without_exposure_or_cases_change_no_estimate():
    gdf, w = scattered(1, family="poisson")
    gdf.loc[:9, ["y", "expected"]] = 0
    options = {"n_clusters": 1, "dependence": None, **POISSON}
    whole, rest = find(gdf, w, **options), find(gdf[10:], None, **options)
    np.testing.assert_allclose(whole.coefficients_, rest.coefficients_, atol=1e-5)
    assert (whole.labels_ == 0).all()


@pytest.mark.parametrize(
    ("options", "column", "value", "message"),
    [
        (POISSON, "y", -1, "'y' is negative in 1 row.*index 7"),
        (POISSON, "y", 0.5, "fractional.*exposure"),
        (POISSON, "expected", 0, "zero, yet there are cases"),
        (POISSON, "expected", -2, "'expected' is negative"),
        (BINOMIAL, "y", 41, "more successes than there are trials"),
        (BINOMIAL, "trials", 40.5, "'trials' is fractional"),
        ({"family": "binomial"}, "y", 2, "above 1.*trials"),
    ],
)
def test_impossible_counts_are_refused(options, column, value, message):
    gdf, w = scattered(family="binomial", n_trials=40)
    gdf = gdf.assign(expected=9.0).astype({"y": float, "trials": float})
    gdf.loc[7, column] = value
    with pytest.raises(ValueError, match=message):
        find(gdf, w, **options)
