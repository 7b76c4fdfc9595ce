"""The pieces of the model, beside dense linear algebra and scipy's laws."""

from dataclasses import replace

import numpy as np
import pytest
from checks import by_regime, find, lag_matrix, scattered
from hypothesis import given, settings
from hypothesis import strategies as st
from libpysal.weights import KNN
from scipy import integrate, optimize, stats
from strategies import cases

from spregimes._kernels.contiguity import new_fronts
from spregimes._kernels.relabelling import Losses, anneal_borders
from spregimes._model import determinant, student
from spregimes._model.dependence import Filter, Weights, row_standardised
from spregimes._model.design import columns_of
from spregimes._model.determinant import GRID
from spregimes._model.families import Binomial, Gaussian, Poisson
from spregimes._model.innovations import Innovations
from spregimes._model.terms.place import Place
from spregimes._model.terms.thin_plate import ThinPlate
from spregimes._model.variance import local_scales
from spregimes._sample import Minimum, Sample


def _weights(links):
    return Weights.of(links, np.ones(links.shape[0], bool))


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


@pytest.mark.parametrize("parameters", [(-0.6, 0.0), (0.7, 0.0), (0.99, 0.95)])
def test_the_filter_is_its_matrix_on_one_way_weights(parameters):
    links, values = _one_way_weights(), np.random.default_rng(0).normal(size=(300, 3))
    spatial = Filter(_weights(links), *parameters, tolerance=1e-9)
    above, below = (np.eye(300) - each * lag_matrix(links) for each in parameters)
    dense = np.linalg.solve(below, above)
    np.testing.assert_allclose(spatial.apply(values), dense @ values, atol=1e-5)
    np.testing.assert_allclose(
        spatial.transposed(values[:, 0]), values[:, 0] @ dense, atol=1e-5
    )
    np.testing.assert_allclose(dense @ spatial.inverse(values), values, atol=1e-5)
    assert spatial.log_determinant == pytest.approx(
        np.linalg.slogdet(dense)[1], abs=0.05
    )


def test_the_innovations_cost_is_the_density_of_the_errors():
    links, rng = _one_way_weights(), np.random.default_rng(0)
    errors, precision = rng.standard_t(3, (300, 1)), rng.uniform(1, 9, 300)
    spatial = Filter(_weights(links))
    fitted = Innovations.unfitted(precision, True, spatial).fitted(errors)
    dense = np.eye(300) - fitted.filter.ar * lag_matrix(links)
    law = stats.t(fitted.df, scale=np.sqrt(fitted.variance / precision))
    density = law.logpdf(dense @ errors[:, 0]).sum() + np.linalg.slogdet(dense)[1]
    assert fitted.cost == pytest.approx(-density, abs=0.02)


def test_a_robust_fit_is_the_maximum_of_students_likelihood():
    gdf, links = scattered(1, errors="outliers")
    options = {"n_clusters": 1, "dependence": None, "drift": False, "curves": False}
    model = find(gdf, links, **options)
    innovations = model._solved.fit.estimate.errors.innovations
    x = by_regime(gdf[["x1", "x2"]], model.labels_)

    def cost(values):
        scales = np.exp(values[-1]) / np.sqrt(innovations.precision)
        return -stats.t.logpdf(gdf["y"], innovations.df, x @ values[:-1], scales).sum()

    best = optimize.minimize(cost, np.append(np.linalg.lstsq(x, gdf["y"])[0], 0)).x
    np.testing.assert_allclose(model.coefficients_.iloc[0], best[:-1], atol=1e-3)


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


def _dense_cost(model, labels=None, scale=1.0):
    """Give the Gaussian marginal cost and coefficients, from the whole covariance."""
    fit = model._solved.fit
    estimate, n = fit.estimate, len(fit.labels)
    smooths, innovations = estimate.design.smooths, estimate.errors.innovations
    spread = np.linalg.inv(np.eye(n) - estimate.dependence * lag_matrix(model.w))
    columns = columns_of(smooths, slice(None), n)
    prior = scale * np.concatenate([term.variances for term in smooths])
    covariance = innovations.variance * spread @ spread.T + columns * prior @ columns.T
    x = by_regime(fit.model.x[:, 1:], fit.labels if labels is None else labels)
    y, weighted = estimate.errors.family.y, np.linalg.solve(covariance, x)
    coefficients = np.linalg.solve(weighted.T @ x, y @ weighted)
    cost = -stats.multivariate_normal(x @ coefficients, covariance).logpdf(y)
    exponents = np.array([term.exponent for term in smooths])
    return cost + np.sum(((exponents - 1.2) / 0.5) ** 2) / 2, coefficients


