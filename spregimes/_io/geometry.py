"""Geometry from a table's columns, and its coordinate reference system."""

from collections.abc import Sequence
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from .notes import note, quote
from .numerals import MISSING_WORDS, NumberReader
from .table import Table, fold, unused_name

_USUAL_WKT_HEADERS = {"geometry", "geom", "the_geom", "wkt"}
_WKT_HEADERS = _USUAL_WKT_HEADERS | {"wkt_geom", "geom_wkt", "geometry_wkt", "shape"}


def may_hold_wkt(name: str) -> bool:
    return fold(name) in _WKT_HEADERS


def parse_crs(text: str | None) -> pyproj.CRS | None:
    try:
        return None if text is None else pyproj.CRS.from_user_input(text)
    except pyproj.exceptions.CRSError:
        raise ValueError(
            f"--crs {quote(text)} is not a known coordinate system; "
            "give one such as EPSG:4326"
        ) from None


def locate(
    table: Table,
    numbers: NumberReader,
    coords: Sequence[str] | None,
    crs: pyproj.CRS | None,
    crs_flag: str = "--crs",
) -> tuple[Table, gpd.GeoSeries | None]:
    """Give the table with the geometry to write, and the geometry to model."""
    if not coords:
        table = with_own_geometry(table, crs)
        return table, table.geometry
    names = [table.find_column(name) for name in coords]
    points = _read_points(table, numbers, names, crs, crs_flag)
    if table.geometry is None or table.geometry.isna().all():
        table = replace(table, geometry=points, geometry_columns=names)
    return table, points


def with_geometry(frame: pd.DataFrame, places: gpd.GeoSeries | None) -> pd.DataFrame:
    if places is None:
        return frame
    name = unused_name("geometry", frame.columns)
    return gpd.GeoDataFrame(frame.assign(**{name: places}), geometry=name)


def _read_points(
    table: Table,
    numbers: NumberReader,
    names: Sequence[str],
    crs: pyproj.CRS | None,
    crs_flag: str,
) -> gpd.GeoSeries:
    """Make a point for each row, or None where a coordinate is missing."""
    if names[0] == names[1]:
        raise ValueError("--coords needs two different columns, X then Y")
    x, y = (numbers.read(name) for name in names)
    is_located = np.isfinite(x) & np.isfinite(y)
    points = gpd.GeoSeries(np.where(is_located, shapely.points(x, y), None), crs=crs)
    off_globe = _off_globe(points)
    if crs is None and not off_globe.any():
        note(f"coordinates were taken as planar; for degrees, add {crs_flag} EPSG:4326")
    if crs is not None and crs.is_geographic and off_globe.any():
        row = int(off_globe.argmax())
        raise ValueError(
            f"{table.locate(row)}: ({x[row]:g}, {y[row]:g}) is not a longitude and a "
            f"latitude; check {crs_flag}, and that --coords names X before Y"
        )
    return points


def with_own_geometry(table: Table, crs: pyproj.CRS | None) -> Table:
    """Give the table the geometry that its file holds, if any, in ``crs``."""
    if table.geometry is None:
        table = _with_wkt_geometry(table)
    if table.geometry is None or crs is None:
        return table
    declared = table.geometry.crs
    if declared is not None and not declared.equals(crs, ignore_axis_order=True):
        # GeoJSON claims degrees by default, even when it plainly holds metres.
        is_mislabelled = declared.is_geographic and _off_globe(table.geometry).any()
        if not is_mislabelled:
            raise ValueError(
                f"the input is in {declared.name}, and --crs does not reproject; "
                "leave --crs out"
            )
    return replace(table, geometry=table.geometry.set_crs(crs, allow_override=True))


def _with_wkt_geometry(table: Table) -> Table:
    names = filter(may_hold_wkt, table.frame.columns)
    for name in sorted(names, key=lambda name: fold(name) not in _USUAL_WKT_HEADERS):
        texts = table.frame[name].astype("string").fillna("").str.strip()
        shapes = shapely.from_wkt(texts.to_numpy(dtype=object), on_invalid="ignore")
        is_unread = shapely.is_missing(shapes)
        if is_unread.all():
            continue
        is_broken = is_unread & ~texts.str.lower().isin(MISSING_WORDS).to_numpy(bool)
        if is_broken.any():
            row = int(is_broken.argmax())
            raise ValueError(
                f"column {quote(name)}, {table.locate(row)}: {quote(texts[row])} is "
                "not a geometry in WKT; correct it, or use --coords"
            )
        return replace(table, geometry=gpd.GeoSeries(shapes), geometry_columns=[name])
    return table


def _off_globe(geometry: gpd.GeoSeries) -> np.ndarray:
    # Longitudes may run from 0 to 360.
    return (np.abs(geometry.bounds.to_numpy()) > [360, 90, 360, 90]).any(axis=1)
