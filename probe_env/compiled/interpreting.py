"""Kernels as plain Python: for a debugger, and for jobs that are over before they could compile.

Both ways give the same bits, as long as no `fastmath` is involved.
"""

import time
from collections.abc import Callable, Iterator
from functools import cache
from types import CellType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

ALLOWANCE = 2.0  # seconds of interpreting in a process, after which compiling is the better bet
FEW_ENTRIES = 5000  # in the largest array of a call that is interpreted

_seconds = 0.0


def is_worth_it(arguments: tuple[Any, ...]) -> bool:
    return _seconds < ALLOWANCE and max(_sizes(arguments)) <= FEW_ENTRIES


def run(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """Run a kernel as Python. As in compiled code, fields are attributes and overflow is silent."""
    global _seconds
    started = time.process_time()
    with np.errstate(all="ignore"):
        result = _uncompiled(function)(*map(_with_attributes, arguments))
    _seconds += time.process_time() - started
    return _plain(result)


@cache
def _uncompiled(function: Any) -> Any:
    """A copy of a function, which calls the Python source of all that it uses."""
    code, known = function.__code__, function.__globals__

    def source_of(used: Any) -> Any:
        used = getattr(used, "py_func", used)
        if isinstance(used, ModuleType) and used is not np:
            members = vars(used).keys() & set(code.co_names)
            return SimpleNamespace(**{name: source_of(vars(used)[name]) for name in members})
        if isinstance(used, FunctionType) and "compiled_with" in vars(used):
            return lambda *arguments: _uncompiled(used)(*arguments)
        return used

    scope = known | {name: source_of(known[name]) for name in code.co_names if name in known}
    cells = tuple(CellType(source_of(cell.cell_contents)) for cell in function.__closure__ or ())
    return FunctionType(code, scope, None, function.__defaults__, cells)


def _sizes(given: Any) -> Iterator[int]:
    yield given.size if isinstance(given, np.ndarray) else 0
    for part in given if isinstance(given, tuple) else ():
        yield from _sizes(part)


class _Row(np.void):  # type: ignore[misc]
    """A record whose fields are attributes. In NumPy's own, a method would hide a field `round`."""

    def __getattribute__(self, name: str) -> Any:
        is_field = name in super().__getattribute__("dtype").fields
        return self[name] if is_field else super().__getattribute__(name)

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value


class _Rows(np.ndarray[Any, Any]):
    def __getattr__(self, name: str) -> Any:
        if name not in (self.dtype.names or ()):
            raise AttributeError(name)
        return self[name]


def _with_attributes(given: Any) -> Any:
    if isinstance(given, np.ndarray) and given.dtype.names:
        return given.view(np.dtype((_Row, given.dtype)), _Rows)
    if isinstance(given, tuple):
        return getattr(given, "_make", tuple)(map(_with_attributes, given))
    return given


def _plain(result: Any) -> Any:
    if isinstance(result, tuple):
        return tuple(map(_plain, result))
    return result.item() if isinstance(result, np.generic) else result
