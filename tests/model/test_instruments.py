"""yend and q, against spreg, statsmodels and dense algebra."""

import pickle

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import spreg
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, stats
from sklearn.linear_model import Ridge
from sklearn.metrics import adjusted_rand_score

from spregimes import RegimeRegressor, SpatialRegimes
from spregimes._model.first_stage import first_stage
from spregimes._report.ols import running_spreg

PLAIN = {"robust": False, "dependence": None}
QUICK = {"n_init": 2, "random_state": 0}


def market(n=400, jump=2.0, confounding=(0.7, 0.7), strength=(1, 1), ramp=0.0):
    """The slope of price jumps at y = 0.6; the pairs are for the west and the east."""
    rng = np.random.default_rng(0)
    places = rng.random((n, 2))
    a, b, cost, tax, shock, noise = rng.normal(size=(6, n))
    side, region = (places[:, 0] > 0.5).astype(int), (places[:, 1] > 0.6).astype(int)
    price = 10 + np.take(strength, side) * (cost + tax / 2) + a / 2 + b / 3 + shock
    slope, share = 1 + jump * region + ramp * places[:, 0], np.take(confounding, side)
    y = a - b + slope * (price - 10) + share * shock + np.sqrt(1 - share**2) * noise
    columns = {"y": y, "a": a, "b": b, "price": price, "cost": cost, "tax": tax}
    columns |= {"region": region, "slope": slope}
    return gpd.GeoDataFrame(columns, geometry=shapely.points(places))


def solve(frame, n_clusters="auto", x=("a", "b"), **options):
    options = {"yend": "price", "q": ["cost", "tax"], **QUICK, **options}
    return SpatialRegimes(frame, None, "y", x, n_clusters, **options).solve()


def theirs(frame, labels, x=("a", "b"), **options):
    arrays = (
        frame[list(c)].to_numpy(float) for c in ("y", x, ["price"], ["cost", "tax"])
    )
    names = {"name_x": list(x), "name_yend": ["price"]}
    with running_spreg():
        return spreg.TSLS_Regimes(*arrays, labels.tolist(), **names, **options)


def assert_same(model, peer):
    table = pd.DataFrame({"coefficient": peer.betas.ravel(), "std_error": peer.std_err})
    table.index = peer.name_z
    for (regime, name), row in model.summary().coefficients.iterrows():
        (key,) = {f"{regime}_{name}", f"_Global_{name}", name} & set(table.index)
        np.testing.assert_allclose(row[table.columns], table.loc[key], 1e-7, 1e-12)
    unit = model.gdf.y.std(ddof=0) if model.standardize else 1
    residuals = model.residuals_.dropna() / unit
    np.testing.assert_allclose(residuals, peer.u.ravel(), atol=1e-8)


@pytest.fixture(scope="module")
def solved():
    frame = market()
    return frame, solve(frame, **PLAIN)


def test_the_plain_fit_is_spregs_two_stage_least_squares(solved):
    frame, model = solved
    assert adjusted_rand_score(frame.region, model.labels_) > 0.85
    assert model.coefficients_.columns.tolist() == ["CONSTANT", "a", "b", "price"]
    assert_same(model, theirs(frame, model.labels_))
    assert isinstance(model.to_spreg(), spreg.TSLS_Regimes)
    assert_same(model, model.to_spreg())
    betas = [each.betas.ravel() for each in model.models_]
    np.testing.assert_allclose(betas, model.coefficients_)


@pytest.mark.parametrize(
    ("shared", "varies"), [("b", [1, 0, 1]), (["b", "price"], [1, 0, 0])]
)
def test_shared_columns_are_spregs_too(shared, varies):
    frame = market()
    model = solve(frame, 2, shared=shared, **PLAIN)
    assert_same(model, theirs(frame, model.labels_, cols2regi=list(map(bool, varies))))
    assert_same(model, model.to_spreg())


