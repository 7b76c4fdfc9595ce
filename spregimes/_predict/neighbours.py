"""The fitted units around new rows."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from .._data.graphs.geometry import geometry_of, require_geometry
from .._data.graphs.nearest import Locator
from .._data.places import known_places
from .._data.problem import Problem
from .._messages import one_at_a_time

# Units further off are screened by nearer ones (Stein 1999), and kriging takes the
# cube of this number in time.
_KRIGING_NEIGHBOURS = 30
# A point has six Voronoi neighbours on average. One of these has its regime.
_REGIME_NEIGHBOURS = 6


class Neighbours(NamedTuple):
    """Where some rows lie among the units.

    ``units`` has each row's neighbours, the nearest first, and -1 where they run out.
    The first is a row's own place in a panel if ``is_known``. The row ``is_inside`` it
    if it is that place, or a polygon that holds the row.
    """

    points: np.ndarray
    units: np.ndarray
    distances: np.ndarray
    is_known: np.ndarray
    is_inside: np.ndarray

    def take(self, rows: np.ndarray | slice) -> Self:
        """Select rows."""
        return type(self)(*(part[rows] for part in self))

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        """Put groups of rows one after another."""
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def remoteness(self) -> np.ndarray:
        """Give 0 among the units, rising to 1 where all neighbours are equally far.

        The squared ratio of the nearest to the farthest is the share of the
        neighbourhood's area that is empty. Squared again, it is negligible on the map.
        """
        nearest, farthest = self.distances[:, 0], self.distances[:, -1]
        is_apart = (nearest > 0) & ~self.is_inside
        ratios = np.divide(
            nearest, farthest, out=np.zeros(len(nearest)), where=is_apart
        )
        return ratios.clip(max=1) ** 4

    def regime_weights(self) -> tuple[np.ndarray, np.ndarray]:
        """Give the nearest units, and the chance that a row has the regime of each.

        The chances are inverse squared distances (Shepard 1968).
        """
        distances = self.distances[:, :_REGIME_NEIGHBOURS]
        nearest = distances.min(axis=1, keepdims=True)
        ones = np.ones(distances.shape)
        weights = np.divide(nearest, distances, out=ones, where=distances > 0) ** 2
        weights[self.is_inside] = np.arange(weights.shape[1]) == 0
        units = self.units[:, :_REGIME_NEIGHBOURS]
        units = np.where(weights > 0, units, units[:, :1])
        return units, weights / weights.sum(axis=1, keepdims=True)


def check_frame(new: object) -> None:
    """Refuse what is not a table."""
    if not isinstance(new, pd.DataFrame):
        raise TypeError(f"predict() takes a GeoDataFrame, not {type(new).__name__}.")


class NeighbourSearch:
    """Finds up to ``count`` neighbours. A panel's known places need no geometry."""

    @one_at_a_time()
    def __init__(self, problem: Problem, count: int = _KRIGING_NEIGHBOURS) -> None:
        self._problem, self.locator = problem, None
        self._points = np.full((len(problem.kept), 2), np.nan)
        if problem.units is None or problem.sites.geometry is not None:
            self.locator = Locator(problem.unit_geometry("predict()"))
            self._points = self.locator.points
        self.is_located = np.isfinite(self._points[:, 0])
        self._count = int(np.clip(self.is_located.sum(), 1, count))

    def of_units(self, own: np.ndarray) -> Neighbours:
        """Place rows at units that they are known to belong to."""
        units = np.full((len(own), self._count + 2), -1)
        distances = np.full(units.shape, np.inf)
        units[:, 0], distances[:, 0] = own, 0
        if self.locator is not None:
            rows = self.is_located[own]
            found, gaps = self.locator.around(self._points[own[rows]], self._count + 1)
            columns = slice(1, 1 + found.shape[1])
            is_own = found == own[rows, None]
            found[is_own], gaps[is_own] = -1, np.inf
            order = np.argsort(is_own, axis=1, kind="stable")
            units[rows, columns] = np.take_along_axis(found, order, 1)
            distances[rows, columns] = np.take_along_axis(gaps, order, 1)
        kept, flags = slice(-2), np.ones(len(own), bool)
        return Neighbours(
            self._points[own], units[:, kept], distances[:, kept], flags, flags
        )

    def of_frame(self, new: pd.DataFrame) -> tuple[np.ndarray, Neighbours]:
        """Give the positions of the rows that can be placed, and their neighbours."""
        own = known_places(self._problem, new)
        known, others = np.flatnonzero(own >= 0), np.flatnonzero(own < 0)
        of_known = self.of_units(own[known])
        can_place = self.locator is not None and geometry_of(new) is not None
        if len(known) and not (len(others) and can_place):
            return known, of_known
        locator = self.locator or Locator(self._problem.unit_geometry("predict()"))
        geometry = require_geometry(new, "predict()").iloc[others]
        found = locator.find(geometry, self._count)
        is_known = np.zeros(len(found.units), bool)
        of_others = Neighbours(
            found.points, found.units, found.distances, is_known, found.is_inside
        )
        rows = np.concatenate([known, others[found.located]])
        return rows, Neighbours.joined([of_known, of_others])
