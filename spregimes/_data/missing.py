"""Rows that lack a value."""

from collections.abc import Hashable
from typing import NamedTuple, Self

import numpy as np

from .._messages import Column, InputError, Option, Part


class Gap(NamedTuple):
    """What is lacking, in words, and whether each row lacks it."""

    what: tuple[Part, ...]
    rows: np.ndarray

    @classmethod
    def in_column(cls, name: Hashable, rows: np.ndarray) -> Self:
        """Make the gap of a column."""
        return cls(("column ", Column(name)), rows)


def complete_rows(gaps: list[Gap], missing: str) -> np.ndarray:
    """Find the rows without gaps, or refuse the gaps."""
    found = [gap for gap in gaps if gap.rows.any()]
    if not found:
        return np.arange(len(gaps[0].rows))
    incomplete = np.logical_or.reduce([gap.rows for gap in found])
    counts: list[Part] = []
    for gap in found:
        counts += ["; " * bool(counts), f"{gap.rows.sum():,} in ", *gap.what]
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
