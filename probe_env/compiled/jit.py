"""The four decorators that compile code: `kernel`, `routine`, `inline` and `macro`.

Compiled code runs without Numba's reference counting, which would otherwise cost more than the
work it does. So it cannot allocate: callers pass in every array, scratch space included.

With `NUMBA_DISABLE_JIT=1` it is all plain Python, for a debugger.
"""

import functools
import gc
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from inspect import get_annotations
from inspect import signature as signature_of
from typing import Any, TypeVar, cast, overload

import numba
from numba.core import event  # the documented Event API
from numba.extending import register_jitable

from probe_env.compiled import cache, interpreting

Function = TypeVar("Function", bound=Callable[..., Any])
Signature = tuple[Any, ...]

# The last two are spelled out, because a callee would inherit them from its first caller.
OPTIONS = {"error_model": "numpy", "_nrt": False, "forceinline": False, "fastmath": False}
LIBERTIES = ("contract", "nsz", "reassoc")
BEFORE_COMPILING: list[Callable[[], None]] = []  # called before a kernel is added to the cache


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(*, may_interpret: bool) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, /, *, may_interpret: bool = False) -> Any:
    """Compile a function that Python calls, by position. It is cached, and releases the GIL.

    With `may_interpret`, it runs as Python on small input, as long as it is not in the cache. The
    sizes of its arrays must bound its work, and it must not use `fastmath`.
    """
    if function is None:
        return functools.partial(kernel, may_interpret=may_interpret)
    versions = _Versions(function, may_interpret)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        try:
            return versions.dispatcher(*arguments)
        except TypeError:  # Numba's answer to types that it has no version for
            pass
        return versions.call_with_new_types(arguments)

    return call


def routine(function: Function) -> Function:
    """Compile a function that only compiled code calls."""
    return cast(Function, register_jitable(**_options(function))(function))


@overload
def inline(function: Function, /) -> Function: ...
@overload
def inline(*, fastmath: bool) -> Callable[[Function], Function]: ...
def inline(function: Any = None, /, *, fastmath: bool = False) -> Any:
    """Compile a small function that only compiled code calls, into the code of its callers.

    With `fastmath`, its sums may be reordered or fused, which changes their last bits.
    """
    if function is None:
        return functools.partial(inline, fastmath=fastmath)
    return register_jitable(**_options(function, fastmath, forceinline=True))(function)


def macro(function: Function) -> Function:
    """Have a function's source pasted into its compiled callers, and compiled only there.

    A function that returns a record needs this, since a real call would return a copy. It also
    saves compile time where a function has one caller, or does little but call others: Numba
    optimises every other function anew together with all that it calls.
    """
    return cast(Function, numba.njit(**_options(function, inline="always"))(function))


def _options(function: Any, fastmath: bool = False, **more: Any) -> dict[str, Any]:
    """Return Numba's options, and note them on the function for the cache and the interpreter."""
    function.compiled_with = OPTIONS | more | {"fastmath": fastmath and LIBERTIES}
    return OPTIONS | more | {"fastmath": fastmath and set(LIBERTIES)}


class _Versions:
    """A kernel's machine code, for each signature that it has been called with.

    Numba gets the signatures outright, so that it touches the cache only while that is locked.
    """

    lock = threading.Lock()

    def __init__(self, function: Callable[..., Any], may_interpret: bool) -> None:
        self.function, self.may_interpret = function, may_interpret
        self.options = _options(function, nogil=True)
        self.annotations = [one.annotation for one in signature_of(function).parameters.values()]
        self.signatures: list[Signature] = []
        self.dispatcher: Callable[..., Any] = _no_version

    def call_with_new_types(self, arguments: tuple[Any, ...]) -> Any:
        if numba.config.DISABLE_JIT:
            return interpreting.run(self.function, arguments)
        pairs = zip(arguments, self.annotations, strict=True)
        arguments = tuple(_as_annotated(*pair) for pair in pairs)
        signature = tuple(map(numba.typeof, arguments))
        entry = cache.Place(self.function, signature)
        if self.may_interpret and interpreting.is_worth_it(arguments) and not entry.exists():
            return interpreting.run(self.function, arguments)
        with _Versions.lock:
            if signature not in self.signatures:
                self._add(signature, entry)
        return self.dispatcher(*arguments)

    def _add(self, signature: Signature, entry: cache.Place) -> None:
        if not entry.exists():
            _announce("cached for later runs" if entry.folder else "no writable cache found")
            for listener in BEFORE_COMPILING if entry.folder else ():
                listener()
        signatures = [*self.signatures, signature]

        def build(is_cached: bool) -> Any:
            with _interruptible(), _without_collecting():
                return numba.njit(signatures, cache=is_cached, **self.options)(self.function)

        self.dispatcher, self.signatures = entry.load_or_store(build), signatures


def _no_version(*arguments: Any) -> Any:
    raise TypeError


def _as_annotated(given: Any, annotation: Any) -> Any:
    """Make an argument a float if it is annotated so, or a first call with 0 would fix an int."""
    if hasattr(given, "_fields"):
        fields = get_annotations(type(given))
        return given._make(map(_as_annotated, given, map(fields.get, given._fields)))
    return float(given) if annotation is float else given


@functools.cache  # so that it is said once
def _announce(kept: str) -> None:
    print(f"probe-env: compiling the kernels that this needs ({kept})...", file=sys.stderr)


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Pause the garbage collector, which would keep scanning the compiler's many objects."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_collecting:
            gc.enable()


class _Interrupt(event.Listener):  # type: ignore[misc]
    """Holds a Ctrl-C back until the compiler is between two passes."""

    is_pending = False

    def note(self, *signal_and_frame: Any) -> None:
        self.is_pending = True

    def on_start(self, compiler_pass: Any) -> None:
        if self.is_pending and threading.current_thread() is threading.main_thread():
            raise KeyboardInterrupt

    def on_end(self, compiler_pass: Any) -> None:
        pass


@contextmanager
def _interruptible() -> Iterator[None]:
    """Delay Ctrl-C until the compiler is between two passes. Inside LLVM it would be lost."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    interrupt = _Interrupt()
    signal.signal(signal.SIGINT, interrupt.note)
    try:
        with event.install_listener("numba:run_pass", interrupt):
            yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if interrupt.is_pending:
        raise KeyboardInterrupt
