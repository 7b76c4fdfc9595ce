"""Measure the tests of given borders, and the search among given areas."""

import io
from contextlib import redirect_stdout
from typing import Any

import cases
import designs
import numpy as np
import pandas as pd
import report
import spreg
from libpysal.weights import KNN
from real_borders import WITHOUT_BORDER
from report import Rows
from scipy.spatial import KDTree
from scipy.special import expit

from spregimes import SpatialRegimes

LEVEL = 0.05
STEP = 0.5


def solved(case: cases.Case, seed: int = 0, **options: Any) -> SpatialRegimes:
    """Fit a case with the default model."""
    return SpatialRegimes(*case, random_state=seed, verbose=False, **options).solve()


def bent_line(points: np.ndarray, seed: Any) -> np.ndarray:
    """Give each point's signed distance across a random line with one bend."""
    rng = np.random.default_rng(seed)
    centred = (points - points.mean(axis=0)) @ [1, 1j]
    turned = centred / centred.std() * np.exp(2j * np.pi * rng.random())
    across = turned.real + rng.uniform(-0.7, 0.7) * np.abs(turned.imag)
    return across - np.quantile(across, rng.uniform(0.25, 0.75))


def _rdrobust(y: np.ndarray, x: np.ndarray, across: np.ndarray) -> float:
    try:
        from rdrobust import rdrobust
    except ImportError:
        return np.nan
    with redirect_stdout(io.StringIO()):
        return float(rdrobust(y, across, covs=x).pv.iloc[-1, 0])


def _chow_tests(y: np.ndarray, x: np.ndarray, side: list, points: np.ndarray) -> list:
    w = KNN.from_array(points, k=6, silence_warnings=True)
    w.transform = "r"
    with redirect_stdout(io.StringIO()):
        plain = spreg.OLS_Regimes(y[:, None], x, side, nonspat_diag=False)
        spatial = spreg.GM_Error_Het_Regimes(y[:, None], x, side, w)
    return [plain.chow.joint[1], spatial.chow.joint[1]]


def _false_line(name: str, seed: int) -> list[float]:
    gdf, w, y, x = cases.real_model(name)
    points = gdf.get_coordinates().to_numpy()
    across = bent_line(points, [seed, len(gdf)])
    model = solved((gdf.assign(side=across > 0), w, y, x), seed, regimes="side")
    border = model.borders().iloc[0]
    values = gdf[y].to_numpy(float), gdf[x].to_numpy(float)
    p_values = [
        border["p_value"],
        border[[f"p_value_{name}" for name in x]].to_numpy(float),
        model.heterogeneity_test(19).p_value,
        *_chow_tests(*values, (across > 0).astype(int).tolist(), points),
        _rdrobust(*values, across),
    ]
    return [np.mean(np.where(np.isnan(p), np.nan, p <= LEVEL)) for p in p_values]


def false_lines(quick: bool) -> Rows:
    """Random bent lines across real tables that are rejected at the 5% level"""
    names, seeds = cases.real_models()[: 1 if quick else None], report.maps(quick, 20)
    if not names:
        return []
    titles = "Jump in y", "Each slope", "Placebo test", "Chow, OLS", "Chow, GM error"
    shares = {
        name: np.mean(report.each(_false_line, [(name, s) for s in seeds]), axis=0)
        for name in names
    }
    shares["**All**"] = np.mean(list(shares.values()), axis=0)
    return [
        {"Table": name, "Lines": len(seeds) * (1 if name in names else len(names))}
        | {t: f"{v:.0%}" for t, v in zip((*titles, "rdrobust"), own, strict=True)}
        for name, own in shares.items()
    ]


def _covers(kind: str, family: str, seed: int) -> tuple[bool, float]:
    gdf, w, y, x = designs.changing(kind, seed, n_points=500)
    side = bent_line(gdf.get_coordinates().to_numpy(), seed) > 0
    rng, link = np.random.default_rng(seed), gdf[y].to_numpy()
    link = link if family == "gaussian" else 0.5 * ((link - link.mean()) / link.std())
    link, options = link + STEP * side, {}
    if family == "poisson":
        link = rng.poisson(10 * np.exp(link))
    elif family == "binomial":
        link, options = rng.binomial(30, expit(link)), {"trials": "trials"}
    gdf = gdf.assign(y=link, side=side, trials=30)
    model = solved((gdf, w, y, x), seed, regimes="side", family=family, **options)
    border = model.borders().iloc[0]
    truth = STEP if border["other_name"] else -STEP
    return border["lower"] <= truth <= border["upper"], border["upper"] - border["jump"]


def step_coverage(quick: bool) -> Rows:
    """How often the 95% interval holds a step of 0.5, on 500 points"""
    rows, seeds = [], report.maps(quick, 20)
    for kind in ["broad drift", "curve", "omitted variable"][: 1 if quick else None]:
        row: dict[str, Any] = {"Beside the step": kind, "Maps a family": len(seeds)}
        for family in ("gaussian", "poisson", "binomial"):
            results = report.each(_covers, [(kind, family, seed) for seed in seeds])
            covered, reach = np.mean(results, axis=0)
            row[family.capitalize()] = f"{covered:.0%} (±{reach:.2f})"
        rows.append(row)
    return rows


def _has_false_regimes(name: str, seed: int) -> bool:
    gdf, w, y, x = cases.real_model(name, WITHOUT_BORDER[name])
    points = gdf.get_coordinates().to_numpy()
    centres = np.random.default_rng(seed).choice(points, 12, replace=False)
    gdf["block"] = KDTree(centres).query(points)[1]
    return solved((gdf, w, y, x), seed, blocks="block").n_clusters_ > 1


def made_up_blocks(quick: bool) -> Rows:
    """False regimes among a dozen random blocks, on real tables with no border"""
    if not cases.real_models("known"):
        return []
    seeds = report.maps(quick, 8)
    counts = pd.Series(
        {
            name: sum(report.each(_has_false_regimes, [(name, s) for s in seeds]))
            for name in list(WITHOUT_BORDER)[: 1 if quick else None]
        }
    )
    rows = [(name, len(seeds), count) for name, count in counts.items()]
    rows.append(("**All**", len(seeds) * len(counts), counts.sum()))
    titles = "Table", "Sets of blocks", "With false regimes"
    return [dict(zip(titles, row, strict=True)) for row in rows]


if __name__ == "__main__":
    tables = [false_lines, step_coverage, made_up_blocks]
    report.main(__doc__, tables)
