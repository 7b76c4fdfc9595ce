"""Reading a sheet of an xlsx workbook."""

import re
import warnings
from contextlib import closing
from dataclasses import replace
from itertools import islice
from typing import Any

import openpyxl

from ..table import Table
from .grid import (
    HEADER_SEARCH_ROWS,
    Row,
    build_table,
    find_header,
    note_skipped_title,
    without_footnotes,
)
from .source import Source, choose_layer, list_archive, reading_as

_KIND = "an xlsx workbook"
_ZERO_PADDED = re.compile(r"00+")


def read_workbook(source: Source) -> Table:
    list_archive(_KIND, source.path)
    with warnings.catch_warnings():
        # openpyxl warns of styles and charts that it would lose on saving.
        warnings.filterwarnings("ignore", module="openpyxl")
        rows = _read_chosen_sheet(source)
    header = find_header(rows, source.wanted)
    note_skipped_title(rows, header)
    below = [row for row in rows if row.number > header.number]
    table = build_table(header, without_footnotes(below))
    return replace(table, needs_byte_order_mark=True)


def _read_chosen_sheet(source: Source) -> list[Row]:
    with reading_as(_KIND, source.path):
        book = openpyxl.load_workbook(source.path, read_only=True, data_only=True)

    def read_rows(name: str, most: int | None = None) -> list[Row]:
        sheet = book[name]
        # Some programs record a wrong size, which would cut the sheet short.
        sheet.reset_dimensions()
        with reading_as(_KIND, source.path):
            rows = (
                Row(number, [_value(cell) for cell in cells])
                for number, cells in enumerate(sheet.iter_rows(), start=1)
            )
            return list(islice((row for row in rows if not row.is_blank()), most))

    def header_of(name: str) -> Any:
        return find_header(read_rows(name, HEADER_SEARCH_ROWS), source.wanted).cells

    with closing(book):
        names = [sheet.title for sheet in book.worksheets]
        return read_rows(choose_layer(source, names, header_of))


def _value(cell: Any) -> object:
    """Return a cell's value; a code that is shown with leading zeros keeps them."""
    if type(cell.value) is int and _ZERO_PADDED.fullmatch(cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value
