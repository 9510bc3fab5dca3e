"""Sixteen float32 as one value in a kernel, which LLVM maps to any CPU's vector registers.

numba vectorises long loops well, but unrolls short ones into scalars. Lanes are for those. They
take `+ - * /`, `min`, `max` and the functions below, in which a number stands for sixteen of it.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

Lanes = Any
LANES = 16
_FLOAT, _INTEGER = ir.FloatType(), ir.IntType(32)
_FLOATS, _INTEGERS = ir.VectorType(_FLOAT, LANES), ir.VectorType(_INTEGER, LANES)
_FUSED = ["contract"]  # a product and a sum may become one instruction


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_TYPE = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def _lanewise(emit: Callable[..., Any], result: Any = _TYPE) -> Any:
    """A function for kernels. `emit` gets LLVM's builder, and up to four arguments as lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = []
        for kind, value in zip(signature.args, arguments, strict=True):
            if kind != _TYPE:
                number = context.cast(builder, value, kind, types.float32)
                value = builder.insert_element(_FLOATS(None), number, _INTEGER(0))
                value = builder.shuffle_vector(value, value, _INTEGERS(None))
            vectors.append(value)
        return emit(builder, *vectors)

    typers = (
        lambda _, a: (result(a), generate),
        lambda _, a, b: (result(a, b), generate),
        lambda _, a, b, c: (result(a, b, c), generate),
        lambda _, a, b, c, d: (result(a, b, c, d), generate),
    )
    return intrinsic(typers[emit.__code__.co_argcount - 2])


def _operator(function: Any, emit: Callable[..., Any]) -> None:
    lanewise = _lanewise(emit)
    overload(function)(lambda a, b: (lambda a, b: lanewise(a, b)) if _TYPE in (a, b) else None)


def _call(builder: Any, name: str, *arguments: Any, flags: tuple[str, ...] = ()) -> Any:
    kind = ir.FunctionType(arguments[0].type, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f32")
    return builder.call(function, arguments, fastmath=flags)


def _where_less(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


def _count_less(builder: Any, a: Any, b: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(LANES))
    return builder.zext(builder.ctpop(bits), ir.IntType(64))


def _total(builder: Any, a: Any) -> Any:
    return _call(builder, "vector.reduce.fadd", _FLOAT(-0.0), a, flags=("reassoc",))


_operator(operator.add, lambda code, a, b: code.fadd(a, b, flags=_FUSED))
_operator(operator.iadd, lambda code, a, b: code.fadd(a, b, flags=_FUSED))
_operator(operator.sub, lambda code, a, b: code.fsub(a, b, flags=_FUSED))
_operator(operator.mul, lambda code, a, b: code.fmul(a, b, flags=_FUSED))
_operator(operator.truediv, lambda code, a, b: code.fdiv(a, b))
_operator(min, lambda code, a, b: _where_less(code, a, b, a, b))  # b where a is NaN
_operator(max, lambda code, a, b: _where_less(code, b, a, a, b))  # the same

filled = _lanewise(lambda code, number: number)
root = _lanewise(lambda code, a: _call(code, "sqrt", a))
rounded = _lanewise(lambda code, a: _call(code, "rint", a))
times_plus = _lanewise(lambda code, a, b, c: _call(code, "fma", a, b, c))  # rounds only once
to_bits = _lanewise(lambda code, a: code.sitofp(code.bitcast(a, _INTEGERS), _FLOATS))
from_bits = _lanewise(lambda code, a: code.bitcast(code.fptosi(a, _INTEGERS), _FLOATS))
where_less = _lanewise(_where_less)
count_less = _lanewise(_count_less, types.uint64)
total = _lanewise(_total, types.float32)


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any, stride: int) -> Any:
    """To `stride` floats times the second argument into the first, which is an array."""
    assert (signature.args[0].dtype, signature.args[0].layout) == (types.float32, "C")
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(data, [builder.mul(index, index.type(stride))])


def _load(_: Any, array: Any, row: Any) -> Any:
    """A row of a contiguous float32 array, taken as (rows, LANES). No bound is checked."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _pointer(context, builder, signature, arguments, LANES)
        return builder.load(builder.bitcast(pointer, _FLOATS.as_pointer()), align=4)

    return _TYPE(array, row), generate


def _store(_: Any, array: Any, row: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = _pointer(context, builder, signature, arguments, LANES)
        builder.store(arguments[2], builder.bitcast(pointer, _FLOATS.as_pointer()), align=4)

    return types.void(array, row, _TYPE), generate


def _column_loader(columns: int) -> Any:
    """Gives each column of a (rows, `columns`) array, over the LANES rows from `first` on."""
    block = ir.VectorType(_FLOAT, LANES * columns)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _pointer(context, builder, signature, arguments, columns)
        rows = builder.load(builder.bitcast(pointer, block.as_pointer()), align=4)
        picks = [_INTEGERS(list(range(at, block.count, columns))) for at in range(columns)]
        parts = [builder.shuffle_vector(rows, rows, pick) for pick in picks]
        return context.make_tuple(builder, signature.return_type, parts)

    result = types.UniTuple(_TYPE, columns)
    return intrinsic(lambda _, array, first: (result(array, first), generate))


load: Any = intrinsic(_load)
store: Any = intrinsic(_store)
load_3_columns, load_4_columns = _column_loader(3), _column_loader(4)
