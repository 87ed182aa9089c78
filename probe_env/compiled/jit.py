"""The decorators that compile kernels.

Kernels run without Numba's reference counting, which would otherwise cost more than the work
they do. So they cannot allocate: callers pass in every array, scratch space included.

With `NUMBA_DISABLE_JIT=1` they are plain Python, for a debugger.
"""

import functools
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from probe_env.compiled import cache, late
from probe_env.compiled.linking import KernelPipeline, RoutinePipeline

Function = TypeVar("Function", bound=Callable[..., Any])
IS_INTERPRETED = bool(numba.config.DISABLE_JIT)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, with all that it calls, and cache it."""
    if IS_INTERPRETED:
        return _interpreted(function)
    return _cached(_compile(function, KernelPipeline))


def routine(function: Function) -> Function:
    """Compile a function that only other compiled code calls."""
    return _compile(function, no_cpython_wrapper=True)


def inline(function: Function) -> Function:
    """Like `routine`, for a function small enough to be copied into its callers."""
    return _compile(function, no_cpython_wrapper=True, forceinline=True)


def accessor(function: Function) -> Function:
    """For a function that returns views. A real call would return a copy of each record."""
    return _compile(function, no_cpython_wrapper=True, inline="always")


def arithmetic(function: Function) -> Function:
    """Like `inline`, and sums may be reordered or fused, which changes their last bits."""
    liberties = {"reassoc", "contract", "nsz"}
    return _compile(function, no_cpython_wrapper=True, forceinline=True, fastmath=liberties)


def on_demand(function: Function) -> Function:
    """Like `routine`, but compiled and cached on its own when a call first reaches it.

    It is for code that many problems never need. It must return None, an int, a float or a bool.
    """
    if IS_INTERPRETED:
        return function
    compiled = _cached(_compile(function, KernelPipeline, no_cpython_wrapper=True))
    return cast(Function, late.Late(compiled).intrinsic)


def one_of(*functions: Any) -> Callable[..., None]:
    """From `on_demand` functions, one that calls the function whose index it is given first."""
    if IS_INTERPRETED:
        return lambda index, *arguments: functions[index](*arguments)  # type: ignore[no-any-return]
    return late.switch(functions)


def direct(function: Function) -> Function:
    """Call a kernel's machine code for the types of its first call, without dispatching again.

    Numba's type dispatch takes longer than a step of the env. Nothing checks the types of later
    arguments, so pass only arrays that this package allocated.
    """
    if IS_INTERPRETED:
        return function
    code: Any = None

    def call(*arguments: Any) -> Any:
        nonlocal code
        if code is None:
            code = cast(Any, function).compile(tuple(map(numba.typeof, arguments)))
        return code(*arguments)

    return cast(Function, call)


def _compile(function: Function, pipeline: type = RoutinePipeline, **options: Any) -> Function:
    # A callee would inherit these two from its first caller.
    options = {"forceinline": False, "fastmath": False, **options}
    compiler = numba.njit(
        nogil=True,
        error_model="numpy",
        no_cfunc_wrapper=True,
        _nrt=False,
        pipeline_class=pipeline,
        **options,
    )
    return cast(Function, compiler(function))


def _cached(dispatcher: Function) -> Function:
    cast(Any, dispatcher)._cache = cache.KernelCache(cast(Any, dispatcher).py_func)
    return dispatcher


def _interpreted(function: Function) -> Function:
    """Compiled code reads a record's fields as attributes, and overflows without a word."""

    def readable(given: Any) -> Any:
        if isinstance(given, np.ndarray) and given.dtype.names:
            return given.view(np.recarray)
        return given._make(map(readable, given)) if hasattr(given, "_make") else given

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*map(readable, arguments))

    return cast(Function, call)


class _Announcer(event.Listener):  # type: ignore[misc]
    """Says once why nothing happens for a while. A kernel found in the cache raises no event."""

    has_spoken = False

    def on_start(self, compilation: Any) -> None:
        is_ours = isinstance(
            getattr(compilation.data["dispatcher"], "_cache", None), cache.KernelCache
        )
        if is_ours and not self.has_spoken:
            self.has_spoken = True
            kept = "cached for later runs" if cache.folder() else "no writable cache found"
            print(f"probe-env: compiling the kernels that this needs ({kept})...", file=sys.stderr)

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
