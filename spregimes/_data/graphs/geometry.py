"""Where the units are, on a plane in which distances mean something."""

from functools import lru_cache

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely
from pyproj.crs import ProjectedCRS
from pyproj.crs.coordinate_operation import AzimuthalEquidistantConversion

from ..._messages import Advice, InputError

_POINTS = (shapely.GeometryType.POINT, shapely.GeometryType.MULTIPOINT)
_POLYGONS = (shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON)
_COLLECTION = shapely.GeometryType.GEOMETRYCOLLECTION
# A map that leaves fewer degrees of longitude empty is one of the whole world.
_LEAST_OCEAN = 30


def geometry_of(frame: pd.DataFrame) -> gpd.GeoSeries | None:
    """Give the active geometry, numbered by position, if the frame has one."""
    if not isinstance(frame, gpd.GeoDataFrame):
        return None
    if frame.active_geometry_name not in frame.columns:
        return None
    return frame.geometry.reset_index(drop=True)


def require_geometry(frame: pd.DataFrame, purpose: str) -> gpd.GeoSeries:
    """Give the active geometry, or say what it was needed for.

    Of a collection, such as ``make_valid`` leaves, only the polygons count.
    """
    geometry = geometry_of(frame)
    if geometry is None:
        raise InputError(
            f"{purpose} needs geometry, and the frame has none. ",
            Advice(
                "add_geometry",
                "Use a GeoDataFrame; geopandas.points_from_xy makes points from "
                "coordinates.",
            ),
        )
    return polygons_of_collections(geometry)


def polygons_of_collections(geometry: gpd.GeoSeries) -> gpd.GeoSeries:
    """Keep only the polygons of each collection that has any."""
    shapes = geometry.to_numpy()
    mixed = np.flatnonzero(shapely.get_type_id(shapes) == _COLLECTION)
    if not len(mixed):
        return geometry
    parts, owners = shapes[mixed], mixed
    while (shapely.get_type_id(parts) > shapely.GeometryType.POLYGON).any():
        parts, part_of = shapely.get_parts(parts, return_index=True)
        owners = owners[part_of]
    is_polygon = shapely.get_type_id(parts) == shapely.GeometryType.POLYGON
    shapes = shapes.copy()
    if is_polygon.any():
        shapely.multipolygons(parts[is_polygon], indices=owners[is_polygon], out=shapes)
    return gpd.GeoSeries(shapes, geometry.index, geometry.crs, name=geometry.name)


def is_located(geometry: gpd.GeoSeries) -> np.ndarray:
    """Tell which geometries are present, not empty, and finite."""
    return np.isfinite(shapely.bounds(geometry.to_numpy())).all(axis=1)


def are_polygons(geometry: gpd.GeoSeries) -> bool:
    """Tell whether every geometry is a polygon or a multipolygon."""
    return bool(np.isin(shapely.get_type_id(geometry.to_numpy()), _POLYGONS).all())


def are_points(geometry: gpd.GeoSeries) -> bool:
    """Tell whether every geometry is a point or a multipoint."""
    return bool(np.isin(shapely.get_type_id(geometry.to_numpy()), _POINTS).all())


def is_geographic(geometry: gpd.GeoSeries) -> bool:
    """Tell whether the coordinates are longitudes and latitudes."""
    return geometry.crs is not None and geometry.crs.is_geographic


def is_on_globe(geometry: gpd.GeoSeries) -> bool:
    """Tell whether the coordinates are degrees in fact, and not just by their CRS."""
    if not is_geographic(geometry) or not len(geometry):
        return False
    west, south, east, north = geometry.total_bounds
    return bool(east - west < 361 and max(-south, north) < 91)


def centroids(geometry: gpd.GeoSeries) -> np.ndarray:
    """Give the centroids of located geometries, in their own coordinates."""
    shapes = geometry.to_numpy()
    if (shapely.get_type_id(shapes) != shapely.GeometryType.POINT).any():
        shapes = shapely.centroid(shapes)
    return shapely.get_coordinates(shapes)


