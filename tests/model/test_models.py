"""The pieces of the model, beside dense linear algebra and scipy's laws."""

from dataclasses import replace

import numpy as np
import pytest
from checks import by_regime, find, lag_matrix, scattered
from hypothesis import given
from hypothesis import strategies as st
from libpysal.weights import KNN
from scipy import optimize, stats

from spregimes._model.errors import determinant, student
from spregimes._model.errors.autoregression import SpatialWeights
from spregimes._model.errors.determinant import GRID
from spregimes._model.errors.variance import local_variance, outliers
from spregimes._model.families import Binomial, Poisson
from spregimes._model.terms.thin_plate import ThinPlate


def _weights(links):
    return SpatialWeights.of(links, np.ones(links.shape[0], bool))


def _one_way_weights():
    """Five nearest neighbours, with random values."""
    links = KNN.from_dataframe(
        scattered()[0], k=5, silence_warnings=True
    ).sparse.tocsr()
    links.data = np.random.default_rng(0).uniform(0.2, 2, links.nnz)
    return links


@pytest.mark.parametrize("is_symmetric", [True, False])
@pytest.mark.parametrize(
    ("most_links", "most_units", "tolerance"),
    [(10**6, 0, 0.02), (0, 10**6, 0.02), (0, 0, 2.0)],
    ids=["sparse", "dense", "series"],
)
def test_log_determinants(most_links, most_units, tolerance, is_symmetric, monkeypatch):
    monkeypatch.setattr(determinant, "_FACTORED_LINKS", most_links)
    monkeypatch.setattr(determinant, "_FACTORED_UNITS", most_units)
    links = scattered()[1] if is_symmetric else _one_way_weights()
    table, lag = _weights(links).log_determinant, lag_matrix(links)
    for parameter in GRID[100:800:70] + 1e-4:
        expected = np.linalg.slogdet(np.eye(300) - parameter * lag)[1]
        assert table(parameter) == pytest.approx(expected, abs=tolerance)


def test_a_robust_fit_is_the_maximum_of_students_likelihood():
    gdf, links = scattered(1, errors="outliers")
    options = {"n_clusters": 1, "dependence": None, "drift": False, "curves": False}
    model = find(gdf, links, **options)
    law = model._solved.fit.estimate.errors.innovations
    x = by_regime(gdf[["x1", "x2"]], model.labels_)

    def cost(values):
        scales = np.exp(values[-1]) * law.local
        centres = x @ values[:-1] + law.shift * scales
        return -stats.t.logpdf(gdf["y"], law.df, centres, scales).sum()

    best = optimize.minimize(cost, np.append(np.linalg.lstsq(x, gdf["y"])[0], 0)).x
    np.testing.assert_allclose(model.coefficients_.iloc[0], best[:-1], atol=1e-3)


def test_skewed_errors_leave_the_level_at_their_mean():
    gdf, links = scattered(1, 2000)
    errors = np.random.default_rng(0).exponential(size=2000) - 1
    model = find(gdf.assign(y=3 + gdf["x1"] + errors), links, n_clusters=1)
    # Their median is 0.31 lower.
    assert model.coefficients_["CONSTANT"][0] == pytest.approx(3, abs=0.06)


@pytest.mark.parametrize("df", student.DEGREES_OF_FREEDOM)
def test_students_efficiency_is_the_mean_square_of_the_score(df):
    information = stats.t(df).expect(lambda e: ((df + 1) * e / (df + e**2)) ** 2)
    assert student.efficiency(df) == pytest.approx(information)


def test_drawn_errors_are_as_dependent_as_the_fitted_ones():
    gdf, links = scattered(1, errors="autoregressive", dependence=0.7)
    model = find(gdf, links, n_clusters=1, drift=False, robust=False)
    errors, rng = model._solved.fit.estimate.errors, np.random.default_rng(0)
    draws = np.transpose([errors.draw(np.zeros(300), rng) for _ in range(20)])
    spread = np.linalg.inv(np.eye(300) - model.dependence_ * lag_matrix(links))
    morans, expected = (
        np.vdot(values, lag_matrix(links) @ values) / np.vdot(values, values)
        for values in (draws, spread)
    )
    assert expected > 0.3
    assert morans == pytest.approx(expected, abs=0.05)


@pytest.fixture(scope="module")
def drifting():
    """A normal model with two regimes, drift, a curve and dependent errors."""
    options = {"drift": {"x1": "hill"}, "curves": {"x2": "square"}}
    gdf, links = scattered(2, errors="autoregressive", **options)
    model = find(gdf, links, n_clusters=2, robust=False, drift=["x1"], curves=["x2"])
    assert (model.drift_, model.curves_) == (["x1"], ["x2"])
    return model


