"""Column types for the output: numbers become numbers, and identifiers stay text."""

import json
import re

import geopandas as gpd
import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from ..numerals import MISSING_WORDS, TRUTH_WORDS, NumberReader
from ..table import Table

# Text that would not survive as a number: 01001, +4412345, 12E3, or too many digits.
_IDENTIFIER = re.compile(r"0\d.*|\+\d+|\d+[eE]\d+|-?\d{16,}")
_LARGEST_EXACT_INTEGER = 2**53


def typed_columns(table: Table, numbers: NumberReader) -> pd.DataFrame:
    """Give a type to each column of a CSV file or a sheet. Others have theirs."""
    frame = table.frame.copy()
    if table.row_numbers is not None:
        for name in frame.columns:
            frame[name] = _typed(table, numbers, name)
    return frame


def _typed(table: Table, numbers: NumberReader, name: str) -> pd.Series:
    column = table.frame[name]
    kind = infer_dtype(column)
    if kind in ("datetime", "date"):
        return column.infer_objects()
    if kind == "string" and table.separator is None:
        # In a sheet, text is text by its owner's choice.
        return column
    texts = {str(cell).strip().lower() for cell in column.dropna()} - MISSING_WORDS
    values = numbers.read_if_certain(name)
    if values is None or not texts or _holds_identifiers(column):
        return as_text(column)
    if texts <= set(TRUTH_WORDS):
        return pd.Series(values).astype("boolean")
    present = values[~np.isnan(values)]
    is_whole = (present == present.round()) & (abs(present) < _LARGEST_EXACT_INTEGER)
    return pd.Series(values).astype("Int64" if is_whole.all() else float)


def _holds_identifiers(column: pd.Series) -> bool:
    texts = (cell.strip() for cell in column if isinstance(cell, str))
    return any(map(_IDENTIFIER.fullmatch, texts))


def as_text(column: pd.Series) -> pd.Series:
    """Spell out each cell of any type, and leave missing ones as None."""
    if column.dtype == "geometry":
        column = gpd.GeoSeries(column).to_wkt(rounding_precision=-1)
    # Taken from the array, a 32-bit 0.1 is not widened to 0.10000000149.
    return pd.Series([_spell(cell) for cell in column.array], dtype=object)


def _spell(cell: object) -> str | None:
    if isinstance(cell, list | dict):
        return json.dumps(cell, ensure_ascii=False, default=str)
    if isinstance(cell, bytes):
        return cell.hex()
    return None if pd.isna(cell) else str(cell)
