"""Checks of the arguments that are not data."""

import difflib
import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

from .._messages import Advice, InputError, NoRegimesError, Option, Part


def suggest(name: object, known: Iterable[object]) -> str:
    """Make a sentence that offers the nearest known name, or else lists some."""
    by_folded = {str(option).strip().casefold(): option for option in known}
    close = difflib.get_close_matches(str(name).strip().casefold(), by_folded, n=1)
    if close:
        return f"Did you mean {by_folded[close[0]]!r}?"
    return f"Choose from {list_some(by_folded.values(), 12)}."


def list_some(values: Iterable[object], most: int = 5) -> str:
    """Quote the first few values for a message."""
    quoted: list[str] = []
    for value in values:
        if len(quoted) == most:
            return ", ".join(quoted) + ", ..."
        quoted.append(repr(value.item() if hasattr(value, "item") else value))
    return ", ".join(quoted)


def is_auto(value: Any) -> bool:
    """Tell whether an option that may be an array or a list is ``"auto"``."""
    return isinstance(value, str) and value == "auto"


def check_count(name: str, value: Any, least: int = 1) -> int:
    """Return a whole number of ``least`` or more."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(
            Option(name), f" must be a whole number of {least} or more, not {value!r}."
        )
    return int(value)


def check_amount(name: str, value: Any) -> float:
    """Return a finite number that is not negative."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not is_number or not 0 <= float(value) < math.inf:
        raise InputError(
            Option(name), f" must be a finite number of 0 or more, not {value!r}."
        )
    return float(value)


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> str:
    """Return one of the choices."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(
            Option(name), f" must be one of {list_some(choices)}, not {value!r}."
        )
    return value


def usual_min_obs(n_regressors: int) -> int:
    """Give the default size of the smallest regime, on a map with room for it."""
    return max(10, 2 * (n_regressors + 1))


def resolve_min_obs(
    min_obs: int | None, n_clusters: int, n_units: int, n_regressors: int
) -> int:
    """Choose the smallest regime size, and check that the regimes fit on the map."""
    least = n_regressors + 2
    if min_obs is None:
        min_obs = usual_min_obs(n_regressors)
        if n_clusters * min_obs > n_units:
            # Half the mean size leaves the search room to move borders.
            min_obs = max(least, n_units // (2 * n_clusters))
    elif check_count("min_obs", min_obs) < least:
        raise InputError(
            Option("min_obs", min_obs),
            f" is too small: a regime with {n_regressors} regressors "
            f"and an intercept needs {least} units or more. Raise ",
            Option("min_obs"),
            ".",
        )
    if n_clusters * min_obs > n_units:
        levers: list[Part] = []
        if min_obs <= n_units:
            levers += [" or ", Option("n_clusters")]
        if n_clusters * least <= n_units:
            levers += [" or ", Option("min_obs")]
        elif n_clusters * 3 <= n_units and min_obs == least:
            levers += [" or ", "the number of regressors"]
        both = [Option("n_clusters"), " and ", Option("min_obs")]
        remedy = ["Lower ", *(levers[1:] or both)]
        if not levers and least > n_units:
            remedy = ["Use more rows or fewer regressors"]
        raise NoRegimesError(
            Option("n_clusters"),
            Advice("times", " x "),
            Option("min_obs"),
            f" = {n_clusters} x {min_obs} = {n_clusters * min_obs} units are needed, "
            f"but there are only {n_units}. ",
            *remedy,
            ".",
        )
    return int(min_obs)
