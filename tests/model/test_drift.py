"""Drift and curves: they compete with borders, and are reported as what they are."""

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from checks import X, find, rand, scattered, with_intercept
from sklearn.linear_model import Ridge

from spregimes import SpatialRegimes

HILL = {"drift": {"x1": "hill"}}


def error(model):
    return np.sqrt(np.mean((model.local_coefficients_["x1"] - model.gdf["beta1"]) ** 2))


def text(model):
    return " ".join(model.summary().headlines)


@pytest.fixture(scope="module")
def model():
    """Two regimes, a hill in one slope, and a curve in the other regressor."""
    gdf, w = scattered(2, 500, curves={"x2": "square"}, **HILL)
    return find(gdf.rename(index=str), w, n_init=4)


@pytest.mark.parametrize(
    ("simulated", "drift", "curves"),
    [
        ({"drift": {"x1": "ramp"}}, ["x1"], []),
        ({"drift": {"x2": "broad"}}, ["x2"], []),
        ({"curves": {"x2": "square"}, "clustered": "x2"}, [], ["x2"]),
    ],
    ids=["ramp", "field", "curve"],
)
def test_gradual_change_is_named_where_steps_alone_draw_borders(
    simulated, drift, curves
):
    gdf, w = scattered(1, 500, errors="autoregressive", **simulated)
    model = find(gdf, w)
    assert (model.n_clusters_, model.drift_, model.curves_) == (1, drift, curves)
    steps = find(gdf, w, drift=False, curves=False)
    assert steps.n_clusters_ > 1
    assert (steps.drift_, steps.curves_) == ([], [])


def test_a_border_is_found_beside_drift_and_a_curve(model):
    assert (model.n_clusters_, model.drift_, model.curves_) == (2, ["x1"], ["x2"])
    assert rand(model) > 0.9
    assert error(model) < 0.2
    assert "x1 drifts and jumps between regimes" in text(model)
    assert "x2 jumps between regimes" in text(model)
    assert (
        "Curved effects, whose coefficients are their best straight lines: 'x2'"
        in text(model)
    )


def test_the_coefficients_are_the_means_of_the_local_ones(model):
    local = model.local_coefficients_
    assert local.index.equals(model.gdf.index)
    np.testing.assert_allclose(local.groupby(model.labels_).mean(), model.coefficients_)
    assert local.groupby(model.labels_)["x2"].nunique().max() == 1
    np.testing.assert_array_equal(
        model.assign(coefficients=True)["coef_x1"], local["x1"]
    )
    betas = [fit.betas.ravel() for fit in model.models_]
    np.testing.assert_allclose(betas, model.coefficients_, atol=1e-8)


def test_intervals_are_for_the_local_slopes(model):
    bounds = model.coefficient_intervals()["x1"]
    assert model.gdf["beta1"].between(bounds["lower"], bounds["upper"]).mean() > 0.85
    assert (bounds["upper"] - bounds["lower"]).median() < 0.7


def test_the_null_of_the_test_keeps_the_drift():
    gdf, w = scattered(1, **HILL)
    model = find(gdf, w)
    found, rng = model._solved.found, np.random.default_rng(0)
    drawn = found.model.simulated(found.one_regime.estimate, rng).errors.family.y
    assert find(gdf.assign(y=drawn), w).drift_ == ["x1"]
    # Were the null maps searched without drift, regimes would gain much on them.
    assert model.heterogeneity_test(3).null_statistics.max() < 0


def test_the_plots_show_the_surface_and_the_curve(model):
    surface, steps = model.plot_coefficients(columns=X)
    assert len(np.unique(surface.collections[0].get_facecolors(), axis=0)) > 50
    assert len(np.unique(steps.collections[0].get_facecolors(), axis=0)) == 2
    (ax,) = model.plot_curves()
    x, effect = ax.lines[0].get_data()
    inner = np.abs(x) < 2
    assert np.polyfit(x[inner], effect[inner], 2)[0] == pytest.approx(0.5, abs=0.15)
    assert ax.get_xlabel() == "x2"
    assert len(find(*scattered(1, 100)).plot_curves()) == 0
    plt.close("all")


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("drift", [True, ["x1"]])
def test_local_coefficients_give_the_fitted_values(drift, standardize):
    gdf, w = scattered(1, **HILL)
    gdf = gdf.assign(x1=gdf["x1"] + 2, y=10 * (gdf["y"] + 2 * gdf["beta1"]) + 70)
    model = find(gdf, w, n_clusters=1, drift=drift, standardize=standardize)
    x, fitted, local = gdf[X], model.fitted_, model.local_coefficients_
    if standardize:
        x = (x - x.mean()) / x.std(ddof=0)
        fitted = (fitted - gdf["y"].mean()) / gdf["y"].std(ddof=0)
    np.testing.assert_allclose(
        (with_intercept(x) * local).sum(axis=1), fitted, atol=1e-8
    )
    if drift == ["x1"] and not standardize:
        assert np.ptp(local["CONSTANT"]) < 1e-8


