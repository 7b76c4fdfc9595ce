"""The summary's lines on each border: its step in ``y``, and when it is there."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats

from .._data.columns.groups import period_text
from .._data.options import list_some
from .._fitted.fit import Fit
from .._fitted.names import regime_names
from .._inference.borders import Borders
from .._messages import Advice, Option, Sentence

# So many borders, the longest, are described and drawn.
MOST_BORDERS = 12
# A step is called clear, and said to grow or shrink, at a p-value under this.
_LEVEL = 0.05
NOT_A_CAUSE = (
    "A step at a border is not thereby a cause: anything else that changes along the "
    "same line is part of it."
)
CHAINS_DISAGREE = Sentence(
    "Independent chains disagree on the regimes, so do not rely on this map. Raise ",
    Option("n_init"),
    ", and compare several values of ",
    Option("random_state"),
    ".",
)


def longest_borders(borders: Borders) -> np.ndarray:
    """Number the borders that have the most links, in their own order."""
    lengths = np.bincount(borders.which)
    return np.sort(np.argsort(-lengths, kind="stable")[:MOST_BORDERS])


def border_names(fit: Fit, pair: np.ndarray) -> list[str]:
    """Name the two regimes of a border, as a sentence does."""
    if (regimes := fit.problem.regimes) is None:
        return [f"regime {label}" for label in pair]
    names = (regime_names(fit)[label] for label in pair)
    # A number or a truth value says nothing without its column, or passes for a label.
    return [
        repr(name)
        if isinstance(name, str) and any(map(str.isalpha, name))
        else f"{regimes.name} = {name}"
        for name in names
    ]


def jump_scale(fit: Fit) -> str:
    """Name what jumps: the response, or its link."""
    links = {"poisson": "the log rate of ", "binomial": "the log odds of "}
    return links.get(fit.specification.family, "") + repr(fit.problem.y_name)


def _p_value(p: float) -> str:
    return "p < 0.0001" if p < 1e-4 else f"p = {p:.2g}"


def _step(fit: Fit, row: pd.Series, pair: np.ndarray) -> str:
    one, other = border_names(fit, pair)
    opening = f"From {one} into {other}"
    if np.isnan(row["jump"]):
        return f"{opening}, the step in {jump_scale(fit)} is not identified."
    facts, verdict = f"95% interval {row['lower']:.3g} to {row['upper']:.3g}", ""
    if "p_value" in row:
        facts += f"; {_p_value(row['p_value'])}"
        verdict = ", which may be chance" * bool(row["p_value"] >= _LEVEL)
    over = " on average over the periods" * (fit.problem.periods is not None)
    return (
        f"{opening}, {jump_scale(fit)} steps {'up' if row['jump'] > 0 else 'down'} by "
        f"{abs(row['jump']):.3g} at the border{over} ({facts}){verdict}."
    )


def _slopes(fit: Fit, row: pd.Series) -> str:
    """Name the slopes that jump at a given border, by Bonferroni's bound."""
    names = fit.problem.design.names
    p_values = row.reindex([f"p_value_{name}" for name in names]).to_numpy(float)
    is_clear = p_values * np.isfinite(p_values).sum() < _LEVEL
    clear = [name for name, jumps in zip(names, is_clear, strict=True) if jumps]
    return f" Slopes that jump there: {list_some(clear)}." * bool(clear)


def _trend(borders: Borders, number: int, run: np.ndarray) -> str:
    """Tell whether a step grows or shrinks, by the slope of its jumps over the run."""
    means, covariance = (each[number] for each in borders.period_jumps)
    run = run[~np.isnan(means[run])]
    if len(run) < 2:
        return ""
    weights = run - run.mean()
    slope, variance = weights @ means[run], weights @ covariance[run][:, run] @ weights
    if slope**2 <= stats.chi2.isf(_LEVEL, 1) * variance:
        return ""
    return ", and growing" if slope * means[run].sum() > 0 else ", and shrinking"


def _when(borders: Borders, number: int) -> str:
    periods = borders.fit.problem.periods
    assert periods is not None
    run, probability = borders.dates[number].likeliest
    surely = "over 99%" if probability > 0.99 else f"{probability:.0%}"
    if not len(run):
        return f" No period shows a border (probability {surely})."
    first, last = (period_text(periods.values[end]) for end in run[[0, -1]])
    phrases = {
        (True, True): "throughout",
        (False, True): f"from {first}",
        (True, False): f"until {last}",
        (False, False): f"from {first} to {last}",
    }
    phrase = phrases[run[0] == 0, run[-1] == len(periods.values) - 1]
    phrase = f"in {first} only" if len(run) == 1 else phrase
    ends = ", and ".join(
        f"{jump:.3g} in {period_text(periods.values[end])}"
        for end in np.unique(run[[0, -1]])
        if not np.isnan(jump := borders.period_jumps.means[number, end])
    )
    what = "change since the first period" if borders.is_relative else "step"
    return (
        f" The border is there {phrase}{_trend(borders, number, run)} (probability of "
        f"these dates {surely}).{f' The {what} is {ends}.' * bool(ends)}"
    )


def _is_bridged(borders: Borders, number: int) -> bool:
    """Tell whether two regimes meet only across links that were added for islands."""
    bridges = set(map(tuple, np.sort(borders.fit.problem.bridges.pairs).tolist()))
    links = np.column_stack(borders.links)[borders.which == number]
    return set(map(tuple, links.tolist())) <= bridges


def jump_lines(borders: Borders) -> Iterator[str]:
    """Say, for the longest borders, how far ``y`` steps and when."""
    fit = borders.fit
    if not len(borders.pairs) or fit.trained:
        return
    table = borders.table(0.95)
    for number in longest_borders(borders):
        row = table.iloc[number]
        line = _step(fit, row, borders.pairs[number])
        line += _when(borders, number) if fit.problem.periods else ""
        line += _slopes(fit, row)
        if _is_bridged(borders, number):
            line += " These regimes do not touch, so the step is across the gap."
        yield line
    if (more := len(table) - MOST_BORDERS) > 0:
        yield Sentence(
            f"{more:,} shorter borders are in ", Advice("see_borders", "borders()"), "."
        )
    if fit.problem.regimes:
        yield NOT_A_CAUSE
