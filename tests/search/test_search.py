"""The edits of the search, beside dense likelihoods; and what each step is for."""

from dataclasses import replace
from functools import cache
from itertools import accumulate

import numpy as np
import pytest
from checks import by_regime, find, is_connected, lag_matrix, rand, scattered
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from sklearn.metrics import adjusted_rand_score
from strategies import cases

from spregimes import SpatialRegimes
from spregimes._model.departures import (
    VARIANCE_PRICE,
    integrate_steps,
    under_prior_of_steps,
)
from spregimes._model.regression import Regression
from spregimes._model.terms.smooth import Smooth
from spregimes._parallel import Seed, Stop
from spregimes._search.base import best_of
from spregimes._search.editing import Editor
from spregimes._search.marginal import Marginal
from spregimes._search.regimes import RegimeSearch, editor_of
from spregimes._search.runs import PROGRESS, Runs


def _editor(model, seed=0):
    solved = model._solved
    marginal = Marginal(solved.fit.model, solved.fit.estimate)
    return editor_of(solved.search, marginal, Seed(seed), Stop())


@pytest.fixture(scope="module")
def normal():
    gdf, links = scattered(3, errors="autoregressive", drift={"x1": "hill"})
    return find(gdf, links, robust=False, drift=["x1"])


def _dense_cost(model, partition, drifts=True):
    """Integrate all terms out of the whole covariance, at the partition's variances."""
    fit, n = model._solved.fit, len(partition.labels)
    errors, x, (term,) = fit.estimate.errors, fit.model.x, fit.estimate.design.smooths
    spread = np.linalg.inv(np.eye(n) - errors.ar * lag_matrix(model.w))
    drift = term.apply(np.diag(term.variances**0.5)) * drifts
    steps = by_regime(x[:, 1:], partition.labels) * partition.steps.deviations
    columns = np.hstack(
        [spread * errors.noise_variances()[0] ** 0.5, drift, steps, 30 * x]
    )
    return -stats.multivariate_normal(cov=columns @ columns.T).logpdf(errors.family.y)


def test_partitions_differ_as_their_marginal_likelihoods_do(normal):
    editor = _editor(normal)
    own, east = editor.marginal.own, normal.gdf.geometry.x.to_numpy() > 50
    other = editor.marginal.of(np.minimum(own.labels + 2 * east, 3).astype(np.int32))
    rise = _dense_cost(normal, other) - _dense_cost(normal, own)
    assert rise > 30
    # Each regressor steps in both, so their variances' prices cancel.
    assert other.cost - own.cost == pytest.approx(rise, abs=0.05)


def test_merges_on_paper_cost_what_the_merged_regimes_do(normal):
    editor = _editor(normal)
    own = editor.marginal.own
    for level in editor.merges(own)[1:]:
        merged = editor.marginal.of(level.names[own.labels].astype(np.int32))
        assert level.cost == pytest.approx(editor.cost(merged), abs=0.1)
    assert level.names.max() == 0


@given(st.floats(-30, 30), st.floats(0.1, 100))
def test_a_step_pays_for_its_variance_only_if_it_gains(z, information):
    """Two regimes, whose difference has this z."""
    contrast = np.array([1.0, -1]) * information**0.5
    parts = np.outer(contrast, contrast), z * contrast, np.zeros(2, int)
    gain = (z**2 - 1 - np.log(z**2)) / 2 if abs(z) > 1 else 0
    found = integrate_steps(*parts, n_updates=200).cost
    assert found == pytest.approx(min(gain, VARIANCE_PRICE) - gain, abs=0.01)


@settings(max_examples=15)
@given(cases(fewest_neighbours=3))
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_cold_moves_lower_the_exact_energy_and_keep_regimes_valid(case):
    editor = _editor(find(case.gdf, case.links, case.x, 2, min_obs=6), case.seed)
    marginal, own, links = editor.marginal, editor.marginal.own, editor.sample.graph
    law, chain = marginal.errors.innovations, editor.sweeper(own)

    def innovations(labels):
        steps = marginal.departures(own._replace(labels=labels))
        return marginal.errors.standardised(marginal.rest(own.others) + steps)

    def energy(labels):
        ones, others = links.nonzero()
        border = np.sum(labels[ones] != labels[others]) / 2
        return 0.3 * border - stats.t.logpdf(innovations(labels), law.df).sum()

    hot = chain.sweep(0, np.full(3, 1e6), editor.rng)
    cold = chain.sweep(0.3, np.zeros(5), editor.rng)
    assert energy(cold) <= energy(hot) + 1e-3
    np.testing.assert_allclose(chain.residuals.values, innovations(cold), atol=1e-6)
    for labels in (hot, cold):
        assert np.bincount(labels).min() >= 6
        assert all(is_connected(links, labels == regime) for regime in range(2))


