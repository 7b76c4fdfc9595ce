"""impacts(), against dense inverses, finite differences and spreg."""

import tracemalloc

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import spreg
from hypothesis import given
from hypothesis import strategies as st
from libpysal.weights import KNN
from scipy import sparse
from sklearn.linear_model import Ridge
from spreg.sputils import spmultiplier
from statsmodels.tools.numdiff import approx_hess

from spregimes import SpatialRegimes
from spregimes._inference import multipliers as engine

KINDS = ["direct", "indirect", "total"]
PLAIN = {"robust": False, "n_init": 2, "random_state": 0}


def lag_map(n=250, rho=0.5, jump=2.0, ramp=0.0, bend=0.0):
    """Give points with a Durbin process, their weights, and those as a dense matrix."""
    rng = np.random.default_rng(0)
    places, (a, b, noise) = rng.random((n, 2)), rng.normal(size=(3, n))
    frame = gpd.GeoDataFrame({"a": 3 * a + 5, "b": b}, geometry=shapely.points(places))
    w = KNN.from_dataframe(frame, k=6)
    w.transform = "r"
    dense, is_east = w.full()[0], places[:, 0] > 0.6
    own = (1 + jump * is_east + ramp * places[:, 1]) * a - b + bend * b**2
    own += dense @ a * (1 - jump * is_east) + 0.3 * noise
    frame["y"] = np.linalg.solve(np.eye(n) - rho * dense, own)
    return frame, w, dense


def dense_impacts(model, of_y, of_x, name, slopes=None):
    local, n = model.local_coefficients_, len(of_y)
    own = np.diag(local[name] if slopes is None else slopes)
    for order, lag in enumerate([f"W_{name}", f"W2_{name}"], 1):
        if lag in local:
            own = own + local[[lag]].to_numpy() * np.linalg.matrix_power(of_x, order)
    rho = model.dependence_ * (model.dependence == "lag")
    effects = np.linalg.solve(np.eye(n) - rho * of_y, own)
    direct, total = effects.diagonal(), effects.sum(axis=1)
    table = pd.DataFrame(np.transpose([direct, total - direct, total]))
    return table.groupby(model.labels_).mean()


@pytest.mark.parametrize(
    "options",
    [
        {"dependence": "lag"},
        {"dependence": "lag", "slx_lags": 2, "shared": "b", "standardize": True},
        {"dependence": "lag", "slx_lags": 1, "drift": True, "robust": True},
        {"dependence": "lag", "slx_lags": 1, "shared": "auto"},
        {"dependence": "error", "slx_lags": 2},
        {"dependence": None, "drift": True},
    ],
    ids=str,
)
def test_impacts_are_those_of_the_dense_inverse(options):
    frame, w, dense = lag_map(ramp=3.0 * ("drift" in options))
    model = SpatialRegimes(frame, w, "y", ["b", "a"], 2, **PLAIN | options).solve()
    table = model.impacts()
    assert ("a" in model.drift_) == ("drift" in options)
    assert table.index.names == ["regime", "variable"]
    assert sorted(table.index) == [(0, "a"), (0, "b"), (1, "a"), (1, "b")]
    for name in "ab":
        expected = dense_impacts(model, dense, dense, name)
        np.testing.assert_allclose(table.xs(name, level=1)[KINDS], expected, atol=1e-9)
    for kind in KINDS:
        assert table[kind].between(table[f"lower_{kind}"], table[f"upper_{kind}"]).all()


