"""Where the units are, on a plane in which distances mean something."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from .._messages import Advice, InputError

_POINTS = (shapely.GeometryType.POINT, shapely.GeometryType.MULTIPOINT)
_POLYGONS = (shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON)


def geometry_of(frame: pd.DataFrame) -> gpd.GeoSeries | None:
    """Give the active geometry, numbered by position, if the frame has one."""
    if not isinstance(frame, gpd.GeoDataFrame):
        return None
    if frame.active_geometry_name not in frame.columns:
        return None
    return frame.geometry.reset_index(drop=True)


def require_geometry(frame: pd.DataFrame, purpose: str) -> gpd.GeoSeries:
    """Give the active geometry, or say what it was needed for."""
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
    return geometry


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


def centroids(geometry: gpd.GeoSeries) -> np.ndarray:
    """Give the centroids of located geometries, in their own coordinates."""
    return shapely.get_coordinates(shapely.centroid(geometry.to_numpy()))


def local_plane(geometry: gpd.GeoSeries) -> pyproj.CRS | None:
    """Choose a projection centred on geographic data; None for projected data."""
    if not is_geographic(geometry):
        return None
    sample = geometry.iloc[:: 1 + len(geometry) // 1000]
    longitude, latitude = np.radians(centroids(sample[is_located(sample)])).T
    if np.abs(latitude).max(initial=0) > np.pi / 2:
        raise InputError(
            f"The CRS ({geometry.crs.name}) is in degrees, but the coordinates are "
            "not: a latitude is beyond 90. ",
            Advice("set_crs", "Set the right CRS"),
            ", or swap x and y.",
        )
    # The mean direction stays right across the antimeridian. Whole degrees keep the
    # plane the same whatever the order of the rows.
    middle = np.degrees([np.angle(np.exp(1j * longitude).sum()), latitude.mean()])
    lon_0, lat_0 = middle.round()
    return pyproj.CRS(proj="aeqd", lon_0=lon_0, lat_0=lat_0, datum="WGS84")


def flatten(geometry: gpd.GeoSeries) -> gpd.GeoSeries:
    """Project geographic geometry to a local plane in metres; keep any other."""
    plane = local_plane(geometry)
    return geometry if plane is None else geometry.to_crs(plane)
