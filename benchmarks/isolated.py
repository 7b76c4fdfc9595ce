"""Time a solver in a process of its own."""

import resource
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any, NamedTuple

import cases
import numpy as np
from scoring import solve, timed
from threadpoolctl import threadpool_limits


class Run(NamedTuple):
    """The median seconds of ``solve()``, the peak memory, and the last result."""

    seconds: float
    gigabytes: float
    labels: np.ndarray
    ssr: float


def _measure(
    solver: str, load: Callable[[], cases.Case], repeats: int, options: dict[str, Any]
) -> Run:
    with threadpool_limits(1):
        solve(solver, cases.grid("voronoi", 0.1, 0))  # loads the compiled kernels
        case, seconds = load(), []
        for seed in range(repeats):
            model, taken = timed(solver, case, seed=seed, **options)
            seconds.append(taken)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak *= 1 if sys.platform == "darwin" else 1024
    return Run(float(np.median(seconds)), peak / 1e9, model.labels_, model.ssr_)


def alone(
    solver: str, load: Callable[[], cases.Case], repeats: int = 3, **options: Any
) -> Run:
    """Measure in a fresh process, so that its peak memory is this case's."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_measure, solver, load, repeats, options).result()