def test_sharing_can_be_chosen():
    model = solve(market(), 2, shared="auto", **PLAIN)
    assert model.shared_ == ["a", "b"]
    assert_same(model, model.to_spreg())


def test_one_regime_lags_categories_and_dropped_rows():
    frame = market(jump=0)
    frame["band"] = pd.qcut(frame.tax, 3, labels=list("lmh"))
    frame["other"] = frame.price**2 / 20 + 2 * frame.tax
    frame.loc[3, "cost"], frame.loc[4, "price"] = np.nan, np.nan
    options = {"yend": ["price", "other"], "q": ["cost", "band"], "slx_lags": 1}
    with pytest.raises(ValueError, match="'cost'"):
        solve(frame, 1, **options)
    model = solve(frame, 1, missing="drop", **options, **PLAIN)
    names = ["CONSTANT", "a", "b", "W_a", "W_b", "price", "other"]
    assert model.coefficients_.columns.tolist() == names
    assert np.flatnonzero(model.labels_ < 0).tolist() == [3, 4]
    kept = frame.drop(index=[3, 4])
    w = model.w_.subgraph(kept.index).to_W()
    w.transform = "r"
    q = pd.get_dummies(kept[options["q"]], drop_first=True, dtype=float)
    arrays = (t.to_numpy() for t in (kept[["y"]], kept[["a", "b"]], kept[names[5:]], q))
    with running_spreg():
        named = {"name_x": ["a", "b"], "name_yend": names[5:]}
        peer = spreg.TSLS(*arrays, w, slx_lags=1, sig2n_k=True, **named)
    assert_same(model, peer)
    assert_same(model, model.to_spreg())
    np.testing.assert_allclose(model.impacts().total[-2:], peer.betas[-2:, 0])


def test_with_no_exogenous_column():
    frame = market(jump=0)
    model = solve(frame, 1, x=[], q="cost", standardize=True, **PLAIN)
    ratios = frame[["y", "price"]].corrwith(frame.cost)
    assert model.coefficients_.price[0] == pytest.approx(ratios.y / ratios.price)
    assert_same(model, model.to_spreg())


def test_weights_and_dependent_errors_give_the_generalised_estimator():
    frame = market()
    frame["people"] = np.arange(len(frame)) % 4.0
    frame["y"] += np.sin(9 * frame.geometry.x)
    model = solve(frame, 2, robust=False, sample_weight="people")
    w = model.w_.sparse.toarray() * (frame.people.to_numpy() > 0)
    w /= w.sum(axis=1, keepdims=True).clip(1e-300)
    whitening = np.sqrt(frame[["people"]].values) * (
        np.eye(400) - model.dependence_ * w
    )
    z, h = (
        whitening
        @ np.hstack(
            [sm.add_constant(frame[c]).mul(model.labels_ == r, axis=0) for r in (0, 1)]
        )
        for c in (["a", "b", "price"], ["a", "b", "cost", "tax"])
    )
    projected, y = h @ np.linalg.lstsq(h, z)[0], whitening @ frame.y
    betas = np.linalg.lstsq(projected, y)[0]
    variance = np.sum((y - z @ betas) ** 2) / (300 - 8 - 2)  # lambda counts twice
    errors = np.sqrt(variance * np.linalg.inv(projected.T @ projected).diagonal())
    table = model.summary().coefficients
    assert model.dependence_ > 0.2
    np.testing.assert_allclose(table.coefficient, betas, rtol=1e-5)
    np.testing.assert_allclose(table.std_error, errors, rtol=1e-5)
    with pytest.warns(UserWarning, match="lambda by moments"):
        assert isinstance(model.to_spreg(), spreg.GM_Endog_Error_Regimes)


