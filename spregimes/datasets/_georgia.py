"""The counties of Georgia."""

from importlib.resources import files

import geopandas as gpd


def load_georgia() -> gpd.GeoDataFrame:
    """Load the 159 counties of Georgia, with figures from the 1990 census.

    The data ship with libpysal, so nothing is downloaded. The paper explains
    ``PctBach`` by ``PctFB``, ``PctBlack`` and ``PctRural``.

    Returns
    -------
    geopandas.GeoDataFrame
        One polygon a county, in UTM zone 16N (EPSG:26916). ``AreaKey`` is its FIPS
        code.

    Examples
    --------
    >>> from spregimes.datasets import load_georgia
    >>> load_georgia().shape
    (159, 17)
    """
    # libpysal.examples.get_path would also create a folder in the user's home.
    path = files("libpysal") / "examples" / "georgia" / "G_utm.shp"
    return gpd.read_file(str(path)).set_crs(26916)
