"""Measure how well the solvers find regimes, against the project's targets."""

from collections import Counter
from itertools import product

import cases
import numpy as np
import published
import report
from cases import SHAPES
from report import Rows, against
from scoring import RANDOMISED, border_links, grid_scores, mean_score, solve

from spregimes import metrics

COMPACT = "CompactKModels"
RAND_TARGETS = {0.1: (0.998, 0.996, 0.990), 0.3: (0.990, 0.985, 0.970)}
AUTO_TARGETS = {0.1: 0.95, 0.3: 0.90}


def borders(quick: bool) -> Rows:
    """CompactKModels on the paper's grids"""
    rows = []
    for sigma, targets in RAND_TARGETS.items():
        for shape, least in zip(SHAPES, targets, strict=True):
            rand = mean_score(COMPACT, shape, sigma, quick).rand
            rows.append(against(f"Rand, {shape}, σ = {sigma}", rand, ".4f", least))
    for shape in SHAPES:
        error = mean_score(COMPACT, shape, 0.1, quick).mae_1
        rows.append(against(f"MAE of β1, {shape}, σ = 0.1", error, ".3f", most=0.05))
    return rows


def _auto_count(case: cases.Case, seed: int) -> int:
    return solve(COMPACT, case, "auto", seed).n_clusters_


def automatic(quick: bool) -> Rows:
    """How often "auto" finds the true number of regimes"""
    rows = []
    for (sigma, least), shape in product(AUTO_TARGETS.items(), SHAPES):
        scores = grid_scores(COMPACT, shape, sigma, quick, p="auto")
        share = np.mean([score.n_regimes == 5 for score in scores])
        rows.append(against(f"Five regimes, {shape}, σ = {sigma}", share, ".0%", least))
    numbers = range(5 if quick else 200)
    counts = report.each(_auto_count, [(cases.one_model(n), n) for n in numbers])
    rows.append(against("One model", np.mean(np.equal(counts, 1)), ".1%", 0.95))
    counts = report.each(
        _auto_count, [(cases.smooth_trend(n), n) for n in numbers[:20]]
    )
    rows.append(
        against("Regimes in a smooth trend, mean of 20", np.mean(counts), ".1f")
    )
    return rows


def real_data(quick: bool) -> Rows:
    """SSR on z-scores with five regimes, and the length of the borders"""
    georgia, rows = cases.georgia(), []
    for solver, settings, options, most in [
        (
            "KModels",
            "K = 10, 100 starts",
            {"n_micro_clusters": 10, "n_init": 100},
            None,
        ),
        ("AZP", "100 starts", {"n_init": 100}, None),
        ("RegionalKModels", "100 starts", {"n_init": 100}, None),
        (COMPACT, "compactness 0", {"compactness": 0}, 17),
        ("GWRSkater", "at the centroids", {}, None),
    ]:
        ssr = solve(solver, georgia, min_obs=5, standardize=True, **options).ssr_
        if solver in RANDOMISED:
            most = published.GEORGIA[solver]
        rows.append(against(f"Georgia, {solver}, {settings}", ssr, ".2f", most=most))
    if quick:
        return rows
    homes = cases.king_county()
    links = [
        border_links(homes[1], solve(solver, homes, min_obs=20, **options).labels_)
        for solver, options in [(COMPACT, {}), ("KModels", {"n_micro_clusters": 10})]
    ]
    name = f"King County, links between regimes: {COMPACT} over KModels"
    return [*rows, against(name, links[0] / links[1], ".2f", most=1 / 3)]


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
    report.main(__doc__, "figures.md", [borders, automatic, real_data, seeds])
