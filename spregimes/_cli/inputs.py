"""From the options of ``fit`` to the data that a solver takes."""

from argparse import Namespace
from dataclasses import dataclass, replace

import geopandas as gpd
import numpy as np
import pandas as pd

from .geometry import parse_crs, read_points, with_own_geometry
from .numerals import NumberReader
from .reading import Source, read_table
from .table import Table, unused_name
from .variables import model_columns


@dataclass(frozen=True)
class Inputs:
    #: The file as it was, to be written back.
    table: Table
    numbers: NumberReader
    #: The same rows for the solver: a GeoDataFrame, if they have a place.
    frame: pd.DataFrame
    y: str
    x: list[str]


def load_inputs(options: Namespace) -> Inputs:
    crs = parse_crs(options.crs)
    wanted = [options.y, *options.x, *(options.coords or [])]
    table = read_table(Source(options.input, wanted, options.layer, options.encoding))
    y = table.find_column(options.y)
    x = [table.find_column(name) for name in options.x]
    coords = [table.find_column(name) for name in options.coords or []]
    numbers = NumberReader(table, options.decimal)
    frame = model_columns(table, numbers, y, x)
    if coords:
        places = read_points(table, numbers, coords, crs)
        _drop_unlocated(table, frame, y, places, options.missing)
        if table.geometry is None or table.geometry.isna().all():
            table = replace(table, geometry=places, geometry_columns=coords)
    else:
        table = with_own_geometry(table, crs)
        places = table.geometry
    if places is not None:
        name = unused_name("geometry", frame.columns)
        frame = gpd.GeoDataFrame(frame.assign(**{name: places}), geometry=name)
    return Inputs(table, numbers, frame, y, x)


def _drop_unlocated(
    table: Table, frame: pd.DataFrame, y: str, points: gpd.GeoSeries, missing: str
) -> None:
    """Treat a missing coordinate as the solver treats any missing value."""
    unlocated = points.isna().to_numpy()
    if unlocated.any() and missing != "drop":
        raise ValueError(
            f"{unlocated.sum()} row(s) have a missing coordinate, first "
            f"{table.locate(int(unlocated.argmax()))}; fill them in, or use "
            "--missing drop"
        )
    frame[y] = np.where(unlocated, np.nan, frame[y])
