"""Fit the solvers as the paper does, and score them against the truth."""

import time
import warnings
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from cases import Case, grid
from report import each, maps
from scipy import sparse

import spregimes
from spregimes import metrics

RANDOMISED = ("KModels", "AZP", "RegionalKModels")
SOLVERS = (*RANDOMISED, "GWRSkater", "SkaterReg", "CompactKModels")


class Score(NamedTuple):
    """The paper's six metrics, then the number of regimes."""

    ssr: float
    rand: float
    nmi: float
    mae_0: float
    mae_1: float
    mae_2: float
    n_regimes: float


def solve(
    solver: str, case: Case, p: int | str = 5, seed: int = 0, **options: Any
) -> Any:
    """Solve a case with the solver of that name."""
    if solver not in ("GWRSkater", "SkaterReg"):
        options["random_state"] = seed
    return getattr(spregimes, solver)(*case, p, verbose=False, **options).solve()


def default_fit(case: Case, seed: int, **options: Any) -> Any:
    """Solve a case with SpatialRegimes, without its advice."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return spregimes.SpatialRegimes(*case, random_state=seed, **options).solve()


def timed(solver: str, case: Case, **options: Any) -> tuple[Any, float]:
    """Solve, and give the seconds too. SpatialRegimes leaves work to its summary."""
    started = time.perf_counter()
    model = solve(solver, case, **options)
    if solver == "SpatialRegimes":
        model.summary()
    return model, time.perf_counter() - started


def paper_options(solver: str) -> dict[str, int]:
    """Give the paper's settings for a grid: one start, where there are starts."""
    return {"min_obs": 10, "n_init": 1} if solver in RANDOMISED else {"min_obs": 10}


def score_grid(
    solver: str, shape: str, sigma: float, number: int, options: dict[str, Any]
) -> Score:
    """Solve one grid and compare with its truth."""
    options = {"seed": number, **paper_options(solver), **options}
    model = solve(solver, grid(shape, sigma, number), **options)
    cells = model.assign(coefficients=True)
    return Score(
        model.ssr_,
        metrics.rand_index(cells["region"], model.labels_),
        metrics.normalized_mutual_information(cells["region"], model.labels_),
        metrics.coefficient_mae(np.zeros(len(cells)), cells["coef_CONSTANT"]),
        metrics.coefficient_mae(cells["beta1"], cells["coef_x1"]),
        metrics.coefficient_mae(cells["beta2"], cells["coef_x2"]),
        model.n_clusters_,
    )


@cache
def grid_scores(
    solver: str, shape: str, sigma: float, quick: bool, **options: Any
) -> list[Score]:
    """Score a solver on the 50 grids of one kind, or on one."""
    numbers = maps(quick, 50)
    return each(score_grid, [(solver, shape, sigma, n, options) for n in numbers])


def mean_score(*arguments: Any, **options: Any) -> Score:
    """Average ``grid_scores``."""
    return Score(*np.mean(grid_scores(*arguments, **options), axis=0))


def border_links(w: sparse.csr_matrix, labels: np.ndarray) -> int:
    """Count the links between regimes, in symmetric weights."""
    one, other = w.nonzero()
    return int((labels[one] != labels[other]).sum() // 2)
