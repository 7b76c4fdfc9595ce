"""Reading a draft back, since GDAL does not report a disk that fills as it closes."""

import os
from itertools import accumulate
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyarrow.parquet as pq
import pyogrio

from ..reading.layers import gdal_path, read_layer
from ..reading.shapefile import check_whole

# How GDAL ends the files whose length it records nowhere.
_ENDINGS = {
    "GeoJSON": {"": b"]\n}\n"},
    "ESRI Shapefile": {".dbf": b"\x1a", ".cpg": b"UTF-8"},
}


def flush_to_disk(draft: Path) -> None:
    """Bring out the errors that a network or a quota would report only later."""
    for part in draft.parent.iterdir():
        with part.open("r+b") as file:
            os.fsync(file.fileno())


def verify(draft: Path, driver: str, written: pd.DataFrame) -> None:
    """Raise unless the draft holds all that was written."""
    flush_to_disk(draft)
    if driver == "CSV":
        n_rows = _count_lines(draft) - 1
    elif driver == "Parquet":
        n_rows = pq.read_metadata(draft).num_rows
    else:
        n_rows = _count_features(draft, driver, written)
    if n_rows != len(written):
        raise ValueError(f"only {n_rows:,} of {len(written):,} rows reached the disk")


def _count_lines(draft: Path) -> int:
    """A line ends a row wherever the quotes before it are even in number."""
    with draft.open("rb") as file:
        quotes = accumulate(line.count(b'"') for line in file if line.endswith(b"\n"))
        return sum(count % 2 == 0 for count in quotes)


def _count_features(draft: Path, driver: str, written: pd.DataFrame) -> int:
    if driver == "ESRI Shapefile":
        check_whole(draft)
    for suffix, ending in _ENDINGS.get(driver, {}).items():
        if not _ends_with(draft.with_suffix(suffix or draft.suffix), ending):
            raise ValueError(f"the {suffix or draft.suffix} file is cut short")
    path, layer = gdal_path(draft), draft.stem if driver == "GPKG" else None
    if isinstance(written, gpd.GeoDataFrame):
        about = pyogrio.read_info(path, layer=layer)
        if written.crs and not about["crs"]:
            raise ValueError("its coordinate system is missing")
        if layer and not about["capabilities"]["fast_spatial_filter"]:
            raise ValueError("its spatial index is missing")
    return len(read_layer(path, layer=layer).frame)


def _ends_with(path: Path, ending: bytes) -> bool:
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - len(ending), 0))
        return file.read() == ending
