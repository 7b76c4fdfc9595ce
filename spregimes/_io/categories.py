"""Columns of words, without a category for each stray spelling or mark."""

import re
import unicodedata
from collections import Counter
from itertools import islice

import numpy as np
import pandas as pd

from .._data import limits
from .._data.graphs.readings import spell_id
from .notes import note, quote, quote_all, warn
from .numerals import MISSING_WORDS, is_number
from .table import Table, fold

_STARTS_LIKE_A_NUMBER = re.compile(r"\W*\d")
_DASHES = re.compile(r"[-\u2010-\u2015?*]+")
# In this letter case they are names.
_NOT_MISSING = {"Na", "Nan"}


def holds_words(column: pd.Series) -> bool:
    """Tell words from numbers with flaws, such as "12 kg" or a stray "unknown"."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if pd.api.types.is_numeric_dtype(column):
        return False
    texts = set(map(str, column.dropna()))
    numeric = set(filter(_STARTS_LIKE_A_NUMBER.match, texts))
    labels = filter(None, _spellings(texts - numeric).values())
    words = (label for label in labels if not is_number(label))
    return len(list(islice(words, len(numeric) + 1))) > len(numeric)


def read_category(column: pd.Series) -> pd.Categorical:
    """Read labels in their commonest spelling, and marks for missing as missing."""
    name, column = quote(column.name), _with_spelt_numbers(column)
    labels = _labels(column)
    n_levels = len(set(map(_key, labels.dropna().unique())))
    limits.check_categories(column.name, n_levels, len(column))
    if marks := set(column[labels.isna()].dropna().map(_tidy)) - {"", "NA"}:
        note(f"column {name}: {quote_all(sorted(marks))} was read as missing")
    counts = Counter(labels.dropna())
    usual: dict[str, str] = {}
    for label, _ in counts.most_common():
        other = usual.setdefault(_key(label), label)
        if other != label:
            note(f"column {name}: {quote(label)} was read as {quote(other)}")
        elif len(label) == 1 and label.islower() and label.upper() in counts:
            warn(f"column {name} has both {quote(label)} and {quote(label.upper())}")
    levels = sorted(usual.values())
    if isinstance(column.dtype, pd.CategoricalDtype):
        # The file's own order says which level is the baseline.
        own = (usual.get(_key(_tidy(level))) for level in column.cat.categories)
        levels = list(dict.fromkeys(filter(None, own)))
    else:
        note(
            f"column {name} was read as a category with {len(levels)} values: "
            f"{quote_all(levels)}"
        )
    return _as_levels(labels, levels)


def read_known_category(
    table: Table, column: pd.Series, levels: list[str]
) -> pd.Categorical:
    """Read labels as the levels that a model was fitted on."""
    labels = _labels(_with_spelt_numbers(column))
    category = _as_levels(labels, levels)
    is_unknown = category.isna() & labels.notna().to_numpy()
    if is_unknown.any():
        row = int(is_unknown.argmax())
        raise ValueError(
            f"column {quote(column.name)}, {table.locate(row)}: {quote(labels[row])} "
            f"is none of the input's categories, {quote_all(levels)}; correct it"
        )
    return category


def _with_spelt_numbers(column: pd.Series) -> pd.Series:
    """Make numbers into labels in their own order, with 11.0 the same as 11."""
    if not pd.api.types.is_numeric_dtype(column):
        return column
    return column.astype("category").cat.rename_categories(spell_id)


def _as_levels(labels: pd.Series, levels: list[str]) -> pd.Categorical:
    codes = {_key(level): code for code, level in enumerate(levels)}
    known = {label: codes.get(_key(label), -1) for label in labels.dropna().unique()}
    return pd.Categorical.from_codes(labels.map(known).fillna(-1).astype(int), levels)


def _key(label: str) -> str:
    # Codes of one letter are often told apart by their case.
    return fold(label).removesuffix(".") if len(label) > 1 else label


def _tidy(cell: object) -> str:
    return " ".join(unicodedata.normalize("NFC", str(cell)).split())


def _labels(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.CategoricalDtype):
        # A gap's code is -1, and so takes the last of these.
        own = np.array([*_labels(pd.Series(column.cat.categories)), None], object)
        return pd.Series(own[column.cat.codes], dtype=object)
    spellings = _spellings(set(map(str, column.dropna())))
    return pd.Series([spellings.get(str(cell)) for cell in column], dtype=object)


def _spellings(texts: set[str]) -> dict[str, str | None]:
    """Give the label of each distinct cell, or None if it marks a missing value."""
    labels = {text: _tidy(text) for text in texts}
    has_signs = any(label in labels.values() for label in ("+", "++"))

    def is_missing(label: str) -> bool:
        if _DASHES.fullmatch(label):
            return not has_signs
        return label.lower() in MISSING_WORDS and label not in _NOT_MISSING

    return {text: None if is_missing(each) else each for text, each in labels.items()}