def _fits(n_regimes=2, count=4, **options):
    maps = [scattered(n_regimes, 500, seed, **options) for seed in range(count)]
    return [find(*each, n_init=5) for each in maps]


def _cost(models):
    return sum(model.objective_ for model in models)


def test_weak_regimes_pass_for_drift_unless_a_run_begins_with_none(monkeypatch):
    usual = np.mean(list(map(rand, _fits(3, gap=0.3))))
    monkeypatch.setattr(Smooth, "idle", lambda term, _: term)
    assert np.mean(list(map(rand, _fits(3, gap=0.3)))) < usual - 0.1


def _with_the_price_of_a_field(monkeypatch):
    usual = Regression.without_drift
    monkeypatch.setattr(
        Regression, "without_drift", lambda *p: replace(usual(*p), awaits_regimes=False)
    )


def _only_in_the_first_round(monkeypatch):
    monkeypatch.setattr("spregimes._search.regimes._FEW_REGIMES", np.inf)


def _with_few_clusters(monkeypatch):
    monkeypatch.setattr("spregimes._search.splitting._GROWTH", 0)


@cache
def _fits_of_one_regime():
    maps = (scattered(24, 1500, seed, gap=0.2, min_obs=20) for seed in range(2))
    return [find(*each, n_clusters=1)._solved for each in maps]


def _missed_by_one_run(solved):
    """A large map gets no more than that."""
    model, search = solved.found.model, replace(solved.search, n_clusters=2, auto=True)
    start = model.without_drift(solved.found.one_regime.estimate)
    end = search.descend(model, start, Seed(0), solved.workers.map)
    return abs(23 - end.labels.max())


@pytest.mark.parametrize(
    "change",
    [None, _with_the_price_of_a_field, _only_in_the_first_round, _with_few_clusters],
)
def test_many_regimes_pass_for_a_field_unless_rounds_make_way_for_them(
    change, monkeypatch
):
    fits = _fits_of_one_regime()
    if change:
        change(monkeypatch)
    missed = np.mean(list(map(_missed_by_one_run, fits)))
    assert missed > 6 if change else missed <= 1


def test_whitening_hides_broad_regimes_from_some_proposals(shared_points, monkeypatch):
    data = shared_points("real/boston"), None, "NOX", ["INDUS", "AGE", "DIS"]

    def cost():
        solvers = (SpatialRegimes(*data, n_init=2, random_state=s) for s in range(5))
        return _cost(solver.solve() for solver in solvers)

    usual = cost()
    monkeypatch.setattr("spregimes._search.splitting._WHITENED", 1)
    assert usual < cost() - 20


def test_steps_follow_a_hill_unless_a_run_begins_with_drift(monkeypatch):
    """That decides about one map in four, so it takes many to show."""
    options = {"gap": 0.5, "drift": {"x1": "hill"}}
    maps = [scattered(2, 500, seed, **options) for seed in range(12)]

    def from_the_first_start(runs, start, add=Runs.add):
        add(runs, vars(runs).setdefault("first", start))

    usual = _cost([find(*each, n_init=2) for each in maps])
    monkeypatch.setattr(Runs, "add", from_the_first_start)
    assert usual < _cost(find(*each, n_init=2) for each in maps) - 10


def test_weak_borders_need_their_moves(monkeypatch):
    usual = _fits(gap=0.4)
    monkeypatch.setattr(Editor, "move", lambda _, partition: partition)
    assert _cost(usual) < _cost(_fits(gap=0.4)) - 5


def test_a_merge_of_nearly_exact_regimes_carries_the_other_terms_along():
    """Else every residual is an outlier, from which a robust step does not return."""
    gdf, links = scattered(2, 200, sigma=0.003)
    editor, north = _editor(find(gdf, links)), gdf.geometry.y.to_numpy() > 50
    own = editor.marginal.own
    cells = np.unique(2 * own.labels + north, return_inverse=True)[1].astype(np.int32)
    merged = editor.merge(editor.marginal.of(cells))
    assert merged.count == 2 < cells.max() + 1
    assert editor.cost(merged) == pytest.approx(editor.cost(own), abs=10)


@pytest.fixture(scope="module")
def sixteen_as_one():
    return find(*scattered(16, 2000, gap=0.4, min_obs=40), n_clusters=1)


