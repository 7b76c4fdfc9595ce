"""Models of the level alone, and each row's smoothed mean."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from libpysal.weights import lat2W
from scipy import special, stats
from scipy.spatial.distance import cdist
from sklearn.tree import DecisionTreeRegressor

from spregimes import KModels, SpatialRegimes
from spregimes._model.families import Binomial, Poisson
from spregimes._predict import smoothing
from spregimes._predict.responses import Predictions

SIDE = 14


def cells(seed):
    """Square cells with a regressor and a field, and that field's covariance."""
    rng = np.random.default_rng(seed)
    north, east = np.divmod(np.arange(SIDE**2), SIDE)
    distances = cdist(*[np.column_stack([east, north])] * 2) * np.sqrt(3) / 4
    covariance = (1 + distances) * np.exp(-distances)
    columns = {"east": east, "a": rng.normal(size=SIDE**2)}
    columns["field"] = np.linalg.cholesky(covariance) @ rng.normal(size=SIDE**2)
    shapes = shapely.box(east, north, east + 1, north + 1)
    return rng, gpd.GeoDataFrame(columns, geometry=shapes), covariance


def solve(frame, x=(), w=None, **options):
    model = SpatialRegimes(frame, w, "y", list(x), n_init=2, random_state=0, **options)
    return model.solve()


def rmse(values, truth):
    return np.sqrt(np.mean((values - truth) ** 2))


@pytest.fixture(scope="module")
def prices():
    rng, frame, covariance = cells(0)
    frame["y"] = 500 + 100 * (2 * frame.a + frame.field + rng.normal(0, 0.7, SIDE**2))
    return frame, covariance, solve(frame, ["a"])


@pytest.fixture(scope="module")
def risks():
    rng, frame, _ = cells(1)
    frame["expected"] = np.append(0, rng.uniform(2, 10, SIDE**2 - 1))
    frame["risk"] = np.exp(0.4 * frame.field + rng.normal(0, 0.2, SIDE**2))
    frame["y"] = rng.poisson(frame.expected * frame.risk)
    return frame, solve(frame, family="poisson", exposure="expected")


def test_the_mean_is_close_to_kriging_under_the_true_model(prices):
    frame, covariance, model = prices
    line = 500 + 200 * frame.a
    weights = np.linalg.solve(covariance + 0.49 * np.eye(len(frame)), frame.y - line)
    truth, table = line + 100 * frame.field, model.smoothed()
    assert rmse(table.estimate, truth) < 1.2 * rmse(line + covariance @ weights, truth)
    assert truth.between(table.lower, table.upper).mean() > 0.88
    assert (table.upper - table.lower).median() < 2 * 1.96 * 50


def test_location_is_the_field_without_the_regressors(prices):
    frame, _, model = prices
    location = model.smoothed().location
    assert rmse(location, 100 * (frame.field - frame.field.mean())) < 45
    assert location.mean() == pytest.approx(0, abs=1e-8)


def test_standardizing_leaves_the_units_of_y(prices):
    frame, _, model = prices
    other = solve(frame, ["a"], standardize=True)
    pd.testing.assert_frame_equal(other.smoothed(), model.smoothed(), rtol=1e-6)


def test_risks_beat_crude_ratios_and_need_no_exposure_of_their_own(risks):
    frame, model = risks
    table, crude = model.smoothed(above=1), frame.y / frame.expected
    assert np.isfinite(table).all(axis=None) and crude.isna().sum() == 1
    assert rmse(table.estimate, frame.risk) < 0.75 * rmse(crude, frame.risk)
    assert frame.risk.between(table.lower, table.upper).mean() > 0.9
    assert (frame.risk[table.exceedance < 0.1] < 1).mean() > 0.9


@given(level=st.floats(0.05, 0.995), row=st.integers(0, SIDE**2 - 1))
def test_each_bound_is_exceeded_as_often_as_its_level_says(risks, level, row):
    model = risks[1]
    bounds = model.smoothed(level).iloc[row]
    for bound, chance in (bounds.lower, 1 + level), (bounds.upper, 1 - level):
        exceedance = model.smoothed(above=bound).exceedance.iloc[row]
        assert exceedance == pytest.approx(chance / 2, abs=1e-6)


def test_a_risk_exceeds_zero(risks):
    assert (risks[1].smoothed(above=0).exceedance == 1).all()


