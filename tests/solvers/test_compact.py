"""CompactKModels: its objective, its choice of p, and awkward shapes."""

import geopandas as gpd
import numpy as np
import pytest
from checks import (
    GEORGIA,
    X,
    allowed_moves,
    assert_invariants,
    border_links,
    plain_ssr,
    same_partition,
    solve,
    with_intercept,
    z,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from libpysal.weights import KNN
from sklearn.metrics import adjusted_rand_score
from strategies import cases

from spregimes import CompactKModels, KModels
from spregimes.datasets import make_regimes


def objective(y, x, links, labels, compactness):
    n, design = len(x), with_intercept(z(x))
    ranks = [np.linalg.matrix_rank(design[labels == r], 1e-7) for r in set(labels)]
    return (
        n / 2 * np.log(plain_ssr(y, x, labels))
        + compactness * 4 / (links.nnz / n) * border_links(links, labels)
        + np.log(n) / 2 * (sum(ranks) + len(ranks))
    )


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("n_clusters", [1, 3, "auto"])
def test_the_objective_is_the_documented_one(grid, n_clusters, standardize):
    gdf, w = grid
    options = {"n_clusters": n_clusters, "standardize": standardize, "compactness": 0.7}
    model = solve(CompactKModels, gdf, w, **options)
    y = z(gdf["y"]) if standardize else gdf["y"]
    assert model.objective_ == pytest.approx(
        objective(y, gdf[X], w.sparse, model.labels_, 0.7)
    )


@settings(max_examples=20)
@given(
    cases(fewest_neighbours=3), st.sampled_from([0, 1, 5]), st.sampled_from([2, "auto"])
)
def test_no_single_move_lowers_the_objective(case, compactness, n_clusters):
    gdf, links, x, _ = case
    gdf["y"] += np.random.default_rng(0).normal(0, 0.1, len(gdf))
    options = {"compactness": compactness, "min_obs": 6}
    model = solve(CompactKModels, gdf, links, "y", x, n_clusters, **options)
    assert_invariants(model, gdf["y"], gdf[x], links, model.n_clusters_, 6)
    for unit, target in allowed_moves(links, model.labels_, 6):
        moved = np.where(gdf.index == unit, target, model.labels_)
        assert (
            objective(gdf["y"], gdf[x], links, moved, compactness)
            > model.objective_ - 1e-5
        )


@pytest.mark.parametrize("n_regimes", [1, 2, 5])
@pytest.mark.parametrize("sigma", [0, 0.2])
def test_auto_finds_the_number_of_regimes(n_regimes, sigma):
    gdf, w = make_regimes("voronoi", 25, n_regimes, sigma, min_obs=50, random_state=4)
    model = solve(CompactKModels, gdf, w, n_clusters="auto", n_init=10)
    assert model.n_clusters_ == n_regimes
    assert adjusted_rand_score(gdf["region"], model.labels_) > (
        0.95 if sigma else 0.9999
    )


def draw_shape(shape, points):
    radius, angle = np.hypot(*points.T), np.arctan2(*points.T)
    if shape == "rings":
        return np.digitize(radius, [0.2, 0.38])
    if shape == "spiral":
        lap, across = np.divmod(angle / (2 * np.pi) + 4 * radius, 1)
        along = lap - angle / (2 * np.pi)
        return ((across > 0.5) & (along > -0.3) & (along < 0.85)).astype(int)
    return (np.hypot(*(points - 0.2).T) < 0.06).astype(int)


@pytest.mark.parametrize("shape", ["rings", "spiral", "enclave"])
@pytest.mark.parametrize("graph", ["delaunay", "knn"])
def test_awkward_shapes_are_recovered(shape, graph):
    rng = np.random.default_rng(0)
    points, x = rng.random((2000, 2)) - 0.5, rng.random((2000, 2))
    truth = draw_shape(shape, points)
    y = (x * np.array([[2, -1], [-2, 2], [0, 1]])[truth]).sum(axis=1)
    gdf = gpd.GeoDataFrame(x, columns=X, geometry=gpd.points_from_xy(*points.T))
    gdf["y"] = y + rng.normal(0, 0.1, 2000)
    w = KNN.from_dataframe(gdf, k=10) if graph == "knn" else None
    model = solve(CompactKModels, gdf, w, n_clusters="auto", n_init=10)
    assert model.n_clusters_ == truth.max() + 1
    assert adjusted_rand_score(truth, model.labels_) > 0.93


@pytest.mark.parametrize("seed", range(8))
def test_a_regime_pays_for_a_coefficient_that_a_borrowed_unit_gives_it(seed):
    gdf, w = make_regimes(size=14, n_regimes=2, sparse=True, random_state=seed)
    gdf["coast"] = (gdf["region"] == 0) * np.random.default_rng(seed).random(196) ** 2
    gdf["y"] += gdf["coast"] + 3 * gdf["region"] * gdf["x1"]
    x = [*X, "coast"]
    model = solve(CompactKModels, gdf, w, "y", x, 2)
    found, true = (
        objective(gdf["y"], gdf[x], w, labels, 1)
        for labels in (model.labels_, gdf["region"].to_numpy())
    )
    assert model.objective_ == pytest.approx(found)
    assert found <= true + 1e-6
    # Only an outlier is worth a coefficient of its own.
    noise = gdf.eval("y - beta1 * x1 - beta2 * x2 - coast")
    is_borrowed = (model.labels_ == model.labels_[-1]) & (gdf["coast"] > 0)
    assert (noise[is_borrowed].abs() > 0.3).all()


def test_borders_shorten_as_compactness_rises():
    gdf, w = make_regimes("arbitrary", sigma=0.5, random_state=0)
    models = [
        solve(CompactKModels, gdf, w, n_clusters=5, compactness=c) for c in (0, 1, 8)
    ]
    lengths = [border_links(w.sparse, model.labels_) for model in models]
    assert lengths[0] > lengths[1] > lengths[2]


def test_without_compactness_georgia_is_searched_hard(georgia):
    options = {"compactness": 0, "min_obs": 5, "standardize": True, "n_init": 10}
    assert solve(CompactKModels, georgia, None, *GEORGIA, 5, **options).ssr_ <= 17


def test_seeds_agree_on_georgia(georgia):
    options = {"min_obs": 5, "n_init": 10}
    one, other = (
        solve(CompactKModels, georgia, None, *GEORGIA, 5, random_state=seed, **options)
        for seed in (1, 2)
    )
    assert same_partition(one.labels_, other.labels_)


@pytest.mark.parametrize("compactness", [-1, np.nan, np.inf, "high"])
def test_compactness_is_checked(grid, compactness):
    with pytest.raises(ValueError, match="compactness must be"):
        solve(CompactKModels, *grid, compactness=compactness)


def test_other_solvers_point_to_it_for_auto(grid):
    with pytest.raises(ValueError, match="Only CompactKModels"):
        solve(KModels, *grid, n_clusters="auto")
