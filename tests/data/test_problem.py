"""Shared columns, further numeric columns and panels, as a solver receives them."""

import numpy as np
import pandas as pd
import pytest
import shapely
from checks import X, find
from libpysal.graph import Graph

from spregimes._data.problem import build_problem
from spregimes._fitted.fit import number_by_size

DEFAULTS = {"n_clusters": 2, "min_obs": None, "islands": "attach", "missing": "raise"}


def build(gdf, w, x=X, **options):
    return build_problem(gdf, w, "y", x, **{**DEFAULTS, **options})


@pytest.fixture
def panel(grid):
    """One to three rows for each cell, in no order."""
    gdf = grid[0].assign(cell=[f"c{cell}" for cell in range(144)])
    gdf = gdf.loc[gdf.index.repeat(1 + gdf.index % 3)].sample(frac=1, random_state=0)
    noise = np.random.default_rng(0).normal(0, 0.01, len(gdf))
    return gdf.assign(y=gdf["y"] + noise).reset_index(drop=True)


def test_shared_columns_come_last_and_can_be_chosen_again(grid):
    gdf, w = grid
    gdf["kind"] = pd.Categorical(np.resize(list("abcab"), 144))
    problem = build(gdf, w, ["kind", *X], shared=["x1", "kind"], min_obs=3)
    assert problem.design.names == ["x2", "x1", "kind_b", "kind_c"]
    assert (problem.n_shared, problem.design.spans["kind"]) == (3, range(2, 4))
    again = problem.with_shared(["x2"])
    assert (again.design.names, again.n_shared) == (["x1", "kind_b", "kind_c", "x2"], 1)
    for each in (problem, again):
        expected = pd.get_dummies(gdf)[each.design.names].to_numpy(float)
        np.testing.assert_array_equal(each.x, expected)
        np.testing.assert_array_equal(each.design.matrix(gdf), expected)
    assert build(gdf, w, [], shared=X, min_obs=2).n_shared == 2


def test_further_columns_follow_the_rows_in_use(grid):
    gdf, w = grid
    gdf["people"] = np.where(gdf.index == 7, np.nan, gdf.index)
    extras = {"exposure": "people", "trials": None}
    with pytest.raises(ValueError, match="1 in column 'people'"):
        build(gdf, w, extras=extras)
    problem = build(gdf, w, extras=extras, missing="drop")
    assert problem.extra_names == {"exposure": "people"}
    np.testing.assert_array_equal(problem.extras["exposure"], gdf["people"].dropna())


def test_a_panel_is_linked_by_place(panel, grid):
    places = panel.drop_duplicates("cell").set_index("cell")
    w = Graph.build_contiguity(places)
    by_id = Graph.build_contiguity(places.sort_index())
    for weights in (None, w, w.sparse, by_id):
        problem = build(panel, weights, place="cell")
        assert list(problem.unit_ids) == list(places.index)
        assert list(problem.unit_ids[problem.units]) == list(panel["cell"])
        np.testing.assert_array_equal(problem.adjacency.toarray(), w.sparse.toarray())
    with pytest.raises(ValueError, match="144 units but the data have 143 places"):
        build(panel[panel["cell"] != "c5"], grid[1], place="cell")


def test_results_of_a_panel_with_gaps_and_an_island(panel):
    panel.loc[panel["cell"] == "c40", "y"] = np.nan
    panel.loc[panel["cell"].eq("c2").idxmax(), "geometry"] = None
    panel.loc[panel["cell"] == "c11", "geometry"] = shapely.box(30, 30, 31, 31)
    options = {"place": "cell", "missing": "drop", "islands": "drop"}
    with pytest.warns(UserWarning, match=r"\(place 'c11'\)"):
        model = find(panel, None, **options)
    is_used = ~panel["cell"].isin(["c40", "c11"])
    assert list(model.assign()["regime"] >= 0) == list(is_used)
    assert model.regions().area.sum() == 142
    assert set(model.w_.isolates) == {"c40", "c11"}
    assert "at 142 places (5 rows dropped)" in model.summary().title
    assert "dropped (2)" in str(model.plot().get_legend().texts)
    new = panel[is_used]
    np.testing.assert_allclose(model.predict(new), new["y"], atol=0.1)


def test_a_place_with_two_geometries_is_named(panel):
    last = panel.index[panel["cell"] == "c2"][-1]
    panel.loc[last, "geometry"] = shapely.box(30, 30, 31, 31)
    with pytest.warns(UserWarning, match=r"different geometries \('c2'\)"):
        assert build(panel, None, place="cell").adjacency.nnz == 2 * 264


def test_regimes_are_numbered_by_size_and_then_by_first_row():
    labels = np.array([2, 0, 1, 1, 1, 0, 2])
    assert list(number_by_size(labels)[labels]) == [1, 2, 0, 0, 0, 2, 1]
