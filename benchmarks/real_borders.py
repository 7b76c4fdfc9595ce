"""Measure what is found on real tables: blind, among areas, and given the line."""

import time
from typing import Any

import cases
import report
from report import Rows
from scoring import default_fit
from sklearn.metrics import adjusted_rand_score

# Each model's folder, the zone whose step is given, and the column of its areas.
WITH_BORDER = {
    "germany_linke": ("borders", "East", None),
    "britain_leave": ("borders", "Scotland", None),
    "britain_conservative": ("borders", "Scotland", None),
    "switzerland": ("borders", "French", None),
    "medicaid": ("borders", "expanded", "state"),
    "rhine_births": ("known", "West Germany", "area"),
    "belgium_families": ("known", "Wallonia", "area"),
    "kreise_wages": ("known", "East", "area"),
    "belgium_income": ("known", "Wallonia", "area"),
    "italy_turnout": ("known", "South", "area"),
}
WITHOUT_BORDER = {
    "colorado_tmin": "borders",
    "ozone": "borders",
    "rainfall": "borders",
    "northeast_temperature": "known",
    "soil_plot": "known",
    "argo_pacific": "known",
}


def _distinct(answers: list[str]) -> str:
    return "; ".join(dict.fromkeys(answers))


def _searched(case: cases.Case, seeds: range, **options: Any) -> str:
    models = [default_fit(case, seed, **options) for seed in seeds]
    scores = [adjusted_rand_score(case[0]["zone"], m.labels_) for m in models]
    pairs = zip(scores, models, strict=True)
    return _distinct([f"{score:.2f} ({m.n_clusters_})" for score, m in pairs])


def _given(case: cases.Case, side: str) -> dict[str, str]:
    """Test the step into a zone, from the largest other one."""
    gdf, _, y, _ = case
    started = time.process_time()
    model = default_fit(case, 0, regimes="zone")
    seconds = time.process_time() - started
    borders = model.borders().sort_values(["regime", "other"])
    border = borders[borders[["regime_name", "other_name"]].eq(side).any(axis=1)].iloc[
        0
    ]
    scale = (1 if border["other_name"] == side else -1) / gdf[y].std()
    lower, upper = sorted(scale * border[["lower", "upper"]])
    return {
        "Step into": side,
        "Step": f"{scale * border['jump']:.2f} ({lower:.2f} to {upper:.2f})",
        "p": f"{border['p_value']:.1g}",
        "Placebo p": f"{model.heterogeneity_test().p_value:.2f}",
        "Seconds": f"{seconds:.1f}",
    }


def real_borders(quick: bool) -> Rows:
    """Known borders: what a search finds, and the step at the given line"""
    rows, seeds = [], report.maps(quick, 3)
    for name in list(WITH_BORDER)[: 1 if quick else None]:
        folder, side, areas = WITH_BORDER[name]
        if name in cases.real_models(folder):
            case = cases.real_model(name, folder)
            row = {"Model": name, "Blind": _searched(case, seeds)}
            row["Blocks"] = _searched(case, seeds, blocks=areas) if areas else ""
            rows.append(row | _given(case, side))
    return rows


def real_gradients(quick: bool) -> Rows:
    """Real tables with no known border, searched blind"""
    rows, seeds = [], report.maps(quick, 3)
    for name, folder in list(WITHOUT_BORDER.items())[: 1 if quick else None]:
        if name in cases.real_models(folder):
            models = [default_fit(cases.real_model(name, folder), s) for s in seeds]
            rows.append(
                {
                    "Model": name,
                    "Regimes": _distinct([str(m.n_clusters_) for m in models]),
                    "Drift": _distinct([", ".join(m.drift_) for m in models]),
                    "Curves": _distinct([", ".join(m.curves_) for m in models]),
                }
            )
    return rows


if __name__ == "__main__":
    report.main(__doc__, [real_borders, real_gradients])
