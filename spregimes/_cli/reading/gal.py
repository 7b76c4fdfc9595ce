"""Reading neighbours from a GAL file, as GeoDa, spdep and PySAL write them.

libpysal's reader checks neither counts nor ids, and cannot say which line is wrong.
"""

from collections.abc import Collection, Iterator
from pathlib import Path

from libpysal.weights import W
from scipy import sparse

from ..messages import quote
from ..table import Table, fold
from .decoding import read_text
from .source import require_file

_Lines = Iterator[tuple[int, list[str]]]


def read_gal(path: Path, table: Table) -> W | sparse.csr_matrix:
    """Read the links: in row order if the file names its id column, else by id."""
    require_file(path)
    text, _ = read_text(path)
    split = enumerate(map(str.split, text.splitlines()), start=1)
    # An island's empty list of neighbours is not always given a line.
    lines = ((number, words) for number, words in split if words)
    try:
        declared, id_name = _header(lines)
        neighbours = _neighbour_lists(lines)
        _check_complete(neighbours, declared)
    except ValueError as error:
        raise ValueError(
            f"{path} is not a valid GAL file: {error}; export it again"
        ) from None
    named = [name for name in table.frame.columns if fold(name) == fold(id_name)]
    if not named or declared != len(table.frame):
        # The solver looks for the ids among all columns, or says why it cannot.
        return W(neighbours, id_order=list(neighbours), silence_warnings=True)
    order = _ids_by_row(path, table, named[0], neighbours)
    return W(neighbours, id_order=order, silence_warnings=True).sparse


def _ids_by_row(path: Path, table: Table, name: str, ids: Collection[str]) -> list[str]:
    def plain(value: object) -> str:
        # One program's 01001 is another's 1001, or 1001.0.
        return str(value).strip().removesuffix(".0").lstrip("0")

    unclaimed = {plain(unit): unit for unit in ids}
    order = []
    for row, cell in enumerate(table.frame[name]):
        if plain(cell) not in unclaimed:
            raise ValueError(
                f"column {quote(name)}, {table.locate(row)}: the id {quote(cell)} is "
                f"repeated, or is not in {path}; make the weights from this input"
            )
        order.append(unclaimed.pop(plain(cell)))
    return order


def _header(lines: _Lines) -> tuple[int, str]:
    """Give the number of units, and the name of the id column if there is one."""
    _, words = next(lines, (1, [""]))
    # The header is either "n" or "0 n layer id_column".
    count = words[0] if len(words) == 1 else words[1]
    if not count.isdecimal():
        raise ValueError("its first line does not give the number of units")
    return int(count), words[-1].strip('"') if len(words) > 3 else ""


def _neighbour_lists(lines: _Lines) -> dict[str, list[str]]:
    neighbours: dict[str, list[str]] = {}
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
    return neighbours


def _check_complete(neighbours: dict[str, list[str]], declared: int) -> None:
    if not neighbours or len(neighbours) != declared:
        raise ValueError(f"it announces {declared} units, but lists {len(neighbours)}")
    unknown = set().union(*neighbours.values()).difference(neighbours)
    if unknown:
        raise ValueError(f"the neighbour {quote(min(unknown))} has no entry of its own")
