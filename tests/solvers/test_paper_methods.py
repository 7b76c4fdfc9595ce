"""The paper's five algorithms against plain versions, the libraries and the paper."""

import numpy as np
import pandas as pd
import pytest
import spreg
from checks import (
    GEORGIA,
    X,
    allowed_moves,
    assert_invariants,
    plain_fit,
    plain_ssr,
    same_partition,
    solve,
    with_intercept,
    z,
)
from hypothesis import given, settings
from libpysal.weights import KNN, Rook, lat2W
from mgwr.gwr import GWR
from mgwr.sel_bw import Sel_BW
from sklearn.metrics import rand_score
from spopt.region import Skater
from spreg.skater_reg import Skater_reg
from strategies import cases

from spregimes import AZP, GWRSkater, KModels, RegionalKModels, SkaterReg
from spregimes.datasets import KING_COUNTY_REGRESSORS, make_regimes

PAPER = {"n_clusters": 5, "min_obs": 5, "standardize": True}


@settings(max_examples=25)
@given(cases(fewest_neighbours=3))
def test_azp_leaves_no_move_that_lowers_the_ssr(case):
    labels = solve(AZP, case.gdf, case.links, "y", case.x, min_obs=5).labels_
    y, x = z(case.gdf["y"]), z(case.gdf[case.x])
    for unit, target in allowed_moves(case.links, labels, 5):
        moved = np.where(np.arange(len(y)) == unit, target, labels)
        assert plain_ssr(y, x, moved) > plain_ssr(y, x, labels) - 1e-7


def test_azp_with_more_regimes_than_a_word_has_bits():
    gdf, w = make_regimes(size=22, sparse=True, random_state=0)
    model = solve(AZP, gdf, w, n_clusters=70, min_obs=4, n_init=1)
    assert_invariants(model, gdf["y"], gdf[X], w, 70, 4)


@settings(max_examples=25)
@given(cases(fewest_neighbours=3))
def test_regional_kmodels_leaves_no_unit_that_a_neighbour_fits_better(case):
    names = ["first", "smooth"]
    labels = solve(RegionalKModels, case.gdf, case.links, "y", names, min_obs=5).labels_
    y, x = z(case.gdf["y"]), z(case.gdf[names])
    models = np.array([plain_fit(y[labels == r], x[labels == r]) for r in range(3)])
    errors = (y[:, None] - with_intercept(x) @ models.T) ** 2
    for unit, target in allowed_moves(case.links, labels, 5):
        assert errors[unit, target] > errors[unit, labels[unit]] - 1e-8


@pytest.mark.parametrize(
    ("solver", "options", "published"),
    [
        (KModels, {"n_micro_clusters": 10}, 25.02),
        (AZP, {}, 28.18),
        (RegionalKModels, {}, 30.73),
    ],
)
def test_georgia_is_fitted_as_well_as_in_the_paper(georgia, solver, options, published):
    assert (
        solve(solver, georgia, None, *GEORGIA, **PAPER, n_init=100, **options).ssr_
        <= published
    )


@pytest.mark.parametrize(
    ("solver", "options", "published"),
    [(GWRSkater, {"coords": ("X", "Y")}, 49.29), (SkaterReg, {}, 40.80)],
)
def test_the_baselines_give_the_published_ssr(georgia, solver, options, published):
    model = solve(solver, georgia, None, *GEORGIA, **PAPER, **options)
    assert round(model.ssr_, 2) == published


def test_kmodels_reaches_table_1(paper_grids_path):
    cells = pd.read_csv(paper_grids_path).query("shape == 'voronoi' and sigma == 0.1")
    scores, w = [], lat2W(25, 25)
    for number, gdf in cells.query("sim < 20").groupby("sim"):
        model = solve(KModels, gdf, w, n_clusters=5, n_init=1, random_state=number)
        scores.append((model.ssr_, rand_score(gdf["region"], model.labels_)))
    ssr, rand = np.mean(scores, axis=0)
    assert ssr <= 22.24
    assert rand >= 0.9731


