"""What one regime's answer says, and the data that would make it mislead."""

import re
import warnings

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pytest
import shapely
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from spregimes import SpatialRegimes
from spregimes._fitted.cautions import cautions
from spregimes._inference.detectable import step_information
from spregimes._inference.evidence import half_distance

N = 300


def scatter(seed, n=N):
    rng = np.random.default_rng(seed)
    names = "east", "north", "a", "b", "noise"
    columns = dict(
        zip(names, [*rng.random((2, n)), *rng.normal(size=(3, n))], strict=True)
    )
    points = shapely.points(columns["east"], columns["north"])
    return rng, gpd.GeoDataFrame(columns, geometry=points)


def solve(frame, y, x=("a", "b"), **options):
    options = {"n_init": 2, "random_state": 0} | options
    return SpatialRegimes(frame.assign(y=y), None, "y", list(x), **options).solve()


def words(model):
    summary = model.summary()
    return "\n".join([*summary.headlines, *summary.notes])


def waves(frame, count):
    return np.sin(count * np.pi * frame.east) * np.sin(count * np.pi * frame.north)


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def drifting():
    """The slope of a runs from -1 in the west to 3 in the east, and b has no effect."""
    frame = scatter(0)[1]
    with warnings.catch_warnings(action="error"):
        return solve(frame, (4 * frame.east - 1) * frame.a + 0.5 * frame.noise)


def test_the_summary_says_what_could_have_been_missed(drifting):
    text = words(drifting)
    assert (
        f"No border was found. A step of {drifting.detectable_jump_:.3g} in y" in text
    )
    assert "regimes=" in text and "blocks=" in text
    assert "n_clusters" not in text and "over 95%" not in text


@pytest.mark.parametrize(("factor", "count"), [(0.4, 1), (1.5, 2)])
def test_a_step_is_found_above_the_detectable_one(drifting, factor, count):
    frame = drifting.gdf
    step = factor * drifting.detectable_jump_ * (frame.north > 0.55)
    assert solve(frame, frame.y + step).n_clusters_ == count


