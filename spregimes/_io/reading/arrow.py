"""Reading Parquet, and turning Arrow tables into frames whose integers may be null."""

import json

import geopandas as gpd
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ..table import Table, unused_name
from .source import Layer, Source, reading_as

_UNNAMED_INDEX = "__index_level_0__"
_NULLABLE = {
    pa.bool_(): pd.BooleanDtype(),
    pa.int8(): pd.Int8Dtype(),
    pa.int16(): pd.Int16Dtype(),
    pa.int32(): pd.Int32Dtype(),
    pa.int64(): pd.Int64Dtype(),
    pa.uint8(): pd.UInt8Dtype(),
    pa.uint16(): pd.UInt16Dtype(),
    pa.uint32(): pd.UInt32Dtype(),
    pa.uint64(): pd.UInt64Dtype(),
}


def to_frame(columns: pa.Table) -> pd.DataFrame:
    """Convert every column, including any that pandas once saved from an index."""
    series = {
        name: _to_series(column)
        for name, column in zip(columns.column_names, columns.columns, strict=True)
    }
    return pd.DataFrame(series, index=pd.RangeIndex(columns.num_rows))


def _to_series(column: pa.ChunkedArray) -> pd.Series:
    if pa.types.is_nested(column.type) or isinstance(column.type, pa.BaseExtensionType):
        return pd.Series(column.to_pylist(), dtype=object)
    if pa.types.is_dictionary(column.type) and any(
        chunk.dictionary.null_count for chunk in column.chunks
    ):
        # GDAL leaves gaps in a geodatabase's list of coded values.
        return column.cast(column.type.value_type).to_pandas().astype("category")
    return column.to_pandas(types_mapper=_NULLABLE.get)


def open_parquet(source: Source) -> Layer:
    with reading_as("Parquet", source), pq.ParquetFile(source.path.absolute()) as file:
        schema, n_rows = file.schema_arrow, file.metadata.num_rows
        geo = json.loads((schema.metadata or {}).get(b"geo", "{}"))
        shape_names = list(geo.get("columns", []))
    names = [name for name in schema.names if name not in shape_names]
    renamed = {_UNNAMED_INDEX: unused_name("index", names)}

    def read() -> Table:
        path = source.path.absolute()
        with reading_as("Parquet", source), pq.ParquetFile(path) as file:
            frame = to_frame(file.read(columns=names)).rename(columns=renamed)
            if not shape_names:
                return Table(frame)
            shapes = gpd.read_parquet(path, columns=shape_names).reset_index(drop=True)
        others = {name: shapes[name] for name in shape_names}
        del others[shapes.geometry.name]
        return Table(frame.assign(**others), shapes.geometry)

    columns = [renamed.get(name, name) for name in names]
    return Layer(columns, read, bool(shape_names), n_rows)
