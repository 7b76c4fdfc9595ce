"""From the options of ``fit`` and ``find`` to the data that a solver takes."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._data import limits
from .._data.graphs.neighbours import NeighbourRule
from .._data.options import resolve_min_obs
from .._io.geometry import locate, may_hold_wkt, parse_crs, with_geometry
from .._io.ids import hidden_ids
from .._io.numerals import NumberReader
from .._io.reading import Layer, Source, read_table
from .._io.reading.weights import read_neighbours
from .._io.table import Table, find_title, fold
from .options import check_for_raster, model_columns, regressors
from .variables import ChosenVariables, read_variables


@dataclass(frozen=True)
class Inputs:
    #: The file as it was, to be written back.
    table: Table
    numbers: NumberReader
    #: The same rows for the solver: a GeoDataFrame, if they have a place.
    frame: pd.DataFrame
    variables: ChosenVariables


def load_inputs(
    options: Namespace, check_more: Callable[[Layer], None] = lambda _: None
) -> Inputs:
    crs = parse_crs(options.crs)
    wanted = [*model_columns(options), *(options.coords or [])]

    def check(layer: Layer) -> None:
        for name in wanted:
            find_title(name, layer.columns)
        if layer.is_raster:
            check_for_raster(options)
        _check_size(options, layer.n_rows)
        check_more(layer)

    _check_size(options, 0)
    source = Source(options.input, wanted, options.layer, options.encoding)
    table = read_table(source, check)
    numbers = NumberReader(table, options.decimal, options.missing_codes)
    variables = read_variables(table, numbers, options)
    table, places = locate(table, numbers, options.coords, crs)
    frame = variables.frame
    if isinstance(options.weights, Path):
        # The solver looks for the weights' ids in every column.
        frame = frame.assign(**hidden_ids(table, frame.columns))
    frame = with_geometry(frame, places)
    if options.coords:
        _drop_unlocated(table, frame, variables.arguments["y"], options.missing)
    return Inputs(table, numbers, frame, variables)


def check_has_geometry(options: Namespace, has_geometry: bool) -> None:
    if has_geometry:
        return
    lack = f"{options.input} has no geometry; name its coordinates with --coords X Y"
    if not isinstance(options.weights, Path):
        raise ValueError(f"{lack}, or its neighbours with --weights FILE.gal")
    if options.plot:
        raise ValueError(f"{lack}, or leave --plot out")
    if options.plot_jumps and not options.period:
        raise ValueError(f"{lack}, or leave --plot-jumps out")
    if options.method == "GWRSkater":
        raise ValueError(f"{lack}, or use another --method")


def load_neighbours(options: Namespace, inputs: Inputs) -> Any:
    raster = inputs.table.raster
    if raster and options.weights in (None, ("rook",), ("queen",)):
        in_degrees = bool(inputs.frame.crs and inputs.frame.crs.is_geographic)
        return raster.links(options.weights == ("queen",), in_degrees)
    if not isinstance(options.weights, Path):
        return options.weights and NeighbourRule(*options.weights)
    place = inputs.variables.arguments.get("place")
    places = inputs.frame[place] if place else None
    return read_neighbours(options.weights, inputs.table, places)


def may_have_geometry(layer: Layer) -> bool:
    return layer.has_geometry or any(map(may_hold_wkt, layer.columns))


def _check_size(options: Namespace, n_rows: int) -> None:
    limits.check_regressors(len(regressors(options)), n_rows)
    if n_rows and isinstance(options.n_clusters, int):
        varying = set(map(fold, options.x)) - set(map(fold, options.shared))
        resolve_min_obs(options.min_obs, options.n_clusters, n_rows, len(varying))
    is_knn = isinstance(options.weights, tuple) and options.weights[0] == "knn"
    # Places, or the rows that are not dropped, may be far fewer than the rows.
    if is_knn and n_rows and not options.place and options.missing != "drop":
        limits.check_links(min(options.weights[1], n_rows) * n_rows, n_rows)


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
