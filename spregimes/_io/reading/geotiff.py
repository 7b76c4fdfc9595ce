"""Reading a GeoTIFF: a column for each band that is wanted, and a row for each cell."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from ..notes import note, quote, quote_all
from ..raster import Raster, import_rasterio
from ..table import Table, fold
from .layers import require_signature
from .source import Layer, Source, reading_as

# A cell with data takes some 600 bytes in a search, and four of the solvers' 100
# million links. One without takes only its place in the bands.
MOST_CELLS_WITH_DATA = 25_000_000
MOST_CELLS = 2 * MOST_CELLS_WITH_DATA

_SIGNATURE = rb"II[*+]\0|MM\0[*+]"
_REMEDY = "crop it, or resample it to larger cells, as gdalwarp does"


@contextmanager
def _opened(source: Source) -> Iterator[Any]:
    rasterio = import_rasterio()
    with reading_as("a GeoTIFF", source), warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        require_signature(source.path, _SIGNATURE)
        for mask in source.path.parent.iterdir():
            # GDAL would open this in any format, even one that names other sources.
            if mask.name.lower() == f"{source.path.name.lower()}.msk":
                require_signature(mask, _SIGNATURE)
        with rasterio.open(source.path.absolute(), driver="GTiff") as dataset:
            try:
                yield dataset
            except rasterio.errors.RasterioIOError as error:
                # rasterio's own message only points to GDAL's.
                raise (error.__cause__ or error) from None


def open_geotiff(source: Source) -> Layer:
    with _opened(source) as dataset:
        (height, width), types = dataset.shape, dataset.dtypes
        descriptions = [(each or "").strip() for each in dataset.descriptions]
    if height * width > MOST_CELLS:
        raise ValueError(
            f"{source} is too large to hold: it has {width:,} x {height:,} cells, and "
            f"the limit is {MOST_CELLS:,} cells; {_REMEDY}"
        )
    if "complex" in types[0]:
        raise ValueError(f"{source} holds complex numbers; save their amplitude")
    bands = _wanted_bands(source, descriptions)
    own = [each or f"band{n}" for n, each in enumerate(descriptions, start=1)]
    others = [name for name in dict.fromkeys(own) if fold(name) not in map(fold, bands)]
    return Layer(
        [*bands, *others],
        lambda: _read(source, bands),
        has_geometry=True,
        n_rows=height * width,
        is_raster=True,
    )


def _wanted_bands(source: Source, descriptions: list[str]) -> dict[str, int]:
    """Give the number of each band that is named, by its description or as bandN."""
    described = list(enumerate(descriptions, start=1))
    bands: dict[str, int] = {}
    for typed in source.wanted:
        found = (
            [(n, name) for n, name in described if name == typed]
            or [(n, name) for n, name in described if fold(name) == fold(typed)]
            or [(n, f"band{n}") for n, _ in described if fold(typed) == f"band{n}"]
        )
        if len(found) > 1:
            raise ValueError(
                f"{len(found)} bands of {source} are called {quote(typed)}; name one "
                f"of {quote_all(f'band{n}' for n, _ in found)}"
            )
        for number, name in found:
            if twins := [
                each for each in bands if bands[each] == number and each != name
            ]:
                raise ValueError(
                    f"{quote(twins[0])} and {quote(name)} are one band; use one name"
                )
            bands[name] = number
    return bands


def _read(source: Source, bands: dict[str, int]) -> Table:
    with _opened(source) as dataset:
        has_data = _opaque_cells(dataset, set(bands.values()))
        values = {name: dataset.read(number) for name, number in bands.items()}
        for name, number in bands.items():
            has_data &= _cells_with_data(dataset, number, values[name])
        scalings = list(zip(dataset.scales, dataset.offsets, strict=True))
        crs = dataset.crs.to_wkt(version="WKT2_2019") if dataset.crs else None
        transform, control = dataset.transform, _control(dataset)
    _check_count(source, bands, int(has_data.sum()))
    if transform.is_identity:
        note(f"{source} has no geotransform, so cells lie at their columns and rows")
    rows, columns = (each.astype(np.int32) for each in has_data.nonzero())
    raster = Raster(has_data.shape, transform, rows, columns, control)
    frame = pd.DataFrame({name: band[has_data] for name, band in values.items()})
    stored = {}
    for name, number in bands.items():
        scale, offset = scalings[number - 1]
        if (scale, offset) != (1, 0):
            stored[name] = frame[name].copy()
            frame[name] = stored[name].astype(float) * scale + offset
    centres = gpd.GeoSeries(gpd.array.GeometryArray(raster.centres(), crs=crs))
    return Table(frame, centres, raster=raster, stored=stored)


def _opaque_cells(dataset: Any, modelled: set[int]) -> np.ndarray:
    """Apply any alpha band, which GDAL does only with some types and band counts."""
    is_opaque = np.ones(dataset.shape, bool)
    for number, meaning in enumerate(dataset.colorinterp, start=1):
        # GDAL marks the last of any four bands of bytes as alpha, whatever it holds.
        if meaning.name == "alpha" and number not in modelled:
            is_opaque &= dataset.read(number) != 0
            if n_hidden := is_opaque.size - is_opaque.sum():
                note(f"band {number} is an alpha band, and hides {n_hidden:,} cell(s)")
    return is_opaque


def _cells_with_data(dataset: Any, number: int, values: np.ndarray) -> np.ndarray:
    has_data = np.isfinite(values)
    flags = {flag.name for flag in dataset.mask_flag_enums[number - 1]}
    if not flags & {"all_valid", "alpha"}:
        has_data &= dataset.read_masks(number) != 0
    # Where there is a mask too, GDAL's leaves the nodata value out of account.
    nodata = dataset.nodatavals[number - 1]
    if nodata is not None and "nodata" not in flags:
        has_data &= values != nodata
    return has_data


def _control(dataset: Any) -> dict[str, Any]:
    points, crs = dataset.gcps
    control = {"gcps": points, "crs": crs, "transform": None} if points else {}
    return control | ({"rpcs": dataset.rpcs} if dataset.rpcs else {})


def _check_count(source: Source, bands: dict[str, int], n_cells: int) -> None:
    if not n_cells:
        raise ValueError(
            f"no cell of {source} has data in all of {quote_all(bands)}; check its "
            "nodata value and its mask"
        )
    if n_cells > MOST_CELLS_WITH_DATA:
        raise ValueError(
            f"{source} is too large to hold: {n_cells:,} cells have data, and the "
            f"limit is {MOST_CELLS_WITH_DATA:,}; {_REMEDY}"
        )