@pytest.mark.parametrize("options", [PLAIN, {}], ids=["plain", "default"])
@pytest.mark.parametrize(
    "change", [{"confounding": (0.9, -0.9)}, {"strength": (2, 0.2)}], ids=str
)
def test_what_differs_outside_the_model_is_no_regime(options, change):
    frame = market(jump=0, **change)
    model = solve(frame, **options)
    assert (model.n_clusters_, model.drift_) == (1, [])
    assert model.coefficients_.price[0] == pytest.approx(1, abs=0.12)
    frame = market(**change)
    # Where the instruments barely move the price, nothing tells its slope.
    is_told = (frame.geometry.x < 0.5) | ("strength" not in change)
    labels = solve(frame, **options).labels_
    assert labels.max() == 1
    assert adjusted_rand_score(frame.region[is_told], labels[is_told]) > 0.8


@pytest.mark.filterwarnings("ignore:The instruments are weak")
def test_first_stages_that_cancel_leave_no_wild_slopes_to_search_around():
    frame = market(strength=(1, -1))
    found = solve(frame, **PLAIN)
    assert adjusted_rand_score(frame.region, found.labels_) > 0.8
    model = found._solved.fit.model
    scores = frame[["y", "a", "b", "price"]].transform(stats.zscore)
    plain = sm.OLS(scores.pop("y"), sm.add_constant(scores)).fit()
    np.testing.assert_allclose(model.first_slopes()[0], plain.params, atol=1e-9)


def test_rows_keep_their_slopes_where_the_instruments_are_weak():
    frame = market(strength=(1, 0)).assign(east=lambda rows: rows.geometry.x > 0.5)
    with pytest.warns(UserWarning, match="instruments are weak"):
        fit = solve(frame, regimes="east", drift=False, **PLAIN)._solved.fit
    slopes = fit.model.slopes(fit.estimate, np.full((400, 4), 9.0))[:, -1]
    assert (slopes[frame.east] == 9).all()
    peer = theirs(frame, frame.east.to_numpy(int))
    west = peer.betas[peer.name_z.index("0_price"), 0]
    unit = frame.price.std() / frame.y.std()
    np.testing.assert_allclose(slopes[~frame.east], west * unit)


def test_an_endogenous_slope_may_drift():
    frame = market(800, jump=0, ramp=2, strength=(1.5, 0.7))
    model = solve(frame)
    assert (model.n_clusters_, model.drift_, model.curves_) == (1, ["price"], [])
    assert np.abs(model.local_coefficients_.price - frame.slope).mean() < 0.1
    structural = (
        model.local_coefficients_ * sm.add_constant(frame[["a", "b", "price"]]).values
    )
    np.testing.assert_allclose(model.fitted_, structural.sum(axis=1), atol=1e-8)


def test_the_first_stage_f_is_that_of_statsmodels(solved):
    frame, model = solved
    summary = model.summary()
    for regime, rows in frame.groupby(model.labels_):
        first = sm.OLS.from_formula("price ~ a + b + cost + tax", rows).fit()
        expected = first.f_test("cost = 0, tax = 0").fvalue
        assert summary.regimes.first_stage_f[regime] == pytest.approx(expected)
    assert "First-stage F" in str(summary)
    assert "First-stage $F$" in summary.to_latex()
    assert "aic" not in summary.overall


@settings(max_examples=15)
@given(st.integers(0, 999), st.integers(1, 3), st.integers(0, 2))
def test_for_several_columns_it_is_that_of_cragg_and_donald(seed, count, spare):
    rng = np.random.default_rng(seed)
    x, q = rng.normal(size=(60, 1 + count)), rng.normal(size=(60, count + spare))
    x[:, 1:] += q @ rng.normal(size=(count + spare, count))
    weights, labels = rng.random(60), np.zeros(60, int)
    stage = first_stage(x, np.arange(1 + count) > 0, q, weights, labels)
    short, long = (
        sm.WLS(x[:, 1:], sm.add_constant(h), weights).fit()
        for h in (x[:, :1], np.hstack([x[:, :1], q]))
    )
    left, whole = (np.atleast_2d(f.wresid.T @ f.wresid) for f in (long, short))
    least = linalg.eigvalsh(whole - left, left / long.df_resid)[0]
    assert stage.f[0] == pytest.approx(least / q.shape[1])
    np.testing.assert_allclose(stage.x[:, 1:].ravel(), np.ravel(long.fittedvalues))


