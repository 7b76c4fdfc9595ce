"""The errors' covariance and likelihood, beside dense linear algebra."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from checks import X, find, lag_matrix, scattered, with_intercept
from hypothesis import given, settings
from hypothesis import strategies as st
from libpysal.weights import lat2W
from scipy import optimize, sparse, stats
from scipy.sparse import csgraph
from scipy.spatial.distance import cdist

from spregimes._model.errors.covariance import (
    LASTING,
    NOISE,
    Component,
    Conditioning,
    Covariance,
)
from spregimes._model.errors.innovations import Innovations
from spregimes._model.errors.neighbours import _hops, earlier_neighbours, graph_layout
from spregimes._model.errors.panel import Panel
from spregimes._model.errors.scoring import scored_covariance
from spregimes._model.errors.whitening import Whitening
from spregimes._model.information import RegimeProducts, products, whitened_rows
from spregimes._model.terms.regimes import Regimes

RANGES = (1.0, 0.2)


def _covariance(points, variances):
    n, parts = len(points), [Component(NOISE), *(Component(LASTING, r) for r in RANGES)]
    conditioning = Conditioning.of(points, np.zeros(n, int), True)
    covariance = Covariance.of(parts, [points, *np.zeros((2, n, 1))], conditioning)
    return covariance.with_components(variances=np.array(variances, float))


def _dense(points, variances):
    squares = cdist(points, points) ** 2
    parts = [np.eye(len(points)), *((1 + squares / r**2) ** -2 for r in RANGES)]
    return np.tensordot(variances, parts, 1)


def _precision(covariance):
    factor = covariance.factor.toarray()
    return factor.T / covariance.conditional_variances @ factor


@given(st.integers(0, 1000), st.integers(2, 17))
def test_with_all_earlier_errors_as_neighbours_the_factor_is_exact(seed, n):
    rng = np.random.default_rng(seed)
    points, variances = rng.random((n, 2)), rng.uniform(0.05, 1, 3)
    product = _precision(_covariance(points, variances)) @ _dense(points, variances)
    np.testing.assert_allclose(product, np.eye(n), atol=1e-9)


@pytest.mark.parametrize(("field", "is_kept"), [(2e-3, False), (2e-2, True)])
def test_a_large_map_passes_over_fields_that_hardly_change_its_likelihood(
    field, is_kept, monkeypatch
):
    rng, n = np.random.default_rng(0), 8000
    points, errors = rng.random((n, 2)), rng.normal(size=n)

    def cost(covariance):
        values = errors if covariance.factor is None else covariance.factor @ errors
        variances = covariance.conditional_variances
        return np.sum(values**2 / variances + np.log(variances)) / 2

    quick = _covariance(points, [1, 0, field])
    assert (quick.factor is not None) == is_kept
    monkeypatch.setattr("spregimes._model.errors.covariance._NEGLIGIBLE", 0)
    full = _covariance(points, [1, 0, field])
    assert full.factor is not None
    assert cost(quick) == pytest.approx(cost(full), abs=1)


def test_on_a_larger_map_a_step_keeps_its_standard_error():
    points, variances = np.random.default_rng(0).random((600, 2)), [0.2, 1, 0.5]
    x = np.column_stack([np.ones(600), points[:, 0] > 0.4])
    both = (
        _precision(_covariance(points, variances)),
        np.linalg.inv(_dense(points, variances)),
    )
    found, exact = (np.linalg.inv(x.T @ each @ x)[1, 1] ** 0.5 for each in both)
    assert found == pytest.approx(exact, rel=0.04)


@given(st.integers(0, 1000), st.integers(0, 3), st.integers(1, 4))
def test_the_regimes_products_are_those_of_their_dense_columns(seed, n_factors, count):
    rng, n = np.random.default_rng(seed), 25
    factors = rng.normal(size=(n_factors, n, n)) * (rng.random((n_factors, n, n)) < 0.1)
    order = rng.permutation(n).astype(np.int32)
    whitening = Whitening(tuple(map(sparse.csr_array, factors)), rng.random(n), order)
    x, labels = rng.normal(size=(n, 2)), rng.integers(count, size=n, dtype=np.int32)
    split = (x[:, None] * np.eye(count)[labels, :, None]).reshape(n, -1)
    for factor in factors:
        split = factor @ split
    split, others = whitening.scales[:, None] * split, rng.normal(size=(n, 3))
    regimes = Regimes(np.arange(2), x, labels, count)
    squares, cross = RegimeProducts(whitening, x, others).of(labels, count)
    with mock.patch("spregimes._model.information._CELLS_AT_ONCE", 3 * n):
        rows = whitened_rows(whitening, [regimes])
    np.testing.assert_allclose(rows, split, atol=1e-10)
    np.testing.assert_allclose(squares, split.T @ split, atol=1e-9)
    np.testing.assert_allclose(cross, split.T @ others, atol=1e-9)


def test_single_precision_leaves_the_regimes_no_negative_information():
    """The regimes' columns sum to the common ones, so a direction has none at all."""
    rng, n = np.random.default_rng(0), 30_000
    whitening = Whitening((), rng.uniform(100, 1000, n), np.arange(n))
    x = np.column_stack([np.ones(n), 1 + 1e-3 * rng.normal(size=n)])
    labels = (np.arange(n) > n / 3).astype(np.int32)
    rows = whitening.apply(np.hstack([rng.normal(size=(n, 5)), x])).astype("f4")
    whole, exact = products(rows, 5), rows.astype(float).T @ rows.astype(float)
    np.testing.assert_allclose(whole[5:], exact[5:], rtol=1e-10)
    np.testing.assert_allclose(whole, exact, atol=1e-6 * exact.max())
    squares, cross = RegimeProducts(whitening, x, rows).of(labels, 2)
    left = np.linalg.eigvalsh(squares - cross @ np.linalg.solve(whole, cross.T))
    assert left.min() > -1e-13 * left.max()


