"""Coordinate reference systems that stand in for none."""

import re

import pyproj

# What GDAL makes of a GeoPackage's srs_id -1, 0 and 99999, also in ESRI's spelling.
_UNDEFINED = re.compile(r"(gcs_)?undefined[ _]((cartesian|geographic)[ _])?srs", re.I)
_NAMELESS = {"", "unknown", "unnamed", "undefined", "unknown engineering crs"}


def is_undefined(crs: pyproj.CRS | None) -> bool:
    """Know such a system, which GDAL passes on to any format that it converts to."""
    if crs is None:
        return False
    is_nameless = crs.is_engineering and crs.name.lower() in _NAMELESS
    return is_nameless or bool(_UNDEFINED.fullmatch(crs.name))
