"""Colours, shapes and outlines that the plots share."""

from dataclasses import dataclass
from typing import Any, Self

import geopandas as gpd
import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy import spatial, stats

from .._data.graphs.edges import LOOSE, typical_width
from .._data.graphs.geometry import (
    are_points,
    are_polygons,
    centroids,
    is_geographic,
    is_located,
    require_geometry,
    unwrap,
)
from .._data.graphs.triangulation import delaunay_pairs
from .._fitted.fit import Fit
from .._messages import InputError
from .frames import dissolve
from .lines import voronoi_edges

# Okabe and Ito's seven colours. Each further one is the farthest in CIELAB from all
# before it, under normal vision and each of the three kinds of dichromacy.
PALETTE = (
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442"),
    *("#552200", "#223344", "#aadd88", "#440077", "#776633", "#9988ff", "#00eebb"),
    *("#aa0077", "#5544bb", "#77aa55", "#ddccee", "#005533", "#883300"),
)
GREY = "#999999"
_INK = "#222222"
# Beyond this many units their own edges would hide the colours.
_MOST_EDGES = 2500


def colour_of(number: int) -> str:
    """Give the colour of a regime or a line; after twenty they repeat."""
    return PALETTE[number % len(PALETTE)]


def _borders_between(points: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """List the Voronoi edges that part two regimes, except across empty land."""
    pairs = delaunay_pairs(points)
    return voronoi_edges(points, pairs[labels[pairs[:, 0]] != labels[pairs[:, 1]]])


def _without_slivers(units: gpd.GeoSeries, labels: np.ndarray) -> gpd.GeoSeries:
    """Unite each regime, and close the cracks that are too thin to part neighbours."""
    regimes = dissolve(units, labels)
    if not are_polygons(units):
        return regimes
    shapes, width = regimes.to_numpy(), LOOSE * typical_width(units.to_numpy())
    for change in (width, -width):
        shapes = shapely.buffer(shapes, change, join_style="mitre")
    return gpd.GeoSeries(shapes, crs=units.crs)


@dataclass(frozen=True)
class RegimeMap:
    """The located units of a fit, ready to draw in any colours."""

    units: gpd.GeoSeries
    labels: np.ndarray
    dropped: gpd.GeoSeries
    regimes: gpd.GeoSeries | None  # None for points
    is_drawn: np.ndarray  # for each of the fit's units

    @classmethod
    def of(cls, fit: Fit) -> Self:
        """Collect the geometry of a fit."""
        geometry = unwrap(require_geometry(fit.problem.sites.frame, "A map"))
        labels, located = np.full(len(geometry), -1), is_located(geometry)
        labels[fit.problem.kept] = fit.problem.by_unit(fit.labels)
        if not located.any():
            raise InputError("A map needs geometry, and every row's is empty.")
        used = located & (labels >= 0)
        units = geometry[used]
        regimes = None if are_points(units) else _without_slivers(units, labels[used])
        dropped = geometry[located & ~used]
        return cls(units, labels[used], dropped, regimes, located[fit.problem.kept])

    def fill(self, ax: Axes, colours: np.ndarray, by_unit: bool = False) -> None:
        """Colour each regime, or each of the fit's units, and mark the dropped rows."""
        if self.regimes is None:
            self._fill_points(ax, colours[self.is_drawn if by_unit else self.labels])
        elif by_unit:
            self._fill_shapes(
                ax, self.units.reset_index(drop=True), colours[self.is_drawn]
            )
        else:
            self._fill_shapes(ax, self.regimes, colours)
        bounds = self.units.total_bounds
        latitude = bounds[1::2].mean() if is_geographic(self.units) else 0
        ax.set_aspect(1 / abs(np.cos(np.radians(latitude))))
        ax.set_axis_off()

    def mark(self, ax: Axes, is_marked: np.ndarray) -> Artist:
        """Dot some of the fit's units, over their colours; give a key for a legend."""
        marked = self.units[is_marked[self.is_drawn]]
        if are_polygons(self.units) and len(marked):
            style: dict[str, Any] = {"facecolor": (1, 1, 1, 0.4), "edgecolor": _INK}
            style |= {"linewidth": 0, "hatch": "...."}
            whole = dissolve(marked, np.zeros(len(marked), int))
            whole.plot(ax=ax, aspect=None, **style)
            return Patch(**style)
        x, y = shapely.get_coordinates(marked.representative_point().to_numpy()).T
        area, is_dense = self._point_area(ax) / 5, len(self.units) > _MOST_EDGES
        ax.scatter(x, y, s=area, c=_INK, linewidths=0, rasterized=is_dense)
        return Line2D([], [], color=_INK, marker=".", linestyle="none")

    def _point_area(self, ax: Axes) -> float:
        return np.clip(ax.bbox.width * ax.bbox.height / len(self.units) / 6, 0.5, 40)

    def _fill_points(self, ax: Axes, colours: np.ndarray) -> None:
        n, area = len(self.units), self._point_area(ax)
        x, y = centroids(self.units).T
        ax.scatter(
            x,
            y,
            s=area,
            c=colours,
            linewidths=0,
            rasterized=n > _MOST_EDGES,
        )
        if len(self.dropped):
            x, y = centroids(self.dropped).T
            ax.scatter(x, y, s=area, c=GREY, marker="x")

    def _fill_shapes(
        self, ax: Axes, regimes: gpd.GeoSeries, colours: np.ndarray
    ) -> None:
        drawn = regimes[~regimes.is_empty]
        drawn.plot(ax=ax, color=colours[drawn.index], aspect=None)
        if len(self.units) <= _MOST_EDGES and are_polygons(self.units):
            self.units.boundary.plot(
                ax=ax, color="white", linewidth=0.2, alpha=0.6, aspect=None
            )
        if len(self.dropped):
            self.dropped.plot(
                ax=ax, facecolor="none", edgecolor=GREY, hatch="////", aspect=None
            )

    def outlines(self) -> list[np.ndarray]:
        """List the lines around the regimes."""
        if self.regimes is None:
            return list(_borders_between(centroids(self.units), self.labels))
        rings = shapely.get_rings(shapely.get_parts(self.regimes.to_numpy()))
        return [shapely.get_coordinates(ring) for ring in rings]

    def anchors(self) -> dict[int, np.ndarray]:
        """Find a place for each regime's number: its unit farthest from any other."""
        step = 1 + len(self.units) // 20_000
        points, labels = centroids(self.units.iloc[::step]), self.labels[::step]
        anchors = {}
        for regime in np.unique(labels):
            own = points[labels == regime]
            room = spatial.KDTree(points[labels != regime]).query(own)[0]
            # Of the units well inside, the most central one is clear of the coast too.
            inside = own[room >= 0.5 * room.max()]
            offsets = np.linalg.norm(inside - own.mean(axis=0), axis=1)
            anchors[int(regime)] = inside[offsets.argmin()]
        return anchors

    def areas(self) -> np.ndarray:
        """Give the room that each regime has on the map, in its squared units."""
        if self.regimes is not None:
            return shapely.area(self.regimes.to_numpy())
        points = centroids(self.units)
        # The quartiles overlook the few far points that would stretch a hull.
        groups = (points[self.labels == r] for r in range(self.labels.max() + 1))
        spreads = [
            stats.iqr(group, axis=0) if len(group) else (0, 0) for group in groups
        ]
        return 4 * np.prod(spreads, axis=1)


def draw_lines(ax: Axes, lines: list[np.ndarray]) -> None:
    """Draw outlines over a map, without changing its extent."""
    collection = LineCollection(lines, colors=_INK, linewidths=0.6, zorder=3)
    ax.add_collection(collection, autolim=False)
