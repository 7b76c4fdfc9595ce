"""Telling the user what was assumed about a file. Nothing heavy is imported here."""

import warnings
from collections.abc import Iterable
from itertools import islice

LONGEST_VALUE = 40
MOST_NAMES = 12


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


def name_cell(row: int, column: int) -> str:
    return f"cell (row {row}, column {column})"


def quote_all(values: Iterable[object]) -> str:
    shown = [quote(value) for value in islice(values, MOST_NAMES + 1)]
    return ", ".join(shown[:MOST_NAMES]) + (", ..." if shown[MOST_NAMES:] else "")
