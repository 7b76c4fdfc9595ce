"""Measure how far seeds agree on the borders, and whether their probabilities hold."""

from functools import cache
from itertools import combinations, product
from typing import Any

import cases
import designs
import numpy as np
import pandas as pd
import report
from designs import CHANGES
from report import Rows
from scoring import default_fit
from sklearn.metrics import adjusted_rand_score

_TRACTS = [
    "house_value ~ income + poverty + over65",
    "income ~ black + hispanic + manufacturing",
    "long_commute ~ income + over65 + office",
]
_FIELD = ["YIELD ~ N + N2 + BV", "BV ~ N + YIELD"]
# The first model of each table is the usual one, which tends to be the easiest.
MODELS = {
    "baltimore": ["PRICE ~ NROOM + AGE + SQFT", "SQFT ~ NROOM + NBATH + LOTSZ"],
    "boston": [
        "CMEDV ~ RM + LSTAT + CRIM",
        "NOX ~ INDUS + AGE + DIS",
        "LSTAT ~ RM + AGE + CRIM",
    ],
    "chicago": [
        "Pov14 ~ Unemp14 + EP_NOHSDP + EP_SNGPNT",
        "EP_UNINSUR ~ Pov14 + EP_LIMENG + EP_CROWD",
        "VCRIMERT15 ~ Pov14 + Unemp14 + EP_NOVEH",
    ],
    "lasrosas1999": _FIELD,
    "lasrosas2001": _FIELD,
    "milwaukee": _TRACTS,
    "new_york": [
        "mean_inc ~ COL_DEGREE + HS_DROP + PER_MNRTY",
        "PER_PRV_SC ~ mean_inc + PER_MNRTY + popdens",
    ],
    "orlando": _TRACTS,
    "sacramento": _TRACTS,
    "south": [
        "HR90 ~ RD90 + PS90 + UE90 + DV90 + MA90",
        "HR70 ~ RD70 + PS70 + UE70",
        "FP89 ~ UE90 + FH90 + MA90",
    ],
    "tampa": _TRACTS,
}
ERRORS = ("independent", "autoregressive", "autoregressive_heavy")
GAPS = (0.25, 0.4)
BINS = np.linspace(0, 1, 6)
BETAS = {"CONSTANT": "beta0", "x1": "beta1", "x2": "beta2"}


def real_case(table: str, model: str) -> cases.Case:
    """Give one of the MODELS."""
    y, x = model.split(" ~ ")
    return cases.real_table(table), None, y, x.split(" + ")


def _probabilities(model: Any) -> pd.Series:
    return model.border_probabilities().set_index(["focal", "neighbor"])["probability"]


def _answer(table: str, model: str, seed: int) -> tuple[np.ndarray, pd.Series]:
    solved = default_fit(real_case(table, model), seed)
    return solved.labels_, _probabilities(solved)


def _disagreement(p: pd.Series, q: pd.Series) -> float:
    """Give Σ|p - q| / Σ(p + q), or 0 where neither has any border."""
    return (p - q).abs().sum() / ((p + q).sum() or 1)


@cache
def _between_seeds(quick: bool) -> pd.DataFrame:
    """Compare every two seeds on each real model that any seed splits.

    Seeds that all find one regime agree trivially, and would flatter a mean.
    """
    models = [(table, model) for table in MODELS for model in MODELS[table]]
    seeds, scores = range(max(2, len(report.maps(quick, 3)))), {}
    for table, model in models[: 1 if quick else None]:
        answers = report.each(_answer, [(table, model, seed) for seed in seeds])
        labels, probabilities = zip(*answers, strict=True)
        if not np.any(labels):
            continue
        scores[f"{table}: {model.split()[0]}"] = {
            "counts": ", ".join(str(each.max() + 1) for each in labels),
            "rand": np.mean([adjusted_rand_score(*p) for p in combinations(labels, 2)]),
            "apart": np.mean(
                [_disagreement(*pair) for pair in combinations(probabilities, 2)]
            ),
            "links": np.mean([each.sum() for each in probabilities]),
        }
    return pd.DataFrame.from_dict(scores, orient="index")


def seed_labels(quick: bool) -> Rows:
    """How far seeds agree on the regimes of real tables"""
    if not cases.real_models() or (scores := _between_seeds(quick)).empty:
        return []
    rows = [(name, of["counts"], f"{of['rand']:.2f}") for name, of in scores.iterrows()]
    rows.append(("**Mean**", "", f"{scores['rand'].mean():.2f}"))
    rows.append(("**At 0.8 or more**", "", f"{np.mean(scores['rand'] >= 0.8):.0%}"))
    titles = "Table and response", "Regimes", "Adjusted Rand between seeds"
    return [dict(zip(titles, row, strict=True)) for row in rows]


def seed_probabilities(quick: bool) -> Rows:
    """How far two seeds' border probabilities differ, as a share of their sum"""
    if not cases.real_models() or (scores := _between_seeds(quick)).empty:
        return []
    scores = scores[["links", "apart"]].copy()
    scores.loc["**Mean**"] = scores.mean()
    return [
        {
            "Table and response": name,
            "Expected links on a border": f"{of['links']:.1f}",
            "Difference": f"{of['apart']:.2f}",
        }
        for name, of in scores.iterrows()
    ]