def test_weak_instruments_are_warned_of():
    with pytest.warns(
        UserWarning, match=r"weak: the first-stage F is \d\.\d in regime 0"
    ):
        model = solve(market(jump=0, strength=(0.02, 0.02)), 1)
    assert "The instruments are weak" in model.summary().notes[-1]


def test_a_regime_whose_instrument_is_constant_has_no_slope():
    frame = market(jump=0)
    frame["y"] += 30 * frame.region
    frame["cost"] *= 1 - frame.region
    with pytest.warns(UserWarning, match="0.0 in regime 1.*not identified at all"):
        model = solve(frame, 2, q="cost", **PLAIN)
    assert model.coefficients_.price.isna().tolist() == [False, True]
    assert model.coefficients_.price[0] == pytest.approx(1, abs=0.2)
    assert model.impacts().loc[1, "price"].isna().all()
    with pytest.raises(ValueError, match=r"regime\(s\) 1 a column of yend or q"):
        model.to_spreg()


def test_inference_is_about_the_structural_model(solved):
    frame, model = solved
    bounds = model.coefficient_intervals()["price"]
    errors = model.summary().coefficients.std_error.xs("price", level=1)
    assert frame.slope.between(bounds.lower, bounds.upper).mean() > 0.95
    widths = (bounds.upper - bounds.lower).groupby(model.labels_).median()
    np.testing.assert_allclose(widths, 2 * 1.96 * errors, rtol=0.1)
    border = model.borders().iloc[0]
    assert border.lower_price < 2 < border.upper_price
    assert model.heterogeneity_test(9).p_value == 0.1
    assert model.stability(3).mean() > 0.9
    assert np.isfinite(model.objective_)
    again = pickle.loads(pickle.dumps(model))
    pd.testing.assert_frame_equal(again.borders(), model.borders())
    confounded = solve(market(jump=0, confounding=(0.9, -0.9)), **PLAIN)
    assert confounded.heterogeneity_test(9).p_value > 0.1


def test_predictions_are_structural_and_need_no_instrument():
    frame = market(jump=0)
    columns = frame[["a", "b", "price", "cost", "tax", "geometry"]]
    fitted = RegimeRegressor(yend="price", q=["cost", "tax"], **QUICK).fit(
        columns, frame.y
    )
    table, new = fitted.model_.coefficients_, columns.drop(columns=["cost", "tax"])
    assert table.columns.tolist() == ["CONSTANT", "a", "b", "price"]
    effects = fitted.predict(new.assign(price=new.price + 1)) - fitted.predict(new)
    # Least squares would give 1.3.
    assert np.median(effects) == pytest.approx(table.price[0], abs=0.02)
    assert table.price[0] == pytest.approx(1, abs=0.1)


