"""What every solver promises, on random graphs and data."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from checks import COUNTED, RANDOMISED, SOLVERS, X, assert_invariants, solve
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from libpysal.weights import lat2W
from scipy import sparse
from spopt.BaseClass import BaseSpOptHeuristicSolver
from strategies import cases

from spregimes import CoefficientRegimes, GWRSkater, SkaterReg, SpatialRegimes
from spregimes.datasets import make_regimes


@pytest.mark.parametrize("solver", [*RANDOMISED, CoefficientRegimes])
@settings(max_examples=20)
@given(cases(fewest_neighbours=3), st.integers(1, 3), st.integers(0, 2))
def test_random_maps_with_room_are_always_divided(solver, case, n_clusters, spare):
    gdf, links, x, seed = case
    min_obs = len(x) + 2 + spare
    model = solve(
        solver, gdf, links, "y", x, n_clusters, min_obs=min_obs, random_state=seed
    )
    assert_invariants(model, gdf["y"], gdf[x], links, n_clusters, min_obs)


@pytest.mark.parametrize("solver", SOLVERS)
@settings(max_examples=20)
@given(cases(), st.integers(2, 6), st.floats(0.3, 1))
def test_tight_maps_give_valid_regimes_or_advice(solver, case, n_clusters, fullness):
    gdf, links, x, _ = case
    min_obs = max(len(x) + 2, int(fullness * len(gdf) / n_clusters))
    options = {"kernel": "gaussian", "bandwidth": 20} if solver is GWRSkater else {}
    try:
        model = solve(
            solver, gdf, links, "y", x, n_clusters, min_obs=min_obs, **options
        )
    except ValueError as error:
        assert "Lower" in str(error)
        assert "min_obs" in str(error)
        # The advice must work: with the least size allowed there is room.
        assume(n_clusters * (len(x) + 2) <= len(gdf) / 2)
        assert min_obs > len(x) + 2
        least = len(x) + 2
        model = solve(solver, gdf, links, "y", x, n_clusters, min_obs=least, **options)
        assert_invariants(model, gdf["y"], gdf[x], links, n_clusters, least)
    else:
        assert_invariants(model, gdf["y"], gdf[x], links, n_clusters, min_obs)


@pytest.mark.parametrize("solver", RANDOMISED)
@pytest.mark.parametrize(
    ("side", "n_clusters", "min_obs"), [(10, 5, 20), (25, 5, 124), (10, 24, 4)]
)
def test_regimes_may_fill_the_map(solver, side, n_clusters, min_obs):
    gdf, w = make_regimes("voronoi", side, 3, random_state=1)
    model = solve(solver, gdf, w, n_clusters=n_clusters, min_obs=min_obs)
    assert_invariants(model, gdf["y"], gdf[X], w.sparse, n_clusters, min_obs)


@pytest.mark.parametrize("solver", [*RANDOMISED, SkaterReg])
def test_a_chain_that_divides_in_one_way_only(solver):
    gdf, w = make_regimes(size=(30, 1), n_regimes=2, random_state=0)
    labels = solve(solver, gdf, w, n_clusters=2, min_obs=15).labels_
    assert list(labels) == [0] * 15 + [1] * 15


@pytest.mark.parametrize("solver", COUNTED)
def test_a_star_cannot_be_divided(solver):
    gdf, _ = make_regimes(size=8, n_regimes=2, random_state=0)
    star = sparse.lil_array((64, 64))
    star[0, 1:] = 1
    options = {"coords": ("row", "col")} if solver is GWRSkater else {}
    with pytest.raises(ValueError, match="2 (connected )?regimes of 10 or more. Lower"):
        solve(solver, gdf.drop(columns="geometry"), star, n_clusters=2, **options)


def test_one_regime_is_the_global_model(solver, grid):
    gdf, w = grid
    assert_invariants(
        solve(solver, gdf, w, n_clusters=1), gdf["y"], gdf[X], w.sparse, 1, 10
    )


def test_noise_free_data(solver):
    gdf, w = make_regimes(size=12, n_regimes=3, sigma=0, random_state=0)
    assert_invariants(solve(solver, gdf, w), gdf["y"], gdf[X], w.sparse, 3, 10)


@pytest.mark.parametrize("solver", COUNTED)
def test_one_exact_model_can_still_be_divided(solver, grid):
    gdf, w = grid
    gdf["y"] = 1 + gdf["x1"] - gdf["x2"]
    model = solve(solver, gdf, w)
    assert_invariants(model, gdf["y"], gdf[X], w.sparse, 3, 10)
    np.testing.assert_allclose(model.coefficients_, [[1, 1, -1]] * 3)


def test_nothing_passed_in_changes(solver, grid):
    gdf, w = grid[0], lat2W(12, 12)
    w.transform = "r"
    x, state = list(X), np.random.get_state()[1].copy()
    gdf_before, w_before = gdf.copy(), copy.deepcopy(w)
    model = solve(solver, gdf, w, "y", x)
    labelled = model.assign(coefficients=True)
    labelled.loc[0, "y"] = 99
    pd.testing.assert_frame_equal(gdf, gdf_before)
    assert (w.transform, w.weights, x) == ("R", w_before.weights, X)
    np.testing.assert_array_equal(np.random.get_state()[1], state)


@pytest.mark.parametrize("solver", COUNTED)
def test_the_calling_convention_of_spopt(solver, grid):
    model = solver(*grid, "y", "x1", 2)
    assert isinstance(model, BaseSpOptHeuristicSolver)
    assert repr(model) == f"<{solver.__name__} for 'y': n_clusters=2, not solved>"
    for name in ("labels_", "ssr_", "models_", "coefficients_", "fitted_"):
        with pytest.raises(ValueError, match=r"Call solve\(\) first"):
            getattr(model, name)
        assert not hasattr(model, name)
    assert model.solve() is model
    assert "2 regimes, 144 units" in repr(model)


@pytest.mark.filterwarnings("ignore:spreg's model has normal errors")
@pytest.mark.parametrize("solver", COUNTED)
def test_every_result_works_after_pickling(solver, grid):
    model = solve(solver, *grid)
    revived = pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(revived.labels_, model.labels_)
    assert str(revived.summary()) == str(model.summary())
    pd.testing.assert_series_equal(revived.stability(2), model.stability(2))
    assert revived.heterogeneity_test(2).p_value == pytest.approx(1 / 3)
    # SpatialRegimes also predicts from the neighbours' residuals.
    expected = model.predict(grid[0]) if solver is SpatialRegimes else model.fitted_
    np.testing.assert_allclose(revived.predict(grid[0]), expected)
    assert list(revived.regions()["size"]) == list(np.bincount(model.labels_))
    assert revived.to_spreg().nr == 3


@pytest.mark.parametrize("solver", RANDOMISED)
def test_stopping_at_max_iter_warns_and_is_valid(solver, grid):
    gdf, w = grid
    with pytest.warns(UserWarning, match="stopped at max_iter=1 ") as caught:
        model = solve(solver, gdf, w, max_iter=1)
    assert caught[0].filename.endswith("checks.py")
    assert model.n_iter_ == 1
    assert_invariants(model, gdf["y"], gdf[X], w.sparse, 3, 10)
