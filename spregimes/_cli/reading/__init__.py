"""Reading users' files, as they really save them."""

from collections.abc import Callable

from ..table import Table
from .delimited import read_delimited
from .layers import read_geojson, read_geopackage
from .parquet import read_parquet
from .shapefile import read_shapefile, read_zipped_shapefile
from .source import Source, require_file
from .workbook import read_workbook

__all__ = ["Source", "read_table"]

_READERS: dict[str, Callable[[Source], Table]] = {
    ".gpkg": read_geopackage,
    ".geojson": read_geojson,
    ".json": read_geojson,
    ".shp": read_shapefile,
    ".zip": read_zipped_shapefile,
    ".parquet": read_parquet,
    ".geoparquet": read_parquet,
    ".csv": read_delimited,
    ".tsv": read_delimited,
    ".txt": read_delimited,
    ".xlsx": read_workbook,
}
_WITH_LAYERS = (read_geopackage, read_zipped_shapefile, read_workbook)


def read_table(source: Source) -> Table:
    """Read a file in the format that its extension names."""
    require_file(source.path)
    reader = _READERS.get(source.path.suffix.lower())
    if reader is None:
        raise ValueError(f"cannot read {source.path}; save it as {', '.join(_READERS)}")
    if source.layer is not None and reader not in _WITH_LAYERS:
        raise ValueError(f"{source.path} has no layers; leave --layer out")
    table = reader(source)
    if len(table.frame) == 0:
        raise ValueError(f"{source.path} has no rows of data")
    return table
