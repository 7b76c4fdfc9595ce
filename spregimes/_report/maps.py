"""The maps of regimes, of coefficients and of borders."""

import math
from collections.abc import Hashable
from typing import Any

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import CenteredNorm, ListedColormap, Normalize, to_rgba_array
from matplotlib.patches import Patch

from .._data.columns import get_column
from .._data.geometry import is_geographic, is_located
from .._fitted.fit import Fit
from .._messages import InputError, Option
from .badges import draw_badges
from .drawing import GREY, PALETTE, RegimeMap, colour_of, draw_lines

_MOST_IN_LEGEND = 40
# Its middle is light grey, so that points near zero still show on white.
_DIVERGING = plt.get_cmap("coolwarm").with_extremes(bad=GREY)
_STRENGTH = ListedColormap(plt.get_cmap("Greys")(np.linspace(0.2, 1, 128)))
_PALENESS = 0.5


def _on_side_of(lines: gpd.GeoSeries, units: gpd.GeoSeries) -> np.ndarray:
    """Move lines across the antimeridian, where the drawn units were moved too."""
    if not is_geographic(units):
        return lines.to_numpy()
    middle = units.total_bounds[::2].mean()
    return shapely.transform(
        lines.to_numpy(),
        lambda xy: xy + np.round((middle - xy[:, :1]) / 360) * [360, 0],
    )


def _add_legend(ax: Axes, sizes: np.ndarray, n_dropped: int) -> None:
    entries = [
        Patch(facecolor=colour_of(regime), label=f"{regime} ({size:,})")
        for regime, size in enumerate(sizes[:_MOST_IN_LEGEND])
    ]
    if n_more := len(sizes) - len(entries):
        entries.append(Patch(facecolor="none", label=f"and {n_more:,} more"))
    if n_dropped:
        label = f"dropped ({n_dropped:,})"
        entries.append(Patch(fill=False, edgecolor=GREY, hatch="////", label=label))
    ax.legend(
        handles=entries,
        title="Regime (units)",
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        ncols=1 + len(entries) // (len(PALETTE) + 2),
        frameon=False,
    )


def plot_regimes(fit: Fit, ax: Axes | None, legend: bool) -> Axes:
    """Colour, outline and number the regimes."""
    regime_map, problem = RegimeMap.of(fit), fit.problem
    sizes = np.bincount(problem.by_unit(fit.labels))
    if ax is None:
        ax = plt.subplots(figsize=(7, 6), layout="constrained")[1]
    regime_map.fill(ax, to_rgba_array([colour_of(r) for r in range(len(sizes))]))
    if regime_map.regimes is not None:
        draw_lines(ax, regime_map.outlines())
    draw_badges(ax, regime_map.anchors(), regime_map.areas())
    if legend:
        _add_legend(ax, sizes, len(problem.sites.frame) - sizes.sum())
    return ax


def _new_panels(count: int, regime_map: RegimeMap) -> np.ndarray:
    n_columns = min(count, 4 if count != 4 else 2)
    n_rows = math.ceil(count / n_columns)
    width, height = np.ptp(regime_map.units.total_bounds.reshape(2, 2), axis=0)
    shape = np.clip(height / width if width else 1, 0.5, 1.4)
    size = (3.6 * n_columns, (2.6 * shape + 0.4) * n_rows)
    figure = plt.figure(figsize=size, layout="constrained")
    return np.array(
        [figure.add_subplot(n_rows, n_columns, 1 + panel) for panel in range(count)]
    )


def panels(ax: Any, count: int, regime_map: RegimeMap) -> np.ndarray:
    """Give the axes for so many coefficients: the user's, or those of a new figure."""
    axes = _new_panels(count, regime_map) if ax is None else np.ravel(ax)
    if len(axes) < count:
        raise InputError(
            f"There are {count} coefficients to map but {len(axes)} axes. Give "
            "one for each, or choose coefficients with columns=."
        )
    return axes[:count]


