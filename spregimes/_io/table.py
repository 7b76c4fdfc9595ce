"""A user's file in memory, and how the names that they type are found in it."""

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import geopandas as gpd
import pandas as pd

from .._data.options import suggest
from .notes import name_cell, quote
from .raster import Raster

LONGEST_NAME = 100


@dataclass
class Table:
    """The rows of an input file, with what is needed to write them back unchanged."""

    #: Every column but the geometry, under unique names and on a RangeIndex.
    frame: pd.DataFrame
    geometry: gpd.GeoSeries | None = None
    #: Each row's number as a spreadsheet shows it, where that is not its position.
    row_numbers: Sequence[int] | None = None
    #: The file's own header, for columns whose name was blank, padded or repeated.
    headers: dict[str, str] = field(default_factory=dict)
    #: The field separator of a text file, in which every cell is text.
    separator: str | None = None
    #: Whether the file came from a program that knows UTF-8 only by its mark.
    needs_byte_order_mark: bool = False
    #: The column that is a GeoPackage's primary key.
    key_column: str | None = None
    #: The columns that the geometry was made from: X and Y, or one of WKT.
    geometry_columns: Sequence[str] = ()
    #: The numbers behind columns of labels or dates, in a file that has both.
    codes: dict[str, pd.Series] = field(default_factory=dict)
    #: The labels of those numbers, with gaps for any that have none.
    labels: dict[str, pd.Series] = field(default_factory=dict)
    #: The grid whose cells the rows are.
    raster: Raster | None = None
    #: The numbers of bands as they are stored, before their scale and offset.
    stored: dict[str, pd.Series] = field(default_factory=dict)

    def locate(self, position: int) -> str:
        if self.raster:
            return name_cell(self.raster.rows[position], self.raster.columns[position])
        numbers = self.row_numbers or range(1, len(self.frame) + 1)
        return f"row {numbers[position]}"

    def with_row_names(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Index a frame of these rows as users know them, for the solver's messages."""
        if self.raster:
            return frame.set_axis(self.raster.index)
        return frame.rename(index=self.locate)

    @property
    def titles(self) -> list[str]:
        """The columns' names as the file spells them."""
        return [self.headers.get(name, name) for name in self.frame.columns]

    def find_column(self, typed: str) -> str:
        return self.frame.columns[find_title(typed, self.titles)]


def find_title(typed: str, titles: Sequence[str]) -> int:
    """Find the column that the user means, whatever its case and spacing."""
    exact = [at for at, title in enumerate(titles) if title == typed]
    matches = exact or [
        at for at, title in enumerate(titles) if fold(title) == fold(typed)
    ]
    if not matches:
        raise ValueError(_unknown_column(typed, titles))
    if len(matches) > 1:
        raise ValueError(
            f"{len(matches)} columns are called {quote(typed)}; rename all but one"
        )
    return matches[0]


def fold(name: object) -> str:
    """Reduce a name to what a reader sees, without letter case or stray spaces."""
    text = unicodedata.normalize("NFKC", str(name)).replace("\ufeff", "")
    return " ".join(text.casefold().split())


def count_found(wanted: Iterable[str], names: Iterable[object]) -> int:
    return len(set(map(fold, wanted)) & set(map(fold, names)))


def unused_name(name: str, taken: Iterable[str]) -> str:
    """Return ``name``, or ``name_2`` and so on if it is taken in any letter case."""
    lowered = {other.lower() for other in taken}
    candidate, number = name, 1
    while candidate.lower() in lowered:
        number += 1
        candidate = f"{name}_{number}"
    return candidate


def _unknown_column(typed: str, headers: Iterable[str]) -> str:
    remedy = suggest(typed, (header[:LONGEST_NAME] for header in headers))
    if not typed.isascii():
        remedy += " (if letters look wrong, give --encoding)"
    return f"there is no column {quote(typed)}; {remedy[0].lower()}{remedy[1:]}"
