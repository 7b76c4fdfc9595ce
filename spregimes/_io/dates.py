"""Columns of dates in a file, as numbers of days."""

import datetime
import re

import numpy as np
import pandas as pd

from .._data.dates import to_days
from .notes import note, quote
from .table import Table

_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d.*)?")
# Programs put the day, the month and the year in any order.
_OTHER = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{2}(?:\d\d)?(?: \d{1,2}:\d\d.*)?")


def read_days(table: Table, column: pd.Series) -> np.ndarray | None:
    """Give days since 1970 if all values are dates, as a type or in ISO 8601's form."""
    name, texts = quote(column.name), []
    for cell in column.dropna():
        text = (
            cell.isoformat() if isinstance(cell, datetime.date) else str(cell).strip()
        )
        if not (_ISO.fullmatch(text) or _OTHER.fullmatch(text)):
            return None
        texts.append(text)
    if not texts:
        return None
    times = pd.to_datetime(
        pd.Series(texts), format="ISO8601", utc=True, errors="coerce"
    )
    is_bad = times.isna() | np.array([not _ISO.fullmatch(text) for text in texts])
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
