"""Reading GeoParquet, and Parquet without geometry."""

import json

import geopandas as gpd
import pyarrow.parquet as pq

from ..table import Table, unused_name
from .arrow import to_frame
from .source import Source, reading_as

_UNNAMED_INDEX = "__index_level_0__"


def read_parquet(source: Source) -> Table:
    with reading_as("Parquet", source.path), pq.ParquetFile(source.path) as file:
        schema = file.schema_arrow
        geo = json.loads((schema.metadata or {}).get(b"geo", "{}"))
        shape_names = list(geo.get("columns", []))
        names = [name for name in schema.names if name not in shape_names]
        frame = to_frame(file.read(columns=names))
        frame = frame.rename(columns={_UNNAMED_INDEX: unused_name("index", names)})
        if not shape_names:
            return Table(frame)
        shapes = gpd.read_parquet(source.path, columns=shape_names)
    shapes = shapes.reset_index(drop=True)
    for name in shape_names:
        if name != shapes.geometry.name:
            frame[name] = shapes[name]
    return Table(frame, shapes.geometry)
