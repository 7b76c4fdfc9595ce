"""The ``layer_styles`` table of a GeoPackage, by which QGIS colours a layer."""

import sqlite3
from contextlib import closing
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

import geopandas as gpd
import numpy as np
import shapely

from ..._report.drawing import GREY, colour_of
from ..reading.layers import STYLES

_NAME = "spregimes"
# The columns are those that QGIS makes when a style is saved in the file.
_CREATE = f"""CREATE TABLE IF NOT EXISTS {STYLES} (
    id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, f_table_catalog TEXT(256),
    f_table_schema TEXT(256), f_table_name TEXT(256), f_geometry_column TEXT(256),
    styleName TEXT(30), styleQML TEXT, styleSLD TEXT, useAsDefault BOOLEAN,
    description TEXT, owner TEXT(30), ui TEXT(30),
    update_time DATETIME DEFAULT (strftime('%Y-%m-%dT%H:%M:%fZ', 'now')))"""
_REGISTER = f"""INSERT OR IGNORE INTO gpkg_contents
    (table_name, data_type, identifier, srs_id)
    VALUES ('{STYLES}', 'attributes', '{STYLES}', 0)"""
# A style that the user has made the default stays so.
_INSERT = f"""INSERT INTO {STYLES} (f_table_catalog, f_table_schema, f_table_name,
    f_geometry_column, styleName, styleQML, styleSLD, useAsDefault, description, owner)
    SELECT '', '', table_name, column_name, :name, :qml, '', NOT EXISTS (
        SELECT 1 FROM {STYLES} WHERE f_table_name = :layer AND useAsDefault
    ), 'A colour for each regime', ''
    FROM gpkg_geometry_columns WHERE table_name = :layer"""
# By dimension: QGIS's symbol, the class that draws it, and the setting of its colour.
_SYMBOLS = {
    0: ("marker", "SimpleMarker", "color"),
    1: ("line", "SimpleLine", "line_color"),
    2: ("fill", "SimpleFill", "color"),
}
_OUTLINE = {"outline_color": "255,255,255,153", "outline_width": "0.1"}


def has_users_styles(path: Path) -> bool:
    address = f"{path.absolute().as_uri()}?immutable=1"
    with closing(sqlite3.connect(address, uri=True)) as database:
        query = f"SELECT 1 FROM {STYLES} WHERE styleName IS NOT ?"
        return _has_styles(database) and any(database.execute(query, [_NAME]))


def _has_styles(database: sqlite3.Connection) -> bool:
    return any(database.execute("SELECT 1 FROM sqlite_master WHERE name = ?", [STYLES]))


def write_style(path: Path, frame: gpd.GeoDataFrame, column: str | None) -> None:
    """Colour the file's own layer by a column of regimes, in place of our old style."""
    names = {"layer": path.stem, "name": _NAME}
    if path.stem.lower() == STYLES:
        return
    with closing(sqlite3.connect(path)) as database, database:
        if _has_styles(database):
            old = f"{STYLES} WHERE f_table_name = :layer AND styleName = :name"
            database.execute(f"DELETE FROM {old}", names)
        if column is not None:
            database.execute(_CREATE)
            database.execute(_REGISTER)
            database.execute(_INSERT, names | {"qml": _qml(frame, column)})


def _qml(frame: gpd.GeoDataFrame, column: str) -> str:
    dimension = shapely.get_dimensions(frame.geometry.to_numpy()).max(initial=0)
    kind, drawn_by, colour_setting = _SYMBOLS[dimension]
    root = Element("qgis", version="3.22.0", styleCategories="Symbology")
    renderer = SubElement(root, "renderer-v2", type="categorizedSymbol", attr=column)
    categories, symbols = (SubElement(renderer, t) for t in ("categories", "symbols"))
    for number, regime in enumerate(np.unique(frame[column]).tolist()):
        label, name = str(regime) if regime >= 0 else "left out", str(number)
        category = {"value": str(regime), "label": label, "render": "true"}
        SubElement(categories, "category", category, symbol=name)
        symbol = SubElement(symbols, "symbol", type=kind, name=name, alpha="1")
        layer = SubElement(symbol, "layer", {"class": drawn_by}, enabled="1")
        options = SubElement(layer, "Option", type="Map")
        colour = colour_of(regime) if regime >= 0 else GREY
        rgba = ",".join(map(str, bytes.fromhex(colour[1:] + "ff")))
        settings = {colour_setting: rgba} | ({} if kind == "line" else _OUTLINE)
        for setting, value in settings.items():
            SubElement(options, "Option", type="QString", name=setting, value=value)
    return tostring(root, encoding="unicode")
