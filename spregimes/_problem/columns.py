"""Read a frame's columns as numbers, and its categories as dummies."""

from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from . import limits
from .options import list_some, suggest

CONSTANT = "CONSTANT"
_NUMBER_KINDS = {
    "boolean",
    "decimal",
    "empty",
    "floating",
    "integer",
    "mixed-integer-float",
}


def check_names(y: Any, x: Any) -> tuple[Hashable, list[Hashable]]:
    """Return the response's name and the list of regressors' names."""
    if not isinstance(y, Hashable):
        raise TypeError(f"y must be the name of one column, not a {type(y).__name__}.")
    is_one = isinstance(x, str) or not isinstance(x, Iterable)
    names = [x] if is_one else list(x)
    holds_values = isinstance(x, pd.Series | pd.DataFrame)
    if holds_values or not all(isinstance(name, Hashable) for name in names):
        raise TypeError("x must be a list of column names, not the columns' values.")
    if not names:
        raise ValueError("x is empty. Name at least one regressor.")
    if y in names:
        raise ValueError(
            f"{y!r} is the response y and is also listed among x. Remove it from x."
        )
    return y, names


def get_column(frame: pd.DataFrame, name: Hashable) -> pd.Series:
    """Fetch one column, or say why not."""
    if name not in frame.columns:
        raise ValueError(f"There is no column {name!r}. {suggest(name, frame.columns)}")
    column = frame[name]
    if not isinstance(column, pd.Series):
        raise ValueError(f"The frame has several columns named {name!r}. Rename them.")
    return column


def _is_category(column: pd.Series) -> bool:
    if isinstance(column.dtype, pd.ArrowDtype):
        return pa.types.is_dictionary(column.dtype.pyarrow_dtype)
    return isinstance(column.dtype, pd.CategoricalDtype)


def _why_not_numbers(column: pd.Series) -> str:
    name = column.name
    if _is_category(column):
        return f"Column {name!r} holds categories, where numbers are needed."
    values = column.dropna().astype(object)
    text = values[[isinstance(value, str) for value in values]]
    if text.empty:
        return (
            f"Column {name!r} holds {column.dtype} values, not real numbers. Convert "
            "it to numbers or leave it out."
        )
    words = text[pd.to_numeric(text, errors="coerce").isna()]
    if words.empty:
        problem = f"numbers stored as text, such as {text.iloc[0]!r}"
    else:
        problem = f"text, such as {words.iloc[0]!r}"
    return (
        f"Column {name!r} holds {problem}. Convert it with pandas.to_numeric, or with "
        '.astype("category") to use it as dummies.'
    )


def read_numbers(column: pd.Series) -> np.ndarray:
    """Copy a column as floats, with NaN for missing and infinite values."""
    if pd.api.types.is_object_dtype(column):
        is_real = pd.api.types.infer_dtype(column.dropna()) in _NUMBER_KINDS
    else:
        is_real = column.dtype.kind in "biuf" or (
            pd.api.types.is_numeric_dtype(column) and column.dtype.kind != "c"
        )
    if not is_real:
        raise ValueError(_why_not_numbers(column))
    values = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
    values[np.isinf(values)] = np.nan
    huge = values[np.abs(values) > limits.MAX_MAGNITUDE]
    if len(huge):
        raise ValueError(
            f"Column {column.name!r} holds {huge[0]:g}, which is too large to square. "
            "If it marks missing data, replace it with NaN; else rescale the column."
        )
    return values


def read_regressor(column: pd.Series) -> np.ndarray | pd.Categorical:
    """Copy a column as floats or as categories."""
    if not _is_category(column):
        return read_numbers(column)
    if isinstance(column.dtype, pd.ArrowDtype):
        column = column.astype(object)
    values = pd.Categorical(column).remove_unused_categories()
    limits.check_categories(column.name, len(values.categories), len(values))
    return values


@dataclass(frozen=True)
class Design:
    """How a frame's columns become the regressors.

    ``categories`` lists the levels of each category column. The first is the baseline,
    and every other gets a dummy.
    """

    columns: list[Hashable]
    categories: dict[Hashable, pd.Index]

    @classmethod
    def describe(
        cls, values: dict[Hashable, np.ndarray | pd.Categorical], rows: np.ndarray
    ) -> "Design":
        """Work out the design from the rows in use."""
        categories = {
            name: column[rows].remove_unused_categories().categories
            for name, column in values.items()
            if isinstance(column, pd.Categorical)
        }
        for name, levels in categories.items():
            if len(levels) == 1:
                raise ValueError(
                    f"Column {name!r} is constant over the whole map: its only "
                    f"category is {list_some(levels)}. Remove it from x."
                )
        design = cls(list(values), categories)
        limits.check_regressors(len(design.names), len(rows))
        return design

    @property
    def names(self) -> list[Hashable]:
        """The regressors' names, with ``column_level`` for a dummy."""
        names: list[Hashable] = []
        for name in self.columns:
            if name in self.categories:
                names += [f"{name}_{level}" for level in self.categories[name][1:]]
            else:
                names.append(name)
        return names

    def matrix(self, frame: pd.DataFrame) -> np.ndarray:
        """Build the regressors of any frame, with NaN for missing values."""
        blocks = []
        for name in self.columns:
            column = get_column(frame, name)
            if name in self.categories:
                blocks.append(_dummies(column, self.categories[name]))
            else:
                blocks.append(read_numbers(column))
        return np.column_stack(blocks)


def _dummies(column: pd.Series, levels: pd.Index) -> np.ndarray:
    values = column.astype(object)
    codes = levels.astype(object).get_indexer(values)
    unseen = values[(codes < 0) & values.notna().to_numpy()]
    if len(unseen):
        raise ValueError(
            f"Column {column.name!r} has categories that the model was not fitted on: "
            f"{list_some(unseen.unique())}. Drop those rows or recode them."
        )
    dummies = (codes[:, None] == np.arange(1, len(levels))).astype(float)
    dummies[codes < 0] = np.nan
    return dummies


def check_distinct(names: Iterable[Hashable]) -> None:
    """Refuse regressors whose coefficients could not be told apart by name."""
    for name, count in Counter([CONSTANT, *map(str, names)]).items():
        if name == CONSTANT and count > 1:
            raise ValueError(
                f"{CONSTANT!r} is the name of the intercept, which is always added. "
                "Remove that column from x, or rename it."
            )
        if count > 1:
            raise ValueError(
                f"{name!r} is among the regressors {count} times. List it once, or "
                "rename the column if it clashes with a dummy's name."
            )
