"""CoefficientRegimes: a map for each coefficient."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from checks import X, assert_valid, is_connected, scattered, with_intercept
from sklearn.metrics import adjusted_rand_score

from spregimes import CoefficientRegimes
from spregimes._parallel import root_seed
from spregimes._search.separate import SeparateSearch

MAPS = {"CONSTANT": (2, 1.5), "x1": (3, 1.2)}
NAMES = ["CONSTANT", *X]
PLAIN = {"dependence": None, "robust": False}


def simulated(**options):
    return scattered(
        **{"n_regimes": 1, "n_points": 400, "sigma": 0.3, "separate": MAPS, **options}
    )


def find(gdf, w, x=X, **options):
    options = {"n_init": 2, "random_state": 0, **options}
    return CoefficientRegimes(gdf, w, "y", x, **options).solve()


def counts(model):
    return list(model.coefficient_labels_.max() + 1)


def assert_recovered(model, names=("CONSTANT", "x1"), least=0.8):
    for name in names:
        truth, found = model.gdf[f"region_{name}"], model.coefficient_labels_[name]
        assert found.nunique() == truth.nunique()
        assert adjusted_rand_score(truth, found) > least
    assert not model.coefficient_labels_["x2"].any()


def split_columns(model, x):
    """Give each regime of each coefficient a column, in the order of the summary."""
    maps = model.coefficient_labels_.to_numpy().T
    pairs = zip(with_intercept(x).T, maps, strict=True)
    return np.column_stack([c * (m == r) for c, m in pairs for r in range(m.max() + 1)])


@pytest.fixture(scope="module")
def model():
    return find(*simulated(errors="autoregressive_heavy"))


def test_each_coefficient_gets_its_own_map(model):
    assert_recovered(model)
    assert model.drift_ == model.curves_ == []
    assert model.dependence_ == pytest.approx(0.5, abs=0.15)
    local, labels = model.local_coefficients_, model.coefficient_labels_
    assert list(labels) == list(local) == NAMES
    for name in NAMES:
        assert local[name].groupby(labels[name]).std().max() < 1e-12
    fitted = (local * with_intercept(model.gdf[X])).sum(axis=1)
    np.testing.assert_allclose(model.fitted_, fitted)
    np.testing.assert_allclose(model.residuals_, model.gdf["y"] - fitted, atol=1e-12)
    assert (np.diff(np.bincount(model.labels_)) <= 0).all()


@pytest.mark.parametrize("shift", [0, 2000])
def test_plain_estimates_are_those_of_statsmodels(shift):
    gdf, w = simulated()
    gdf["x1"] += shift
    model = find(gdf, w, **PLAIN)
    assert_recovered(model)
    assert list(model.origins_) == pytest.approx([gdf["x1"].mean() * bool(shift), 0])
    expected = sm.OLS(gdf["y"], split_columns(model, gdf[X] - model.origins_)).fit()
    summary = model.summary()
    np.testing.assert_allclose(summary.coefficients["coefficient"], expected.params)
    np.testing.assert_allclose(summary.coefficients["std_error"], expected.bse)
    assert summary.overall.loc["regimes", "aic"] == pytest.approx(expected.aic)
    assert list(summary.overall["n_coefficients"]) == [3, 6]
    at_zero = (model.local_coefficients_ * with_intercept(gdf[X])).sum(axis=1)
    np.testing.assert_allclose(at_zero, expected.fittedvalues, atol=1e-8)
    assert ("level at the mean, x1 = " in str(summary)) == bool(shift)


@pytest.mark.parametrize("crossing", ["zero", "mean"])
@pytest.mark.parametrize("lowest", [-1.0, 1.0])
def test_the_data_choose_between_a_zero_nearby_and_the_mean(crossing, lowest):
    gdf, w = simulated(sigma=0)
    rng = np.random.default_rng(1)
    gdf["x1"] = lowest + 4 * rng.random(400)
    origin = gdf["x1"].mean() * (crossing == "mean")
    gdf["y"] = (
        gdf["beta0"] + gdf["beta1"] * (gdf["x1"] - origin) + rng.normal(0, 0.2, 400)
    )
    model = find(gdf, w)
    assert model.origins_["x1"] == pytest.approx(origin)
    assert_recovered(model)
    np.testing.assert_allclose(model.predict(gdf), gdf["y"], atol=1)


def test_one_coefficient_drifts_while_another_jumps():
    gdf, w = simulated(separate={"CONSTANT": (2, 1.5)}, drift={"x1": "hill"})
    model = find(gdf, w)
    assert counts(model) == [2, 1, 1]
    assert model.drift_ == ["x1"]
    assert np.abs(model.local_coefficients_["x1"] - gdf["beta1"]).mean() < 0.1
    assert "x1 drifts, from" in str(model.summary())


def test_a_coefficient_may_drift_and_jump():
    gdf, w = simulated(separate={"x1": (2, 2.0)}, drift={"x1": "hill"}, sigma=0.2)
    model = find(gdf, w)
    assert (counts(model), model.drift_) == ([1, 2, 1], ["x1"])
    means = (
        model.local_coefficients_["x1"].groupby(model.coefficient_labels_["x1"]).mean()
    )
    table = model.summary().coefficients.xs("x1", level="variable")
    np.testing.assert_allclose(table["coefficient"], means)
    assert table["std_error"].between(0.005, 0.05).all()


def test_missed_regimes_do_not_pass_for_uneven_noise(shared_points):
    """The noise is even, but the first rough maps leave patches of large errors."""
    table = shared_points("li_sang", ".csv.gz").query(
        "pattern == 'clustered' and correlation == 'moderate' and replicate == 1"
    )
    model = find(table, None, ["a", "b"])
    assert model._separate.estimate.errors.local_variance is None
    assert counts(model) == list(table[["b0", "b_a", "b_b"]].nunique())


def test_correlated_regressors_get_rough_maps_without_dependence(
    shared_points, monkeypatch
):
    """With it they fail on some runs only, too seldom for one map to show."""
    table = shared_points("li_sang", ".csv.gz").query(
        "pattern == 'clustered' and correlation == 'strong' and replicate == 1"
    )
    truth = list(table[["b0", "b_a", "b_b"]].nunique())
    rough, usual = [], SeparateSearch.rough_maps
    monkeypatch.setattr(
        SeparateSearch, "rough_maps", lambda *a: rough.append(usual(*a)) or rough[-1]
    )
    assert counts(find(table, None, ["a", "b"], n_init=3)) == truth
    errors = rough[0].estimate.errors
    assert (errors.has_field, errors.ar) == (False, 0)


def test_a_curve_is_not_taken_for_regimes():
    gdf, w = scattered(1, 400, curves={"x2": "square"}, clustered="x2")
    model = find(gdf, w)
    assert (counts(model), model.curves_) == ([1, 1, 1], ["x2"])


@pytest.mark.parametrize(
    "errors", ["autoregressive", "outliers", "noisy_area", "field"]
)
def test_awkward_noise_makes_no_regimes(errors):
    assert counts(find(*scattered(1, 400, errors=errors))) == [1, 1, 1]


@pytest.mark.parametrize(
    ("truth", "options"),
    [
        (
            {"family": "poisson", "sigma": 0.1},
            {"family": "poisson", "exposure": "expected"},
        ),
        (
            {"family": "binomial", "n_trials": 30, "sigma": 0.1},
            {"family": "binomial", "trials": "trials"},
        ),
        ({"errors": "lag"}, {"dependence": "lag"}),
        ({"errors": "population"}, {"sample_weight": "population"}),
        ({"n_periods": 3, "lasting": 0.2}, {"place": "place"}),
        ({"n_shared": 1}, {"shared": "z1"}),
        ({}, {"standardize": True}),
        ({}, {"slx_lags": 1}),
    ],
)
def test_the_options_of_spatial_regimes(truth, options):
    gdf, w = simulated(**truth)
    model = find(gdf, w, **options)
    assert_recovered(model, least=0.7)
    assert max(counts(model)[2:]) == 1
    assert "x1 has 3 regimes" in str(model.summary())
    assert np.corrcoef(model.predict(gdf), gdf["y"])[0, 1] > 0.8


def test_counts_are_fitted_as_by_statsmodels():
    gdf, w = simulated(family="poisson", sigma=0)
    model = find(gdf, w, family="poisson", exposure="expected", robust=False)
    columns = split_columns(model, gdf[X])
    expected = sm.GLM(
        gdf["y"], columns, sm.families.Poisson(), exposure=gdf["expected"]
    ).fit()
    table = model.summary().coefficients
    np.testing.assert_allclose(table["coefficient"], expected.params, atol=1e-5)
    np.testing.assert_allclose(table["std_error"], expected.bse, rtol=1e-3)


@pytest.mark.parametrize("x", [X, ["x1"]])
def test_fixed_effects_leave_the_intercept_no_map(x):
    gdf, w = simulated(n_points=200, n_periods=4)
    model = find(gdf, w, x, place="place", place_effects="fixed")
    labels = model.coefficient_labels_
    assert counts(model) == [1, 3, 1][: 1 + len(x)]
    assert adjusted_rand_score(gdf["region_x1"], labels["x1"]) > 0.9
    assert (labels.groupby(gdf["place"]).nunique() == 1).all(axis=None)
    assert "CONSTANT is not identified" in str(model.summary())


def test_the_dummies_of_a_category_share_a_map():
    gdf, w = simulated(separate={"x1": (2, 3.0)})
    codes = np.random.default_rng(0).integers(3, size=400)
    gdf["kind"] = pd.Categorical.from_codes(codes, ["flat", "house", "villa"])
    gdf["y"] += gdf["beta1"] * (np.array([0, 1, -1])[codes] - gdf["x1"])
    model = find(gdf, w, ["x2", "kind"])
    labels = model.coefficient_labels_
    assert counts(model) == [1, 1, 2, 2]
    assert labels["kind_house"].equals(labels["kind_villa"])
    assert adjusted_rand_score(gdf["region_x1"], labels["kind_house"]) > 0.85
    errors = model.local_coefficients_["kind_villa"] + gdf["beta1"]
    assert errors.abs().median() < 0.15


def test_every_map_meets_min_obs_and_the_threshold():
    gdf, w = simulated(population=True)
    least = gdf["population"].sum() / 3
    model = find(gdf, w, min_obs=120, threshold_name="population", threshold=least)
    assert max(counts(model)) == 2
    for _, labels in model.coefficient_labels_.items():
        assert_valid(labels.to_numpy(), w, 120)
        assert gdf["population"].groupby(labels).sum().min() >= least


def test_the_default_min_obs_grows_with_the_map():
    gdf, w = scattered(1, 2500)
    assert CoefficientRegimes(gdf, w, "y", X)._problem().min_obs == 25
    assert CoefficientRegimes(gdf, w, "y", X, min_obs=12)._problem().min_obs == 12


def test_joint_moves_lower_the_plain_likelihood_and_the_price_of_links():
    gdf, w = simulated(n_points=150)
    solution = find(gdf, w, min_obs=5, **PLAIN)._solved
    search, model, seed = solution.search, solution.found.model, root_seed(0)
    start = search._moved(model, solution.found.outcome.estimate, np.full(3, 1e4), seed)
    start = model.converge(start)
    maps = search._moved(model, start, np.zeros(50), seed).labels
    values, (one, other) = list(start.design.split(start.coefficients)), w.nonzero()

    def energy(maps):
        parts = (t.x[:, 0] * b[m] for (t, b), m in zip(values, maps.T, strict=True))
        squares = np.sum((start.errors.family.y - sum(parts)) ** 2)
        links = search.prices(model).link * (maps[one] != maps[other]).sum()
        return (squares / start.errors.noise_variances()[0] + links) / 2

    assert energy(maps) < energy(start.labels) - 1
    for unit, neighbour in zip(one, other, strict=True):
        moved, differs = maps.copy(), np.flatnonzero(maps[unit] != maps[neighbour])
        moved[unit] = maps[neighbour]
        rests = [moved[:, k] == maps[unit, k] for k in differs]
        if all(rest.sum() >= 5 and is_connected(w, rest) for rest in rests):
            assert energy(moved) > energy(maps) - 1e-3


def test_assign_adds_a_column_for_each_map(model):
    frame = model.assign(coefficients=True)
    np.testing.assert_array_equal(frame["regime"], model.labels_)
    for name in NAMES:
        assert frame[f"regime_{name}"].equals(model.coefficient_labels_[name])
        assert frame[f"coef_{name}"].equals(model.local_coefficients_[name])
    assert "zone_x1" in model.assign("zone")


def test_assign_overwrites_no_column_of_the_model():
    gdf, w = simulated(n_points=100)
    model = find(
        gdf.rename(columns={"x2": "regime_x1"}), w, ["x1", "regime_x1"], **PLAIN
    )
    with pytest.raises(ValueError, match="own column 'regime_x1'"):
        model.assign()


def test_plot_has_a_panel_for_each_coefficient(model):
    axes = model.plot()
    titles = ["CONSTANT has 2 regimes", "x1 has 3 regimes", "x2 is constant"]
    assert [ax.get_title() for ax in axes] == titles
    assert [len(ax.texts) for ax in axes] == [2, 3, 1]  # regimes, or a value
    assert len(model.plot(columns="x1")) == 1
    with pytest.raises(ValueError, match="3 coefficients to map but 1 axes"):
        model.plot(axes[0])
    plt.close("all")


def test_the_latex_table_leaves_blank_the_regimes_that_a_map_lacks(model):
    lines = model.summary().to_latex().splitlines()
    rows = {line.split(" & ")[0]: line.split(" & ")[1:] for line in lines[::-1]}
    assert rows["CONSTANT"][2] == r" \\"
    assert len(rows["x1"]) == 3
    assert rows["x2"][0].startswith(r"\multicolumn{3}")


def test_new_places_are_predicted_by_their_own_regimes():
    gdf, _ = simulated(n_points=600)
    gdf["x1"] += 2000
    model, new = find(gdf[:500], None), gdf[500:]
    errors = model.predict(new) - new["y"]
    assert errors.abs().median() < 0.3
    bounds = model.predict_interval(new, 0.9)
    assert new["y"].between(bounds["lower"], bounds["upper"]).mean() > 0.8


def test_it_survives_pickling(model):
    revived = pickle.loads(pickle.dumps(model))
    assert str(revived.summary()) == str(model.summary())
    assert "2, 3, 1 regimes, 400 units" in repr(revived)
    assert list(revived.regions()["size"]) == list(np.bincount(model.labels_))


def test_what_has_no_meaning_is_refused_by_name(model):
    for option in ("n_clusters", "estimator", "yend"):
        with pytest.raises(TypeError, match=option):
            CoefficientRegimes(model.gdf, None, "y", X, **{option: 2})
    with pytest.raises(ValueError, match='shared="auto" has no meaning'):
        find(model.gdf, None, shared="auto")
    for name in ("borders", "heterogeneity_test", "models_", "to_spreg"):
        assert not hasattr(model, name)
        with pytest.raises(ValueError, match=f"no {name}.*SpatialRegimes has it"):
            getattr(model, name)


def test_stopping_at_max_iter_warns():
    with pytest.warns(UserWarning, match="stopped at max_iter=1 "):
        assert find(*simulated(separate={"x1": (2, 1.5)}), max_iter=1).n_iter_ == 1
