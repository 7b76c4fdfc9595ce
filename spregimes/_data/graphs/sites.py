"""What the weights are over: the rows of a frame, or the places of a panel."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Self

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from ..._messages import Column, InputError, Option, Part, Rows, warn
from ..columns.values import get_column
from ..options import list_some
from .geometry import geometry_of, is_located


@dataclass(frozen=True, eq=False)
class Sites:
    """Every row or place, in use or not, each as one row of ``frame``.

    ``of_row`` gives each row of the user's frame its place, or -1 for none. Without
    places it is None, since the sites are the rows.
    """

    frame: pd.DataFrame
    geometry: gpd.GeoSeries | None
    place_name: Hashable = None
    of_row: np.ndarray | None = None

    @classmethod
    def of(cls, frame: pd.DataFrame, place: Hashable) -> Self:
        """Find the places in order of first appearance, or else take the rows."""
        geometry = geometry_of(frame)
        if place is None:
            return cls(frame, geometry)
        codes, ids = _read_places(frame, place)
        first = _first_rows(codes, geometry)
        if geometry is not None:
            _warn_if_places_move(place, ids, codes, first, geometry)
        places = frame.iloc[first].set_axis(ids)
        return cls(places, geometry_of(places), place, codes)

    def by_row(self, values: np.ndarray) -> np.ndarray:
        """Give each row of the user's frame the value of its site."""
        return values if self.of_row is None else values[self.of_row]

    def holding(self, rows: np.ndarray) -> np.ndarray:
        """List the sites of some rows, in order."""
        return rows if self.of_row is None else np.unique(self.of_row[rows])

    def mention(self, sites: np.ndarray) -> Part:
        """Name some sites in a message."""
        ids = self.frame.index[sites[:6]]
        return Rows.first_of(ids) if self.of_row is None else f"place {list_some(ids)}"


def _read_places(frame: pd.DataFrame, place: Hashable) -> tuple[np.ndarray, pd.Index]:
    if not isinstance(place, Hashable):
        kind = type(place).__name__
        raise TypeError(f"place must be the name of one column, not a {kind}.")
    column = get_column(frame, place)
    codes, ids = pd.factorize(column)
    if len(ids) < 2:
        raise InputError(
            "Column ",
            Column(place),
            f" names {len(ids)} place(s), but a map needs two or more. Give ",
            Option("place"),
            " the column of the places' ids.",
        )
    return codes, pd.Index(np.asarray(ids), name=place, tupleize_cols=False)


def _first_rows(codes: np.ndarray, geometry: gpd.GeoSeries | None) -> np.ndarray:
    """Give each place's first row with a geometry, or else its first row."""
    rows = np.flatnonzero(codes >= 0)
    if geometry is not None:
        rows = rows[np.argsort(~is_located(geometry)[rows], kind="stable")]
    return rows[np.unique(codes[rows], return_index=True)[1]]


def _warn_if_places_move(
    place: Hashable,
    ids: pd.Index,
    codes: np.ndarray,
    first: np.ndarray,
    geometry: gpd.GeoSeries,
) -> None:
    bounds = shapely.bounds(geometry.to_numpy())
    shift = np.abs(bounds - bounds[first[codes]]).max(axis=1)
    rounding = 1e-9 * np.abs(bounds).max(axis=1)
    moved = np.unique(codes[(shift > rounding) & (codes >= 0)])
    if len(moved):
        warn(
            f"{len(moved):,} place(s) in column ",
            Column(place),
            f" have rows with different geometries ({list_some(ids[moved])}). Each "
            "is taken to lie at its first. Check that an id names only one place.",
        )
