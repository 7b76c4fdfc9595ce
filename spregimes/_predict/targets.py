"""The rows to predict, with their neighbours: new rows, or fitted ones as probes."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from .._data.geometry import geometry_of, require_geometry
from .._data.nearest import Locator
from .._data.places import known_places
from .._data.problem import Problem

_NEIGHBOURS = 30
_VOTERS = 6
# Two rows are never nearer than this share of the usual gap between neighbours, so
# that a new row at a unit's own place is not taken for a copy of it.
_APART = 0.25
_MOST_GAPS = 2000


class Places(NamedTuple):
    """Where some rows lie among the units.

    ``units`` has each row's neighbours, the nearest first, and -1 where they run out.
    The first is a row's own place in a panel if ``is_known``; it alone decides the
    regime if it ``holds`` the row.
    """

    points: np.ndarray
    units: np.ndarray
    distances: np.ndarray
    is_known: np.ndarray
    holds: np.ndarray

    def take(self, rows: np.ndarray | slice) -> Self:
        """Select rows."""
        return type(self)(*(part[rows] for part in self))

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        """Put groups of rows one after another."""
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def votes(self) -> np.ndarray:
        """Give the chance that a row is in the regime of each of its nearest units."""
        distances = self.distances[:, :_VOTERS]
        nearest = distances.min(axis=1, keepdims=True)
        ratios = np.divide(
            nearest, distances, out=np.ones(distances.shape), where=distances > 0
        )
        votes = ratios**2
        votes[self.holds] = np.arange(votes.shape[1]) == 0
        return votes / votes.sum(axis=1, keepdims=True)


class Targets(NamedTuple):
    """Rows with their regressors, and their weights, exposures or trials.

    ``left_out`` gives the fitted rows that they are, whose responses must not be used.
    """

    places: Places
    x: np.ndarray
    sizes: np.ndarray
    left_out: np.ndarray | None = None

    def take(self, rows: np.ndarray | slice) -> "Targets":
        """Select rows."""
        left_out = None if self.left_out is None else self.left_out[rows]
        return Targets(self.places.take(rows), self.x[rows], self.sizes[rows], left_out)


def evenly(count: int, most: int) -> np.ndarray:
    """Choose the same scattered positions every time."""
    if count <= most:
        return np.arange(count)
    return np.sort(np.random.default_rng(0).choice(count, most, replace=False))


class Surroundings:
    """Finds the neighbours of rows. A panel's known places need no geometry."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._locator = problem, None
        self._points = np.full((len(problem.kept), 2), np.nan)
        if problem.units is None or problem.sites.geometry is not None:
            self._locator = Locator(problem.unit_geometry("predict()"))
            self._points = self._locator.points
        self.is_located = np.isfinite(self._points[:, 0])
        self._width = int(np.clip(self.is_located.sum(), 1, _NEIGHBOURS))
        some = np.flatnonzero(self.is_located)
        gaps = self.of_units(some[evenly(len(some), _MOST_GAPS)], False).distances
        nearest = np.where(gaps > 0, gaps, np.inf).min(axis=1)
        nearest = nearest[np.isfinite(nearest)]
        self._gap = float(np.median(nearest)) if len(nearest) else 1.0

    def of_units(self, own: np.ndarray, is_known: bool) -> Places:
        """Place rows at units: as known places, or as if those were not on the map."""
        units = np.full((len(own), self._width + 2), -1)
        distances = np.full(units.shape, np.inf)
        units[:, 0], distances[:, 0] = own, 0
        if self._locator is not None:
            rows = self.is_located[own]
            found, gaps = self._locator.around(self._points[own[rows]], self._width + 1)
            columns = slice(1, 1 + found.shape[1])
            is_other = found != own[rows, None]
            order = np.argsort(~is_other, axis=1, kind="stable")
            found, gaps = (
                np.where(is_other, found, -1),
                np.where(is_other, gaps, np.inf),
            )
            units[rows, columns] = np.take_along_axis(found, order, 1)
            distances[rows, columns] = np.take_along_axis(gaps, order, 1)
        kept = slice(0, -2) if is_known else slice(1, -1)
        flags = np.full(len(own), is_known)
        return Places(
            self._points[own], units[:, kept], distances[:, kept], flags, flags
        )

    def of_frame(self, new: pd.DataFrame) -> tuple[np.ndarray, Places]:
        """Give the positions of the rows that can be placed, and their places."""
        own = known_places(self._problem, new)
        known, others = np.flatnonzero(own >= 0), np.flatnonzero(own < 0)
        places = self.of_units(own[known], True)
        can_place = self._locator is not None and geometry_of(new) is not None
        if len(known) and not (len(others) and can_place):
            return known, places
        locator = self._locator or Locator(self._problem.unit_geometry("predict()"))
        geometry = require_geometry(new, "predict()").iloc[others]
        found = locator.find(geometry, self._width)
        strangers = Places(
            found.points,
            found.units,
            found.distances,
            np.zeros(len(found.units), bool),
            found.is_inside,
        )
        rows = np.concatenate([known, others[found.located]])
        return rows, Places.joined([places, strangers])

    def distances(self, places: Places) -> np.ndarray:
        """Measure between all of each row and its neighbours, in usual gaps.

        Where units are sparse, as tracts in the country, distances count for less.
        """
        around = self._points[places.units] - places.points[:, None]
        around[places.units < 0] = 0
        points = np.pad(np.nan_to_num(around) / self._gap, ((0, 0), (1, 0), (0, 0)))
        east, north = (part[:, :, None] - part[:, None] for part in points.T.mT)
        squares = east**2 + north**2 + _APART**2 * (1 - np.eye(points.shape[1]))
        spread = points[:, 1:].var(axis=1).sum(axis=1) + _APART**2
        # Points at random would have about this spread.
        usual = 2 * self._width / np.pi
        return np.sqrt(squares / np.sqrt(spread / usual)[:, None, None])
