"""predict() and predict_interval() of SpatialRegimes."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from checks import GEORGIA, X, plain_fit, solve, with_intercept
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats
from scipy.spatial.distance import cdist
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

from spregimes import NotSolvedError, SpatialRegimes
from spregimes._model.families import FAMILIES, Family
from spregimes._predict.responses import Predictions
from spregimes.datasets import make_regimes


def simulate(n=700, n_regimes=2, sigma=0.5, **options):
    options = {"gap": 1.5, "min_obs": n // 4, "random_state": 0, **options}
    return make_regimes("voronoi", 1, n_regimes, sigma, n_points=n, **options)[0]


def fit(gdf, x=X, n_clusters="auto", **options):
    return solve(SpatialRegimes, gdf, None, "y", x, n_clusters, **options)


def link(gdf):
    return gdf["beta0"] + gdf["beta1"] * gdf["x1"] + gdf["beta2"] * gdf["x2"]


def rms(errors):
    return np.sqrt(np.mean(errors**2))


def covered(model, new, level=0.9):
    bounds = model.predict_interval(new, level)
    return new["y"].between(bounds["lower"], bounds["upper"])


def widths(model, new):
    bounds = model.predict_interval(new)
    return bounds["upper"] - bounds["lower"]


@pytest.fixture(scope="module")
def split():
    gdf = simulate().set_crs(32633)
    gdf.geometry = gdf.scale(100, 100, origin=(0, 0)).translate(5e5, 4e6)
    return fit(gdf[:250]), gdf[250:]


def test_predictions_are_the_conditional_law_of_the_fitted_covariance():
    """With 25 fitted rows all are neighbours, so the kriging is exact."""
    gdf = simulate(40, 1, 0.1, min_obs=1)
    gdf["y"] = np.random.default_rng(0).poisson(
        50 * np.exp(np.sin(gdf.geometry.x / 20))
    )
    model, new = fit(gdf[:25], n_clusters=1, family="poisson"), gdf[25:]
    result, predictor = model._solved.fit, model._predictor
    errors, targets = result.estimate.errors, predictor.reader.read(new)[1]
    own = errors.covariance.components
    coordinates = np.vstack([own.coordinates, predictor._kriging._target(targets)[0]])
    squares = [cdist(*[coordinates[:, own.groups == g]] * 2) ** 2 for g in range(3)]
    whole = sum(
        variance / (1 + np.tensordot(rates, squares, 1)) ** 2
        for variance, rates in zip(own.variances, own.rates, strict=True)
    )
    known = whole[:25, :25] + np.diag(errors.working.noise)
    weights = np.linalg.solve(known, whole[:25, 25:])
    residuals = errors.working.response - result.estimate.predictor
    found = predictor.predict(targets)
    means = targets.scores @ result.estimate.table[0] + residuals @ weights
    np.testing.assert_allclose(found.means, means, atol=1e-6)
    variances = np.diag(whole[25:, 25:] - whole[25:, :25] @ weights)
    np.testing.assert_allclose(found.squared_scales, variances, atol=1e-6)
    assert np.std(residuals @ weights) > 0.3


@pytest.mark.parametrize(
    ("data", "options"),
    [
        ({}, {"robust": False, "dependence": None}),
        ({"errors": "outliers"}, {"standardize": True}),
        ({"errors": "lag"}, {"dependence": "lag"}),
        ({"errors": "population"}, {"sample_weight": "population"}),
        ({"n_shared": 1}, {"x": ["z1", *X], "shared": "auto"}),
        ({"n_shared": 1}, {"shared": "z1"}),
        ({}, {"estimator": Ridge()}),
    ],
    ids=["plain", "outliers", "lag", "weights", "auto", "shared", "estimator"],
)
def test_it_beats_one_regression_and_covers(data, options):
    shares = []
    # One map's noise can be unlike its held-out rows' by chance, so maps are pooled.
    for seed in range(3):
        gdf = simulate(**data, random_state=seed)
        train, test = gdf[:250], gdf[250:]
        model, x = fit(train, **options), [name for name in gdf if name[0] in "xz"]
        plain = with_intercept(test[x]) @ plain_fit(train["y"], train[x])
        errors = model.predict(test) - test["y"]
        assert errors.abs().mean() < 0.6 * (plain - test["y"]).abs().mean()
        shares.append(covered(model, test).mean())
    assert 0.84 < np.mean(shares) < 0.96


def test_exact_data_are_predicted_exactly():
    gdf = simulate(120, 1, 0).assign(y=lambda d: 3 + 2 * d["x1"] - d["x2"])
    gdf["y"] += 1e-5 * np.random.default_rng(0).normal(size=120)
    model = fit(gdf[:80])
    np.testing.assert_allclose(model.predict(gdf[80:]), gdf["y"][80:], atol=1e-4)
    assert widths(model, gdf[80:]).max() < 1e-3


def test_neighbours_residuals_and_smooth_slopes_are_used():
    gdf = simulate(n_regimes=1, sigma=0.1)
    east, north = gdf.get_coordinates().to_numpy().T
    gdf["y"] += np.sin(east / 15) + np.cos(north / 20) * gdf["x1"]
    model, test = fit(gdf[:300], n_clusters=1), gdf[300:]
    assert rms(model.predict(test) - test["y"]) < 0.25 * rms(model.residuals_)


def test_an_estimator_predicts_its_curves():
    gdf = simulate(curved=True, sigma=0.2)
    curves = make_pipeline(PolynomialFeatures(), Ridge())
    model, test = fit(gdf[:250], estimator=curves), gdf[250:]
    assert (model.predict(test) - test["y"]).abs().median() < 0.2


def test_a_small_regime_does_not_run_wild():
    gdf = simulate(250, 1, 0.2)
    corner = gdf.geometry.distance(gpd.points_from_xy([0], [0])[0]).nsmallest(25).index
    gdf.loc[corner, "y"] += 3 + gdf.loc[corner, "x1"]
    gdf.loc[corner, "x1"] /= 100
    model = fit(gdf, n_clusters=2)
    assert model.coefficients_.loc[1, "x1"] > 50
    far = gdf.loc[corner].assign(x1=2.0)
    assert model.predict(far).between(gdf["y"].min(), 1.5 * gdf["y"].max()).all()


def test_intervals_widen_near_borders(split):
    model, new = split
    points = new.get_coordinates().to_numpy()
    is_other = new["region"].to_numpy()[:, None] != new["region"].to_numpy()
    room = np.where(is_other, cdist(points, points), np.inf).min(axis=1)
    found = widths(model, new)
    assert found[room < 400].mean() > 1.3 * found[room > 1500].mean()


def test_intervals_widen_where_the_map_is_noisy():
    gdf = simulate(800, 1, 0.3)
    is_noisy = gdf.geometry.x > 50
    gdf["y"] = gdf["x1"] + gdf["y"] * np.where(is_noisy, 4, 1)
    model = fit(gdf[:300])
    quiet, noisy = widths(model, gdf[300:]).groupby(is_noisy).median()
    assert noisy > 2.5 * quiet
    assert covered(model, gdf[300:]).groupby(is_noisy).mean().min() > 0.8


@settings(max_examples=10)
@given(st.floats(0.01, 0.9), st.floats(0.001, 0.0999))
def test_intervals_are_nested(split, level, step):
    model, new = split
    inner, outer = (model.predict_interval(new[:20], a) for a in (level, level + step))
    assert (outer["lower"] < inner["lower"]).all()
    assert (inner["lower"] < inner["upper"]).all()
    assert (inner["upper"] < outer["upper"]).all()


def test_a_fitted_unit_is_a_new_observation_at_its_place():
    gdf = simulate(200, 1, 0.01)
    gdf["y"] += np.sin(gdf.geometry.x / 10) + gdf["x1"]
    model = fit(gdf[:150])
    errors = [rms(model.predict(part) - part["y"]) for part in (gdf[:150], gdf[150:])]
    assert 0.02 * errors[1] < errors[0] < errors[1]
    # A new observation has at least its noise, whose 90% interval is this wide.
    assert widths(model, gdf[:150]).mean() > 2 * 1.645 * 0.01
    assert widths(model, gdf[:150]).mean() < widths(model, gdf[150:]).mean()


def test_a_row_does_not_depend_on_the_others_nor_on_the_crs(split):
    model, new = split
    whole, some = model.predict(new), new[::-9].set_axis(["same"] * 50)
    assert whole.name == "y"
    np.testing.assert_allclose(model.predict(some), whole[::-9])
    np.testing.assert_allclose(model.predict(new.to_crs(4326)), whole, atol=1e-6)
    np.testing.assert_allclose(model.predict(pd.concat([new] * 3)), np.tile(whole, 3))


def test_the_units_of_the_data_do_not_matter(georgia):
    y, x = GEORGIA
    other = georgia.assign(PctBach=1e6 - 1e3 * georgia[y], PctFB=georgia["PctFB"] / 1e5)
    other.geometry = other.scale(1e-4, 1e-4, origin=(0, 0))
    found = [
        solve(SpatialRegimes, frame, None, y, x, 1).predict(frame[::4])
        for frame in (georgia, other)
    ]
    np.testing.assert_allclose((1e6 - found[1]) / 1e3, found[0], atol=0.02)


def test_a_polygon_gives_its_regime_to_the_points_within(grid):
    model = solve(SpatialRegimes, *grid)
    near_corners = grid[0].set_geometry(grid[0].centroid.translate(0.45, 0.45))
    assert rms(model.predict(near_corners) - model.fitted_) < 0.1


def test_rows_that_lack_something_keep_their_place(split):
    model, new = split
    new = new[:5].copy()
    expected = model.predict(new).mask([False, True, True, False, False])
    new.loc[251, "x1"], new.loc[252, "geometry"] = np.nan, None
    before = new.copy()
    pd.testing.assert_series_equal(model.predict(new), expected)
    assert model.predict_interval(new).isna().sum(axis=1).tolist() == [0, 2, 2, 0, 0]
    assert model.predict(new[:0]).empty
    assert model.predict(new[2:3]).isna().all()
    pd.testing.assert_frame_equal(new, before)


def test_categories_dropped_rows_and_repeated_places():
    gdf = simulate(300, 1, 0.1)
    gdf["kind"] = pd.Categorical(np.resize(list("abc"), 300))
    gdf["y"] += 2 * gdf["kind"].cat.codes
    gdf.loc[:39, "geometry"], gdf.loc[50, "x1"] = gdf.geometry[0], np.nan
    model = fit(gdf[:200], [*X, "kind"], missing="drop")
    new = gdf[gdf["kind"] == "b"].astype({"kind": str})
    assert rms(model.predict(new) - new["y"]) < 0.15


def test_a_weight_narrows_the_interval_and_may_be_absent():
    gdf = simulate(250, 1, errors="population")
    model, new = fit(gdf, sample_weight="population"), gdf[:20].copy()
    new.geometry = new.translate(1, 1)
    small, large = (widths(model, new.assign(population=p)) for p in (300, 30_000))
    unknown = widths(model, new.drop(columns="population"))
    assert ((large < unknown) & (unknown < small)).all()
    np.testing.assert_allclose(widths(model, new.assign(population=np.nan)), unknown)


@pytest.fixture(scope="module")
def counts():
    gdf = simulate(family="poisson", gap=0.5, sigma=0.3, errors="autoregressive")
    return fit(gdf[:300], family="poisson", exposure="expected"), gdf[300:]


def test_counts_follow_their_exposure(counts):
    model, new = counts
    expected = model.predict(new)
    assert expected.sum() == pytest.approx(new["y"].sum(), rel=0.1)
    assert 0.89 < covered(model, new).mean() < 0.98
    tripled = new.assign(expected=3 * new["expected"])
    np.testing.assert_allclose(model.predict(tripled), 3 * expected)
    assert not model.predict_interval(new.assign(expected=0)).any(axis=None)
    with pytest.raises(ValueError, match="no column 'expected'"):
        model.predict(new.drop(columns="expected"))
    with pytest.raises(ValueError, match="'expected' of the new rows.*index 300"):
        model.predict(new.assign(expected=-1))


@pytest.mark.parametrize("share", [0.025, 0.5, 0.975])
def test_a_count_of_known_rate_has_its_familys_quantiles(counts, share):
    response, sizes = counts[0]._predictor.response, np.array([0.01, 1, 37, 1e6])
    sure = Predictions(*np.zeros((3, 4)), sizes)
    shape, mean = 1 / response._family.dispersion, response.expected(sure)
    expected = stats.nbinom.ppf(share, shape, shape / (shape + mean))
    # Its gamma law of the risk is taken as lognormal.
    np.testing.assert_allclose(response.quantile(sure, share), expected, 0.05, 1)


@pytest.mark.parametrize("n_trials", [1, 40])
def test_binomial_predictions_are_near_the_true_chances(n_trials):
    gdf = simulate(800, family="binomial", n_trials=n_trials, sigma=0, gap=2)
    trials = "trials" if n_trials > 1 else None
    model, new = fit(gdf[:500], family="binomial", trials=trials), gdf[500:]
    errors = model.predict(new) / n_trials - special.expit(link(new))
    assert errors.abs().mean() < (0.05 if trials else 0.1)
    assert model.predict_interval(new).isin(range(n_trials + 1)).all(axis=None)
    assert covered(model, new).mean() > 0.88


def test_a_known_place_keeps_its_effect():
    gdf = simulate(120, n_periods=6, sigma=0.3, lasting=1)
    is_new, is_late = gdf["place"] >= 80, gdf["period"] >= 4
    model = fit(gdf[~is_new & ~is_late], place="place")
    known, strangers = gdf[is_late & ~is_new], gdf[is_new]
    assert rms(model.predict(known) - known["y"]) < 0.42
    assert widths(model, strangers).mean() > 2 * widths(model, known).mean()
    assert covered(model, known).mean() > 0.83
    assert covered(model, strangers).mean() > 0.78
    bare = pd.DataFrame(gdf.drop(columns="geometry"))
    expected = model.predict(gdf).mask(is_new)
    pd.testing.assert_series_equal(model.predict(bare), expected)


def test_a_panel_needs_no_geometry():
    gdf, w = make_regimes("voronoi", 7, 1, 0.2, n_periods=5, random_state=0)
    bare = pd.DataFrame(gdf.drop(columns="geometry"))
    model = solve(
        SpatialRegimes, bare[bare["period"] < 4], w, n_clusters=1, place="place"
    )
    late = bare[bare["period"] == 4]
    assert rms(model.predict(late) - late["y"]) < 0.3
    with pytest.raises(ValueError, match="needs geometry"):
        model.predict(late.assign(place=-1))


def test_threads_pickles_and_another_solve():
    gdf = simulate(100)
    model = fit(gdf)
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(model.predict, [gdf, gdf])
    pd.testing.assert_series_equal(first, second)
    pd.testing.assert_series_equal(
        pickle.loads(pickle.dumps(model)).predict(gdf), first
    )
    model.gdf = gdf.assign(y=gdf["y"] + 10)
    np.testing.assert_allclose(model.solve().predict(gdf), first + 10, atol=0.05)


def test_bad_requests_are_named(split):
    model, new = split
    for level in (0, 1, 95, np.nan, "0.9"):
        with pytest.raises(ValueError, match="level must lie between 0 and 1"):
            model.predict_interval(new, level)
    with pytest.raises(TypeError, match="GeoDataFrame, not ndarray"):
        model.predict(new[X].to_numpy())
    with pytest.raises(ValueError, match="needs geometry"):
        model.predict(pd.DataFrame(new[X]))
    with pytest.raises(NotSolvedError):
        SpatialRegimes(new, None, "y", X).predict(new)


def smooth(curve):
    gdf = simulate(400, 1, 0.1)
    gdf["y"] += gdf["x1"] * (gdf.geometry.x / 50) ** 2 + curve(gdf["x2"])
    return fit(gdf[:300], n_clusters=1, drift=["x1"], curves=["x2"]), gdf[300:]


def test_a_wavy_curve_is_found():
    assert smooth(lambda x: np.sin(2 * x))[0].curves_ == ["x2"]


@pytest.mark.filterwarnings("ignore:.*far outside")
def test_a_surface_and_a_curve_predict_and_do_not_run_away():
    model, new = smooth(lambda x: x**2 / 2)
    assert (model.drift_, model.curves_) == (["x1"], ["x2"])
    is_in_range = new["x2"].between(*model.gdf["x2"].agg(["min", "max"]))
    assert rms((model.predict(new) - new["y"])[is_in_range]) < 0.13
    far = new.set_geometry(new.translate(1e5))
    slopes = model.predict(far.assign(x1=1.0)) - model.predict(far.assign(x1=0.0))
    low, high = model.local_coefficients_["x1"].agg(["min", "max"])
    assert slopes.between(low - 0.5, high + 0.5).all()
    assert widths(model, far).mean() > widths(model, new).mean()
    with pytest.warns(UserWarning, match="far beyond the fitted range of 'x2'"):
        low, high = (model.predict(new.assign(x2=x)) for x in (100.0, 200.0))
    # Far off it has the slope of the chord over all the data, which x^2 / 2 has midway.
    least, most = model.gdf["x2"].agg(["min", "max"])
    rise = (high - low) / 100 - new["beta2"]
    np.testing.assert_allclose(rise, (least + most) / 2, atol=0.15)
    # Close by it has that of the last stretch.
    end, near = (model.predict(new.assign(x2=most + gap)) for gap in (0, 0.5))
    np.testing.assert_allclose((near - end) / 0.5 - new["beta2"], most - 0.25, rtol=0.3)


def test_a_known_place_has_its_whole_fixed_effect():
    gdf = simulate(60, 1, 1.0, n_periods=3, lasting=0.3)
    options = {"place": "place", "place_effects": "fixed", "robust": False}
    model = fit(gdf, n_clusters=1, **options)
    # Kriged slopes move a place's rows a little, but its level is not shrunk.
    errors = (model.predict(gdf) - gdf["y"]).groupby(gdf["place"]).mean()
    assert errors.abs().max() < 0.1


def test_a_level_that_the_regime_never_saw_is_named():
    gdf = simulate(200, 1, 0.1)
    is_west = gdf.geometry.x < 50
    soils = np.resize(["clay", "loam", "peat"], 200)
    gdf["soil"] = pd.Categorical(np.where(is_west & (soils == "peat"), "clay", soils))
    gdf["y"] += 9 * is_west
    model = fit(gdf, [*X, "soil"], 2)
    with pytest.warns(UserWarning, match="never saw: 'peat'"):
        model.predict(gdf[gdf.geometry.x < 20].assign(soil="peat"))


@pytest.mark.parametrize("dispersion", [0.0, 0.2])
@pytest.mark.parametrize("name", ["poisson", "binomial"])
def test_the_cdf_sums_the_likelihood(name, dispersion):
    family = FAMILIES[name](np.arange(10.0), np.full(10, 9.0), True, dispersion)
    link = np.full(10, -0.4)
    np.testing.assert_allclose(family.cdf(link), np.exp(-family.loss(link)).cumsum())


class Gamma(Family):
    def start(self):
        return np.log(self.y)

    def mean(self, link):
        return np.exp(link)

    @property
    def shape(self):
        return self.size / (self.dispersion or 1)

    def loss(self, link):
        return -stats.gamma.logpdf(self.y, self.shape, scale=np.exp(link) / self.shape)

    def derivatives(self, link):
        return self.shape * (self.y / np.exp(link) - 1), self.shape + 0 * link

    def moment_dispersion(self, link):
        return np.mean(self.size * (self.y / np.exp(link) - 1) ** 2)

    def deviance(self, link):
        return 2 * self.size * (self.y / np.exp(link) - 1 - np.log(self.y) + link)

    def draw(self, link, scores, _):
        draws = special.gammaincinv(self.shape, special.ndtr(scores))
        return draws * np.exp(link) / self.shape


def test_a_family_from_outside_gets_predictions_and_intervals(monkeypatch):
    monkeypatch.setitem(FAMILIES, "gamma", Gamma)
    gdf = simulate(330, 1)
    means = np.exp(1 + 0.5 * gdf["x1"])
    gdf["y"] = means * np.random.default_rng(0).gamma(5, 1 / 5, 330)
    model, new = fit(gdf[:300], n_clusters=1, family="gamma"), gdf[300:]
    np.testing.assert_allclose(model.predict(new), means[300:], rtol=0.2)
    relative = model.predict_interval(new, 0.9).div(means[300:], axis=0).mean()
    expected = stats.gamma.ppf([0.05, 0.95], 5, scale=1 / 5)
    np.testing.assert_allclose(relative, expected, rtol=0.15)


def test_a_small_map_keeps_some_noise_beside_its_fields(shared_points):
    homes = shared_points("real/baltimore")
    known = homes[np.random.default_rng(7).permutation(len(homes)) % 5 > 0]
    model = SpatialRegimes(
        known, None, "PRICE", ["NROOM", "AGE", "SQFT"], random_state=0
    ).solve()
    noise, *fields = model._solved.fit.estimate.errors.covariance.components.variances
    assert noise > 0.1 * sum(fields) > 0.01
