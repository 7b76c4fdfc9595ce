"""Fits, frames, the summary and the export, against spreg and esda."""

import esda
import numpy as np
import pandas as pd
import pytest
import spreg
from checks import GEORGIA, X, plain_fit, solve, z
from libpysal.weights import Rook

from spregimes import CompactKModels, KModels, SpatialRegimes
from spregimes.datasets import load_baltimore


@pytest.fixture
def model(georgia):
    return solve(KModels, georgia, None, *GEORGIA)


@pytest.mark.parametrize("standardize", [False, True])
def test_fits_are_plain_least_squares(georgia, standardize):
    georgia = georgia.set_index("AreaKey")
    model = solve(KModels, georgia, None, *GEORGIA, standardize=standardize)
    raw = georgia[GEORGIA[0]].to_numpy(), georgia[GEORGIA[1]].to_numpy()
    y, x = map(z, raw) if standardize else raw
    assert list(model.coefficients_) == ["CONSTANT", *GEORGIA[1]]
    for regime, ols in enumerate(model.models_):
        rows = model.labels_ == regime
        assert type(ols) is spreg.OLS
        assert (ols.name_y, ols.name_x) == (GEORGIA[0], ["CONSTANT", *GEORGIA[1]])
        np.testing.assert_allclose(
            model.coefficients_.loc[regime], plain_fit(y[rows], x[rows])
        )
        beta = plain_fit(raw[0][rows], raw[1][rows])
        np.testing.assert_allclose(
            model.fitted_[rows], beta[0] + raw[1][rows] @ beta[1:]
        )
    pd.testing.assert_series_equal(
        model.fitted_ + model.residuals_, georgia[GEORGIA[0]], check_names=False
    )


def test_a_fit_that_spreg_cannot_make_directly_has_the_right_statistics(grid):
    gdf, w = grid
    clean = solve(KModels, gdf, w).models_[0]
    ols = solve(KModels, gdf.assign(x1=gdf["x1"] + 1e7), w).models_[0]
    assert type(ols) is spreg.OLS
    np.testing.assert_allclose(ols.std_err[1:], clean.std_err[1:], rtol=1e-6)
    np.testing.assert_allclose(ols.x @ ols.betas, clean.predy, atol=1e-6)
    for name in ("r2", "ar2", "aic", "schwarz", "logll", "mean_y", "utu", "f_stat"):
        assert getattr(ols, name) == pytest.approx(getattr(clean, name), rel=1e-4)
    assert f"{clean.betas[2, 0]:.5f}" in ols.summary


def test_a_regime_may_identify_no_slope_at_all(grid):
    gdf, w = grid
    gdf["x1"] = gdf["x1"].where(gdf["region"] == 0, 0)
    gdf["y"] = gdf["x1"] + 10 * gdf["region"] + gdf["x2"] / 100
    model = solve(CompactKModels, gdf, w, "y", "x1")
    (flat, *_) = np.flatnonzero(model.coefficients_["x1"].isna())
    mean = gdf["y"][model.labels_ == flat].mean()
    assert model.coefficients_["CONSTANT"][flat] == pytest.approx(mean)
    assert np.isnan(model.summary().regimes["f_p_value"][flat])


def test_assign(model, georgia):
    frame = model.assign("market", coefficients=True)
    pd.testing.assert_frame_equal(frame[georgia.columns], georgia)
    np.testing.assert_array_equal(frame["market"], model.labels_)
    fitted = frame["coef_CONSTANT"] + sum(
        frame[f"coef_{x}"] * frame[x] for x in GEORGIA[1]
    )
    np.testing.assert_allclose(frame["fitted"], fitted)
    np.testing.assert_allclose(frame["residual"], frame["PctBach"] - fitted, atol=1e-9)
    for taken in ("PctFB", "geometry", "fitted"):
        with pytest.raises(ValueError, match="another column="):
            model.assign(taken, coefficients=True)


