"""Plain, slow references that share no code with the package."""

import inspect

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from spregimes import (
    AZP,
    CompactKModels,
    GWRSkater,
    KModels,
    RegionalKModels,
    SkaterReg,
)

RANDOMISED = [KModels, AZP, RegionalKModels, CompactKModels]
SOLVERS = [*RANDOMISED, GWRSkater, SkaterReg]
X = ["x1", "x2"]
GEORGIA = ("PctBach", ["PctFB", "PctBlack", "PctRural"])


def solve(solver, gdf, w, y="y", x=X, n_clusters=3, **options):
    """Solve quickly and reproducibly."""
    if "n_init" in inspect.signature(solver).parameters:
        options = {"n_init": 2, "random_state": 0, **options}
    return solver(gdf, w, y, x, n_clusters, **options).solve()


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


def assert_invariants(model, y, x, links, n_clusters, min_obs):
    labels = model.labels_
    sizes = np.bincount(labels[labels >= 0])
    assert len(sizes) == n_clusters == model.n_clusters_
    assert sizes.min() >= min_obs
    assert list(sizes) == sorted(sizes, reverse=True)
    assert all(is_connected(links, labels == regime) for regime in range(n_clusters))
    assert model.ssr_ == pytest.approx(plain_ssr(y, x, labels), rel=1e-7, abs=1e-12)
