"""Evaluate the factors of a formula, such as ``np.log(area)`` or ``C(kind)``."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic import FactorValues
from formulaic.parser.types import Factor
from formulaic.transforms import TRANSFORMS
from formulaic.utils.layered_mapping import LayeredMapping
from formulaic.utils.stateful_transforms import stateful_eval

from .._messages import InputError
from .columns import is_category, read_numbers
from .dates import as_times, time_kind, to_days
from .formula import names_in

# The transforms that learn from a column of numbers.
_STATEFUL = ("bs", "cc", "center", "cr", "cs", "poly", "scale", "standardize")
# Up to here, a float holds every whole number.
_EXACT = 2**53


class Evaluated(NamedTuple):
    """A factor's values for formulaic, and the rows in which they are not finite.

    ``categories`` has each row's level, if the factor is categorical.
    """

    values: Any
    is_missing: np.ndarray
    categories: pd.Series | None = None


def _holds_text(column: pd.Series) -> bool:
    inferred = pd.api.types.infer_dtype(column.dropna())
    return inferred in ("string", "mixed", "mixed-integer")


def read_input(column: pd.Series) -> pd.Series:
    """Give a column a plain type: floats for integers, which overflow."""
    column = column.reset_index(drop=True)
    if isinstance(column.dtype, pd.CategoricalDtype | pd.PeriodDtype):
        return column
    if time_kind(column):
        return as_times(column)
    if pd.api.types.infer_dtype(column) == "boolean":
        return column.astype("boolean")
    if is_category(column) or (column.dtype.name != "geometry" and _holds_text(column)):
        return column.astype(object)
    return pd.Series(read_numbers(column))


def _complete(column: pd.Series) -> pd.Series:
    """Simplify the type of a column that has lost its incomplete rows."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    return column.astype(bool) if column.dtype == "boolean" else column


def take_rows(
    inputs: Mapping[str, pd.Series], rows: np.ndarray
) -> dict[str, pd.Series]:
    """Select complete rows of some columns."""
    return {
        name: _complete(column.iloc[rows].reset_index(drop=True))
        for name, column in inputs.items()
    }


def _categorical(data: Any, *args: Any, **options: Any) -> Any:
    """formulaic's ``C``, with whole numbers as levels such as 2020, not 2020.0."""
    column = pd.Series(getattr(data, "__wrapped__", data))
    if column.dtype.kind == "f" and ((column % 1 == 0) & (column.abs() < _EXACT)).all():
        column = column.astype(np.int64)
    return TRANSFORMS["C"](column, *args, **options)


def _skipping_missing(transform: Callable, is_missing: np.ndarray) -> Callable:
    """Keep one bad value, as in ``scale(np.log(0))``, from spoiling every row.

    Its row is marked in ``is_missing``.
    """

    @functools.wraps(transform)
    def guarded(data: Any, *args: Any, **options: Any) -> Any:
        if isinstance(data, pd.Series) and time_kind(data):
            data = to_days(data)
        if not isinstance(data, dict) and np.shape(data) == is_missing.shape:
            data = np.asarray(data, float)
            is_bad = ~np.isfinite(data)
            if is_bad.any() and not is_bad.all():
                is_missing[is_bad] = True
                data = np.where(is_bad, np.median(data[~is_bad]), data)
        return transform(data, *args, **options)

    return guarded


def _describe(values: Any, is_missing: np.ndarray) -> Evaluated:
    """Tell categories from numbers, and find the rows that have no value."""
    plain = getattr(values, "__wrapped__", values)
    is_wrapped = isinstance(values, FactorValues)
    if isinstance(plain, dict):
        parts = [v for key, v in plain.items() if not str(key).startswith("__")]
        plain = np.column_stack(parts)
    if np.shape(plain)[:1] != is_missing.shape:
        raise ValueError("it does not give one value for each row")
    if np.ndim(plain) > 1:
        is_finite = np.isfinite(np.asarray(plain, float)).all(axis=1)
        return Evaluated(values, is_missing | ~is_finite)
    column = pd.Series(plain).reset_index(drop=True)
    if is_wrapped and values.__formulaic_metadata__.kind is Factor.Kind.CATEGORICAL:
        return Evaluated(values, is_missing | column.isna().to_numpy(), column)
    if is_category(column) or _holds_text(column):
        return _describe(TRANSFORMS["C"](column), is_missing)
    numbers = to_days(column) if time_kind(column) else column.to_numpy(float)
    return Evaluated(numbers, is_missing | ~np.isfinite(numbers))


def evaluate(
    factor: Factor,
    inputs: Mapping[str, pd.Series],
    scope: Mapping[str, Any],
    state: dict[str, Any],
) -> Evaluated:
    """Evaluate a factor on complete rows. Its transforms use, or fill, the ``state``.

    Only the formula's own text is run. Columns are looked up by name.
    """
    is_missing = np.zeros(len(next(iter(inputs.values()))), bool)
    if factor.eval_method is Factor.EvalMethod.LOOKUP:
        return _describe(inputs[factor.expr], is_missing)
    ours = {name: _skipping_missing(TRANSFORMS[name], is_missing) for name in _STATEFUL}
    # Another factor may use a constant that is named like this one's transform.
    called = set(names_in(factor).functions)
    own = {k: v for k, v in scope.items() if callable(v) or k not in called}
    names = LayeredMapping(
        LayeredMapping(inputs, name="data"),
        {**TRANSFORMS, **ours, "C": _categorical, **own},
    )
    try:
        with np.errstate(all="ignore"):  # such rows are reported as missing
            values = stateful_eval(factor.expr, names, None, state, None)
        return _describe(values, is_missing)
    except Exception as error:  # the expression may call any function
        raise InputError(
            f"The formula's {factor.expr!r} cannot be evaluated: {error}"
        ) from error
