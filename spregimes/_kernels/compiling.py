"""How kernels are compiled and cached, and the notice that explains the wait."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event, types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher

Function = TypeVar("Function", bound=Callable[..., Any])
_PACKAGE = __name__.partition(".")[0]


class _Library(JITCodeLibrary):
    """Optimises a kernel once, with its steps, where numba would at every level."""

    is_step = False

    def _optimize_final_module(self) -> None:
        if self.is_step:
            return
        for function in self._final_module.functions:
            # A shared name could resolve to the step's own, unoptimised code.
            if function.linkage.name == "linkonce_odr" and _PACKAGE in function.name:
                function.linkage = "internal"
        super()._optimize_final_module()


class _Compiler(Compiler):
    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        state = self.state
        state.library = _Library(state.targetctx.codegen(), _PACKAGE)
        state.library.is_step = state.flags.no_cpython_wrapper
        state.library.enable_object_caching()


def _compile(function: Function, **options: Any) -> Any:
    # Division checks add exception paths that stop numba pruning reference counts.
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    return numba.njit(pipeline_class=_Compiler, **options)(function)


def kernel(function: Function) -> Function:
    """Compile for calls from Python, and keep the code on disk where possible."""
    try:
        return _compile(function, cache=True, _nrt=True)
    except RuntimeError:  # neither the package nor the user's cache is writable
        return _compile(function, _nrt=True)


class _Step(CPUDispatcher):
    """A function that only kernels run compiled, and for one type of integer."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        widened = [types.int64 if isinstance(a, types.Integer) else a for a in args]
        return super().get_call_template(widened, kws)

    def __call__(self, *args: Any) -> Any:
        return self.py_func(*args)


def step(function: Function, **options: Any) -> Function:
    """Compile a part of a kernel. It counts no references, so it cannot allocate."""
    compiled = _compile(function, _nrt=False, no_cpython_wrapper=True, **options)
    if compiled is not function:  # as it is under NUMBA_DISABLE_JIT
        compiled.__class__ = _Step
    return compiled


def inlined(function: Function) -> Function:
    """Compile a step of an inner loop into each of its callers."""
    return step(function, forceinline=True)


def table(**fields: type) -> np.dtype:
    """Describe an array of records, which compiles faster than an array a field."""
    return np.dtype((np.record, np.dtype(list(fields.items()), align=True)))


class _CompilationNotice(event.Listener):
    """Print one line per process when a kernel is not found in the cache."""

    shown = False

    def on_start(self, started: event.Event) -> None:
        module = started.data["dispatcher"].py_func.__module__
        if module.startswith(__package__) and not _CompilationNotice.shown:
            _CompilationNotice.shown = True
            print(
                "spregimes: compiling the search for this machine, which takes some "
                "seconds; later runs reuse the result.",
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
