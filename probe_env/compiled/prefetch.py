"""A hint to the processor to start loading memory that is about to be used."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from probe_env.compiled.interpreting import callable_as
from probe_env.compiled.jit import inline

LINE_BYTES = 64
MOST_BYTES = 1024  # beyond this, the processor notices the pattern by itself


@intrinsic  # type: ignore[untyped-decorator]
def _prefetch_address(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        prefetch = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
        pointer = builder.inttoptr(arguments[0], cgutils.voidptr_t)
        builder.call(prefetch, [pointer, word(0), word(2), word(1)])  # read, level 2, data

    return types.void(types.intp), generate


callable_as(_prefetch_address, lambda address: None)


@inline
def prefetch(array: NDArray[Any]) -> None:
    for offset in range(0, min(array.size * array.itemsize, MOST_BYTES), LINE_BYTES):
        _prefetch_address(array.ctypes.data + offset)
