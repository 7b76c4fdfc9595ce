"""Measure whether the regimes of SpatialRegimes are real, beside its peers."""

import contextlib
import io
import warnings
from typing import Any

import cases
import numpy as np
import report
import spreg
from cases import SHAPES, X
from libpysal.weights import WSP
from peers import endogenous_regimes
from report import Rows
from sklearn.metrics import adjusted_rand_score, rand_score

from spregimes import CompactKModels, SpatialRegimes
from spregimes.datasets import make_regimes

KINDS: dict[str, dict[str, Any]] = {
    "Independent": {},
    "Autoregressive, 0.5": {"errors": "autoregressive"},
    "Autoregressive, 0.8": {"errors": "autoregressive", "dependence": 0.8},
    "Smooth field and noise": {"errors": "field"},
    "Student's t(3)": {"errors": "heavy"},
    "2% gross outliers": {"errors": "outliers"},
    "One noisy area": {"errors": "noisy_area"},
    "Autoregressive t(3)": {"errors": "autoregressive_heavy"},
    "Variance inverse to population": {"errors": "population"},
    "Lag of 0.6": {"errors": "lag", "dependence": 0.6},
}
OPTIONS = {"population": {"sample_weight": "population"}, "lag": {"dependence": "lag"}}
N_POINTS = 800


def simulate(
    kind: str, n_regimes: int, gap: float, seed: int, n_points: int = N_POINTS
) -> tuple[Any, Any]:
    """Give scattered points with errors of scale 0.5."""
    return make_regimes(
        "voronoi",
        n_regimes=n_regimes,
        sigma=0.5,
        n_points=n_points,
        gap=gap,
        min_obs=n_points // (2 * n_regimes),
        sparse=True,
        random_state=1000 * list(KINDS).index(kind) + seed,
        **KINDS[kind],
    )


def solve(
    kind: str,
    n_regimes: int,
    gap: float,
    seed: int,
    n_points: int = N_POINTS,
    **more: Any,
) -> Any:
    """Solve a simulated map, with the option that its errors call for."""
    warnings.simplefilter("ignore", UserWarning)
    options = {
        "random_state": seed,
        **OPTIONS.get(KINDS[kind].get("errors"), {}),
        **more,
    }
    return SpatialRegimes(
        *simulate(kind, n_regimes, gap, seed, n_points), "y", X, **options
    ).solve()


def _least_squares(model: Any) -> Any:
    seed = model.random_state
    return CompactKModels(
        model.gdf, model.w, model.y, model.x, "auto", random_state=seed
    ).solve()


def _rand(model: Any) -> float:
    return adjusted_rand_score(model.gdf["region"], model.labels_)


def _recovery(kind: str, seed: int) -> list[float]:
    one, four = solve(kind, 1, 0, seed), solve(kind, 4, 0.5, seed)
    return [
        one.n_clusters_ > 1,
        _least_squares(one).n_clusters_ > 1,
        four.n_clusters_ == 4,
        _rand(four),
        _rand(_least_squares(four)),
        solve(kind, 2, 0.3, seed).n_clusters_ == 2,
    ]


def errors(quick: bool) -> Rows:
    """Maps of one, four and two regimes; CompactKModels in brackets"""
    seeds, means = report.maps(quick, 20), {}
    for kind in KINDS:
        means[kind] = np.mean(
            report.each(_recovery, [(kind, s) for s in seeds]), axis=0
        )
    means["All"] = np.mean(list(means.values()), axis=0)
    return [
        {
            "Errors": kind,
            "One regime: more found": f"{false:.0%} ({plain_false:.0%})",
            "Four: right count": f"{four:.0%}",
            "Four: adjusted Rand": f"{rand:.3f} ({plain_rand:.3f})",
            "Two weak: right count": f"{two:.0%}",
        }
        for kind, (false, plain_false, four, rand, plain_rand, two) in means.items()
    ]


def _is_split(kind: str, seed: int, n_points: int) -> bool:
    return solve(kind, 1, 0, seed, n_points).n_clusters_ > 1


def small_maps(quick: bool) -> Rows:
    """Small maps of one regime in which more are found"""
    rows, seeds = [], report.maps(quick, 40)
    for n_points in (30, 50, 100, 200):
        shares = {
            kind: np.mean(report.each(_is_split, [(kind, s, n_points) for s in seeds]))
            for kind in KINDS
        }
        worst = max(shares, key=shares.__getitem__)
        rows.append(
            {
                "Units": n_points,
                "All kinds": f"{np.mean(list(shares.values())):.1%}",
                "Worst kind": f"{shares[worst]:.1%}",
                "Its errors": worst if shares[worst] else "",
            }
        )
    return rows


def _statistics(
    kind: str, n_regimes: int, seed: int, options: dict[str, Any]
) -> tuple[float, float]:
    model = solve(kind, n_regimes, 0.3, seed, **options)
    test = model.heterogeneity_test(1, n_jobs=1)
    return test.statistic, test.null_statistics[0]


def _rejected(kind: str, n_regimes: int, seeds: range, **options: Any) -> float:
    """Pool one null statistic from each map, as in a warp-speed Monte Carlo."""
    runs = [(kind, n_regimes, seed, options) for seed in seeds]
    observed, null = np.transpose(report.each(_statistics, runs))
    return float(np.mean(observed > np.quantile(null, 0.95)))


def test(quick: bool) -> Rows:
    """How often the heterogeneity test rejects at 5%"""
    nulls, weak = report.maps(quick, 200, few=2), report.maps(quick, 20, few=2)[:20]
    return [
        {
            "Errors": kind,
            "One regime": f"{_rejected(kind, 1, nulls, n_init=1):.1%}",
            "Two weak regimes": f"{_rejected(kind, 2, weak, n_init=1):.0%}",
        }
        for kind in KINDS
    ]


