"""The data that the benchmarks share. Each case is ``(gdf, w, y, x)``."""

import json
import os
from functools import cache
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
from libpysal.weights import KNN, Rook, lat2W
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from spregimes import datasets

SHAPES = ("rectangular", "voronoi", "arbitrary")
X = ["x1", "x2"]
Case = tuple[gpd.GeoDataFrame, object, str, list[str]]


def data_folder() -> Path:
    """Give the folder that SPREGIMES_DATA names."""
    return Path(os.environ.get("SPREGIMES_DATA", ""))


@cache
def _authors_grids() -> pd.DataFrame | None:
    path = data_folder() / "paper_grids.csv.gz"
    if not path.is_file():
        return None
    return pd.read_csv(path).set_index(["shape", "sigma", "sim"]).sort_index()


def grid_source() -> str:
    """Say where the grids come from."""
    return "make_regimes" if _authors_grids() is None else "the authors' grids"


def grid(shape: str, sigma: float, number: int) -> Case:
    """Give one of the paper's 25 x 25 simulations, or a new one like it."""
    grids = _authors_grids()
    if grids is None or (shape, sigma, number) not in grids.index:
        gdf, w = datasets.make_regimes(shape, sigma=sigma, random_state=number)
        return gdf, w, "y", X
    cells = grids.loc[shape, sigma, number].reset_index(drop=True)
    points = gpd.points_from_xy(cells["col"], cells["row"])
    return gpd.GeoDataFrame(cells, geometry=points), lat2W(25, 25), "y", X


def large_grid(rows: int, columns: int) -> Case:
    """Give a Voronoi simulation with sparse weights."""
    size = (rows, columns)
    gdf, w = datasets.make_regimes("voronoi", size, sparse=True, random_state=0)
    return gdf, w, "y", X


def one_model(number: int, x_rho: float = 0.0) -> Case:
    """Give a grid without regimes, with autoregressive regressors."""
    rng = np.random.default_rng(number)
    gdf, w = datasets.make_regimes(n_regimes=1, sparse=True, random_state=number)
    lag = sparse.diags_array(1 / w.sum(axis=1)) @ w

    def draw(rho: float) -> np.ndarray:
        system = sparse.eye_array(len(gdf)) - rho * lag
        return spsolve(system.tocsc(), rng.normal(size=len(gdf)))

    x1, x2 = draw(x_rho), draw(x_rho)
    return gdf.assign(x1=x1, x2=x2, y=1 + x1 - x2 + draw(0.0)), w, "y", X


def smooth_trend(number: int) -> Case:
    """Give a grid on which one slope rises steadily from west to east."""
    gdf, w = datasets.make_regimes(n_regimes=1, sparse=True, random_state=number)
    slope = 4 * gdf["col"] / gdf["col"].max() - 2
    noise = np.random.default_rng([number, 1]).normal(0, 0.1, len(gdf))
    return gdf.assign(y=slope * gdf["x1"] + gdf["x2"] + noise), w, "y", X


def georgia() -> Case:
    """Give the paper's Georgia model."""
    gdf = datasets.load_georgia()
    w = Rook.from_dataframe(gdf, use_index=False)
    return gdf, w, "PctBach", ["PctFB", "PctBlack", "PctRural"]


def as_points(table: pd.DataFrame) -> gpd.GeoDataFrame:
    """Place a table's rows at their ``east`` and ``north``."""
    points = gpd.points_from_xy(table["east"], table["north"])
    return gpd.GeoDataFrame(table.reset_index(drop=True), geometry=points)


def _models(folder: str) -> dict[str, dict]:
    path = data_folder() / folder / "models.json"
    return json.loads(path.read_text(encoding="utf-8")) if path.is_file() else {}


def real_models(folder: str = "real") -> list[str]:
    """Name the models of the GeoDa Center's tables, or of those in "borders"."""
    return list(_models(folder))


def real_table(name: str, folder: str = "real") -> gpd.GeoDataFrame:
    """Give one of those tables, as points."""
    return as_points(pd.read_csv(data_folder() / folder / f"{name}.csv"))


def real_model(name: str, folder: str = "real") -> Case:
    """Give one of those models."""
    model = _models(folder)[name]
    return real_table(model.get("table", name), folder), None, model["y"], model["x"]


def connected_knn(gdf: gpd.GeoDataFrame) -> sparse.csr_matrix:
    """Link each point to its 18 nearest, or to as many more as connect the map."""
    points, k = gdf.get_coordinates().to_numpy(), 18
    while True:
        w = KNN.from_array(points, k=k, silence_warnings=True).sparse
        if connected_components(w, directed=False)[0] == 1:
            return w.maximum(w.T)
        k += 1


@cache
def king_county() -> Case:
    """Give the paper's King County model."""
    gdf = datasets.load_king_county()
    return gdf, connected_knn(gdf), "log_price", list(datasets.KING_COUNTY_REGRESSORS)
