"""For objects that own arrays which kernels write to: copying them, and sharing them."""

import threading
from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager
from functools import lru_cache
from typing import Any, TypeVar, cast
from weakref import WeakKeyDictionary

import numpy as np

Made = TypeVar("Made")


class OwnsArrays:
    """Makes an object's arrays writable after unpickling; joblib and Ray deliver them read-only."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(writable(state))


class Turns:
    """Holds a lock, and can be pickled and copied. Each copy has a new one."""

    def __init__(self) -> None:
        self.lock = threading.RLock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Turns, ()


def writable(given: Any) -> Any:
    """An array, or named tuples and dicts of them, with a copy in place of each read-only one."""
    if isinstance(given, np.ndarray):
        return given if given.flags.writeable and type(given) is np.ndarray else np.array(given)
    if type(given) is dict:
        return {key: writable(value) for key, value in given.items()}
    return given._make(map(writable, given)) if hasattr(type(given), "_fields") else given


_local = threading.local()
_locks: WeakKeyDictionary[object, AbstractContextManager[Any]] = WeakKeyDictionary()


def scratch(kind: Callable[..., Made], *arguments: Hashable) -> Made:
    """This thread's own `kind(*arguments)`. The most recently used ones are kept.

    They are kept here, so the object that needs one holds nothing that a copy could break.
    """
    if not hasattr(_local, "made"):
        _local.made = lru_cache(maxsize=8)(lambda kind, *arguments: kind(*arguments))
    return cast(Made, _local.made(kind, *arguments))


def lock_of(owner: object) -> AbstractContextManager[Any]:
    """The lock of another library's object that only one thread at a time may use."""
    return _locks.setdefault(owner, threading.RLock())
