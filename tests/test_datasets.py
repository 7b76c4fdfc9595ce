"""The loaders and the simulator."""

import geodatasets
import numpy as np
import pytest
from checks import GEORGIA, is_connected, plain_ssr, z
from hypothesis import given
from hypothesis import strategies as st
from libpysal.weights import Rook
from scipy import stats

from spregimes.datasets import (
    KING_COUNTY_REGRESSORS,
    load_king_county,
    load_us_income,
    make_regimes,
)


def test_georgia_is_the_papers(georgia):
    ssr = plain_ssr(z(georgia[GEORGIA[0]]), z(georgia[GEORGIA[1]]), np.zeros(159))
    assert round(ssr, 2) == 71.79
    places = georgia.centroid.to_crs(4326).get_coordinates()
    np.testing.assert_allclose(places, georgia[["Longitud", "Latitude"]], atol=0.2)


def test_us_income_pairs_each_state_with_its_shape_and_years():
    panel = load_us_income().set_index(["state", "year"])
    assert panel.loc[("Alabama", 1929), "income"] == 323
    last = panel.xs(2009, level="year")
    assert last.area.idxmax() == "Texas"
    assert last.area["Colorado"] == pytest.approx(269.6e9, rel=0.01)
    np.testing.assert_allclose(last["log_national"], np.log(last["income"]).mean())


def test_king_county_is_the_papers(king_county):
    y, x = z(king_county["log_price"]), z(king_county[list(KING_COUNTY_REGRESSORS)])
    assert x.shape == (20_616, 16)
    assert round(plain_ssr(y, x, np.zeros(len(y))), 2) == 7218.02
    assert king_county.crs == 32610


def test_king_county_offline_says_where_to_put_the_file(monkeypatch, tmp_path):
    def offline(_name):
        raise ConnectionError

    monkeypatch.setenv("SPREGIMES_DATA", str(tmp_path))
    monkeypatch.setattr(geodatasets, "get_path", offline)
    with pytest.raises(OSError, match="put kingcounty.zip in") as caught:
        load_king_county()
    assert str(tmp_path) in str(caught.value)


@given(
    st.sampled_from(["rectangular", "voronoi", "arbitrary"]),
    st.tuples(st.integers(10, 16), st.integers(10, 16)),
    st.integers(1, 5),
    st.integers(0, 1000),
)
def test_simulations_follow_their_own_truth(shape, size, n_regimes, seed):
    gdf, w = make_regimes(shape, size, n_regimes, 0, random_state=seed)
    assert (w.sparse != Rook.from_dataframe(gdf, use_index=False).sparse).nnz == 0
    np.testing.assert_allclose(gdf["y"], gdf.eval("beta1 * x1 + beta2 * x2"))
    assert np.bincount(gdf["region"], minlength=n_regimes).min() >= 10
    assert all(
        is_connected(w.sparse, (gdf["region"] == r).to_numpy())
        for r in range(n_regimes)
    )
    assert sorted(set(gdf["beta1"])) == list(np.linspace(-2, 2, n_regimes))
    again, links = make_regimes(
        shape, size, n_regimes, 0, sparse=True, random_state=seed
    )
    assert again.equals(gdf)
    assert (links != w.sparse).nnz == 0


@given(st.integers(20, 40), st.integers(2, 5), st.integers(0, 10_000))
def test_bands_of_scattered_points_are_connected(band_size, n_regimes, seed):
    # With at least twice min_obs, a band that falls in two keeps a large enough piece.
    n_points = band_size * n_regimes
    gdf, w = make_regimes(n_regimes=n_regimes, n_points=n_points, random_state=seed)
    assert np.bincount(gdf["region"], minlength=n_regimes).min() >= 10
    assert all(
        is_connected(w.sparse, (gdf["region"] == r).to_numpy())
        for r in range(n_regimes)
    )


def test_the_noise_has_the_given_spread():
    gdf, _ = make_regimes(size=100, sigma=0.3, sparse=True, random_state=0)
    assert gdf.eval("y - beta1 * x1 - beta2 * x2").std() == pytest.approx(0.3, rel=0.03)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shape": "round"}, "shape must be"),
        ({"size": 4}, "Could not draw"),
        ({"size": (3, 40), "n_regimes": 5}, "Could not draw"),
        ({"sigma": -1}, "sigma must be"),
        ({"drift": "ramp"}, "drift must be a dict"),
        ({"drift": {"x3": "ramp"}}, "key of drift must be one of"),
        ({"curves": {"x1": "ramp"}}, "must be one of .square"),
        ({"clustered": ["y"]}, "clustered must be one of"),
        ({"separate": {"x1": 3}}, "number of regimes and their gap"),
    ],
)
def test_impossible_simulations_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        make_regimes(**options)


def _errors(kind, **options):
    gdf, w = make_regimes(
        n_regimes=1,
        sigma=1,
        n_points=4000,
        gap=0,
        errors=kind,
        sparse=True,
        random_state=0,
        **options,
    )
    return gdf, gdf["y"].to_numpy(), (w @ gdf["y"]) / w.sum(axis=1)


