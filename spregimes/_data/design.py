"""How a frame's columns become the regressors."""

from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from .._messages import Column, InputError, Option
from . import limits
from .columns import get_column, read_numbers
from .options import list_some
from .precision import DOUBLE, precision_of

CONSTANT = "CONSTANT"
Values = Mapping[Hashable, np.ndarray | pd.Categorical]


@dataclass(frozen=True, eq=False)
class Design:
    """The frame's ``columns`` in the order of the matrix, where ``shared`` come last.

    ``categories`` lists the levels of each category column. The first is the baseline,
    and every other gets a dummy.
    """

    columns: list[Hashable]
    shared: list[Hashable]
    categories: dict[Hashable, pd.Index]
    precisions: dict[Hashable, float]

    @classmethod
    def describe(cls, values: Values, shared: list[Hashable]) -> Self:
        """Work out the design from the rows in use."""
        categories, precisions = {}, {}
        for name, column in values.items():
            if isinstance(column, pd.Categorical):
                categories[name] = _levels(name, column)
            else:
                precisions[name] = precision_of(column)
        design = cls(list(values), shared, categories, precisions)
        limits.check_regressors(len(design.names), len(column))
        check_distinct(design.names)
        return design

    def _names_of(self, name: Hashable) -> list[Hashable]:
        if name not in self.categories:
            return [name]
        return [f"{name}_{level}" for level in self.categories[name][1:]]

    @cached_property
    def names(self) -> list[Hashable]:
        """The regressors' names, with ``column_level`` for a dummy."""
        return [each for name in self.columns for each in self._names_of(name)]

    @cached_property
    def spans(self) -> dict[Hashable, range]:
        """The columns of the matrix that each column of the frame makes."""
        spans, start = {}, 0
        for name in self.columns:
            spans[name] = range(start, start + len(self._names_of(name)))
            start = spans[name].stop
        return spans

    @cached_property
    def precision(self) -> np.ndarray:
        """The relative rounding of each column of the matrix."""
        spans = self.spans.items()
        return np.array([self.precisions.get(n, DOUBLE) for n, s in spans for _ in s])

    @property
    def n_shared(self) -> int:
        """The number of the matrix's columns that are shared."""
        return sum(len(self.spans[name]) for name in self.shared)

    def with_shared(self, names: Collection[Hashable]) -> Self:
        """Share these columns and no others. Each group keeps its order."""
        shared = [name for name in self.columns if name in names]
        varying = [name for name in self.columns if name not in names]
        return replace(self, columns=[*varying, *shared], shared=shared)

    def encode(self, values: Values) -> np.ndarray:
        """Lay out columns that have been read, with NaN for missing values."""
        n_rows = len(values[self.columns[0]])
        matrix = np.empty((n_rows, len(self.names)), order="F")
        for name, span in self.spans.items():
            if name in self.categories:
                block = _dummies(name, values[name], self.categories[name])
                matrix[:, span.start : span.stop] = block
            else:
                matrix[:, span.start] = values[name]
        return matrix

    def matrix(self, frame: pd.DataFrame) -> np.ndarray:
        """Build the regressors of any frame, with NaN for missing values."""
        values = {}
        for name in self.columns:
            column = get_column(frame, name)
            if name in self.categories:
                values[name] = pd.Categorical(column.astype(object))
            else:
                values[name] = read_numbers(column)
        return self.encode(values)

    def level_codes(self, matrix: np.ndarray, name: Hashable) -> np.ndarray:
        """Read a category back from its dummies: 0 is the baseline, -1 missing."""
        span = self.spans[name]
        codes = matrix[:, span.start : span.stop] @ np.arange(1, len(span) + 1)
        return np.nan_to_num(codes, nan=-1).astype(int)


def _levels(name: Hashable, column: pd.Categorical) -> pd.Index:
    levels = column.remove_unused_categories().categories
    if len(levels) == 1:
        raise InputError(
            "Column ",
            Column(name),
            " is constant over the whole map: its only category is "
            f"{list_some(levels)}. Remove it from ",
            Option("x"),
            ".",
        )
    return levels


def _dummies(name: Hashable, column: pd.Categorical, levels: pd.Index) -> np.ndarray:
    column = column.remove_unused_categories()
    known = levels.astype(object).get_indexer(column.categories.astype(object))
    if (known < 0).any():
        raise InputError(
            "Column ",
            Column(name),
            " has categories that the model was not fitted on: "
            f"{list_some(column.categories[known < 0])}. Drop those rows or recode "
            "them.",
        )
    codes = np.append(known, -1)[column.codes]
    dummies = (codes[:, None] == np.arange(1, len(levels))).astype(float)
    dummies[codes < 0] = np.nan
    return dummies


def check_distinct(names: Iterable[Hashable]) -> None:
    """Refuse regressors whose coefficients could not be told apart by name."""
    for name, count in Counter([CONSTANT, *map(str, names)]).items():
        if name == CONSTANT and count > 1:
            raise InputError(
                Column(CONSTANT),
                " is the name of the intercept, which is always added. Remove that "
                "column from ",
                Option("x"),
                ", or rename it.",
            )
        if count > 1:
            raise InputError(
                Column(name),
                f" is among the regressors {count} times. List it once, or rename the "
                "column if it clashes with a dummy's name.",
            )
