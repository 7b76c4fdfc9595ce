"""Fitting a table to GeoPackage, GeoJSON and Shapefile, and writing it with GDAL."""

import shutil
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd
import pyogrio
import pyproj
from pandas.api.types import infer_dtype

from ..notes import note, quote, warn
from ..reading.layers import gdal_path, geopackage_layers
from ..reading.shapefile import check_whole
from ..reading.source import Source
from ..table import Table, unused_name
from .column_types import as_text
from .dbase import write_exponents
from .degrees import OffEarthError, to_degrees
from .styles import has_users_styles, write_style

SHAPEFILE_NAME_BYTES = 10
SHAPEFILE_TEXT_BYTES = 254
SHAPEFILE_COLUMNS = 255

_REMEDY = "write a .gpkg file instead"
_PLAIN_KINDS = {"string", "integer", "floating", "boolean", "date"}
_TIMESTAMP_KINDS = {"datetime", "datetime64"}


def geopackage_columns(frame: pd.DataFrame) -> pd.DataFrame:
    kinds = _PLAIN_KINDS | _TIMESTAMP_KINDS | {"bytes"}
    return _with_distinct_names(_others_as_text(frame, kinds))


def geojson_columns(frame: pd.DataFrame) -> pd.DataFrame:
    return _others_as_text(frame, _PLAIN_KINDS | _TIMESTAMP_KINDS)


def check_shapefile_width(n_columns: int) -> None:
    if n_columns > SHAPEFILE_COLUMNS:
        raise ValueError(f"a Shapefile holds {SHAPEFILE_COLUMNS} columns; {_REMEDY}")


def with_short_names(frame: pd.DataFrame) -> pd.DataFrame:
    shapes = frame.geometry
    attributes = _with_distinct_names(
        frame.drop(columns=shapes.name), SHAPEFILE_NAME_BYTES
    )
    # No attribute's name is this long.
    return gpd.GeoDataFrame(attributes, geometry=shapes.rename("the_geometry"))


def shapefile_columns(frame: pd.DataFrame) -> pd.DataFrame:
    return _others_as_text(frame, _PLAIN_KINDS)


def check_shapefile_text(table: Table) -> None:
    for name, column in shapefile_columns(table.frame).items():
        for row, cell in enumerate(column):
            if isinstance(cell, str) and len(cell.encode()) > SHAPEFILE_TEXT_BYTES:
                raise ValueError(
                    f"column {quote(name)}, {table.locate(row)}: the text is over a "
                    f"Shapefile's {SHAPEFILE_TEXT_BYTES} bytes; {_REMEDY}"
                )


class _InWkt2(pyproj.CRS):
    """A system that gives WKT2 to pyogrio, which asks only for WKT1."""

    def to_wkt(self, *_: Any, **__: Any) -> str:
        return super().to_wkt()


def _can_be_spelt(crs: pyproj.CRS, version: str) -> bool:
    with suppress(pyproj.exceptions.CRSError):
        return bool(crs.to_wkt(version))
    return False


def fitted_geometry(geometry: gpd.GeoSeries, driver: str, path: Path) -> gpd.GeoSeries:
    """Put the geometry in a system that the format can name, or refuse."""
    crs = geometry.crs
    if crs is None or driver not in ("GPKG", "GeoJSON", "ESRI Shapefile"):
        return geometry
    lack = f"cannot write {path}: its format cannot name the system {quote(crs.name)}"
    if driver == "GeoJSON" and not crs.to_epsg():
        # GeoJSON can name a system only by its EPSG code, and else means degrees.
        try:
            geometry = to_degrees(geometry)
        except (pyproj.exceptions.ProjError, OffEarthError):
            why = "and not every shape has a longitude and a latitude on the Earth"
            raise ValueError(f"{lack}, {why}; {_REMEDY}") from None
        note(
            "the geometry was reprojected to WGS 84, as GeoJSON cannot name its system"
        )
        return geometry
    if driver == "ESRI Shapefile" and not _can_be_spelt(crs, "WKT1_ESRI"):
        raise ValueError(f"{lack}; {_REMEDY}")
    if _can_be_spelt(crs, "WKT1_GDAL"):
        return geometry
    geometry = geometry.copy()
    geometry.array.crs = _InWkt2(crs)
    return geometry


