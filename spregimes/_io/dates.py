"""Columns of dates in a file, as numbers of days."""

import datetime
import re

import numpy as np
import pandas as pd

from .._data.columns.dates import ISO_DATE, to_days
from .notes import note, quote, warn
from .table import Table

# Programs put the day, the month and the year in any order.
_OTHER = re.compile(
    r"(?:\d{1,4}(?:([-/.])\d{1,2}\1|[- ]?[^\W\d]{3,9}[- ]?)\d{2}(?:\d\d)?"
    r"|\d{4}-?W\d\d-?\d)(?:[T ]\d{1,2}:\d\d.*)?"
)


def read_days(table: Table, column: pd.Series) -> np.ndarray | None:
    """Give days since 1970 if all values are dates, as a type or in ISO 8601's form."""
    name, texts = quote(column.name), []
    for cell in column.dropna():
        text = (
            cell.isoformat() if isinstance(cell, datetime.date) else str(cell).strip()
        )
        if not (ISO_DATE.fullmatch(text) or _OTHER.fullmatch(text)):
            return None
        texts.append(text)
    if not texts:
        return None
    times = pd.to_datetime(
        pd.Series(texts), format="ISO8601", utc=True, errors="coerce"
    )
    is_bad = times.isna() | np.array([not ISO_DATE.fullmatch(text) for text in texts])
    rows, days = np.flatnonzero(column.notna()), np.full(len(column), np.nan)
    if is_bad.any():
        first = int(is_bad.argmax())
        raise ValueError(
            f"column {name}, {table.locate(rows[first])}: {quote(texts[first])} is not "
            "a date of the form YYYY-MM-DD; save the column in that form"
        )
    note(f"column {name} holds dates, which were read as days since 1970-01-01")
    days[rows] = to_days(times)
    return days


def warn_of_digits(name: str, values: np.ndarray) -> None:
    """Remark on numbers that are all dates such as 20141013, which jump each month."""
    known = values[~np.isnan(values)]
    if (
        not len(known)
        or not 18e6 < known.min() < known.max() < 22e6
        or (known % 1).any()
    ):
        return
    texts = np.unique(known).astype(int).astype(str)
    if pd.to_datetime(texts, format="%Y%m%d", errors="coerce").notna().all():
        warn(
            f"column {quote(name)} was read as numbers such as {texts[0]}; if these "
            "are dates, save them as YYYY-MM-DD"
        )