def chosen_coefficients(fit: Fit, columns: Any) -> list[pd.Series]:
    """Look up the coefficients that a user names; by default all."""
    if columns is None:
        columns = fit.coefficients.columns
    names = columns if pd.api.types.is_list_like(columns) else [columns]
    if not (chosen := [get_column(fit.coefficients, name) for name in names]):
        raise InputError("columns is empty. Name a coefficient, or leave it out.")
    return chosen


def _uncertain_units(fit: Fit, intervals: Any, name: Hashable) -> np.ndarray:
    """Tell which units' intervals hold zero."""
    problem, ends = fit.problem, [(name, "lower"), (name, "upper")]
    if not (
        isinstance(intervals, pd.DataFrame)
        and intervals.index.equals(problem.frame.index)
        and all(end in intervals.columns for end in ends)
    ):
        raise InputError(
            Option("intervals"),
            " must be True, or what this model's coefficient_intervals() returned.",
        )
    lower, upper = (intervals[end].to_numpy()[problem.rows] for end in ends)
    return problem.by_unit((lower <= 0) & (upper >= 0))


def colour_scale(values: np.ndarray, drifts: bool) -> ScalarMappable:
    """Centre on zero, unless that would hide the drift of a coefficient of one sign."""
    known = values[~np.isnan(values)]
    if drifts and (known.min() > 0 or known.max() < 0):
        low = 0.5 if known.min() > 0 else 0.0
        colours = ListedColormap(
            _DIVERGING(np.linspace(low, low + 0.5, 128))
        ).with_extremes(bad=GREY)
        return ScalarMappable(Normalize(known.min(), known.max()), colours)
    return ScalarMappable(
        CenteredNorm(halfrange=np.abs(known).max(initial=0) or 1), _DIVERGING
    )


def plot_borders(fit: Fit, links: gpd.GeoDataFrame, ax: Axes | None) -> Axes:
    """Draw each link's line as strong as it is likely, over pale regimes."""
    regime_map = RegimeMap.of(fit)
    if ax is None:
        ax = plt.subplots(figsize=(7, 6), layout="constrained")[1]
    colours = to_rgba_array([colour_of(regime) for regime in range(fit.n_regimes)])
    regime_map.fill(ax, _PALENESS + (1 - _PALENESS) * colours)
    links = links[is_located(links.geometry)].sort_values("probability")
    parts, owners = shapely.get_parts(
        _on_side_of(links.geometry, regime_map.units), return_index=True
    )
    probabilities = links["probability"].to_numpy()[owners]
    lines = LineCollection(
        [shapely.get_coordinates(part) for part in parts],
        array=probabilities,
        cmap=_STRENGTH,
        norm=Normalize(0, 1),
        linewidths=0.4 + 2.2 * probabilities,
        capstyle="round",
        zorder=3,
    )
    ax.add_collection(lines, autolim=False)
    ax.figure.colorbar(lines, ax=ax, shrink=0.6, label="Probability of a border")
    return ax


def plot_coefficients(
    fit: Fit, ax: Any, columns: Any, intervals: Any = None
) -> np.ndarray:
    """Draw a panel for each chosen coefficient."""
    chosen = chosen_coefficients(fit, columns)
    marks = [
        None if intervals is None else _uncertain_units(fit, intervals, values.name)
        for values in chosen
    ]
    regime_map = RegimeMap.of(fit)
    axes, outlines = panels(ax, len(chosen), regime_map), regime_map.outlines()
    for panel, values, marked in zip(axes, chosen, marks, strict=False):
        local = fit.local_coefficients[:, fit.coefficients.columns.get_loc(values.name)]
        drifts = not np.array_equal(
            local, values.to_numpy()[fit.labels], equal_nan=True
        )
        shown = fit.problem.by_unit(local) if drifts else values.to_numpy()
        scale = colour_scale(shown, drifts)
        regime_map.fill(panel, scale.to_rgba(shown), by_unit=drifts)
        if marked is not None and marked.any():
            key = regime_map.mark(panel, marked)
            below = {"loc": "upper center", "bbox_to_anchor": (0.5, 0)}
            panel.legend([key], ["sign uncertain"], frameon=False, **below)
        draw_lines(panel, outlines)
        panel.set_title(str(values.name), parse_math=False)
        panel.figure.colorbar(scale, ax=panel, shrink=0.7)
    return axes
