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
from numba.core import event

from probe_env.compiled import cache, interpreting, late, sizes
from probe_env.compiled.linking import DisjointPipeline, KernelPipeline, RoutinePipeline

Function = TypeVar("Function", bound=Callable[..., Any])
Value = TypeVar("Value")
IS_INTERPRETED = bool(numba.config.DISABLE_JIT)


def kernel(function: Function, pipeline: type = KernelPipeline) -> Function:
    """Compile a function that Python calls, with all that it calls, and cache it."""
    if IS_INTERPRETED:
        return cast(Function, lambda *arguments: interpreting.run(function, arguments))
    return _cached(_compile(function, pipeline))


def sized_kernel(function: Function) -> Callable[[str], Callable[..., Any]]:
    """For a kernel whose last parameter is for `sized`: from those sizes to a `direct` kernel.

    It is also `unhurried`, and its arrays must not overlap.
    """
    compiled = kernel(function, DisjointPipeline)

    @functools.cache
    def for_sizes(known: str) -> Callable[..., Any]:
        call = _direct(compiled, is_unhurried=True, last_types=(numba.types.Omitted(known),))
        return lambda *arguments: call(*arguments, None)

    return functools.update_wrapper(for_sizes, function, updated=())


sized: Callable[[Value, str], Value] = interpreting.callable_as(sizes.sized, lambda given, _: given)


def routine(function: Function) -> Function:
    """Compile a function that only other compiled code calls."""
    return _routine(function)


def inline(function: Function) -> Function:
    """Like `routine`, for a function small enough to be copied into its callers."""
    return _routine(function, forceinline=True)


def accessor(function: Function) -> Function:
    """For a function that returns views. A real call would return a copy of each record."""
    return _routine(function, inline="always")


def arithmetic(function: Function) -> Function:
    """Like `inline`, and sums may be reordered or fused, which changes their last bits."""
    liberties = {"reassoc", "contract", "nsz"}
    return _routine(function, forceinline=True, fastmath=liberties)


def on_demand(function: Function) -> Function:
    """Like `routine`, but compiled and cached on its own when a call first reaches it.

    It is for code that many problems never need. It returns nothing, or is annotated to return an
    int, a float or a bool. An array that it writes to must not overlap another of its arguments.
    """
    return _late(function, function, no_cpython_wrapper=True)


def on_demand_arithmetic(function: Function) -> Function:
    """`on_demand`, for one that uses `arithmetic`: interpreted kernels call its machine code."""
    return _late(function, None)


def one_of(*functions: Any) -> Callable[..., None]:
    """From `on_demand` functions, one that calls the function whose index it is given first."""

    def call(index: int, *arguments: Any) -> None:
        functions[index](*arguments)

    return call if IS_INTERPRETED else interpreting.callable_as(late.switch(functions), call)


def direct(function: Function) -> Function:
    """Call a kernel's machine code for the types of its first call, without dispatching again.

    Numba's type dispatch takes longer than a step of the env. Nothing checks the types of later
    arguments, so pass only arrays that this package allocated.
    """
    return cast(Function, _direct(function, is_unhurried=False))


def unhurried(function: Function) -> Function:
    """`direct`, but small calls are interpreted while the kernel is not in the cache.

    A call's work must be bounded by the sizes of its arrays.
    """
    return cast(Function, _direct(function, is_unhurried=True))


def _direct(function: Any, is_unhurried: bool, last_types: tuple[Any, ...] = ()) -> Any:
    if IS_INTERPRETED:
        return function
    code: Any = None
    signature: Any = None

    def call(*arguments: Any) -> Any:
        nonlocal code, signature
        if code is None:
            given = arguments[: len(arguments) - len(last_types)]
            signature = signature or (*map(numba.typeof, given), *last_types)
            is_cached = function._cache.has(signature, function.targetctx)
            if is_unhurried and not is_cached and interpreting.is_worth_it(arguments):
                return interpreting.run(function.py_func, arguments)
            code = function.compile(signature)
        return code(*arguments)

    return call


def _routine(function: Function, **options: Any) -> Function:
    if IS_INTERPRETED:
        return function
    compiled = _compile(function, no_cpython_wrapper=True, **options)
    return cast(Function, interpreting.callable_as(compiled, function))


def _late(function: Function, interpreted: Any, **options: Any) -> Function:
    if IS_INTERPRETED:
        return function
    compiled = _cached(_compile(function, DisjointPipeline, **options))
    intrinsic = late.Late(compiled).intrinsic
    return cast(Function, interpreting.callable_as(intrinsic, interpreted or compiled))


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
