"""Borders that come and go, and the numbers of panels with periods."""

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import shapely
import spreg
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from libpysal.weights import lat2W
from scipy import optimize

from spregimes import SpatialRegimes
from spregimes._inference.dating import date_border

PLAIN = {"robust": False, "dependence": None}
ONE_FIXED = {"n_clusters": 1, "robust": False, "place_effects": "fixed"}
SIDE, YEARS = 8, np.arange(2010, 2015)
W = lat2W(SIDE, SIDE)
W.transform = "r"
LAG = np.kron(np.eye(len(YEARS)), W.full()[0])


def panel(steps=(0, 0, 0, 0, 0), seed=0):
    """Square cells, year after year. The three eastern columns take the steps."""
    rng = np.random.default_rng(seed)
    time, place = np.divmod(np.arange(len(YEARS) * SIDE**2), SIDE**2)
    row, col = np.divmod(place, SIDE)
    x, is_east = rng.normal(size=len(place)), col >= 5
    y = x + rng.normal(size=len(YEARS))[time] + np.array(steps)[time] * is_east
    y += 0.5 * rng.normal(size=SIDE**2)[place] + 0.5 * rng.normal(size=len(place))
    columns = {"y": y, "x": x, "place": place, "year": YEARS[time], "east": is_east}
    columns["area"] = 10 * (row // 4) + np.digitize(col, [2, 5])
    return gpd.GeoDataFrame(columns, geometry=shapely.box(col, row, col + 1, row + 1))


def solve(frame, x="x", **options):
    usual = {"place": "place", "period": "year", "n_init": 2, "random_state": 0}
    return SpatialRegimes(frame, None, "y", x, **usual | options).solve()


@pytest.fixture(scope="module")
def model():
    return solve(panel((0, 0, 4, 4, 4)))


@pytest.mark.parametrize(
    ("options", "share"),
    [({}, 0.8), ({"blocks": "area"}, 1), ({"place": None, "blocks": "area"}, 1)],
)
def test_a_border_is_found_and_dated(options, share):
    frame = panel((0, 0, 4, 4, 4)).sample(frac=share, random_state=0)
    model = solve(frame, **options)
    assert np.array_equal(model.labels_, frame.east)
    assert np.array_equal(model.period_labels_, frame.east & (frame.year >= 2012))
    assert "there from 2012" in model.summary().headlines[0]


def test_counts_are_dated_too():
    frame = panel((0, 0, 0, 4, 4))
    frame["y"] = np.random.default_rng(0).poisson(30 * np.exp(0.25 * frame.y))
    model = solve(frame, family="poisson", blocks="area")
    assert np.array_equal(model.period_labels_, frame.east & (frame.year >= 2013))


def test_no_step_gives_no_border():
    assert solve(panel()).n_clusters_ == 1
    line = solve(panel(), regimes="east")
    assert not line.period_labels_.any()
    assert "No period shows a border" in line.summary().headlines[0]


@pytest.mark.parametrize("seed", range(2))
def test_gaps_do_not_turn_a_passing_field_into_regimes(seed):
    frame, rng = panel(seed=seed), np.random.default_rng(seed)
    tilts = rng.normal(size=(len(YEARS), 2))[frame.year - YEARS[0]]
    frame["y"] += (tilts * np.transpose(np.divmod(frame.place, SIDE))).sum(axis=1)
    model = solve(frame.sample(frac=0.75, random_state=seed))
    assert model.n_clusters_ == 1
    assert model.summary().evidence.index.tolist() == ["CONSTANT", "x"]


@pytest.mark.parametrize(
    ("steps", "words"),
    [
        ((0, 0, 0, 4, 0), "in 2013 only"),
        ((4, 4, 0, 0, 0), "until 2011"),
        ((0, 4, 4, 4, 0), "from 2011 to 2013"),
        ((4, 4, 4, 4, 4), "throughout ("),
        ((6, 5, 4, 3, 2), "throughout, and shrinking"),
    ],
)
def test_the_summary_says_when(steps, words):
    assert words in solve(panel(steps), regimes="east").summary().headlines[0]


def test_a_border_in_a_slope_is_there_throughout():
    frame = panel()
    model = solve(frame.assign(y=frame.y + frame.x * frame.east), regimes="east")
    assert np.array_equal(model.period_labels_, frame.east)


@given(st.integers(3, 9), st.data(), st.floats(1e-3, 1e3), st.sampled_from([-1, 1]))
def test_a_clear_run_is_dated_in_any_unit(count, data, unit, sign):
    start = data.draw(st.integers(0, count - 1))
    run = np.arange(start, data.draw(st.integers(start + 1, count)))
    jumps = sign * 12 * unit * np.isin(np.arange(count), run)
    dates = date_border(jumps, unit**2 * (np.eye(count) + 0.5), is_real=False)
    assert np.array_equal(np.flatnonzero(dates.by_period > 0.5), run)


def test_repeated_cross_sections_are_a_regression_with_dummies():
    frame = panel((0, 0, 4, 4, 4)).assign(z=lambda rows: np.sin(rows.index))
    model = solve(frame, [], shared="z", place=None, regimes="east", **PLAIN)
    theirs = smf.ols(
        "y ~ 0 + C(year) + C(year):d + z", frame.assign(d=1.0 * frame.east)
    )
    theirs, table = theirs.fit(), model.borders(by_period=True)
    assert table.period.tolist() == YEARS.tolist()
    assert table.jump.to_numpy() == pytest.approx(theirs.params.filter(like=":d"))
    errors = (table.upper - table.jump) / 1.959964
    assert errors.to_numpy() == pytest.approx(theirs.bse.filter(like=":d"), rel=1e-5)


def test_fixed_effects_give_differences_in_differences():
    frame = panel((1, 1, 4, 4, 4))
    means = frame.groupby(["year", "east"]).y.mean().unstack()
    gaps = means[True] - means[False]
    model = solve(frame, [], regimes="east", place_effects="fixed", **PLAIN)
    jumps = model.borders(by_period=True).jump.to_numpy()
    assert jumps == pytest.approx(gaps - gaps.iloc[0])
    assert np.isnan(model.borders().jump[0])
    assert "compare only among models with the same fixed" in model.summary().notes[-1]


def _with_dependence(kind):
    frame = panel()
    spread = np.linalg.inv(np.eye(len(frame)) - 0.5 * LAG)
    trend = frame.x * (kind == "error")
    return frame.assign(y=trend + spread @ (frame.y - trend))


@pytest.mark.parametrize(
    ("kind", "theirs"), [("lag", spreg.Panel_FE_Lag), ("error", spreg.Panel_FE_Error)]
)
def test_fixed_effects_agree_with_spregs_panels(kind, theirs):
    frame = _with_dependence(kind)
    x = np.column_stack([frame.x, pd.get_dummies(frame.year, dtype=float).iloc[:, 1:]])
    betas = theirs(frame[["y"]].to_numpy(), x, W).betas.ravel()
    model = solve(frame.sample(frac=1, random_state=0), dependence=kind, **ONE_FIXED)
    assert model.dependence_ == pytest.approx(betas[-1], abs=1e-3)
    assert model.coefficients_.x[0] == pytest.approx(betas[0], abs=1e-3)


def test_a_lag_with_random_effects_maximises_the_exact_likelihood():
    frame = _with_dependence("lag")
    x = np.column_stack([frame.x, pd.get_dummies(frame.year, dtype=float)])
    same = 1.0 * np.equal.outer(*[frame.place.to_numpy()] * 2)

    def cost(parameters):
        identity, (rho, ratio) = np.eye(len(x)), parameters
        root = np.linalg.cholesky(identity + ratio**2 * same)
        filtered = identity - rho * LAG
        both = np.linalg.solve(root, np.column_stack([x, filtered @ frame.y]))
        ssr = np.linalg.lstsq(both[:, :-1], both[:, -1])[1][0]
        spread = len(x) / 2 * np.log(ssr) + np.log(root.diagonal()).sum()
        return spread - np.linalg.slogdet(filtered)[1]

    rho = optimize.minimize(cost, [0.4, 1], method="L-BFGS-B").x[0]
    model = solve(frame, n_clusters=1, robust=False, dependence="lag")
    assert model.dependence_ == pytest.approx(rho, abs=2e-3)


def test_lags_and_impacts_act_within_each_period():
    frame = _with_dependence("lag")
    model = solve(frame, dependence="lag", slx_lags=1, **ONE_FIXED)
    by_hand = frame.assign(lagged=LAG @ frame.x)
    by_hand = solve(by_hand, ["x", "lagged"], dependence="lag", **ONE_FIXED)
    own, lagged = slopes = model.coefficients_.iloc[0, 1:].to_numpy()
    assert slopes == pytest.approx(by_hand.coefficients_.iloc[0, 1:].to_numpy())
    identity = np.eye(len(frame))
    effects = np.linalg.solve(
        identity - model.dependence_ * LAG, own * identity + lagged * LAG
    )
    impacts = model.impacts().iloc[0]
    assert impacts.direct == pytest.approx(effects.diagonal().mean())
    assert impacts.total == pytest.approx(effects.sum(axis=1).mean())


@pytest.mark.parametrize("year", [2012, 2014])
def test_new_rows_have_the_lags_of_their_period(year):
    frame = panel()
    frame["lagged"] = LAG @ frame.x
    frame["y"] += 2 * frame.lagged
    fitted, new = frame[frame.year < 2014], frame[frame.year == year]
    ours = solve(fitted, slx_lags=1, n_clusters=1, **PLAIN)
    by_hand = solve(fitted, ["x", "lagged"], n_clusters=1, **PLAIN)
    assert np.allclose(ours.predict(new), by_hand.predict(new))


def test_later_periods_have_wider_intervals(model):
    last = model.gdf[model.gdf.year == 2014]
    assert np.abs(model.predict(last) - last.y).mean() < 0.6
    bounds = [model.predict_interval(last.assign(year=y)) for y in (2014, 2015, 2018)]
    now, later, far = ((each.upper - each.lower).mean() for each in bounds)
    assert 1.2 * now < later < far / 1.2
    assert model.predict(last.assign(year=np.nan)).isna().all()
    with pytest.raises(ValueError, match="2009, which is neither"):
        model.predict(last.assign(year=2009))
    with pytest.raises(ValueError, match="need the column 'year'"):
        model.predict(last.drop(columns="year"))


@pytest.mark.parametrize(
    "values",
    [
        pd.date_range("2020-01-01", periods=6, freq="MS"),
        pd.period_range("2020Q1", periods=6, freq="Q"),
        pd.CategoricalIndex(list("zyxwvu"), list("zyxwvu"), ordered=True),
    ],
)
def test_dates_and_ordered_categories_are_periods(values):
    frame = panel((0, 0, 4, 4, 4))
    other = frame.assign(year=values[frame.year - 2010])
    first, second = (solve(each, regimes="east", **PLAIN) for each in (frame, other))
    assert second.borders(by_period=True).period.tolist() == values[:5].tolist()
    assert np.array_equal(first.period_labels_, second.period_labels_)
    later = frame[:3].assign(year=2015), frame[:3].assign(year=values[[5] * 3])
    assert np.allclose(
        first.predict_interval(later[0]), second.predict_interval(later[1])
    )


def test_pictures_show_each_period(model):
    (ax,), table = model.plot_jumps(), model.borders(by_period=True)
    assert ax.lines[0].get_ydata() == pytest.approx(table.jump.to_numpy())
    maps = model.plot_periods()
    colours = [np.unique(m.collections[0].get_facecolor(), axis=0) for m in maps]
    plt.close("all")
    assert [m.get_title() for m in maps] == list(map(str, YEARS))
    assert list(map(len, colours)) == [1, 1, 2, 2, 2]


def test_morans_i_looks_within_periods():
    frame = panel()
    ramp = (frame.place % SIDE - 3.5) * (frame.year - 2012)  # no place's mean shows it
    model = solve(frame.assign(y=frame.y + ramp), n_clusters=1, **PLAIN)
    assert model.summary().overall.morans_i.iloc[0] > 0.7


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"year": 2010}, {"place": None}, "only one period, 2010"),
        ({"year": lambda f: f.year // 2}, {}, "2 rows are of place 0 in period 1005"),
        ({"year": lambda f: "y" + f.year.astype(str)}, {}, "have no order"),
        ({"year": lambda f: f.year.astype(str).astype("category")}, {}, "no order"),
        ({"year": lambda f: f.index}, {}, "320 periods"),
        ({"year": lambda f: f.year.where(f.index > 0)}, {}, "1 in column 'year'"),
        ({"x": lambda f: f.year**2}, {}, "leaves nothing for 'x'"),
        ({"x": lambda f: f.year - f.place}, ONE_FIXED, "'x' has none of its own"),
        ({"east": lambda f: f.east & (f.year > 2011)}, {"regimes": "east"}, "ever"),
        ({}, {"period": None, "slx_lags": 1}, "dates as period"),
        ({}, {"period": None, "dependence": "lag"}, "name their period"),
    ],
)
def test_refusals(changes, options, message):
    with pytest.raises(ValueError, match=message):
        solve(panel().assign(**changes), **options)


def test_results_by_period_need_periods():
    model = solve(panel(), period=None, regimes="east", **PLAIN)
    assert not hasattr(model, "period_labels_")
    with pytest.raises(ValueError, match="needs a model with period"):
        model.borders(by_period=True)
