"""Reading a sheet of a workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import openpyxl
import pandas as pd

from ..table import Table
from .grid import (
    HEADER_SEARCH_ROWS,
    Row,
    build_table,
    data_rows,
    find_header,
    note_skipped_title,
)
from .source import Layer, Source, choose_layer, list_archive, reading_as, with_slashes

_KIND = "a workbook"
_ZERO_PADDED = re.compile(r"00+")

_CellsOfSheet = Callable[[str], Iterable[Sequence[object]]]


def open_xlsx(source: Source) -> Layer:
    """Open it with openpyxl, since pandas loses the zeros that a code is shown with."""
    content = _zipped_content(source)
    # openpyxl warns of styles and charts that it would lose on saving.
    with reading_as(_KIND, source), warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(content, read_only=True, data_only=True)

    def cells_of(name: str) -> Iterable[list[object]]:
        # Some programs record a wrong size, which would cut the sheet short.
        book[name].reset_dimensions()
        return ([_value(cell) for cell in row] for row in book[name].iter_rows())

    return _open_sheet(source, [sheet.title for sheet in book.worksheets], cells_of)


def open_other_workbook(source: Source) -> Layer:
    if zipfile.is_zipfile(source.path):
        content = _zipped_content(source)
    else:
        content = io.BytesIO(source.path.read_bytes())
    with reading_as(_KIND, source):
        book = pd.ExcelFile(content, engine="calamine")

    def cells_of(name: str) -> Iterable[list[object]]:
        sheet = book.parse(name, header=None, dtype=object, na_filter=False)
        return ([None if cell == "" else cell for cell in row] for row in sheet.values)

    return _open_sheet(source, book.sheet_names, cells_of)


def _zipped_content(source: Source) -> io.BytesIO:
    """Give a workbook's bytes, with slashes in the paths of its parts."""
    members = list_archive(_KIND, source)
    if not any("\\" in member.filename for member in members):
        return io.BytesIO(source.path.read_bytes())
    content = io.BytesIO()
    with (
        reading_as(_KIND, source),
        zipfile.ZipFile(source.path) as old,
        zipfile.ZipFile(content, "w") as new,
    ):
        for member in members:
            new.writestr(with_slashes(member.filename), old.read(member))
    content.seek(0)
    return content


def _open_sheet(source: Source, names: list[str], cells_of: _CellsOfSheet) -> Layer:
    def read_rows(name: str, most: int | None = None) -> list[Row]:
        with reading_as(_KIND, source), warnings.catch_warnings(action="ignore"):
            rows = (Row(*each) for each in enumerate(cells_of(name), start=1))
            return list(islice((row for row in rows if not row.is_blank()), most))

    def read(name: str, header: Row) -> Table:
        rows = read_rows(name)
        note_skipped_title(rows, header)
        below = data_rows([row for row in rows if row.number > header.number])
        return replace(build_table(header, below), needs_byte_order_mark=True)

    def open_named(name: str) -> Layer:
        top = read_rows(name, HEADER_SEARCH_ROWS)
        header = find_header(top, source.wanted)
        # A sheet of one row is refused for that, and not for the columns it lacks.
        columns = header.titles() if len(top) > 1 else []
        return Layer(columns, lambda: read(name, header))

    return choose_layer(source, names, open_named)


def _value(cell: Any) -> object:
    """Return a cell's value; a code that is shown with leading zeros keeps them."""
    if type(cell.value) is int and _ZERO_PADDED.fullmatch(cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value
