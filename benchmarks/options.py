"""Measure SpatialRegimes on counts, panels, shared coefficients and estimators."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import report
from cases import X
from report import Rows
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import Ridge
from sklearn.metrics import adjusted_rand_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer

from spregimes import CompactKModels, SpatialRegimes
from spregimes.datasets import make_regimes

Z = [f"z{number}" for number in range(1, 13)]
POISSON = {"family": "poisson", "exposure": "expected"}
COUNTS = {"n_points": 800, "family": "poisson", "gap": 0.3}
CURVES = {"n_points": 1500, "curved": True, "gap": 0.5, "sigma": 0.5}


class Design(NamedTuple):
    """What is simulated, how it is solved, and on how many maps."""

    simulated: dict[str, Any]
    solved: dict[str, Any]
    n_maps: int = 20


DESIGNS = {
    "600 points, 14 regressors, one slope 0.5 apart": Design(
        {"n_points": 600, "n_shared": 12, "gap": 0.5, "sigma": 0.5}, {"shared": "auto"}
    ),
    "800 areas, about five cases each, 0.3 apart": Design(
        {**COUNTS, "sigma": 0}, POISSON
    ),
    "… with independent extra risk of s.d. 0.4": Design(
        {**COUNTS, "sigma": 0.4}, POISSON
    ),
    "… with autocorrelated extra risk of s.d. 0.4": Design(
        {**COUNTS, "sigma": 0.3, "errors": "autoregressive", "dependence": 0.75},
        POISSON,
    ),
    "2,000 binary outcomes, 1.5 apart": Design(
        {"n_points": 2000, "family": "binomial", "gap": 1.5, "sigma": 0},
        {"family": "binomial"},
        10,
    ),
    "1,500 points, one line and three curves: splines": Design(
        CURVES, {"estimator": make_pipeline(SplineTransformer(), Ridge())}, 10
    ),
    "… a random forest": Design(
        CURVES, {"estimator": RandomForestRegressor(50, min_samples_leaf=5)}, 10
    ),
    "200 places × 8 years, lasting effects of s.d. 0.7, 0.3 apart": Design(
        {"n_points": 200, "n_periods": 8, "gap": 0.3, "sigma": 0.5}, {"place": "place"}
    ),
}


def _simulate(design: Design, n_regimes: int, seed: int) -> tuple[Any, Any, list[str]]:
    options = design.simulated
    gdf, w = make_regimes(
        "voronoi",
        n_regimes=n_regimes,
        min_obs=options["n_points"] // 6,
        sparse=True,
        random_state=seed,
        **options,
    )
    if "n_shared" not in options:
        return gdf, w, X
    # Only the slope of x1 is left to vary.
    y = gdf["y"] - gdf["beta0"] + (0.5 - gdf["beta2"]) * gdf["x2"]
    return gdf.assign(y=y), w, [*X, *Z]


def _score(design: Design, seed: int) -> dict[str, float]:
    warnings.simplefilter("ignore", UserWarning)

    def solve(n_regimes: int) -> SpatialRegimes:
        gdf, w, x = _simulate(design, n_regimes, seed)
        return SpatialRegimes(
            gdf, w, "y", x, random_state=seed, **design.solved
        ).solve()

    model = solve(3)
    gdf, is_panel = model.gdf, "place" in design.solved
    plain = CompactKModels(
        gdf.assign(y=gdf["y"] / gdf.get("expected", 1)),
        None if is_panel else model.w,
        "y",
        model.x,
        "auto",
        random_state=seed,
    ).solve()
    return {
        "plain": adjusted_rand_score(gdf["region"], plain.labels_),
        "rand": adjusted_rand_score(gdf["region"], model.labels_),
        "count": model.n_clusters_ == 3,
        "shared": set(model.shared_) == {"x2", *Z},
        "false": solve(1).n_clusters_ > 1,
    }


def options(quick: bool) -> Rows:
    """Three regimes, and one, under each option"""
    rows = []
    for name, design in DESIGNS.items():
        seeds = report.maps(quick, design.n_maps)
        scores = report.each(_score, [(design, seed) for seed in seeds])
        mean = {key: np.mean([score[key] for score in scores]) for key in scores[0]}
        if "shared" in design.solved:
            name += f" (shared columns right in {mean['shared']:.0%})"
        rows.append(
            {
                "Design": name,
                "Maps": len(seeds),
                "Adjusted Rand": f"{mean['rand']:.2f}",
                "`CompactKModels`": f"{mean['plain']:.2f}",
                "Right count": f"{mean['count']:.0%}",
                "False regimes": f"{mean['false']:.0%}",
            }
        )
    return rows


if __name__ == "__main__":
    report.main(__doc__, [options])
