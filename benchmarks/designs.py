"""Maps with drift, curves and borders. Each is a case ``(gdf, w, y, x)``.

Its frame holds the truth: ``region``, and the local ``beta0``, ``beta1`` and ``beta2``.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import cases
import numpy as np
import pandas as pd
from cases import Case, X
from peers import Part, least_squares

from spregimes.datasets import make_regimes

SLOPES = ["beta1", "beta2"]
# The options of make_regimes for each kind of change that has no border.
CHANGES: dict[str, dict[str, Any]] = {
    "ramp": {"drift": {"x1": "ramp"}},
    "hill": {"drift": {"x1": "hill"}},
    "broad drift": {"drift": {"x1": "broad"}},
    "fine drift": {"drift": {"x1": "fine"}},
    "curve": {"curves": {"x2": "square"}, "clustered": "x2"},
    "omitted variable": {"omitted": 0.5},
}
# The options with which SpatialRegimes does the work of MGWR.
DRIFT_ALONE = {"n_clusters": 1, "drift": True, "curves": False}
_PLANTED_STEP = 1.5


def scattered(seed: int, n_regimes: int = 1, **options: Any) -> Case:
    """Give 1,000 points with autoregressive t(3) errors of scale 0.5.

    Regimes are 0.5 apart in every coefficient. The options override any of this.
    """
    usual = {"n_points": 1000, "sigma": 0.5, "errors": "autoregressive_heavy"}
    options = {**usual, "gap": 0.5, **options}
    options.setdefault("min_obs", options["n_points"] // (2 * n_regimes))
    gdf, w = make_regimes(
        "voronoi", n_regimes=n_regimes, sparse=True, random_state=seed, **options
    )
    return gdf, w, "y", X


def changing(kind: str, seed: int, n_regimes: int = 1, **options: Any) -> Case:
    """Give such points with one of the CHANGES. Each kind has seeds of its own."""
    seed += 1000 * list(CHANGES).index(kind)
    return scattered(seed, n_regimes, **CHANGES[kind], **options)


def fotheringham(seed: int, n_regimes: int = 1) -> Case:
    """Give such points the surfaces of Fotheringham, Yang and Kang (2017)."""
    gdf, w, y, x = scattered(seed, n_regimes)
    u, v = 0.24 * gdf.get_coordinates().to_numpy().T  # their map runs from 0 to 24
    plane = 1 + (u + v) / 12
    dome = 1 + (36 - (6 - u / 2) ** 2) * (36 - (6 - v / 2) ** 2) / 324
    gdf[y] += 3 + plane * gdf["x1"] + dome * gdf["x2"]
    gdf["beta0"] += 3
    gdf[SLOPES] += np.column_stack([plane, dome])
    return gdf, w, y, x


def fields(kind: str, seed: int, n_regimes: int = 1) -> Case:
    """Give such points a Gaussian field with a range of 2 in both slopes."""
    return scattered(seed, n_regimes, drift=dict.fromkeys(X, kind), drift_range=2)


@cache
def _li_sang() -> pd.DataFrame:
    names = {"a": "x1", "b": "x2", "b0": "beta0", "b_a": "beta1", "b_b": "beta2"}
    table = pd.read_csv(cases.data_folder() / "li_sang.csv.gz").rename(columns=names)
    return table.set_index(["pattern", "correlation", "replicate"]).sort_index()


def li_sang(pattern: str, correlation: str, replicate: int) -> Case:
    """Give one of the four simulations of a kind by Li and Sang (2019)."""
    gdf = cases.as_points(_li_sang().loc[pattern, correlation, replicate])
    region = gdf.groupby(["beta0", *SLOPES]).ngroup() if pattern == "clustered" else 0
    return gdf.assign(region=region), None, "y", X


def smooth_designs(n_regimes: int = 1) -> dict[str, Callable[[int], Case]]:
    """Name the maps on which local slopes are scored; each takes a seed."""
    designs = {
        "Fotheringham, Yang and Kang": partial(fotheringham, n_regimes=n_regimes),
        "Broad fields": partial(fields, "broad", n_regimes=n_regimes),
        "Rough fields": partial(fields, "rough", n_regimes=n_regimes),
    }
    if n_regimes == 1 and (cases.data_folder() / "li_sang.csv.gz").is_file():
        designs["Li and Sang, smooth"] = _smooth_li_sang
    return designs


def _smooth_li_sang(seed: int) -> Case:
    """Take the correlations in turn. There are twelve maps, and then they repeat."""
    return li_sang("smooth", ("weak", "moderate", "strong")[seed % 3], seed // 3 % 4)


def planted_step(name: str, seed: int) -> Case:
    """Raise a real table's intercept and first slope beyond a bent line.

    Each rises by 1.5 deviations of the least-squares residuals, the slope for one
    deviation of its regressor. ``region`` tells the side; there are no true slopes.
    """
    gdf, w, y, x = cases.real_model(name)
    points, rng = gdf.get_coordinates().to_numpy(), np.random.default_rng(seed)
    turn = np.exp(2j * np.pi * rng.random())
    turned = (points - points.mean(axis=0)) / points.std(axis=0) @ [1, 1j] * turn
    across = turned.real + 0.5 * np.abs(turned.imag)
    side = (across > np.quantile(across, rng.uniform(0.35, 0.65))).astype(int)
    rows, values = Part(points, gdf[x].to_numpy(float)), gdf[y].to_numpy(float)
    step = _PLANTED_STEP * np.std(values - least_squares(rows, values, rows))
    scores = (rows.x[:, 0] - rows.x[:, 0].mean()) / rows.x[:, 0].std()
    planted = {y: values + side * step * (1 + scores), "region": side}
    return gdf.assign(**planted), w, y, x
