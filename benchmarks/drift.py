"""Measure how SpatialRegimes tells borders from drift and curves, beside its peers.

If SPREGIMES_CACHE names a folder, the peers' slopes are kept there. mgcv is left out
unless Rscript is on the path.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import cases
import designs
import numpy as np
import pandas as pd
import peers
import report
from cases import Case, X
from designs import CHANGES, SLOPES
from report import Rows
from scoring import default_fit
from sklearn.metrics import adjusted_rand_score

Design = Callable[[int], Case]
STEPS_ALONE = {"drift": False, "curves": False}
# MGWR takes about a minute a map, so it is run on the first few only.
MGWR_MAPS = 1


def _recovery(kind: str, n_regimes: int, seed: int) -> dict[str, float]:
    model = default_fit(designs.changing(kind, seed, n_regimes), seed)
    drifting, curved = (set(CHANGES[kind].get(key, ())) for key in ("drift", "curves"))
    # Dependent errors and a drifting intercept are much alike, so only slopes count.
    named = set(model.drift_) - {"CONSTANT"}, set(model.curves_)
    return {
        "count": model.n_clusters_ == n_regimes,
        "rand": adjusted_rand_score(model.gdf["region"], model.labels_),
        "named": named == (drifting, curved),
        "missed": not (named[0] >= drifting and named[1] >= curved),
        "surplus": not (named[0] <= drifting and named[1] <= curved),
    }


@cache
def _recoveries(kinds: tuple[str, ...], n_regimes: int, seeds: range) -> pd.DataFrame:
    """Give the mean scores of each kind of change, and of all."""
    runs = [(kind, n_regimes, seed) for kind in kinds for seed in seeds]
    scores = pd.DataFrame(report.each(_recovery, runs), [run[0] for run in runs])
    by_kind = pd.concat([scores, scores.rename(lambda _: "all")]).groupby(
        level=0, sort=False
    )
    return by_kind.mean().assign(maps=by_kind.size()).rename(str.capitalize)


def no_border(quick: bool) -> Rows:
    """Maps with no border in which regimes are found"""
    means = _recoveries(tuple(CHANGES), 1, report.maps(quick, 25))
    return [
        {
            "Truth": kind,
            "Maps": int(of["maps"]),
            "False regimes": f"{1 - of['count']:.0%}",
        }
        for kind, of in means.iterrows()
    ]


def three_regimes(quick: bool) -> Rows:
    """Three regimes on top of drift, a hill or a curve"""
    means = _recoveries(("broad drift", "hill", "curve"), 3, report.maps(quick, 20))
    return [
        {
            "Beside the regimes": kind,
            "Maps": int(of["maps"]),
            "Right count": f"{of['count']:.0%}",
            "Adjusted Rand": f"{of['rand']:.3f}",
            "Slopes rightly named": f"{of['named']:.0%}",
        }
        for kind, of in means.iterrows()
    ]


def naming(quick: bool) -> Rows:
    """Maps with no border in which the slopes that drift or curve are named"""
    means = _recoveries(tuple(CHANGES), 1, report.maps(quick, 25))
    return [
        {
            "Truth": kind,
            "Maps": int(of["maps"]),
            "Those and no others": f"{of['named']:.0%}",
            "One missed": f"{of['missed']:.0%}",
            "One too many": f"{of['surplus']:.0%}",
        }
        for kind, of in means.iterrows()
    ]


def slope_error(case: Case, coefficients: Any) -> float:
    """Give the RMSE of both slopes. The coefficients begin with the intercept."""
    errors = np.asarray(coefficients)[:, 1:] - case[0][SLOPES].to_numpy()
    return float(np.sqrt(np.mean(errors**2)))


def peer_errors(case: Case, with_mgwr: bool) -> dict[str, float]:
    """Give the slope RMSE of each peer that is run."""
    methods = {"MGWR": peers.mgwr} if with_mgwr else {}
    data = peers.arrays(case)
    if peers.has_r() or peers.is_kept(peers.mgcv, *data):
        methods["mgcv"] = peers.mgcv
    return {
        name: slope_error(case, peers.MEMORY.cache(method)(*data))
        for name, method in methods.items()
    }


def _slope_errors(design: Design, seed: int, with_mgwr: bool) -> dict[str, float]:
    case = design(seed)
    found = default_fit(case, seed).local_coefficients_[["CONSTANT", *X]]
    return {"ours": slope_error(case, found), **peer_errors(case, with_mgwr)}


def _beside_peers(quick: bool, n_regimes: int, mgwr_maps: int) -> Rows:
    rows, seeds = [], report.maps(quick, 6)
    for name, design in designs.smooth_designs(n_regimes).items():
        runs = [(design, seed, not quick and seed < mgwr_maps) for seed in seeds]
        errors = pd.DataFrame(report.each(_slope_errors, runs))
        row = {"Surfaces": name, "Maps": len(seeds)}
        row["RMSE"] = f"{errors['ours'].mean():.3f}"
        for peer in errors.columns.drop("ours"):
            ours, theirs = errors[["ours", peer]].dropna().mean()
            row[peer], row[f"Ratio to {peer}"] = f"{theirs:.3f}", f"{ours / theirs:.2f}"
        rows.append(row)
    return rows


def smooth_slopes(quick: bool) -> Rows:
    """RMSE of the local slopes on smooth maps; MGWR and its ratio on the first"""
    return _beside_peers(quick, 1, MGWR_MAPS)


def slopes_with_borders(quick: bool) -> Rows:
    """RMSE of the local slopes with three regimes as well"""
    return _beside_peers(quick, 3, 0)


def _coverage(design: Design, seed: int) -> tuple[float, float]:
    model = default_fit(design(seed), seed)
    bounds, truth = model.coefficient_intervals(), model.gdf[SLOPES].to_numpy()
    lower, upper = (
        bounds.xs(end, axis=1, level=1)[X].to_numpy() for end in ("lower", "upper")
    )
    return np.mean((lower <= truth) & (truth <= upper)), np.nanmean(upper - lower)


def slope_coverage(quick: bool) -> Rows:
    """The share of true local slopes within their 95% intervals"""
    rows, seeds = [], report.maps(quick, 6)
    for n_regimes in (1, 3):
        for name, design in designs.smooth_designs(n_regimes).items():
            runs = [(design, seed) for seed in seeds]
            covered, width = np.mean(report.each(_coverage, runs), axis=0)
            rows.append(
                {
                    "Surfaces": name,
                    "Regimes": n_regimes,
                    "Maps": len(seeds),
                    "Covered": f"{covered:.1%}",
                    "Mean width": f"{width:.2f}",
                }
            )
    return rows


def step_scores(model: Any) -> list[float]:
    """Score a planted step, on a table that may have regimes of its own.

    The scores are the share of the links across the line that are borders, the adjusted
    Rand index once each regime has joined the side that holds most of it, and the
    count.
    """
    side, labels = model.gdf["region"].to_numpy(), model.labels_
    one, other = model.w_.sparse.nonzero()
    is_across = side[one] != side[other]
    joined = (np.bincount(labels, side) > np.bincount(labels) / 2)[labels]
    return [
        np.mean(labels[one[is_across]] != labels[other[is_across]]),
        adjusted_rand_score(side, joined),
        model.n_clusters_,
    ]


def _planted(name: str, seed: int) -> list[list[float]]:
    case = designs.planted_step(name, seed)
    return [step_scores(default_fit(case, seed, **o)) for o in ({}, STEPS_ALONE)]


def planted_steps(quick: bool) -> Rows:
    """A step planted in real tables; without drift and curves in brackets"""
    means = {
        name: np.mean(
            report.each(_planted, [(name, seed) for seed in report.maps(quick, 3)]), 0
        )
        for name in cases.real_models()[: 1 if quick else None]
    }
    if means:
        means["All"] = np.mean(list(means.values()), axis=0)
    return [
        {
            "Table": name,
            "Links across the line found": f"{ours[0]:.0%} ({steps[0]:.0%})",
            "Adjusted Rand of the sides": f"{ours[1]:.2f} ({steps[1]:.2f})",
            "Regimes": f"{ours[2]:.1f} ({steps[2]:.1f})",
        }
        for name, (ours, steps) in means.items()
    ]


if __name__ == "__main__":
    report.main(
        __doc__,
        [
            no_border,
            three_regimes,
            naming,
            smooth_slopes,
            slopes_with_borders,
            slope_coverage,
            planted_steps,
        ],
    )
