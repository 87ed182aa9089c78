"""Where Numba caches a kernel: in a folder that is named by a hash of all that shapes its code.

Left alone, Numba misses changes outside a kernel's own file. The hash is taken from the functions
and constants in memory, so it is right even if the files have changed since they were imported.
Each folder has a lock, since two processes that write at once can get Numba's index crossed.
"""

import hashlib
import inspect
import os
import pickle
import shutil
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
import platformdirs

PATIENCE = 180.0  # seconds to wait for another process, which may have died with its lock held


class Place:
    """Where one signature of a kernel is cached. `folder` is None if it cannot be."""

    def __init__(self, function: Callable[..., Any], signature: tuple[Any, ...]) -> None:
        self.folder = _folder(function)
        self._marker = f"{_hash((function.__code__.co_filename, signature))}.compiled"

    def exists(self) -> bool:
        return self.folder is not None and (self.folder / self._marker).exists()

    def load_or_store(self, build: Callable[[bool], Any]) -> Any:
        """Call `build` under the folder's lock, and tell it whether it can use Numba's cache."""
        from filelock import FileLock  # slow to import, and not needed by a job that is interpreted

        if (folder := self.folder) is not None:
            try:
                with FileLock(f"{folder}.lock", PATIENCE):
                    built = _cached(folder, build)
                    (folder / self._marker).touch()
                    return built
            except TimeoutError:
                _warn_of_failure(f"{folder}.lock stays locked; delete it if nothing is compiling")
            except (OSError, NotImplementedError) as error:  # a full disk, or one without locks
                _warn_of_failure(getattr(error, "strerror", None) or str(error))
        return build(False)


def _cached(folder: Path, build: Callable[[bool], Any]) -> Any:
    try:
        with _used_by_numba(folder):
            return build(True)
    except (pickle.UnpicklingError, EOFError):  # a damaged file
        shutil.rmtree(folder)
        with _used_by_numba(folder):
            return build(True)


@cache  # so that it is said once
def _warn_of_failure(reason: str) -> None:
    warnings.warn(
        f"cannot cache compiled kernels in {_root()} ({reason}), so every run compiles them again; "
        "set NUMBA_CACHE_DIR to a local folder with a short path",
        stacklevel=2,
    )


def digest(function: Callable[..., Any]) -> str:
    """A hash of a function with all that it calls, the constants that they read, and its types."""
    return _hash((list(_facts(function, (), [])), _layout(function)))


@cache
def _folder(function: Callable[..., Any]) -> Path | None:
    config, file = numba.config, Path(function.__code__.co_filename)
    is_placed_by_user = getattr(config, "CACHE_LOCATOR_CLASSES", "")
    if is_placed_by_user or not file.is_file() or (root := _root()) is None:
        return None
    compiler = numba.__version__, np.__version__, sys.version, config.BOUNDSCHECK, int(config.OPT)
    own = file.read_bytes()  # Numba compiles again after any change to it
    # Numba adds about 100 characters of its own, and Windows allows 260 in a path.
    return root / _hash((function.__module__, function.__name__, digest(function), compiler, own))


@contextmanager
def _used_by_numba(folder: Path) -> Iterator[None]:
    """Set Numba's `CACHE_DIR` for a while only, since the user's own functions go there too."""
    folder.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()  # or Numba would silently choose another folder
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        yield
    finally:
        numba.config.CACHE_DIR = before


def _facts(used: Any, names: tuple[str, ...], met: list[Any]) -> Iterator[object]:
    """Yield all that the compiler reads of an object that code with these `names` refers to."""
    used = getattr(used, "py_func", used)
    if isinstance(used, FunctionType) and "compiled_with" in vars(used):
        if used in met:
            yield met.index(used)
            return
        met.append(used)
        names, known = _names(used.__code__), used.__globals__
        cells = tuple(cell.cell_contents for cell in used.__closure__ or ())
        read = tuple((name, known[name]) for name in names if name in known)
        parts = used.__code__, used.__defaults__, vars(used)["compiled_with"], cells, read
        yield from _facts(parts, names, met)
    elif isinstance(used, CodeType):
        yield used.co_code, used.co_names, used.co_varnames, used.co_freevars
        yield from _facts(used.co_consts, names, met)
    elif isinstance(used, ModuleType):
        yield used.__name__
        members = [(name, vars(used)[name]) for name in names if name in vars(used)]
        for name, member in members:
            inner = tuple(set(names) - {name}) if isinstance(member, ModuleType) else ()
            yield from _facts((name, member), tuple(sorted(inner)), met)
    elif isinstance(used, tuple):
        yield len(used), getattr(used, "_fields", None)
        for part in used:
            yield from _facts(part, names, met)
    elif isinstance(used, np.ndarray):
        yield used.dtype, used.shape, used.tobytes()
    elif callable(used):  # a class, or a function of a library
        yield getattr(used, "__name__", used), getattr(used, "_fields", None)
        yield getattr(used, "_field_defaults", None)
    else:
        yield sorted(used, key=repr) if isinstance(used, frozenset) else used


def _names(code: CodeType) -> tuple[str, ...]:
    nested = (_names(one) for one in code.co_consts if isinstance(one, CodeType))
    return sum(nested, code.co_names)


def _layout(annotated: Any) -> list[Any]:
    """The order of the fields in the named tuples that a kernel takes, which Numba ignores."""
    kinds = inspect.get_annotations(annotated).values()
    return [(kind._fields, _layout(kind)) for kind in kinds if hasattr(kind, "_fields")]


def _hash(described: object) -> str:
    return hashlib.sha256(repr(described).encode()).hexdigest()[:16]


@cache
def _root() -> Path | None:
    """The first writable cache folder. Without one, every process compiles for itself."""
    roots = [
        os.environ.get("NUMBA_CACHE_DIR"),
        Path(__file__).parents[1] / "__pycache__",
        platformdirs.user_cache_dir("probe-env"),
    ]
    for root in filter(None, roots):
        with suppress(OSError):
            (kernels := Path(root) / "kernels").mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=kernels).close()
            return kernels
    return None
