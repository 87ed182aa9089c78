"""What lets several threads use one agent or policy.

Scratch space and locks are kept here, and not in the objects that need them. So those objects
hold nothing that pickling, copying or a read-only array could break.
"""

import threading
from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager
from functools import lru_cache
from typing import Any, TypeVar, cast
from weakref import WeakKeyDictionary

Made = TypeVar("Made")

_local = threading.local()
_locks: WeakKeyDictionary[object, AbstractContextManager[Any]] = WeakKeyDictionary()


def scratch(kind: Callable[..., Made], *arguments: Hashable) -> Made:
    """This thread's own `kind(*arguments)`. The most recently used ones are kept."""
    if not hasattr(_local, "made"):
        _local.made = lru_cache(maxsize=8)(lambda kind, *arguments: kind(*arguments))
    return cast(Made, _local.made(kind, *arguments))


def lock_of(owner: object) -> AbstractContextManager[Any]:
    """The lock of an object that only one thread at a time may use."""
    return _locks.setdefault(owner, threading.RLock())
