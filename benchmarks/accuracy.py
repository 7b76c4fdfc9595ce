"""Measure how well the least-squares solvers count, fit and repeat their regimes."""

from collections import Counter

import cases
import numpy as np
import published
import report
from cases import SHAPES
from report import Rows
from scoring import grid_scores, solve

from spregimes import metrics

COMPACT = "CompactKModels"


def _auto_count(case: cases.Case, seed: int) -> int:
    return solve(COMPACT, case, "auto", seed).n_clusters_


def _count_row(name: str, counts: list, truth: int | None) -> dict[str, object]:
    right = "" if truth is None else f"{np.mean(np.equal(counts, truth)):.0%}"
    return {
        "Truth": name,
        "Maps": len(counts),
        "Right count": right,
        "Mean count": f"{np.mean(counts):.2f}",
    }


def automatic(quick: bool) -> Rows:
    """How often "auto" finds the true number of regimes"""
    rows = []
    for sigma in (0.1, 0.3):
        counts = [
            score.n_regimes
            for shape in SHAPES
            for score in grid_scores(COMPACT, shape, sigma, quick, p="auto")
        ]
        rows.append(_count_row(f"Five regimes, σ = {sigma}", counts, 5))
    for name, simulate, n_maps, truth in [
        ("One model", cases.one_model, 200, 1),
        ("A smooth trend", cases.smooth_trend, 20, None),
    ]:
        runs = [(simulate(n), n) for n in report.maps(quick, n_maps, few=5)]
        rows.append(_count_row(name, report.each(_auto_count, runs), truth))
    return rows


def many_starts(quick: bool) -> Rows:
    """Georgia: SSR on z-scores with five regimes, from 100 starts"""
    georgia, rows = cases.georgia(), []
    shared = {"min_obs": 5, "standardize": True, "n_init": 5 if quick else 100}
    for solver, options in [
        ("KModels", {"n_micro_clusters": 10}),
        ("AZP", {}),
        ("RegionalKModels", {}),
    ]:
        ssr = solve(solver, georgia, **shared, **options).ssr_
        theirs = published.GEORGIA[solver]
        rows.append({"Solver": solver, "SSR": f"{ssr:.2f}", "The paper": theirs})
    return rows


def seeds(quick: bool) -> Rows:
    """How far ten seeds of CompactKModels agree on Georgia"""
    runs = [
        (5, {"min_obs": 5}),
        (5, {}),
        ("auto", {}),
        (5, {"min_obs": 5, "compactness": 0}),
    ]
    georgia, rows = cases.georgia(), []
    for p, options in runs[:1] if quick else runs:
        models = [solve(COMPACT, georgia, p, seed, **options) for seed in range(10)]
        labels = [model.labels_ for model in models]
        pairs = [
            metrics.adjusted_rand_index(one, other)
            for number, one in enumerate(labels)
            for other in labels[:number]
        ]
        settings = {"n_clusters": p, **options}
        rows.append(
            {
                "Settings": ", ".join(f"`{k}={v!r}`" for k, v in settings.items()),
                "Seeds with the commonest map": max(
                    Counter(map(tuple, labels)).values()
                ),
                "Mean adjusted Rand between seeds": f"{np.mean(pairs):.2f}",
            }
        )
    return rows


if __name__ == "__main__":
    report.main(__doc__, [automatic, many_starts, seeds])
