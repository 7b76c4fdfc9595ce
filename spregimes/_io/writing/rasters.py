"""The results for a raster's cells: as bands on its grid, or as a polygon a regime."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from ..numerals import NumberReader
from ..raster import Raster, import_rasterio
from ..table import Table
from .output import Output, writing
from .verifying import flush_to_disk

# A mean over a regime says nothing of these.
_OF_CELLS_ONLY = ("fitted", "residual")


class BandsOutput:
    """A GeoTIFF on the input's grid, with a named band for each result."""

    def __init__(self, path: Path, raster: Raster, crs: Any) -> None:
        self.path, self._raster, self._crs = path, raster, crs

    def write(self, added: Mapping[str, np.ndarray], draft: Path) -> None:
        rasterio = import_rasterio()
        # The bands of a GeoTIFF share one type, and one value for no data.
        is_whole = all(values.dtype.kind == "i" for values in added.values())
        dtype, nodata = ("int32", -1) if is_whole else ("float64", np.nan)
        profile = self._profile() | {"dtype": dtype, "nodata": nodata}
        with writing(self.path), warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.open(draft, "w", count=len(added), **profile) as dataset:
                dataset.descriptions = list(added)
                for number, (name, values) in enumerate(added.items(), start=1):
                    if name == "regime":
                        values = np.where(values < 0, nodata, values)
                    dataset.write(self._raster.spread(values, nodata, dtype), number)
            self._verify(draft, added)

    def _verify(self, draft: Path, added: Mapping[str, np.ndarray]) -> None:
        """Read the draft back, since GDAL does not report a disk that fills."""
        flush_to_disk(draft)
        with import_rasterio().open(draft, driver="GTiff") as dataset:
            if self._crs and not (dataset.crs or dataset.gcps[1]):
                raise ValueError("its coordinate system is missing")
            for number, (name, values) in enumerate(added.items(), start=1):
                saved = dataset.read(number)[self._raster.rows, self._raster.columns]
                if name == "regime":
                    saved = np.nan_to_num(saved, nan=-1)
                if not np.array_equal(saved, values, equal_nan=True):
                    raise ValueError("not all of its cells reached the disk")

    def _profile(self) -> dict[str, Any]:
        height, width = self._raster.shape
        return {
            "driver": "GTiff",
            "height": height,
            "width": width,
            "transform": self._raster.transform,
            "crs": self._crs and self._crs.to_wkt(),
            "interleave": "band",
            "compress": "deflate",
            "zlevel": 1,
            "bigtiff": "if_safer",
        } | self._raster.control


class PolygonsOutput:
    """A table with a row for each regime: its outline, size and mean results."""

    def __init__(self, path: Path, raster: Raster, crs: Any, n_added: int) -> None:
        self.path, self._raster, self._crs = path, raster, crs
        # Try the format on one cell, so that no search is wasted. Those at the rim may
        # be off the Earth.
        rows, columns = raster.rows, raster.columns
        k = np.hypot(rows - rows.mean(), columns - columns.mean()).argmin()
        a, b, _, d, e, _ = tuple(raster.transform)[:6]
        middle = replace(raster, rows=rows[[k]], columns=columns[[k]]).centres()[0]
        corner = np.zeros(1, np.int32)
        place = import_rasterio().Affine(a, b, middle.x, d, e, middle.y)
        cell = Raster((1, 1), place, corner, corner)
        self._output(cell.outlines(corner), n_added + 1)

    def write(self, added: Mapping[str, np.ndarray], draft: Path) -> None:
        labels = added["regime"]
        cells = pd.DataFrame(added).drop(columns=list(_OF_CELLS_ONLY), errors="ignore")
        regimes = cells[labels >= 0].groupby("regime").mean().reset_index()
        regimes.insert(1, "cells", np.bincount(labels[labels >= 0]))
        columns = {name: column.to_numpy() for name, column in regimes.items()}
        self._output(self._raster.outlines(labels), len(columns)).write(columns, draft)

    def _output(self, outlines: list[Any], n_columns: int) -> Output:
        shapes = gpd.GeoSeries(outlines, crs=self._crs)
        table = Table(pd.DataFrame(index=shapes.index), shapes)
        return Output(self.path, table, NumberReader(table), n_columns)
