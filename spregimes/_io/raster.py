"""A raster's grid: where its cells lie, and which of them touch."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy import sparse

_ROOK = ((-1, 0), (0, -1), (0, 1), (1, 0))
_QUEEN = tuple(sorted((*_ROOK, (-1, -1), (-1, 1), (1, -1), (1, 1))))


def import_rasterio() -> Any:
    try:
        import rasterio
        import rasterio.features
    except ImportError:
        raise ValueError(
            "rasters need rasterio, which is not installed; install it with "
            "pip install 'spregimes[raster]'"
        ) from None
    return rasterio


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Python's search for cycles would take most of the time of making many points."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@dataclass(frozen=True)
class Raster:
    """The grid behind a table, which has a row for each cell with data."""

    shape: tuple[int, int]
    #: The affine map from a column and a row to x and y.
    transform: Any
    #: The row and the column of each cell with data, in reading order.
    rows: np.ndarray
    columns: np.ndarray
    #: Ground control points or an RPC model, as rasterio's writer takes them.
    control: dict[str, Any] = field(default_factory=dict)

    @property
    def index(self) -> pd.MultiIndex:
        levels = [np.arange(size) for size in self.shape]
        return pd.MultiIndex(levels, [self.rows, self.columns])

    def centres(self) -> np.ndarray:
        a, b, c, d, e, f = tuple(self.transform)[:6]
        across, down = self.columns + 0.5, self.rows + 0.5
        with _no_garbage_collection():
            return shapely.points(a * across + b * down + c, d * across + e * down + f)

    def spread(self, values: np.ndarray, nodata: float, dtype: Any) -> np.ndarray:
        """Lay the cells' values out on the grid."""
        band = np.full(self.shape, nodata, dtype)
        band[self.rows, self.columns] = values
        return band

    def links(self, corners: bool, in_degrees: bool) -> sparse.csr_array:
        """Link the cells that share a side, or also those that share a corner."""
        n, (height, width) = len(self.rows), self.shape
        numbers = self.spread(np.arange(n), -1, np.int32)
        padded = np.pad(numbers, 1, constant_values=-1)
        if in_degrees and self._circles_the_globe():
            padded[1:-1, 0], padded[1:-1, -1] = numbers[:, -1], numbers[:, 0]
        has_data = numbers >= 0
        others = np.column_stack(
            [
                padded[1 + down :, 1 + across :][:height, :width][has_data]
                for down, across in (_QUEEN if corners else _ROOK)
            ]
        )
        is_link = others >= 0
        starts = np.zeros(n + 1, np.int32)
        np.cumsum(is_link.sum(axis=1), out=starts[1:])
        ones = np.ones(starts[-1], np.float32)
        return sparse.csr_array((ones, others[is_link], starts), shape=(n, n))

    def _circles_the_globe(self) -> bool:
        step, width = abs(self.transform.a), self.shape[1]
        # A grid with nodes on both rims has that meridian twice.
        is_round = round(360 / step) in (width, width - 1) if step else False
        return width > 2 and not self.transform.d and is_round

    def outlines(self, labels: np.ndarray) -> list[shapely.Geometry]:
        """Trace the cells of each label from 0 up: a polygon, or several if apart."""
        band = self.spread(labels, -1, np.int32)
        pieces: list[list[shapely.Geometry]] = [[] for _ in range(labels.max() + 1)]
        trace = import_rasterio().features.shapes
        for piece, label in trace(band, band >= 0, transform=self.transform):
            shell, *holes = map(np.array, piece["coordinates"])
            pieces[int(label)].append(shapely.Polygon(shell, holes))
        return [
            parts[0] if len(parts) == 1 else shapely.MultiPolygon(parts)
            for parts in pieces
        ]
