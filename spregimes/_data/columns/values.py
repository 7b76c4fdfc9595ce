"""Find a frame's columns by name, and read them as numbers or categories."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ..._messages import Advice, Column, InputError, Option, Part
from .. import limits
from ..options import list_some, suggest
from .dates import ISO_DATE, time_kind, to_days

#: Regressors by name: numbers, categories, or the several columns of a formula's term.
Values = Mapping[Hashable, np.ndarray | pd.Categorical]

_NUMBER_KINDS = {
    "boolean",
    "decimal",
    "empty",
    "floating",
    "integer",
    "mixed-integer-float",
}


def as_names(option: str, given: Any) -> list[Hashable]:
    """List the one or more column names that an option gives."""
    is_one = isinstance(given, str) or not isinstance(given, Iterable)
    names = [given] if is_one else list(given)
    holds_values = isinstance(given, pd.Series | pd.DataFrame)
    if holds_values or not all(isinstance(name, Hashable) for name in names):
        raise TypeError(
            f"{option} must be a list of column names, not the columns' values."
        )
    return names


def check_names(
    y: Any, x: Any, shared: Any, extras: Mapping[str, Any]
) -> tuple[list[Hashable], list[Hashable]]:
    """Return the names of the regressors that vary, and of those that are shared."""
    for option, name in {"y": y, **extras}.items():
        if not isinstance(name, Hashable):
            raise TypeError(
                f"{option} must be the name of one column, not a {type(name).__name__}."
            )
    shared = [] if shared is None else as_names("shared", shared)
    names = [] if x is None and shared else as_names("x", x)
    for option, listed in (("x", names), ("shared", shared)):
        if y in listed:
            raise InputError(
                Column(y),
                " is the response ",
                Option("y"),
                " and is also listed among ",
                Option(option),
                ". Remove it from ",
                Option(option),
                ".",
            )
    return [name for name in names if name not in shared], shared


def get_column(frame: pd.DataFrame, name: Hashable) -> pd.Series:
    """Fetch one column, or say why not."""
    if name not in frame.columns:
        hint = suggest(name, frame.columns)
        if name is not None and name in frame.index.names:
            hint = "It is in the index; reset_index() makes it a column."
        raise InputError("There is no column ", Column(name), f". {hint}")
    column = frame[name]
    if not isinstance(column, pd.Series):
        raise InputError(
            "The frame has several columns named ", Column(name), ". Rename them."
        )
    return column


def is_category(column: pd.Series) -> bool:
    """Tell whether a column is categorical, in pandas' way or in Arrow's."""
    if isinstance(column.dtype, pd.ArrowDtype):
        return pa.types.is_dictionary(column.dtype.pyarrow_dtype)
    return isinstance(column.dtype, pd.CategoricalDtype)


def _text_remedy(column: pd.Series, n_words: int, may_be_category: bool) -> str:
    """Advise only the conversions that lead to a column that can be used."""
    n_distinct, remedies = column.astype(str)[column.notna()].nunique(), []
    if not n_words:
        remedies.append("convert it with pandas.to_numeric")
    elif n_words <= column.count() / 2:
        remedies.append(
            'convert it with pandas.to_numeric(..., errors="coerce"), which makes such '
            'cells missing, and pass missing="drop"'
        )
    if may_be_category and 1 < n_distinct <= limits.most_categories(len(column)):
        remedies.append('use it as dummies with .astype("category")')
    if not remedies:
        remedies.append("code it as 0 and 1" if n_distinct == 2 else "make it numbers")
    remedy = ", or ".join(remedies)
    return f"{remedy[0].upper()}{remedy[1:]}."


def _why_not_numbers(column: pd.Series, is_regressor: bool) -> tuple[Part, ...]:
    if is_category(column):
        levels = pd.Series(column.dropna().unique().tolist(), dtype=object)
        are_numbers = pd.to_numeric(levels, errors="coerce").notna().all()
        remedy = "Convert it with .astype(float)" if are_numbers else "Recode it"
        return (f"categories, where numbers are needed. {remedy}.",)
    values = column.dropna().astype(object)
    text = values[[isinstance(value, str) for value in values]]
    if text.empty:
        return (f"{column.dtype} values, not real numbers. Convert it to numbers.",)
    words = text[pd.to_numeric(text, errors="coerce").isna()]
    if words.empty:
        problem = f"numbers stored as text, such as {text.iloc[0]!r}. "
    else:
        problem = f"text, such as {words.iloc[0]!r}. "
    remedy = _text_remedy(column, len(words), is_regressor)
    if is_regressor and len(words) and ISO_DATE.match(words.iloc[0]):
        remedy = "If these are dates, convert them with pandas.to_datetime."
    return problem, Advice("convert_text", remedy)


def read_numbers(column: pd.Series, may_be_category: bool = False) -> np.ndarray:
    """Copy a column as floats, with NaN for missing and infinite values."""
    if pd.api.types.is_object_dtype(column):
        is_real = pd.api.types.infer_dtype(column.dropna()) in _NUMBER_KINDS
    else:
        is_real = column.dtype.kind in "biuf" or (
            pd.api.types.is_numeric_dtype(column) and column.dtype.kind != "c"
        )
    if not is_real:
        why = _why_not_numbers(column, may_be_category)
        raise InputError("Column ", Column(column.name), " holds ", *why)
    values = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
    if len(values) and not max(-values.min(), values.max()) <= limits.MAX_MAGNITUDE:
        values[np.isinf(values)] = np.nan
        limits.check_magnitude(column.name, values)
    return values


def read_regressor(column: pd.Series) -> np.ndarray | pd.Categorical:
    """Copy a column as floats or as categories. Dates and durations become days."""
    if time_kind(column):
        return to_days(column)
    if not is_category(column):
        return read_numbers(column, may_be_category=True)
    if isinstance(column.dtype, pd.ArrowDtype):
        column = column.astype(object)
    values = pd.Categorical(column).remove_unused_categories()
    limits.check_categories(column.name, len(values.categories), len(values))
    return values


def match_levels(
    name: Hashable, column: pd.Categorical, levels: pd.Index
) -> np.ndarray:
    """Give each row's position among the levels, or -1 if missing; refuse others."""
    column = column.remove_unused_categories()
    known = levels.astype(object).get_indexer(column.categories.astype(object))
    if (known < 0).any():
        raise InputError(
            "Column ",
            Column(name),
            " has categories that the model was not fitted on: "
            f"{list_some(column.categories[known < 0])}. Drop those rows or recode "
            f"them; its levels are {list_some(levels)}.",
        )
    return np.append(known, -1)[column.codes]