def test_blocks_see_a_smaller_step_in_the_units_of_y(drifting):
    frame = drifting.gdf
    frame = frame.assign(block=4 * (4 * frame.east // 1) + 4 * frame.north // 1)
    ratio = solve(frame, 1000 * frame.y, blocks="block").detectable_jump_
    assert 400 < ratio / drifting.detectable_jump_ < 950


def test_a_steps_error_is_that_of_least_squares_where_the_errors_are_plain():
    frame = scatter(1)[1]
    model = solve(
        frame, frame.a + frame.noise, n_clusters=1, robust=False, dependence=None
    )
    step, fit = 1.0 * (frame.east + frame.a / 9 > 0.5), model._solved.fit
    x = sm.add_constant(frame[["a", "b"]].assign(step=step))
    variance = sm.OLS(model.gdf.y, x).fit().normalized_cov_params.step["step"]
    information = step_information(fit.estimate, step.to_numpy()) / fit.y_unit**2
    assert 1 / information == pytest.approx(variance * model.ssr_ / N, rel=0.02)


def test_evidence_tells_drift_from_none_and_is_reported(drifting):
    table, summary = drifting.evidence(), drifting.summary()
    assert list(table) == ["drift_p_value", "curve_p_value", "edf", "scale"]
    assert table.drift_p_value["a"] < 1e-10 < 0.05 < table.drift_p_value["b"]
    assert table.edf["b"] < 1.5 < table.edf["a"]
    assert np.isnan(table.curve_p_value["CONSTANT"]) and summary.evidence.equals(table)
    assert re.search(r"^a +<0\.0001", str(summary), re.MULTILINE)
    assert re.search(r"^a & \$<0\.001\$ &", summary.to_latex(), re.MULTILINE)


def test_terms_that_were_left_out_still_get_their_evidence(drifting):
    frame = drifting.gdf
    model = solve(frame, frame.y + frame.b**2, n_clusters=1)
    table = model.evidence()
    assert model.summary().evidence is None and model.drift_ == model.curves_ == []
    assert table.drift_p_value["a"] < 1e-6 > table.curve_p_value["b"]
    assert table.drift_p_value["b"] > 0.01 < table.curve_p_value["a"]


def test_fine_drift_is_found_and_has_the_smaller_scale(drifting):
    frame = scatter(2, 400)[1]
    fine = solve(frame, waves(frame, 4) * frame.a + 0.3 * frame.noise)
    assert "a" in fine.drift_
    assert fine.evidence().scale["a"] < 0.15 < 0.3 < drifting.evidence().scale["a"]


@given(reach=st.floats(0.03, 0.08), unit=st.floats(1e-3, 1e6))
def test_the_scale_of_a_known_correlation(reach, unit):
    points = np.random.default_rng(0).random((150, 2))
    covariance = 0.5 ** (cdist(points, points) / reach) ** 2
    distance = half_distance(unit * points, covariance)
    assert distance == pytest.approx(unit * reach, rel=0.1)


def test_a_constant_is_plain_and_drift_is_marked_where_it_may_be_zero(drifting):
    _, of_a, of_b = drifting.plot_coefficients(cmap="PiYG")
    assert len(np.unique(of_b.collections[0].get_facecolors(), axis=0)) == 1
    assert of_b.texts[0].get_text().startswith("constant: ")
    colours = of_a.collections[0].get_facecolors()[drifting.gdf.east.argmax()]
    assert colours == pytest.approx(plt.get_cmap("PiYG")(1.0))
    marked = of_a.collections[1].get_offsets()[:, 0]
    assert 0.1 < marked.min() < 0.25 < marked.max() < 0.4
    bounds = drifting.coefficient_intervals()["a"]
    assert len(marked) > ((bounds.lower < 0) & (bounds.upper > 0)).sum()
    assert drifting.plot_coefficients(level=None)[1].get_legend() is None
    with pytest.raises(ValueError, match="cmap must be"):
        drifting.plot_coefficients(cmap="no such map")


def test_a_curve_is_called_one_and_is_drawn_in_the_units_of_y():
    frame = scatter(3)[1].assign(a=np.linspace(-1, 1, N))
    model = solve(frame, 50 * frame.a**2 + frame.noise, standardize=True)
    assert np.ptp(model.plot_curves()[0].lines[0].get_ydata()) == pytest.approx(
        50, 0.05
    )
    found = re.search(
        r"^a has a curved effect: .* (\S+) to (\S+)\.$", words(model), re.M
    )
    steepest = 95 * frame.a.std() / model.gdf.y.std()
    assert [*map(float, found.groups())] == pytest.approx([-steepest, steepest], 0.1)


def test_a_local_effect_is_quoted_where_it_is_known():
    rng, frame = scatter(4)
    frame["b"] = 1.0 * ((frame.north > 0.8) & (rng.random(N) < 0.6))
    effect = 1 + 10 * (1 - frame.north)
    model = solve(frame, frame.a + effect * frame.b + 0.2 * frame.noise)
    truth = effect[frame.b == 1].mean()
    assert model.coefficients_.b[0] == pytest.approx(truth, abs=0.15)
    found = re.search(r"^b drifts, from (\S+) to (\S+)\.$", words(model), re.MULTILINE)
    assert [*map(float, found.groups())] == pytest.approx([1, 3], abs=0.4)


@pytest.mark.parametrize("drift", [0, 3])
def test_the_intercept_drifts_only_if_the_level_at_zero_does(drift):
    frame = scatter(5)[1]
    frame["b"] = 1.0 * (frame.b > 0)
    y = drift * frame.north + 3 * frame.east * frame.b + 0.3 * frame.noise
    model = solve(frame, y)
    assert model.drift_ == ["CONSTANT"] * bool(drift) + ["b"]
    assert (model.evidence().drift_p_value["CONSTANT"] < 0.05) == bool(drift)


def test_equal_intercepts_do_not_jump_though_the_level_does():
    frame = scatter(6)[1]
    frame["a"] += 2
    y = np.where(frame.east < 0.5, 2, -2) * frame.a + 0.3 * frame.noise
    text = words(solve(frame, y, n_clusters=2))
    found = re.search(r"the level jumps between regimes, by up to (\S+)\.", text)
    assert "CONSTANT jumps" not in text
    assert float(found[1]) == pytest.approx(4 * frame.a.mean(), abs=0.2)


def test_copies_are_warned_of():
    rng, frame = scatter(7)
    county = KDTree(rng.random((40, 2))).query(frame[["east", "north"]])[1]
    with pytest.warns(UserWarning, match="identical in .* one row for each area"):
        solve(frame, rng.normal(size=40)[county], n_clusters=1)


@pytest.mark.parametrize(
    ("change", "caution"),
    [
        (lambda y: y.clip(upper=1), "highest value .* top-coded"),
        (lambda y: y.clip(lower=-1), "lowest value .* censored"),
        (np.exp, "skewed .* slopes .* logarithm"),
    ],
)
def test_a_bent_response_is_remarked_on_and_warned_of_with_a_border(change, caution):
    frame = scatter(8)[1]
    y = change(0.5 * frame.a + frame.noise)
    with warnings.catch_warnings(action="error"):
        assert re.search(caution, words(solve(frame, y, n_clusters=1)))
    with pytest.warns(UserWarning, match=caution):
        solve(frame, y, n_clusters=2)


def test_rounding_and_heavy_tails_get_no_caution():
    rng, frame = scatter(9)
    for y in (2 * frame.east + frame.noise).round(), rng.standard_t(3, N):
        assert cautions(solve(frame, y, n_clusters=1)._solved.fit) == []


def test_a_border_among_rare_cases_is_warned_of():
    rng, frame = scatter(10)
    with pytest.warns(UserWarning, match="Cases are so rare"):
        solve(frame, rng.poisson(0.15, N), [], family="poisson", n_clusters=2)


def test_wild_values_are_named_and_leave_the_slope():
    frame = scatter(11)[1]
    y, frame.loc[[3, 4], "a"] = frame.a + 0.3 * frame.noise, [25, 40]
    model = solve(frame, y)
    assert model.coefficients_.a[0] == pytest.approx(1, abs=0.1)
    assert "of 'a' lie far from the rest (index 3, 4)" in words(model)


def test_an_almost_exact_fit_is_warned_of():
    frame = scatter(12, 5)[1]
    with pytest.warns(UserWarning, match="almost exact"):
        solve(frame, frame.noise)
