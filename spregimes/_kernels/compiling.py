"""How kernels are compiled and cached, and the notice that explains the wait."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Division checks add exception paths that stop numba pruning reference counts.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}

# Widens an int32 or a constant, so that a callee compiles for one type only.
as_index: Any = np.int64


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk where possible."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the package nor the user's cache is writable
        return numba.njit(**_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """Compile a step of an inner loop into each kernel that calls it."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)


class _CompilationNotice(event.Listener):
    """Print one line per process when a kernel is not found in the cache."""

    shown = False

    def on_start(self, started: event.Event) -> None:
        module = started.data["dispatcher"].py_func.__module__
        if module.startswith(__package__) and not _CompilationNotice.shown:
            _CompilationNotice.shown = True
            print(
                "spregimes: compiling the search for this machine, which takes up to "
                "half a minute; later runs reuse the result.",
                file=sys.stderr,
                flush=True,
            )

    def on_end(self, ended: event.Event) -> None:
        """Required by numba; the end of compilation needs no notice."""


@contextmanager
def announce_compilation(enabled: bool) -> Iterator[None]:
    """Say why the first call is slow, if anything has to be compiled."""
    if not enabled:
        yield
        return
    with event.install_listener("numba:compile", _CompilationNotice()):
        yield
