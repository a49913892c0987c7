"""Four numbers, such as a value and its three slopes, as one vector. Numba would work on each in turn.

A quad takes +, -, * and / with another quad or a number, and an index.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.datamodel import PrimitiveModel, register_default
from numba.core.typing.templates import ConcreteTemplate, infer_global
from numba.extending import intrinsic, lower_builtin

_VECTOR = ir.VectorType(ir.DoubleType(), 4)
_Lowered = tuple[Any, Callable[..., Any]]


class _Quad(types.Type):
    pass


@register_default(_Quad)
class _QuadModel(PrimitiveModel):
    def __init__(self, manager: Any, kind: _Quad) -> None:
        super().__init__(manager, kind, _VECTOR)


_QUAD = _Quad("Quad")


def _vector_of(builder: ir.IRBuilder, lanes: list[ir.Value]) -> ir.Value:
    vector = _VECTOR(None)
    for lane, value in enumerate(lanes):
        vector = builder.insert_element(vector, value, cgutils.int32_t(lane))
    return vector


def _address(context: Any, builder: ir.IRBuilder, kind: Any, array: ir.Value, row: ir.Value) -> ir.Value:
    start = builder.gep(
        context.make_array(kind)(context, builder, array).data, [builder.mul(row, row.type(4))]
    )
    return builder.bitcast(start, ir.VectorType(context.get_data_type(kind.dtype), 4).as_pointer())


def _quad(typing: Any, first: Any, second: Any, third: Any, fourth: Any) -> _Lowered:
    return _QUAD(*[types.float64] * 4), lambda context, builder, signature, lanes: _vector_of(builder, lanes)


def _quad_at(typing: Any, array: Any, row: Any) -> _Lowered:
    """Of a contiguous array of floats, read as rows of four."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
        loaded = builder.load(_address(context, builder, array, *arguments), align=4)
        return loaded if loaded.type == _VECTOR else builder.fpext(loaded, _VECTOR)

    return _QUAD(array, types.int64), generate


def _put_quad(typing: Any, array: Any, row: Any, value: Any) -> _Lowered:
    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, array, *arguments[:2]), align=4)

    return types.void(array, types.int64, _QUAD), generate


def _define(operation: Callable[..., Any], instruction: str) -> None:
    def generate(context: Any, builder: ir.IRBuilder, signature: Any, pair: Any) -> ir.Value:
        vectors = (each if each.type == _VECTOR else _vector_of(builder, [each] * 4) for each in pair)
        return getattr(builder, instruction)(*vectors)

    kinds = (_QUAD, _QUAD), (_QUAD, types.float64), (types.float64, _QUAD)
    infer_global(operation)(
        type(instruction, (ConcreteTemplate,), {"cases": [_QUAD(*each) for each in kinds]})
    )
    for each in kinds:
        lower_builtin(operation, *each)(generate)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
infer_global(operator.getitem)(
    type("lane", (ConcreteTemplate,), {"cases": [types.float64(_QUAD, types.int64)]})
)
lower_builtin(operator.getitem, _QUAD, types.int64)(
    lambda context, builder, signature, pair: builder.extract_element(*pair)
)

# Callers leave out the typing context, which Numba supplies.
quad: Any = intrinsic(_quad)
quad_at: Any = intrinsic(_quad_at)
put_quad: Any = intrinsic(_put_quad)
