"""Seeded tasks through joblib, with a progress bar and a prompt stop."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed
from tqdm import tqdm

Result = TypeVar("Result")
Seed = np.random.SeedSequence
RandomState = int | np.random.Generator | np.random.RandomState | Seed | None

_SECONDS_BEFORE_BAR = 2


class Stop:
    """Tells threads to give up, since Ctrl-C reaches only the main one."""

    requested = False

    def check(self) -> None:
        """End the calling task if its result is no longer wanted."""
        if self.requested:
            raise InterruptedError("The run that this task belongs to has ended.")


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
    raise ValueError(
        "random_state must be a whole number of 0 or more, a numpy generator or None, "
        f"not {random_state!r}."
    )


def child_seed(seed: Seed, number: int) -> Seed:
    """Derive an independent seed. Unlike ``spawn``, it is the same on every call."""
    return Seed(seed.entropy, spawn_key=(*seed.spawn_key, number))


def _is_watched() -> bool:
    in_terminal = getattr(sys.stderr, "isatty", lambda: False)()
    return in_terminal or type(sys.stderr).__module__.startswith("ipykernel")


def with_progress(
    steps: Iterable[Result], total: int, label: str, verbose: bool | None
) -> Iterable[Result]:
    """Show a bar: always, never, or (None) on long work that someone is watching."""
    if not (_is_watched() if verbose is None else verbose):
        return steps
    delay = 0 if verbose else _SECONDS_BEFORE_BAR
    return tqdm(steps, label, total, leave=bool(verbose), delay=delay)


@dataclass(frozen=True)
class Workers:
    """Where tasks run, unless ``joblib.parallel_config`` names a backend."""

    n_jobs: int | None
    prefer: str
    verbose: bool | None

    def __post_init__(self) -> None:
        is_count = isinstance(self.n_jobs, Integral) and self.n_jobs != 0
        if self.n_jobs is not None and not is_count:
            raise ValueError(
                "n_jobs must be None, a number of workers, or -1 for all cores, not "
                f"{self.n_jobs!r}."
            )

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
        """Yield ``task(*shared, child, stop)`` for ``count`` child seeds, in order."""
        stop = Stop()
        try:
            results = self._pool()(
                delayed(task)(*shared, child_seed(seed, number), stop)
                for number in range(count)
            )
            yield from with_progress(results, count, label, self.verbose)
        finally:
            stop.requested = True
