"""Measure the search with instruments, where confounding or the first stage vary."""

import warnings
from itertools import product

import numpy as np
import pandas as pd
import report
from report import Rows
from sklearn.metrics import adjusted_rand_score

from spregimes import SpatialRegimes
from spregimes.datasets import make_regimes

N_POINTS = 800
# West and east of a line that is no border: the correlation of the error with the first
# stage's, the size of the error, and the first stage's slope and intercept.
ALIKE = {"correlation": (0.7, 0.7), "size": (1, 1), "slope": (1, 1), "level": (0, 0)}
DESIGNS = {
    "nothing": {},
    "confounding, 0.8 and -0.8": {"correlation": (0.8, -0.8)},
    "confounding, 0 and 0.9, with twice the noise": {
        "correlation": (0, 0.9),
        "size": (0.7, 1.4),
    },
    "first stage, slope 1.5 and 0.3": {"slope": (1.5, 0.3), "level": (0, 2)},
    "both, with slope 1 and -1": {"correlation": (0.8, -0.8), "slope": (1, -1)},
}
OPTIONS = {"default": {}, "plain": {"robust": False, "dependence": None}}
# Each regime's intercept, slope of x, and slope of the endogenous column.
COEFFICIENTS = np.array([[0, 1, 1], [2, -1, -1], [-2, 0, 3]])


def confounded_map(design: str, count: int, seed: int) -> pd.DataFrame:
    """Give points where ``price`` is endogenous and ``cost`` is its instrument."""
    options = {"n_points": N_POINTS, "min_obs": 150, "random_state": seed}
    gdf = make_regimes("voronoi", 1, count, **options)[0]
    side = (gdf.geometry.x > gdf.geometry.x.median()).to_numpy(int)
    by_side = ALIKE | DESIGNS[design]
    correlation, size, slope, level = (np.take(v, side) for v in by_side.values())
    x, cost, shock, noise = np.random.default_rng([seed, 1]).normal(size=(4, N_POINTS))
    price = level + slope * cost + 0.5 * x + shock
    error = size * (correlation * shock + np.sqrt(1 - correlation**2) * noise)
    own = COEFFICIENTS[gdf["region"]].T
    y = own[0] + own[1] * x + own[2] * price + error
    return gdf.assign(y=y, x=x, price=price, cost=cost, slope=own[2])


def _one_map(design: str, count: int, options: str, seed: int) -> list[float]:
    gdf = confounded_map(design, count, seed)
    settings = OPTIONS[options] | {"yend": "price", "q": "cost", "random_state": seed}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The instruments are weak")
        model = SpatialRegimes(gdf, None, "y", "x", **settings).solve()
    bounds = model.coefficient_intervals()["price"]
    return [
        model.n_clusters_ == count,
        adjusted_rand_score(gdf["region"], model.labels_),
        gdf["slope"].between(bounds["lower"], bounds["upper"]).mean(),
    ]


def instruments(quick: bool) -> Rows:
    """Regimes under instruments"""
    rows = []
    for design, options in product(list(DESIGNS)[1:2] if quick else DESIGNS, OPTIONS):
        one, three = (
            np.array(report.each(_one_map, [(design, n, options, s) for s in seeds]))
            for n, seeds in ((1, report.maps(quick, 20)), (3, report.maps(quick, 6)))
        )
        held = np.vstack([one, three])[:, 2].mean()
        rows.append(
            {
                "What differs between two halves": design,
                "Options": options,
                "One model: false regimes": f"{np.sum(one[:, 0] == 0)} of {len(one)}",
                "Three: right count": f"{three[:, 0].sum():.0f} of {len(three)}",
                "Three: ARI": f"{three[:, 1].mean():.2f}",
                "Slopes in their intervals": f"{held:.0%}",
            }
        )
    return rows


if __name__ == "__main__":
    report.main(__doc__, [instruments])
