"""Measure how borders that come and go are found and dated, and panels' intervals."""

import time
from typing import Any

import cases
import geopandas as gpd
import numpy as np
import report
from known import LEVEL, bent_line, solved
from report import Rows
from sklearn.metrics import adjusted_rand_score

PANEL = {"place": "place", "period": "period"}
# The passing errors have a deviation of 1, and carry over by this much.
STEP, PERSISTENCE, SLOPE = 3.0, 0.5, 1.0


def _fields(points: np.ndarray, reach: float, count: int, rng: Any) -> np.ndarray:
    """Draw rows of unit variance, 70% of it a smooth field and the rest noise."""
    frequencies = rng.standard_t(3, (count, 2, 200)) / reach
    phases = rng.uniform(0, 2 * np.pi, (count, 1, 200))
    smooth = np.cos(points @ frequencies + phases).sum(axis=2) / 10
    return 0.7**0.5 * smooth + 0.3**0.5 * rng.normal(size=smooth.shape)


def _lasting_and_passing(points: np.ndarray, n_periods: int, rng: Any) -> np.ndarray:
    passing = _fields(points, 0.15, n_periods, rng)
    for period in range(1, n_periods):
        passing[period] *= (1 - PERSISTENCE**2) ** 0.5
        passing[period] += PERSISTENCE * passing[period - 1]
    return (1.5 * _fields(points, 0.25, 1, rng) + passing).ravel()


def panel(
    seed: int, step: float, n_places: int = 300, n_periods: int = 8
) -> tuple[cases.Case, int]:
    """Give a panel whose errors and regressor both have lasting and passing fields.

    Beyond a bent line, in ``side``, a step starts in the period that is returned.
    """
    rng = np.random.default_rng([seed, 31])
    points, start = rng.random((n_places, 2)), int(rng.integers(1, n_periods))
    period, place = np.divmod(np.arange(n_places * n_periods), n_places)
    side = (bent_line(points, seed) > 0)[place]
    x, errors = (_lasting_and_passing(points, n_periods, rng) for _ in range(2))
    y = SLOPE * x + errors + rng.normal(size=n_periods)[period]
    y += step * rng.choice([-1, 1]) * (side & (period >= start))
    columns = {"place": place, "period": period, "side": side, "x": x, "y": y}
    gdf = gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(*points[place].T))
    return (gdf, None, "y", ["x"]), start


def _found(seed: int, n_places: int) -> tuple[float, bool]:
    case, start = panel(seed, STEP, n_places)
    model, gdf = solved(case, seed, **PANEL), case[0]
    is_split = gdf.assign(label=model.period_labels_).groupby("period")["label"].any()
    is_dated = (is_split == (is_split.index >= start)).all()
    return adjusted_rand_score(gdf["side"], model.labels_), is_dated


def _without_step(seed: int, n_places: int) -> tuple[float, ...]:
    case = panel(1000 + seed, 0, n_places)[0]
    model = solved(case, seed, **PANEL)
    bounds = model.coefficient_intervals()["x"]
    covers = ((bounds["lower"] <= SLOPE) & (bounds["upper"] >= SLOPE)).mean()
    given = solved(case, seed, regimes="side", **PANEL)
    rejected = (given.borders(by_period=True)["p_value"] <= LEVEL).mean()
    return model.n_clusters_ > 1, rejected, given.period_labels_.any(), covers


def _table(titles: dict[str, str], results: list) -> Rows:
    means = np.mean(results, axis=0)
    pairs = zip(titles.items(), means, strict=True)
    return [{"Panels": len(results)} | {t: format(v, form) for (t, form), v in pairs}]


def dated_steps(quick: bool) -> Rows:
    """A step of three deviations from an unknown period, beyond an unknown line"""
    tasks = [(seed, 80 if quick else 300) for seed in report.maps(quick, 24)]
    titles = {"Mean ARI": ".2f", "Dated exactly": ".0%"}
    return _table(titles, report.each(_found, tasks))


def no_step(quick: bool) -> Rows:
    """The same panels with no step"""
    tasks = [(seed, 80 if quick else 300) for seed in report.maps(quick, 24)]
    titles = (
        "False regimes",
        "Given line: periods rejected at 5%",
        "Given line: dated as a border",
        "95% interval holds the slope",
    )
    return _table(dict.fromkeys(titles, ".0%"), report.each(_without_step, tasks))


