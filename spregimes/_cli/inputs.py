"""From the options of ``fit`` and ``find`` to the data that a solver takes."""

from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from .._problem import limits
from .._problem.neighbours import NeighbourRule
from .._problem.options import resolve_min_obs
from .geometry import may_hold_wkt, parse_crs, read_points, with_own_geometry
from .messages import note
from .numerals import NumberReader
from .options import model_columns, regressors
from .reading import Layer, Source, read_table
from .reading.weights import read_neighbours
from .table import Table, count_found, find_title, unused_name
from .variables import Variables, read_variables, read_variables_like

_Check = Callable[[Layer], None]


@dataclass(frozen=True)
class Rows:
    #: The file as it was, to be written back.
    table: Table
    numbers: NumberReader
    #: The same rows for the solver: a GeoDataFrame, if they have a place.
    frame: pd.DataFrame

    def numbered(self) -> pd.DataFrame:
        """The solver names rows by their index, and users know them by number."""
        return self.frame.rename(index=self.table.locate)


@dataclass(frozen=True)
class Inputs(Rows):
    variables: Variables


def load_inputs(options: Namespace, check_more: _Check = lambda _: None) -> Inputs:
    crs = parse_crs(options.crs)
    wanted = [*model_columns(options), *(options.coords or [])]

    def check(layer: Layer) -> None:
        for name in wanted:
            find_title(name, layer.columns)
        _check_size(options, layer.n_rows)
        check_more(layer)

    _check_size(options, 0)
    source = Source(options.input, wanted, options.layer, options.encoding)
    table = read_table(source, check)
    numbers = NumberReader(table, options.decimal, options.missing_codes)
    variables = read_variables(table, numbers, options)
    table, places = _locate(table, numbers, options.coords, crs)
    frame = _with_geometry(variables.frame, places)
    if options.coords:
        _drop_unlocated(table, frame, variables.arguments["y"], options.missing)
    return Inputs(table, numbers, frame, variables)


def check_has_geometry(options: Namespace, has_geometry: bool) -> None:
    if has_geometry:
        return
    lack = f"{options.input} has no geometry; name its coordinates with --coords X Y"
    if not isinstance(options.weights, Path):
        raise ValueError(f"{lack}, or its neighbours with --weights FILE.gal")
    if options.plot or options.predict:
        raise ValueError(
            f"{lack}, or leave --{'plot' if options.plot else 'predict'} out"
        )
    if options.method == "GWRSkater":
        raise ValueError(f"{lack}, or use another --method")


def load_neighbours(options: Namespace, inputs: Inputs) -> Any:
    if not isinstance(options.weights, Path):
        return options.weights and NeighbourRule(*options.weights)
    place = inputs.variables.arguments.get("place")
    places = inputs.frame[place] if place else None
    return read_neighbours(options.weights, inputs.table, places)


def load_new_rows(options: Namespace, inputs: Inputs, check_more: _Check) -> Rows:
    """Read the rows to predict, with the codes, categories and logs of the input."""
    required = [*regressors(options), *filter(None, (options.exposure, options.trials))]
    optional = list(filter(None, (options.sample_weight, options.place)))
    coords = options.predict_coords or options.coords or []

    def check(layer: Layer) -> None:
        for name in (*required, *(options.predict_coords or [])):
            find_title(name, layer.columns)
        check_more(layer)

    wanted = [*required, *coords]
    source = Source(options.predict, wanted, options.predict_layer, options.encoding)
    table = read_table(source, check)
    numbers = NumberReader(table, options.decimal, options.missing_codes)
    present = [
        name for name in (*required, *optional) if count_found([name], table.titles)
    ]
    names = [
        (inputs.table.find_column(each), table.find_column(each)) for each in present
    ]
    frame = read_variables_like(inputs.variables, table, numbers, names)

    if count_found(coords, table.titles) < 2:
        coords = []
    is_declared = not coords and table.geometry is not None and table.geometry.crs
    crs = parse_crs(options.predict_crs or (None if is_declared else options.crs))
    table, places = _locate(table, numbers, coords, crs, "--predict-crs")
    if places is None:
        raise ValueError("it has no geometry; give --predict-coords X Y")
    if places.crs is None and inputs.frame.crs is not None:
        places = _in_the_same_system(places, inputs.frame.geometry)
        if table.geometry is not None and table.geometry.crs is None:
            table = replace(table, geometry=table.geometry.set_crs(places.crs))
    return Rows(table, numbers, _with_geometry(frame, places))


def may_have_geometry(layer: Layer) -> bool:
    return layer.has_geometry or any(map(may_hold_wkt, layer.columns))


def _check_size(options: Namespace, n_rows: int) -> None:
    limits.check_regressors(len(regressors(options)), n_rows)
    if n_rows and isinstance(options.regimes, int):
        resolve_min_obs(options.min_obs, options.regimes, n_rows, len(options.x))
    is_knn = isinstance(options.weights, tuple) and options.weights[0] == "knn"
    # Places, or the rows that are not dropped, may be far fewer than the rows.
    if is_knn and n_rows and not options.place and options.missing != "drop":
        limits.check_links(min(options.weights[1], n_rows) * n_rows, n_rows)


def _locate(
    table: Table,
    numbers: NumberReader,
    coords: Sequence[str] | None,
    crs: Any,
    crs_flag: str = "--crs",
) -> tuple[Table, gpd.GeoSeries | None]:
    """Give the table with the geometry to write, and the geometry to model."""
    if not coords:
        table = with_own_geometry(table, crs)
        return table, table.geometry
    names = [table.find_column(name) for name in coords]
    points = read_points(table, numbers, names, crs, crs_flag)
    if table.geometry is None or table.geometry.isna().all():
        table = replace(table, geometry=points, geometry_columns=names)
    return table, points


def _with_geometry(frame: pd.DataFrame, places: gpd.GeoSeries | None) -> pd.DataFrame:
    if places is None:
        return frame
    name = unused_name("geometry", frame.columns)
    return gpd.GeoDataFrame(frame.assign(**{name: places}), geometry=name)


def _in_the_same_system(places: gpd.GeoSeries, fitted: gpd.GeoSeries) -> gpd.GeoSeries:
    if not places.intersects(shapely.box(*fitted.total_bounds)).any():
        raise ValueError(
            "it names no coordinate system, and its places lie outside the input's "
            "map; give --predict-crs"
        )
    note(f"the new places were taken to be in the input's system, {fitted.crs.name}")
    return places.set_crs(fitted.crs)


def _drop_unlocated(table: Table, frame: pd.DataFrame, y: str, missing: str) -> None:
    """Treat a missing coordinate as the solver treats any missing value."""
    unlocated = frame.geometry.isna().to_numpy()
    if unlocated.any() and missing != "drop":
        raise ValueError(
            f"{unlocated.sum()} row(s) have a missing coordinate, first "
            f"{table.locate(int(unlocated.argmax()))}; fill them in, or use "
            "--missing drop"
        )
    frame[y] = np.where(unlocated, np.nan, frame[y])
