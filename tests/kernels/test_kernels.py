"""Each kernel against a plain, slow version."""

import numpy as np
import pytest
from checks import is_connected, plain_fit, plain_ssr, same_partition, with_intercept, z
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components
from strategies import cases

from spregimes._kernels.articulation import may_leave, new_cuts
from spregimes._kernels.contiguity import new_fronts, stays_connected
from spregimes._kernels.fits import exact_change
from spregimes._kernels.graph import split_into_pieces
from spregimes._kernels.merging import apply_merges
from spregimes._kernels.partition import partition
from spregimes._parallel import Stop
from spregimes._sample import Minimum, Sample
from spregimes._search import steps
from spregimes._search.compact import patches as on_patches
from spregimes._search.compact.goal import Goal
from spregimes._search.compact.proposals import proposer


def prepare(case, n_regions):
    """Give the sample, its y and x, and grown regions."""
    y, x = z(case.gdf["y"]), z(case.gdf[case.x])
    data = np.column_stack([with_intercept(x), y])
    sample = Sample.from_arrays(data, case.links.indptr, case.links.indices)
    return sample, y, x, steps.grow(sample, n_regions, np.random.default_rng(case.seed))


@given(cases(), st.integers(1, 15))
def test_grown_regions_cover_the_map_and_are_connected(case, n_regions):
    labels = prepare(case, n_regions)[3]
    assert set(labels) == set(range(n_regions))
    assert all(is_connected(case.links, labels == r) for r in range(n_regions))


@given(cases(), st.integers(1, 15))
def test_ssr_from_moments_at_any_rank(case, n_regions):
    sample, y, x, labels = prepare(case, n_regions)
    expected = [plain_ssr(y, x, np.where(labels == r, 0, -1)) for r in range(n_regions)]
    np.testing.assert_allclose(sample.fit(labels).ssr, expected, atol=1e-6)


@given(cases())
def test_pieces_are_the_connected_components(case):
    sample = prepare(case, 1)[0]
    labels = np.random.default_rng(case.seed).integers(3, size=sample.n, dtype=np.int32)
    within = case.links.toarray() * (labels[:, None] == labels)
    n_expected, expected = connected_components(within)
    pieces, n_pieces = split_into_pieces(sample.links, labels)
    assert n_pieces == n_expected
    assert same_partition(pieces, expected)


@given(cases())
def test_the_contiguity_checks_agree_with_a_whole_search(case):
    sample, _, _, labels = prepare(case, 2)
    fronts, cuts = new_fronts(sample.n), new_cuts(sample.n, 2)
    for unit in range(sample.n):
        rest = (labels == labels[unit]) & (np.arange(sample.n) != unit)
        expected = not rest.any() or is_connected(case.links, rest)
        assert stays_connected(sample.links, labels, unit, fronts, sample.n) == expected
        assert may_leave(sample.links, labels, unit, cuts, 0) == expected
        assert (
            may_leave(sample.links, labels, unit, new_cuts(sample.n, 2), 3) == expected
        )


@given(cases())
def test_the_partition_stage_ends_with_each_unit_at_its_best_model(case):
    sample, y, x, labels = prepare(case._replace(x=["first", "smooth"]), 3)
    floor = np.minimum(np.bincount(labels), 3)
    assert partition(sample.units, labels, 3, 1000)[1]
    sizes = np.bincount(labels)
    assert (sizes >= floor).all()
    models = {
        r: plain_fit(y[labels == r], x[labels == r]) for r in np.flatnonzero(sizes >= 3)
    }
    errors = {r: abs(y - with_intercept(x) @ beta) for r, beta in models.items()}
    for unit in np.flatnonzero(sizes[labels] > 3):
        assert (
            errors[labels[unit]][unit] <= min(e[unit] for e in errors.values()) + 1e-6
        )


@given(cases(), st.integers(1, 4))
def test_merging_takes_the_least_rise_in_ssr_each_time(case, fewest):
    case.gdf["y"] += np.random.default_rng(0).normal(size=len(case.gdf))
    sample, y, x, labels = prepare(case._replace(x=["first"]), 7)
    expected = labels.copy()
    one, other = case.links.nonzero()
    while len(set(expected)) > fewest:
        pairs = {
            (a, b) for a, b in zip(expected[one], expected[other], strict=True) if a < b
        }
        merged = [np.where(expected == b, a, expected) for a, b in sorted(pairs)]
        expected = min(merged, key=lambda trial: plain_ssr(y, x, trial))
    terms, rng = steps.terms(Minimum(1), fewest), np.random.default_rng(0)
    labels = steps.merged_pieces(sample, labels, terms, rng)
    assert set(labels) == set(range(fewest))
    assert plain_ssr(y, x, labels) == pytest.approx(plain_ssr(y, x, expected))