def _other_design(kind: str, seed: int, step: float) -> tuple[float, bool]:
    is_sales = kind == "Repeated cross-sections"
    (gdf, *rest), _ = panel(3000 + seed, step, 1200 if is_sales else 200, 6)
    options: dict[str, Any] = dict(PANEL)
    if is_sales:
        gdf, options["place"] = gdf[gdf["place"] % 6 == gdf["period"]], None
    elif kind == "Counts":
        gdf["y"] = np.random.default_rng(seed).poisson(20 * np.exp(0.2 * gdf["y"]))
        options["family"] = "poisson"
    else:
        gdf = gdf.sample(frac=0.8, random_state=seed)
    model = solved((gdf, *rest), seed, **options)
    return adjusted_rand_score(gdf["side"], model.labels_), model.n_clusters_ > 1


def other_designs(quick: bool) -> Rows:
    """The same over 6 periods, with 200 rows in each"""
    rows, seeds = [], report.maps(quick, 10)
    kinds = ["A fifth of the rows missing", "Counts", "Repeated cross-sections"]
    for kind in kinds[: 1 if quick else None]:
        (rand, _), (_, false) = (
            np.mean(
                report.each(_other_design, [(kind, s, step) for s in seeds]), axis=0
            )
            for step in (STEP, 0)
        )
        row = {"Design": kind, "Maps": len(seeds), "Mean ARI": f"{rand:.2f}"}
        rows.append(row | {"False regimes with no step": f"{false:.0%}"})
    return rows


def _in_a_period(model: Any, area: str) -> tuple[str, str]:
    """Give the share of an area in its main regime, and when that stands apart."""
    gdf = model.gdf.assign(label=model.labels_, joined=model.period_labels_)
    own = gdf[gdf["area"] == area]
    label = own["label"].mode()[0]
    is_main = gdf["label"] == label
    overlap = (is_main & (gdf["area"] == area)).sum() / (
        is_main | (gdf["area"] == area)
    ).sum()
    apart = gdf.loc[is_main & (gdf["joined"] > 0), "period"].unique()
    return f"{overlap:.2f}", ", ".join(map(str, sorted(apart))) or "none"


def real_panels(quick: bool) -> Rows:
    """Documented changes in real panels"""
    runs = [
        ("scotland_labour_panel", {"blocks": "area"}, ["Scotland"]),
        ("medicaid_delta_panel", {}, ["Arkansas"]),
        ("medicaid_delta_panel", {"blocks": "area"}, ["Arkansas", "Louisiana"]),
    ] * bool(cases.real_models("known"))
    rows = []
    for name, options, areas in runs[: 1 if quick else None]:
        model = solved(cases.real_model(name, "known"), **PANEL, **options)
        search = "blocks" if options else "blind"
        for area in areas:
            rows.append(
                (name, search, model.n_clusters_, area, *_in_a_period(model, area))
            )
    titles = (
        "Table",
        "Search",
        "Regimes",
        "Area",
        "Overlap",
        "Apart from the largest in",
    )
    return [dict(zip(titles, row, strict=True)) for row in rows]


def fading_gap(_: bool) -> Rows:
    """East Germany's unemployment less the West's, in points, given the line"""
    if not cases.real_models("known"):
        return []
    case = cases.real_model("kreise_unemployment_panel", "known")
    table = solved(case, regimes="zone", **PANEL).borders(by_period=True)
    cells = "{0.jump:.1f} ({0.lower:.1f} to {0.upper:.1f})"
    return [{str(row.period): cells.format(row) for row in table.itertuples()}]


def panel_speed(quick: bool) -> Rows:
    """Seconds of a blind search on one core"""
    solved(panel(0, STEP, 40)[0], **PANEL)  # so that no kernel is loaded on the clock
    sizes, rows = [(5000, 1), (500, 10), (1000, 10), (2000, 10)], []
    for n_places, n_periods in [(60, 4)] if quick else sizes:
        gdf, *rest = panel(0, STEP, n_places, max(n_periods, 2))[0]
        options = PANEL if n_periods > 1 else {}
        started = time.perf_counter()
        solved((gdf[-n_places * n_periods :], *rest), **options)
        seconds = f"{time.perf_counter() - started:.1f}"
        rows.append(
            {"Places": f"{n_places:,}", "Periods": n_periods, "Seconds": seconds}
        )
    return rows


if __name__ == "__main__":
    tables = [dated_steps, no_step, other_designs, real_panels, fading_gap, panel_speed]
    report.main(__doc__, tables)
