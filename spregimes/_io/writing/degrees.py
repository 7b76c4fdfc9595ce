"""Shapes in longitude and latitude that cover what they did in their own system."""

from functools import cached_property

import geopandas as gpd
import numpy as np
import pyproj
import shapely
from shapely.affinity import translate

from ..._data.graphs.geometry import is_located

_WORLD = shapely.box(-180, -90, 180, 90)
# An edge may stray by this share of the map's height, or by a centimetre in degrees.
_STRAY, _LEAST_STRAY = 5e-6, 1e-7
# No edge is divided below this share of the map's width, as one across a pole would be.
_SHORTEST = 1e-5
# Where an edge is tried. One that bends like an S would be right at its middle.
_PROBE = 0.4
# A map so wide has both rims of the world, and a point that moves so far is beyond one.
_WORLD_METRES, _JUMP = 3e7, 2e-4
# Beyond this latitude, a short edge may hide a whole turn.
_POLAR = 89
_N_RAYS, _N_HALVINGS = 1440, 24


class OffEarthError(ValueError):
    """A shape has no longitude and latitude."""


def _eastward(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Give the steps between places, the short way round."""
    steps = end[:, :2] - start[:, :2]
    steps[:, 0] = (steps[:, 0] + 180) % 360 - 180
    return steps


def _closed_at_a_pole(path: np.ndarray) -> np.ndarray:
    """Close a path round a pole from its nearest point, so as to cross no edge."""
    nearest, next_turn = np.abs(path[:, 1]).argmax(), path.copy()
    next_turn[:, 0] += path[-1, 0] - path[0, 0]
    path = np.vstack([path[nearest:], next_turn[1 : nearest + 1]])
    ends = path[[-1, 0]]
    ends[:, 1] = np.copysign(90, path[0, 1])
    return np.vstack([path, ends])


def _within_world(shape: shapely.Geometry) -> shapely.Geometry:
    """Cut a shape at each antimeridian that it runs past, and move the parts back."""
    west, _, east, _ = shape.bounds
    if shape.is_empty or -180 <= west <= east <= 180:
        return shape
    turns = range(int((west + 180) // 360), int((east + 180) // 360) + 1)
    cut = [translate(shape, -360 * turn) & _WORLD for turn in turns]
    return shapely.union_all(_parts_like(shape, cut))


def _parts_like(shape: shapely.Geometry, pieces: list) -> np.ndarray:
    """List the pieces' parts, without the lines and points that cutting leaves."""
    parts = shapely.get_parts(shapely.get_parts(pieces))
    is_like = shapely.get_dimensions(parts) == shapely.get_dimensions(shape)
    return parts[is_like & ~shapely.is_empty(parts)]


def _valid(polygon: shapely.Geometry) -> shapely.Geometry:
    return shapely.make_valid(polygon, method="structure", keep_collapsed=False)


class _Unprojection:
    """The way from one map's system to degrees."""

    def __init__(self, geometry: gpd.GeoSeries) -> None:
        self._move = pyproj.Transformer.from_crs(geometry.crs, 4326, always_xy=True)
        self._width = np.ptp(geometry.total_bounds.reshape(2, 2), axis=0).max()
        metres = self._width * geometry.crs.axis_info[0].unit_conversion_factor
        self._is_world = geometry.crs.is_projected and metres > _WORLD_METRES
        # All corners of a satellite's image are off the Earth, but its middle is not.
        points = shapely.get_coordinates([*geometry, *shapely.centroid(geometry.array)])
        if not len(points := points[self._are_on_earth(points)]):
            raise OffEarthError
        self._middle = points.mean(axis=0)
        self._stray = max(_STRAY * np.ptp(self.places(points)[:, 1]), _LEAST_STRAY)
        self._poles = shapely.points(
            *self._move.transform([0, 0], [90, -90], direction="INVERSE")
        )

    def places(self, points: np.ndarray) -> np.ndarray:
        """Give longitudes, latitudes and any heights; NaN off the Earth."""
        places = np.column_stack(self._move.transform(*points.T))
        places[~(np.isfinite(places[:, 0]) & (np.abs(places[:, 1]) <= 90))] = np.nan
        return places

    def _are_on_earth(self, points: np.ndarray) -> np.ndarray:
        places = self.places(points)
        if not self._is_world:
            return ~np.isnan(places[:, 0])
        # PROJ runs on past the rim, to places that the map has on its other side.
        back = self._move.transform(places[:, 0], places[:, 1], direction="INVERSE")
        return np.hypot(*(back - points.T)) <= _JUMP * self._width

    def are_simple(self, shapes: np.ndarray) -> np.ndarray:
        """Tell the shapes for which it is enough to move the vertices."""
        points, owners = shapely.get_coordinates(shapes, return_index=True)
        places = self.places(points)
        is_odd = ~self._are_on_earth(points) | (np.abs(places[:, 0]) > 180)
        is_odd_edge = self._are_bent(points) | (np.abs(np.diff(places[:, 0])) > 180)
        is_odd[1:] |= is_odd_edge & (owners[1:] == owners[:-1])
        return np.bincount(owners[is_odd], minlength=len(shapes)) == 0

    def _are_bent(self, points: np.ndarray) -> np.ndarray:
        places, steps = self.places(points), np.diff(points, axis=0)
        probes = self.places(points[:-1] + _PROBE * steps)
        straight = _PROBE * _eastward(places[:-1], places[1:])
        strays = np.abs(_eastward(places[:-1], probes) - straight).max(axis=1)
        is_long = np.hypot(*steps.T[:2]) > _SHORTEST * self._width
        return is_long & ~(strays <= self._stray)

    @cached_property
    def _earth(self) -> shapely.Polygon:
        """Outline the part of the plane that is on the Earth, as a satellite's disc."""
        angles = np.linspace(0, 2 * np.pi, _N_RAYS, endpoint=False)
        steps = self._width * np.column_stack([np.cos(angles), np.sin(angles)])
        rim = np.tile(self._middle, (_N_RAYS, 1))
        for _ in range(_N_HALVINGS):
            rim += steps * self._are_on_earth(rim + steps)[:, None]
            steps /= 2
        return _valid(shapely.Polygon(rim))

    def _path(self, line: shapely.Geometry) -> np.ndarray:
        """Follow a line's curve, with longitudes that run on past 180."""
        points = shapely.get_coordinates(line, include_z=line.has_z)
        while True:
            places = self.places(points)
            if np.isnan(places).any():
                raise OffEarthError
            if not len(bent := np.flatnonzero(self._are_bent(points))):
                break
            points = np.insert(
                points, bent + 1, (points[bent] + points[bent + 1]) / 2, 0
            )
        turns = np.round((np.unwrap(places[:, 0], period=360) - places[:, 0]) / 360)
        places[:, 0] += 360 * turns
        return places

    def _inside(self, ring: shapely.LinearRing) -> shapely.Geometry:
        """Give the area within a ring, which may go round a pole or hold both."""
        path, polygon = self._path(ring), shapely.Polygon(ring)
        is_wound = abs(path[-1, 0] - path[0, 0]) > 180
        closed = shapely.Polygon(_closed_at_a_pole(path) if is_wound else path)
        area = _within_world(_valid(closed))
        is_polar = is_wound or np.abs(path[:, 1]).max() > _POLAR
        if not (is_polar or shapely.contains(polygon, self._poles).any()):
            return area
        # The path has then gone round either the inside or the outside.
        point = self.places(shapely.get_coordinates(polygon.representative_point()))
        point[:, 0] = (point[:, 0] + 180) % 360 - 180
        return area if shapely.intersects_xy(area, *point[0]) else _WORLD - area

    def _part(self, part: shapely.Geometry) -> shapely.Geometry:
        if isinstance(part, shapely.Polygon):
            holes = shapely.union_all([self._inside(ring) for ring in part.interiors])
            shell = self._inside(part.exterior)
            return shell if holes.is_empty else shell - holes
        path = self._path(part)
        is_point = isinstance(part, shapely.Point)
        return _within_world(
            shapely.Point(path) if is_point else shapely.LineString(path)
        )

    def _whole(self, shape: shapely.Geometry) -> shapely.Geometry:
        if isinstance(shape, shapely.GeometryCollection) and not shape.is_empty:
            return shapely.GeometryCollection(list(map(self.shape, shape.geoms)))
        parts = _parts_like(shape, list(map(self._part, _parts_like(shape, [shape]))))
        if not len(parts):
            raise OffEarthError
        if len(parts) == 1 and not shape.geom_type.startswith("Multi"):
            return parts[0]
        join = (shapely.multipoints, shapely.multilinestrings, shapely.union_all)
        return join[shapely.get_dimensions(shape)](parts)

    def shape(self, shape: shapely.Geometry) -> shapely.Geometry:
        """Move a shape, or as much of it as is on the Earth."""
        if not self._are_on_earth(shapely.get_coordinates(shape)).all():
            clipped = _parts_like(shape, [_valid(shape) & self._earth])
            if not len(clipped):
                raise OffEarthError
            shape = shapely.union_all(clipped)
        return self._whole(shape)


def to_degrees(geometry: gpd.GeoSeries) -> gpd.GeoSeries:
    """Reproject to WGS 84, bending long edges and cutting at 180°, as RFC 7946 asks."""
    shapes, is_odd = geometry.to_numpy(), is_located(geometry)
    if not is_odd.any():
        return geometry.to_crs(4326)
    way = _Unprojection(geometry[is_odd])
    is_odd[is_odd] = ~way.are_simple(shapes[is_odd])
    moved = geometry.mask(is_odd, None).to_crs(4326)
    moved[is_odd] = gpd.array.from_shapely(list(map(way.shape, shapes[is_odd])), 4326)
    return moved