def test_the_cost_is_the_marginal_likelihood_at_its_maximum(drifting):
    estimate, (cost, coefficients) = (
        drifting._solved.fit.estimate,
        _dense_cost(drifting),
    )
    assert estimate.cost == pytest.approx(cost, abs=0.02)
    np.testing.assert_allclose(estimate.table.ravel(), coefficients, atol=1e-3)
    assert all(_dense_cost(drifting, scale=s)[0] > cost for s in (0.7, 1.4))


def test_a_merge_costs_what_a_refit_with_the_same_variances_does(drifting):
    fit = drifting._solved.fit
    (guessed,) = fit.model.merger(fit.estimate).costs(np.array([[0, 1]]))
    rise = _dense_cost(drifting, np.zeros(300, int))[0] - _dense_cost(drifting)[0]
    assert guessed == pytest.approx(rise, rel=0.005)


def test_merges_on_paper_add_up_to_the_whole_constraint():
    model = find(*scattered(3), n_clusters=3, robust=False)
    fit, gdf = model._solved.fit, model.gdf
    merger = fit.model.merger(fit.estimate)
    total = merger.costs(np.array([[0, 1]]))[0]
    merger.merge(0, 1)
    total += merger.costs(np.array([[0, 2]]))[0]
    whitening = np.eye(300) - model.dependence_ * lag_matrix(model.w)
    split, whole = (
        np.linalg.lstsq(
            whitening @ by_regime(gdf[model.x], labels), whitening @ gdf["y"]
        )[1][0]
        for labels in (model.labels_, np.zeros(300, int))
    )
    assert total == pytest.approx(300 / 2 * (whole / split - 1), rel=1e-3)


@pytest.mark.parametrize(
    ("simulated", "options"),
    [
        ({"errors": "field"}, {}),
        ({"n_periods": 3}, {"place": "place"}),
        ({"family": "poisson"}, {"family": "poisson", "exposure": "expected"}),
        (
            {"drift": {"x1": "ramp"}, "errors": "lag"},
            {"drift": True, "dependence": "lag"},
        ),
    ],
    ids=["field", "panel", "counts", "lag and drift"],
)
def test_a_sample_of_rows_leads_to_the_fit_of_all(simulated, options, monkeypatch):
    monkeypatch.setattr("spregimes._model.information._FEWEST_ROWS", 250)
    fit = find(*scattered(2, 600, **simulated), n_clusters=2, **options)._solved.fit
    model, exact = fit.model.precise(most_cells=0), fit.estimate
    assert model.sketch(exact.design, exact.errors).matrix is not None
    away = replace(exact, coefficients=exact.coefficients * 0.8)
    sampled = model.converge(model.fit(exact.labels, away))
    np.testing.assert_allclose(sampled.predictor, exact.predictor, atol=0.02)
    assert sampled.cost == pytest.approx(exact.cost, abs=1)