def test_kmodels_on_king_county(king_county):
    w, x = KNN.from_dataframe(king_county, k=18), list(KING_COUNTY_REGRESSORS)
    options = {"n_micro_clusters": 10, "min_obs": 20, "standardize": True, "n_init": 10}
    model = solve(KModels, king_county, w, "log_price", x, 5, **options)
    y = z(king_county["log_price"])
    assert_invariants(model, y, z(king_county[x]), w.sparse, 5, 20)
    assert model.ssr_ <= 2950.58


@pytest.mark.parametrize("count", [2, 49, 2.5])
def test_the_number_of_micro_clusters_is_checked(grid, count):
    with pytest.raises(ValueError, match="n_micro_clusters"):
        solve(KModels, *grid, n_micro_clusters=count)


def test_skater_reg_cuts_where_spreg_does(grid):
    gdf, w = grid
    labels = solve(SkaterReg, gdf, w, n_clusters=4).labels_
    data = {
        "reg": spreg.ols.BaseOLS,
        "y": gdf[["y"]].to_numpy(),
        "x": gdf[X].to_numpy(),
    }
    stock = Skater_reg().fit(4, w, z(gdf[X]), data, quorum=10)
    assert same_partition(labels, stock.current_labels_)


@pytest.mark.parametrize("options", [{}, {"kernel": "gaussian", "fixed": True}])
def test_gwr_skater_is_mgwr_then_spopt(georgia, options):
    model = solve(GWRSkater, georgia, None, *GEORGIA, **PAPER, **options)
    points = georgia.centroid.get_coordinates().to_numpy()
    y, x = z(georgia[[GEORGIA[0]]]), z(georgia[GEORGIA[1]])
    bandwidth = Sel_BW(points, y, x, n_jobs=1, **options).search()
    assert model.bandwidth_ == pytest.approx(bandwidth, rel=0.01)
    local = GWR(points, y, x, model.bandwidth_, n_jobs=1, **options).fit().params
    w = Rook.from_dataframe(georgia, use_index=False)
    stock = Skater(pd.DataFrame(z(local)), w, [0, 1, 2, 3], 5, floor=5)
    stock.solve()
    assert same_partition(model.labels_, stock.labels_)


def test_gwr_measures_degrees_on_the_sphere(georgia):
    options = {"kernel": "gaussian", "fixed": True}
    metres = solve(GWRSkater, georgia, None, *GEORGIA, **options)
    degrees = solve(GWRSkater, georgia.to_crs(4326), None, *GEORGIA, **options)
    assert degrees.bandwidth_ == pytest.approx(metres.bandwidth_ / 1000, rel=0.01)


@pytest.mark.parametrize("solver", [SkaterReg, GWRSkater])
def test_equal_rows_stay_linked(solver, grid):
    gdf, w = grid
    gdf[X] = (gdf[X] > 0.5).astype(float)
    assert_invariants(solve(solver, gdf, w), gdf["y"], gdf[X], w.sparse, 3, 10)


def test_gwr_widens_its_windows_for_a_rare_dummy_or_names_it(grid):
    gdf, w = grid
    gdf["rare"] = gdf.index.isin([64, 66, 90])
    x = [*X, "rare"]
    assert_invariants(
        solve(GWRSkater, gdf, w, "y", x), gdf["y"], gdf[x], w.sparse, 3, 10
    )
    with pytest.raises(ValueError, match="bandwidth=20 is too narrow: 'rare'"):
        solve(GWRSkater, gdf, w, "y", x, bandwidth=20)
    gdf["rare"] = gdf.index == 0
    with pytest.raises(ValueError, match="cannot estimate 'rare'"):
        solve(GWRSkater, gdf, w, "y", x)
    assert solve(GWRSkater, gdf, w, "y", x, kernel="gaussian").n_clusters_ == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bandwidth": 500}, "from 2 to 144"),
        ({"bandwidth": 30.5}, "number of neighbours"),
        ({"bandwidth": 0, "fixed": True}, "above zero"),
        ({"kernel": "box"}, "kernel must be one of"),
        ({"coords": ("row", "cols")}, "Did you mean 'col'"),
    ],
)
def test_gwr_options_are_checked(grid, options, message):
    with pytest.raises(ValueError, match=message):
        solve(GWRSkater, *grid, **options)
