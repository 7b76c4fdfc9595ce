"""Evaluate the factors of a formula, such as ``np.log(area)`` or ``C(kind)``."""

import builtins
import copy
import functools
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic import FactorValues
from formulaic.parser.types import Factor
from formulaic.transforms import TRANSFORMS

from ..._messages import InputError
from ..columns.dates import NUMBERS, as_times, check_same_kind, time_kind, to_days
from ..columns.values import is_category, match_levels, read_numbers
from .expressions import run

# The transforms that learn from a column of numbers.
_STATEFUL = ("bs", "cc", "center", "cr", "cs", "poly", "scale", "standardize")
# Up to here, a float holds every whole number.
_EXACT = 2**53
_SPELLS = re.compile(r"\b(str|string|format)\b")


class Evaluated(NamedTuple):
    """A factor's values for formulaic, and the rows in which they are not finite.

    ``categories`` has each row's level, if the factor is categorical.
    """

    values: Any
    is_missing: np.ndarray
    categories: pd.Series | None = None

    def table(self) -> np.ndarray:
        """Give a row of levels or of numbers for each row."""
        if self.categories is not None:
            return self.categories.to_numpy(object)[:, None]
        return _as_matrix(self.values)

    def matches(self, other: "Evaluated", rows: Any = slice(None)) -> bool:
        """Tell whether another evaluation is that of these rows, but for rounding."""
        mine, theirs, is_known = self.table(), other.table(), ~other.is_missing
        if (mine.shape[1], mine.dtype) != (theirs.shape[1], theirs.dtype):
            return False
        if not np.array_equal(self.is_missing[rows], other.is_missing):
            return False
        a, b = mine[rows][is_known], theirs[is_known]
        if mine.dtype == object or not len(a):
            return np.array_equal(a, b)
        spread = np.ptp(mine[~self.is_missing], axis=0)
        return bool((np.abs(a - b) <= 1e-9 * spread + 1e-13 * np.abs(a)).all())


def _as_matrix(values: Any) -> np.ndarray:
    plain = getattr(values, "__wrapped__", values)
    if isinstance(plain, dict):
        parts = [v for key, v in plain.items() if not str(key).startswith("__")]
        plain = np.column_stack(parts)
    return np.asarray(plain, float).reshape(len(plain), -1)


def _holds_text(column: pd.Series) -> bool:
    inferred = pd.api.types.infer_dtype(column.dropna())
    return inferred in ("string", "mixed", "mixed-integer")


def read_input(column: pd.Series) -> pd.Series:
    """Give a column one plain type for each kind of value."""
    column = column.reset_index(drop=True)
    if isinstance(column.dtype, pd.CategoricalDtype | pd.PeriodDtype):
        return column
    if time_kind(column):
        return as_times(column)
    if pd.api.types.infer_dtype(column) == "boolean":
        return column.astype("boolean")
    if is_category(column) or (column.dtype.name != "geometry" and _holds_text(column)):
        return column.astype(object)
    numbers = pd.Series(read_numbers(column))
    is_whole = pd.api.types.infer_dtype(column.dropna()) == "integer"
    return column.astype("Int64") if is_whole and _fit_int64(numbers) else numbers


def _fit_int64(numbers: pd.Series) -> bool:
    known = numbers.dropna()
    return bool(((known % 1 == 0) & (known.abs() < 2**63)).all())


def read_like(name: str, fitted: pd.Series, column: pd.Series) -> pd.Series:
    """Give new rows the type of the fitted ones, so that a term means the same."""
    if time_kind(fitted) or fitted.dtype.kind in "bif":
        check_same_kind(name, time_kind(fitted) or NUMBERS, column)
    if column.isna().all():
        return pd.Series(np.full(len(column), np.nan))
    if time_kind(fitted):
        return _times_like(fitted, read_input(column))
    if fitted.dtype.kind not in "bif":
        return _labels_like(name, fitted, column.reset_index(drop=True).astype(object))
    new = read_input(column.astype(object) if is_category(column) else column)
    numbers = pd.Series(read_numbers(new.rename(name)))
    if fitted.dtype == bool and numbers.dropna().isin((0, 1)).all():
        return numbers.astype("boolean")
    if fitted.dtype.kind == "i" and _fit_int64(numbers):
        return new.astype("Int64")
    return numbers


def _times_like(fitted: pd.Series, new: pd.Series) -> pd.Series:
    """Put times in the fitted zone, on which their hour and their day depend."""
    if new.dtype == fitted.dtype or fitted.dtype.kind == "m":
        return new
    moments = pd.to_datetime(as_times(new), utc=True)
    moments = moments.dt.tz_convert(getattr(fitted.dtype, "tz", None))
    is_period = isinstance(fitted.dtype, pd.PeriodDtype)
    return moments.dt.to_period(fitted.dt.freq) if is_period else moments