@settings(max_examples=25)
@given(cases(fewest_neighbours=2))
def test_annealing_lowers_the_exact_energy_and_keeps_its_innovations(case):
    rng, n = np.random.default_rng(case.seed), len(case.gdf)
    sample = Sample.from_arrays(np.zeros((n, 2)), case.links.indptr, case.links.indices)
    weights = case.links.astype(float)
    weights.data = rng.uniform(0.2, 2, weights.nnz)
    spatial = np.eye(n) - 0.6 * lag_matrix(weights)
    own, residuals = rng.normal(size=(2, n, 2))
    precision, units = rng.uniform(0.5, 2, n), np.arange(n)
    east = case.gdf.geometry.x.to_numpy()
    labels = (east > np.median(east)).astype(np.int32)
    # One unit on the border is sure to gain by leaving, if any can.
    own[:, 0] += 50 * (case.links @ labels > 0)

    def innovations():
        return spatial @ residuals[units, labels]

    def energy():
        misfit = -stats.t.logpdf(innovations() * np.sqrt(precision), 4).sum()
        ones, others = case.links.nonzero()
        border = np.sum(labels[ones] != labels[others]) / 2
        return own[units, labels].sum() + misfit + 0.1 * border

    energies, spillover = [energy()], Filter(_weights(weights)).spillover(n)
    losses = Losses(own, residuals, innovations(), precision, spillover, 0.6, 4.0)
    for _ in range(4):
        state = sample.slack(labels, Minimum(1)), new_fronts(n)
        anneal_borders(
            sample.links, labels, units, losses, *state, 0.1, np.zeros(1), rng
        )
        energies.append(energy())
    assert energies[1] < energies[0] - 1
    assert (np.diff(energies) < 1e-9).all()
    np.testing.assert_allclose(losses.innovations, innovations(), atol=1e-9)


def _laws():
    y, size, link = np.array([0.0, 3, 7]), np.array([4.0, 9, 7]), np.array([-1, 0, 0.5])
    mean, chance = size * np.exp(link), 1 / (1 + np.exp(-link))
    scale = np.sqrt(0.5 / size) * 8 / 9
    return link, [
        (Poisson(y, size, False), stats.poisson(mean)),
        (Poisson(y, size, True, 0.5), stats.nbinom(2, 2 / (2 + mean))),
        (Binomial(y, size, False), stats.binom(size, chance)),
        (
            Binomial(y, size, True, 0.5),
            stats.betabinom(size, 2 * chance, 2 - 2 * chance),
        ),
        (Gaussian(y, size, True, 0.5, 8.0), stats.t(8, link, scale)),
    ]


@pytest.mark.parametrize("number", range(5))
def test_families_are_scipys_laws(number):
    link, laws = _laws()
    family, law = laws[number]
    density = law.logpmf if family.is_discrete else law.logpdf
    np.testing.assert_allclose(family.loss(link), -density(family.y))
    rng = np.random.default_rng(0)
    many = replace(family, size=np.tile(family.size, 5000))
    draws = many.draw(np.tile(link, 5000), rng.normal(size=15_000), rng).reshape(-1, 3)
    np.testing.assert_allclose(draws.mean(axis=0), law.mean(), rtol=0.05, atol=0.02)
    np.testing.assert_allclose(draws.std(axis=0), law.std(), rtol=0.1)


@pytest.mark.parametrize("number", [0, 1, 2, 4])
def test_scores_are_the_slopes_of_the_losses(number):
    link, laws = _laws()
    family = laws[number][0]
    slopes = (family.loss(link - 1e-6) - family.loss(link + 1e-6)) / 2e-6
    np.testing.assert_allclose(family.derivatives(link)[0], slopes, rtol=1e-5)


@pytest.mark.parametrize("number", range(4))
def test_a_place_is_integrated_out(number):
    link, laws = _laws()
    family, place = laws[number][0], Place.of(np.zeros(3, int), 0.8)

    def likelihood(effect):
        return np.exp(-family.loss(link + effect).sum()) * stats.norm.pdf(
            effect, 0, 0.8**0.5
        )

    expected = -np.log(integrate.quad(likelihood, -8, 8, epsabs=0)[0])
    assert place.integrate(family, link, np.zeros(1)).loss[0] == pytest.approx(
        expected, abs=2e-3
    )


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
    rng, weights = np.random.default_rng(0), row_standardised(links)
    is_noisy, x = gdf.geometry.x.to_numpy() < 30, gdf[["x1"]].to_numpy()
    errors = rng.normal(size=1500) * np.where(is_noisy, 3, 1)
    scales = local_scales(errors, weights, x)[0]
    ratio = np.median(scales[is_noisy]) / np.median(scales[~is_noisy])
    assert ratio == pytest.approx(3, rel=0.2)
    assert local_scales(rng.standard_t(2, 1500), weights, x)[1] == 0