def weak_regimes(n_regimes: int, gap: float, seed: int, **options: Any) -> cases.Case:
    """Give 500 points in regimes. The seeds take the kinds of error in turn."""
    errors = ERRORS[seed % len(ERRORS)]
    seed += 1000 * n_regimes + round(100_000 * gap)
    return designs.scattered(
        seed, n_regimes, n_points=500, gap=gap, errors=errors, **options
    )


def _links(case: cases.Case, seed: int) -> pd.DataFrame:
    """Give each link's probability, and whether it is a true and a drawn border."""
    model = default_fit(case, seed)
    links = model.border_probabilities()
    ends = links[["focal", "neighbor"]].to_numpy()
    return pd.DataFrame(
        {
            "probability": links["probability"].to_numpy(),
            "true": np.ptp(model.gdf["region"].to_numpy()[ends], axis=1) > 0,
            "drawn": np.ptp(model.labels_[ends], axis=1) > 0,
        },
        dtype=float,
    )


@cache
def _weak_links(seeds: range) -> pd.DataFrame:
    kinds = product(range(1, 5), GAPS, seeds)
    return pd.concat(report.each(_links, [(weak_regimes(*k), k[-1]) for k in kinds]))


def calibration(quick: bool) -> Rows:
    """True borders among the links given a probability, in one to four weak regimes"""
    links = _weak_links(report.maps(quick, 9))
    bins = np.digitize(links["probability"], BINS[1:-1])
    return [
        {
            "Probability": f"{BINS[number]:.1f} to {BINS[number + 1]:.1f}",
            "Links": f"{len(group):,}",
            "Mean probability": f"{group['probability'].mean():.3f}",
            "True borders": f"{group['true'].mean():.3f}",
        }
        for number, group in links.groupby(bins)
    ]


def brier_skill(quick: bool) -> Rows:
    """Brier skill on those maps, against giving every link the share of true borders"""
    links = _weak_links(report.maps(quick, 9))
    errors = links[["probability", "drawn"]].sub(links["true"], axis=0)
    skill = 1 - (errors**2).mean() / links["true"].var(ddof=0)
    names = {"probability": "`border_probabilities()`", "drawn": "`labels_`"}
    return [
        {"Borders": name, "Brier skill": f"{skill[key]:.2f}"}
        for key, name in names.items()
    ]


def _highest(kind: str, seed: int) -> float:
    case = designs.changing(kind, seed) if kind in CHANGES else weak_regimes(1, 0, seed)
    return _links(case, seed)["probability"].max()


def false_links(quick: bool) -> Rows:
    """Maps with no border in which some link has a probability above 0.5"""
    highest = {
        kind: report.each(_highest, [(kind, seed) for seed in report.maps(quick, 20)])
        for kind in ["one model", *CHANGES]
    }
    highest["all"] = np.concatenate(list(highest.values()))
    return [
        {
            "Truth": kind.capitalize(),
            "Maps": len(values),
            "A link above 0.5": f"{np.mean(np.greater(values, 0.5)):.0%}",
            "Median of the highest": f"{np.median(values):.2f}",
        }
        for kind, values in highest.items()
    ]


def _jumps(gap: float, drift: dict | None, seed: int) -> np.ndarray:
    """Give a row for each jump: whether its interval holds the truth, and its width.

    A regime stands for the true one that most of its units are in. Drift has no jump,
    so the truth is that of the same map without it.
    """
    model = default_fit(weak_regimes(3, gap, seed, drift=drift), seed)
    plain = weak_regimes(3, gap, seed)[0]
    matches = plain.groupby(model.labels_)["region"].agg(lambda r: r.mode()[0])
    steps = plain.groupby("region")[list(BETAS.values())].first().to_numpy()[matches]
    borders = model.borders()
    regime, other = borders[["regime", "other"]].to_numpy(int).T
    truth = steps[other] - steps[regime]
    lower, upper = (
        borders[[f"{end}_{name}" for name in BETAS]].to_numpy(float)
        for end in ("lower", "upper")
    )
    is_held = (lower <= truth) & (truth <= upper)
    return np.column_stack([is_held.ravel(), (upper - lower).ravel()])


def jump_coverage(quick: bool) -> Rows:
    """True jumps within the 95% intervals of borders(), in maps of three regimes"""
    rows = []
    for gap, drift in product((*GAPS, 0.8), (None, {"x1": "broad"})):
        runs = [(gap, drift, seed) for seed in report.maps(quick, 12)]
        is_held, width = np.vstack(report.each(_jumps, runs)).T
        rows.append(
            {
                "Regimes apart": gap,
                "Drift": "One slope" if drift else "None",
                "Jumps": len(width),
                "Covered": f"{is_held.mean():.0%}" if len(width) else "",
                "Mean width": f"{width.mean():.2f}" if len(width) else "",
            }
        )
    return rows


if __name__ == "__main__":
    report.main(
        __doc__,
        [
            seed_labels,
            seed_probabilities,
            calibration,
            brier_skill,
            false_links,
            jump_coverage,
        ],
    )