@pytest.mark.parametrize("regime", range(0, 16, 4))
def test_an_island_among_many_regimes_is_merged_though_no_other_merge_pays(
    sixteen_as_one, regime
):
    gdf, solved = sixteen_as_one.gdf, sixteen_as_one._solved
    model = solved.found.model
    truth, places = gdf["region"].to_numpy(np.int32), gdf.get_coordinates().to_numpy()
    gaps = np.hypot(*(places - places[truth == regime].mean(axis=0)).T)
    labels = truth.copy()
    labels[gaps.argsort()[:12]] = 16
    marginal = Marginal(model, model.converge(model.fit(labels)))
    editor = editor_of(replace(solved.search, auto=True), marginal, Seed(0), Stop())
    assert adjusted_rand_score(truth, editor.merge(marginal.own).labels) == 1


def test_idle_drift_is_slight_beside_any_noise():
    gdf, links = scattered(2, 200)
    gdf.loc[3, "y"] = 1e5  # which leaves the other rows a tiny variance
    found = find(gdf, links)._solved.found
    idle = found.model.without_drift(found.one_regime.estimate)
    freedom = [t.freedom(c) for t, _, c in idle.smooth_posteriors() if t.is_spatial]
    assert sum(freedom) < 0.5


def test_runs_that_disagree_are_followed_by_more(shared_points):
    data = shared_points("real/boston"), None, "NOX", ["INDUS", "AGE", "DIS"]

    def cost(**options):
        solvers = (SpatialRegimes(*data, random_state=s, **options) for s in range(2))
        return _cost(solver.solve() for solver in solvers)

    assert cost() < cost(n_init=2) - 15


