"""Shorter compilation and faster inner loops, through private parts of numba.

No result depends on them, and ``compiling`` does without this module where it fails.
"""

import gc
from collections.abc import Callable
from contextlib import suppress
from copy import copy
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.cpu import CPUTargetOptions
from numba.core.registry import CPUDispatcher

_PACKAGE = __name__.partition(".")[0]
# Kernels have no closures and no array expressions, which these passes look for.
_NEEDLESS_PASSES = "InlineClosureLikes", "NopythonRewrites"

# numba would refuse an unknown option only at the first call, too late to fall back.
for _option in ("_nrt", "no_cpython_wrapper", "no_cfunc_wrapper"):
    getattr(CPUTargetOptions, _option)


class _Library(JITCodeLibrary):
    """Optimises a kernel once, with its steps, where numba would at every level."""

    is_step = False

    def _optimize_final_module(self, *args: Any, **options: Any) -> None:
        if self.is_step:
            return
        with suppress(AttributeError):
            for function in self._final_module.functions:
                # A shared name could resolve to the step's own, unoptimised code.
                if (
                    function.linkage.name == "linkonce_odr"
                    and _PACKAGE in function.name
                ):
                    function.linkage = "internal"
        super()._optimize_final_module(*args, **options)

    def _finalize_specific(self, *args: Any, **options: Any) -> None:
        """Make no machine code for a step: kernels link a copy of it."""
        if self.is_step:
            with suppress(AttributeError):
                own, self._finalized = self._final_module, True
                is_copied = self._get_module_for_linking() is not own
                for function in own.functions:
                    if is_copied and not function.is_declaration:
                        function.linkage = "available_externally"
        super()._finalize_specific(*args, **options)


def _without_unrolling(usual: Any) -> Any:
    """Copy numba's code generator. Kernels' inner loops are too short to unroll."""

    def pass_builder(**options: Any) -> Any:
        with suppress(AttributeError, TypeError):
            if not options:  # as for the full optimisation
                tuning = llvm.create_pipeline_tuning_options(speed_level=3)
                tuning.loop_unrolling = tuning.loop_interleaving = False
                tuning.loop_vectorization, tuning.slp_vectorization = True, False
                return llvm.create_pass_builder(usual._tm, tuning)
        return usual._pass_builder(**options)

    codegen = copy(usual)
    codegen._pass_builder = pass_builder
    return codegen


class _Compiler(Compiler):
    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        # If this fails, numba makes its usual library.
        with suppress(AttributeError, TypeError):
            codegen = _without_unrolling(self.state.targetctx.codegen())
            library = _Library(codegen, _PACKAGE)
            library.is_step = self.state.flags.no_cpython_wrapper
            library.enable_object_caching()
            self.state.library = library

    def define_pipelines(self) -> Any:
        managers = super().define_pipelines()
        with suppress(AttributeError, TypeError):
            for each in managers:
                each.passes[:] = [
                    own
                    for own in each.passes
                    if own[0].__name__ not in _NEEDLESS_PASSES
                ]
        return managers

    def compile_extra(self, *args: Any, **options: Any) -> Any:
        # The collector would walk numba's many small objects for an eighth of the time.
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(*args, **options)
        finally:
            if was_enabled:
                gc.enable()


class _Step(CPUDispatcher):
    """A function that only kernels run compiled, and for one type of integer."""

    def get_call_template(self, args: Any, *more: Any, **options: Any) -> Any:
        integer, int64 = numba.types.Integer, numba.types.int64
        widened = [int64 if isinstance(each, integer) else each for each in args]
        return super().get_call_template(widened, *more, **options)

    def __call__(self, *args: Any) -> Any:
        return self.py_func(*args)


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    options["no_cfunc_wrapper"] = True
    return numba.njit(pipeline_class=_Compiler, **options)(function)


def compile_kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function that Python calls."""
    return _compile(function, _nrt=True, **options)


def compile_step(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function with no wrapper for Python, and no counting of references."""
    compiled = _compile(function, _nrt=False, no_cpython_wrapper=True, **options)
    if compiled is not function:  # as it is under NUMBA_DISABLE_JIT
        compiled.__class__ = _Step
    return compiled
