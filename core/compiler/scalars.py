"""The plain numbers of a kernel, which all lanes share, and the NumPy arrays that they come from."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import types

from .rules import implements

INDEX = ir.IntType(64)
_WHOLE = (types.Integer, types.Boolean)
_NUMBER = (*_WHOLE, types.Float)
_COMPARISONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
PLAIN = {types.boolean: ir.IntType(1), types.intp: INDEX, types.float64: ir.DoubleType()}
"""The types of plain numbers, each wider than the one before."""


def cast(builder: Any, value: Any, old: Any, new: Any) -> Any:
    if old == new:
        return value
    if new == types.boolean:
        return (builder.fcmp_unordered if old == types.float64 else builder.icmp_signed)(
            "!=", value, value.type(0)
        )
    if old == types.float64:
        return builder.fptosi(value, INDEX)
    value = builder.zext(value, INDEX) if old == types.boolean else value
    return builder.sitofp(value, PLAIN[new]) if new == types.float64 else value


def _divided(builder: Any, a: Any, b: Any) -> tuple[Any, Any]:
    """Python's quotient and remainder, for a positive b."""
    quotient, rest = builder.sdiv(a, b), builder.srem(a, b)
    negative = builder.icmp_signed("<", rest, INDEX(0))
    lower = builder.sub(quotient, builder.zext(negative, INDEX))
    return lower, builder.select(negative, builder.add(rest, b), rest)


def _binary(
    names: str, whole: Callable[..., Any] | None, real: Callable[..., Any] | None, result: Any = None
) -> None:
    def rule(*kinds: Any) -> Any:
        kind = types.intp if whole and all(isinstance(each, _WHOLE) for each in kinds) else types.float64
        if not (combine := whole if kind == types.intp else real):
            return None

        def emit(builder: Any, *values: Any) -> Any:
            pairs = zip(values, kinds, strict=True)
            return combine(builder, *(cast(builder, value, old, kind) for value, old in pairs))

        return result or kind, emit

    for name in names.split():
        implements(getattr(operator, name), (_NUMBER, _NUMBER))(rule)


_binary("add iadd", lambda builder, a, b: builder.add(a, b, flags=["nsw"]), ir.IRBuilder.fadd)
_binary("sub isub", lambda builder, a, b: builder.sub(a, b, flags=["nsw"]), ir.IRBuilder.fsub)
_binary("mul imul", lambda builder, a, b: builder.mul(a, b, flags=["nsw"]), ir.IRBuilder.fmul)
_binary("truediv itruediv", None, ir.IRBuilder.fdiv)
_binary("floordiv", lambda *operands: _divided(*operands)[0], None)
_binary("mod", lambda *operands: _divided(*operands)[1], None)
_binary("lshift", ir.IRBuilder.shl, None)
_binary("rshift", ir.IRBuilder.ashr, None)
for _name, _sign in _COMPARISONS.items():
    _real = ir.IRBuilder.fcmp_unordered if _sign == "!=" else ir.IRBuilder.fcmp_ordered
    _binary(
        _name,
        lambda builder, a, b, sign=_sign: builder.icmp_signed(sign, a, b),
        lambda builder, a, b, sign=_sign, compare=_real: compare(builder, sign, a, b),
        types.boolean,
    )

for _choose, _sign in ((min, "<"), (max, ">")):
    implements(_choose, (types.Integer, types.Integer))(
        lambda *kinds, sign=_sign: (
            types.intp,
            lambda builder, a, b: builder.select(builder.icmp_signed(sign, a, b), a, b),
        )
    )
for _convert, _kind in ((int, types.intp), (bool, types.boolean)):
    implements(_convert, (_NUMBER,))(
        lambda old, new=_kind: (new, lambda builder, value: cast(builder, value, old, new))
    )


@implements(operator.neg, ((types.Integer, types.Float),))
def _negative(kind: Any) -> Any:
    return kind, lambda builder, value: (builder.neg if kind == types.intp else builder.fneg)(value)


@implements(operator.not_, (types.Boolean,))
def _opposite(kind: Any) -> Any:
    return kind, lambda builder, value: builder.not_(value)


@implements(len, (types.Array,))
def _length(kind: Any) -> Any:
    """Running code holds one of NumPy's arrays as its address, its rows and its columns."""
    return types.intp, lambda builder, array: builder.extract_value(array, 1)


@implements(operator.getitem, (types.Array, types.Integer), (types.Array, types.Integer, types.Integer))
def _entry(kind: Any, *indices: Any) -> Any:
    def emit(builder: Any, array: Any, row: Any, column: Any = None) -> Any:
        place = (
            row if column is None else builder.add(builder.mul(row, builder.extract_value(array, 2)), column)
        )
        first = builder.inttoptr(builder.extract_value(array, 0), PLAIN[kind.dtype].as_pointer())
        return builder.load(builder.gep(first, [place]))

    return (kind.dtype, emit) if len(indices) == kind.ndim else None
