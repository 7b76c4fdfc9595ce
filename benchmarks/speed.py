"""Measure time against the yardstick, and peak memory. Run it on an idle machine."""

import os
import subprocess
import sys
import tempfile
from functools import partial

import cases
import report
from isolated import Run, alone
from report import Rows, against
from scoring import RANDOMISED, paper_options
from yardstick import yardstick

from spregimes import metrics

COMPACT = "CompactKModels"


def _time_row(name: str, run: Run, most: float | None) -> dict[str, str]:
    def spell(ratio: float) -> str:
        return f"1/{1 / ratio:.0f}" if ratio < 0.34 else f"{ratio:.2g}"

    ratio = run.seconds / yardstick()
    return {
        "Case": name,
        "Yardsticks": spell(ratio),
        "Target": "" if most is None else f"≤ {spell(most)}",
        "Met": against(name, ratio, "g", most=most)["Met"],
        "Peak GB": f"{run.gigabytes:.2f}",
    }


def times(quick: bool) -> Rows:
    """The time of solve() on one thread, and the peak memory of the process"""
    small, rows = partial(cases.grid, "voronoi", 0.1, 1), []
    for solver, most in [
        ("KModels", 1 / 150),
        ("AZP", 1 / 100),
        ("RegionalKModels", 1 / 100),
        ("SkaterReg", 1 / 10),
        (COMPACT, 1 / 50),
    ]:
        starts = {COMPACT: ", ten starts", "SkaterReg": ""}.get(solver, ", one start")
        run = alone(solver, small, 9, **paper_options(solver))
        rows.append(_time_row(f"25 × 25 grid, {solver}{starts}", run, most))
    if quick:
        return rows
    for solver, most in zip((*RANDOMISED, COMPACT), (1 / 5, 4, 4, None), strict=True):
        options = {"n_micro_clusters": 10} if solver == "KModels" else {}
        run = alone(solver, cases.king_county, n_init=1, min_obs=20, **options)
        rows.append(_time_row(f"King County, {solver}, one start", run, most))
    run = alone("KModels", partial(cases.large_grid, 250, 400), n_init=1)
    return [*rows, _time_row("100,000 cells, KModels, one start", run, 1 / 3)]


def scale(quick: bool) -> Rows:
    """CompactKModels on a million cells, one start, and on two threads"""
    if quick:
        return []
    tenth = alone(COMPACT, partial(cases.large_grid, 316, 316), n_init=1)
    million = alone(COMPACT, partial(cases.large_grid, 1000, 1000), n_init=1)
    truth = cases.large_grid(1000, 1000)[0]["region"]
    rand = metrics.adjusted_rand_index(truth, million.labels)
    one, two = (alone(COMPACT, cases.king_county, 1, n_jobs=jobs) for jobs in (1, 2))
    growth, gain = million.seconds / tenth.seconds, one.seconds / two.seconds
    return [
        against(
            "A million cells: yardsticks", million.seconds / yardstick(), ".2f", most=1
        ),
        against("A million cells: peak GB", million.gigabytes, ".2f", most=2),
        against("A million cells: adjusted Rand index", rand, ".4f", 0.99),
        against("A million cells: time over that of a tenth", growth, ".1f", most=15),
        against("King County: speed of two jobs over one", gain, ".2f", 1.6),
    ]


def _first_call(solver: str, cache: str) -> float:
    """Time the first ``solve()`` of a new process that has this numba cache."""
    script = (
        f"import cases, scoring; from spregimes import {solver};"
        f"print(scoring.timed({solver!r}, cases.georgia())[1])"
    )
    output = subprocess.check_output(
        [sys.executable, "-c", script],
        cwd=os.path.dirname(os.path.abspath(__file__)),
        env={**os.environ, "NUMBA_CACHE_DIR": cache},
    )
    return float(output)


def compilation(quick: bool) -> Rows:
    """The first solve() on Georgia in a process"""
    rows = []
    for solver in [] if quick else ["KModels", "AZP", COMPACT]:
        with tempfile.TemporaryDirectory() as cache:
            cold, warm = _first_call(solver, cache), _first_call(solver, cache)
        rows.append(
            {
                "Solver": solver,
                "After installing": f"{cold:.0f} s",
                "Yardsticks": f"{cold / yardstick():.1f}",
                "In later processes": f"{warm:.1f} s",
            }
        )
    return rows


if __name__ == "__main__":
    report.main(__doc__, "figures.md", [times, scale, compilation])
    print(f"The yardstick took {yardstick():.1f} s.")