def _others_as_text(frame: pd.DataFrame, kinds: set[str]) -> pd.DataFrame:
    """Turn into text the columns of a kind that the format has no type for."""
    frame = frame.copy()
    for name, column in frame.items():
        kind = infer_dtype(column)
        if kind == "decimal":
            frame[name] = column.astype(float)
        elif kind not in kinds:
            frame[name] = as_text(column).astype("string")
    return frame


def _with_distinct_names(frame: pd.DataFrame, most: int | None = None) -> pd.DataFrame:
    """Rename columns that differ only in letter case or are over ``most`` bytes."""
    fitting = [name for name in frame.columns if _cut(name, most) == name]
    # Names that fit have the first claim, so that they stay as they are.
    names: dict[str, str] = {}
    for name in dict.fromkeys([*fitting, *frame.columns]):
        stem = _cut(name, most)
        number, new = 1, stem
        while new.lower() in map(str.lower, names.values()):
            number += 1
            ending = f"_{number}"
            new = _cut(stem, most and most - len(ending)) + ending
        names[name] = new
    changes = [
        f"{quote(old)} to {quote(new)}" for old, new in names.items() if old != new
    ]
    if changes:
        warn(f"to suit the output format, columns were renamed: {', '.join(changes)}")
    return frame.rename(columns=names)


def _cut(name: str, most: int | None) -> str:
    return (
        name if most is None else name.encode()[:most].decode(errors="ignore").strip()
    )


def check_not_open(geopackage: Path) -> None:
    # SQLite would replay the old file's log into the new one.
    if Path(f"{geopackage}-wal").exists():
        raise ValueError(f"{geopackage} is open in another program; close it first")


def _kept_layers(existing: Path) -> list[str]:
    """List the layers of a GeoPackage that holds more than one result."""
    with suppress(ValueError):
        names = geopackage_layers(Source(existing))
        if len(names) > 1 or has_users_styles(existing):
            return names
    return []


def check_layer_name(path: Path) -> None:
    """Refuse a name that SQLite cannot give to the file's own layer."""
    if path.stem.lower().startswith(("gpkg", "sqlite_")):
        raise ValueError(
            f"a GeoPackage keeps names such as {quote(path.stem)} for itself, and the "
            "layer is named after the file; choose another name"
        )
    for name in _kept_layers(path):
        # SQLite ignores the case of ASCII letters alone, as bytes do.
        if name != path.stem and name.encode().lower() == path.stem.encode().lower():
            raise ValueError(
                f"{path} has a layer {quote(name)}, and cannot hold {quote(path.stem)} "
                "beside it; rename that layer, or choose another file"
            )


def keep_other_layers(existing: Path, draft: Path) -> None:
    """Start from a copy of a GeoPackage that holds more than one result."""
    if _kept_layers(existing):
        shutil.copyfile(existing, draft)
        note(
            f"layer {quote(draft.stem)} was written; any other layers and styles were "
            "kept"
        )


def write_geopackage(
    frame: pd.DataFrame, path: Path, key_column: str | None, regime_column: str | None
) -> None:
    # By default GDAL claims "fid" and "geom", which a user's columns may be called.
    options = {
        "FID": key_column or unused_name("fid", frame.columns),
        "GEOMETRY_NAME": unused_name("geom", frame.columns),
    }
    write_layer(frame, path, "GPKG", layer=path.stem, layer_options=options)
    if isinstance(frame, gpd.GeoDataFrame):
        write_style(path, frame, regime_column)


def write_shapefile(frame: gpd.GeoDataFrame, path: Path) -> None:
    with warnings.catch_warnings():
        # A number that is too wide is written again, with an exponent.
        warnings.filterwarnings("ignore", r"Value \S+e\+\d+ of .* not successfully")
        write_layer(frame, path, "ESRI Shapefile")
    check_whole(path)
    write_exponents(path.with_suffix(".dbf"), frame.drop(columns=frame.geometry.name))


def write_layer(frame: pd.DataFrame, path: Path, driver: str, **options: Any) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        pyogrio.write_dataframe(
            frame, gdal_path(path), driver=driver, use_arrow=True, **options
        )
