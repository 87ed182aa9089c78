"""Calls to functions that are compiled only when a call first reaches them.

Each call goes through a pointer. While that is null, the caller asks `_resolve` for the address,
naming the function and its argument types in a constant, so the caller itself can be cached.
"""

import ctypes
import pickle
import traceback
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

RESOLVER = "probe_env_resolve"
RESULTS = {None: types.none, int: types.int64, float: types.float64, bool: types.boolean}


class Late:
    """Compiled code calls `intrinsic`, which stands under the function's name in its module."""

    def __init__(self, dispatcher: Any) -> None:
        self.dispatcher, function = dispatcher, dispatcher.py_func
        self.name = function.__module__, function.__qualname__
        self.result = RESULTS[function.__annotations__.get("return")]

        def typed(context: Any, *arguments: Any) -> Any:
            def generate(target: Any, builder: Any, signature: Any, values: Any) -> Any:
                return self.call(target, builder, signature.args[0], values[0])

            return self.result(types.StarArgTuple.from_types(arguments)), generate

        self.intrinsic = intrinsic(typed)
        self.intrinsic.late = self

    def call(self, target: Any, builder: Any, kinds: Any, packed: Any) -> Any:
        """Emit the call, for a tuple of arguments."""
        wanted = tuple(types.unliteral(kind) for kind in kinds)
        given = zip(cgutils.unpack_tuple(builder, packed), kinds, wanted, strict=True)
        values = [target.cast(builder, *argument) for argument in given]
        address = _address(target, builder, pickle.dumps((self.name, wanted)))
        kind = target.call_conv.get_function_type(self.result, wanted)
        function = builder.bitcast(address, kind.as_pointer())
        status, result = target.call_conv.call_function(
            builder, function, self.result, wanted, values
        )
        with cgutils.if_unlikely(builder, status.is_error):
            target.call_conv.return_status_propagate(builder, status)
        return result


def switch(functions: Sequence[Any]) -> Callable[..., None]:
    for function in functions:
        if not hasattr(function, "late"):
            raise TypeError(f"{function!r} needs the decorator on_demand")

    def typed(context: Any, index: Any, *arguments: Any) -> Any:
        def generate(target: Any, builder: Any, signature: Any, values: Any) -> Any:
            for place, function in enumerate(functions):
                with builder.if_then(builder.icmp_signed("==", values[0], values[0].type(place))):
                    function.late.call(target, builder, signature.args[1], values[1])
            return target.get_dummy_value()

        return types.none(types.int64, types.StarArgTuple.from_types(arguments)), generate

    return intrinsic(typed)  # type: ignore[no-any-return]


def _address(target: Any, builder: Any, request: bytes) -> Any:
    module, pointer = builder.module, cgutils.voidptr_t
    slot = cgutils.add_global_variable(module, pointer, module.get_unique_name("late"))
    slot.linkage, slot.initializer = "internal", pointer(None)
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(slot))):
        text = cgutils.make_bytearray(request)
        text = cgutils.global_constant(module, module.get_unique_name("request"), text)
        kind = ir.FunctionType(pointer, [pointer, cgutils.intp_t])
        resolve = cgutils.get_or_insert_function(module, kind, RESOLVER)
        found = builder.call(
            resolve, [builder.bitcast(text, pointer), cgutils.intp_t(len(request))]
        )
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, found)):
            target.call_conv.return_user_exc(builder, RuntimeError, ("compiling was cut short",))
        builder.store(found, slot)
    return builder.load(slot)


@ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_void_p, ctypes.c_ssize_t)  # type: ignore[untyped-decorator]
def _resolve(request: int, length: int) -> int | None:
    try:
        (module, name), arguments = pickle.loads(ctypes.string_at(request, length))
        late = getattr(import_module(module), name).late
        late.dispatcher.compile(late.result(*arguments))
        compiled = late.dispatcher.overloads[arguments]
        return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))
    except BaseException:  # none can pass through the machine code, which raises one of its own
        traceback.print_exc()
        return None


binding.add_symbol(RESOLVER, ctypes.cast(_resolve, ctypes.c_void_p).value)
