"""Maps that fall into pieces."""

import numpy as np
import pandas as pd
import pytest
from checks import X, assert_invariants, solve
from libpysal.graph import Graph
from libpysal.weights import Rook

from spregimes import KModels


@pytest.fixture
def coast(grid):
    """The grid with its last cell moved out to sea, and named rows."""
    gdf = grid[0].set_index("cell" + grid[0].index.astype(str))
    gdf.loc["cell143", "geometry"] = gdf.translate(3, 4.2)["cell143"]
    return gdf


def test_an_island_is_attached_to_its_nearest_unit(solver, coast):
    w = Rook.from_dataframe(coast, use_index=False, silence_warnings=True)
    with pytest.warns(UserWarning, match="2 pieces.*'cell143'.*attached_links_"):
        model = solve(solver, coast, w)
    ((focal, neighbor, distance),) = model.attached_links_.to_numpy()
    assert focal == "cell143"
    assert neighbor in ("cell83", "cell95")
    assert distance == pytest.approx(2)
    links = w.sparse.tolil()
    links[143, coast.index.get_loc(neighbor)] = 1
    assert_invariants(model, coast["y"], coast[X], links, 3, 10)


def test_an_island_is_dropped_or_refused_on_request(solver, coast):
    w = Graph.build_contiguity(coast)
    with pytest.warns(UserWarning, match="dropped"):
        model = solve(solver, coast, w, islands="drop")
    assert list(np.flatnonzero(model.labels_ < 0)) == [143]
    assert model.attached_links_.empty
    with pytest.raises(ValueError, match='disconnected.*islands="attach"'):
        solve(solver, coast, w, islands="raise")


def test_dropping_rows_may_cut_the_map(solver, grid):
    gdf, w = grid
    gdf.loc[gdf["col"] == 3, "y"] = np.nan
    with pytest.warns(UserWarning, match="Without the rows that have missing values"):
        attached = solve(solver, gdf, w, missing="drop")
        largest = solve(solver, gdf, w, missing="drop", islands="drop")
    assert list(attached.labels_ < 0) == list(gdf["col"] == 3)
    assert list(attached.attached_links_["distance"]) == [1]
    assert list(largest.labels_ < 0) == list(gdf["col"] <= 3)


def test_a_chain_of_islands_is_linked_by_its_shortest_gaps(grid):
    gdf = grid[0]
    for cell, shift in [(143, 3), (131, 6), (119, 9)]:
        gdf.loc[cell, "geometry"] = gdf.translate(shift, gdf["row"][cell] - 11)[cell]
    with pytest.warns(UserWarning, match="4 pieces"):
        links = solve(KModels, gdf, None).attached_links_
    pairs = {frozenset(pair) for pair in links[["focal", "neighbor"]].to_numpy()}
    assert {frozenset({143, 131}), frozenset({131, 119})} < pairs
    assert len(pairs) == 3


def test_distances_are_metres_on_a_geographic_map(coast):
    coast = coast.set_geometry(
        coast.scale(0.01, 0.01, origin=(0, 0)).translate(10, 60), crs=4326
    )
    with pytest.warns(UserWarning, match="attached"):
        distance = solve(KModels, coast, None).attached_links_["distance"][0]
    assert distance == pytest.approx(0.02 * 111_320 * np.cos(np.radians(60)), rel=0.01)


def test_attaching_needs_geometry(coast):
    w = Graph.build_contiguity(coast)
    with pytest.raises(ValueError, match="no geometry by which to attach"):
        solve(KModels, pd.DataFrame(coast.drop(columns="geometry")), w)
