"""House sales in and around Baltimore."""

from importlib.resources import files

import geopandas as gpd
import numpy as np

_NAMES = {"PRICE": "price", "NROOM": "rooms", "AGE": "age", "SQFT": "floor_space"}


def load_baltimore() -> gpd.GeoDataFrame:
    """Load 211 house sales of 1978 in Baltimore City and County, from Dubin (1992).

    The data ship with libpysal, so nothing is downloaded.

    Returns
    -------
    geopandas.GeoDataFrame
        ``price`` in thousands of dollars, its natural logarithm ``log_price``,
        ``rooms``, ``age`` in years, ``floor_space`` in hundreds of square feet, and the
        ``side`` of the city limit, "city" or "county". The points have no CRS.

    Examples
    --------
    >>> from spregimes.datasets import load_baltimore
    >>> load_baltimore()["side"].value_counts().to_dict()
    {'county': 128, 'city': 83}
    """
    sales = gpd.read_file(str(files("libpysal") / "examples" / "baltim" / "baltim.shp"))
    homes = sales[[*_NAMES, "geometry"]].rename(columns=_NAMES)
    side = np.where(sales["CITCOU"] == 1, "county", "city")
    return homes.assign(log_price=np.log(homes["price"]), side=side)
