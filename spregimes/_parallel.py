"""Seeded tasks through joblib, with a progress bar and a prompt stop."""

import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, cpu_count, delayed, effective_n_jobs
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from ._messages import InputError, Option

Result = TypeVar("Result")
Seed = np.random.SeedSequence
RandomState = int | np.random.Generator | np.random.RandomState | Seed | None

_SECONDS_BEFORE_BAR = 2


class Stop:
    """A task's line to its run: it shows progress, lends threads, and says when to end.

    Ctrl-C reaches only the main thread, so the others have to ask.
    """

    def __init__(self, bar: tqdm | None = None, n_threads: int = 1) -> None:
        self.requested = False
        self.bar = bar
        self.n_threads = n_threads
        self.n_steps = 0

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), ()

    def check(self) -> None:
        """Count a step, and end the calling task if its result is no longer wanted."""
        if self.requested:
            raise InterruptedError("The run that this task belongs to has ended.")
        if self.bar is not None:
            self.n_steps += 1
            self.bar.set_postfix_str(f"step {self.n_steps:,}", refresh=False)
            self.bar.update(0)

    def map(self, work: Callable[[Any], Result], parts: Iterable[Any]) -> list[Result]:
        """Do the parts of one task, on the threads that no other task needs."""

        def checked(part: Any) -> Result:
            self.check()
            return work(part)

        if self.n_threads == 1:
            return list(map(checked, parts))
        with ThreadPoolExecutor(self.n_threads) as pool:
            try:
                return list(pool.map(checked, parts))
            except BaseException:
                self.requested = True
                raise


class _BlasLimit:
    """Counts the runs in this process, so that the last to end lifts the limit."""

    lock, n_runs = threading.Lock(), 0
    limiter: Any = None


@cache
def _blas() -> tuple[ThreadpoolController, ThreadpoolController]:
    """Find the libraries whose limit is the process's, and those with one a thread."""
    import scipy.linalg  # noqa: F401 - it has a BLAS of its own, to be found too

    blas = ThreadpoolController().select(user_api="blas")
    paths: dict[bool, list[str]] = {False: [], True: []}
    for each in blas.info():
        kind = each["internal_api"], each.get("threading_layer")
        paths[kind[0] == "mkl" or kind == ("openblas", "openmp")].append(
            each["filepath"]
        )
    return blas.select(filepath=paths[False]), blas.select(filepath=paths[True])


@contextmanager
def _changing(libraries: ThreadpoolController) -> Iterator[None]:
    """Let other threads set the limit again, once this one has changed it.

    threadpoolctl heeds only the first thread that sets OpenBLAS's limit, until that one
    leaves a ``with``. This ``with`` holds no library, so it puts nothing back.
    """
    with _BlasLimit.lock, libraries.select(filepath=[]).limit():
        yield


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread while a solver runs.

    Its threads would fight the solver's own, and their number changes the rounding.
    """
    of_process, of_thread = _blas()
    with _changing(of_process):
        if not _BlasLimit.n_runs:
            _BlasLimit.limiter = of_process.limit(limits=1)
        _BlasLimit.n_runs += 1
    try:
        with of_thread.limit(limits=1):
            yield
    finally:
        with _changing(of_process):
            _BlasLimit.n_runs -= 1
            if not _BlasLimit.n_runs:
                _BlasLimit.limiter.restore_original_limits()


def _limited(task: Callable[..., Result], *arguments: Any) -> Result:
    with one_blas_thread():
        return task(*arguments)


def root_seed(random_state: RandomState) -> Seed:
    """Make a seed. A generator is advanced, so that each use gives new draws."""
    if isinstance(random_state, Seed):
        return Seed(random_state.entropy, spawn_key=random_state.spawn_key)
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return Seed(int.from_bytes(random_state.bytes(16)))
    if random_state is None:
        return Seed()
    if isinstance(random_state, Integral) and random_state >= 0:
        return Seed(int(random_state))
    raise InputError(
        Option("random_state"),
        f" must be a whole number of 0 or more, or a generator, not {random_state!r}.",
    )


def child_seed(seed: Seed, number: int) -> Seed:
    """Derive an independent seed. Unlike ``spawn``, it is the same on every call."""
    return Seed(seed.entropy, spawn_key=(*seed.spawn_key, number))


def _is_watched() -> bool:
    in_terminal = getattr(sys.stderr, "isatty", lambda: False)()
    return in_terminal or type(sys.stderr).__module__.startswith("ipykernel")


def _new_bar(
    steps: Iterable[Any] | None, total: int, label: str, verbose: bool | None
) -> tqdm | None:
    """Make a bar: always, never, or (None) for long work that someone is watching."""
    if not (_is_watched() if verbose is None else verbose):
        return None
    delay = 0 if verbose else _SECONDS_BEFORE_BAR
    options = {"leave": bool(verbose), "delay": delay, "miniters": 0, "smoothing": 0}
    return tqdm(steps, label, total, **options)


def with_progress(
    steps: Iterable[Result], total: int, label: str, verbose: bool | None
) -> Iterable[Result]:
    """Show a bar over some steps, if ``verbose`` asks for one."""
    bar = _new_bar(steps, total, label, verbose)
    return steps if bar is None else bar


@dataclass(frozen=True)
class Workers:
    """Where tasks run, unless ``joblib.parallel_config`` names a backend."""

    n_jobs: int | None
    prefer: str
    verbose: bool | None

    def __post_init__(self) -> None:
        is_count = isinstance(self.n_jobs, Integral) and self.n_jobs != 0
        if self.n_jobs is not None and not is_count:
            raise InputError(
                Option("n_jobs"),
                " must be a number of workers, or -1 for all cores, not "
                f"{self.n_jobs!r}.",
            )

    def _threads(self) -> int:
        wanted = effective_n_jobs(self.n_jobs)
        return 1 if wanted == 1 else min(wanted, cpu_count())

    def _pool(self) -> Parallel:
        try:
            return Parallel(self.n_jobs, prefer=self.prefer, return_as="generator")
        except ValueError:  # a backend that hands back all results at once
            return Parallel(self.n_jobs, prefer=self.prefer)

    def map(
        self,
        task: Callable[..., Result],
        shared: Sequence[Any],
        seed: Seed,
        count: int,
        label: str,
    ) -> Iterator[Result]:
        """Yield ``task(*shared, child, stop)`` for ``count`` child seeds, in order.

        A single task runs here, and may use the workers as threads.
        """
        bar = _new_bar(None, count, label, self.verbose)
        seeds = (child_seed(seed, number) for number in range(count))
        stop = Stop(bar, self._threads() if count == 1 else 1)
        try:
            if count == 1:
                results = [_limited(task, *shared, next(seeds), stop)]
            else:
                results = self._pool()(
                    delayed(_limited)(task, *shared, s, stop) for s in seeds
                )
            for result in results:
                if bar is not None:
                    bar.update()
                yield result
        finally:
            stop.requested = True
            if bar is not None:
                bar.close()
