"""``--predict``: new rows, read as the input was, and their predictions."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from .._data.graphs.geometry import geometry_of
from .._io.geometry import locate, parse_crs, with_geometry
from .._io.notes import note, quote, warn
from .._io.numerals import NumberReader
from .._io.reading import Layer, Source, read_table
from .._io.table import Table, count_found, find_title
from .._io.writing.formats import open_output
from .._io.writing.output import check_has_grid, check_room, is_geotiff
from .inputs import Inputs
from .options import DEFAULT_LEVEL, predictions_path, regressors
from .variables import read_variables_like
from .wording import describe, name_row

COLUMNS = ("prediction", "lower", "upper")


class NewRows:
    """The rows to predict. They are read before the search, so faults show at once."""

    def __init__(self, options: Namespace, inputs: Inputs) -> None:
        self._options, self._inputs = options, inputs
        try:
            table, numbers, frame = self._read()
            table, places = self._locate(table, numbers)
            if places is None or inputs.table.geometry is None:
                self._require_known_places(table, frame)
            self.output = open_output(
                predictions_path(options), table, numbers, len(COLUMNS)
            )
        except ValueError as error:
            raise ValueError(
                f"--predict {options.predict}: {describe(error)}"
            ) from None
        self._frame = table.with_row_names(with_geometry(frame, places))

    def predict(self, model: Any) -> dict[str, np.ndarray]:
        level = self._options.level or DEFAULT_LEVEL
        table = model.predict_interval(self._frame, level)
        table["prediction"] = model.predict(self._frame)
        scale = f"predictions are in the units of {quote(self._options.y)}"
        if self._inputs.variables.is_response_logged:
            table = np.exp(table)
            scale += ", not of its logarithm, so each is a median and not a mean"
        note(f"{scale}; 'lower' and 'upper' bound a {100 * level:g}% interval")
        lacking = table.index[table["prediction"].isna()]
        if len(lacking):
            warn(
                f"{len(lacking)} row(s) of {self._options.predict}, first "
                f"{name_row(lacking[0])}, lack a value or a place, and have no "
                "prediction"
            )
        return {name: table[name].to_numpy(float) for name in COLUMNS}

    def _read(self) -> tuple[Table, NumberReader, pd.DataFrame]:
        options = self._options
        required = regressors(options)
        required += filter(None, (options.exposure, options.trials, options.period))

        def check(layer: Layer) -> None:
            for name in (*required, *(options.predict_coords or [])):
                find_title(name, layer.columns)
            path = predictions_path(options)
            check_has_grid(path, layer.is_raster)
            if layer.is_raster and not is_geotiff(path):
                raise ValueError(f"a raster's predictions need a .tif file, not {path}")
            if layer.is_raster and options.predict_coords:
                raise ValueError("a raster needs no --predict-coords; leave it out")
            check_room(path, len(layer.columns) - 1 + len(COLUMNS), has_geometry=True)

        wanted = [*required, *(options.predict_coords or options.coords or [])]
        optional = [options.sample_weight, options.regimes, options.blocks]
        wanted += filter(None, optional)
        source = Source(
            options.predict, wanted, options.predict_layer, options.encoding
        )
        table = read_table(source, check)
        numbers = NumberReader(table, options.decimal, options.missing_codes)
        names = {
            self._inputs.table.find_column(typed): table.find_column(typed)
            for typed in (*required, *optional, options.place)
            if typed and count_found([typed], table.titles)
        }
        return (
            table,
            numbers,
            read_variables_like(self._inputs.variables, table, numbers, names),
        )

    def _locate(
        self, table: Table, numbers: NumberReader
    ) -> tuple[Table, gpd.GeoSeries | None]:
        options, fitted = self._options, self._inputs.frame
        coords = options.predict_coords or options.coords or []
        if table.raster or count_found(coords, table.titles) < 2:
            coords = []
        is_declared = not coords and table.geometry is not None and table.geometry.crs
        crs = parse_crs(options.predict_crs or (None if is_declared else options.crs))
        table, places = locate(table, numbers, coords, crs, "--predict-crs")
        if (
            places is None
            or places.crs
            or not getattr(geometry_of(fitted), "crs", None)
        ):
            return table, places
        if not places.intersects(shapely.box(*fitted.total_bounds)).any():
            raise ValueError(
                "it names no coordinate system, and its places lie outside the input's "
                "map; give --predict-crs"
            )
        note(
            f"the new places were taken to be in the input's system, {fitted.crs.name}"
        )
        if table.geometry is not None and not table.geometry.crs:
            table = replace(table, geometry=table.geometry.set_crs(fitted.crs))
        return table, places.set_crs(fitted.crs)

    def _require_known_places(self, table: Table, frame: pd.DataFrame) -> None:
        """Unless both files have geometry, only a panel's own places are known."""
        lack = "it has no geometry; give --predict-coords X Y"
        if self._inputs.table.geometry is None:
            lack = "the input has no geometry; give --coords X Y"
        place = self._inputs.variables.arguments.get("place")
        if place not in frame:
            raise ValueError(lack)
        is_new = ~frame[place].isin(self._inputs.frame[place].dropna())
        if is_new.any():
            row = table.locate(is_new.argmax())
            raise ValueError(f"{row} is at none of the input's places, and {lack}")
