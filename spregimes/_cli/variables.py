"""From a table's cells to the numeric and categorical columns of a model."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .messages import note, quote, quote_all, warn
from .numerals import NumberReader, is_number
from .table import Table, fold

_STARTS_LIKE_A_NUMBER = re.compile(r"\W*\d")
_CODE = re.compile(r"0\d+")
_TOTAL_LABEL = re.compile(r"(grand )?(totals?|totale|totaal|sum|summe|gesamt)\b")
# Narrower than for numbers: "null" or "n/a" may well name a category.
_MISSING_CATEGORIES = {"", "NA", "#N/A"}


def model_columns(
    table: Table, numbers: NumberReader, y: str, x: Sequence[str]
) -> pd.DataFrame:
    """Copy the table's frame, with ``y`` and ``x`` in types that a solver takes."""
    frame = table.frame.copy()
    frame[y] = numbers.read(y)
    for name in x:
        frame[name] = _read_regressor(table, numbers, name)
    _refuse_totals_row(table, frame[list({y, *x})].select_dtypes("number"))
    return frame


def _read_regressor(
    table: Table, numbers: NumberReader, name: str
) -> np.ndarray | pd.Categorical:
    column = table.frame[name]
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array
    if not _holds_words(column):
        if code := next(filter(_CODE.fullmatch, map(str, column)), None):
            warn(
                f"column {quote(name)} holds codes such as {quote(code)}, but was "
                "read as numbers; for a category, use words"
            )
        return numbers.read(name)
    category = pd.Categorical([_category_label(cell) for cell in column])
    note(
        f"column {quote(name)} was read as a category with "
        f"{len(category.categories)} values: {quote_all(category.categories)}"
    )
    return category


def _holds_words(column: pd.Series) -> bool:
    """Tell words from numbers with flaws, such as "12 kg" or a stray "unknown"."""
    if pd.api.types.is_numeric_dtype(column):
        return False
    texts = set(map(str, column.dropna()))
    numeric = {text for text in texts if _STARTS_LIKE_A_NUMBER.match(text)}
    words = [text for text in texts - numeric if not is_number(text)]
    return len(words) > len(numeric)


def _category_label(cell: object) -> str | None:
    if pd.isna(cell) is True:
        return None
    label = " ".join(unicodedata.normalize("NFC", str(cell)).split())
    return None if label in _MISSING_CATEGORIES else label


def _refuse_totals_row(table: Table, values: pd.DataFrame) -> None:
    """Refuse a last row that is labelled as a total and adds up a column."""
    is_labelled = any(_TOTAL_LABEL.match(fold(cell)) for cell in table.frame.iloc[-1])
    if is_labelled and np.isclose(values.iloc[-1], values[:-1].sum(), rtol=1e-3).any():
        raise ValueError(
            f"{table.locate(len(values) - 1)} holds totals, not a place; delete it"
        )
