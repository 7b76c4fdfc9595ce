"""One-line notes, warnings and errors for standard error."""

import sys
import warnings
from collections.abc import Iterable
from itertools import islice

LONGEST_VALUE = 40
MOST_NAMES = 12

#: The options whose names differ from those of their arguments in Python.
FLAGS = {
    "y": "-y",
    "x": "-x",
    "n_clusters": "-p",
    "w": "--weights",
    "random_state": "--seed",
    "n_jobs": "--jobs",
    "permutations": "--test",
}


class Note(UserWarning):
    """Something that the command assumed or did, and that the user should know."""


def note(text: str) -> None:
    warnings.warn(text, Note, stacklevel=2)


def warn(text: str) -> None:
    warnings.warn(text, UserWarning, stacklevel=2)


def quote(value: object) -> str:
    """Show a user's value briefly, with control characters escaped."""
    text = str(value)
    return repr(text if len(text) <= LONGEST_VALUE else text[:LONGEST_VALUE] + "...")


def quote_all(values: Iterable[object]) -> str:
    shown = [quote(value) for value in islice(values, MOST_NAMES + 1)]
    return ", ".join(shown[:MOST_NAMES]) + (", ..." if shown[MOST_NAMES:] else "")


def flag(name: str) -> str:
    """Give the option for an argument's name in Python."""
    return FLAGS.get(name, "--" + name.replace("_", "-"))


def report(kind: str, text: str) -> None:
    print(f"{kind}: {' '.join(text.split())}", file=sys.stderr)
