"""Kernels as plain Python: for a debugger, and for jobs that are over before they could compile.

Both ways give the same bits, except in `arithmetic`, which is therefore left to machine code.
"""

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

ALLOWANCE = 2.0  # seconds of interpreting in a process, after which compiling is the better bet
FEW_ENTRIES = 5000  # in the largest array of a call that is interpreted

_seconds = 0.0


def is_worth_it(arguments: tuple[Any, ...]) -> bool:
    return _seconds < ALLOWANCE and max(_sizes(arguments)) <= FEW_ENTRIES


def run(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """Compiled code reads a record's fields as attributes, and overflows without a word."""
    global _seconds
    started = time.process_time()
    with np.errstate(all="ignore"):
        result = function(*map(_with_attributes, arguments))
    _seconds += time.process_time() - started
    return _plain(result)


def callable_as(compiled: Any, function: Callable[..., Any]) -> Any:
    """The same object to Numba. When Python calls it, `function` runs."""
    members = {"__call__": staticmethod(function)}
    compiled.__class__ = type(type(compiled).__name__, (type(compiled),), members)
    return compiled


def _sizes(given: Any) -> Iterator[int]:
    yield given.size if isinstance(given, np.ndarray) else 0
    for part in given if isinstance(given, tuple) else ():
        yield from _sizes(part)


def _with_attributes(given: Any) -> Any:
    if isinstance(given, np.ndarray) and given.dtype.names:
        return given.view(np.recarray)
    return given._make(map(_with_attributes, given)) if hasattr(given, "_make") else given


def _plain(result: Any) -> Any:
    if isinstance(result, tuple):
        return tuple(map(_plain, result))
    return result.item() if isinstance(result, np.generic) else result
