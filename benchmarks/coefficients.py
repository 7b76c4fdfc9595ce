"""Measure how CoefficientRegimes finds a map for each coefficient."""

import time
import warnings
from typing import Any

import cases
import designs
import numpy as np
import pandas as pd
import report
from cases import Case
from report import Rows
from scoring import default_fit
from sklearn.metrics import adjusted_rand_score, rand_score

from spregimes import CoefficientRegimes

TRUTH = ["beta0", "beta1", "beta2"]
OWN_MAPS = {"CONSTANT": (2, 1.0), "x1": (3, 0.7)}
NOISES = ("autoregressive_heavy", "field", "outliers", "noisy_area")
KING_COUNTY = ["bedrooms", "bathrooms", "sqft_liv", "sqft_lot", "condition", "age"]


def _solved(case: Case, seed: int) -> tuple[Any, float]:
    """Solve, and give the processor's seconds."""
    started = time.process_time()
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        model = CoefficientRegimes(*case, random_state=seed, verbose=False).solve()
    return model, time.process_time() - started


def _own_maps(seed: int, n_points: int = 1000) -> Case:
    sizes = {"n_points": n_points, "min_obs": n_points * 3 // 20}
    return designs.scattered(seed, separate=OWN_MAPS, **sizes)


def _beside_truth(model: Any) -> list[tuple[np.ndarray, np.ndarray]]:
    true = (pd.factorize(model.gdf[name])[0] for name in TRUTH)
    return list(zip(true, model.coefficient_labels_.to_numpy().T, strict=True))


def _squared_error(model: Any) -> float:
    return np.mean(
        (model.local_coefficients_.to_numpy() - model.gdf[TRUTH]).to_numpy() ** 2
    )


def _clustered(correlation: str, replicate: int) -> dict[str, float]:
    gdf, *rest = designs.li_sang("clustered", correlation, replicate % 4)
    mean = gdf["beta0"] + gdf["beta1"] * gdf["x1"] + gdf["beta2"] * gdf["x2"]
    case = gdf.assign(y=np.random.default_rng(replicate).normal(mean, 0.1)), *rest
    model, seconds = _solved(case, replicate)
    maps = _beside_truth(model)
    return {
        "count": np.mean([true.max() == found.max() for true, found in maps]),
        "rand": np.mean([rand_score(*pair) for pair in maps]),
        "error": _squared_error(model),
        "one map": _squared_error(default_fit(case, replicate)),
        "seconds": seconds,
    }


def li_sang(quick: bool) -> Rows:
    """The clustered pattern of Li and Sang (2019), under fresh noise"""
    if not (cases.data_folder() / "li_sang.csv.gz").is_file():
        return []
    rows = []
    for correlation in ("weak", "moderate", "strong"):
        runs = [(correlation, replicate) for replicate in report.maps(quick, 8)]
        means = pd.DataFrame(report.each(_clustered, runs)).mean()
        rows.append(
            {
                "Correlation": correlation.capitalize(),
                "Maps": len(runs),
                "Right count": f"{means['count']:.0%}",
                "Rand index": f"{means['rand']:.3f}",
                "Squared error": f"{means['error']:.4f}",
                "Over `SpatialRegimes`'": f"{means['error'] / means['one map']:.2f}",
                "Seconds": f"{means['seconds']:.1f}",
            }
        )
    return rows


def _recovery(seed: int) -> list[tuple[bool, float]]:
    maps = _beside_truth(_solved(_own_maps(seed), seed)[0])
    return [(a.max() == b.max(), adjusted_rand_score(a, b)) for a, b in maps]


def own_maps(quick: bool) -> Rows:
    """Maps of two, three and one regimes, under dependent, heavy-tailed errors"""
    seeds = report.maps(quick, 12)
    means = np.mean(report.each(_recovery, [(seed,) for seed in seeds]), axis=0)
    names = "Intercept: two regimes", "Slope: three regimes", "Slope: constant"
    return [
        {
            "Truth": name,
            "Maps": len(seeds),
            "Right count": f"{count:.0%}",
            "ARI": f"{rand:.2f}",
        }
        for name, (count, rand) in zip(names, means, strict=True)
    ]


def _has_regimes(kind: str, seed: int) -> bool:
    case = (
        designs.scattered(seed, errors=kind)
        if kind in NOISES
        else designs.changing(kind, seed)
    )
    return _solved(case, seed)[0].n_clusters_ > 1


def no_regimes(quick: bool) -> Rows:
    """Maps with no border in which any coefficient gets regimes"""
    seeds = report.maps(quick, 8)
    return [
        {
            "Truth": f"`{kind}` errors" if kind in NOISES else kind.capitalize(),
            "Maps": len(seeds),
            "With a false regime": sum(
                report.each(_has_regimes, [(kind, s) for s in seeds])
            ),
        }
        for kind in (*NOISES, *designs.CHANGES)
    ]


def _timed(name: str, case: Case) -> dict[str, str]:
    _solved(_own_maps(0, 200), 0)  # so that no compilation is timed
    seconds, started = _solved(case, 0)[1], time.process_time()
    default_fit(case, 0)
    ratio = seconds / (time.process_time() - started)
    return {
        "Data": name,
        "Seconds": f"{seconds:.1f}",
        "Over `SpatialRegimes`'": f"{ratio:.1f}",
    }


def times(quick: bool) -> Rows:
    """Processor seconds, beside those of SpatialRegimes"""
    sizes = (1000,) if quick else (1000, 4000, 16_000)
    return [_timed(f"{n:,} points", _own_maps(0, n)) for n in sizes]


def separate_king_county(quick: bool) -> Rows:
    """The same on King County, with six regressors"""
    if quick or not (cases.data_folder() / "kingcounty.zip").is_file():
        return []
    gdf, _, y, _ = cases.king_county()
    return [_timed("King County, six regressors", (gdf, None, y, KING_COUNTY))]


if __name__ == "__main__":
    experiments = [li_sang, own_maps, no_regimes, times, separate_king_county]
    report.main(__doc__, experiments)
