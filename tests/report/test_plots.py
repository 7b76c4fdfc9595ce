"""The maps and the sweep plot, by what they draw."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import shapely
from checks import X, solve
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from scipy.spatial.distance import pdist

from spregimes import CompactKModels, KModels, plot_sweep
from spregimes.datasets import make_regimes

# Machado, Oliveira and Fernandes (2009), on linear RGB.
VISION = {
    "normal": np.eye(3),
    "protanopia": [
        [0.152, 1.053, -0.205],
        [0.115, 0.786, 0.099],
        [-0.004, -0.048, 1.052],
    ],
    "deuteranopia": [
        [0.367, 0.861, -0.228],
        [0.280, 0.673, 0.047],
        [-0.012, 0.043, 0.969],
    ],
    "tritanopia": [
        [1.256, -0.077, -0.179],
        [-0.078, 0.931, 0.148],
        [0.005, 0.691, 0.304],
    ],
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def colour_at(ax, x, y):
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1]
    column, row = ax.transData.transform(np.column_stack([x, y])).astype(int).T
    return pixels[row, column] / 255


def legend_colours(ax):
    return to_rgba_array(
        [patch.get_facecolor() for patch in ax.get_legend().get_patches()]
    )


@pytest.mark.parametrize("as_points", [False, True])
def test_each_unit_has_its_legend_colour(grid, as_points):
    gdf, w = grid
    places = gdf.centroid
    model = solve(KModels, gdf.set_geometry(places) if as_points else gdf, w)
    ax = plt.subplots()[1]
    assert model.plot(ax) is ax
    sizes = np.bincount(model.labels_)
    texts = [text.get_text() for text in ax.get_legend().get_texts()]
    assert texts == [f"{regime} ({size})" for regime, size in enumerate(sizes)]
    for number in list(ax.texts):
        number.remove()
    np.testing.assert_allclose(
        colour_at(ax, places.x, places.y), legend_colours(ax)[model.labels_], atol=0.02
    )


@pytest.mark.parametrize("vision", VISION)
def test_twenty_colours_stay_apart(grid, vision):
    rgb = legend_colours(solve(KModels, *grid, n_clusters=20).plot())[:, :3]
    linear = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)
    to_xyz = [
        [0.4339, 0.3762, 0.1899],
        [0.2126, 0.7152, 0.0722],
        [0.0177, 0.1095, 0.8728],
    ]
    x, y, z = np.cbrt(to_xyz @ (VISION[vision] @ linear.T).clip(0, 1))
    assert len(y) == 20
    assert pdist(np.column_stack([116 * y, 500 * (x - y), 200 * (y - z)])).min() > 10


@pytest.mark.parametrize("as_points", [False, True])
def test_coefficient_panels(grid, as_points):
    gdf, w = grid
    gdf = gdf.rename(columns={"x1": r"cost $\oops$"})
    places = gdf.centroid
    gdf = gdf.set_geometry(places) if as_points else gdf
    model = solve(CompactKModels, gdf, w, "y", [r"cost $\oops$", "x2"])
    axes = model.plot_coefficients()
    assert [ax.get_title() for ax in axes] == list(model.coefficients_)
    for bar in axes[0].figure.axes[3:]:
        assert sum(bar.get_ylim()) == pytest.approx(0)
    values = model.coefficients_["x2"].to_numpy()[model.labels_]
    red, _, blue, _ = colour_at(axes[2], places.x, places.y).T
    assert list((red > blue)[abs(values) > 1]) == list(values[abs(values) > 1] > 0)
    outlines = axes[2].collections[-1]
    assert isinstance(outlines, LineCollection)
    assert len(outlines.get_segments()) >= 3


def test_chosen_panels_on_given_axes(grid):
    model, axes = solve(KModels, *grid), plt.subplots(1, 2)[1]
    assert list(model.plot_coefficients(axes, columns=X)) == list(axes)
    with pytest.raises(ValueError, match="3 coefficients to map but 2 axes"):
        model.plot_coefficients(axes)
    with pytest.raises(ValueError, match="Did you mean 'x1'"):
        model.plot_coefficients(columns="X1")


@pytest.mark.parametrize("shapes", ["geometry", "boundary", "centroid"])
def test_dropped_and_unlocated_rows(grid, shapes):
    gdf = grid[0].set_geometry(getattr(grid[0], shapes))
    gdf.loc[3, "y"], gdf.loc[9, "geometry"] = np.nan, None
    model = solve(KModels, gdf, grid[1], n_clusters=1, missing="drop")
    texts = [text.get_text() for text in model.plot().get_legend().get_texts()]
    assert texts == ["0 (143)", "dropped (1)"]
    assert len(model.plot_coefficients()) == 3


def test_maps_need_geometry(grid):
    with pytest.raises(ValueError, match="A map needs geometry"):
        solve(KModels, grid[0][["y", *X]], grid[1]).plot()


def test_the_sweep_plot_has_a_line_for_each_solver():
    table = pd.DataFrame(
        {"solver": list("BBA"), "n_clusters": [3, 2, 2], "ssr": [1, 5, 7]}
    )
    lines = plot_sweep(table).get_lines()
    drawn = [(line.get_label(), line.get_xydata().tolist()) for line in lines]
    assert drawn == [("B", [[2, 5], [3, 1]]), ("A", [[2, 7]])]


def test_slivers_are_not_drawn_as_borders(grid):
    gdf, w = grid
    cracked = gdf.set_geometry(gdf.buffer(-1e-3, join_style="mitre"))
    lengths = []
    for frame in (gdf, cracked):
        lines = solve(KModels, frame, w).plot().collections[-1].get_segments()
        lengths.append(sum(np.hypot(*np.diff(line, axis=0).T).sum() for line in lines))
    assert lengths[1] == pytest.approx(lengths[0], rel=0.01)


def test_the_number_of_a_small_regime_stands_beside_it():
    gdf, w = make_regimes(size=80, n_regimes=2, sparse=True, random_state=0)
    is_small = gdf["row"].between(10, 12) & gdf["col"].between(10, 13)
    ax = solve(CompactKModels, gdf.assign(y=gdf["y"] + 50 * is_small), w).plot()
    ax.figure.canvas.draw()
    badge = ax.texts[2].get_bbox_patch().get_window_extent()
    covered = shapely.box(*badge.transformed(ax.transData.inverted()).extents)
    assert not gdf[is_small].intersects(covered).any()
    assert gdf[is_small].contains(shapely.Point(ax.texts[2].xy)).any()
