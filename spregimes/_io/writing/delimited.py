"""Writing CSV that a spreadsheet can open safely."""

import csv
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from ..notes import note
from ..numerals import NumberReader, is_number
from ..table import Table, unused_name
from .column_types import as_text

_FORMULA_STARTS = ("=", "+", "-", "@")


def csv_columns(table: Table) -> pd.DataFrame:
    """Turn the table into text, with the geometry as WKT unless columns hold it."""
    columns = {name: as_text(column) for name, column in table.frame.items()}
    if table.geometry is not None and not table.geometry_columns:
        columns[unused_name("geometry", columns)] = as_text(table.geometry)
    _guard(columns.values())
    return pd.DataFrame(columns, range(len(table.frame)), dtype=object)


def _guard(columns: Iterable[pd.Series]) -> None:
    """Keep, in place, a spreadsheet from running any cell."""
    guarded = 0
    for column in columns:
        is_formula = column.map(_is_formula).astype(bool)
        column[is_formula] = "'" + column[is_formula]
        guarded += is_formula.sum()
    if guarded:
        note(
            f"{guarded} cell(s) that a spreadsheet would run as formulas were written "
            "with a leading apostrophe"
        )


def csv_numbers(values: np.ndarray, table: Table, numbers: NumberReader) -> pd.Series:
    """Spell results with the decimal mark of the spreadsheet that will open them."""
    texts = as_text(pd.Series(values))
    if values.dtype.kind == "O":  # the user's own names
        _guard([texts])
    if (
        values.dtype.kind == "f"
        and table.separator == ";"
        and numbers.decimal_mark == ","
    ):
        return texts.str.replace(".", ",")
    return texts


def write_csv(frame: pd.DataFrame, path: Path, table: Table) -> None:
    titles = [table.headers.get(name, name) for name in frame.columns]
    header = ["'" + title if _is_formula(title) else title for title in titles]
    rows = [header, *frame.to_numpy(dtype=object, na_value=None).tolist()]
    is_marked = table.needs_byte_order_mark and not all(
        str(cell).isascii() for row in rows for cell in row
    )
    with path.open(
        "w", encoding="utf-8-sig" if is_marked else "utf-8", newline=""
    ) as file:
        # Whoever saves with semicolons has a spreadsheet that expects them.
        separator = ";" if table.separator == ";" else ","
        csv.writer(file, delimiter=separator).writerows(rows)


def _is_formula(cell: str | None) -> bool:
    text = (cell or "").strip()
    return len(text) > 1 and text.startswith(_FORMULA_STARTS) and not is_number(text)
