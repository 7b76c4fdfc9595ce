"""The search on patches, which large maps get."""

import numpy as np
import pandas as pd
import pytest
from checks import X, assert_invariants, solve
from scipy import sparse
from sklearn.metrics import adjusted_rand_score

from spregimes import CompactKModels
from spregimes._search.levels import PatchMoves

SIDE = 400


@pytest.fixture(scope="module")
def large_map():
    """Three wavy bands, and an enclave of 250 cells that differs by 2.5 sigma."""
    row, column = np.divmod(np.arange(SIDE**2), SIDE)
    region = np.digitize(row + 25 * np.sin(column / 40), [120, 260])
    region[np.hypot(row - 333, column - 71) < 9] = 3
    rng = np.random.default_rng(0)
    x = rng.random((SIDE**2, 2))
    slopes = np.array([[2, -1], [-1, 1], [0, -2], [0.5, -1.5]])[region]
    y = (x * slopes).sum(axis=1) + rng.normal(0, 0.2, SIDE**2)
    path = sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(SIDE, SIDE))
    frame = pd.DataFrame(x, columns=X).assign(y=y, region=region)
    return frame, sparse.kronsum(path, path, format="csr")


@pytest.mark.parametrize("n_clusters", [4, "auto"])
def test_a_small_enclave_in_a_large_map_is_found(large_map, n_clusters, monkeypatch):
    searched, first = [], PatchMoves.first
    monkeypatch.setattr(
        PatchMoves, "first", lambda *given: searched.append(given) or first(*given)
    )
    frame, w = large_map
    model = solve(CompactKModels, frame, w, n_clusters=n_clusters, n_init=1)
    assert searched
    assert_invariants(model, frame["y"], frame[X], w, 4, 10)
    assert adjusted_rand_score(frame["region"], model.labels_) > 0.998
    assert ((model.labels_ == 3) != (frame["region"] == 3)).sum() < 20


def test_threads_within_one_start_change_nothing(large_map):
    frame, w = large_map
    frame = frame.assign(y=frame["y"] + np.random.default_rng(1).normal(0, 2, SIDE**2))
    one, two = (
        solve(CompactKModels, frame, w, n_init=1, n_jobs=jobs).labels_
        for jobs in (1, 2)
    )
    np.testing.assert_array_equal(one, two)


def test_limits_too_tight_for_whole_patches_are_met(large_map):
    frame, w = large_map
    options = {"n_clusters": 2, "min_obs": SIDE**2 // 2 - 1, "n_init": 1, "max_iter": 3}
    model = solve(CompactKModels, frame, w, **options)
    assert_invariants(model, frame["y"], frame[X], w, 2, options["min_obs"])


def test_a_map_around_one_hub_is_searched_without_patches(large_map):
    frame = large_map[0].iloc[:70_000]
    spokes = np.arange(1, len(frame))
    w = sparse.coo_array((spokes > 0, (spokes * 0, spokes)), (len(frame),) * 2)
    model = solve(CompactKModels, frame, w, n_clusters="auto", n_init=1)
    assert model.n_clusters_ == 1
