"""What given regimes, blocks and periods must satisfy."""

import numpy as np

from .._messages import Column, InputError, NoRegimesError, Option, Part, listing, warn
from . import limits
from .columns.groups import Grouping, period_text
from .formulas.rank import independent_columns
from .options import list_some
from .problem import Problem


def _check_whole_places(problem: Problem, grouping: Grouping, option: str) -> None:
    """Refuse a panel's place whose rows are in several regimes or blocks."""
    codes = grouping.codes
    differs = problem.by_row(problem.by_unit(codes)) != codes
    if not differs.any():
        return
    places = np.unique(problem.by_row(problem.kept)[differs])
    dating: list[Part] = [" ", Option("period"), " then tells when a border is there."]
    raise InputError(
        "Column ",
        Column(grouping.name),
        f" changes within {len(places):,} place(s), first ",
        problem.sites.mention(places),
        ", but ",
        Option(option),
        " needs one value for all of a place's rows. Give each place the group that it "
        "ever belongs to.",
        *dating * (option == "regimes"),
    )


def _check_regimes(problem: Problem, regimes: Grouping, least: int) -> None:
    _check_whole_places(problem, regimes, "regimes")
    sizes = np.bincount(regimes.codes)
    if (is_small := sizes < least).any():
        raise InputError(
            f"{is_small.sum():,} regime(s) in column ",
            Column(regimes.name),
            f" have fewer than the {least} rows that are needed: "
            f"{list_some(regimes.values[is_small])}, with {list_some(sizes[is_small])}"
            ". Join them to others, drop their rows, give regressors one coefficient "
            "with ",
            Option("shared"),
            ", or let ",
            Option("blocks"),
            " choose which of these areas to join.",
        )
    if len(sizes) == 1:
        warn(
            "Column ",
            Column(regimes.name),
            f" has the one value {list_some(regimes.values)} in the rows in use, so "
            "there is one regime, and no border to test.",
        )


def _check_blocks(problem: Problem, blocks: Grouping, n_clusters: int) -> None:
    _check_whole_places(problem, blocks, "blocks")
    if (count := len(blocks.values)) < max(n_clusters, 2):
        lower: list[Part] = [", or lower ", Option("n_clusters")]
        raise (NoRegimesError if count > 1 else InputError)(
            "Column ",
            Column(blocks.name),
            f" names {count} block(s) in the rows in use, too few for "
            f"{max(n_clusters, 2)} regimes. Give ",
            Option("blocks"),
            " a column of smaller areas",
            *lower * (count > 1),
            ".",
        )


def _check_period_count(periods: Grouping) -> None:
    count, most = len(periods.values), limits.most_categories(len(periods.codes))
    if count == 1:
        raise InputError(
            "Column ",
            Column(periods.name),
            f" has only one period, {period_text(periods.values[0])}, in the rows in "
            "use. Add others, or leave ",
            Option("period"),
            " out.",
        )
    if count > most:
        raise InputError(
            "Column ",
            Column(periods.name),
            f" has {count:,} periods, each of which would have a level in each regime; "
            f"the limit is {limits.MAX_CATEGORIES}, or half the rows. Group them into "
            "longer ones, such as quarters or years.",
        )


def _check_one_row_a_period(problem: Problem, periods: Grouping) -> None:
    if problem.units is None:
        return
    cells = problem.units * len(periods.values) + periods.codes
    cells, counts = np.unique(cells, return_counts=True)
    if (counts > 1).any():
        unit, period = divmod(int(cells[counts.argmax()]), len(periods.values))
        raise InputError(
            f"A panel has one row for a place in a period, but {counts.max()} rows are "
            "of ",
            problem.sites.mention(problem.kept[[unit]]),
            f" in period {period_text(periods.values[period])}. Drop or average the "
            "repeats, use shorter periods, or leave ",
            Option("place"),
            " out.",
        )


def _check_changes_within_periods(problem: Problem, periods: Grouping) -> None:
    x = (problem.x - problem.x.mean(axis=0)) / problem.x.std(axis=0)
    columns = np.hstack([periods.steps(periods.codes), x])
    kept = independent_columns(columns.T @ columns) - (len(periods.values) - 1)
    if lost := [Column(n) for j, n in enumerate(problem.design.names) if j not in kept]:
        raise InputError(
            "With ",
            Option("period"),
            " each period has its own level, which leaves nothing for ",
            *listing(lost),
            " to explain. Remove it from the regressors, or leave ",
            Option("period"),
            " out.",
        )


def check_groups(problem: Problem, n_clusters: int, min_obs: int | None) -> None:
    """Refuse groups that cannot be fitted. ``min_obs`` is the user's own, if any."""
    if periods := problem.periods:
        _check_period_count(periods)
        _check_one_row_a_period(problem, periods)
        _check_changes_within_periods(problem, periods)
    if problem.regimes:
        _check_regimes(problem, problem.regimes, min_obs or problem.n_own + 1)
    if problem.blocks:
        _check_blocks(problem, problem.blocks, n_clusters)


def check_given_threshold(problem: Problem, threshold: float) -> None:
    """Refuse given regimes that hold less than the threshold."""
    if (regimes := problem.regimes) is None:
        return
    totals = np.bincount(regimes.codes, problem.extras["threshold_name"])
    if (is_small := totals < threshold * (1 - 1e-13)).any():
        raise InputError(
            f"The regime(s) {list_some(regimes.values[is_small])} hold less than ",
            Option("threshold", threshold),
            ". Join them to others, or lower it.",
        )
