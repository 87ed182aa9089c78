"""Copies of a batch's arrays, for the caller to keep.

New memory is slow at its first touch, so a copy that the caller has let go of is filled again.
"""

import ctypes
import sys
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from probe_env.compiled.interpreting import callable_as
from probe_env.compiled.jit import direct, kernel
from probe_env.compiled.numeric import Record, record

KEPT = 3  # a caller usually holds one observation while it asks for the next
ROUTE = record(source=np.int64, target=np.int64, row_bytes=np.int64)


class Copy:
    def __init__(self, live: Sequence[NDArray[Any]]) -> None:
        self._live, self._arrays = live, [np.empty_like(array) for array in live]
        routes = [
            (source.ctypes.data, target.ctypes.data, source.nbytes // len(source))
            for source, target in zip(live, self._arrays, strict=True)
        ]
        self._routes = np.array(routes, ROUTE)
        self._own_references = sum(map(sys.getrefcount, self._arrays))

    def is_free(self) -> bool:
        """Every view of a view refers to the array behind both."""
        return sum(map(sys.getrefcount, self._arrays)) == self._own_references

    def fill(self, first: int, last: int) -> None:
        _copy_rows(self._routes, first, last)

    def views(self) -> list[NDArray[Any]]:
        return list(map(np.ndarray.view, self._arrays))


class Copies:
    def __init__(self, live: Sequence[NDArray[Any]]) -> None:
        self._live, self._kept = live, deque[Copy](maxlen=KEPT)

    def blank(self) -> Copy:
        for copy in self._kept:
            if copy.is_free():
                return copy
        self._kept.append(Copy(self._live))
        return self._kept[-1]


@intrinsic  # type: ignore[untyped-decorator]
def _move(typing_context: Any, target: Any, source: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointers = (builder.inttoptr(address, cgutils.voidptr_t) for address in arguments[:2])
        cgutils.raw_memcpy(builder, *pointers, arguments[2], 1)

    return types.void(types.intp, types.intp, types.intp), generate


callable_as(_move, lambda *numbers: ctypes.memmove(*map(int, numbers)))


@direct
@kernel
def _copy_rows(routes: Record, first: int, last: int) -> None:
    for index in range(len(routes)):
        route = routes[index]
        start, end = first * route.row_bytes, last * route.row_bytes
        _move(route.target + start, route.source + start, end - start)
