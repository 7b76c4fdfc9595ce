"""The output file: the input as it was, plus columns of results."""

import sqlite3
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from ..notes import quote, warn
from ..numerals import NumberReader
from ..table import Table, unused_name
from . import layers
from .column_types import typed_columns
from .delimited import csv_columns, csv_numbers, write_csv
from .staging import GEOTIFF_SUFFIXES, check_destination, check_not_input, scratch_file
from .verifying import verify

TRIAL_ROWS = 20

_FORMATS = {
    ".gpkg": "GPKG",
    ".geojson": "GeoJSON",
    ".json": "GeoJSON",
    ".shp": "ESRI Shapefile",
    ".parquet": "Parquet",
    ".geoparquet": "Parquet",
    ".csv": "CSV",
    **dict.fromkeys(GEOTIFF_SUFFIXES, "GTiff"),
}
_FITTED_COLUMNS = {
    "GPKG": layers.geopackage_columns,
    "GeoJSON": layers.geojson_columns,
    "ESRI Shapefile": layers.shapefile_columns,
}


def check_output_path(path: Path, inputs: Sequence[Path], overwrite: bool) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise ValueError(f"cannot write {path}; end its name in {', '.join(_FORMATS)}")
    check_not_input(path, inputs)
    check_destination(path, overwrite)
    layers.check_not_open(path)
    if _FORMATS[path.suffix.lower()] == "GPKG":
        layers.check_layer_name(path)


def is_geotiff(path: Path) -> bool:
    return path.suffix.lower() in GEOTIFF_SUFFIXES


def check_has_grid(path: Path, is_raster: bool) -> None:
    if is_geotiff(path) and not is_raster:
        raise ValueError(
            f"{path} would be a raster, which needs a raster as its input; write a "
            ".gpkg or .csv file"
        )


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn whatever a format's library raises into one message."""
    try:
        yield
    except (RuntimeError, ValueError, OSError, sqlite3.Error) as error:
        raise ValueError(
            f"cannot write {path} ({error}); check that the disk has room, or try "
            "another format or folder"
        ) from error


def check_room(path: Path, n_columns: int, has_geometry: bool) -> None:
    """Refuse a table that the format cannot hold, by its header alone."""
    driver = _FORMATS[path.suffix.lower()]
    if driver in ("GeoJSON", "ESRI Shapefile") and not has_geometry:
        raise ValueError(f"{path} needs geometry; give --coords, or write a .csv file")
    if driver == "ESRI Shapefile":
        layers.check_shapefile_width(n_columns)


class Output:
    """A table bound for a file. It is tried at once, so that no search is wasted."""

    def __init__(
        self, path: Path, table: Table, numbers: NumberReader, n_added: int = 1
    ) -> None:
        self.path = path
        self._format = _FORMATS[path.suffix.lower()]
        unwritten = []
        if table.key_column == "fid" and self._format != "GPKG":
            # A GeoPackage's own row counter is not one of the user's columns.
            unwritten.append("fid")
        if len(table.geometry_columns) == 1 and self._format != "CSV":
            # The column of WKT is written as the geometry itself.
            unwritten += table.geometry_columns
        table = replace(table, frame=table.frame.drop(columns=unwritten))
        self._table, self._numbers = table, numbers
        check_room(path, len(table.frame.columns) + n_added, table.geometry is not None)
        if self._format == "ESRI Shapefile":
            layers.check_shapefile_text(table)
        self._try_writing()

    def write(self, added: Mapping[str, np.ndarray], draft: Path) -> None:
        """Write the table and more columns to ``draft``, which replaces the path."""
        if self._format == "GPKG":
            layers.check_not_open(self.path)
            layers.keep_other_layers(self.path, draft)
        self._write_rows(self._converted(self._table, self._numbers), added, draft)

    def _try_writing(self) -> None:
        frame, geometry = self._table.frame.head(TRIAL_ROWS), self._table.geometry
        shapes = None if geometry is None else geometry.head(TRIAL_ROWS)
        top = replace(self._table, frame=frame, geometry=shapes)
        with scratch_file(self.path) as draft, warnings.catch_warnings(action="ignore"):
            sample = self._converted(top, NumberReader(top))
            self._write_rows(sample, {"trial": np.arange(len(sample))}, draft)

    def _converted(self, table: Table, numbers: NumberReader) -> pd.DataFrame:
        if self._format == "CSV":
            return csv_columns(table)
        frame = typed_columns(table, numbers)
        if self._format in _FITTED_COLUMNS:
            frame = _FITTED_COLUMNS[self._format](frame)
        geometry = table.geometry
        if geometry is None:
            return frame
        if geometry.crs is None:
            warn(f"{self.path} has no coordinate system; --crs gives it one")
        geometry = layers.fitted_geometry(geometry, self._format, self.path)
        name = unused_name(geometry.name or "geometry", frame.columns)
        return gpd.GeoDataFrame(frame.assign(**{name: geometry}), geometry=name)

    def _with_added(
        self, frame: pd.DataFrame, added: Mapping[str, np.ndarray]
    ) -> pd.DataFrame:
        columns: dict[str, Any] = {}
        for name, values in added.items():
            free = _free_name(name, [*frame.columns, *columns])
            is_csv = self._format == "CSV"
            columns[free] = (
                csv_numbers(values, self._table, self._numbers) if is_csv else values
            )
        frame = frame.join(pd.DataFrame(columns))
        is_shapefile = self._format == "ESRI Shapefile"
        return layers.with_short_names(frame) if is_shapefile else frame

    def _write_rows(
        self, frame: pd.DataFrame, added: Mapping[str, np.ndarray], draft: Path
    ) -> None:
        frame = self._with_added(frame, added)
        with writing(self.path):
            if self._format == "CSV":
                write_csv(frame, draft, self._table)
            elif self._format == "Parquet":
                frame.to_parquet(draft, index=False)
            elif self._format == "GPKG":
                names = dict(zip(added, frame.columns[-len(added) :], strict=False))
                key = self._table.key_column
                layers.write_geopackage(frame, draft, key, names.get("regime"))
            elif self._format == "ESRI Shapefile":
                layers.write_shapefile(frame, draft)
            else:
                layers.write_layer(frame, draft, self._format)
            verify(draft, self._format, frame)


def _free_name(name: str, taken: Sequence[str]) -> str:
    free = unused_name(name, map(str.strip, taken))
    if free != name:
        warn(
            f"the input already has a column {quote(name)}; it was kept, and the new "
            f"{'regimes' if name == 'regime' else 'values'} are in {quote(free)}"
        )
    return free
