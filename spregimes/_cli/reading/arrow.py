"""From Arrow to pandas, without turning integers that have nulls into floats."""

import pandas as pd
import pyarrow as pa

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
    return column.to_pandas(types_mapper=_NULLABLE.get)
