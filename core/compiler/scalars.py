"""The plain numbers of a kernel, which all lanes share, and the NumPy arrays that they come from."""

import operator
from collections.abc import Callable

from llvmlite import ir

from .instructions import (
    INDEX,
    Builder,
    Code,
)
from .kinds import (
    BOOL,
    FLOAT,
    INT,
    BoolType,
    Buffer,
    FloatType,
    IntType,
    Kind,
)
from .rules import Meaning, implements

_WHOLE = (IntType, BoolType)
_NUMBER = (*_WHOLE, FloatType)
_COMPARISONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
PLAIN: dict[Kind, ir.Type] = {BOOL: ir.IntType(1), INT: INDEX, FLOAT: ir.DoubleType()}
"""The types of plain numbers, each wider than the one before."""


def cast(builder: Builder, value: Code, old: Kind, new: Kind) -> Code:
    if old == new:
        return value
    if new == BOOL:
        return (builder.fcmp_unordered if old == FLOAT else builder.icmp_signed)("!=", value, value.type(0))
    if old == FLOAT:
        return builder.fptosi(value, INDEX)
    value = builder.zext(value, INDEX) if old == BOOL else value
    return builder.sitofp(value, PLAIN[new]) if new == FLOAT else value


def _divided(builder: Builder, a: Code, b: Code) -> tuple[Code, Code]:
    """Python's quotient and remainder. LLVM's round towards zero, and Python's down."""
    quotient, rest = builder.sdiv(a, b), builder.srem(a, b)
    is_positive = isinstance(b, ir.Constant) and b.constant > 0
    signed = (
        rest
        if is_positive
        else builder.select(builder.icmp_signed("<", b, INDEX(0)), builder.neg(rest), rest)
    )
    is_too_high = builder.icmp_signed("<", signed, INDEX(0))
    lower = builder.sub(quotient, builder.zext(is_too_high, INDEX))
    return lower, builder.select(is_too_high, builder.add(rest, b), rest)


def _binary(
    name: str, whole: Callable[..., Code] | None, real: Callable[..., Code] | None, result: Kind | None = None
) -> None:
    def rule(*kinds: Kind) -> Meaning | None:
        kind = INT if whole and all(isinstance(each, _WHOLE) for each in kinds) else FLOAT
        if not (combine := whole if kind == INT else real):
            return None

        def emit(builder: Builder, *values: Code) -> Code:
            pairs = zip(values, kinds, strict=True)
            return combine(builder, *(cast(builder, value, old, kind) for value, old in pairs))

        return result or kind, emit

    implements(getattr(operator, name), (_NUMBER, _NUMBER))(rule)


_binary("add", lambda builder, a, b: builder.add(a, b, flags=["nsw"]), ir.IRBuilder.fadd)
_binary("sub", lambda builder, a, b: builder.sub(a, b, flags=["nsw"]), ir.IRBuilder.fsub)
_binary("mul", lambda builder, a, b: builder.mul(a, b, flags=["nsw"]), ir.IRBuilder.fmul)
_binary("truediv", None, ir.IRBuilder.fdiv)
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
        BOOL,
    )

for _choose, _sign in ((min, "<"), (max, ">")):
    implements(_choose, (IntType, IntType))(
        lambda *kinds, sign=_sign: (
            INT,
            lambda builder, a, b: builder.select(builder.icmp_signed(sign, a, b), a, b),
        )
    )
for _convert, _kind in ((int, INT), (bool, BOOL)):
    implements(_convert, (_NUMBER,))(
        lambda old, new=_kind: (new, lambda builder, value: cast(builder, value, old, new))
    )


@implements(operator.neg, ((IntType, FloatType),))
def _negative(kind: Kind) -> Meaning | None:
    return kind, lambda builder, value: (builder.neg if kind == INT else builder.fneg)(value)


@implements(operator.not_, (BoolType,))
def _opposite(kind: Kind) -> Meaning | None:
    return kind, lambda builder, value: builder.not_(value)


@implements(len, (Buffer,))
def _length(kind: Kind) -> Meaning | None:
    """Running code holds one of NumPy's arrays as its address, its rows and its columns."""
    return INT, lambda builder, array: builder.extract_value(array, 1)


@implements(operator.getitem, (Buffer, IntType), (Buffer, IntType, IntType))
def _entry(kind: Buffer, *indices: Kind) -> Meaning | None:
    def emit(builder: Builder, array: Code, row: Code, column: Code = None) -> Code:
        place = (
            row if column is None else builder.add(builder.mul(row, builder.extract_value(array, 2)), column)
        )
        first = builder.inttoptr(builder.extract_value(array, 0), PLAIN[kind.entries].as_pointer())
        return builder.load(builder.gep(first, [place]))

    return (kind.entries, emit) if len(indices) == kind.axes else None
