"""Reading GeoPackage and GeoJSON through GDAL."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import geopandas as gpd
import pyogrio

from ..table import Table, unused_name
from .arrow import to_frame
from .decoding import read_text
from .source import Source, choose_layer, reading_as

_GEOPACKAGE = "a GeoPackage"


def read_layer(dataset: Path | bytes, **options: Any) -> Table:
    meta, columns = pyogrio.read_arrow(dataset, **options)
    # GDAL passes on text as it finds it; this checks that it is UTF-8.
    columns.validate(full=True)
    if meta["geometry_type"] is None:
        return Table(to_frame(columns))
    # The geometry comes last, and an attribute may share its name.
    last = columns.num_columns - 1
    shapes = gpd.GeoSeries.from_wkb(columns[last].to_pylist(), crs=meta["crs"])
    return Table(to_frame(columns.remove_column(last)), shapes)


def geopackage_layers(path: Path) -> list[str]:
    with reading_as(_GEOPACKAGE, path), path.open("rb") as file:
        # GDAL would open any format that it knows, whatever the extension.
        if file.read(15) != b"SQLite format 3":
            raise ValueError("it is not an SQLite database")
        return [name for name, _ in pyogrio.list_layers(path.absolute())]


def read_geopackage(source: Source) -> Table:
    path = source.path.absolute()

    def describe(layer: str) -> dict[str, Any]:
        return pyogrio.read_info(path, layer=layer)

    names = geopackage_layers(source.path)
    layer = choose_layer(source, names, lambda name: describe(name)["fields"])
    with reading_as(_GEOPACKAGE, source.path):
        key = describe(layer)["fid_column"] or None
        table = read_layer(path, layer=layer, return_fids=key is not None)
    return replace(table, key_column=key)


def read_geojson(source: Source) -> Table:
    text, _ = read_text(source.path, source.encoding)
    ids = _feature_ids(source.path, text)
    with reading_as("GeoJSON", source.path):
        table = read_layer(text.encode(), DATE_AS_STRING="YES")
    if len(table.frame) != len(ids):
        raise ValueError(
            f"only {len(table.frame)} of the {len(ids)} features in {source.path} "
            'can be read; check that each has "type": "Feature"'
        )
    # GDAL makes a column of the features' ids only when they are text.
    if ids and all(isinstance(each, int) for each in ids):
        own = table.frame.get("id")
        if own is None or own.astype(str).tolist() != list(map(str, ids)):
            table.frame.insert(0, unused_name("id", table.frame.columns), ids)
    return table


def _feature_ids(path: Path, text: str) -> list[object]:
    """Check the JSON, as GDAL passes over what it cannot read, and list its ids."""

    def outline(member: dict[str, object]) -> dict[str, object]:
        return {key: member[key] for key in ("id", "features") if key in member}

    try:
        collection = json.loads(text, object_hook=outline, strict=False)
    except json.JSONDecodeError as error:
        raise ValueError(
            f"{path}, line {error.lineno}: not valid JSON ({error.msg}); "
            "correct it or export it again"
        ) from None
    features = collection.get("features") if isinstance(collection, dict) else None
    if not isinstance(features, list):
        raise ValueError(f"{path} is not a GeoJSON FeatureCollection; export it as one")
    return [each.get("id") if isinstance(each, dict) else None for each in features]
