"""Columns as users have them: any type, scale and flaw."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from checks import X, assert_invariants, solve
from hypothesis import given, settings
from hypothesis import strategies as st

from spregimes import CoefficientRegimes, CompactKModels, KModels
from spregimes.datasets import make_regimes


@pytest.mark.parametrize(
    ("column", "scale", "offset"),
    [("x1", 1, 1e7), ("x1", 1e-7, 0), ("x2", 1e7, 0), ("y", 1, 1e7), ("y", 1e-7, 0)],
)
def test_scale_and_offset_change_no_regime(solver, grid, column, scale, offset):
    gdf, w = grid
    if solver is CoefficientRegimes and offset:  # a zero nearby can be the origin
        gdf[X] += 100
    clean = solve(solver, gdf, w)
    model = solve(solver, gdf.assign(**{column: gdf[column] * scale + offset}), w)
    np.testing.assert_array_equal(model.labels_, clean.labels_)
    y_scale = scale if column == "y" else 1
    assert model.ssr_ == pytest.approx(clean.ssr_ * y_scale**2, rel=1e-6)
    factors = [y_scale / (scale if name == column else 1) for name in X]
    np.testing.assert_allclose(
        model.coefficients_[X], clean.coefficients_[X] * factors, rtol=1e-5
    )


@settings(max_examples=15)
@given(st.integers(-12, 12), st.integers(-12, 12), st.integers(0, 100))
def test_units_never_matter_to_auto(y_power, x_power, seed):
    gdf, w = make_regimes("arbitrary", 23, 3, 0.3, random_state=seed)
    scaled = gdf.assign(y=gdf["y"] * 10.0**y_power, x1=gdf["x1"] * 10.0**x_power)
    clean, model = (
        solve(CompactKModels, g, w, n_clusters="auto") for g in (gdf, scaled)
    )
    np.testing.assert_array_equal(model.labels_, clean.labels_)


@pytest.mark.parametrize(
    "dtype",
    [
        bool,
        "boolean",
        "int8",
        "uint64",
        "Int64",
        "Float32",
        "int32[pyarrow]",
        "bool[pyarrow]",
        "double[pyarrow]",
        object,
        "Sparse[int]",
    ],
)
def test_numbers_of_any_type(grid, dtype):
    gdf, w = grid
    gdf["x2"] = (gdf["x2"] > 0.5).astype(int)
    model = solve(KModels, gdf.astype({"x2": dtype}), w)
    pd.testing.assert_frame_equal(
        model.coefficients_, solve(KModels, gdf, w).coefficients_
    )


@pytest.mark.parametrize("dtype", [object, pd.ArrowDtype(pa.decimal128(6, 3))])
def test_decimals_from_a_database(grid, dtype):
    gdf, w = grid
    gdf["x1"] = gdf["x1"].round(3)
    exact = pd.Series([Decimal(f"{value:.3f}") for value in gdf["x1"]], dtype=dtype)
    assert solve(KModels, gdf.assign(x1=exact), w).ssr_ == pytest.approx(
        solve(KModels, gdf, w).ssr_
    )


@pytest.mark.parametrize(
    "dtype", ["category", pd.ArrowDtype(pa.dictionary(pa.int8(), pa.string()))]
)
def test_categories_become_dummies(solver, grid, dtype):
    gdf, w = grid
    kind = pd.Series(np.resize(["flat", "house", "villa", "flat", "house"], len(gdf)))
    model = solve(solver, gdf.assign(kind=kind.astype(dtype)), w, "y", [*X, "kind"])
    assert list(model.coefficients_) == ["CONSTANT", *X, "kind_house", "kind_villa"]
    x = gdf[X].join(pd.get_dummies(kind, drop_first=True))
    assert_invariants(model, gdf["y"], x, w.sparse, 3, 10)


def test_a_dummy_that_is_constant_in_a_regime_has_no_coefficient_there(grid):
    gdf, w = grid
    gdf["rare"] = gdf.index.isin([0, 1])
    model = solve(CompactKModels, gdf, w, "y", ["x1", "rare", "x2"])
    has_it = model.coefficients_.index == model.labels_[0]
    assert list(model.coefficients_["rare"].notna()) == list(has_it)
    assert model.coefficients_[X].notna().all(axis=None)
    assert model.models_[has_it.argmin()].name_x == ["CONSTANT", *X]


def test_missing_values_are_counted_or_dropped(solver, grid):
    gdf, w = grid
    gdf["x2"] = gdf["x2"].astype("Float64")
    gdf.loc[[5, 70], "x2"], gdf.loc[9, "y"] = pd.NA, np.inf
    with pytest.raises(ValueError, match="1 in column 'y'; 2 in column 'x2'.*drop"):
        solve(solver, gdf, w)
    model = solve(solver, gdf, w, missing="drop")
    assert list(np.flatnonzero(model.labels_ == -1)) == [5, 9, 70]
    assert list(np.flatnonzero(model.fitted_.isna())) == [5, 9, 70]
    x = gdf[X].to_numpy(float, na_value=np.nan)
    assert_invariants(model, gdf["y"], x, w.sparse, 3, model.min_obs_)
    assert len(model.assign()) == len(gdf)


@pytest.mark.parametrize(
    ("y", "x", "message"),
    [
        ("y", ["x1", "X2 "], "no column 'X2 '. Did you mean 'x2'"),
        ("price", X, "no column 'price'"),
        ("y", ["x1", "word"], "'word' holds text, such as 'a'"),
        ("y", ["digits"], "'digits' holds numbers stored as text"),
        ("date", ["x1"], "'date' holds datetime"),
        ("y", ["geometry"], "'geometry' holds geometry"),
        ("y", ["x1", "y"], "also listed among x"),
        ("y", ["x1", "x1"], "'x1' is among the regressors 2 times"),
        ("y", [], "x is empty"),
        ("y", ["x1", "seven"], "Constant over the whole map: 'seven'"),
        ("y", [*X, "row", "sum"], "'sum' is collinear with 'x1', 'x2' over"),
        ("seven", X, "response 'seven' is constant"),
        ("y", ["id"], "'id' has 144 categories"),
        ("id", X, "'id' holds categories"),
        ("y", ["nodata"], "'nodata' holds -1.79769e\\+308"),
        ("y", ["empty"], "Every row has a missing"),
    ],
)
def test_bad_columns_are_named(grid, y, x, message):
    gdf = grid[0].assign(
        word="a",
        digits=lambda g: g["row"].astype(str),
        date=pd.Timestamp("2020-01-01"),
        seven=7,
        sum=lambda g: g["x1"] - 2 * g["x2"] + 5,
        id=lambda g: pd.Categorical(g.index),
        nodata=lambda g: g["x1"].where(g.index > 0, np.finfo(float).min),
        empty=np.nan,
    )
    with pytest.raises(ValueError, match=message):
        solve(KModels, gdf, grid[1], y, x)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_clusters": 5, "min_obs": 30}, "5 x 30 = 150 units .* only 144"),
        ({"n_clusters": 0}, "n_clusters must be"),
        ({"n_clusters": 2.5}, "n_clusters must be"),
        ({"min_obs": 3}, "needs 4 units or more"),
        ({"islands": "join"}, "islands must be one of"),
        ({"missing": True}, "missing must be one of"),
        ({"n_init": 0}, "n_init must be"),
        ({"max_iter": 0}, "max_iter must be"),
        ({"n_jobs": 0}, "n_jobs must be"),
        ({"random_state": -1}, "random_state must be"),
    ],
)
def test_bad_options_are_named(grid, options, message):
    with pytest.raises(ValueError, match=message):
        solve(KModels, *grid, **options)


def test_the_default_min_obs_gives_way_on_small_data(grid):
    assert solve(KModels, *grid).min_obs_ == 10
    assert solve(KModels, *grid, n_clusters=30).min_obs_ == 4


def test_too_many_regressors_are_refused(grid):
    wide = pd.DataFrame(np.random.default_rng(0).random((144, 202)))
    with pytest.raises(ValueError, match="201 regressors.*limits are 200"):
        solve(KModels, wide, grid[1], 0, range(1, 202))


def test_names_need_not_be_text(grid):
    gdf, w = grid
    model = solve(KModels, pd.DataFrame(gdf[["y", *X]].to_numpy()), w, 0, [1, 2])
    assert list(model.coefficients_) == ["CONSTANT", 1, 2]
    assert model.ssr_ == solve(KModels, gdf, w).ssr_
    assert "coef_2" in model.assign(coefficients=True)
    assert "KModels: 3 regimes for 0" in str(model.summary())
