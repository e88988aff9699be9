"""The processor's prefetch instruction, which numba does not offer."""

from typing import Any

import numba
from llvmlite import ir
from numba.core.cgutils import int32_t, voidptr_t
from numba.extending import intrinsic

_TO_READ, _KEEP_CLOSE, _AS_DATA = int32_t(0), int32_t(3), int32_t(1)


def _prefetch(_typing: Any, array: Any, place: Any) -> Any:
    """Ask for `array[place]` ahead of its use, in a kernel. The place may be past the end."""

    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [voidptr_t, int32_t, int32_t, int32_t])
        instruction = builder.module.declare_intrinsic("llvm.prefetch", [voidptr_t], kind)
        builder.call(instruction, [address, _TO_READ, _KEEP_CLOSE, _AS_DATA])

    return numba.void(array, place), emit


prefetch: Any = intrinsic(_prefetch)
