"""Reading GeoJSON."""

import json
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd
import pyproj

from ..notes import quote, warn
from ..table import Table, unused_name
from .decoding import read_text
from .layers import read_layer
from .source import Layer, Source, reading_as

_OUTLINE = {"id", "features", "geometry", "type", "name"}

_Features = list[dict[str, Any]]


def open_geojson(source: Source) -> Layer:
    text, _ = read_text(source)
    features, systems = _outline(source, text)
    has_linked_crs = any(_is_link("crs", each) for each in systems)
    ids = [feature.get("id") for feature in features]
    if has_linked_crs:
        text = json.dumps(json.loads(text, object_hook=_unlinked, strict=False))
    with tempfile.TemporaryDirectory() as scratch, reading_as("GeoJSON", source):
        copy = Path(scratch, "layer")
        copy.write_bytes(text.encode())
        # The prefix keeps GDAL's other drivers away from the file.
        table = read_layer(f"GeoJSON:{copy}", DATE_AS_STRING="YES")
    if has_linked_crs and table.geometry is not None:
        warn(f"{source} links to its coordinate system, and links are never followed")
        table.geometry = table.geometry.set_crs(None, allow_override=True)
    elif table.geometry is not None and (name := _unknown_name(systems)):
        # GDAL would take the coordinates for degrees.
        warn(f"{source} names its coordinate system {quote(name)}, which is not known")
        table.geometry = table.geometry.set_crs(None, allow_override=True)
    if len(table.frame) != len(ids):
        raise ValueError(
            f"only {len(table.frame)} of the {len(ids)} features in {source} "
            'can be read; check that each has "type": "Feature"'
        )
    _warn_of_lost_shapes(source, table, features)
    # GDAL makes a column of the features' ids only when they are text.
    if ids and all(isinstance(each, int) for each in ids):
        own = table.frame.get("id")
        if own is None or own.astype(str).tolist() != list(map(str, ids)):
            table.frame.insert(0, unused_name("id", table.frame.columns), ids)
    return Layer.of(table)


def _warn_of_lost_shapes(source: Source, table: Table, features: _Features) -> None:
    is_given = pd.Series([bool(each.get("geometry")) for each in features], dtype=bool)
    is_lost = is_given if table.geometry is None else is_given & table.geometry.isna()
    if is_lost.any():
        warn(
            f"{source}, {table.locate(is_lost.argmax())}: the geometry cannot be read "
            f"({is_lost.sum()} in all); check its type, and that it holds numbers"
        )


def _is_link(key: str, value: object) -> bool:
    """Know a coordinate system that GDAL would fetch. It ignores letter case."""
    if key.lower() != "crs" or not isinstance(value, dict):
        return False
    kinds = [
        str(kind).lower() for name, kind in value.items() if name.lower() == "type"
    ]
    return any(kind.startswith(("link", "url")) for kind in kinds)


def _unknown_name(systems: list[dict[str, Any]]) -> str | None:
    """Give the name of a system, if the file gives one that PROJ does not know."""
    details = (each.get("properties") for each in systems)
    names = {str(each.get("name", "")) for each in details if isinstance(each, dict)}
    for name in sorted(names - {"", "CRS84"}):
        try:
            pyproj.CRS(name)
        except pyproj.exceptions.CRSError:
            return name
    return None


def _unlinked(member: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in member.items() if not _is_link(key, value)}


def _outline(source: Source, text: str) -> tuple[_Features, list[dict[str, Any]]]:
    """Check the JSON, as GDAL passes over what it cannot read.

    Give the features in outline, and the members that give a coordinate system.
    """
    systems: list[dict[str, Any]] = []

    def outline(member: dict[str, Any]) -> dict[str, Any]:
        given = (value for key, value in member.items() if key.lower() == "crs")
        systems.extend(each for each in given if isinstance(each, dict))
        if member.get("type") == "name":  # a system, which is kept whole
            return member
        return {key: value for key, value in member.items() if key.lower() in _OUTLINE}

    try:
        collection = json.loads(text, object_hook=outline, strict=False)
    except json.JSONDecodeError as error:
        raise ValueError(
            f"{source}, line {error.lineno}: not valid JSON ({error.msg}); "
            "correct it or export it again"
        ) from None
    features = collection.get("features") if isinstance(collection, dict) else None
    if not isinstance(features, list):
        raise ValueError(
            f"{source} is not a GeoJSON FeatureCollection; export it as one"
        )
    return [each if isinstance(each, dict) else {} for each in features], systems
