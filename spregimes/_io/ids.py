"""Ids of rows and places, however a program has spelt their numbers."""

import re
from collections.abc import Collection, Iterable
from decimal import Decimal

import pandas as pd

from .._data.graphs.readings import spell_id
from .table import Table, unused_name

# R writes 1e+05, and dBase 1001.00. Without its sign, 12E3 may be a code of any kind.
_WHOLE = re.compile(r"(-?\d+)[.,]0+")
_SCIENTIFIC = re.compile(r"-?\d([.,]\d+)?[eE]\+\d{1,3}")
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*")


def plain_spellings(texts: Collection[str]) -> dict[str, str]:
    """Give the plain digits of those texts that spell a whole number another way."""
    # Beside 1,001 the id 1,000 is a thousand; beside 2.000 the id 1.000 is one.
    marks = {
        match[1]
        for match in map(_GROUPED.fullmatch, texts)
        if match and not _WHOLE.fullmatch(match[0])
    }
    spellings = {}
    for text in texts:
        if marks and (grouped := _GROUPED.fullmatch(text)) and grouped[1] in marks:
            # With points, 1.001 may as well be the first part of unit 1.
            spellings[text] = text.replace(",", "")
        elif whole := _WHOLE.fullmatch(text):
            spellings[text] = whole[1]
        elif _SCIENTIFIC.fullmatch(text):
            number = Decimal(text.replace(",", "."))
            spellings[text] = str(int(number)) if number == int(number) else text
    return spellings


def read_ids(cells: Iterable[object]) -> list[str | None]:
    """One program's 01001 is another's 1001, 1001.00 or 1.001e+03."""
    texts = [None if pd.isna(cell) is True else spell_id(cell) for cell in cells]
    plain = plain_spellings(set(filter(None, texts)))
    return [spell_id(plain[text]) if text in plain else text for text in texts]


def hidden_ids(table: Table, taken: Iterable[str]) -> dict[str, pd.Series]:
    """Give, under free names, the whole numbers behind labels and odd spellings."""
    found = {name: table.codes[name] for name in table.labels}
    for name, column in table.frame.select_dtypes(["object", "string"]).items():
        texts = [str(cell).strip() for cell in column]
        if plain := plain_spellings(texts):
            found[name] = pd.Series([plain.get(text, text) for text in texts])
    return {unused_name(f"{name} as numbers", taken): found[name] for name in found}