def test_each_kind_of_error_has_its_mark():
    _, y, lagged = _errors("autoregressive", dependence=0.7)
    assert stats.kstest(y - 0.7 * lagged, "norm").pvalue > 0.01
    _, y, lagged = _errors("autoregressive_heavy")
    assert stats.kstest(y - 0.5 * lagged, stats.t(3).cdf).pvalue > 0.01
    _, y, lagged = _errors("field")
    assert np.corrcoef(y, lagged)[0, 1] > 0.5
    assert np.mean(abs(_errors("outliers")[1]) > 6) == pytest.approx(0.02, abs=0.007)
    assert _errors("noisy_area")[1].var() == pytest.approx(0.75 + 0.25 * 9, rel=0.1)
    gdf, y, _ = _errors("population")
    relative = gdf["population"] / gdf["population"].median()
    assert stats.kstest(y * np.sqrt(relative), "norm").pvalue > 0.01


def test_a_simulated_panel_keeps_each_place_together():
    gdf, w = make_regimes(size=20, n_regimes=1, gap=0, n_periods=6, random_state=0)
    places = gdf.groupby("place")
    assert (len(gdf), w.n) == (2400, 400)
    assert places[["row", "col", "region"]].nunique().max().max() == 1
    assert places["y"].mean().std() == pytest.approx(0.7, rel=0.1)
    assert places["y"].var().mean() == pytest.approx(0.01, rel=0.1)


SURFACES = ["ramp", "hill", "broad", "fine", "rough"]
BETAS = {"CONSTANT": "beta0", "x1": "beta1", "x2": "beta2"}


@given(
    st.dictionaries(st.sampled_from(list(BETAS)), st.sampled_from(SURFACES)),
    st.dictionaries(
        st.sampled_from(["x1", "x2"]), st.sampled_from(["square", "plateau", "wave"])
    ),
    st.sampled_from([{}, {"n_periods": 3}, {"gap": 0.5, "errors": "field"}]),
    st.integers(0, 1000),
)
def test_smooth_change_is_added_to_the_map_of_the_same_seed(drift, curves, more, seed):
    options = {"n_regimes": 2, "n_points": 60, "random_state": seed, **more}
    plain, _ = make_regimes(**options)
    gdf, _ = make_regimes(
        drift=drift, drift_range=2, curves=curves, omitted=0.3, **options
    )
    added = {
        name: gdf.get(beta, 0) - plain.get(beta, 0) for name, beta in BETAS.items()
    }
    for name, change in added.items():
        assert np.ptp(change) == pytest.approx(2 * (name in drift))
        assert np.mean(change) == pytest.approx(0)
    expected = added["CONSTANT"] + added["x1"] * gdf["x1"] + added["x2"] * gdf["x2"]
    for name in curves:
        effect = gdf[f"curve_{name}"]
        assert effect.std(ddof=0) == pytest.approx(0.5)
        np.testing.assert_allclose(np.polyfit(gdf[name], effect, 1), 0, atol=1e-9)
        expected += effect
    assert gdf["omitted"].std(ddof=0) == pytest.approx(0.3)
    np.testing.assert_allclose(
        gdf["y"] - plain["y"], expected + gdf["omitted"], atol=1e-9
    )


@pytest.mark.parametrize(
    ("kind", "power"), [("ramp", 2), ("broad", 2), ("fine", 2), ("rough", 1)]
)
def test_a_surface_has_the_variogram_of_its_kind(kind, power):
    gdf, _ = make_regimes(size=100, n_regimes=1, drift={"x1": kind}, random_state=0)
    slope = gdf["beta1"].to_numpy().reshape(100, 100)
    near, far = (np.mean((slope[lag:] - slope[:-lag]) ** 2) for lag in (1, 2))
    assert np.log2(far / near) == pytest.approx(power, abs=0.25)


def test_counts_follow_the_drifting_slope():
    gdf, _ = make_regimes(
        size=60,
        n_regimes=1,
        sigma=0,
        gap=0,
        family="poisson",
        drift={"x1": "hill"},
        random_state=0,
    )
    mean = gdf["expected"] * np.exp(gdf["beta1"] * gdf["x1"])
    assert np.mean((gdf["y"] - mean) ** 2 / mean) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("gap", [None, 0.5])
def test_a_clustered_regressor_is_like_its_neighbours(gap):
    gdf, w = make_regimes(sigma=0, gap=gap, clustered="x1", sparse=True, random_state=0)
    assert np.corrcoef(gdf["x1"], w @ gdf["x1"] / w.sum(axis=1))[0, 1] > 0.85
    assert gdf["x1"].between(0, 1).all() == (gap is None)
    line = gdf.get("beta0", 0) + gdf.eval("beta1 * x1 + beta2 * x2")
    np.testing.assert_allclose(gdf["y"], line)


def test_each_coefficient_can_have_a_map_of_its_own():
    separate = {"CONSTANT": (2, 1.0), "x1": (3, 0.7)}
    gdf, w = make_regimes("voronoi", 20, 1, 0, separate=separate, random_state=0)
    for name, levels in {
        "CONSTANT": [-0.5, 0.5],
        "x1": [-0.7, 0, 0.7],
        "x2": [-2],
    }.items():
        regions = gdf[f"region_{name}"].to_numpy()
        pairs = set(zip(gdf[BETAS[name]], regions, strict=True))
        assert sorted(level for level, _ in pairs) == levels
        assert all(is_connected(w.sparse, regions == r) for r in set(regions))
    combinations = gdf.groupby(["beta0", "beta1"])["region"]
    assert combinations.nunique().max() == 1
    assert gdf["region"].nunique() == combinations.ngroups > 3
    np.testing.assert_allclose(gdf["y"], gdf.eval("beta0 + beta1 * x1 + beta2 * x2"))
