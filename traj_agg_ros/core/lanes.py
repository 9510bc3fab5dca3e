"""Sixteen float32 as one value in a kernel, which LLVM maps to any CPU's vector registers.

numba vectorises long loops well, but unrolls short ones into scalars. Lanes are for those. They
support `+ - * /`, `min` and `max`, with each other or with a number, and the functions below.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 16
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(32), LANES)


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_TYPE = _Lanes()
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def _lanewise(result: Any, emit: Callable[..., Any]) -> Any:
    """A function of one or two arguments. `emit` gets the builder, and each of them as lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = []
        for kind, value in zip(signature.args, arguments, strict=True):
            if kind != _TYPE:
                number = context.cast(builder, value, kind, types.float32)
                value = builder.insert_element(_FLOATS(None), number, cgutils.int32_t(0))
                value = builder.shuffle_vector(value, value, _INTEGERS(None))
            vectors.append(value)
        return emit(builder, *vectors)

    if emit.__code__.co_argcount == 2:
        return intrinsic(lambda _, a: (result(a), generate))
    return intrinsic(lambda _, a, b: (result(a, b), generate))


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f32")
    return builder.call(function, arguments, fastmath=["reassoc"])


def _define(functions: list[Any], emit: Callable[..., Any]) -> None:
    lanewise = _lanewise(_TYPE, emit)
    for function in functions:
        overload(function)(lambda a, b: (lambda a, b: lanewise(a, b)) if _TYPE in (a, b) else None)


_FUSE = ["contract"]
_define([operator.add, operator.iadd], lambda ir, a, b: ir.fadd(a, b, flags=_FUSE))
_define([operator.sub], lambda ir, a, b: ir.fsub(a, b, flags=_FUSE))
_define([operator.mul], lambda ir, a, b: ir.fmul(a, b, flags=_FUSE))
_define([operator.truediv], lambda ir, a, b: ir.fdiv(a, b))
_define([min], lambda ir, a, b: ir.select(ir.fcmp_ordered("<", a, b), a, b))
_define([max], lambda ir, a, b: ir.select(ir.fcmp_ordered(">", a, b), a, b))

filled = _lanewise(_TYPE, lambda ir, a: a)
root = _lanewise(_TYPE, lambda ir, a: _call(ir, "sqrt", _FLOATS, a))
total = _lanewise(
    types.float32,
    lambda ir, a: _call(ir, "vector.reduce.fadd", _FLOATS.element, _FLOATS.element(-0.0), a),
)


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    assert (signature.args[0].dtype, signature.args[0].layout) == (types.float32, "C")
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(data, _FLOATS.as_pointer()), [row])


def _load(_: Any, array: Any, row: Any) -> Any:
    """A row of a contiguous float32 (rows, LANES) array."""
    return _TYPE(array, row), lambda *call: call[1].load(_pointer(*call), align=4)


def _store(_: Any, array: Any, row: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _pointer(context, builder, signature, arguments), align=4)

    return types.void(array, row, _TYPE), generate


load: Any = intrinsic(_load)
store: Any = intrinsic(_store)


def _count_above(builder: Any, a: Any, b: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(LANES))
    return builder.zext(builder.ctpop(bits), ir.IntType(64))


count_above = _lanewise(types.uint64, _count_above)
