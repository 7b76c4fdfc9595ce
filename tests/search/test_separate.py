"""What each step of the search for separate maps is for."""

from dataclasses import replace

import numpy as np
import pytest
from checks import X, scattered
from sklearn.metrics import adjusted_rand_score

from spregimes import CoefficientRegimes
from spregimes._parallel import Seed, Stop
from spregimes._search.separate import SeparateSearch

NAMES = ["CONSTANT", *X]
pytestmark = pytest.mark.filterwarnings("ignore:.*stopped at max_iter=1")


def _solved(gdf, links):
    options = {"dependence": None, "robust": False, "n_init": 1, "max_iter": 1}
    return CoefficientRegimes(gdf, links, "y", X, random_state=0, **options).solve()


def _correlated(seed):
    """Regressors that are alike nearby, and like each other, as Li and Sang's are."""
    maps = dict.fromkeys(NAMES, (4, 1.0))
    gdf, links = scattered(1, 600, seed, sigma=0, separate=maps, min_obs=70)
    noise = np.random.default_rng(seed).normal(size=(3, 600))
    u, v = gdf.get_coordinates().to_numpy().T / 15
    x1 = np.sin(u) + np.cos(v) + 0.3 * noise[0]
    x2 = 0.75 * x1 + 0.66 * (np.cos(u + 1) * np.sin(v) + 0.3 * noise[1])
    y = gdf["beta0"] + gdf["beta1"] * x1 + gdf["beta2"] * x2 + 0.1 * noise[2]
    return _solved(gdf.assign(x1=x1, x2=x2, y=y), links)._solved


@pytest.fixture(scope="module")
def solutions():
    return [_correlated(seed) for seed in range(20)]


def _cost(solutions):
    """Sum the objectives after three rounds."""
    return sum(
        replace(each.search, max_iter=3, n_init=3)
        .rough_maps(each.found.model, Seed(seed), Stop())
        .cost
        for seed, each in enumerate(solutions)
    )


@pytest.fixture(scope="module")
def usual(solutions):
    return _cost(solutions)


def _skipped(_search, _model, fit, *_):
    return fit


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("SeparateSearch._reheated", _skipped),
        ("SeparateSearch._without_small_regimes", _skipped),
        ("_TURNS", 2),
        ("_REHEATINGS", 1),
    ],
)
def test_correlated_regressors_need_the_step(
    solutions, usual, name, value, monkeypatch
):
    monkeypatch.setattr(f"spregimes._search.separate.{name}", value)
    assert _cost(solutions) > usual + 50


def test_the_best_maps_take_over_a_border_that_only_the_others_have(monkeypatch):
    maps = {"CONSTANT": (2, 1.5), "x1": (2, 1.5)}
    gdf, links = scattered(1, 400, sigma=0.3, separate=maps)
    solved = _solved(gdf, links)._solved
    search, model = solved.search, solved.found.model
    truth = gdf[[f"region_{name}" for name in maps]].assign(x2=0).to_numpy(np.int32)
    one, other = (
        search.scored(model, model.fit(truth * np.int32(kept)))
        for kept in ([1, 0, 0], [0, 1, 0])
    )
    monkeypatch.setattr(SeparateSearch, "_with_new_regimes", lambda *_: other.estimate)
    found = search._varied(model, one, Seed(0), Stop()).labels
    assert min(map(adjusted_rand_score, truth.T, found.T)) > 0.85
