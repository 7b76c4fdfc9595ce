"""Pictures of the jumps at borders, and of the regimes in each period."""

import math
from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from scipy.spatial import KDTree

from .._data.columns.groups import period_text
from .._inference.borders import Borders
from .._messages import InputError, Option
from .drawing import GREY, RegimeMap, colour_of
from .jumps import border_names, jump_scale, longest_borders

Panels = Axes | Sequence[Axes] | np.ndarray | None

# The rows on each side are averaged in up to so many bins of equal size.
_BINS = 12
_MOST_POINTS, _MOST_TICKS = 3000, 8


def _panels(ax: Panels, count: int, size: tuple[float, float]) -> np.ndarray:
    if ax is not None:
        if len(axes := np.ravel(np.array(ax, object))) < count:
            raise InputError(
                f"There are {count} panels to draw but {len(axes)} axes. Give one for "
                "each, or leave ax out."
            )
        return axes[:count]
    n_columns = math.ceil(math.sqrt(count))
    n_rows = math.ceil(count / n_columns)
    inches = size[0] * n_columns, size[1] * n_rows
    figure = plt.figure(figsize=inches, layout="constrained")
    return np.array(
        [figure.add_subplot(n_rows, n_columns, 1 + k) for k in range(count)]
    )


def _binned(distances: np.ndarray, *columns: np.ndarray) -> np.ndarray:
    """Give weighted means in bins of distance. The last column has the weights."""
    *values, weights = distances, *columns
    count = min(_BINS, math.ceil(math.sqrt(len(distances))))
    bins = np.array_split(distances.argsort(), count)
    return np.array(
        [[np.average(v[b], weights=weights[b]) for b in bins] for v in values]
    )


def _against_distance(ax: Axes, borders: Borders, number: int) -> None:
    """Draw each side's level at the border's regressors, plus its rows' residuals."""
    fit, errors = borders.fit, borders.fit.estimate.errors
    assert fit.problem.points is not None and fit.restating is not None
    points, pair = fit.problem.points, borders.pairs[number]
    ends = np.array(borders.links)[:, borders.which == number]
    distances = KDTree(points[ends].mean(axis=0)).query(points)[0]
    distances, weights = fit.problem.by_row(distances), 1 / errors.working.noise
    residuals = fit.y_unit * (errors.working.response - fit.estimate.predictor)
    for regime, sign, level in zip(pair, (-1, 1), borders.levels(number), strict=True):
        rows = np.flatnonzero((fit.labels == regime) & (errors.family.size > 0))
        x, y = sign * distances[rows], level + residuals[rows]
        some, colour = slice(None, None, 1 + len(x) // _MOST_POINTS), colour_of(regime)
        ax.scatter(x[some], y[some], s=6, color=colour, alpha=0.2, linewidths=0)
        middles, means = _binned(x, y, weights[rows])
        ax.scatter(middles, means, s=30, color=colour, edgecolors="white", zorder=3)
        ax.plot([0, sign * np.abs(x).max()], [level, level], color=colour)
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.set_xlabel("Distance from the border")
    ax.set_ylabel(f"{jump_scale(fit)}, less the other terms", parse_math=False)


def _over_time(ax: Axes, borders: Borders, number: int, bounds: np.ndarray) -> None:
    periods = borders.fit.problem.periods
    assert periods is not None
    times, (jump, lower, upper) = np.arange(len(periods.values)), bounds
    colour = colour_of(borders.pairs[number, 1])
    ax.fill_between(times, lower, upper, color=colour, alpha=0.25, linewidth=0)
    ax.plot(times, jump, color=colour, marker="o")
    ax.axhline(0, color=GREY, linewidth=0.8)
    ticks = times[:: math.ceil(len(times) / _MOST_TICKS)]
    ax.set_xticks(ticks, map(period_text, periods.values[ticks]), parse_math=False)
    ax.set_xlabel(str(periods.name), parse_math=False)
    what = "Change of the jump" if borders.is_relative else "Jump"
    ax.set_ylabel(f"{what} in {jump_scale(borders.fit)}", parse_math=False)


def _check_has_distances(borders: Borders) -> None:
    borders.fit.problem.unit_geometry("plot_jumps()")
    if borders.is_relative:
        raise InputError(
            "With ",
            Option("place_effects", "fixed"),
            " the places' own levels take up any step. Give ",
            Option("period"),
            " to see how it changes, or use ",
            Option("place_effects", "random"),
            ".",
        )


def plot_jumps(borders: Borders, ax: Panels, level: float) -> np.ndarray:
    """Draw a panel for each of the longest borders."""
    fit, by_period = borders.fit, borders.fit.problem.periods is not None
    longest = longest_borders(borders)
    if not len(longest):
        return np.array([], object)
    if not by_period:
        _check_has_distances(borders)
    table = borders.table(level, by_period)[["jump", "lower", "upper"]].to_numpy()
    bounds = table.reshape(len(borders.pairs), -1, 3)
    axes = _panels(ax, len(longest), (5, 3.6))
    for panel, number in zip(axes, longest, strict=True):
        title = "From {} into {}".format(*border_names(fit, borders.pairs[number]))
        if by_period:
            _over_time(panel, borders, number, bounds[number].T)
        else:
            _against_distance(panel, borders, number)
            title += "\njump {:.3g} [{:.3g}, {:.3g}]".format(*bounds[number, 0])
        panel.set_title(title, parse_math=False, size="medium")
    return axes


def plot_periods(borders: Borders, ax: Panels) -> np.ndarray:
    """Map the regimes of each period. Joined ones have the colour of the largest."""
    fit, regime_map = borders.fit, RegimeMap.of(borders.fit)
    assert fit.problem.periods is not None
    axes = _panels(ax, len(fit.problem.periods.values), (3.2, 2.8))
    colours = to_rgba_array([colour_of(regime) for regime in range(fit.n_regimes)])
    for panel, period, joined in zip(
        axes, fit.problem.periods.values, borders.joined, strict=True
    ):
        regime_map.fill(panel, colours[joined])
        panel.set_title(period_text(period), parse_math=False)
    return axes
