"""Measure how often coefficient_intervals() holds the true slopes, and its width."""

from itertools import product

import numpy as np
import report
from cases import X
from report import Rows

from spregimes import SpatialRegimes
from spregimes._fitted.regression import regression_fit
from spregimes.datasets import make_regimes

# The number of regimes, and how far apart their coefficients are.
REGIMES = {"strong": (3, 1.0), "moderate": (3, 0.5), "weak": (3, 0.25), "none": (1, 0)}
REGIMES |= {"four strong": (4, 1.0), "four moderate": (4, 0.5)}
CASES = [
    *product(["strong", "moderate", "none"], ["autoregressive", "outliers"]),
    ("none", "field"),
    *product(["weak", "four strong", "four moderate"], ["autoregressive"]),
]
NORMAL_QUANTILE = 1.96


def _known_widths(model: SpatialRegimes, regions: np.ndarray) -> np.ndarray:
    """Give the widths of the same model's intervals, had it been told the borders."""
    fit = model._solved.fit
    known = fit.model.fit(regions.astype(np.int32), fit.estimate)
    told = regression_fit(fit.problem, fit.specification, fit.model, known, False)
    return 2 * NORMAL_QUANTILE * told.std_errors[told.labels, 1:]


def _one_map(strength: str, errors: str, seed: int) -> list[float]:
    count, gap = REGIMES[strength]
    options = {"n_points": 800, "gap": gap, "errors": errors, "min_obs": 80}
    gdf, w = make_regimes("voronoi", 1, count, 0.5, random_state=seed, **options)
    model = SpatialRegimes(gdf, w, "y", X, random_state=seed).solve()
    truth, fit = gdf[["beta1", "beta2"]].to_numpy(), model._solved.fit
    bounds = model.coefficient_intervals()[X].to_numpy()
    lower, upper = bounds[:, ::2], bounds[:, 1::2]
    scores = (fit.betas[fit.labels, 1:] - truth) / fit.std_errors[fit.labels, 1:]
    return [
        np.mean(np.abs(scores) <= NORMAL_QUANTILE),
        np.mean((lower <= truth) & (truth <= upper)),
        np.mean(upper - lower) / _known_widths(model, gdf["region"].to_numpy()).mean(),
    ]


def coefficients(quick: bool) -> Rows:
    """The share of units' true slopes within 95% intervals"""
    rows = []
    for strength, errors in CASES[:1] if quick else CASES:
        runs = [(strength, errors, 100 + n) for n in report.maps(quick, 6)]
        own, searched, width = np.mean(report.each(_one_map, runs), axis=0)
        rows.append(
            {
                "Regimes": strength,
                "Errors": errors,
                "Within 1.96 standard errors": f"{own:.1%}",
                "Within `coefficient_intervals()`": f"{searched:.1%}",
                "Its width, against known borders": f"{width:.2f}",
            }
        )
    return rows


if __name__ == "__main__":
    report.main(__doc__, [coefficients])
