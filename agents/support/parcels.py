"""Send work that may hold a user's code to another process."""

import functools
import hashlib
import io
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import cloudpickle  # type: ignore[import-untyped]

from probe_env import InstanceError
from probe_env.imports import folder_of, imported, own_modules

_CACHED_FUNCTION = type(functools.cache(len))
_OPENED: dict[str, tuple[Path, str]] = {}  # the sources of the modules that this worker holds


class Parcel(NamedTuple):
    """A pickled object, and where to find the user's modules that it refers to by name."""

    pickled: bytes
    sources: dict[str, tuple[Path, str]]  # each such module's folder, and its file's digest

    @classmethod
    def of(cls, content: object) -> "Parcel":
        """Pack an object for a worker that can import the user's modules."""
        try:
            pickled = _pickled(content, [])
        except Exception as error:  # a user's object may raise anything
            raise InstanceError(
                f"your code holds something that cannot be sent to a worker ({_line(error)}); use "
                "one worker, or make that a global of a module that the workers can import"
            ) from None
        named = [one for one in own_modules() if one.__name__.encode() in pickled]
        named = [one for one in named if Path(str(one.__file__)).exists()]  # it may be long gone
        sources = {one.__name__: (folder_of(str(one.__file__)), _digest(one)) for one in named}
        return cls(pickled, sources)

    @classmethod
    def with_code(cls, content: object) -> "Parcel":
        """Pack an object together with the user's modules, unless they hold a lock or the like."""
        with suppress(Exception):
            return cls(_pickled(content, own_modules()), {})
        return cls.of(content)

    def opened(self) -> Any:
        """Unpack the object. Raises if this worker lacks a module, or has another version of it."""
        try:
            for name, (folder, digest) in self.sources.items():
                if _OPENED.get(name, (folder, digest)) != (folder, digest):
                    sys.modules.pop(name, None)  # a worker outlives an edit in a notebook
                _OPENED[name] = folder, digest
                if _digest(imported(name, folder)) != digest:
                    raise InstanceError(f"its copy of {name} differs from yours")
            return pickle.loads(self.pickled)
        except Exception as error:
            raise InstanceError(
                f"a worker cannot load your code ({_line(error)}); a module that holds a lock, a "
                "TorchScript network or the like cannot travel, so install it on every node"
            ) from None


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """A cloudpickle pickler that sends a user's `functools.cache` function by its code."""

    def reducer_override(self, given: Any) -> Any:
        if isinstance(given, _CACHED_FUNCTION):
            package = str(given.__module__).partition(".")[0]
            if package in {"__main__", *cloudpickle.list_registry_pickle_by_value()}:
                return _cached, (given.__wrapped__, given.cache_parameters())
        return super().reducer_override(given)


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _pickled(content: object, modules: list[ModuleType]) -> bytes:
    """Pickle an object with the code that it uses of these modules."""
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        _Pickler(file := io.BytesIO()).dump(content)
        return file.getvalue()
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _digest(module: ModuleType) -> str:
    return hashlib.sha256(Path(str(module.__file__)).read_bytes()).hexdigest()


def _line(error: Exception) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split()):.200}"