def test_steps_on_a_sample_find_a_large_maps_variances_at_once():
    rng, n, truth = np.random.default_rng(0), 40_000, np.array([0.05, 0.05, 0.9])
    points = rng.random((n, 2)) * 10
    # Cosines whose frequencies follow a correlation's spectrum sum to such a field.
    errors = rng.normal(0, truth[0] ** 0.5, n)
    for variance, length in zip(truth[1:], RANGES, strict=True):
        waves = rng.normal(size=(2, 400)) * np.sqrt(2 * rng.gamma(2, size=400)) / length
        phases = points @ waves + rng.uniform(0, 2 * np.pi, 400)
        errors += np.cos(phases).sum(axis=1) * np.sqrt(variance / 200)
    law = Innovations(shares=np.ones(n), tails=(np.inf,))
    start = _covariance(points, [0.9, 0.05, 0.05])
    found = scored_covariance(start, errors[:, None, None], law, None, 0.0)[0]
    np.testing.assert_allclose(found.components.variances, truth, atol=0.06)


def test_steps_on_a_sample_bring_back_noise_that_had_all_but_vanished():
    rng, n = np.random.default_rng(0), 40_000
    start = _covariance(rng.random((n, 2)) * 100, [1e-7, 1e-7, 1])
    errors = rng.normal(size=(n, 1, 1))
    law = Innovations(shares=np.ones(n), tails=(np.inf,))
    found = scored_covariance(start, errors, law, None, 0.0)[0]
    assert found.components.variances[0] > 0.9


def test_the_derivatives_are_those_of_the_innovations():
    rng = np.random.default_rng(0)
    points = rng.random((60, 2))
    errors = rng.normal(size=(60, 1))
    variances = np.ones(3)
    at = _covariance(points, variances)
    rows, spreads = at.conditioning.scored, at.conditional_variances[:, None] ** 0.5
    for number, step in enumerate(1e-6 * np.eye(3)):
        moved = _covariance(points, variances + step)
        changes = (
            ((moved.factor - at.factor) @ errors / spreads)[rows, 0],
            np.log(moved.conditional_variances / at.conditional_variances)[rows],
        )
        for found, change in zip(
            at.scored_innovations(errors)[1:], changes, strict=True
        ):
            np.testing.assert_allclose(
                found[:, number].ravel(), change / 1e-6, atol=1e-4
            )


@given(st.integers(0, 1000), st.integers(1, 300))
def test_neighbours_come_earlier_and_begin_with_the_nearest(seed, n):
    points = np.random.default_rng(seed).random((n, 2))
    found, distances = earlier_neighbours(points, 8), cdist(points, points)
    assert (found < np.arange(n)[:, None]).all()
    assert found[1:, 0].tolist() == [distances[i, :i].argmin() for i in range(1, n)]


@given(st.integers(0, 1000), st.integers(1, 60))
def test_hops_are_the_lengths_of_shortest_paths(seed, n):
    rng = np.random.default_rng(seed)
    links = np.eye(n, k=1) + (rng.random((n, n)) < 0.02)
    graph, start = sparse.csr_array(links + links.T), rng.integers(n)
    shortest = csgraph.dijkstra(graph, indices=start, unweighted=True)
    np.testing.assert_array_equal(_hops(graph, start), shortest)


def test_a_graph_is_laid_out_as_its_map():
    cells = np.argwhere(np.ones((20, 30)))
    points = graph_layout(lat2W(20, 30).sparse.tocsr())
    distances = [cdist(each, each).ravel() for each in (cells, points)]
    assert np.corrcoef(*distances)[0, 1] > 0.97


