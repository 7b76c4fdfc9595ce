"""The search on patches, which large maps get."""

import warnings

import numpy as np
import pandas as pd
import pytest
from checks import X, assert_invariants, is_connected, scattered, solve
from scipy import ndimage, sparse
from sklearn.metrics import adjusted_rand_score

from spregimes import CompactKModels, SpatialRegimes
from spregimes._search.compact.patches import PatchMoves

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


@pytest.fixture
def searched(monkeypatch):
    """A list that grows with each search on patches."""
    calls, first = [], PatchMoves.first
    monkeypatch.setattr(
        PatchMoves, "first", lambda *given: calls.append(given) or first(*given)
    )
    return calls


@pytest.fixture
def small_patches(monkeypatch):
    """Give 6,000 points the patches of 16 that 64,000 would get."""
    monkeypatch.setattr("spregimes._search.compact.patches._PATCHES", 375)


@pytest.mark.parametrize("n_clusters", [4, "auto"])
def test_a_small_enclave_in_a_large_map_is_found(large_map, n_clusters, searched):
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


@pytest.mark.parametrize(
    ("simulated", "options"),
    [
        ({"errors": "field", "gap": 0.2}, {}),
        (
            {"family": "poisson", "gap": 0.3},
            {"family": "poisson", "exposure": "expected"},
        ),
        ({"n_periods": 3, "gap": 0.3}, {"place": "place"}),
        ({"n_shared": 2, "gap": 0.3}, {"shared": ["z1", "z2"], "x": [*X, "z1", "z2"]}),
    ],
    ids=["field", "counts", "panel", "shared"],
)
@pytest.mark.usefixtures("small_patches")
def test_every_model_finds_its_regimes_on_patches(simulated, options, searched):
    gdf, w = scattered(n_points=6000, **simulated)
    model = solve(SpatialRegimes, gdf, w, n_clusters="auto", **options)
    assert searched
    assert model.n_clusters_ == 3
    assert adjusted_rand_score(gdf["region"], model.labels_) > 0.9


@pytest.mark.usefixtures("small_patches")
def test_a_threshold_holds_on_patches_with_any_threads(searched):
    gdf, w = scattered(n_points=6000, population=True)
    least = 0.3 * gdf["population"].sum()
    assert gdf.groupby("region")["population"].sum().min() < least
    options = {"threshold_name": "population", "threshold": least}
    one, two = (
        solve(SpatialRegimes, gdf, w, n_jobs=jobs, **options).labels_ for jobs in (1, 2)
    )
    assert searched
    np.testing.assert_array_equal(one, two)
    assert gdf.groupby(one)["population"].sum().min() >= least
    assert all(is_connected(w, one == regime) for regime in range(3))


@pytest.mark.parametrize("is_smooth", [True, False], ids=["faint field", "step"])
def test_borders_in_a_field_that_the_errors_miss_are_warned_of(is_smooth):
    side, rng = 200, np.random.default_rng(0)
    field = ndimage.gaussian_filter(rng.normal(size=(side, side)), 20).ravel()
    level = 0.25 * field / field.std() if is_smooth else np.arange(side**2) % side > 80
    frame = pd.DataFrame({"y": level + rng.normal(size=side**2)})
    path = sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(side, side))
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = solve(SpatialRegimes, frame, sparse.kronsum(path, path), "y", [], 2)
    assert any("faint, smooth" in str(each.message) for each in caught) == is_smooth
    assert ("faint" in str(model.summary())) == is_smooth
