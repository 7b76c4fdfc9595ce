"""The metrics against their definitions in the paper."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from checks import plain_ssr
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import entropy
from strategies import cases

from spregimes import metrics


@given(st.integers(0, 1000))
def test_agreement_follows_the_definitions(seed):
    truth, labels = np.random.default_rng(seed).integers(3, size=(2, 30))
    pairs = np.array(list(combinations(range(30), 2))).T
    one, other = (np.equal(*values[pairs]) for values in (truth, labels))
    rand = np.mean(one == other)
    chance = one.mean() * other.mean() + (1 - one.mean()) * (1 - other.mean())
    table = pd.crosstab(truth, labels).to_numpy()
    entropies = entropy(table.sum(axis=0)) + entropy(table.sum(axis=1))
    information = entropies - entropy(table.ravel())

    truth, labels = np.append(truth, [0, -1]), np.append(labels, [-1, 0])
    assert metrics.rand_index(truth, labels) == pytest.approx(rand)
    assert metrics.adjusted_rand_index(truth, labels) == pytest.approx(
        (rand - chance) / (1 - chance)
    )
    assert metrics.normalized_mutual_information(truth, labels) == pytest.approx(
        2 * information / entropies
    )


@given(cases())
def test_ssr_at_any_rank_and_offset(case):
    y, x = case.gdf["y"], case.gdf[case.x]
    labels = np.random.default_rng(case.seed).integers(-1, 3, len(y))
    assert metrics.ssr(y, x + 1e3, labels) == pytest.approx(
        plain_ssr(y, x, labels), abs=1e-8
    )


def test_units_without_an_estimate_are_left_out():
    assert metrics.coefficient_mae([1, 2, 3], [2, np.nan, 0]) == 2


def test_bad_input_is_named():
    with pytest.raises(ValueError, match=r"lengths \[2, 3\]"):
        metrics.rand_index([0, 1], [0, 1, 1])
    with pytest.raises(ValueError, match="missing values"):
        metrics.ssr([1, np.nan], [1, 2], [0, 0])
