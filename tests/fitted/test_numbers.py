"""Numbers that the data cannot support are refused or flagged, never passed off."""

import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import numpy as np
import pandas as pd
import pytest
import spreg
from checks import GEORGIA, X, plain_fit, solve, with_intercept
from hypothesis import given
from hypothesis import strategies as st

from spregimes import GWRSkater, KModels
from spregimes._data.formulas.rank import find_basis
from spregimes._data.problem import build_problem
from spregimes._fitted.least_squares import least_squares_fit
from spregimes._messages import ignoring
from spregimes._predict.least_squares import predict
from spregimes._report import export
from spregimes._report.models import regime_models
from spregimes._report.summary import summarise


def problem_of(gdf, w, x):
    options = {"min_obs": None, "islands": "raise", "missing": "raise"}
    return build_problem(gdf, w, "y", x, n_clusters=2, **options)


def fit_north_and_south(gdf, w, x):
    """Fit the first seven rows of the grid as regime 0, and the rest as regime 1."""
    labels = (gdf["row"] >= 7).to_numpy(int)
    return least_squares_fit(problem_of(gdf, w, x), labels, False)


def notes_of(fit):
    return " ".join(summarise(fit, fit, "Test").notes)


@given(st.integers(0, 1000), st.integers(1, 6), st.integers(-6, 6))
def test_a_basis_is_orthonormal_and_has_the_rank_of_the_columns(seed, rank, power):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(30, rank)) @ rng.integers(-2, 3, (rank, 5))
    basis = find_basis(moved := (x + 1000) * 10.0**power)
    scores = (moved[:, basis.columns] - basis.means) @ basis.whitening
    np.testing.assert_allclose(
        scores.T @ scores, np.eye(np.linalg.matrix_rank(x)), atol=1e-6
    )


@pytest.mark.parametrize(
    "store",
    [
        lambda v: v.astype("float32"),
        lambda v: v.astype("Float32"),
        lambda v: v.astype("float32").astype(float),
        lambda v: v.astype("float32").astype(str).astype(float),
        lambda v: v.astype("float16"),
    ],
)
def test_rounded_shares_that_sum_to_one_are_collinear(grid, store):
    gdf, w = grid
    share = 0.3 + gdf["x2"] / (50 if store(gdf["x2"]).dtype == "float16" else 1000)
    gdf["a"], gdf["b"] = store(share), store(1 - share)
    with pytest.raises(ValueError, match="'b' is collinear with 'a' over"):
        problem_of(gdf, w, ["x1", "a", "b"])
    assert problem_of(gdf, w, ["x1", "a"]).x.shape == (144, 2)


def test_exact_values_in_single_precision_are_not_taken_for_rounded(grid):
    gdf, w = grid
    year = (2022 + gdf.index % 3).astype("float32")
    fit = fit_north_and_south(gdf.assign(t=year, t2=year**2), w, ["t", "t2"])
    assert fit.coefficients.notna().all(axis=None)


def test_a_trend_surface_on_short_decimals_is_not_taken_for_rounded(grid):
    gdf, w = grid
    east = (420_000 + 300 * gdf["x1"]).round(1)
    fit = fit_north_and_south(gdf.assign(e=east, e2=east**2), w, ["e", "e2"])
    assert fit.coefficients.notna().all(axis=None)


def test_a_coefficient_that_rests_on_one_unit_is_flagged(grid):
    gdf, w = grid
    gdf["shore"] = gdf["x2"].where((gdf["row"] < 7) | (gdf.index == 100), 0)
    flag = r"rests on one unit.*: 'shore' in regime 1 \(index 100\)\.$"
    with pytest.warns(UserWarning, match=flag):
        fit = fit_north_and_south(gdf, w, ["x1", "shore"])
    assert "'shore' in regime 1" in notes_of(fit)
    gdf.loc[101, "shore"] = gdf["shore"][100]
    assert "one unit" not in notes_of(fit_north_and_south(gdf, w, ["x1", "shore"]))


def test_a_regime_without_the_baseline_reports_no_other_contrast(grid):
    gdf, w = grid
    kind = np.where(gdf["row"] < 7, gdf.index % 3, 1 + gdf.index % 2)
    gdf["kind"] = pd.Categorical.from_codes(kind, list("abc"))
    gdf["y"] = gdf["x1"] + np.array([0, 2, 5])[kind] + gdf["x2"] / 1000
    fit = fit_north_and_south(gdf, w, ["x1", "kind"])
    expected = [[0, 1, 2, 5], [5, 1, np.nan, np.nan]]
    np.testing.assert_allclose(fit.coefficients, expected, atol=0.01)
    assert regime_models(fit)[1].name_x[-1] == "kind_b_vs_c"
    assert regime_models(fit)[1].betas[-1, 0] == pytest.approx(-3, abs=0.01)
    assert "regime 1 takes 'c' for 'a' in 'kind'" in notes_of(fit)
    with pytest.warns(UserWarning, match="identify 'kind'"):
        assert "_Global_1_kind_b_vs_c" in export.to_spreg(fit).name_x
    np.testing.assert_allclose(predict(fit, gdf), gdf["y"], atol=0.01)
    with pytest.warns(UserWarning, match=r"1 new row.*index 99.*never saw: 'a'"):
        predict(fit, gdf.loc[[5, 99]].assign(kind="a"))


