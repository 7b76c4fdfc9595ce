"""Regimes that the user gives, and the search among the user's blocks."""

from itertools import product

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import shapely
import spreg
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import Ridge
from sklearn.metrics import adjusted_rand_score

from spregimes import CoefficientRegimes, RegimeRegressor, SpatialRegimes, sweep
from spregimes._inference.placebo import moved

PLAIN = {"robust": False, "dependence": None}


def town(seed=0, step=2.0, side=12):
    """Square cells. The five eastern columns are higher, and noisier."""
    rng = np.random.default_rng(seed)
    row, col = np.divmod(np.arange(side**2), side)
    is_east, x = col >= side - 5, rng.normal(50, 1, side**2)
    noise = rng.normal(size=side**2) * np.where(is_east, 0.5, 0.3)
    columns = {
        "y": 0.5 * x + step * is_east + noise,
        "x": x,
        "zone": np.where(is_east, "East", "West"),
        "area": 10 * (row // 4) + np.digitize(col, [3, side - 5]),
        "row": row,
        "col": col,
    }
    return gpd.GeoDataFrame(columns, geometry=shapely.box(col, row, col + 1, row + 1))


def solve(frame, x="x", **options):
    options = {"n_init": 2, "random_state": 0, **options}
    return SpatialRegimes(frame, None, "y", x, **options).solve()


@pytest.fixture(scope="module")
def model():
    return solve(town(), regimes="zone")


def test_least_squares_gives_spregs_estimates_and_chow_tests():
    frame = town()
    ours = solve(frame, regimes="zone", **PLAIN)
    theirs = spreg.OLS_Regimes(
        frame[["y"]].to_numpy(), frame[["x"]].to_numpy(), ours.labels_.tolist()
    )
    table, border = ours.summary().coefficients, ours.borders().iloc[0]
    assert table.coefficient.to_numpy() == pytest.approx(theirs.betas.ravel())
    assert table.std_error.to_numpy() == pytest.approx(theirs.vm.diagonal() ** 0.5)
    p_values = border[["p_value_CONSTANT", "p_value_x"]].tolist()
    assert p_values == pytest.approx(theirs.chow.regi[:, 1], rel=1e-5)


def test_the_jump_is_the_gap_between_two_regressions_along_the_border():
    frame = town()
    at = [1, frame.x[frame.col.isin([6, 7])].mean()]
    east, west = (
        sm.OLS(rows.y, sm.add_constant(rows.x)).fit().get_prediction(at)
        for _, rows in frame.groupby("zone")
    )
    border = solve(frame, regimes="zone", **PLAIN).borders(0.9).iloc[0]
    gap, error = east.predicted - west.predicted, np.hypot(east.se, west.se)
    assert border.jump == pytest.approx(gap[0])
    assert border.upper - border.jump == pytest.approx(1.644854 * error[0], rel=1e-5)


def test_a_count_jumps_on_the_scale_of_its_link():
    frame = town()
    rates = np.exp(0.2 * (frame.x - 50) + 0.5 * (frame.zone == "East"))
    frame["y"] = np.random.default_rng(0).poisson(8 * rates)
    centred = frame.x - frame.x[frame.col.isin([6, 7])].mean()
    theirs = sm.GLM.from_formula(
        "y ~ (zone == 'East') * x",
        frame.assign(x=centred),
        family=sm.families.Poisson(),
    ).fit()
    border = solve(frame, regimes="zone", family="poisson", robust=False).borders()
    assert border.jump[0] == pytest.approx(theirs.params.iloc[1], rel=1e-5)
    assert border.p_value[0] == pytest.approx(theirs.pvalues.iloc[1], rel=0.02, abs=0)


def test_the_jump_leaves_out_a_category_that_one_side_lacks():
    frame = town()
    is_villa = (frame.zone == "West") & (frame.row % 2 == 0)
    frame["kind"] = pd.Categorical(np.where(is_villa, "villa", "flat"))
    frame["y"] += 30 * is_villa
    border = solve(frame, ["x", "kind"], regimes="zone", **PLAIN).borders().iloc[0]
    assert border.lower < 2 < border.upper < 2.5


def test_the_users_names_are_shown(model):
    assert model.regime_names_ == ["West", "East"]
    assert np.array(model.regime_names_)[model.labels_].tolist() == [*model.gdf.zone]
    assert model.regions().regime_name.tolist() == ["West", "East"]
    summary = model.summary()
    assert summary.headlines[0].startswith("From 'West' into 'East', 'y' steps up by")
    assert "not thereby a cause" in summary.headlines[1]
    assert "\nEast " in str(summary) and "& East" in summary.to_latex()
    assert "ignore the search" not in str(summary) + summary.to_latex()


def test_names_stay_text_in_pictures_and_pages():
    frame = town().replace({"East": "<b>$\\oops$ {{x}}", "West": "a_b"})
    model = solve(frame, regimes="zone", **PLAIN)
    for ax in (model.plot(), *model.plot_jumps()):
        ax.figure.canvas.draw()
    plt.close("all")
    assert "<b>$" not in model.summary()._repr_html_()
    pytest.importorskip("folium")
    page = model.explore().get_root().render()
    assert "a_b" in page and "<b>$" not in page and "{{x}}" not in page


def test_the_picture_shows_the_jump_at_the_border(model):
    (ax,) = model.plot_jumps()
    west, east = (line.get_xydata() for line in ax.lines[:2])
    plt.close("all")
    assert (west[1, 0], east[1, 0]) == (-6.5, 4.5)
    assert east[0, 1] - west[0, 1] == pytest.approx(model.borders().jump[0])


def test_a_saved_map_comes_back():
    found = solve(town(step=4))
    back = solve(found.assign(), regimes="regime")
    assert found.n_clusters_ == 2 and np.array_equal(back.labels_, found.labels_)
    gaps = (back.coefficients_ - found.coefficients_).to_numpy().ravel()
    assert (np.abs(gaps) < 0.2 * found.summary().coefficients.std_error).all()
    first = found.summary().headlines[0]
    assert first.startswith("From regime 0 into regime 1") and "p =" not in first
    assert found.borders().lower[0] < 4 < found.borders().upper[0]


def test_new_rows_take_the_regime_that_they_name(model):
    new = model.gdf.iloc[[0, 0, 0]].assign(zone=["West", "East", None])
    west, east, unnamed = model.predict(new)
    assert east - west == pytest.approx(2, abs=0.5) and unnamed == pytest.approx(west)
    with pytest.raises(ValueError, match="not fitted: 'North'"):
        model.predict(new.assign(zone="North"))


def test_placebos_tell_a_border_from_a_line_on_a_smooth_slope(model):
    assert model.heterogeneity_test(39).p_value <= 0.05
    frame = town(step=0)
    ramp = solve(frame.assign(y=frame.y + 0.3 * frame.col), regimes="zone")
    assert ramp.heterogeneity_test(39).p_value > 0.1
    assert ramp.borders().p_value[0] > 0.05


@settings(max_examples=25)
@given(st.integers(2, 80), st.integers(1, 5), st.integers(0, 10**6))
def test_a_placebo_keeps_each_regimes_size(n, count, seed):
    rng = np.random.default_rng(seed)
    labels, points = rng.integers(count, size=n), rng.integers(4, size=(n, 2)) * 1.0
    assert sorted(moved(labels, points, rng)) == sorted(labels)


@settings(max_examples=8)
@given(st.permutations(range(144)), st.floats(-1e3, 1e3), st.sampled_from([-3, 0.01]))
def test_the_jump_ignores_row_order_and_the_regressors_unit(order, shift, factor):
    frame = town()
    other = frame.iloc[order].assign(x=lambda rows: rows.x * factor + shift)
    first, second = (solve(each, regimes="zone", **PLAIN) for each in (frame, other))
    names = ["jump", "lower", "p_value_x"]
    assert np.allclose(first.borders()[names], second.borders()[names], rtol=1e-4)


def test_missing_regimes_follow_the_missing_option():
    frame = town()
    frame.loc[[0, 5], "zone"] = None
    before = frame.copy()
    with pytest.raises(ValueError, match="2 in column 'zone'"):
        solve(frame, regimes="zone")
    dropped = solve(frame, regimes="zone", missing="drop", **PLAIN)
    assert np.flatnonzero(dropped.labels_ < 0).tolist() == [0, 5]
    assert frame.equals(before)


def test_there_may_be_more_regimes_than_a_byte_holds():
    frame = town(side=33).assign(
        pair=lambda rows: (rows.index // 4).map(lambda k: k % 272)
    )
    model = solve(frame, [], regimes="pair", **PLAIN)
    means = frame.groupby("pair").y.mean()[model.regime_names_].to_numpy()
    table = model.borders()
    assert model.n_clusters_ == 272 and (table.probability == 1).all()
    assert np.allclose(table.jump, means[table.other] - means[table.regime])


def test_regimes_that_never_touch_say_so():
    frame = town().query("col != 6")
    with pytest.warns(UserWarning):
        model = solve(frame, regimes="zone", **PLAIN)
    assert "do not touch" in model.summary().headlines[0]


def test_one_regime_has_no_border_to_test():
    with pytest.warns(UserWarning, match="no border to test"):
        model = solve(town().assign(zone="all"), regimes="zone")
    assert model.borders().empty and "p_value" in model.borders()
    with pytest.raises(ValueError, match="no border to test"):
        model.heterogeneity_test()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"regimes": "zone", "blocks": "area"},
            "regimes cannot be combined with blocks",
        ),
        ({"regimes": "zone", "n_clusters": 2}, "combined with n_clusters"),
        ({"regimes": "zome"}, "Did you mean 'zone'"),
        ({"regimes": "tiny"}, "fewer than the 3 rows.*True, with 2"),
        ({"regimes": "zone", "min_obs": 61}, "'East', with 60"),
        ({"regimes": "zone", "threshold_name": "x", "threshold": 3500}, "'East' hold"),
        ({"regimes": "zone", "place": "row"}, "changes within 12 place"),
        ({"blocks": "zone", "place": "row"}, "blocks needs one value"),
        ({"blocks": "zone", "n_clusters": 3}, "too few for 3 regimes"),
        ({"blocks": "area", "estimator": Ridge()}, "combined with blocks"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*different geometries")
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        solve(town().assign(tiny=np.arange(144) < 2), **options)


def test_given_regimes_go_with_instruments_as_in_spreg():
    rng, frame = np.random.default_rng(1), town()
    frame["q"], shock = rng.normal(size=(2, 144))
    frame["e"] = frame.q + shock
    frame["y"] += frame.e + shock
    ours = solve(frame, regimes="zone", yend="e", q="q", **PLAIN)
    columns = (frame[[name]].to_numpy() for name in ("y", "x", "e", "q"))
    theirs = spreg.TSLS_Regimes(*columns, ours.labels_.tolist())
    table = ours.coefficients_.to_numpy()
    assert np.append(table[:, :2], table[:, 2]) == pytest.approx(theirs.betas.ravel())
    among = solve(
        frame.assign(y=frame.y + 3 * (frame.col > 6)), blocks="area", yend="e", q="q"
    )
    assert adjusted_rand_score(frame.zone, among.labels_) == 1


def test_formulas_estimators_and_wrappers_take_given_regimes(model):
    frame, expected = model.gdf, model.coefficients_.to_numpy()
    formula = SpatialRegimes.from_formula("y ~ x", frame, regimes="zone").solve()
    wrapped = RegimeRegressor(regimes="zone").fit(
        frame[["x", "zone", "geometry"]], frame.y
    )
    swept = sweep(frame, None, "y", "x", "auto", solvers=SpatialRegimes, regimes="zone")
    for other in (formula, wrapped.model_, swept.model[0]):
        assert other.coefficients_.to_numpy() == pytest.approx(expected)
    trained = solve(frame, regimes="zone", estimator=Ridge(1e-9)).models_[1]
    east = frame[frame.zone == "East"]
    assert trained.coef_[0] == pytest.approx(np.polyfit(east.x, east.y, 1)[0])


def test_borders_follow_the_lines_of_blocks():
    frame = town(step=3)
    frame.loc[0, "area"] = 22  # a far part of an eastern block
    model = solve(frame, blocks="area")
    assert np.array_equal(model.labels_ == 1, frame["area"] % 10 == 2)
    links = model.border_probabilities()
    one, other = (frame["area"].to_numpy()[links[end]] for end in ("focal", "neighbor"))
    assert not links.probability[one == other].any()
    assert links.probability[(one % 10 == 2) != (other % 10 == 2)].min() > 0.9
    assert model.stability(2).groupby(frame["area"]).nunique().eq(1).all()


@pytest.mark.parametrize("seed", range(3))
def test_among_few_blocks_no_union_is_better(seed):
    rng, frame = np.random.default_rng(seed), town(seed, step=0)
    frame["strip"] = frame.col // 2
    frame["y"] += rng.normal(0, 1.5, 6)[frame.strip]
    solved = solve(frame, blocks="strip", robust=False, shared="row")._solved
    search, (model, best, one, _) = solved.search, solved.found
    unions = (np.cumsum([0, *cuts], dtype="i4") for cuts in product([0, 1], repeat=5))
    costs = [search.scored(model, model.fit(u, one.estimate)).cost for u in unions]
    assert best.cost < min(costs) + 1


def test_blocks_need_not_be_split_and_may_be_many():
    assert solve(town(step=0), blocks="area").n_clusters_ == 1
    frame = town(step=4).assign(pair=lambda rows: 100 * (rows.row // 2) + rows.col)
    for blocks in ("zone", "pair"):
        assert adjusted_rand_score(frame.zone, solve(frame, blocks=blocks).labels_) == 1


def test_the_summary_says_when_chains_disagree():
    model = solve(town(step=4))
    for agreeing in [(True, True, False, False), (True, False, False, False)]:
        posterior = model._posterior._replace(agreeing=agreeing)
        model._solved._results["posterior"] = posterior
        assert ("chains disagree" in str(model.summary())) == (sum(agreeing) < 2)


def test_separate_maps_explain_the_results_that_they_lack():
    model = CoefficientRegimes(town(), None, "y", "x")
    assert not hasattr(CoefficientRegimes, "borders") and not hasattr(model, "models_")
    with pytest.raises(ValueError, match="no borders, which is about one map"):
        model.borders()
    with pytest.raises(ValueError, match="Call solve"):
        _ = model.coefficients_
