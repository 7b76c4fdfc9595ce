"""heterogeneity_test() and stability()."""

import numpy as np
import pandas as pd
import pytest
from checks import X, plain_ssr, scattered, solve
from scipy import stats

from spregimes import CompactKModels, KModels, RegionalKModels
from spregimes.datasets import make_regimes


def test_the_statistic_is_the_likelihood_ratio(grid):
    gdf, w = grid
    model = solve(KModels, gdf, w)
    result = model.heterogeneity_test(19)
    pooled = plain_ssr(gdf["y"], gdf[X], np.zeros(144))
    assert result.statistic == pytest.approx(72 * np.log(pooled / model.ssr_))
    assert (result.p_value, result.permutations) == (0.05, 19)
    assert len(set(result.null_statistics)) == 19


def test_p_values_are_uniform_without_regimes():
    p_values = []
    for seed in range(60):
        gdf, w = make_regimes(size=8, n_regimes=1, random_state=seed)
        model = solve(
            RegionalKModels, gdf, w, n_clusters=2, n_init=1, random_state=seed
        )
        p_values.append(model.heterogeneity_test(39).p_value)
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


def test_auto_is_tested_on_its_best_split_even_if_it_chose_one_regime():
    gdf, w = make_regimes(size=23, n_regimes=1, random_state=0)
    model = solve(CompactKModels, gdf, w, n_clusters="auto")
    result = model.heterogeneity_test(19)
    assert model.n_clusters_ == 1
    assert result.statistic < 0
    assert 0.05 < result.p_value < 1


def test_repeats_are_seeded_for_any_number_of_jobs(grid):
    model = solve(KModels, *grid)
    null = model.heterogeneity_test(5).null_statistics
    np.testing.assert_array_equal(
        model.heterogeneity_test(5, n_jobs=2).null_statistics, null
    )
    assert set(model.heterogeneity_test(5, random_state=7).null_statistics).isdisjoint(
        null
    )
    pd.testing.assert_series_equal(model.stability(5, n_jobs=2), model.stability(5))


def test_wrongly_placed_cells_are_less_stable():
    gdf, w = make_regimes("arbitrary", sigma=0.3, random_state=1)
    gdf.loc[0, "y"] = np.nan
    model = solve(CompactKModels, gdf, w, n_clusters=5, missing="drop")
    cells = model.assign().assign(stability=model.stability())
    assert np.isnan(cells["stability"][0])
    cells = cells[1:]
    is_right = cells["region"] == cells.groupby("regime")["region"].transform("median")
    assert cells["stability"].between(0, 1).all()
    assert (
        cells["stability"][~is_right].mean() < cells["stability"][is_right].mean() - 0.2
    )


def test_stability_keeps_the_number_of_regimes_that_auto_chose(grid):
    chosen, given = (solve(CompactKModels, *grid, n_clusters=p) for p in ("auto", 3))
    pd.testing.assert_series_equal(chosen.stability(5), given.stability(5))


def test_senseless_requests_are_refused(grid):
    with pytest.raises(ValueError, match="no regimes to test"):
        solve(KModels, *grid, n_clusters=1).heterogeneity_test()
    model = solve(KModels, *grid)
    with pytest.raises(ValueError, match="permutations must be"):
        model.heterogeneity_test(0)
    with pytest.raises(ValueError, match="resamples must be"):
        model.stability(2.5)


@pytest.mark.parametrize("is_clustered", [False, True])
@pytest.mark.parametrize("fault", ["growing variance", "curved mean"])
def test_a_wrong_model_without_regimes_keeps_the_size(fault, is_clustered):
    p_values = []
    for seed in range(20):
        gdf, w = scattered(1, 200, seed)
        x = gdf["x2" if is_clustered else "x1"]
        gdf["y"] = gdf["y"] + x**2 if fault == "curved mean" else gdf["y"] * np.exp(x)
        model = solve(KModels, gdf, w, n_init=1, random_state=seed)
        p_values.append(model.heterogeneity_test(19).p_value)
    assert np.sum(np.array(p_values) <= 0.05) <= 4