def test_every_term_of_an_endogenous_column_is_endogenous():
    frame = market(jump=0).eval("logged = log(price)").eval("both = price * a")
    frame["third"] = frame.cost * frame.a
    options = {"n_clusters": 1, "q": ["cost", "tax", "third"], **PLAIN}
    expected = solve(frame, yend=["logged", "both"], **options).coefficients_
    formula = "y ~ np.log(price) + a + b + price:a"
    model = SpatialRegimes.from_formula(formula, frame, yend="price", **options).solve()
    assert model.coefficients_.columns[3] == "np.log(price)"
    np.testing.assert_allclose(model.coefficients_, expected)
    model = SpatialRegimes.from_formula(
        "y ~ a + b", frame, yend=["logged", "both"], **options
    )
    np.testing.assert_allclose(model.solve().coefficients_, expected)
    with pytest.raises(ValueError, match="'tax' is both in q and in x"):
        SpatialRegimes.from_formula(
            "y ~ np.abs(tax)", frame, yend="price", **options
        ).solve()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"q": None}, "yend and its instruments q go together"),
        ({"yend": []}, "yend and its instruments q go together"),
        ({"yend": ["price", "tax"], "q": "cost"}, "too few instruments: 1 in q for 2"),
        ({"yend": "kind"}, "too few instruments: 2 in q for 3"),
        ({"yend": "a"}, "'a' is both in yend and in x"),
        ({"yend": "y"}, "'y' is both in yend and in y"),
        ({"q": ["cost", "price"]}, "'price' is both in q and in yend"),
        ({"shared": "cost"}, "'cost' is both in q and in shared"),
        ({"q": ["cost", "cost"]}, "'cost' is in q twice"),
        ({"q": ["cost", "sum"]}, "'sum' are constant, or collinear"),
        ({"q": ["cost", "one"]}, "'one' are constant, or collinear"),
        ({"q": "cots"}, "no column 'cots'"),
        ({"curves": "price"}, "'price' is endogenous"),
        ({"dependence": "lag"}, 'yend cannot be combined with dependence="lag"'),
        ({"family": "poisson"}, "yend cannot be combined with family"),
        ({"estimator": Ridge()}, "yend cannot be combined with estimator"),
        ({"place": "kind"}, "yend cannot be combined with place"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(options, words):
    frame = market(60).eval("sum = a + cost").assign(one=1)
    frame["kind"] = pd.qcut(frame.price, 4)
    with pytest.raises(ValueError, match=words):
        solve(frame, **options)


@pytest.mark.parametrize(
    "formula", ["y ~ np.log(rent) * a + b", "y ~ a + b + rent + np.log(rent):a"]
)
def test_a_term_in_yend_stands_for_its_column(formula):
    frame = market(jump=0).eval("rent = exp(price / 9)\nlog = price / 9\nz = cost * a")
    options = {"yend": "np.log(rent)", "n_clusters": 1, **QUICK, **PLAIN}
    model = SpatialRegimes.from_formula(formula, frame, q=["cost", "z"], **options)
    first = frame.log if "*" in formula else frame.rent
    yend, q = np.c_[first, frame.log * frame.a], frame[["cost", "z"]].values
    with running_spreg():
        peer = spreg.TSLS(frame[["y"]].values, frame[["a", "b"]].values, yend, q)
    np.testing.assert_allclose(model.solve().coefficients_.T, peer.betas, rtol=1e-6)
    with pytest.raises(ValueError, match="'rent' is both in q and in yend"):
        SpatialRegimes.from_formula(formula, frame, q=["z", "rent"], **options).solve()


@pytest.mark.parametrize(
    "copy", ["3 - 100 * price", "price * 20 // 1", "log(price)", "price - a - tax"]
)
def test_a_copy_of_the_regressor_is_no_instrument(copy):
    frame = market(jump=0)
    frame["cost"] = frame.eval(copy, engine="python")
    with pytest.warns(UserWarning, match="all but repeat the endogenous 'price'"):
        solve(frame, 1, **PLAIN)


@pytest.mark.filterwarnings("error:The instruments")
def test_an_instrument_may_be_the_sum_of_endogenous_columns():
    frame = market(jump=0).eval("rest = tax - price")
    solve(frame, 1, yend=["price", "rest"], **PLAIN)


@pytest.mark.filterwarnings("ignore:spreg estimates lambda")
@pytest.mark.parametrize("dependence", [None, "error"])
def test_spreg_takes_no_exogenous_column_only_for_one_regime(dependence):
    options = {"x": [], "robust": False, "dependence": dependence}
    one = solve(market(jump=0), 1, **options)
    slope = one.coefficients_.price[0]
    assert one.to_spreg().betas[1, 0] == pytest.approx(slope, abs=0.02)
    with pytest.raises(ValueError, match="need an exogenous regressor"):
        solve(market(), 2, **options).to_spreg()
