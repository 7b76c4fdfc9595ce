"""The incomes of the US states."""

from importlib.resources import files

import geopandas as gpd
import numpy as np
import pandas as pd


def load_us_income() -> gpd.GeoDataFrame:
    """Load the income per head of the 48 contiguous US states, from 1929 to 2009.

    The data ship with libpysal, so nothing is downloaded.

    Returns
    -------
    geopandas.GeoDataFrame
        A row for each ``state`` and ``year``, with ``income`` in current dollars, its
        natural logarithm ``log_income``, and ``log_national``, the year's mean of
        that over the states. The polygons are in an equal-area projection (EPSG:5070).

    Examples
    --------
    >>> from spregimes.datasets import load_us_income
    >>> load_us_income().shape
    (3888, 6)
    """
    folder = files("libpysal") / "examples" / "us_income"
    states = gpd.read_file(str(folder / "us48.shp")).set_crs(4269).to_crs(5070)
    wide = pd.read_csv(str(folder / "usjoin.csv")).drop(columns="STATE_FIPS")
    panel = wide.melt("Name", var_name="year", value_name="income")
    panel = panel.rename(columns={"Name": "state"}).astype({"year": int})
    panel["log_income"] = np.log(panel["income"])
    panel["log_national"] = panel.groupby("year")["log_income"].transform("mean")
    shapes = states.set_index("STATE_NAME").geometry.loc[panel["state"]]
    return gpd.GeoDataFrame(panel, geometry=shapes.array)
