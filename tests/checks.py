"""Plain, slow references that share no code with the package."""

import inspect

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from sklearn.metrics import adjusted_rand_score

from spregimes import (
    AZP,
    CoefficientRegimes,
    CompactKModels,
    GWRSkater,
    KModels,
    RegionalKModels,
    SkaterReg,
    SpatialRegimes,
)
from spregimes.datasets import make_regimes

RANDOMISED = [KModels, AZP, RegionalKModels, CompactKModels, SpatialRegimes]
# Those that take a number of regimes, and all.
COUNTED = [*RANDOMISED, GWRSkater, SkaterReg]
SOLVERS = [*COUNTED, CoefficientRegimes]
X = ["x1", "x2"]
GEORGIA = ("PctBach", ["PctFB", "PctBlack", "PctRural"])


def solve(solver, gdf, w, y="y", x=X, n_clusters=3, **options):
    """Solve quickly and reproducibly."""
    if "n_init" in inspect.signature(solver).parameters:
        options = {"n_init": 2, "random_state": 0, **options}
    if solver is CoefficientRegimes:  # with no smooth terms, as under a given count
        options = {"drift": False, "curves": False, **options}
        return solver(gdf, w, y, x, **options).solve()
    return solver(gdf, w, y, x, n_clusters, **options).solve()


def scattered(n_regimes=3, n_points=300, seed=0, **options):
    """Simulate points whose regimes' coefficients lie well apart."""
    options = {"gap": 1, "sigma": 0.5, "min_obs": n_points // 6, **options}
    return make_regimes(
        "voronoi",
        n_regimes=n_regimes,
        n_points=n_points,
        sparse=True,
        random_state=seed,
        **options,
    )


def find(gdf, w, x=X, n_clusters="auto", **options):
    return solve(SpatialRegimes, gdf, w, "y", x, n_clusters, **options)


def rand(model):
    return adjusted_rand_score(model.gdf["region"], model.labels_)


def by_regime(x, labels):
    """Give each regime an intercept and columns of its own."""
    x = with_intercept(np.asarray(x, float))
    return np.hstack([x * (labels == r)[:, None] for r in range(labels.max() + 1)])


def lag_matrix(links):
    dense = links.toarray()
    return dense / dense.sum(axis=1, keepdims=True)


def z(values):
    values = np.asarray(values, float)
    return (values - values.mean(axis=0)) / values.std(axis=0)


def with_intercept(x):
    return np.column_stack([np.ones(len(x)), x])


def plain_fit(y, x):
    return np.linalg.lstsq(with_intercept(x), y, rcond=1e-10)[0]


def plain_ssr(y, x, labels):
    y, x, total = np.asarray(y, float), np.asarray(x, float), 0.0
    for regime in set(labels) - {-1}:
        rows = labels == regime
        fitted = with_intercept(x[rows]) @ plain_fit(y[rows], x[rows])
        total += np.sum((y[rows] - fitted) ** 2)
    return total


def is_connected(links, rows):
    inside = sparse.csr_array(links)[rows][:, rows]
    return connected_components(inside, directed=False)[0] == 1


def allowed_moves(links, labels, min_obs):
    for unit, own in enumerate(labels):
        rest = (labels == own) & (np.arange(len(labels)) != unit)
        targets = set(labels[links[[unit]].indices]) - {own}
        if targets and rest.sum() >= min_obs and is_connected(links, rest):
            yield from ((unit, target) for target in targets)


def border_links(links, labels):
    one, other = links.nonzero()
    return (labels[one] != labels[other]).sum() // 2


def same_partition(one, other):
    return len(set(zip(one, other, strict=True))) == len(set(one)) == len(set(other))


def assert_valid(labels, links, min_obs):
    sizes = np.bincount(labels[labels >= 0])
    assert sizes.min() >= min_obs
    assert list(sizes) == sorted(sizes, reverse=True)
    assert all(is_connected(links, labels == regime) for regime in range(len(sizes)))


def assert_invariants(model, y, x, links, n_clusters, min_obs):
    labels = model.labels_
    assert labels.max() + 1 == model.n_clusters_
    if isinstance(model, CoefficientRegimes):
        maps = model.coefficient_labels_.to_numpy()
        assert same_partition(labels, list(map(tuple, maps)))
        for own in maps.T:
            assert_valid(own, links, min_obs)
    else:
        assert model.n_clusters_ == n_clusters
        assert_valid(labels, links, min_obs)
    if not isinstance(model, SpatialRegimes | CoefficientRegimes):
        assert model.ssr_ == pytest.approx(plain_ssr(y, x, labels), rel=1e-7, abs=1e-12)
        return
    kept = labels >= 0
    betas = model.coefficients_.fillna(0).to_numpy()[labels[kept]]
    fitted = (with_intercept(np.asarray(x, float)[kept]) * betas).sum(axis=1)
    ssr = np.sum((np.asarray(y, float)[kept] - fitted) ** 2)
    assert model.ssr_ == pytest.approx(ssr, rel=1e-6, abs=1e-12)
