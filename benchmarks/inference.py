"""Measure the heterogeneity test, stability() and predict()."""

import cases
import numpy as np
import pandas as pd
import report
from cases import SHAPES
from report import Rows, against
from scoring import solve

COMPACT = "CompactKModels"
LEVEL = 0.05
# The test is exact for any search and any number of permutations, so it is measured
# with the cheapest of both.
PERMUTATIONS = 19


def _rejects(solver: str, case: cases.Case, p: int | str, seed: int) -> bool:
    model = solve(solver, case, p, seed, n_init=1)
    return model.heterogeneity_test(PERMUTATIONS, n_jobs=1).p_value <= LEVEL


def _rejected(solver: str, data: list[cases.Case], p: int | str = 5) -> float:
    runs = [(solver, case, p, seed) for seed, case in enumerate(data)]
    return float(np.mean(report.each(_rejects, runs)))


def calibration(quick: bool) -> Rows:
    """The share of data sets in which the test rejects at 5%"""
    rows = []
    for solver, p in [("KModels", 5), (COMPACT, 5), (COMPACT, "auto")]:
        name = f"{solver}, p = {p}"
        for kind, rho in [("one model", 0.0), ("one model, autocorrelated x", 0.9)]:
            data = [cases.one_model(n, x_rho=rho) for n in range(4 if quick else 200)]
            share = _rejected(solver, data, p)
            rows.append(against(f"{name}: {kind}", share, ".1%", 0.02, 0.09))
        numbers = range(1 if quick else 50)
        data = [cases.grid(shape, 0.3, n) for shape in SHAPES for n in numbers]
        share = _rejected(solver, data, p)
        rows.append(against(f"{name}: the grids at σ = 0.3", share, ".1%", 0.95))
    return rows


def _finds_regimes(case: cases.Case, seed: int) -> bool:
    return solve(COMPACT, case, "auto", seed).n_clusters_ > 1


def autocorrelated_errors(quick: bool) -> Rows:
    """How often regimes are found in one model with autoregressive errors"""
    rows = []
    for rho in (0.2, 0.4, 0.6, 0.8):
        data = [cases.one_model(n, error_rho=rho) for n in range(4 if quick else 100)]
        found = report.each(_finds_regimes, [(case, n) for n, case in enumerate(data)])
        rows.append(
            {
                "λ of the errors": rho,
                "The test rejects at 5%": f"{_rejected(COMPACT, data, 'auto'):.0%}",
                '`"auto"` finds two regimes or more': f"{np.mean(found):.0%}",
            }
        )
    return rows


def _placed_and_stable(shape: str, number: int) -> pd.DataFrame:
    model = solve(COMPACT, cases.grid(shape, 0.3, number), seed=number)
    cells = model.assign()
    commonest = cells.groupby("regime")["region"].transform(lambda r: r.mode()[0])
    is_right = cells["region"] == commonest
    return pd.DataFrame({"is_right": is_right, "stability": model.stability(n_jobs=1)})


def stability(quick: bool) -> Rows:
    """The mean of stability() on the grids at sigma = 0.3"""
    rows = []
    for shape in SHAPES:
        runs = [(shape, number) for number in range(1 if quick else 10)]
        cells = pd.concat(report.each(_placed_and_stable, runs))
        means = cells.groupby("is_right")["stability"].mean()
        rows.append(
            {
                "Grids": shape,
                "Rightly placed cells": f"{means[True]:.2f}",
                "Wrongly placed cells": f"{means.get(False, np.nan):.2f}",
            }
        )
    return rows


def _fold_errors(fold: int) -> list[float]:
    homes, _, y, x = cases.king_county()
    is_held_out = np.arange(len(homes)) % 5 == fold
    train, test = homes[~is_held_out], homes[is_held_out]
    case = (train, cases.connected_knn(train), y, x)
    errors = [
        solve(COMPACT, case, p, min_obs=40).predict(test) - test[y] for p in (1, "auto")
    ]
    return [np.sqrt(np.mean(error**2)) / homes[y].std(ddof=0) for error in errors]


def prediction(quick: bool) -> Rows:
    """King County: held-out RMSE of the z-scored log price, mean of five folds"""
    if quick:
        return []
    errors = np.mean(report.each(_fold_errors, [(fold,) for fold in range(5)]), axis=0)
    return [
        against("One model", errors[0], ".3f"),
        against(f'{COMPACT}, `"auto"`, `min_obs=40`', errors[1], ".3f", most=0.35),
    ]


if __name__ == "__main__":
    report.main(
        __doc__,
        "figures.md",
        [calibration, autocorrelated_errors, stability, prediction],
    )