def test_one_regime_has_spregs_impacts_and_the_delta_methods_intervals():
    frame, w, dense = lag_map(jump=0)
    model = SpatialRegimes(frame, w, "y", ["a", "b"], 1, dependence="lag", **PLAIN)
    y, x = frame[["y"]].to_numpy(), frame[["a", "b"]].to_numpy()
    theirs = spreg.ML_Lag(y, x, w, spat_impacts="full")
    table = model.solve().impacts(0.9)
    expected = theirs.betas[1:3] * theirs.sp_multipliers["full"]
    np.testing.assert_allclose(table[KINDS], expected, rtol=1e-4)
    # spreg's covariance is from the expected information, and ours from the observed.
    z, n, best = np.hstack([theirs.x, dense @ y]), len(y), theirs.betas.ravel()

    def cost(b):
        jacobian = np.linalg.slogdet(np.eye(n) - b[-1] * dense)[1]
        return n / 2 * np.log(np.sum((y[:, 0] - z @ b) ** 2)) - jacobian

    covariance = np.linalg.inv(approx_hess(best, cost))
    draws = np.random.default_rng(0).multivariate_normal(best, covariance, 20_000)
    grid = np.linspace(0.3, 0.8, 11)
    direct = np.interp(
        draws[:, 3], grid, [spmultiplier(w, r, "full")["adi"] for r in grid]
    )
    total = 1 / (1 - draws[:, 3])
    for kind, factors in zip(KINDS, [direct, total - direct, total], strict=True):
        width = np.ptp(np.quantile(draws[:, 1:3].T * factors, [0.05, 0.95], 1), axis=0)
        ours = table[f"upper_{kind}"] - table[f"lower_{kind}"]
        np.testing.assert_allclose(ours, width, rtol=0.03)


def test_a_curve_counts_by_its_mean_slope():
    frame, w, dense = lag_map(jump=0, bend=0.7)
    frame["b"] = frame.b * 10
    options = PLAIN | {"dependence": "lag", "slx_lags": 1, "curves": "b"}
    model = SpatialRegimes(frame, w, "y", ["a", "b"], 1, **options).solve()
    # Less the linear terms, the fitted values are the curve at each row.
    x = np.column_stack([frame[["a", "b"]], dense @ frame[["a", "b"]], dense @ frame.y])
    rest = model.fitted_ - x @ [*model.coefficients_.iloc[0, 1:], model.dependence_]
    order = np.argsort(frame.b)
    slopes = np.gradient(rest[order], frame.b[order])[np.argsort(order)]
    expected = dense_impacts(
        model, dense, dense, "b", slopes + model.coefficients_.b[0]
    )
    assert abs(slopes.mean()) > 1e-3
    np.testing.assert_allclose(
        model.impacts().loc[[(0, "b")], KINDS], expected, atol=2e-4
    )


def test_a_row_without_weight_is_in_no_lag_of_the_response():
    frame, w, dense = lag_map()
    frame["people"] = (np.arange(len(frame)) % 9 > 0) * 1.0
    options = {"dependence": "lag", "slx_lags": 1, "sample_weight": "people"}
    model = SpatialRegimes(frame, w, "y", ["a", "b"], 2, **PLAIN, **options).solve()
    of_y = dense * frame.people.to_numpy()
    expected = dense_impacts(model, of_y / of_y.sum(axis=1)[:, None], dense, "a")
    np.testing.assert_allclose(model.impacts().xs("a", level=1)[KINDS], expected)


def test_effects_that_need_an_unidentified_slope_are_missing():
    frame, w, _ = lag_map(jump=4)
    is_peat = (frame.geometry.x < 0.3) & (frame.b > 0.5)
    frame["soil"] = pd.Categorical(np.where(is_peat, "peat", "clay"))
    x = ["a", "b", "soil"]
    model = SpatialRegimes(frame, w, "y", x, 2, dependence="lag", **PLAIN).solve()
    table = model.impacts()
    assert model.coefficients_.soil_peat.notna().tolist() == [True, False]
    assert table.loc[1, "soil_peat"].isna().all()
    peat = table.loc[0, "soil_peat"]
    assert peat.notna().tolist() == [
        name.endswith("_direct") or name == "direct" for name in table
    ]
    assert table.drop(index="soil_peat", level=1).notna().all(axis=None)
    assert "nan" not in model.summary().to_latex()