@pytest.mark.parametrize("law", [Poisson, Binomial])
def test_a_counts_own_effect_matches_simulation(law):
    rng, y, size, dispersion = np.random.default_rng(0), 1.0, 9.0, 0.3
    links = rng.normal(-1, 0.4, 400_000)
    if law is Poisson:
        means = rng.gamma(1 / dispersion + y, 1 / (np.exp(-links) / dispersion + size))
    else:
        shapes = special.expit([links, -links]) / dispersion + [[y], [size - y]]
        means = rng.beta(*shapes)
    drawn = np.log(means) if law is Poisson else special.logit(means)
    family = law(np.array([y]), np.array([size]), True, dispersion)
    posterior = Predictions(*np.array([[-1], [0.1], [0.06], [size]]))
    mean, cumulants = smoothing._averaged(family, posterior)
    expected = [means.mean(), *(stats.kstat(drawn, k) for k in (1, 2, 3))]
    assert [*mean, *cumulants[:, 0]] == pytest.approx(expected, rel=0.04)


def test_a_panel_has_a_mean_for_each_row_and_a_location_for_each_place():
    rng, frame, _ = cells(2)
    frame["effect"] = frame.field + rng.normal(0, 0.5, len(frame))
    years = (frame.assign(year=t, place=frame.index) for t in range(3))
    panel = pd.concat(years, ignore_index=True)
    truth = panel.effect + panel.year
    panel["y"] = truth + rng.normal(0, 0.6, len(panel))
    table = solve(panel, place="place", period="year").smoothed()
    assert rmse(table.estimate, truth) < 0.6 / np.sqrt(3)
    assert truth.between(table.lower, table.upper).mean() > 0.9
    assert (table.location.groupby(panel.place).nunique() == 1).all()


def test_links_alone_will_do_and_dropped_rows_are_missing(prices):
    frame = pd.DataFrame(prices[0].drop(columns="geometry"))
    truth, frame.loc[5, "y"] = 500 + 200 * frame.a + 100 * frame.field, np.nan
    table = solve(frame, ["a"], lat2W(SIDE, SIDE), missing="drop").smoothed()
    assert table.index[table.isna().any(axis=1)].tolist() == [5]
    assert rmse(table.estimate, truth) < 45


@pytest.mark.parametrize("above", ["1", np.nan, [1, 2]])
def test_above_must_be_a_number(risks, above):
    with pytest.raises(ValueError, match="above must be one number"):
        risks[1].smoothed(above=above)


def test_the_level_alone_shows_its_step():
    rng, frame, _ = cells(3)
    frame["y"] = 3.0 * (frame.east > 5) + rng.normal(0, 0.4, len(frame))
    model = SpatialRegimes.from_formula(
        "y ~ 1", frame, n_init=2, random_state=0
    ).solve()
    assert (model.labels_ == (frame.east <= 5)).all()
    means = frame.y.groupby(model.labels_).mean()
    assert model.coefficients_.CONSTANT.tolist() == pytest.approx(means, abs=0.03)
    assert rmse(model.predict(frame[["geometry"]]), 3 * (frame.east > 5)) < 0.15
    assert "CONSTANT jumps" in str(model.summary())
    for call in model.to_spreg, model.impacts:
        with pytest.raises(ValueError, match="x is empty"):
            call()


def test_what_needs_a_regressor_says_so(prices):
    frame = prices[0]
    with pytest.raises(ValueError, match="only SpatialRegimes"):
        KModels(frame, None, "y", [], 2).solve()
    with pytest.raises(ValueError, match="estimator needs a regressor"):
        solve(frame, estimator=DecisionTreeRegressor())
    twice = pd.concat([frame, frame.assign(y=frame.y + frame.a)]).reset_index()
    with pytest.raises(ValueError, match="nothing is left to estimate"):
        solve(twice, place="index", place_effects="fixed")


def test_the_web_map_has_layers_and_tells_values_from_coefficients():
    folium = pytest.importorskip("folium")
    rng, frame, _ = cells(4)
    name = "<b>{{a}}"
    frame["y"] = frame.a * frame.east / 4 + rng.normal(0, 0.3, len(frame))
    page = solve(frame.rename(columns={"a": name}), [name]).explore()
    units, *layers = (c for c in page._children.values() if hasattr(c, "layer_name"))
    titles = [layer.layer_name.split(":")[0] for layer in layers]
    assert titles[:2] == ["y, smoothed", "effect of location"]
    assert titles[2].startswith("coefficient of &#60;b") and len(titles) == 3
    assert any(isinstance(c, folium.LayerControl) for c in page._children.values())
    assert units.data["features"][7]["properties"]["b2"] == f"{frame.y[7]:.4g}"
    text = page.get_root().render()
    assert "y, observed" in text and name not in text
