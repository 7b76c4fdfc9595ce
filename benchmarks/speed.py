"""Time the package, beside its peers or a git revision. Run it on an idle machine."""

import argparse
import contextlib
import subprocess
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import cases
import designs
import geopandas as gpd
import numpy as np
import pandas as pd
import peers
import report
import shapely
from isolated import ROOT, Load, Run, alone, first_command, first_solve, revision
from report import Rows
from scipy import sparse
from scipy.spatial import KDTree
from scoring import default_fit
from threadpoolctl import threadpool_limits

COMPACT, SPATIAL = "CompactKModels", "SpatialRegimes"
Measure = Callable[..., Run | float]


def _voronoi_regimes(places: np.ndarray) -> pd.DataFrame:
    """Simulate five regimes on places in the unit square, as ``make_regimes`` does."""
    rng, n = np.random.default_rng(0), len(places)
    region = KDTree(rng.random((5, 2))).query(places)[1]
    frame = pd.DataFrame({"region": region, "y": rng.normal(0, 0.1, n)})
    for name in cases.X:
        frame[name] = rng.random(n)
        frame["y"] += rng.permutation(np.linspace(-2, 2, 5))[region] * frame[name]
    return frame


def cells(side: int) -> cases.Case:
    """Give a square grid without geometry, and its rook weights."""
    frame = _voronoi_regimes(
        np.column_stack(np.divmod(np.arange(side**2), side)) / side
    )
    path = sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(side, side))
    return frame, sparse.kronsum(path, path, format="csr"), "y", cases.X


def located_cells(side: int) -> cases.Case:
    """Give that grid with a point for each cell, so that coefficients may drift."""
    frame, w, y, x = cells(side)
    centres = shapely.points(*np.divmod(np.arange(side**2), side))
    return gpd.GeoDataFrame(frame, geometry=centres), w, y, x


def usual_map(n_points: int = 800) -> cases.Case:
    """Give points in three regimes, 1 apart, with a slope that also drifts."""
    return designs.changing("broad drift", 0, 3, n_points=n_points, gap=1)


def polygons(side: int) -> cases.Case:
    """Give a grid of squares, without weights."""
    row, column = np.divmod(np.arange(side**2), side)
    squares = shapely.box(column, row, column + 1, row + 1)
    return gpd.GeoDataFrame(cells(side)[0], geometry=squares), None, "y", cases.X


def points(n: int) -> cases.Case:
    """Give random points in random order, without weights."""
    places = np.random.default_rng(1).random((n, 2))
    frame = gpd.GeoDataFrame(_voronoi_regimes(places), geometry=shapely.points(places))
    return frame, None, "y", cases.X


class Row(NamedTuple):
    """Some work, and how to measure it with the package in a given folder."""

    title: str
    measure: Measure


def _on_usual_map(source: Path) -> Run:
    # Simulated here, since an earlier revision cannot simulate drift.
    load = partial(tuple, usual_map(1000))
    return alone(SPATIAL, load, 5, warm_up=load, source=source, p="auto")


def _default(load: Load, warm_up: Load) -> Measure:
    return partial(alone, SPATIAL, load, 1, warm_up=warm_up, p="auto")


def _small(solver: str, **options: Any) -> Measure:
    grid = partial(cases.grid, "voronoi", 0.1, 1)
    return partial(alone, solver, grid, 30, min_obs=10, **options)


def _homes(solver: str, repeats: int, **options: Any) -> Measure:
    return partial(alone, solver, cases.king_county, repeats, min_obs=20, **options)


def _large(solver: str, load: Load, repeats: int = 1, **options: Any) -> Measure:
    warm_up = partial(_warm_up, solver)
    return partial(alone, solver, load, repeats, warm_up=warm_up, n_init=1, **options)


def _warm_up(solver: str) -> cases.Case:
    """Give a map just large enough to need every kernel that a large one does."""
    return cases.georgia() if solver == "KModels" else cells(256)


_MILLION = partial(cells, 1000)
ROWS = {
    "default-points": Row(f"1,000 points, {SPATIAL}", _on_usual_map),
    "default-homes": Row(
        f"King County, {SPATIAL}", _default(cases.king_county, cases.georgia)
    ),
    "default-million": Row(
        f"A million cells, {SPATIAL}", _default(_MILLION, partial(cells, 256))
    ),
    "default-million-located": Row(
        f"A million cells with points, {SPATIAL}",
        _default(partial(located_cells, 1000), partial(located_cells, 256)),
    ),
    "first-default": Row(
        f"First solve, {SPATIAL}", partial(first_solve, SPATIAL, p="auto")
    ),
    "first-find": Row("First `spregimes find`", partial(first_command, "find")),
    "first-kmodels": Row("First solve, KModels", partial(first_solve, "KModels")),
    "first-compact": Row(f"First solve, {COMPACT}", partial(first_solve, COMPACT)),
    "later-compact": Row(
        "The same in a later process", partial(first_solve, COMPACT, n_earlier=1)
    ),
    "grid-kmodels": Row("25 × 25, KModels", _small("KModels", n_init=1)),
    "grid-azp": Row("25 × 25, AZP", _small("AZP", n_init=1)),
    "grid-regional": Row(
        "25 × 25, RegionalKModels", _small("RegionalKModels", n_init=1)
    ),
    "grid-compact": Row(f"25 × 25, {COMPACT}, ten starts", _small(COMPACT)),
    "homes-kmodels": Row(
        "King County, KModels", _homes("KModels", 5, n_init=1, n_micro_clusters=10)
    ),
    "homes-azp": Row("King County, AZP", _homes("AZP", 3, n_init=1)),
    "homes-regional": Row(
        "King County, RegionalKModels", _homes("RegionalKModels", 3, n_init=1)
    ),
    "homes-compact": Row(f"King County, {COMPACT}, ten starts", _homes(COMPACT, 3)),
    "homes-threads": Row(
        f"King County, {COMPACT}, ten starts, two threads", _homes(COMPACT, 3, n_jobs=2)
    ),
    "homes-loose": Row(
        f"King County, {COMPACT}, `compactness=0`",
        _homes(COMPACT, 3, n_init=1, compactness=0),
    ),
    "cells-kmodels": Row(
        "100,000 cells, KModels", _large("KModels", partial(cells, 316), 3)
    ),
    "million": Row(
        f"A million cells, {COMPACT}, two threads",
        _large(COMPACT, _MILLION, 3, n_jobs=2),
    ),
    "two-million": Row(
        f"2 million cells, {COMPACT}, two threads",
        _large(COMPACT, partial(cells, 1414), 2, n_jobs=2),
    ),
    "ten-million": Row(
        f"10 million cells, {COMPACT}, two threads",
        _large(COMPACT, partial(cells, 3162), n_jobs=2),
    ),
    "polygons": Row(
        f"A million polygons, `w=None`, {COMPACT}",
        _large(COMPACT, partial(polygons, 1000)),
    ),
    "points": Row(
        f"A million points, `w=None`, {COMPACT}",
        _large(COMPACT, partial(points, 1_000_000)),
    ),
}


