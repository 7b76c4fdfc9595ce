"""Which reader each extension names."""

from collections.abc import Callable
from typing import NamedTuple

from .arrow import open_parquet
from .delimited import open_delimited
from .geojson import open_geojson
from .geotiff import open_geotiff
from .layers import open_flatgeobuf, open_geodatabase, open_geopackage, open_kml
from .shapefile import open_dbase, open_shapefile
from .source import GEODATABASE, Layer, Source, require_file
from .stata import open_stata
from .workbook import open_other_workbook, open_xlsx


class Format(NamedTuple):
    open: Callable[[Source], Layer]
    has_layers: bool = False
    is_text: bool = False


# Formats that can name another source, such as VRT and GML, are left out on purpose.
FORMATS = {
    ".gpkg": Format(open_geopackage, has_layers=True),
    GEODATABASE: Format(open_geodatabase, has_layers=True),
    ".shp": Format(open_shapefile),
    ".fgb": Format(open_flatgeobuf),
    ".geojson": Format(open_geojson, is_text=True),
    ".json": Format(open_geojson, is_text=True),
    ".kml": Format(open_kml, has_layers=True, is_text=True),
    ".parquet": Format(open_parquet),
    ".geoparquet": Format(open_parquet),
    ".csv": Format(open_delimited, is_text=True),
    ".tsv": Format(open_delimited, is_text=True),
    ".txt": Format(open_delimited, is_text=True),
    ".dat": Format(open_delimited, is_text=True),
    ".xlsx": Format(open_xlsx, has_layers=True),
    ".xlsm": Format(open_xlsx, has_layers=True),
    ".xls": Format(open_other_workbook, has_layers=True),
    ".ods": Format(open_other_workbook, has_layers=True),
    ".dbf": Format(open_dbase),
    ".dta": Format(open_stata),
    ".tif": Format(open_geotiff),
    ".tiff": Format(open_geotiff),
}


def format_of(source: Source, suffix: str) -> Format:
    if suffix.lower() not in FORMATS:
        raise ValueError(f"cannot read {source}; save it as {', '.join(FORMATS)}")
    return FORMATS[suffix.lower()]


def open_file(source: Source) -> Layer:
    """Open a file, other than an archive, in the format that its extension names."""
    require_file(source)
    kind = format_of(source, source.path.suffix)
    if source.layer is not None and not kind.has_layers:
        raise ValueError(f"{source} has no layers; leave --layer out")
    return kind.open(source)
