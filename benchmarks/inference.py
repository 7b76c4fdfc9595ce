"""Measure the heterogeneity test and stability() of the least-squares solvers."""

from itertools import product

import cases
import numpy as np
import pandas as pd
import report
from cases import SHAPES
from report import Rows
from scoring import solve

COMPACT = "CompactKModels"
LEVEL = 0.05
# The test holds for any search and any number of permutations, so it is measured
# with the cheapest of both.
PERMUTATIONS = 19
FORMS = ("A line", "Variance grows with x", "A curved mean")


def _rejects(solver: str, case: cases.Case, p: int | str, seed: int) -> bool:
    model = solve(solver, case, p, seed, n_init=1)
    return model.heterogeneity_test(PERMUTATIONS, n_jobs=1).p_value <= LEVEL


def _rejected(name: str, data: list[cases.Case]) -> dict[str, object]:
    row: dict[str, object] = {"Truth": name, "Maps": len(data)}
    for solver, p in [("KModels", 5), (COMPACT, "auto")]:
        runs = [(solver, case, p, seed) for seed, case in enumerate(data)]
        row[f"{solver}, {p}"] = f"{np.mean(report.each(_rejects, runs)):.1%}"
    return row


def _without_regimes(form: str, x_rho: float, number: int) -> cases.Case:
    gdf, w, y, x = cases.one_model(number, x_rho)
    line = 1 + gdf["x1"] - gdf["x2"]
    noise, z = gdf[y] - line, gdf["x1"] / gdf["x1"].std()
    departures = [noise, noise * np.exp(z / 2), noise + z**2 / 2]
    return gdf.assign(y=line + departures[FORMS.index(form)]), w, y, x


def permutation_test(quick: bool) -> Rows:
    """The share of maps in which the test rejects at 5%"""
    rows = []
    for form, x_rho in product(FORMS, (0.0, 0.9)):
        data = [
            _without_regimes(form, x_rho, n) for n in report.maps(quick, 100, few=4)
        ]
        rows.append(_rejected(form + ("; x autocorrelated" if x_rho else ""), data))
    numbers = report.maps(quick, 10)
    data = [cases.grid(shape, 0.3, n) for shape in SHAPES for n in numbers]
    return [*rows, _rejected("Five regimes: the grids at σ = 0.3", data)]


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
        runs = [(shape, number) for number in report.maps(quick, 10)]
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


if __name__ == "__main__":
    report.main(__doc__, [permutation_test, stability])
