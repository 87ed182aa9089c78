"""Kernels that are compiled for the lengths of their short arrays.

A loop over a dozen elements spends most of its time on finding out how long it is. Once that is a
constant, it becomes a few vector instructions.
"""

import json
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

SHORT = 64
UNKNOWN = "null"


def short_sizes(given: Any) -> str:
    """The lengths of the short axes in nested tuples of arrays, as text."""

    def sizes(part: Any) -> Any:
        if isinstance(part, np.ndarray):
            return [size if size <= SHORT else None for size in part.shape]
        return list(map(sizes, part)) if isinstance(part, tuple) else None

    return json.dumps(sizes(given))


@intrinsic(prefer_literal=True)  # type: ignore[untyped-decorator]
def sized(typing_context: Any, given: Any, sizes: Any) -> Any:
    """The same arrays. The compiler is told `sizes`, their `short_sizes` or `UNKNOWN`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _fixed(context, builder, given, arguments[0], json.loads(sizes.literal_value))

    return given(given, sizes), generate


def _fixed(context: Any, builder: Any, kind: Any, value: Any, sizes: Any) -> Any:
    if sizes is None:
        return value
    if not isinstance(kind, types.Array):
        parts = zip(kind, cgutils.unpack_tuple(builder, value), sizes, strict=True)
        return context.make_tuple(builder, kind, [_fixed(context, builder, *one) for one in parts])
    array = context.make_array(kind)(context, builder, value)
    stride = context.get_abi_sizeof(context.get_data_type(kind.dtype))
    for axis in reversed(range(kind.ndim)):  # all arrays of a batch are contiguous
        array.strides = builder.insert_value(array.strides, cgutils.intp_t(stride), axis)
        if sizes[axis] is None:
            break
        array.shape = builder.insert_value(array.shape, cgutils.intp_t(sizes[axis]), axis)
        stride *= sizes[axis]
    return array._getvalue()