def _empty_meridian(shapes: np.ndarray) -> float | None:
    """Find a better place to cut the globe than the map's own rim, if there is one."""
    spans = shapely.bounds(shapes)[:, ::2]
    spans, shapes = (v[np.isfinite(spans).all(axis=1)] for v in (spans, shapes))
    if not len(spans) or np.ptp(spans) <= 180:
        return None
    # A shape that lies on both sides covers only its vertices, not all between them.
    is_split = spans[:, 1] - spans[:, 0] > 180
    vertices = shapely.get_coordinates(shapes[is_split])[:, [0, 0]]
    spans = np.vstack([spans[~is_split], vertices])
    spans = spans[np.argsort(spans[:, 0])]
    gaps = spans[1:, 0] - np.maximum.accumulate(spans[:-1, 1])
    widest = gaps.argmax()
    if not max(360 - np.ptp(spans), _LEAST_OCEAN) < gaps[widest] < 360:
        return None
    return spans[widest + 1, 0] - gaps[widest] / 2


def unwrap(geometry: gpd.GeoSeries) -> gpd.GeoSeries:
    """Put a map across the antimeridian in one piece, with longitudes beyond 180."""
    cut = _empty_meridian(geometry.to_numpy()) if is_on_globe(geometry) else None
    if cut is None:
        return geometry
    return geometry.transform(lambda xy: xy + (xy[:, :1] < cut) * [360, 0])


def local_plane(geometry: gpd.GeoSeries) -> pyproj.CRS | None:
    """Choose a projection centred on geographic data; None for projected data."""
    if not is_geographic(geometry):
        return None
    sample = geometry.iloc[:: 1 + len(geometry) // 1000]
    x, y = centroids(unwrap(sample[is_located(sample)])).T
    if np.abs(y).max(initial=0) > 90:
        raise InputError(
            f"The CRS ({geometry.crs.name}) is in degrees, but the coordinates are "
            "not: a latitude is beyond 90. ",
            Advice(
                "set_crs", "Set the right CRS with set_crs(..., allow_override=True)"
            ),
            ", or swap x and y.",
        )
    # Under a rotated pole, the map's own degrees are not those of the plane.
    to_earth = _transformer(geometry.crs, pyproj.CRS(4326))
    longitude, latitude = np.radians(to_earth.transform(x, y) if to_earth else (x, y))
    # The mean direction stays right across the antimeridian. Whole degrees keep the
    # plane the same whatever the order of the rows.
    middle = np.degrees([np.angle(np.exp(1j * longitude).sum()), latitude.mean()])
    lon_0, lat_0 = middle.round()
    if to_earth:
        return pyproj.CRS(proj="aeqd", lon_0=lon_0, lat_0=lat_0, datum="WGS84")
    if "west" in (axis.direction for axis in geometry.crs.axis_info):
        # PROJ would take x for the latitude.
        raise InputError(
            f"The CRS ({geometry.crs.name}) counts longitudes westwards, which is not "
            "supported. Project the data, or give them in a system that counts east."
        )
    conversion = AzimuthalEquidistantConversion(lat_0, lon_0)
    return pyproj.CRS(ProjectedCRS(conversion, geodetic_crs=geometry.crs.geodetic_crs))


@lru_cache
def _transformer(source: pyproj.CRS, target: pyproj.CRS) -> pyproj.Transformer | None:
    """Give None where there is no way, as from a site's own grid or another planet."""
    try:
        return pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError:
        return None


def check_overlay(fitted: pyproj.CRS | None, new: pyproj.CRS | None) -> None:
    """Refuse to lay new places over a map if no way leads to its CRS."""
    if (fitted is None) != (new is None):
        remedy = (
            "Declare that of the fitted data with set_crs and solve again"
            if fitted is None
            else "Declare theirs with set_crs"
        )
        raise InputError(
            f"The {'fitted' if fitted is None else 'new'} data have no CRS but the "
            f"other data do, so they cannot be laid over each other. {remedy}."
        )
    if fitted and new and fitted != new and not _transformer(new, fitted):
        raise InputError(
            f"The new data are in {new.name!r}, which cannot be converted to the "
            f"fitted data's {fitted.name!r}. Give both in one system."
        )


def flatten(geometry: gpd.GeoSeries) -> gpd.GeoSeries:
    """Project geographic geometry to a local plane in metres; keep any other."""
    plane = local_plane(geometry)
    return geometry if plane is None else geometry.to_crs(plane)