def test_the_best_regimes_take_over_a_border_that_only_another_run_met():
    """Two runs each miss another of the borders."""
    gdf, links = scattered(3, 500)
    solved, truth = find(gdf, links)._solved, gdf["region"].to_numpy(np.int32)
    model, one = solved.found.model, solved.found.one_regime
    search, missing = solved.search.splitting(model), [truth.clip(max=1), truth // 2]

    def descend(start, best):
        labels = start.labels if start.labels.any() else missing[best is not None]
        return search.scored(model, model.fit(labels, start))

    runs = Runs(descend, lambda *two: [search.eliminated(model, *two, Seed(0), Stop())])
    runs.add(start := model.without_drift(one.estimate))
    runs.settle(start, one, 1)
    assert adjusted_rand_score(truth, best_of(runs.ends).labels) > 0.9


def _one_slope_among_many(seed):
    gdf, links = scattered(3, 600, seed, n_shared=12, gap=0.5)
    y = gdf["y"] - gdf["beta0"] - gdf["beta2"] * gdf["x2"]
    return find(gdf.assign(y=y), links, [name for name in gdf if name[0] in "xz"])


def _n_found_among_many_slopes():
    return sum(_one_slope_among_many(seed).n_clusters_ == 3 for seed in range(8))


def test_one_slope_that_steps_is_found_among_many():
    assert _n_found_among_many_slopes() == 8


def test_idle_slopes_hide_one_that_steps_unless_proposals_leave_them_out(monkeypatch):
    monkeypatch.setattr("spregimes._search.splitting._LEAST_CLUSTERING", (-99, -98))
    assert _n_found_among_many_slopes() < 8


def test_a_slope_that_steps_passes_for_drift_unless_strong_drift_pays_more(monkeypatch):
    monkeypatch.setattr(
        "spregimes._model.fitted.smooth_price", lambda g, _: g.clip(max=5.5).sum()
    )
    assert _n_found_among_many_slopes() < 8


def test_steps_rival_a_real_gradient_unless_its_price_is_bounded(
    shared_points, monkeypatch
):
    frame = shared_points("known/northeast_temperature")

    def least_loss():
        """Tell by how little any seed's best regimes lose to one regime."""
        data = frame, None, "temperature", ["elevation", "northing_km"]
        solvers = (SpatialRegimes(*data, random_state=seed) for seed in range(6))
        ends = (solver.solve()._solved.found for solver in solvers)
        return min(each.best_split.cost - each.one_regime.cost for each in ends)

    assert least_loss() > PROGRESS
    monkeypatch.setattr("spregimes._model.objective._LEVEL_GAIN", np.inf)
    assert least_loss() < PROGRESS


def test_a_smooth_term_gains_what_it_adds_beside_the_steps(normal):
    """Beside the whole covariance, in which the steps have their prior."""
    fit, own = normal._solved.fit, _editor(normal).marginal.own
    (term,) = fit.estimate.design.smooths
    (gain,) = under_prior_of_steps(fit.estimate.information, fit.estimate.coefficients)[
        1
    ]
    added = _dense_cost(normal, own, drifts=False) - _dense_cost(normal, own)
    assert gain == pytest.approx(added - (term.exponent - 1.2) ** 2 * 2, abs=0.1)
    assert gain != pytest.approx(fit.estimate.gains[0], abs=0.1)


def test_priors_updated_on_held_products_reach_the_same_fit_in_fewer_passes(
    monkeypatch,
):
    model = find(*scattered(1, 400, drift={"x1": "hill"}))._solved.found.model

    def costs():
        fits = accumulate(
            range(12),
            lambda fit, _: model.fit(fit.labels, fit),
            initial=model.fit(model.whole),
        )
        return np.array([fit.restricted_cost for fit in fits])

    usual = costs()
    monkeypatch.setattr("spregimes._model.regression._PRIOR_UPDATES", 0)
    plain = costs()
    assert usual[-1] == pytest.approx(plain[-1], abs=0.3)
    assert usual[2] - usual[-1] < (plain[2] - plain[-1]) / 2


def test_a_run_ends_where_it_meets_an_earlier_one():
    found = find(*scattered(3, 500), n_init=10)._solved.found
    assert [each.labels.max() + 1 for each in found.candidates] == [1, 3]


def test_pieces_that_rest_leave_the_draws_as_they_were():
    """Beside a chain in which every piece is woken before every sweep."""
    editor = _editor(find(*scattered(2, 300, gap=0.7)))

    def shares(is_woken):
        chain, draws = editor.sweeper(editor.marginal.own), []
        for _ in range(6000):
            chain.movable.resting[:] *= not is_woken
            draws.append(chain.sweep(0.9, np.ones(1), editor.rng))
        return np.mean(draws, axis=0)

    rested, woken = shares(False), shares(True)
    assert np.sum((woken > 0.05) & (woken < 0.95)) > 5
    assert np.abs(rested - woken).mean() < 0.01


def test_the_vote_places_borders_better_than_the_optimum(monkeypatch):
    usual = _fits(3, gap=0.7)
    monkeypatch.setattr(RegimeSearch, "conclude", lambda _s, _m, best, *_: best)
    assert sum(map(rand, usual)) > sum(map(rand, _fits(3, gap=0.7)))


def test_a_border_in_the_level_alone_does_not_pay_for_every_slope():
    gdf, links = scattered(1, 400, n_shared=10)
    gdf["region"] = gdf.geometry.x > 50
    x = [name for name in gdf if name[0] in "xz"]
    model = find(gdf.assign(y=gdf["y"] + 1.2 * gdf["region"]), links, x, n_init=6)
    assert rand(model) > 0.85


@pytest.mark.parametrize("is_shared", [True, False])
def test_a_slope_drifts_like_a_field_only_if_neighbours_share_its_regressor(is_shared):
    gdf, links = scattered(1, 600)
    u, v = gdf.get_coordinates().to_numpy().T / 12
    wave = np.sin(u) * np.cos(v)
    x = wave if is_shared else np.random.default_rng(0).permutation(wave)
    drift = 3 * np.cos(v / 3) * (x - x.mean())
    frame = gdf.assign(x1=x, y=gdf["y"] - gdf["beta1"] * gdf["x1"] + drift)
    options = {"dependence": None, "drift": ["x1"], "curves": False}
    fit = find(frame, links, n_clusters=1, **options)._solved.fit
    # The mean of six neighbours has a sixth of the variance of independent values.
    shared = drift.var() / (1 if is_shared else 6)
    expected = shared / (shared + 0.5**2)
    assert fit.estimate.spatial_share == pytest.approx(expected, abs=0.07)


@pytest.mark.parametrize("lasts", [True, False])
def test_a_panels_regimes_pay_for_the_field_of_the_rows_in_which_they_differ(lasts):
    gdf, _ = scattered(1, 300)
    u, v = gdf.get_coordinates().to_numpy().T / 20
    field, n_periods = np.sin(u) * np.cos(v), 8
    places = gdf.assign(place=gdf.index, y=field, side=u > np.median(u))
    panel = places.loc[gdf.index.repeat(n_periods)].reset_index(drop=True)
    x, noise = np.random.default_rng(0).normal(size=(2, len(panel)))
    x -= x.reshape(-1, n_periods).mean(axis=1).repeat(n_periods)
    panel = panel.assign(x1=x, y=panel["y"] + noise + 3 * panel["side"] * (lasts or x))
    model = find(panel, None, ["x1"], place="place", regimes="side")
    expected = lasts * field.var() / (field.var() + 1 / n_periods)
    share = model._solved.fit.estimate.spatial_share
    assert share == pytest.approx(expected, abs=0.1)
