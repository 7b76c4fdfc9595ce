"""Which writer a table and an extension call for."""

from pathlib import Path

from ..numerals import NumberReader
from ..table import Table
from .output import Output, check_has_grid, is_geotiff
from .rasters import BandsOutput, PolygonsOutput

AnyOutput = Output | BandsOutput | PolygonsOutput


def open_output(
    path: Path, table: Table, numbers: NumberReader, n_added: int
) -> AnyOutput:
    check_has_grid(path, table.raster is not None)
    if table.raster is None or table.geometry is None:
        return Output(path, table, numbers, n_added)
    if is_geotiff(path):
        return BandsOutput(path, table.raster, table.geometry.crs)
    return PolygonsOutput(path, table.raster, table.geometry.crs, n_added)
