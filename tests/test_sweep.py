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


def test_a_count_that_cannot_fit_keeps_its_row_and_reason(grid):
    with pytest.warns(UserWarning, match="no result for n_clusters=20"):
        table = sweep(*grid, "y", X, [20, 2], solvers=KModels, min_obs=10)
    assert list(table["ssr"].isna()) == list(table["reason"].notna()) == [True, False]
    assert "20 x 10 = 200 units" in table["reason"][0]


def test_options_reach_wrappers_and_yield_to_a_partial(grid):
    class Subclass(KModels):
        def __init__(self, *args, **kwargs):
            super().__init__(*args, **kwargs)

    solvers = {
        "subclass": Subclass,
        "function": lambda *args, **kwargs: CompactKModels(*args, **kwargs),
        "partial": partial(CompactKModels, min_obs=30),
    }
    table = sweep(*grid, "y", X, 2, solvers=solvers, min_obs=12, compactness=3)
    assert [model.min_obs_ for model in table["model"]] == [12, 12, 30]
    assert [model.compactness for model in table["model"][1:]] == [3, 3]


def test_auto_reports_its_choice_and_the_objective(grid):
    table = sweep(*grid, "y", X, [2, "auto"], n_init=2, random_state=0)
    assert list(table["n_clusters"]) == [2, 3]
    assert list(table["objective"]) == [model.objective_ for model in table["model"]]
