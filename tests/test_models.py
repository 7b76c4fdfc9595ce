"""The pieces of the error models, beside dense linear algebra."""

from dataclasses import replace

import numpy as np
import pytest
from checks import by_regime, lag_matrix, scattered
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from spregimes._model.equations import Equations, Rows
from spregimes._model.local_variance import local_scales
from strategies import cases

from spregimes._kernels.contiguity import new_fronts
from spregimes._kernels.relabelling import Losses, anneal_borders
from spregimes._model import dependence
from spregimes._model.dependence import GRID, Autoregression, Filter
from spregimes._model.families import Binomial, Poisson, Student
from spregimes._sample import Least, Sample


def _sample(links):
    return Sample.from_arrays(
        np.zeros((links.shape[0], 2)), links.indptr, links.indices
    )


@pytest.mark.parametrize(("most_links", "tolerance"), [(10**6, 0.02), (0, 1.0)])
def test_log_determinants(most_links, tolerance, monkeypatch):
    monkeypatch.setattr(dependence, "_FACTORED_LINKS", most_links)
    links = scattered()[1]
    table, lag = Autoregression.on(_sample(links)).log_determinants, lag_matrix(links)
    for place in range(100, 900, 70):
        expected = np.linalg.slogdet(np.eye(300) - GRID[place] * lag)[1]
        assert table[place] == pytest.approx(expected, abs=tolerance)


@given(cases(), st.sampled_from([(0.0, 0.0), (-0.6, 0.0), (0.7, 0.0), (0.95, 0.7)]))
def test_the_equations_are_generalised_least_squares(case, parameters):
    rng, n = np.random.default_rng(case.seed), len(case.gdf)
    labels = (rng.permutation(n) % 3).astype(np.int32)
    columns, weights = rng.normal(size=(n, 4)), rng.uniform(0.5, 2, n)
    columns[:, 0] = 1
    sample, lag = _sample(case.links), lag_matrix(case.links)
    spatial = Filter(Autoregression.on(sample), *parameters)
    parts = (Rows(columns, labels, weights, spatial),)
    solved = Equations.solve(parts, sample.links, np.array([True, True, False]), 3)
    if spatial.reach:
        solved = solved.corrected(parts, solved.coefficients(), 1e-6)
    above, below = (np.eye(n) - parameter * lag for parameter in parameters)
    whitening = np.sqrt(weights)[:, None] * np.linalg.solve(below, above)
    design = whitening @ np.column_stack(
        [by_regime(columns[:, 1], labels), columns[:, 2]]
    )
    y = whitening @ columns[:, 3]
    least = np.linalg.lstsq(design, y)[1][0]
    reached = np.sum((y - design @ solved.solutions[:, 0]) ** 2)
    assert reached == pytest.approx(least, rel=2e-3 if spatial.reach else 1e-9)
    np.testing.assert_allclose(above @ spatial.undo(y), below @ y, atol=1e-3)


@given(cases(fewest_neighbours=2))
def test_cold_annealing_lowers_the_exact_energy_and_keeps_its_innovations(case):
    rng, n = np.random.default_rng(case.seed), len(case.gdf)
    sample, spatial = _sample(case.links), np.eye(n) - 0.6 * lag_matrix(case.links)
    own, residuals = rng.normal(size=(2, n, 2))
    precision, units = rng.uniform(0.5, 2, n), np.arange(n)
    labels = (case.gdf.geometry.x > 0.5).to_numpy().astype(np.int32)

    def innovations():
        return spatial @ residuals[units, labels]

    def energy():
        misfit = -stats.t.logpdf(innovations() * np.sqrt(precision), 4).sum()
        ones, others = case.links.nonzero()
        border = np.sum(labels[ones] != labels[others]) / 2
        return own[units, labels].sum() + misfit + 0.1 * border

    before, start = energy(), labels.copy()
    losses = Losses(own, residuals, innovations(), precision, 0.6, 4.0)
    room = sample.room(labels, Least(1))
    anneal_borders(
        sample.links, labels, units, losses, room, new_fronts(n), 0.1, np.zeros(9), rng
    )
    assert energy() < before or np.array_equal(labels, start)
    np.testing.assert_allclose(losses.innovations, innovations(), atol=1e-9)


def _laws():
    y, size, link = np.array([0.0, 3, 7]), np.array([4.0, 9, 7]), np.array([-1, 0, 0.5])
    mean, chance = size * np.exp(link), 1 / (1 + np.exp(-link))
    scale = np.sqrt(0.5 / size) * 4 / 5
    return link, [
        (Poisson(y, size, False), stats.poisson(mean)),
        (Poisson(y, size, True, 0.5), stats.nbinom(2, 2 / (2 + mean))),
        (Binomial(y, size, False), stats.binom(size, chance)),
        (
            Binomial(y, size, True, 0.5),
            stats.betabinom(size, 2 * chance, 2 - 2 * chance),
        ),
        (Student(y, size, True, 0.5, 4.0), stats.t(4, link, scale)),
    ]


@pytest.mark.parametrize("number", range(5))
def test_families_are_scipys_laws(number):
    link, laws = _laws()
    family, law = laws[number]
    density = law.logpmf if family.is_count else law.logpdf
    np.testing.assert_allclose(family.loss(link), -density(family.y))
    rng = np.random.default_rng(0)
    many = replace(family, size=np.tile(family.size, 5000))
    draws = many.draw(np.tile(link, 5000), lambda: rng.random(15_000)).reshape(-1, 3)
    np.testing.assert_allclose(draws.mean(axis=0), law.mean(), rtol=0.05, atol=0.02)
    np.testing.assert_allclose(draws.std(axis=0), law.std(), rtol=0.1)


def test_local_scales_follow_a_noisy_area_but_not_outliers():
    gdf, links = scattered(1, 1500)
    rng, weights = np.random.default_rng(0), dependence.row_standardised(_sample(links))
    is_noisy, x = gdf.geometry.x.to_numpy() < 30, gdf[["x1"]].to_numpy()
    scales = local_scales(rng.normal(size=1500) * np.where(is_noisy, 3, 1), weights, x)
    ratio = np.median(scales[is_noisy]) / np.median(scales[~is_noisy])
    assert ratio == pytest.approx(3, rel=0.2)
    assert (local_scales(rng.standard_t(2, 1500), weights, x) == 1).all()
