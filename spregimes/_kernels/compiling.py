"""The decorators that compile kernels. They need only numba's public interface.

Three modules reach into ``numba.core``, and each can be done without: ``pipeline``
saves time, ``caching`` keeps the code on disk, and ``notice`` explains the wait.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Division checks add exception paths that stop numba pruning reference counts.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}


def _helper(name: str) -> Any:
    """Import a module that may fail, in any way, on a numba that has changed."""
    return import_module(f".{name}", __package__)


def kernel(function: Function) -> Function:
    """Compile for calls from Python, and keep the code on disk where possible."""
    try:
        compiled = _helper("pipeline").compile_kernel(function, **_OPTIONS)
    except Exception:
        compiled = numba.njit(**_OPTIONS)(function)
    # numba's own cache is no fallback, as it would run old code after an upgrade.
    with suppress(Exception):
        _helper("caching").keep_on_disk(compiled)
    return compiled


def step(function: Function, **options: Any) -> Function:
    """Compile a part of a kernel. It counts no references, so it cannot allocate."""
    try:
        return _helper("pipeline").compile_step(function, **_OPTIONS, **options)
    except Exception:
        return register_jitable(**_OPTIONS, **options)(function)


def inlined(function: Function) -> Function:
    """Compile a step of an inner loop into each of its callers."""
    return step(function, forceinline=True)


def table(**fields: type) -> np.dtype:
    """Describe an array of records, which compiles faster than an array a field."""
    return np.dtype((np.record, np.dtype(list(fields.items()), align=True)))


@contextmanager
def announce_compilation(enabled: bool) -> Iterator[None]:
    """Say why the first call is slow, if anything has to be compiled."""
    with ExitStack() as stack:
        if enabled:
            with suppress(Exception):
                stack.enter_context(_helper("notice").listening())
        yield
