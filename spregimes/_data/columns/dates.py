"""Dates and durations as numbers of days."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from ..._messages import Column, InputError, warn

NUMBERS, DURATIONS = "numbers", "durations"
#: ISO 8601's extended and basic forms. Eight digits alone are a number.
ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d.*)?|\d{8}(?:T\d\d| \d\d:?\d\d).*")
_DATES, _ZONED = "dates without a time zone", "dates with a time zone"


def time_kind(column: pd.Series) -> str | None:
    """Say in words which kind of time a column holds, if any."""
    if isinstance(column.dtype, pd.PeriodDtype):
        return _DATES
    kind = column.dtype.kind
    if pd.api.types.is_object_dtype(column):
        inferred = pd.api.types.infer_dtype(column.dropna())
        if inferred.startswith(("date", "period")):
            kind = "M"
        elif inferred.startswith("timedelta"):
            kind = "m"
    if kind != "M":
        return DURATIONS if kind == "m" else None
    is_zoned = any(getattr(v, "tzinfo", None) for v in column.dropna().iloc[:1])
    return _ZONED if is_zoned else _DATES


def as_times(column: pd.Series) -> pd.Series:
    """Give times of any type as pandas' own; a period is the moment that it starts."""
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    if isinstance(column.dtype, np.dtype | pd.DatetimeTZDtype) and column.dtype != "O":
        return column
    kind = time_kind(column)
    values = [
        None if pd.isna(value) else getattr(value, "start_time", value)
        for value in column.tolist()
    ]
    if kind == DURATIONS:
        return pd.Series(pd.to_timedelta(values), column.index)
    return pd.Series(pd.to_datetime(values, utc=kind == _ZONED), column.index)


def to_days(column: pd.Series) -> np.ndarray:
    """Give durations in days, and dates in days since 1970-01-01 UTC, as R does."""
    times = as_times(column)
    if isinstance(times.dtype, pd.DatetimeTZDtype):
        times = times.dt.tz_convert(None)
    values = times.to_numpy()
    if values.dtype.kind == "M":
        values = values - np.datetime64(0, "D")
    return values / np.timedelta64(1, "D")


def check_same_kind(name: Hashable, fitted: str, column: pd.Series) -> None:
    """Refuse new values that would be counted in another unit than the fitted ones."""
    kind = time_kind(column) or NUMBERS
    if kind == fitted or column.isna().all():
        return
    if {kind, fitted} == {_DATES, _ZONED}:
        warn(
            "Column ",
            Column(name),
            f" holds {kind}, but the model was fitted on {fitted}. Those without are "
            "read as UTC.",
        )
        return
    remedy = {
        NUMBERS: "Give it numbers in the same unit",
        DURATIONS: "Convert it with pandas.to_timedelta",
    }.get(fitted, "Convert it with pandas.to_datetime")
    held = f"{column.dtype} values" if kind == NUMBERS else kind
    raise InputError(
        "Column ",
        Column(name),
        f" holds {held}, but the model was fitted on {fitted}. {remedy}.",
    )