def test_to_spreg_names_the_category_that_makes_too_many_columns(grid):
    gdf, w = grid
    gdf["band"] = pd.Categorical(gdf["col"])
    labels = (gdf["row"] // 3 * 2 + gdf["col"] // 6).to_numpy()
    fit = least_squares_fit(problem_of(gdf, w, ["x1", "band"]), labels, False)
    with pytest.raises(ValueError, match="identify 'band'.*Use models_"):
        export.to_spreg(fit)


def test_a_calendar_year_keeps_the_diagnostics(grid):
    gdf, w = grid
    gdf["year"] = 2022 + gdf.index % 3
    ols = regime_models(fit_north_and_south(gdf, w, ["x1", "year"]))[0]
    rows = gdf[gdf["row"] < 7]
    x = rows[["x1", "year"]].to_numpy()
    u = rows["y"] - with_intercept(x) @ plain_fit(rows["y"], x)
    squares, g = x**2 - (x**2).mean(axis=0), u**2 / np.mean(u**2) - 1
    explained = np.sum((with_intercept(squares) @ plain_fit(g, squares)) ** 2)
    assert ols.breusch_pagan["bp"] == pytest.approx(explained / 2)
    assert ols.koenker_bassett["kb"] == pytest.approx(explained / np.mean(g**2))
    assert ols.mulColli == pytest.approx(spreg.OLS(ols.y, x).mulColli, rel=1e-4)
    assert f"{ols.mulColli:.3f}" in ols.summary
    assert f"{explained / 2:.3f}" in ols.summary


@pytest.mark.parametrize(
    ("codes", "named"),
    [
        ([-9999], "-9999"),
        ([-666666666, -999999999], "-999999999 and -666666666"),
        ([np.finfo("float32").min], r"-3.402823e\+38"),
        ([np.float32(-999.9)], "-999.9"),
        ([32767], "32767"),
    ],
)
def test_codes_for_missing_values_are_named(grid, codes, named):
    gdf, w = grid
    gdf.loc[: len(codes) - 1, "x1"] = np.array(codes, float)
    with pytest.warns(UserWarning, match=f"'x1' holds {named} in {len(codes)} row"):
        problem_of(gdf, w, X)


@pytest.mark.filterwarnings("error::UserWarning")
def test_values_that_only_look_like_codes_pass(grid):
    gdf, w = grid
    gdf["x1"], gdf["x2"] = np.linspace(-9999, 9999, 144), gdf["x2"] * 1e20
    assert problem_of(gdf, w, X).x[:, 0].min() == -9999


def test_the_summary_remarks_on_residuals_that_least_squares_misreads(grid):
    gdf, w = grid
    noise = np.random.default_rng(0).normal(size=144)
    errors = {"plain": noise, "smooth": noise + w.sparse @ noise, "wild": noise**5}
    notes = {
        kind: notes_of(fit_north_and_south(gdf.assign(y=gdf["x1"] + e), w, X))
        for kind, e in errors.items()
    }
    assert not notes["plain"]
    assert "are spatially autocorrelated" in notes["smooth"]
    assert "are heavy-tailed" in notes["wild"]


def test_a_fixed_bandwidth_follows_the_unit_of_length_and_not_a_remote_unit(grid):
    gdf = grid[0][grid[0]["row"] < 5]
    gdf = gdf.set_geometry(gdf.centroid)

    def bandwidth(frame):
        w = grid[1].sparse[: len(frame), : len(frame)]
        return solve(GWRSkater, frame, w, n_clusters=2, fixed=True).bandwidth_

    tiny = gdf.set_geometry(gdf.scale(1e-6, 1e-6, origin=(0, 0)))[:59]
    remote = gdf.set_geometry(gdf.geometry.mask(gdf.index == 59, gdf.translate(500)))
    assert bandwidth(remote) == pytest.approx(1e6 * bandwidth(tiny), rel=1e-3)


def test_editing_the_frame_after_solving_changes_no_result(georgia):
    expected, model = (
        solve(KModels, g, None, *GEORGIA) for g in (georgia.copy(), georgia)
    )
    new = georgia.copy()
    georgia.loc[:, [GEORGIA[0], "PctFB"]] = 0.0
    georgia.loc[:50, "geometry"] = georgia.geometry[100]
    georgia.set_crs(4326, allow_override=True, inplace=True)
    pd.testing.assert_frame_equal(model.assign("r", True), expected.assign("r", True))
    pd.testing.assert_frame_equal(model.regions(), expected.regions())
    pd.testing.assert_series_equal(model.predict(new), expected.predict(new))
    assert model.models_[0].summary == expected.models_[0].summary


def test_no_filter_outlives_threads_that_end_out_of_order():
    before, entered, may_leave = list(warnings.filters), Event(), Event()

    def other_thread():
        with warnings.catch_warnings():
            entered.set()
            may_leave.wait(5)

    with ThreadPoolExecutor(1) as pool:
        with ignoring(ImportWarning):
            pool.submit(other_thread)
            entered.wait(5)
        may_leave.set()
    assert warnings.filters == before


def test_solvers_in_threads_leave_the_filters_as_they_were(grid):
    def work(_):
        model = solve(KModels, grid[0], None, n_clusters=2, n_init=1)
        return model.models_, model.regions(), model.predict(grid[0])

    work(None)
    before, interval = list(warnings.filters), sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(work, range(12)))
    finally:
        sys.setswitchinterval(interval)
    assert warnings.filters == before
