"""Find a frame's columns by name, and read them as numbers or categories."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from .._messages import Advice, Column, InputError, Option, Part
from . import limits
from .options import suggest

_NUMBER_KINDS = {
    "boolean",
    "decimal",
    "empty",
    "floating",
    "integer",
    "mixed-integer-float",
}


def _as_names(option: str, given: Any) -> list[Hashable]:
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
    shared = [] if shared is None else _as_names("shared", shared)
    names = [] if x is None and shared else _as_names("x", x)
    if not names and not shared:
        raise InputError(Option("x"), " is empty. Name at least one regressor.")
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
        raise InputError("There is no column ", Column(name), f". {hint}")
    column = frame[name]
    if not isinstance(column, pd.Series):
        raise InputError(
            "The frame has several columns named ", Column(name), ". Rename them."
        )
    return column


def _is_category(column: pd.Series) -> bool:
    if isinstance(column.dtype, pd.ArrowDtype):
        return pa.types.is_dictionary(column.dtype.pyarrow_dtype)
    return isinstance(column.dtype, pd.CategoricalDtype)


def _why_not_numbers(column: pd.Series) -> tuple[Part, ...]:
    if _is_category(column):
        return ("categories, where numbers are needed.",)
    values = column.dropna().astype(object)
    text = values[[isinstance(value, str) for value in values]]
    if text.empty:
        return (
            f"{column.dtype} values, not real numbers. Convert it to numbers or leave "
            "it out.",
        )
    words = text[pd.to_numeric(text, errors="coerce").isna()]
    if words.empty:
        problem = f"numbers stored as text, such as {text.iloc[0]!r}. "
    else:
        problem = f"text, such as {words.iloc[0]!r}. "
    remedy = (
        'Convert it with pandas.to_numeric, or with .astype("category") to use it as '
        "dummies."
    )
    return problem, Advice("convert_text", remedy)


def read_numbers(column: pd.Series) -> np.ndarray:
    """Copy a column as floats, with NaN for missing and infinite values."""
    if pd.api.types.is_object_dtype(column):
        is_real = pd.api.types.infer_dtype(column.dropna()) in _NUMBER_KINDS
    else:
        is_real = column.dtype.kind in "biuf" or (
            pd.api.types.is_numeric_dtype(column) and column.dtype.kind != "c"
        )
    if not is_real:
        why = _why_not_numbers(column)
        raise InputError("Column ", Column(column.name), " holds ", *why)
    values = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
    if len(values) and not max(-values.min(), values.max()) <= limits.MAX_MAGNITUDE:
        values[np.isinf(values)] = np.nan
        limits.check_magnitude(column.name, values)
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