def test_counts_have_their_slopes_and_estimators_are_refused(grid):
    frame, w = grid
    frame["cases"] = np.random.default_rng(0).poisson(np.exp(1 + frame.y / 3))
    model = SpatialRegimes(
        frame, w, "cases", "x1", 2, family="poisson", **PLAIN
    ).solve()
    table = model.impacts()
    np.testing.assert_allclose(table.total, model.coefficients_.x1)
    assert not table.filter(like="indirect").any(axis=None)
    assert model.summary().impacts is None
    with pytest.raises(ValueError, match="level must lie between"):
        model.impacts(95)
    model = SpatialRegimes(
        frame, w, "y", "x1", 1, estimator=Ridge(), slx_lags=1
    ).solve()
    assert model.summary().impacts is None
    with pytest.raises(ValueError, match=r"impacts\(\) has no meaning with estimator"):
        model.impacts()


def test_the_summary_of_a_lag_shows_them():
    frame, w, _ = lag_map()
    frame = frame.rename(columns={"a": "<a&"})
    model = SpatialRegimes(frame, w, "y", "<a&", 2, dependence="lag", **PLAIN).solve()
    summary, row = model.summary(), model.impacts().loc[1, "<a&"]
    pd.testing.assert_frame_equal(summary.impacts, model.impacts())
    cell = f"{row.total:.4g} [{row.lower_total:.4g}, {row.upper_total:.4g}]"
    assert cell in str(summary)
    assert cell in summary._repr_html_()
    assert "<a&" not in summary._repr_html_()
    (line,) = (s for s in summary.to_latex().splitlines() if s.startswith("Total"))
    assert line.startswith(r"Total impact of \textless{}a\& & ")
    assert line.endswith(rf"& {row.total:.3f} \\")


def random_weights(n, rng):
    links = rng.random((n, n)) * (rng.random((n, n)) < 5 / n)
    np.fill_diagonal(links, 0)
    return links / links.sum(axis=1, keepdims=True).clip(1e-300)


@given(st.integers(0, 99), st.floats(-0.95, 0.95), st.booleans(), st.booleans())
def test_multipliers_on_any_one_way_weights(seed, rho, has_lag, is_probed):
    rng = np.random.default_rng(seed)
    w, labels = random_weights(30, rng), np.arange(30) % 3
    matrix = sparse.csr_array(w)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(engine, "_DENSE_UNITS", 0 if is_probed else 30)
        patch.setattr(engine, "_BATCH", 0)
        spillovers = engine.Spillovers(matrix if has_lag else None, matrix, 4)
        found = engine.multipliers(spillovers, rho, labels)
    inverse, slopes = np.linalg.inv(np.eye(30) - rho * has_lag * w), rng.normal(size=30)
    for order, weights in enumerate(found):
        effects = inverse * slopes @ np.linalg.matrix_power(w, order)
        expected = [
            np.bincount(labels, v) / 10 for v in (effects.diagonal(), effects.sum(1))
        ]
        np.testing.assert_allclose(weights @ slopes, expected, atol=1e-7)


def test_a_large_map_is_probed_closely_and_in_little_memory(monkeypatch):
    # On a torus the eigenvalues are known, and every unit is like any other.
    side, rho = 80, 0.7
    ring = sparse.diags_array(
        [0.25] * 4, offsets=[1, -1, side - 1, 1 - side], shape=(side, side)
    )
    w = sparse.kronsum(ring, ring, "csr")
    waves = np.cos(2 * np.pi * np.arange(side) / side) / 2
    roots, labels = np.add.outer(waves, waves), np.arange(side**2) // 3200
    monkeypatch.setattr(engine, "_PROBED_LINKS", 5e6)
    tracemalloc.start()
    found = engine.multipliers(engine.Spillovers(w, w, 1), rho, labels).sum(axis=3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < side**4
    for order, (direct, total) in enumerate(found):
        exact = np.mean(roots**order / (1 - rho * roots))
        np.testing.assert_allclose(direct, exact, atol=3e-3)
        np.testing.assert_allclose(total, 1 / (1 - rho))
