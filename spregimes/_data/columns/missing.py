"""Rows that lack a value."""

from collections.abc import Hashable
from typing import NamedTuple, Self

import numpy as np

from ..._messages import Column, InputError, Option, Part


class Missing(NamedTuple):
    """What is lacking, in words, and whether each row lacks it."""

    what: tuple[Part, ...]
    rows: np.ndarray

    @classmethod
    def in_column(cls, name: Hashable, rows: np.ndarray) -> Self:
        """Record the missing values of a column."""
        return cls(("column ", Column(name)), rows)


def complete_rows(lacking: list[Missing], missing: str) -> np.ndarray:
    """Find the complete cases, or refuse the missing values."""
    found = [each for each in lacking if each.rows.any()]
    if not found:
        return np.arange(len(lacking[0].rows))
    incomplete = np.logical_or.reduce([each.rows for each in found])
    counts: list[Part] = []
    for what, rows in found:
        counts += ["; " * bool(counts), f"{rows.sum():,} in ", *what]
    if incomplete.all():
        raise InputError(
            "Every row has a missing or infinite value: ",
            *counts,
            ". Fill them in or use other columns.",
        )
    if missing == "raise":
        raise InputError(
            "There are missing or infinite values: ",
            *counts,
            ". Fill them in, or pass ",
            Option("missing", "drop"),
            " to leave those rows out.",
        )
    return np.flatnonzero(~incomplete)
