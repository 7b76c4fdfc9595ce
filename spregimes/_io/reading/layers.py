"""Reading layers through GDAL.

GDAL picks a driver by a file's content, and some drivers fetch other sources. So each
reader first makes sure that the content is what the extension says.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import geopandas as gpd
import pyogrio
import shapely

from ..notes import note
from ..table import Table
from .arrow import to_frame
from .decoding import check_text_size
from .source import Layer, Source, choose_layer, reading_as

#: The table in which QGIS keeps the styles of a GeoPackage's layers.
STYLES = "layer_styles"

_GEOPACKAGE = "a GeoPackage"
# What GDAL adds to every KML layer, and the value that means "not given".
_KML_DEFAULTS = {"tessellate": -1, "extrude": 0, "visibility": -1}
_KML_FIELDS = (
    *("id", "Name", "description", "timestamp", "begin", "end"),
    *("altitudeMode", "drawOrder", "icon", *_KML_DEFAULTS),
)


def gdal_path(path: Path) -> str:
    """Spell a path for pyogrio, which takes some for the members of an archive."""
    name = str(path.absolute())
    if pyogrio.util.vsi_path(name) != name:
        raise ValueError("GDAL misreads the '!' or ';' in its path, so rename it")
    return name


def require_signature(path: Path, signature: bytes) -> None:
    """Check a file's first bytes. GDAL looks for other formats up to a zero byte."""
    with path.open("rb") as file:
        if not re.match(signature, file.read(32), re.DOTALL):
            raise ValueError("its content is of another format")


def read_layer(dataset: str, **options: Any) -> Table:
    meta, columns = pyogrio.read_arrow(dataset, **options)
    # GDAL passes on text as it finds it; this checks that it is UTF-8.
    columns.validate(full=True)
    if meta["geometry_type"] is None:
        return Table(to_frame(columns))
    # The geometry comes last, and an attribute may share its name.
    last = columns.num_columns - 1
    try:
        shapes = shapely.from_wkb(columns[last].to_pylist())
    except (NotImplementedError, shapely.errors.GEOSException):
        # Without Arrow, GDAL straightens the curves that GEOS does not know.
        shapes = shapely.from_wkb(pyogrio.raw.read(dataset, columns=[], **options)[2])
        note("curved borders were replaced by short straight lines")
    geometry = gpd.GeoSeries(shapes, crs=meta["crs"])
    return Table(to_frame(columns.remove_column(last)), geometry)


def open_layer(
    kind: str, source: Source, read: Callable[..., Table], name: str | None = None
) -> Layer:
    """Learn a layer's columns from its first row. ``read`` takes pyogrio's options."""

    def read_rows(most: int | None = None) -> Table:
        with reading_as(kind, source):
            return read(gdal_path(source.path), layer=name, max_features=most)

    first = read_rows(1)
    # Any bytes are valid Latin-1, and only the count is needed.
    about = pyogrio.read_info(gdal_path(source.path), layer=name, encoding="latin1")
    has_geometry = first.geometry is not None
    return Layer(first.titles, read_rows, has_geometry, max(about["features"], 0))


def _open_chosen_layer(kind: str, source: Source, read: Callable[..., Table]) -> Layer:
    with reading_as(kind, source):
        names = [name for name, _ in pyogrio.list_layers(gdal_path(source.path))]
    return choose_layer(source, names, partial(open_layer, kind, source, read))


def _read_with_keys(dataset: str, layer: str, **options: Any) -> Table:
    key = pyogrio.read_info(dataset, layer=layer)["fid_column"] or None
    table = read_layer(dataset, layer=layer, return_fids=key is not None, **options)
    return replace(table, key_column=key)


def geopackage_layers(source: Source) -> list[str]:
    with reading_as(_GEOPACKAGE, source):
        require_signature(source.path, rb"SQLite format 3\0")
        names = [name for name, _ in pyogrio.list_layers(gdal_path(source.path))]
    return [name for name in names if name != STYLES] or names


def open_geopackage(source: Source) -> Layer:
    open_named = partial(open_layer, _GEOPACKAGE, source, _read_with_keys)
    return choose_layer(source, geopackage_layers(source), open_named)


def open_geodatabase(source: Source) -> Layer:
    kind = "a file geodatabase"
    with reading_as(kind, source):
        if not source.path.is_dir() or not any(source.path.glob("*.gdbtable")):
            raise ValueError("it is not a folder of .gdbtable files")
    return _open_chosen_layer(kind, source, _read_with_keys)


def open_flatgeobuf(source: Source) -> Layer:
    def read_whole(dataset: str, max_features: int | None, **options: Any) -> Table:
        require_signature(source.path, rb"fgb.fgb.{4}\0")
        table = read_layer(dataset, max_features=max_features, **options)
        if len(table.frame) < (max_features or pyogrio.read_info(dataset)["features"]):
            raise ValueError("it is empty or cut short")
        return table

    return open_layer("FlatGeobuf", source, read_whole)


def open_kml(source: Source) -> Layer:
    check_text_size(source, source.path.stat().st_size)
    tags = set()
    with reading_as("KML", source), source.path.open("rb") as file:
        for _, element in ElementTree.iterparse(file):
            tags.add(last_tag := element.tag.rpartition("}")[2])
            element.clear()
        if last_tag != "kml":
            raise ValueError("its content is of another format")
    if "NetworkLink" in tags:
        raise ValueError(
            f"{source} links to other sources, which are never followed; save the "
            "places themselves"
        )
    return _open_chosen_layer("KML", source, _read_placemarks)


def _read_placemarks(dataset: str, max_features: int | None, **options: Any) -> Table:
    table = read_layer(dataset, max_features=max_features, **options)
    unused = [
        name
        for name, column in table.frame.items()
        if max_features is None
        and name in _KML_FIELDS
        and set(column.dropna()) <= {_KML_DEFAULTS.get(name), ""}
    ]
    return replace(table, frame=table.frame.drop(columns=unused))
