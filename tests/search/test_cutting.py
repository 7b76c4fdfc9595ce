"""The minimum cut, beside an enumeration and scipy; and the borders that need it."""

from itertools import product

import numpy as np
from checks import find, rand, scattered
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse import csgraph

from spregimes._search.cutting import minimum_cut


@given(st.integers(0, 10_000), st.integers(1, 7))
def test_no_division_costs_less_than_the_cut(seed, n):
    rng = np.random.default_rng(seed)
    gains = rng.integers(-300, 300, n) / 100
    prices = rng.integers(-100, 200, (n, n)).clip(0) / 100

    def cost(sides):
        return sides @ prices @ (1 - sides) - gains @ sides

    least = min(cost(np.array(sides)) for sides in product((0, 1), repeat=n))
    assert cost(minimum_cut(gains, sparse.csr_array(prices))) < least + 1e-9


@given(st.integers(0, 10_000), st.integers(2, 400))
def test_the_cut_is_that_of_scipys_largest_flow(seed, n):
    rng = np.random.default_rng(seed)
    gains = rng.integers(-9, 10, n)
    gaps = np.abs(np.subtract.outer(*[rng.uniform(0, n, n)] * 2))
    prices = np.triu(rng.integers(0, 6, (n, n)) * (gaps < 3), 1)
    network = np.zeros((n + 2, n + 2), np.int32)
    network[:n, :n] = prices + prices.T
    network[n, :n], network[:n, n + 1] = gains.clip(0), (-gains).clip(0)
    flow = csgraph.maximum_flow(sparse.csr_array(network), n, n + 1).flow
    reached = csgraph.breadth_first_order(1.0 * (network > flow.toarray()), n)[0]
    sides = minimum_cut(gains, sparse.csr_array(prices + prices.T))
    assert set(np.flatnonzero(sides)) == set(reached) - {n}


def _step_among_hills(seed):
    gdf, links = scattered(1, 1500, seed)
    east, north = gdf.get_coordinates().to_numpy().T
    gdf["region"] = north + 0.3 * east > 70
    hills = 2 * np.sin(east / 12 + seed) * np.cos(north / 14)
    return gdf.assign(y=gdf["y"] + hills + 1.6 * gdf["region"]), links


def test_a_step_among_hills_needs_the_cut(monkeypatch):
    """It takes the default's runs, as two alone miss the step on one map in seven."""
    maps = [_step_among_hills(seed) for seed in range(3)]

    def mean_rand():
        return np.mean([rand(find(*each, n_init=10)) for each in maps])

    usual = mean_rand()
    assert usual > 0.9
    monkeypatch.setattr("spregimes._search.splitting._CUT_CHANCES", ([0], [0]))
    assert mean_rand() < usual - 0.05
