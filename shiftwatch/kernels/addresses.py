"""Memory by its address, through numba's documented extension API. No wrong address is caught."""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

CACHE_LINE = 64


def _pointer_to(_: Any, address: Any) -> Any:
    """To words, for indexing or for `numba.carray`."""
    pointer = types.CPointer(types.int64)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(pointer))

    return pointer(types.int64), generate


def _prefetch(_: Any, address: Any) -> Any:
    """Ask for a cache line without waiting for it. This never faults."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        byte, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [byte, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch", [byte], kind)
        to_read, keep_close, is_data = word(0), word(3), word(1)
        builder.call(function, [builder.inttoptr(arguments[0], byte), to_read, keep_close, is_data])

    return types.void(types.int64), generate


pointer_to = cast(Callable[[int], Any], intrinsic(_pointer_to))
prefetch = cast(Callable[[int], None], intrinsic(_prefetch))
