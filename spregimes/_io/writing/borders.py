"""The borders between regimes, as a table of lines."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from ..numerals import NumberReader
from ..table import Table
from .output import Output, is_geotiff


def check_borders_path(path: Path) -> None:
    if is_geotiff(path):
        raise ValueError(f"borders are lines, so {path} cannot hold them; use .gpkg")


class BordersOutput:
    """A row for each pair of regimes that touch, in the manner of the input's file."""

    def __init__(
        self,
        path: Path,
        source: Table,
        numbers: NumberReader,
        places: gpd.GeoSeries | None,
        n_columns: int,
    ) -> None:
        self.path, self._source, self._numbers = path, source, numbers
        self._places = places
        # Try the format on one line, so that no search is wasted.
        known = [] if places is None else places.dropna().to_numpy()
        some = shapely.get_coordinates(known[len(known) // 2 :][:1])
        start = some[0] if len(some) else np.zeros(2)
        self._output([shapely.LineString([start, start + 1e-6])], n_columns)

    def write(self, borders: gpd.GeoDataFrame, draft: Path) -> None:
        table = borders.drop(columns=borders.geometry.name)
        columns = {name: column.to_numpy() for name, column in table.items()}
        self._output(list(borders.geometry), len(columns)).write(columns, draft)

    def _output(self, lines: list[shapely.Geometry], n_columns: int) -> Output:
        places = self._places
        table = Table(
            pd.DataFrame(index=range(len(lines))),
            None if places is None else gpd.GeoSeries(lines, crs=places.crs),
            separator=self._source.separator,
            needs_byte_order_mark=self._source.needs_byte_order_mark,
        )
        return Output(self.path, table, self._numbers, n_columns)