@settings(max_examples=15)
@given(st.integers(0, 1000), st.sampled_from([4, 40, 80]), st.floats(0, 0.9))
def test_a_panels_contrasts_are_independent_and_free_of_its_effects(
    seed, most, carried
):
    rng = np.random.default_rng(seed)
    rows = rng.permutation([(p, t) for p in range(3) for t in range(most)])
    rows = np.vstack([[[p, most] for p in range(3)], rows[rng.random(len(rows)) < 0.8]])
    (owners, periods), n = rows.T, len(rows)
    panel = Panel.of(owners, periods, np.ones(n, bool), False)
    found = replace(panel, persistence=carried).contrasts(np.ones(n))
    matrix, is_same = found.matrix.toarray(), owners[:, None] == owners
    passing = is_same * carried ** np.abs(periods[:, None] - periods)
    np.testing.assert_allclose(
        matrix @ passing @ matrix.T, np.diag(found.noise), atol=1e-9
    )
    np.testing.assert_allclose(matrix.sum(axis=1), panel.is_mean, atol=1e-9)
    assert found.log_determinant == pytest.approx(
        np.linalg.slogdet(matrix)[1], abs=1e-9
    )


def test_the_cost_is_the_density_of_the_innovations_with_their_jacobian():
    gdf, links = scattered(1, 150, errors="autoregressive_heavy", population=True)
    fit = find(gdf, links, n_clusters=1, sample_weight="population")._solved.fit
    predictor = fit.estimate.predictor
    errors = fit.estimate.errors.fitted(predictor, np.empty((150, 0)))
    law, filtering = errors.innovations, np.eye(150) - errors.ar * lag_matrix(links)
    scales = np.sqrt(errors.covariance.conditional_variances) * law.scales
    whole = errors.covariance.factor.toarray() @ filtering
    innovations = whole @ (errors.family.y - predictor)
    density = stats.t.logpdf(innovations, law.df, law.shift * scales, scales).sum()
    assert errors.cost == pytest.approx(
        -density - np.linalg.slogdet(whole)[1], abs=0.02
    )


def test_the_variances_of_counts_maximise_the_restricted_likelihood_of_their_readings():
    gdf, links = scattered(1, 200, family="poisson", errors="field", sigma=1)
    options = {"family": "poisson", "exposure": "expected", "n_clusters": 1}
    errors = find(gdf, links, **options)._solved.fit.estimate.errors
    own = errors.covariance.components
    x = with_intercept(gdf[X])
    z = errors.working.response
    squares = [cdist(*[own.coordinates[:, own.groups == g]] * 2) ** 2 for g in range(3)]
    parts = [(1 + np.tensordot(rates, squares, 1)) ** -2 for rates in own.rates]

    def cost(roots):
        whole = np.tensordot(roots**2, parts, 1) + np.diag(errors.working.noise)
        weighted = np.linalg.solve(whole, x)
        left = z - x @ np.linalg.solve(weighted.T @ x, z @ weighted)
        logs = sum(np.linalg.slogdet(each)[1] for each in (whole, weighted.T @ x))
        return (left @ np.linalg.solve(whole, left) + logs) / 2

    best = optimize.minimize(cost, np.full(len(parts), 0.3), method="L-BFGS-B").fun
    assert cost(np.sqrt(own.variances)) < best + 1 < cost(np.zeros(len(parts))) - 20


def test_a_step_along_any_line_is_not_significant_under_a_field():
    scores = {True: [], False: []}
    for seed in range(12):
        gdf, links = scattered(1, 200, seed, errors="field")
        gdf["side"] = 1.0 * (gdf.geometry.x + gdf.geometry.y > 100)
        for robust, found in scores.items():
            options = {"robust": robust, "dependence": "error" if robust else None}
            fit = find(gdf, links, n_clusters=1, shared="side", **options)._solved.fit
            found.append(fit.betas[0, -1] / fit.std_errors[0, -1])
    # Valid z-scores have a standard deviation of 1, to within 0.4 in so few.
    assert 0.6 < np.std(scores[True]) < 1.4 < np.std(scores[False])


def test_the_order_of_the_rows_changes_no_estimate():
    gdf, _ = scattered(1, errors="field")
    one, other = (
        find(frame, None, n_clusters=1).summary().coefficients
        for frame in (gdf, gdf.sample(frac=1, random_state=0))
    )
    pd.testing.assert_frame_equal(one, other, rtol=1e-4)


def test_a_table_without_geometry_has_a_field_along_its_links():
    gdf, links = scattered(1, 500, family="poisson", errors="field", sigma=1)
    table = pd.DataFrame(gdf.drop(columns="geometry"))
    options = {"family": "poisson", "exposure": "expected"}
    assert find(table, links, **options).n_clusters_ == 1
    assert find(table, links, dependence=None, **options).n_clusters_ > 1