@given(cases(), st.integers(2, 12))
def test_absorbing_leaves_connected_regions_that_are_large_enough(case, min_obs):
    sample, rng = prepare(case, 1)[0], np.random.default_rng(case.seed)
    clusters = rng.integers(4, size=sample.n, dtype=np.int32)
    terms = steps.terms(Minimum(min_obs), 1, fragment_ridge=0.1)
    pieces, path = steps.plan_merges(sample, clusters, terms, rng)
    labels = apply_merges(pieces, path.merges[: path.n_forced])
    count = pieces.max() + 1 - path.n_forced
    assert len(np.bincount(labels)) == count
    assert np.bincount(labels).min() >= min_obs
    assert all(is_connected(case.links, labels == r) for r in range(count))


def as_panel(case):
    """Give each unit up to three rows, shuffled and weighted, and an amount."""
    sample, rng = prepare(case, 1)[0], np.random.default_rng(case.seed)
    owners = rng.permutation(np.arange(sample.n).repeat(rng.integers(1, 4, sample.n)))
    rows = sample.data[owners]
    rows[:, [1, -1]] += rng.normal(size=(len(rows), 2))
    rows *= rng.uniform(0.5, 2, (len(rows), 1))
    amounts = rng.integers(0, 50, len(rows)) * (rng.random(len(rows)) < 0.7)
    return Sample.from_arrays(rows, *sample.links[:2], owners, amounts), amounts


def plain_ssr_and_rank(sample, members):
    rows = sample.data[members[sample.owners]]
    beta, _, rank, _ = np.linalg.lstsq(rows[:, :-1], rows[:, -1], rcond=1e-8)
    return np.array([np.sum((rows[:, -1] - rows[:, :-1] @ beta) ** 2), rank])


@given(cases())
def test_a_unit_of_any_size_changes_the_ssr_and_rank_as_a_refit_does(case):
    sample, labels = as_panel(case)[0], prepare(case, 3)[3]
    fits, inside = sample.fit(labels), labels == np.bincount(labels).argmax()
    regime, before = labels[inside][0], plain_ssr_and_rank(sample, inside)
    assert [fits.ssr[regime], fits.ranks[regime]] == pytest.approx(before)
    for unit in range(sample.n):
        after = plain_ssr_and_rank(sample, inside ^ (np.arange(sample.n) == unit))
        sign = -1.0 if inside[unit] else 1.0
        change = exact_change(fits, regime, sample.units, unit, sign)
        assert change == pytest.approx(after - before, abs=1e-6)


@given(cases(fewest_neighbours=3), st.booleans(), st.sampled_from([0, 0.1, 0.25]))
def test_proposals_hold_enough_rows_and_amounts(case, auto, share):
    sample, amounts = as_panel(case)
    goal = Goal(0.5, 0.5, 1 if auto else 3, auto, 9, share * amounts.sum())
    moves = proposer(goal, sample, np.random.default_rng(0), Stop())
    # A working sample with other rows leaves the sizes as they were.
    working = sample.with_data(prepare(case, 1)[0].data, np.arange(sample.n))
    first = moves.first(sample)
    varied = [moves.vary(rows, first) for rows in (sample, working)]
    for labels in [first, *varied, moves.finish(working, first)]:
        if labels is not None:
            assert auto or labels.max() == 2
            assert np.bincount(labels[sample.owners]).min() >= 9
            assert np.bincount(labels[sample.owners], amounts).min() >= goal.threshold
            assert all(is_connected(case.links, labels == r) for r in set(labels))


@given(cases(), st.integers(1, 30), st.integers(3, 80))
def test_regimes_cost_the_same_on_patches_as_on_units(case, n_patches, per_call):
    sample, patches = as_panel(case)[0], prepare(case, n_patches)[3]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(on_patches, "_UNITS_PER_CALL", per_call)
        coarse = on_patches.coarsen(sample, patches, Stop())
    assert np.bincount(coarse.owners).max() <= sample.data.shape[1]
    labels = np.arange(n_patches, dtype=np.int32) % 3
    goal = Goal(0.7, 1.3, 1, True, 5)
    assert goal.cost(coarse, labels) == pytest.approx(
        goal.cost(sample, labels[patches])
    )
    np.testing.assert_allclose(coarse.totals(labels), sample.totals(labels[patches]))
