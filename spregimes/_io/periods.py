"""A file's column of periods, in a type that has their order."""

import re

import numpy as np
import pandas as pd

from .._data.columns.dates import ISO_DATE
from .._data.columns.groups import period_text
from .numerals import MISSING_WORDS, NumberReader

_CALENDAR = {"M": re.compile(r"\d{4}-(0\d|1[0-2])"), "Q": re.compile(r"\d{4}-?Q[1-4]")}


def read_periods(numbers: NumberReader, name: str) -> pd.Series:
    """Read numbers, ISO dates, months such as 2014-03, or quarters such as 2014Q1."""
    cells = numbers.cells(name)
    texts = cells.astype(object).map(lambda cell: str(cell).strip())
    texts = texts.mask(cells.isna() | texts.str.lower().isin(MISSING_WORDS))
    distinct = texts.dropna().unique()
    for frequency, pattern in _CALENDAR.items():
        if len(distinct) and all(map(pattern.fullmatch, distinct)):
            return pd.Series(pd.PeriodIndex(texts, freq=frequency))
    if len(distinct) and all(map(ISO_DATE.fullmatch, distinct)):
        days = pd.Series(numbers.read(name))
        return pd.to_datetime(days, unit="D").dt.round("s")
    return pd.Series(numbers.read(name))


def written_periods(periods: pd.Series) -> np.ndarray:
    """Give whole numbers as such, and dates as text, which every format can hold."""
    if periods.dtype.kind != "f":
        return np.array([period_text(each) for each in periods], object)
    return periods.to_numpy(float if (periods % 1).any() else int)
