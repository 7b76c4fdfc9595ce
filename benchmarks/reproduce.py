"""Reproduce Guo, Python and Liu (2023), with each published figure in brackets."""

from collections.abc import Sequence
from itertools import product

import cases
import numpy as np
import published
import report
from cases import SHAPES
from isolated import alone
from report import Rows
from scoring import (
    RANDOMISED,
    SOLVERS,
    border_links,
    mean_score,
    paper_options,
    score_grid,
    solve,
    timed,
)


def _beside(
    ours: dict[str, float], theirs: Sequence[float | None] | None, digits: Sequence[int]
) -> dict[str, str]:
    """Format our figures, each with the paper's where it has one."""
    theirs = theirs or [None] * len(ours)
    return {
        name: f"{value:.{places}f}"
        + ("" if other is None else f" ({other:.{places}f})")
        for (name, value), other, places in zip(
            ours.items(), theirs, digits, strict=True
        )
    }


def table_1(quick: bool) -> Rows:
    """Table 1: means over the grids at sigma = 0.1"""
    names, rows = ["SSR", "Rand", "NMI", "MAE β0", "MAE β1", "MAE β2"], []
    for shape, solver in product(SHAPES, SOLVERS):
        ours = dict(zip(names, mean_score(solver, shape, 0.1, quick), strict=False))
        figures = _beside(ours, published.TABLE_1[shape].get(solver), [2] + [4] * 5)
        rows.append({"Grids": shape, "Solver": solver, **figures})
    return rows


def running_times(quick: bool) -> Rows:
    """Seconds for a grid, on one thread"""
    rows = []
    for solver in SOLVERS:
        options = paper_options(solver)
        solve(solver, cases.grid("voronoi", 0.2, 0), **options)  # compiles
        seconds = {}
        for shape in SHAPES:
            grids = [cases.grid(shape, 0.1, n) for n in report.maps(quick, 10)]
            seconds[shape] = np.mean([timed(solver, g, **options)[1] for g in grids])
        figures = _beside(seconds, published.SECONDS.get(solver), [2] * 3)
        rows.append({"Solver": solver, **figures})
    return rows


def noise(quick: bool) -> Rows:
    """Means over the grids with more noise"""
    rows = []
    for shape, solver in product(SHAPES, SOLVERS):
        ours = {}
        for sigma in (0.2, 0.3):
            score = mean_score(solver, shape, sigma, quick)
            ours |= {f"SSR, σ = {sigma}": score.ssr, f"Rand, σ = {sigma}": score.rand}
        figures = _beside(ours, published.NOISE[shape].get(solver), [2, 4, 2, 4])
        rows.append({"Grids": shape, "Solver": solver, **figures})
    return rows


def repeats(quick: bool) -> Rows:
    """The Rand index over repeats on one rectangular grid"""
    names = ["Lowest", "Lower quartile", "Median", "Upper quartile", "Highest"]
    rows = []
    for solver in (*RANDOMISED, "CompactKModels"):
        seeds = report.maps(quick, 50, few=5)
        runs = [(solver, "rectangular", 0.1, 0, {"seed": seed}) for seed in seeds]
        rand = [score.rand for score in report.each(score_grid, runs)]
        quartiles = dict(
            zip(names, np.quantile(rand, np.linspace(0, 1, 5)), strict=True)
        )
        rows.append({"Solver": solver, **_beside(quartiles, None, [4] * 5)})
    return rows


def micro_clusters(quick: bool) -> Rows:
    """The mean Rand index of KModels on the rectangular grids, by K"""
    rows = []
    for k in range(10, 31, 2):
        rand = {
            f"σ = {sigma}": mean_score(
                "KModels", "rectangular", sigma, quick, n_micro_clusters=k
            ).rand
            for sigma in (0.1, 0.2, 0.3)
        }
        rows.append({"K": k, **_beside(rand, None, [4] * 3)})
    return rows


def georgia(quick: bool) -> Rows:
    """Georgia: SSR on z-scores, by the number of regimes"""
    case, rows = cases.georgia(), []
    for p in [5] if quick else range(2, 11):
        own = {
            "KModels": {"n_micro_clusters": 2 * p},
            "GWRSkater": {"coords": ("X", "Y")},
        }
        shared = {"min_obs": 5, "standardize": True}
        ssr = {
            solver: solve(solver, case, p, **shared, **own.get(solver, {})).ssr_
            for solver in SOLVERS
        }
        loose = solve("CompactKModels", case, p, compactness=0, **shared)
        ssr["CompactKModels, compactness 0"] = loose.ssr_
        theirs = [published.GEORGIA.get(solver) for solver in ssr] if p == 5 else None
        rows.append({"p": p, **_beside(ssr, theirs, [2] * len(ssr))})
    return rows


def paper_king_county(quick: bool) -> Rows:
    """King County: five regimes, on z-scores"""
    case, rows = cases.king_county(), []
    runs: list[tuple[str, str, dict]] = [
        ("KModels", "K = 10, 10 starts", {"n_micro_clusters": 10}),
        ("AZP", "1 start", {"n_init": 1}),
        ("RegionalKModels", "1 start", {"n_init": 1}),
        (
            "GWRSkater",
            "Gaussian kernel, 200 neighbours",
            {"kernel": "gaussian", "bandwidth": 200},
        ),
        ("SkaterReg", "", {}),
        ("CompactKModels", "10 starts", {}),
        ("CompactKModels", "compactness 0, 10 starts", {"compactness": 0}),
    ]
    for solver, settings, options in runs[:1] if quick else runs:
        run = alone(
            solver, cases.king_county, 1, min_obs=20, standardize=True, **options
        )
        rows.append(
            {
                "Solver": solver,
                "Settings": settings,
                **_beside({"SSR": run.ssr}, [published.KING_COUNTY.get(solver)], [2]),
                "Links between regimes": f"{border_links(case[1], run.labels):,}",
                "Peak GB": f"{run.gigabytes:.2f}",
            }
        )
    return rows


if __name__ == "__main__":
    print(f"Simulations: {cases.grid_source()}.\n")
    report.main(
        __doc__,
        [
            table_1,
            running_times,
            noise,
            repeats,
            micro_clusters,
            georgia,
            paper_king_county,
        ],
    )
