"""House sales in King County, cleaned as in the paper."""

import os
from pathlib import Path

import geodatasets
import geopandas as gpd
import numpy as np
from scipy.spatial import KDTree

#: The 16 regressors of the King County model, all columns of :func:`load_king_county`.
KING_COUNTY_REGRESSORS = (
    "bedrooms",
    "bathrooms",
    "sqft_liv",
    "sqft_lot",
    "floors",
    "renovated",
    "age",
    "age_squared",
    "sqft_liv15",
    "sqft_lot15",
    "any_view",
    "condition",
    "grade_7",
    "grade_8",
    "grade_9_plus",
    "nearest_distance",
)

_NAME = "geoda.home_sales"
_ARCHIVE = "kingcounty.zip"
_VASHON_ISLAND = 98070
_EASTERN_EDGE = -121.68


def _locate_sales() -> str:
    folder = os.environ.get("SPREGIMES_DATA")
    if folder and (archive := Path(folder).expanduser() / _ARCHIVE).is_file():
        return f"/vsizip/{archive.resolve().as_posix()}/kingcounty/kc_house.shp"
    try:
        return geodatasets.get_path(_NAME)
    except OSError as error:  # includes every failure of requests
        place = f"{folder}, the folder in" if folder else "a folder, and name that in"
        raise OSError(
            "The King County data could not be downloaded. Fetch "
            f"{geodatasets.get_url(_NAME)} some other way, put {_ARCHIVE} in {place} "
            "the environment variable SPREGIMES_DATA."
        ) from error


def _clean(sales: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    sales = sales.sort_values(["date", "price"])
    homes = sales.drop_duplicates(["lat", "long"], keep="last")
    on_mainland = (homes["zipcode"] != _VASHON_ISLAND) & (homes["long"] < _EASTERN_EDGE)
    has_rooms = (homes["bedrooms"] > 0) & (homes["bathrooms"] > 0)
    return homes[on_mainland & has_rooms].to_crs(32610).reset_index(drop=True)


def load_king_county() -> gpd.GeoDataFrame:
    """Load 20,616 house sales in King County, Washington, from 2014 and 2015.

    The file ``kingcounty.zip`` is read from the folder that the environment variable
    ``SPREGIMES_DATA`` names. If it is not there, geodatasets downloads and caches it.

    Returns
    -------
    geopandas.GeoDataFrame
        One point a home, in EPSG:32610. Beside the source's columns it has the
        response ``log_price`` (base 10) and those in ``KING_COUNTY_REGRESSORS``.

    Raises
    ------
    OSError
        If the file is not at hand and cannot be downloaded.

    Notes
    -----
    The paper does not list its 16 regressors, so this set is a reconstruction.
    """
    homes = _clean(gpd.read_file(_locate_sales()))
    points = homes.get_coordinates().to_numpy()
    age = 2015 - homes["yr_built"]
    return homes.assign(
        log_price=np.log10(homes["price"]),
        renovated=(homes["yr_renov"] > 0).astype(int),
        age=age,
        age_squared=age**2,
        any_view=(homes["view"] > 0).astype(int),
        grade_7=(homes["grade"] == 7).astype(int),
        grade_8=(homes["grade"] == 8).astype(int),
        grade_9_plus=(homes["grade"] >= 9).astype(int),
        nearest_distance=KDTree(points).query(points, k=2)[0][:, 1],
    )
