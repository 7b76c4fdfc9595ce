"""Parsers of the options' values. Nothing heavy may be imported here."""

import math
import re
from argparse import ArgumentTypeError
from pathlib import Path

METHODS = {
    "compact-kmodels": "CompactKModels",
    "kmodels": "KModels",
    "azp": "AZP",
    "regional-kmodels": "RegionalKModels",
    "gwr-skater": "GWRSkater",
    "skater-reg": "SkaterReg",
}
LARGEST_SEED = 2**32 - 1


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f"{text!r} is not a whole number of 1 or more")
    return int(text)


def order(text: str) -> int:
    if not text.isdecimal():
        raise ArgumentTypeError(f"{text!r} is not a whole number of 0 or more")
    return int(text)


def regime_count(text: str) -> int | str:
    return "auto" if text.lower() == "auto" else positive(text)


def job_count(text: str) -> int:
    return -1 if text == "-1" else positive(text)


def seed(text: str) -> int:
    if not text.isdecimal() or int(text) > LARGEST_SEED:
        raise ArgumentTypeError(f"{text!r} is not a whole number, 0 to {LARGEST_SEED}")
    return int(text)


def solver_name(text: str) -> str:
    """Find a solver's class name, whatever the letter case and hyphens."""
    letters = re.sub(r"[-_ ]", "", text.lower())
    for solver in METHODS.values():
        if letters == solver.lower():
            return solver
    raise ArgumentTypeError(f"{text!r} is not one of {', '.join(METHODS)}")


def weights(text: str) -> Path | tuple[str] | tuple[str, int]:
    """Parse a file's path, or the arguments of a neighbour rule."""
    rule = text.lower()
    if rule.endswith((".gal", ".gwt", ".kwt")):
        return Path(text)
    if rule in ("rook", "queen", "delaunay"):
        return (rule,)
    if rule.startswith("knn:"):
        return ("knn", positive(rule.removeprefix("knn:")))
    raise ArgumentTypeError(
        f"{text!r} is not rook, queen, delaunay, knn:K (such as knn:8), or a .gal, "
        ".gwt or .kwt file"
    )


def encoding(text: str) -> str:
    try:
        "a".encode(text)
    except LookupError:
        raise ArgumentTypeError(
            f"{text!r} is not an encoding such as utf-8, cp1252 or shift_jis"
        ) from None
    return text


def amount(text: str) -> float:
    if not 0 <= _number(text) < math.inf:
        raise ArgumentTypeError(f"{text!r} is not a number of 0 or more, such as 0.5")
    return _number(text)


def level(text: str) -> float:
    if not 0 < _number(text) < 1:
        raise ArgumentTypeError(f"{text!r} is not between 0 and 1, as 0.95 is")
    return _number(text)


def missing_code(text: str) -> tuple[str, str]:
    """Give the column that a code is for, or "" for all, and the code."""
    column, _, code = text.rpartition("=")
    is_column = any(map(str.isalnum, column))
    return (column, code.strip()) if is_column else ("", text.strip())


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