def _dense_cost(model, scale=1.0):
    """Give the cost, the restricted cost and the coefficients, from the covariance."""
    fit = model._solved.fit
    estimate, n = fit.estimate, len(fit.labels)
    smooths, variance = estimate.design.smooths, estimate.errors.noise_variances()[0]
    spread = np.linalg.inv(np.eye(n) - model.dependence_ * lag_matrix(model.w))
    columns = np.hstack([term.apply(np.eye(term.size)) for term in smooths])
    prior = scale * np.concatenate([term.variances for term in smooths])
    covariance = variance * spread @ spread.T + columns * prior @ columns.T
    x = by_regime(fit.model.x[:, 1:], fit.labels)
    y, weighted = estimate.errors.family.y, np.linalg.solve(covariance, x)
    coefficients = np.linalg.solve(weighted.T @ x, y @ weighted)
    cost = -stats.multivariate_normal(x @ coefficients, covariance).logpdf(y)
    cost += sum(((term.exponent - 1.2) / 0.5) ** 2 for term in smooths) / 2
    return cost, cost + np.linalg.slogdet(weighted.T @ x)[1] / 2, coefficients


def test_the_cost_is_the_marginal_likelihood_at_its_restricted_maximum(drifting):
    estimate = drifting._solved.fit.estimate
    cost, restricted, coefficients = _dense_cost(drifting)
    assert estimate.cost == pytest.approx(cost, abs=0.1)
    assert estimate.restricted_cost == pytest.approx(restricted, abs=0.1)
    np.testing.assert_allclose(estimate.table.ravel(), coefficients, atol=3e-3)
    assert all(_dense_cost(drifting, s)[1] > restricted for s in (0.7, 1.4))


def _laws():
    y, size, link = np.array([0.0, 3, 7]), np.array([4.0, 9, 7]), np.array([-1, 0, 0.5])
    mean, chance = size * np.exp(link), 1 / (1 + np.exp(-link))
    return link, [
        (Poisson(y, size, False), stats.poisson(mean)),
        (Poisson(y, size, True, 0.5), stats.nbinom(2, 2 / (2 + mean))),
        (Binomial(y, size, False), stats.binom(size, chance)),
        (
            Binomial(y, size, True, 0.5),
            stats.betabinom(size, 2 * chance, 2 - 2 * chance),
        ),
    ]


@pytest.mark.parametrize("number", range(4))
def test_families_are_scipys_laws(number):
    link, laws = _laws()
    family, law = laws[number]
    np.testing.assert_allclose(family.loss(link), -law.logpmf(family.y))
    rng = np.random.default_rng(0)
    many = replace(family, size=np.tile(family.size, 5000))
    draws = many.draw(np.tile(link, 5000), rng.normal(size=15_000), rng).reshape(-1, 3)
    np.testing.assert_allclose(draws.mean(axis=0), law.mean(), rtol=0.05, atol=0.02)
    np.testing.assert_allclose(draws.std(axis=0), law.std(), rtol=0.1)


@pytest.mark.parametrize("number", range(3))
def test_scores_are_the_slopes_of_the_losses(number):
    link, laws = _laws()
    family = laws[number][0]
    slopes = (family.loss(link - 1e-6) - family.loss(link + 1e-6)) / 2e-6
    np.testing.assert_allclose(family.derivatives(link)[0], slopes, rtol=1e-5)


@given(st.integers(0, 1000), st.sampled_from([1, 2]), st.floats(1e-3, 1))
def test_thin_plate_functions_are_orthonormal_at_the_knots(seed, width, thinness):
    knots = (
        np.random.default_rng(seed).random((30, width)) * [1e5, 1e5 * thinness][:width]
    )
    spline = ThinPlate.on(knots + 4e6, 6)
    values = np.column_stack([np.ones(30), spline.at(knots + 4e6)])
    np.testing.assert_allclose(values.T @ values / 30, np.eye(7 + width), atol=1e-5)
    assert (np.diff(spline.log_spectrum[width:]) <= 0).all()


def test_local_scales_follow_a_noisy_area_but_not_outliers():
    gdf, links = scattered(1, 1500)
    rng, is_noisy = np.random.default_rng(0), gdf.geometry.x.to_numpy() < 30
    errors, x = rng.normal(size=1500) * np.where(is_noisy, 3, 1), gdf[["x1"]].to_numpy()
    local = local_variance(errors, links, x)
    scales = local.scales(local.of_site, x)
    ratio = np.median(scales[is_noisy]) / np.median(scales[~is_noisy])
    assert ratio == pytest.approx(3, rel=0.2)
    assert local_variance(rng.standard_t(2, 1500), links, x) is None


def test_an_outlier_stands_alone_and_a_hot_spot_is_none():
    gdf, links = scattered(1)
    values = np.random.default_rng(0).normal(size=300)
    values[gdf.geometry.x.to_numpy() < 15] += 30
    lone = int(gdf.geometry.x.idxmax())
    values[lone] += 30
    assert np.flatnonzero(outliers(values, links)).tolist() == [lone]