def test_the_zero_and_the_unit_of_a_regressor_change_no_slope():
    gdf, w = scattered(1, **HILL)
    plain, moved = find(gdf, w), find(gdf.assign(x1=gdf["x1"] * 10 + 2000), w)
    assert plain.drift_ == moved.drift_ == ["x1"]
    np.testing.assert_allclose(
        plain.local_coefficients_["x1"], 10 * moved.local_coefficients_["x1"], atol=1e-4
    )


@pytest.mark.parametrize(
    ("simulated", "options"),
    [
        (
            {"family": "poisson", "sigma": 0.1},
            {"family": "poisson", "exposure": "expected"},
        ),
        (
            {"family": "binomial", "n_trials": 20},
            {"family": "binomial", "trials": "trials"},
        ),
        ({"n_periods": 3}, {"place": "place"}),
        ({"n_periods": 3}, {"place": "place", "place_effects": "fixed"}),
        ({"n_shared": 1}, {"shared": "z1"}),
        ({"errors": "lag"}, {"dependence": "lag"}),
    ],
    ids=["poisson", "binomial", "panel", "fixed", "shared", "lag"],
)
def test_every_model_can_drift(simulated, options):
    model = find(*scattered(1, **HILL, **simulated), **options)
    assert (model.n_clusters_, model.drift_) == (1, ["x1"])
    assert error(model) < 0.22


def _moved(gdf, how):
    east, north = gdf.get_coordinates().to_numpy().T
    points, crs = {
        "antimeridian": (((175 + east / 10 + 180) % 360 - 180, north / 20 - 20), 4326),
        "thin": ((east * 1e3, north), None),
        "on a line": ((east, 2 * east), None),
        "repeated": ((east // 10, north // 10), None),
        "clustered": ((east + 1e3 * (east > 50), north), None),
    }[how]
    return gdf.set_geometry(gpd.points_from_xy(*points), crs=crs)


@pytest.mark.parametrize(
    "how", ["antimeridian", "thin", "on a line", "repeated", "clustered"]
)
def test_awkward_maps_drift_too(how):
    gdf, w = scattered(1)
    gdf["beta1"] = gdf.geometry.x / 50
    gdf["y"] += gdf["beta1"] * gdf["x1"]
    model = find(_moved(gdf, how), w, n_clusters=1, drift=True)
    assert model.drift_ == ["x1"]
    assert error(model) < 0.15


def test_auto_keeps_the_released_meaning_of_other_calls():
    gdf, w = scattered(1, curves={"x2": "square"}, **HILL)
    for options in ({"n_clusters": 1}, {"robust": False}):
        model = find(gdf, w, **options)
        assert (model.drift_, model.curves_) == ([], [])
        assert "drift=True allows it" in text(model)
    table = find(pd.DataFrame(gdf.drop(columns="geometry")), w)
    assert (table.drift_, table.curves_) == ([], ["x2"])
    assert "Drift was not considered, since there is no geometry" in text(table)
    assert find(gdf, w, ["x2"], shared="x1").drift_ == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"drift": ["x3"]}, "drift names 'x3', which is not among"),
        ({"curves": ["CONSTANT"]}, "curves names 'CONSTANT'"),
        ({"curves": ["flag"]}, "'flag' has too few distinct values"),
        ({"drift": 3}, "drift must be"),
        (
            {"drift": True, "estimator": Ridge()},
            "estimator cannot be combined with drift",
        ),
        ({"place_effects": "fixed"}, "needs place"),
        (
            {"place_effects": "fixed", "place": "p", "dependence": "error"},
            "cannot be combined",
        ),
        (
            {"place_effects": "fixed", "place": "p", "family": "binomial"},
            "bias the slopes",
        ),
    ],
)
def test_what_has_no_meaning_is_refused(options, message):
    gdf, w = scattered(1, 60)
    with pytest.raises(ValueError, match=message):
        SpatialRegimes(
            gdf.assign(flag=gdf["x1"] > 0), w, "y", [*X, "flag"], **options
        ).solve()


def test_drift_that_is_asked_for_needs_geometry():
    gdf, w = scattered(1, 60)
    with pytest.raises(ValueError, match="Drift needs geometry"):
        find(pd.DataFrame(gdf.drop(columns="geometry")), w, drift=True)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_patchy_real_field_is_no_border(shared_points, seed):
    tracts, x = shared_points("real/chicago"), ["Pov14", "Unemp14", "EP_NOVEH"]
    model = SpatialRegimes(tracts, None, "VCRIMERT15", x, random_state=seed).solve()
    assert model.n_clusters_ == 1


def test_a_known_border_is_found_beside_drift(shared_points):
    seats = shared_points("borders/germany")
    x = ["unemployment", "income", "log_density"]
    model = SpatialRegimes(seats, None, "linke", x, random_state=0).solve()
    assert pd.crosstab(seats["zone"], model.labels_).gt(0).sum().tolist() == [1, 1]
