"""From the rows of cells in a CSV file or a sheet to a table with a header."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from ..notes import note
from ..numerals import is_number
from ..table import Table, count_found, unused_name

HEADER_SEARCH_ROWS = 100


class Row(NamedTuple):
    number: int
    cells: Sequence[object]

    def filled_positions(self) -> list[int]:
        return [position for position, cell in enumerate(self.cells) if is_filled(cell)]

    def is_blank(self) -> bool:
        return not any(map(is_filled, self.cells))

    def is_remark(self) -> bool:
        """Tell whether the row is a single cell of several words."""
        filled = list(filter(is_filled, self.cells))
        return len(filled) == 1 and len(str(filled[0]).split()) > 1

    def is_census_labels(self) -> bool:
        """Know the row that describes each column, as in "Estimate!!Total"."""
        texts = self.titles()
        is_marked = any("!!" in text or text == "Geography" for text in texts)
        return is_marked and not any(map(is_number, texts))

    def titles(self) -> list[str]:
        return [str(cell) for cell in self.cells if is_filled(cell)]

    def header_merit(self, wanted: Sequence[str]) -> tuple[int, int]:
        """Rank a row by the wanted names in it, then by its cells that hold words."""
        texts = (cell for cell in self.cells if isinstance(cell, str))
        n_words = sum(any(map(str.isalpha, text)) for text in texts)
        return count_found(wanted, self.cells), n_words


def is_filled(cell: object) -> bool:
    return cell is not None and str(cell).strip() != ""


def find_header(rows: Sequence[Row], wanted: Sequence[str]) -> Row:
    filled = (row for row in rows[:HEADER_SEARCH_ROWS] if not row.is_blank())
    return max(filled, key=lambda row: row.header_merit(wanted), default=Row(1, []))


def note_skipped_title(rows: Sequence[Row], header: Row) -> None:
    if any(row.number < header.number and not row.is_blank() for row in rows):
        note(f"the header is in row {header.number}; the text above it was left out")


def data_rows(below_header: Sequence[Row]) -> Sequence[Row]:
    """Leave out the census's second header, and footnotes."""
    if below_header and below_header[0].is_census_labels():
        note(f"row {below_header[0].number} was left out as a second header")
        below_header = below_header[1:]
    return _without_footnotes(below_header)


def _without_footnotes(rows: Sequence[Row]) -> Sequence[Row]:
    """Leave out the last lines, if they are remarks below a blank row."""
    end = len(rows)
    while end > 1 and rows[end - 1].is_remark():
        end -= 1
    for start in range(end, len(rows)):
        if rows[start].number > rows[start - 1].number + 1:
            note(f"the text from row {rows[start].number} on was left out as footnotes")
            return rows[:start]
    return rows


def build_table(header: Row, rows: Sequence[Row]) -> Table:
    """Make a table of every column that has a name or a value."""
    unnamed = set(range(max((len(row.cells) for row in rows), default=0)))
    unnamed -= set(header.filled_positions())
    with_values = {
        position
        for row in rows
        for position in unnamed.intersection(range(len(row.cells)))
        if is_filled(row.cells[position])
    }
    columns: dict[str, list[object]] = {}
    headers = {}
    for position in sorted(with_values.union(header.filled_positions())):
        title = "" if position in unnamed else str(header.cells[position])
        name = title.strip() or f"field_{position + 1}"
        if name in columns:
            name = unused_name(
                name, [*columns, *(str(cell).strip() for cell in header.cells)]
            )
        if name != title:
            headers[name] = title
        columns[name] = [
            row.cells[position] if position < len(row.cells) else None for row in rows
        ]
    frame = pd.DataFrame(columns, dtype=object)
    return Table(frame, row_numbers=[row.number for row in rows], headers=headers)
