"""The maps of regimes, of coefficients and of borders."""

import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Colormap, ListedColormap, Normalize, to_rgba_array
from matplotlib.patches import Patch

from .._data.columns.values import get_column
from .._data.graphs.geometry import is_geographic, is_located
from .._fitted.fit import Fit
from .._fitted.model_fit import ModelFit
from .._fitted.names import regime_keys
from .._inference.local import critical_value, is_moved, local_law
from .._messages import InputError, Option
from .._model.terms.curve import Curve
from .._model.terms.drift import Drift
from .badges import draw_badges
from .colours import check_colours, colour_scale
from .drawing import GREY, PALETTE, RegimeMap, colour_of, draw_lines

_MOST_IN_LEGEND = 40
_STRENGTH = ListedColormap(plt.get_cmap("Greys")(np.linspace(0.2, 1, 128)))
_PALENESS = 0.5
# A constant has one plain colour, which is on no scale.
CONSTANT_COLOUR = "#d9d1bd"
# A regime's colour is not saturated until it is so many standard errors from zero.
_SATURATING_Z = 6.0


def _on_side_of(lines: gpd.GeoSeries, units: gpd.GeoSeries) -> np.ndarray:
    """Move lines across the antimeridian, where the drawn units were moved too."""
    if not is_geographic(units):
        return lines.to_numpy()
    middle = units.total_bounds[::2].mean()
    return shapely.transform(
        lines.to_numpy(),
        lambda xy: xy + np.round((middle - xy[:, :1]) / 360) * [360, 0],
    )


def _add_legend(ax: Axes, keys: list[str], sizes: np.ndarray, n_dropped: int) -> None:
    entries = [
        Patch(facecolor=colour_of(regime), label=f"{keys[regime]} ({size:,})")
        for regime, size in enumerate(sizes[:_MOST_IN_LEGEND])
    ]
    if n_more := len(sizes) - len(entries):
        entries.append(Patch(facecolor="none", label=f"and {n_more:,} more"))
    if n_dropped:
        label = f"dropped ({n_dropped:,})"
        entries.append(Patch(fill=False, edgecolor=GREY, hatch="////", label=label))
    legend = ax.legend(
        handles=entries,
        title="Regime (units)",
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        ncols=1 + len(entries) // (len(PALETTE) + 2),
        frameon=False,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)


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
        _add_legend(ax, regime_keys(fit), sizes, len(problem.sites.frame) - sizes.sum())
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


class _Panel(NamedTuple):
    """A value for each regime, or for each unit if it ``drifts``, and a caption."""

    values: np.ndarray
    drifts: bool = False
    caption: str = ""
    is_uncertain: np.ndarray | None = None


def constant_caption(fit: Fit, name: Hashable, value: float, error: float) -> str:
    """Give the one value of a coefficient, in place of a colour bar."""
    kind = "curved, with a line of" if name in fit.names_with(Curve) else "constant:"
    return f"{kind} {value:.3g}" + f" (s.e. {error:.2g})" * bool(np.isfinite(error))


def _drifting_panel(fit: ModelFit, number: int, level: float | None) -> _Panel:
    law = local_law(fit, number, np.arange(len(fit.labels)))
    values = fit.problem.by_unit(np.where(law.is_known, law.values, np.nan))
    is_own = fit.coefficients.columns[number] in fit.names_with(Drift)
    caption = "drifts" if is_own else "moves with the drifting slopes"
    if level is None or np.isnan(fit.std_errors[:, number]).all():
        return _Panel(values, True, caption)
    margins = critical_value(fit, number, level) * fit.problem.by_unit(law.errors)
    caption += (
        f"\ndiffers from zero in {np.mean(np.abs(values) > margins):.0%} of units"
    )
    return _Panel(values, True, caption, np.abs(values) <= margins)


def _panel(fit: Fit, by_regime: pd.Series, level: float | None) -> _Panel:
    number, values = fit.coefficients.columns.get_loc(by_regime.name), by_regime.values
    if isinstance(fit, ModelFit):
        local = fit.local_coefficients[:, number]
        varies = not np.array_equal(local, values[fit.labels], equal_nan=True)
        if varies and (by_regime.name in fit.names_with(Drift) or is_moved(fit)):
            return _drifting_panel(fit, number, level)
    if (values == values[0]).all():
        error = fit.std_errors[0, number]
        return _Panel(
            values, False, constant_caption(fit, by_regime.name, values[0], error)
        )
    return _Panel(values)


def write_caption(ax: Axes, caption: str) -> None:
    """Put a line or two under a map."""
    below: dict[str, Any] = {"ha": "center", "va": "top", "transform": ax.transAxes}
    ax.text(0.5, 0, caption, fontsize="small", parse_math=False, **below)


def fill_constant(ax: Axes, regime_map: RegimeMap) -> None:
    """Give the whole map the one colour of a constant."""
    colours = to_rgba_array([CONSTANT_COLOUR] * (regime_map.labels.max() + 1))
    regime_map.fill(ax, colours)


def plot_coefficients(
    fit: Fit,
    ax: Any,
    columns: Any,
    intervals: Any = None,
    cmap: str | Colormap | None = None,
    level: float | None = None,
) -> np.ndarray:
    """Draw a panel for each coefficient. ``intervals`` replace ``level``'s marks."""
    chosen, cmap = chosen_coefficients(fit, columns), check_colours(cmap)
    shown = [_panel(fit, each, level if intervals is None else None) for each in chosen]
    if intervals is not None:
        marks = (_uncertain_units(fit, intervals, each.name) for each in chosen)
        shown = [p._replace(is_uncertain=m) for p, m in zip(shown, marks, strict=True)]
    regime_map = RegimeMap.of(fit)
    axes, outlines = panels(ax, len(chosen), regime_map), regime_map.outlines()
    for axis, coefficient, panel in zip(axes, chosen, shown, strict=True):
        if panel.caption and not panel.drifts:
            fill_constant(axis, regime_map)
        else:
            errors = fit.std_errors[
                :, fit.coefficients.columns.get_loc(coefficient.name)
            ]
            drifts = coefficient.name in fit.names_with(Drift)
            least = _SATURATING_Z * np.nan_to_num(np.fmin.reduce(errors))
            scale = colour_scale(panel.values, drifts, cmap, least)
            regime_map.fill(axis, scale.to_rgba(panel.values), by_unit=panel.drifts)
            axis.figure.colorbar(scale, ax=axis, shrink=0.7)
        if panel.is_uncertain is not None and panel.is_uncertain.any():
            key = regime_map.mark(axis, panel.is_uncertain)
            lines = len(panel.caption.splitlines())
            below: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0)}
            below |= {"fontsize": "small", "borderaxespad": 1.2 * lines}
            axis.legend([key], ["sign uncertain"], frameon=False, **below)
        draw_lines(axis, outlines)
        axis.set_title(str(coefficient.name), parse_math=False)
        if panel.caption:
            write_caption(axis, panel.caption)
    return axes
