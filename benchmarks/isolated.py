"""Time a solver in a process of its own, as it is now or as it was at a revision."""

import io
import os
import resource
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import cases
import numpy as np
from scoring import solve, timed
from threadpoolctl import threadpool_limits

import spregimes

ROOT = Path(__file__).resolve().parents[1]
Load = Callable[[], cases.Case]


class Run(NamedTuple):
    """The mean seconds of ``solve()``, the peak memory, and the last result."""

    seconds: float
    gigabytes: float
    labels: np.ndarray
    ssr: float
    rand: float | None


@contextmanager
def revision(name: str) -> Iterator[Path]:
    """Give a folder that holds the package as it was at a git revision."""
    command = ["git", "archive", "--format=zip", name, "spregimes"]
    archive = subprocess.check_output(command, cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder:
        zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
        yield Path(folder).resolve()


def _measure(
    solver: str, load: Load, repeats: int, warm_up: Load, source: Path, options: dict
) -> Run:
    if not Path(spregimes.__file__).is_relative_to(source):
        raise ImportError(f"Imported {spregimes.__file__}, which is not in {source}.")
    with threadpool_limits(1):
        for seed in range(3):  # compiles, or loads the compiled kernels
            solve(solver, warm_up(), options.get("p", 5), seed)
        case, seconds = load(), []
        for seed in range(repeats):
            model, taken = timed(solver, case, seed=seed, **options)
            seconds.append(taken)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak *= 1 if sys.platform == "darwin" else 1024
    truth, labels = case[0].get("region"), model.labels_
    rand = (
        None if truth is None else spregimes.metrics.adjusted_rand_index(truth, labels)
    )
    return Run(float(np.mean(seconds)), peak / 1e9, labels, model.ssr_, rand)


def alone(
    solver: str,
    load: Load,
    repeats: int = 3,
    *,
    warm_up: Load = cases.georgia,
    source: Path = ROOT,
    **options: Any,
) -> Run:
    """Measure in a fresh process, so that its peak memory is this case's."""
    sys.path.insert(0, str(source))  # the new process starts with this one's path
    try:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            work = solver, load, repeats, warm_up, source, options
            return pool.submit(_measure, *work).result()
    finally:
        sys.path.remove(str(source))


def _python(arguments: list[str], source: Path, cache: str) -> str:
    paths = os.pathsep.join([str(source), str(ROOT / "benchmarks")])
    return subprocess.run(
        [sys.executable, *arguments],
        cwd=cache,
        env={**os.environ, "PYTHONPATH": paths, "NUMBA_CACHE_DIR": cache},
        check=True,
        capture_output=True,
        text=True,
    ).stdout


def first_solve(
    solver: str, source: Path, n_earlier: int = 0, p: int | str = 5
) -> float:
    """Time a process's first ``solve()``, after so many others since installing."""
    script = (
        f"import cases, scoring; from spregimes import {solver};"
        f"print(scoring.timed({solver!r}, cases.georgia(), p={p!r})[1])"
    )
    with tempfile.TemporaryDirectory() as cache:
        for _ in range(n_earlier):
            _python(["-c", script], source, cache)
        return float(_python(["-c", script], source, cache))


def first_command(command: str, source: Path) -> float:
    """Time all of the first command after installing."""
    model = ["-y", "PctBach", "-x", "PctFB", "-x", "PctBlack", "-x", "PctRural"]
    data = str(ROOT / "datasets" / "georgia.gpkg")
    with tempfile.TemporaryDirectory() as cache:
        started = time.perf_counter()
        arguments = ["-m", "spregimes", command, data, *model, "--seed", "0"]
        _python([*arguments, "-o", "regimes.gpkg"], source, cache)
        return time.perf_counter() - started