def _seconds(run: Run | float) -> float:
    return run.seconds if isinstance(run, Run) else run


def _line(row: Row, run: Run | float) -> dict[str, str]:
    rand = getattr(run, "rand", None)
    return {
        "Work": row.title,
        "Seconds": f"{_seconds(run):.3g}",
        "Peak GB": f"{run.gigabytes:.1f}" if isinstance(run, Run) else "",
        "Adjusted Rand": "" if rand is None else f"{rand:.4f}",
    }


def _compared(row: Row, run: Run | float, earlier: Path) -> dict[str, str]:
    """Do the same work with a revision, which may lack the solver or the command."""
    try:
        before = _seconds(row.measure(source=earlier))
    except (AttributeError, subprocess.CalledProcessError) as error:
        return {"The revision failed": str(error)}
    return {
        "The revision's seconds": f"{before:.3g}",
        "Times as long as the revision": f"{_seconds(run) / before:.2f}",
    }


def _timed(work: Callable[[], Any]) -> tuple[float, Any]:
    """Give the processor's seconds, and the result."""
    started = time.process_time()
    model = work()
    return time.process_time() - started, model


def _count(model: Any) -> int | str:
    if hasattr(model, "clusters"):  # spreg's
        return len(set(model.clusters))
    return getattr(model, "n_clusters_", "")


def beside_peers(case: cases.Case) -> Rows:
    """Time each method's usual call on one map, and one thread."""
    data = peers.arrays(case)
    ours = {
        "`SpatialRegimes`": partial(default_fit, case, 0),
        "`SpatialRegimes`, drift alone": partial(
            default_fit, case, 0, **designs.DRIFT_ALONE
        ),
    }
    theirs = {
        "mgwr's `GWR`": partial(peers.fit_gwr, *data),
        "mgwr's `MGWR`": partial(peers.fit_mgwr, *data),
        "spreg's `OLS_Endog_Regimes`": partial(peers.endogenous_regimes, case),
    }
    with threadpool_limits(1):
        for work in ours.values():  # compiles, or loads the compiled kernels
            work()
        runs = {name: _timed(work) for name, work in (ours | theirs).items()}
    return [
        {
            "Method": name,
            "Seconds": f"{value:.3g}",
            "Times as long": f"{value / runs['`SpatialRegimes`'][0]:.3g}",
            "Regimes found": _count(model),
        }
        for name, (value, model) in runs.items()
    ]


def _write(line: dict[str, str]) -> None:
    """Put a row into the manual's table, and keep the others."""
    page = (report.DOCS / "speed.md").read_text(encoding="utf-8")
    lines = page.partition("<!-- table: speed -->")[2]
    table = [text.strip("|").split("|") for text in lines.split("\n\n")[1].splitlines()]
    known = {
        values[0].strip(): dict(zip(line, map(str.strip, values), strict=True))
        for values in table[2:]
    }
    known[line["Work"]] = line
    rows = [known[row.title] for row in ROWS.values() if row.title in known]
    report.replace_table("speed", report.markdown(rows))


def main() -> None:
    """Read the command line and measure the rows that it names."""
    parser = argparse.ArgumentParser(description=__doc__)
    names = ["peers", *ROWS]
    parser.add_argument("rows", nargs="*", help=f"of {', '.join(names)}; default all")
    parser.add_argument(
        "--against", metavar="REVISION", help="print the time of a git revision too"
    )
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--quick", action="store_true", help="the first small grid only")
    mode.add_argument("--write", action="store_true", help="update docs/speed.md")
    options = parser.parse_args()
    if unknown := set(options.rows) - set(names):
        parser.error(f"no such row: {', '.join(unknown)}")

    chosen = options.rows or (["grid-kmodels"] if options.quick else names)
    if "peers" in chosen:
        table = report.markdown(beside_peers(usual_map()))
        print(table, flush=True)
        if options.write:
            report.replace_table("peers", table)
    other = revision(options.against) if options.against else contextlib.nullcontext()
    with other as earlier:
        for row in (ROWS[name] for name in chosen if name != "peers"):
            run = row.measure(source=ROOT)
            line = _line(row, run)
            shown = line | (_compared(row, run, earlier) if earlier else {})
            print("; ".join(f"{k}: {v}" for k, v in shown.items() if v), flush=True)
            if options.write:
                _write(line)


if __name__ == "__main__":
    main()
