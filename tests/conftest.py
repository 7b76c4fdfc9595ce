import os
from pathlib import Path

import geopandas as gpd
import matplotlib
import pandas as pd
import pytest
from checks import SOLVERS
from hypothesis import HealthCheck, settings

from spregimes import datasets

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def _shared_file(name):
    path = Path(os.environ.get("SPREGIMES_DATA", "")) / name
    if not path.is_file():
        pytest.skip(f"{name} is not in the folder that SPREGIMES_DATA names")
    return path


@pytest.fixture(scope="session")
def king_county():
    _shared_file("kingcounty.zip")
    return datasets.load_king_county()


@pytest.fixture(scope="session")
def paper_grids_path():
    return _shared_file("paper_grids.csv.gz")


@pytest.fixture(scope="session")
def shared_points():
    """Read a shared table, such as "real/boston", as points."""

    def read(name, suffix=".csv"):
        table = pd.read_csv(_shared_file(name + suffix))
        points = gpd.points_from_xy(table["east"], table["north"])
        return gpd.GeoDataFrame(table, geometry=points)

    return read


@pytest.fixture
def georgia():
    return datasets.load_georgia()


@pytest.fixture
def grid():
    """A 12 x 12 map of three regimes, with its rook weights."""
    return datasets.make_regimes("voronoi", 12, 3, min_obs=25, random_state=3)


@pytest.fixture(params=SOLVERS, ids=lambda solver: solver.__name__)
def solver(request):
    return request.param
