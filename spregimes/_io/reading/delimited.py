"""Reading CSV and its relatives. Every cell is kept as the text that it is."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ..notes import note, warn
from ..table import Table
from .decoding import MOST_TEXT_BYTES, read_text
from .grid import (
    HEADER_SEARCH_ROWS,
    Row,
    build_table,
    data_rows,
    find_header,
    is_filled,
    note_skipped_title,
)
from .source import Layer, Source

SEPARATORS = ",;\t|"
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_FRACTION = re.compile(r"-?\d*[.,]\d+")
_ID_TITLE = re.compile(r".*(?<![a-z])(id|code|name)|fid|geoid|fips|objectid", re.I)
_SPLIT_VALUE = re.compile(r"-?\d+,\d+|.*, .*")
_SPLIT_BESIDE_POINTS = re.compile(r"-?\d{1,3},\d{3}(\.\d+)?|.*, .*")


def open_delimited(source: Source) -> Layer:
    text, encoding = read_text(source)
    # Old DOS programs end a file with Ctrl-Z.
    lines = list(io.StringIO(text.rstrip("\x1a"), newline=""))
    # A polygon in WKT is longer than the csv module allows by default.
    csv.field_size_limit(MOST_TEXT_BYTES)
    separator = _find_separator(lines, source.wanted)
    top = _top_rows(lines, separator)
    first = find_header(top, source.wanted)
    if first.is_blank():
        raise ValueError(f"{source} has no header row; export it again")

    def read() -> Table:
        note_skipped_title(top, first)
        header, *below = _split(source, lines, first.number, separator)
        rows = data_rows(below)
        if _has_row_names(header, rows, lines, separator):
            note("the first column has no name, and was read as R's row names")
            header = Row(header.number, ["", *header.cells])
        _check_lengths(source, header, rows, separator)
        return replace(
            build_table(header, rows),
            separator=separator,
            needs_byte_order_mark=encoding != "utf-8",
        )

    return Layer(first.titles(), read)


def _find_separator(lines: Sequence[str], wanted: Sequence[str]) -> str:
    hint = _EXCEL_HINT.fullmatch(lines[0]) if lines else None
    if hint:
        return hint[1]

    def merit(separator: str) -> tuple[int, int]:
        return find_header(_top_rows(lines, separator), wanted).header_merit(wanted)

    best = max(SEPARATORS, key=merit)
    n_found, n_words = merit(best)
    # Titles and names split at spaces too, so these count only as a last resort.
    n_to_beat = max(n_found, 1) if n_words > 1 else n_found
    return " " if n_found <= 1 and merit(" ")[0] > n_to_beat else best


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


def _split(
    source: Source, lines: Sequence[str], start: int, separator: str
) -> list[Row]:
    """Give the rows that are not blank, from line number ``start`` on."""
    header = lines[start - 1].rstrip()
    if separator != " ":
        is_padded = header.count(separator + " ") > header.count(separator) / 2
        return list(_parse(source, lines, start, separator, is_padded))
    # Two spaces may be an empty cell, or may only line the columns up.
    rows = list(_parse(source, lines, start, separator, is_padded=False))
    if "  " not in header and len({len(row.cells) for row in rows}) == 1:
        return rows
    trimmed = [line.strip() + "\n" for line in lines]
    return list(_parse(source, trimmed, start, separator, is_padded=True))


def _parse(
    source: Source, lines: Sequence[str], start: int, separator: str, is_padded: bool
) -> Iterator[Row]:
    reader = csv.reader(
        lines[start - 1 :],
        delimiter=separator,
        skipinitialspace=is_padded,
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
            f"{source}, row {number}: a quotation mark is out of place "
            f"({error}); correct it"
        ) from None


def _has_row_names(
    header: Row, rows: Sequence[Row], lines: Sequence[str], separator: str
) -> bool:
    """Know R's ``write.table``, whose header has no field over the row names."""
    width = len(header.cells) + 1
    if any(len(row.cells) != width for row in rows):
        return False
    if not any(is_filled(row.cells[-1]) for row in rows):
        return False
    names = [row.cells[0] for row in rows]
    if len(set(names)) < len(rows):
        return False
    if all(lines[row.number - 1].startswith('"') for row in rows):
        return True
    if separator == "," and _may_hold_bare_commas(rows):
        return False
    is_numbered = names == [str(row + 1) for row in range(len(rows))]
    return is_numbered or not _lacks_its_last_name(header, rows)


def _may_hold_bare_commas(rows: Sequence[Row]) -> bool:
    """Tell whether a comma in a number or a name may have added the field."""
    cells = (str(cell) for row in rows for cell in row.cells)
    # Where other numbers have a decimal point, 12,5 is two numbers.
    has_points = any(map(_FRACTION.fullmatch, cells))
    split = _SPLIT_BESIDE_POINTS if has_points else _SPLIT_VALUE
    return any(
        all(split.fullmatch(f"{row.cells[at]},{row.cells[at + 1]}") for row in rows)
        for at in range(len(rows[0].cells) - 1)
    )


def _lacks_its_last_name(header: Row, rows: Sequence[Row]) -> bool:
    """Tell whether row names would put fractions under a first title such as "id"."""
    is_id = _ID_TITLE.fullmatch(str(header.cells[0]).strip())
    return bool(is_id) and any(_FRACTION.fullmatch(str(row.cells[1])) for row in rows)


def _check_lengths(
    source: Source, header: Row, rows: Sequence[Row], separator: str
) -> None:
    """Catch rows whose cells may have slipped into other columns."""
    width = len(header.cells)
    lengths = Counter(len(row.cells) for row in rows)
    usual = max(lengths, key=lengths.__getitem__, default=width)
    for row in rows:
        if len(row.cells) > max(width, usual) or any(map(is_filled, row.cells[width:])):
            raise ValueError(
                f"{source}, row {row.number}: {len(row.cells)} fields under a "
                f"header of {width}; name every column, and put quotes around "
                "values that hold the separator"
            )
    named_width = header.filled_positions()[-1] + 1
    short = [row.number for row in rows if len(row.cells) < named_width]
    if short and separator == " ":
        raise ValueError(
            f"{source}, row {short[0]}: a field is missing, and spaces do not show "
            "which; write NA in empty cells"
        )
    if short:
        warn(
            f"{len(short)} row(s), first row {short[0]}, have fewer fields than the "
            "header; their last columns were taken as empty"
        )
