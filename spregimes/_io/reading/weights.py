"""Reading neighbours from GAL, GWT and KWT files, as GeoDa, spdep and PySAL write them.

libpysal's readers check neither counts nor ids, and cannot say which line is wrong.
Its GWT reader also opens whatever table the file's first line names.
"""

from collections.abc import Collection, Iterator
from pathlib import Path

import pandas as pd
from libpysal.weights import W
from scipy import sparse

from ..._data import limits
from ..ids import plain_spellings, read_ids
from ..notes import quote
from ..numerals import is_number
from ..table import Table, fold
from .decoding import read_text
from .source import Source, require_file

_REMEDY = "make the weights from this input"
_Lines = Iterator[tuple[int, list[str]]]
_Neighbours = dict[str, list[str]]


def read_neighbours(
    path: Path, table: Table, places: pd.Series | None = None
) -> W | sparse.csr_matrix:
    """Read the links: in order if the column of ids is known, else by id.

    The units are the table's rows, or else the first row of each of the ``places``.
    """
    declared, id_name, neighbours = _parse(Source(path))
    units = table.frame
    names = [name for name in units.columns if fold(name) == fold(id_name)]
    if places is not None:
        units = units.loc[places.dropna().drop_duplicates().index]
        codes = read_ids(table.codes.get(places.name, []))
        if not names and set(read_ids(neighbours)) <= {*places, *codes}:
            names = [places.name]
    if declared != len(units):
        raise ValueError(
            f"{path} has {declared:,} units, but the input has {len(units):,} "
            f"{'rows' if places is None else 'places'}; {_REMEDY}"
        )
    if not names:
        # The solver looks for the ids among all columns, or says why it cannot.
        return _as_w(neighbours, _all_ids(path, neighbours, declared))
    column = units[names[0]]
    if column.name in table.codes and set(read_ids(column)).isdisjoint(neighbours):
        column = table.codes[column.name][units.index]
    return _as_w(neighbours, _ids_by_row(path, table, column, neighbours)).sparse


def _as_w(neighbours: _Neighbours, order: list[str]) -> W:
    complete = {unit: neighbours.get(unit, []) for unit in order}
    return W(complete, id_order=order, silence_warnings=True)


def _all_ids(path: Path, listed: Collection[str], declared: int) -> list[str]:
    """Add the islands, which a GWT file leaves out, if its ids number the rows."""
    if len(listed) == declared:
        return list(listed)
    numberings = [list(map(str, range(first, first + declared))) for first in (0, 1)]
    fitting = [ids for ids in numberings if set(ids).issuperset(listed)]
    if len(fitting) != 1:
        raise ValueError(
            f"{path} links only {len(listed):,} of its {declared:,} units; end its "
            "first line with the name of the input's column of ids"
        )
    return fitting[0]


def _ids_by_row(
    path: Path, table: Table, column: pd.Series, ids: Collection[str]
) -> list[str]:
    unclaimed = dict(zip(read_ids(ids), ids, strict=True))
    n_islands = len(column) - len(ids)
    order = []
    for (row, cell), key in zip(column.items(), read_ids(column), strict=True):
        n_islands -= key not in unclaimed
        if n_islands < 0:
            raise ValueError(
                f"column {quote(column.name)}, {table.locate(row)}: the id "
                f"{quote(cell)} is repeated, or is not in {path}; {_REMEDY}"
            )
        # No id in a file holds a space.
        order.append(unclaimed.pop(key, f"island {row}"))
    return order


def _parse(source: Source) -> tuple[int, str, _Neighbours]:
    """Give the number of units, the name of the id column if any, and the links."""
    require_file(source)
    text, _ = read_text(source)
    split = enumerate(map(str.split, text.splitlines()), start=1)
    # An island's empty list of neighbours is not always given a line.
    plain = plain_spellings(_id_words(source, text))
    lines = (
        (number, [plain.get(word, word) for word in words])
        for number, words in split
        if words
    )
    kind = source.path.suffix[1:].upper()
    _, words = next(lines, (1, [""]))
    # The header is either "n" or "0 n layer id_column".
    count = words[0] if len(words) == 1 else words[1]
    if kind != "GAL" and count.isdecimal():
        limits.check_links(text.count("\n") - 1, max(int(count), 1))
    try:
        if not count.isdecimal():
            raise ValueError("its first line does not give the number of units")
        read_links = _gal_links if kind == "GAL" else _gwt_links
        neighbours = read_links(lines, int(count))
    except ValueError as error:
        raise ValueError(
            f"{source} is not a valid {kind} file: {error}; export it again"
        ) from None
    return int(count), words[-1].strip('"') if len(words) > 3 else "", neighbours


def _id_words(source: Source, text: str) -> set[str]:
    """Collect a file's ids and counts, without the weights that GWT and KWT add."""
    most = None if source.path.suffix.lower() == ".gal" else 2
    return {word for line in text.splitlines() for word in line.split()[:most]}


def _gal_links(lines: _Lines, declared: int) -> _Neighbours:
    neighbours: _Neighbours = {}
    for number, words in lines:
        if len(words) != 2 or not words[1].isdecimal():
            raise ValueError(f"line {number} is not an id and a count of neighbours")
        unit, count = words[0], int(words[1])
        if unit in neighbours:
            raise ValueError(f"line {number} repeats the id {quote(unit)}")
        listed = next(lines, (0, []))[1] if count else []
        if len(listed) != count:
            raise ValueError(
                f"line {number} announces {count} neighbours, but {len(listed)} follow"
            )
        neighbours[unit] = list(dict.fromkeys(listed))
    if not neighbours or len(neighbours) != declared:
        raise ValueError(f"it announces {declared} units, but lists {len(neighbours)}")
    unknown = set().union(*neighbours.values()).difference(neighbours)
    if unknown:
        raise ValueError(f"the neighbour {quote(min(unknown))} has no entry of its own")
    return neighbours


def _gwt_links(lines: _Lines, declared: int) -> _Neighbours:
    """Take every pair as a link: its number may be a distance, and that may be 0."""
    neighbours: _Neighbours = {}
    for number, words in lines:
        if len(words) != 3 or not is_number(words[2]):
            raise ValueError(f"line {number} is not two ids and a number")
        neighbours.setdefault(words[0], []).append(words[1])
    for unit in sorted(set().union(*neighbours.values()).difference(neighbours)):
        neighbours[unit] = []
    if not 0 < len(neighbours) <= declared:
        raise ValueError(f"it announces {declared} units, but lists {len(neighbours)}")
    return {unit: list(dict.fromkeys(listed)) for unit, listed in neighbours.items()}