def test_of_two(quick: bool) -> Rows:
    """The same with n_clusters=2, on 300 points of one regime"""
    seeds, kind = report.maps(quick, 200, few=2), "Smooth field and noise"
    share = _rejected(kind, 1, seeds, n_points=300, n_clusters=2)
    return [{"Errors": kind, "Maps": len(seeds), "Rejected": f"{share:.1%}"}]


def _shuffled(name: str, seed: int) -> tuple[bool, bool]:
    warnings.simplefilter("ignore", UserWarning)
    gdf, _, y, x = cases.real_model(name)
    order = np.random.default_rng(seed).permutation(len(gdf))
    dealt = gdf.set_geometry(gdf.geometry.to_numpy()[order])
    model = SpatialRegimes(dealt, None, y, x, random_state=seed).solve()
    return model.n_clusters_ > 1, _least_squares(model).n_clusters_ > 1


def _on_table(name: str, seed: int) -> Any:
    return SpatialRegimes(*cases.real_model(name), random_state=seed).solve()


def real_tables(quick: bool) -> Rows:
    """Regimes in real tables, as they are and with their rows dealt over the map"""
    rows = []
    for name in cases.real_models()[: 1 if quick else None]:
        runs = [(name, seed) for seed in report.maps(quick, 5)]
        models = report.each(_on_table, runs)
        model, counts = models[0], {solved.n_clusters_ for solved in models}
        found, plain = np.sum(report.each(_shuffled, runs), axis=0)
        rows.append(
            {
                "Table": name,
                "Rows": f"{len(model.gdf):,}",
                "Regimes": f"{model.n_clusters_} ({_least_squares(model).n_clusters_})",
                "Over the seeds": ", ".join(map(str, sorted(counts))),
                "Shuffles with regimes": f"{found} ({plain}) of {len(runs)}",
            }
        )
    return rows


def _among_many(n_regimes: int, n_points: int, seed: int) -> tuple[int, float]:
    kind = ("Independent", "Autoregressive, 0.5")[seed % 2]
    model = solve(kind, n_regimes, 0.5, seed, n_points)
    return model.n_clusters_, adjusted_rand_score(model.gdf["region"], model.labels_)


def many_regimes(quick: bool) -> Rows:
    """Maps of many regimes, with independent and autoregressive errors by turns"""
    rows = []
    for size in [(12, 2000), (16, 6000), (20, 25_000)][: 1 if quick else None]:
        runs = [(*size, seed) for seed in report.maps(quick, 6)]
        counts, rands = zip(*report.each(_among_many, runs), strict=True)
        rows.append(
            {
                "Regimes": size[0],
                "Points": f"{size[1]:,}",
                "Found": ", ".join(map(str, sorted(counts))),
                "Adjusted Rand": f"{np.mean(rands):.2f}",
            }
        )
    return rows


def _on_grid(shape: str, number: int) -> tuple[float, bool]:
    model = SpatialRegimes(*cases.grid(shape, 0.1, number), random_state=number).solve()
    return rand_score(model.gdf["region"], model.labels_), model.n_clusters_ == 5


def grids(quick: bool) -> Rows:
    """The paper's grids at sigma = 0.1, with the count left to the solver"""
    rows = []
    for shape in SHAPES:
        runs = [(shape, number) for number in report.maps(quick, 20)]
        rand, count = np.mean(report.each(_on_grid, runs), axis=0)
        rows.append(
            {"Shape": shape, "Rand": f"{rand:.4f}", "Right count": f"{count:.0%}"}
        )
    return rows


def _peers(kind: str, seed: int) -> list[float]:
    """Skater_reg is told the count; Endog chooses it, also on a map of one."""
    ours = solve(kind, 4, 0.5, seed)
    warnings.simplefilter("ignore")

    endog = endogenous_regimes((ours.gdf, ours.w, "y", X))
    on_one = endogenous_regimes((*simulate(kind, 1, 0, seed), "y", X))
    y, x, w = ours.gdf[["y"]].to_numpy(), ours.gdf[X].to_numpy(), WSP(ours.w).to_W()
    with contextlib.redirect_stdout(io.StringIO()):
        data = np.hstack([y, x])
        skater = spreg.Skater_reg().fit(
            4,
            w,
            (data - data.mean(0)) / data.std(0),
            {"reg": spreg.OLS, "y": y, "x": x},
            quorum=10,
        )
    truth = ours.gdf["region"]
    return [
        _rand(ours),
        adjusted_rand_score(truth, endog.clusters),
        adjusted_rand_score(truth, skater.current_labels_),
        solve(kind, 1, 0, seed).n_clusters_,
        len(set(on_one.clusters)),
    ]


def beside_spreg(quick: bool) -> Rows:
    """Beside spreg's endogenous regimes"""
    rows = []
    for kind in list(KINDS)[: 1 if quick else 6 : 1 if quick else 2]:
        runs = [(kind, seed) for seed in report.maps(quick, 3)]
        ours, endog, skater, our_count, count = np.mean(
            report.each(_peers, runs), axis=0
        )
        rows.append(
            {
                "Errors": kind,
                "Adjusted Rand: `SpatialRegimes`": f"{ours:.2f}",
                "`OLS_Endog_Regimes`": f"{endog:.2f}",
                "`Skater_reg`": f"{skater:.2f}",
                "Regimes in a map of one: `SpatialRegimes`": f"{our_count:.1f}",
                "`OLS_Endog_Regimes` ": f"{count:.1f}",
            }
        )
    return rows


if __name__ == "__main__":
    tables = [errors, small_maps, many_regimes, test, test_of_two, real_tables]
    report.main(__doc__, [*tables, grids, beside_spreg])
