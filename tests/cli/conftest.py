"""A small map with two plain regimes, and the command run in this process."""

from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pytest
import shapely

from spregimes._cli import main


class Run(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def tracts():
    """An 8 x 8 grid whose slope is 3 in the five western columns, else -3."""
    rng = np.random.default_rng(0)
    row, col = np.divmod(np.arange(64), 8)
    east, north = 500_000 + 100 * col, 3_700_000 + 100 * row
    rooms = (rng.uniform(1, 4, 64) * rng.choice([-1, 1], 64)).round(2)
    columns = {
        "fips": [f"{1001 + 2 * unit:05}" for unit in range(64)],
        "price": (np.where(col < 5, 3, -3) * rooms + rng.normal(0, 0.1, 64)).round(2),
        "rooms": rooms,
        "east": east + rng.uniform(40, 60, 64).round(1),
        "north": north + rng.uniform(40, 60, 64).round(1),
    }
    shapes = shapely.box(east, north, east + 100, north + 100)
    return gpd.GeoDataFrame(columns, geometry=shapes, crs=32616)


@pytest.fixture
def folder(tmp_path, monkeypatch, tracts):
    """The working folder, with the tracts as in.gpkg and, without shapes, in.csv."""
    monkeypatch.chdir(tmp_path)
    tracts.to_file("in.gpkg")
    tracts.drop(columns="geometry").to_csv("in.csv", index=False)
    return tmp_path


@pytest.fixture
def run(folder, capsys):  # noqa: ARG001
    def run_command(line: str, *more: object) -> Run:
        status = main([*line.split(), *map(str, more)])
        out, err = capsys.readouterr()
        # Whichever test comes first also announces the compilation.
        lines = [each for each in err.splitlines(True) if "compiling" not in each]
        return Run(status, out, "".join(lines))

    return run_command


@pytest.fixture
def fit(run):
    """Fit two regimes quickly. Options that are given replace these."""

    def fit_tracts(line: str) -> Run:
        return run(f"fit -y price -x rooms -p 2 --method kmodels {line}")

    return fit_tracts
