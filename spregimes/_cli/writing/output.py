"""The output file: the input as it was, plus a column of regimes."""

import warnings
from dataclasses import replace
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

from ..messages import quote, warn
from ..numerals import NumberReader
from ..table import Table, unused_name
from . import layers
from .column_types import typed_columns
from .delimited import csv_columns, write_csv
from .staging import check_destination, scratch_file

LABEL_COLUMN = "regime"
TRIAL_ROWS = 20

_FORMATS = {
    ".gpkg": "GPKG",
    ".geojson": "GeoJSON",
    ".json": "GeoJSON",
    ".shp": "ESRI Shapefile",
    ".parquet": "Parquet",
    ".geoparquet": "Parquet",
    ".csv": "CSV",
}


def check_output_path(path: Path, input_path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise ValueError(f"cannot write {path}; end its name in {', '.join(_FORMATS)}")
    if path.exists() and input_path.exists() and path.samefile(input_path):
        raise ValueError(
            f"{path} is the input, which is never changed; choose another -o"
        )
    check_destination(path, overwrite)
    layers.check_not_open(path)


class Output:
    """A table made ready for a format, so that any refusal comes before the search."""

    def __init__(self, path: Path, table: Table, numbers: NumberReader) -> None:
        self.path = path
        self._format = _FORMATS[path.suffix.lower()]
        if table.key_column == "fid" and self._format != "GPKG":
            # A GeoPackage's own row counter is not one of the user's columns.
            table = replace(table, frame=table.frame.drop(columns="fid"))
        self._table = table
        if self._format == "CSV":
            self._frame = csv_columns(table)
        else:
            self._frame = self._with_geometry(self._fitted_columns(numbers))
        self._label_column = _label_column(self._frame)
        self._try_writing()

    def write(self, labels: np.ndarray, draft: Path) -> None:
        """Write the table with its labels to ``draft``, which will replace the path."""
        if self._format == "GPKG":
            layers.check_not_open(self.path)
            layers.keep_other_layers(self.path, draft)
        self._write_rows(self._frame, labels, draft)

    def _fitted_columns(self, numbers: NumberReader) -> pd.DataFrame:
        frame = typed_columns(self._table, numbers)
        if len(self._table.geometry_columns) == 1:
            # The column of WKT is written as the geometry itself.
            frame = frame.drop(columns=self._table.geometry_columns)
        if self._format == "GPKG":
            return layers.geopackage_columns(frame)
        if self._format == "GeoJSON":
            return layers.geojson_columns(frame)
        if self._format == "ESRI Shapefile":
            return layers.shapefile_columns(frame, self._table)
        return frame

    def _with_geometry(self, frame: pd.DataFrame) -> pd.DataFrame:
        geometry = self._table.geometry
        if geometry is None:
            if self._format in ("GPKG", "Parquet"):
                return frame
            raise ValueError(
                f"{self.path} needs geometry; give --coords, or write a .csv file"
            )
        if geometry.crs is None:
            warn(f"{self.path} has no coordinate system; --crs gives it one")
        if self._format == "GeoJSON":
            geometry = layers.geojson_geometry(geometry)
        name = unused_name(geometry.name or "geometry", frame.columns)
        return gpd.GeoDataFrame(frame.assign(**{name: geometry}), geometry=name)

    def _try_writing(self) -> None:
        sample = self._frame.head(TRIAL_ROWS)
        with scratch_file(self.path) as draft, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            self._write_rows(sample, np.zeros(len(sample)), draft)

    def _write_rows(self, frame: pd.DataFrame, labels: np.ndarray, draft: Path) -> None:
        frame = frame.assign(**{self._label_column: np.asarray(labels, dtype=np.int32)})
        try:
            if self._format == "CSV":
                write_csv(frame, draft, self._table)
            elif self._format == "Parquet":
                frame.to_parquet(draft, index=False)
            elif self._format == "GPKG":
                layers.write_geopackage(frame, draft, self._table.key_column)
            else:
                layers.write_layer(frame, draft, self._format)
        except (RuntimeError, ValueError, OSError) as error:
            raise ValueError(
                f"cannot write {self.path} ({error}); try another format or folder"
            ) from error


def _label_column(frame: pd.DataFrame) -> str:
    name = unused_name(LABEL_COLUMN, map(str.strip, frame.columns))
    if name != LABEL_COLUMN:
        warn(
            f"the input already has a column {quote(LABEL_COLUMN)}; it was kept, and "
            f"the new regimes are in {quote(name)}"
        )
    return name
