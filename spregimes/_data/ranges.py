"""The values that counts, exposures, trials, weights and thresholds may take."""

from decimal import ROUND_FLOOR, Context

import numpy as np

from .._messages import (
    Column,
    InputError,
    NoRegimesError,
    Option,
    Part,
    Rows,
    listing,
    warn,
)
from .formulas.rank import independent_columns
from .problem import Problem


def _refuse(
    problem: Problem, is_bad: np.ndarray, what: list[Part], *remedy: Part
) -> None:
    if is_bad.any():
        rows = Rows.first_of(problem.frame.index[problem.rows[is_bad]])
        count = f" in {is_bad.sum():,} row(s) ("
        raise InputError(*what, count, rows, "). ", *remedy)


def _named(problem: Problem, role: str) -> list[Part]:
    return ["The ", Option(role), " column ", Column(problem.extra_names[role])]


def _is_fractional(values: np.ndarray) -> np.ndarray:
    return np.abs(values - np.round(values)) > 1e-6


def check_extras(problem: Problem) -> None:
    """Refuse weights, exposures, trials and amounts that are negative or all zero."""
    for role, values in problem.extras.items():
        name = _named(problem, role)
        _refuse(problem, values < 0, [*name, " is negative"], "Correct or drop them.")
        if not values.any():
            raise InputError(*name, " is zero in every row. Choose another column.")
    if "trials" in problem.extras:
        what = [*_named(problem, "trials"), " is fractional"]
        remedy = "Trials are whole numbers; round them if they are estimates."
        _refuse(problem, _is_fractional(problem.extras["trials"]), what, remedy)


def check_counts(problem: Problem, family: str) -> None:
    """Refuse a response that the family cannot give."""
    y = problem.y
    response: list[Part] = ["The response ", Column(problem.y_name)]
    remedy: tuple[Part, ...]
    what: list[Part]
    size = Option("exposure" if family == "poisson" else "trials")
    needs = (Option("family", family), " needs counts")
    _refuse(problem, y < 0, [*response, " is negative"], *needs, " of 0 or more.")
    remedy = (
        *needs,
        ". Instead of a rate, give its count, and its base as ",
        size,
        ".",
    )
    _refuse(problem, _is_fractional(y), [*response, " is fractional"], *remedy)
    if "exposure" in problem.extras:
        what = [*_named(problem, "exposure"), " is zero, yet there are cases,"]
        is_bad = (problem.extras["exposure"] == 0) & (y > 0)
        _refuse(problem, is_bad, what, "Correct or drop them.")
    elif "trials" in problem.extras:
        what = [*response, " has more successes than there are trials in "]
        what += [Column(problem.extra_names["trials"])]
        is_bad = np.round(y) > np.round(problem.extras["trials"])
        _refuse(problem, is_bad, what, "Check that the columns are not swapped.")
        if np.allclose(y, problem.extras["trials"]):
            raise InputError(
                "Every trial is a success, so there is nothing to explain."
            )
    elif family == "binomial":
        remedy = ("Without ", size, " it must be 0 or 1; name the column of trials.")
        _refuse(problem, np.round(y) > 1, [*response, " is above 1"], *remedy)


def warn_of_two_values(problem: Problem) -> None:
    """Point a response of two values to the family that is made for it."""
    y = problem.y
    if ((y == y.min()) | (y == y.max())).all():
        without: list[Part] = [" without ", Option("sample_weight")]
        without *= "sample_weight" in problem.extras
        warn(
            "The response ",
            Column(problem.y_name),
            " has only two values, which a continuous model fits badly. "
            "Code it as 0 and 1, and use ",
            Option("family", "binomial"),
            *without,
            ".",
        )


def check_changes_within_places(problem: Problem, departures: np.ndarray) -> None:
    """Refuse regressors that fixed effects explain, given their z-scored departures.

    The columns after the regressors' are the steps between periods.
    """
    n_steps = departures.shape[1] - problem.x.shape[1]
    departures = np.roll(departures, n_steps, axis=1)
    kept = independent_columns(departures.T @ departures) - n_steps
    if lost := [Column(n) for j, n in enumerate(problem.design.names) if j not in kept]:
        raise InputError(
            "With ",
            Option("place_effects", "fixed"),
            " only changes within a place tell of a slope, and ",
            *listing(lost),
            " has none of its own. Remove it, or use ",
            Option("place_effects", "random"),
            ".",
        )


def check_threshold(problem: Problem, threshold: float, n_clusters: int) -> None:
    """Refuse a threshold that the map's total cannot meet."""
    total = float(problem.extras["threshold_name"].sum())
    if threshold * (1 - 1e-13) * n_clusters > total:
        how = ", counted once for each place" * problem.is_threshold_per_place
        fewer: list[Part] = [", or ", Option("n_clusters")] * bool(threshold <= total)
        # Rounded down, so that the value that is named passes this very check.
        most = Context(12, ROUND_FLOOR).create_decimal(f"{total / n_clusters:.14g}")
        raise NoRegimesError(
            Option("threshold", _plain(threshold)),
            " cannot be met: ",
            Column(problem.extra_names["threshold_name"]),
            f" totals {_plain(total)}{how}, so with {n_clusters} regime(s) the largest "
            f"possible threshold is {_plain(float(most))}. Lower it",
            *fewer,
            ".",
        )


def _plain(value: float) -> float:
    """Round off the noise of a sum, and drop the point from a whole number."""
    value = float(f"{value:.12g}")
    return int(value) if value.is_integer() else value
