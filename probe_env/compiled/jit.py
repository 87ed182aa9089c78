"""How kernels are compiled and where they are cached.

Kernels run without Numba's reference counting, which would otherwise cost more than the work
they do. So they cannot allocate: callers pass in every array, scratch space included.
"""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

_entry_points: dict[Any, str] = {}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls."""
    dispatcher = _compile(function)
    _entry_points[dispatcher] = function.__module__
    return dispatcher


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


def direct(function: Function) -> Function:
    """Call a kernel's machine code for the types of its first call, without dispatching again.

    Numba's type dispatch takes longer than a step of the env. Nothing checks the types of later
    arguments, so pass only arrays that this package allocated.
    """
    if numba.config.DISABLE_JIT:
        return function
    code: Any = None

    def call(*arguments: Any) -> Any:
        nonlocal code
        if code is None:
            code = cast(Any, function).compile(tuple(map(numba.typeof, arguments)))
        return code(*arguments)

    return cast(Function, call)


def _compile(function: Function, **options: Any) -> Function:
    options = {"forceinline": False, "fastmath": False, **options}
    folder = _cache_folder(function.__module__.partition(".")[0])
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        compiler = numba.njit(
            cache=folder is not None,
            nogil=True,
            error_model="numpy",
            no_cfunc_wrapper=True,
            _nrt=False,
            **options,
        )
        return cast(Function, compiler(function))
    finally:
        numba.config.CACHE_DIR = users_folder


@cache
def _cache_folder(package: str) -> Path | None:
    """The first writable cache folder. Without one, every process compiles for itself."""
    roots = [
        os.environ.get("NUMBA_CACHE_DIR"),
        Path(__file__).parents[1] / "__pycache__",
        platformdirs.user_cache_dir("probe-env"),
    ]
    for root in filter(None, roots):
        folder = Path(root) / f"{package}-{_digest(package)}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


@cache
def _digest(package: str) -> str:
    """A hash of all the compiled source that a package's kernels may contain.

    Numba notices changes to a kernel's own file only, and would keep running stale copies of
    the routines that it calls.
    """
    below = {"policies": "probe_env", "agents": "policies"}.get(package)
    digest = hashlib.sha256(_digest(below).encode() if below else b"")
    for path in sorted((Path(__file__).parents[2] / package).rglob("*.py")):
        source = path.read_bytes()
        if b"probe_env.compiled.jit" in source:
            digest.update(source)
    return digest.hexdigest()[:12]


class _Announcer(event.Listener):  # type: ignore[misc]
    """Says why nothing happens for a while. A kernel found in the cache raises no event."""

    announced: set[str] = set()

    def on_start(self, compilation: Any) -> None:
        package = _entry_points.get(compilation.data["dispatcher"], "").partition(".")[0]
        if package and package not in self.announced:
            self.announced.add(package)
            kept = "cached for later runs" if _cache_folder(package) else "no writable cache found"
            print(f"probe-env: compiling the kernels of {package} ({kept})...", file=sys.stderr)

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