def test_regions(model, georgia, tmp_path):
    regions = model.regions()
    assert regions.crs == georgia.crs
    np.testing.assert_allclose(regions.area, georgia.area.groupby(model.labels_).sum())
    np.testing.assert_allclose(
        regions["ssr"], (model.residuals_**2).groupby(model.labels_).sum()
    )
    np.testing.assert_allclose(regions["coef_PctFB"], model.coefficients_["PctFB"])
    regions.to_file(tmp_path / "regions.gpkg")


def test_the_summary_agrees_with_spreg_and_esda(model, georgia):
    summary, y, x = model.summary(), georgia[[GEORGIA[0]]], georgia[GEORGIA[1]]
    w = Rook.from_dataframe(georgia, use_index=False)
    pooled = spreg.OLS(y, x)
    together = spreg.OLS_Regimes(y, x, model.labels_.tolist(), regime_err_sep=False)
    for name, ols in [("one model", pooled), ("regimes", together)]:
        moran = esda.Moran(ols.u, w, permutations=0).I
        expected = [ols.k, ols.utu, ols.r2, ols.aic, ols.schwarz, moran]
        np.testing.assert_allclose(summary.overall.loc[name], expected)
    rows = model.labels_ == 1
    ols = spreg.OLS(y[rows], x[rows])
    np.testing.assert_allclose(
        summary.regimes.loc[1], [ols.n, ols.utu, ols.r2, *ols.f_stat]
    )
    expected = np.column_stack([ols.betas, ols.std_err, ols.t_stat])
    np.testing.assert_allclose(summary.coefficients.loc[1], expected)
    assert f"{pooled.utu:.6g}" in str(summary)
    assert "ignore the search" in str(summary).splitlines()[-1]


def test_names_stay_text_in_a_notebook(grid):
    names = {"y": "<i>y</i>", "x1": "<script>a & b</script>"}
    model = solve(
        KModels, grid[0].rename(columns=names), grid[1], names["y"], names["x1"]
    )
    page = model.summary()._repr_html_()
    assert "&lt;script&gt;a &amp; b" in page
    assert "<script>" not in page
    assert "<i>" not in page


def test_to_spreg_has_our_coefficients(model):
    exported = model.to_spreg()
    assert type(exported) is spreg.OLS_Regimes
    np.testing.assert_allclose(exported.betas.reshape(3, 4), model.coefficients_)
    assert exported.name_x[:2] == ["0_CONSTANT", "0_PctFB"]


def test_to_spreg_keeps_a_dummy_that_only_some_regimes_identify(grid):
    gdf, w = grid
    gdf["rare"] = gdf.index.isin([0, 1])
    gdf.loc[77, "y"] = np.nan
    model = solve(CompactKModels, gdf, w, "y", ["rare", *X], missing="drop")
    with pytest.warns(UserWarning, match="Not every regime can identify 'rare'"):
        exported = model.to_spreg()
    np.testing.assert_allclose(exported.u.ravel(), model.residuals_.dropna(), atol=1e-9)
    assert exported.name_x[-1] == f"_Global_{model.labels_[0]}_rare"
    assert exported.betas[-1, 0] == pytest.approx(model.coefficients_["rare"].sum())


def test_to_spreg_centres_what_spreg_cannot_fit(grid):
    model = solve(KModels, grid[0].assign(x1=grid[0]["x1"] + 1e7), grid[1])
    with pytest.warns(UserWarning, match="centred"):
        slopes = model.to_spreg().betas.reshape(3, 3)[:, 1:]
    np.testing.assert_allclose(slopes, model.coefficients_[X], rtol=1e-6)


def test_to_spreg_needs_two_regimes(grid):
    with pytest.raises(ValueError, match=r"models_\[0\]"):
        solve(KModels, *grid, n_clusters=1).to_spreg()


def test_a_lower_r2_is_explained_and_untested_terms_are_blank():
    x = ["rooms", "age", "floor_space"]
    model = SpatialRegimes(load_baltimore(), None, "log_price", x, regimes="side")
    summary = model.solve().summary()
    one, regimes = summary.overall["r2"]
    assert regimes < one and "R2 is the lower" in str(summary)
    assert summary.evidence.isna().any(axis=None) and "nan" not in str(summary)
