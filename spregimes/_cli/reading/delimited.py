"""Reading CSV and its relatives. Every cell is kept as the text that it is."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ..messages import warn
from ..table import Table
from .decoding import MOST_TEXT_BYTES, read_text
from .grid import (
    HEADER_SEARCH_ROWS,
    Row,
    build_table,
    find_header,
    is_filled,
    note_skipped_title,
    without_footnotes,
)
from .source import Source

SEPARATORS = ",;\t|"
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)


def read_delimited(source: Source) -> Table:
    text, encoding = read_text(source.path, source.encoding)
    # Old DOS programs end a file with Ctrl-Z.
    lines = list(io.StringIO(text.rstrip("\x1a"), newline=""))
    # A polygon in WKT is longer than the csv module allows by default.
    csv.field_size_limit(MOST_TEXT_BYTES)
    separator = _find_separator(lines, source.wanted)
    top = _top_rows(lines, separator)
    first = find_header(top, source.wanted)
    if first.is_blank():
        raise ValueError(f"{source.path} has no header row; export it again")
    note_skipped_title(top, first)
    header, *below = _parse(source, lines, first.number, separator)
    rows = without_footnotes(below)
    _check_lengths(source, header, rows)
    return replace(
        build_table(header, rows),
        separator=separator,
        needs_byte_order_mark=encoding != "utf-8",
    )


def _find_separator(lines: Sequence[str], wanted: Sequence[str]) -> str:
    hint = _EXCEL_HINT.fullmatch(lines[0]) if lines else None
    if hint:
        return hint[1]

    def merit(separator: str) -> tuple[int, int]:
        return find_header(_top_rows(lines, separator), wanted).header_merit(wanted)

    return max(SEPARATORS, key=merit)


def _top_rows(lines: Sequence[str], separator: str) -> list[Row]:
    """Split each line by itself, so that a quote in a title cannot hide the header."""
    rows = []
    for number, line in enumerate(lines[:HEADER_SEARCH_ROWS], start=1):
        # A spreadsheet's header cell may be wrapped over two lines.
        is_wrapped = line.count('"') % 2 == 1 and f'{separator}"' in separator + line
        record = lines[number - 1 : number + 9] if is_wrapped else [line]
        cells = next(csv.reader(record, delimiter=separator, skipinitialspace=True))
        rows.append(Row(number, cells))
    return rows


def _parse(
    source: Source, lines: Sequence[str], start: int, separator: str
) -> Iterator[Row]:
    """Yield the rows that are not blank, from line number ``start`` on."""
    header = lines[start - 1].rstrip()
    reader = csv.reader(
        lines[start - 1 :],
        delimiter=separator,
        skipinitialspace=header.count(separator + " ") > header.count(separator) / 2,
        # Otherwise a stray quote would swallow the rows after it.
        strict=True,
    )
    number = start
    try:
        for cells in reader:
            row = Row(number, cells)
            if not row.is_blank():
                yield row
            number = start + reader.line_num
    except csv.Error as error:
        raise ValueError(
            f"{source.path}, row {number}: a quotation mark is out of place "
            f"({error}); correct it"
        ) from None


def _check_lengths(source: Source, header: Row, rows: Sequence[Row]) -> None:
    """Catch rows whose cells may have slipped into other columns."""
    width = len(header.cells)
    lengths = Counter(len(row.cells) for row in rows)
    usual = max(lengths, key=lengths.__getitem__, default=width)
    for row in rows:
        if len(row.cells) > max(width, usual) or any(map(is_filled, row.cells[width:])):
            raise ValueError(
                f"{source.path}, row {row.number}: {len(row.cells)} fields under a "
                f"header of {width}; name every column, and put quotes around "
                "values that hold the separator"
            )
    named_width = header.filled_positions()[-1] + 1
    short = [row.number for row in rows if len(row.cells) < named_width]
    if short:
        warn(
            f"{len(short)} row(s), first row {short[0]}, have fewer fields than the "
            "header; their last columns were taken as empty"
        )
