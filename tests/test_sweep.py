"""sweep()."""

from functools import partial

import pytest
from checks import X

from spregimes import CompactKModels, KModels, SkaterReg, sweep


def test_each_row_is_the_solver_run_alone(grid):
    table = sweep(
        *grid, "y", X, [2, 4], solvers=[KModels, SkaterReg], random_state=1, min_obs=8
    )
    assert list(table["solver"]) == ["KModels"] * 2 + ["SkaterReg"] * 2
    assert [model.n_clusters_ for model in table["model"]] == list(table["n_clusters"])
    assert (
        table["ssr"][1]
        == KModels(*grid, "y", X, 4, random_state=1, min_obs=8).solve().ssr_
    )
    assert table["ssr"][2] == SkaterReg(*grid, "y", X, 2, min_obs=8).solve().ssr_


def test_settings_can_be_compared_by_name(grid):
    solvers = {f"c = {c}": partial(CompactKModels, compactness=c) for c in (0, 2)}
    table = sweep(*grid, "y", X, 3, solvers=solvers, n_init=1, random_state=0)
    assert list(table["solver"]) == ["c = 0", "c = 2"]
    assert [model.compactness for model in table["model"]] == [0, 2]


def test_a_tree_that_cannot_be_cut_costs_one_row_only(grid):
    with pytest.warns(UserWarning, match="SkaterReg has no result for n_clusters=14"):
        table = sweep(*grid, "y", X, [2, 14], solvers=SkaterReg)
    assert list(table["ssr"].isna()) == [False, True]


def test_mistakes_stop_it(grid):
    with pytest.raises(TypeError, match="Did you mean 'min_obs'"):
        sweep(*grid, "y", X, minobs=5)
    with pytest.raises(TypeError, match="solver classes"):
        sweep(*grid, "y", X, solvers=["KModels"])
    with pytest.raises(ValueError, match="no column 'z'"):
        sweep(*grid, "z", X)