def _labels_like(name: str, fitted: pd.Series, new: pd.Series) -> pd.Series:
    """Give labels the fitted categories, in their order, and then any others."""
    if not isinstance(fitted.dtype, pd.CategoricalDtype):
        return new
    levels = fitted.cat.categories
    if fitted.cat.ordered:
        match_levels(name, pd.Categorical(new), levels)
    if others := [each for each in new.dropna().unique() if each not in levels]:
        levels = pd.Index([*levels, *others])
    codes = match_levels(name, pd.Categorical(new), levels)
    return pd.Series(pd.Categorical.from_codes(codes, levels, fitted.cat.ordered))


def _complete(column: pd.Series) -> pd.Series:
    """Simplify the type of a column that has lost its incomplete rows."""
    plain = {"boolean": bool, "Int64": np.int64}.get(column.dtype.name)
    return column.astype(plain) if plain else column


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
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.cat.remove_unused_categories()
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
        plain = _as_matrix(plain)
    if np.shape(plain)[:1] != is_missing.shape:
        raise ValueError("it does not give one value for each row")
    if np.ndim(plain) > 1:
        is_finite = np.isfinite(np.asarray(plain, float)).all(axis=1)
        return Evaluated(values, is_missing | ~is_finite)
    column = pd.Series(plain).reset_index(drop=True)
    if is_wrapped and values.__formulaic_metadata__.kind is Factor.Kind.CATEGORICAL:
        return Evaluated(values, is_missing | column.isna().to_numpy(), column)
    if is_category(column) or _holds_text(column):
        return _describe(_categorical(column), is_missing)
    numbers = to_days(column) if time_kind(column) else column.to_numpy(float)
    return Evaluated(numbers, is_missing | ~np.isfinite(numbers))


def _exp10(values: Any) -> Any:
    """formulaic's own raises the values to the tenth power."""
    return np.power(10.0, values)


def _attempt(
    expression: str, inputs: Mapping[str, pd.Series], scope: Mapping, state: dict
) -> Evaluated:
    is_missing = np.zeros(len(next(iter(inputs.values()))), bool)
    ours = {name: _skipping_missing(TRANSFORMS[name], is_missing) for name in _STATEFUL}
    known = {**vars(builtins), **TRANSFORMS, **ours, "C": _categorical, "exp10": _exp10}
    functions = known | {name: f for name, f in scope.items() if callable(f)}
    with np.errstate(all="ignore"):  # such rows are reported as missing
        values = run(expression, {**known, **scope, **inputs}, functions, state)
    return _describe(values, is_missing)


def _without_overflow(
    expression: str, inputs: Mapping[str, pd.Series], scope: Mapping, state: dict
) -> Evaluated:
    """Evaluate with integers, unless they overflow or fail, as in ``n ** -1``.

    Floats do neither, but are spelt "13001.0". Where the two disagree, Python's own
    integers decide, which are exact but slow, and which numpy's functions may refuse.
    """
    whole = [name for name, column in inputs.items() if column.dtype.kind == "i"]
    found, errors = dict[type, tuple[Evaluated, dict]](), []

    def succeeds(kind: type) -> bool:
        typed = {
            n: c.astype(kind) if n in whole else c.copy() for n, c in inputs.items()
        }
        learnt = copy.deepcopy(state)
        try:
            found[kind] = _attempt(expression, typed, scope, learnt), learnt
        except Exception as error:  # the expression may call any function
            errors.append(error)
        return kind in found

    kinds = [kind for kind in (np.int64, float)[: 1 + bool(whole)] if succeeds(kind)]
    if not kinds:
        raise InputError(
            f"The formula's {expression!r} cannot be evaluated: {errors[0]}"
        ) from errors[0]
    best: type = kinds[0]
    if len(kinds) > 1 and not found[np.int64][0].matches(found[float][0]):
        # What is infinite as a float could take hours to work out exactly.
        is_finite = found[float][0].is_missing.sum() <= found[best][0].is_missing.sum()
        if is_finite and succeeds(object):
            best = object
        elif not _SPELLS.search(expression):
            best = float
    state.update(found[best][1])
    return found[best][0]


def evaluate(
    factor: Factor,
    inputs: Mapping[str, pd.Series],
    scope: Mapping[str, Any],
    state: dict[str, Any],
) -> Evaluated:
    """Evaluate a factor on complete rows. Its transforms use, or fill, the ``state``.

    Only the formula's own text is run. Columns are looked up by name.
    """
    if factor.eval_method is Factor.EvalMethod.LOOKUP:
        column = inputs[factor.expr]
        return _describe(column, np.zeros(len(column), bool))
    own_state = state.setdefault(factor.expr, {})
    return _without_overflow(factor.expr, inputs, scope, own_state)
