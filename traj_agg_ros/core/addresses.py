"""Memory by its address, for kernels: numba has no quick way to be handed a list of arrays.

Nothing here is checked. Whoever holds an address must keep its array alive.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from traj_agg_ros.core.jit import inlined_kernel

_CACHE_LINE = 64  # bytes


def _address_of(_: Any, array: Any) -> Any:
    """Where a contiguous float32 array starts. Any other array does not compile."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        return builder.ptrtoint(data, cgutils.intp_t)

    allowed = array.dtype == types.float32 and array.layout == "C"
    return (types.intp(array), emit) if allowed else None


def _floats_at(_: Any, address: Any) -> Any:
    """A pointer that can be indexed as a flat float32 array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

    return types.CPointer(types.float32)(address), emit


def _copy_bytes(_: Any, to: Any, source: Any, size: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointers = [builder.inttoptr(address, cgutils.voidptr_t) for address in arguments[:2]]
        cgutils.raw_memcpy(builder, *pointers, arguments[2], 1)

    return types.void(to, source, size), emit


def _prefetch(_: Any, address: Any) -> Any:
    """Ask for a cache line that will soon be needed. Any address is safe."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer, number = cgutils.voidptr_t, cgutils.int32_t
        kind = ir.FunctionType(ir.VoidType(), [pointer, number, number, number])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        to_read, into_every_level, as_data = number(0), number(3), number(1)
        line = builder.inttoptr(arguments[0], pointer)
        builder.call(function, [line, to_read, into_every_level, as_data])

    return types.void(address), emit


address_of: Any = intrinsic(_address_of)
floats_at: Any = intrinsic(_floats_at)
copy_bytes: Any = intrinsic(_copy_bytes)
prefetch: Any = intrinsic(_prefetch)


@inlined_kernel
def prefetch_bytes(address: int, size: int) -> None:
    for offset in range(0, size, _CACHE_LINE):
        prefetch(address + offset)
