"""NumPy's notation for arrays of lanes, without temporary arrays.

`+`, `-`, `*`, `/` and `@` only describe a result. `out[:] = ...`, `out[i] = ...`, `out += ...` and
the like compute it, in one pass. Shapes are checked when the kernel compiles. Two rules differ from
NumPy: both sides of a matrix product are plain arrays, and the target may appear on the right only
element for element, never transposed or inside a product.
"""

import operator
from typing import Any

from numba.core import cgutils, types
from numba.core.errors import TypingError
from numba.extending import models, register_model

from .arrays import ArrayType, Shaped, locate
from .lanes import ARITHMETIC, LANES, SCALARS, implements, widen
from .tiles import Expression, assign, dot

_OPERANDS = (Shaped, *SCALARS)


@register_model(Expression)
class _ExpressionModel(models.StructModel):
    def __init__(self, manager: Any, kind: Expression) -> None:
        super().__init__(manager, kind, [(f"operand{n}", k) for n, k in enumerate(kind.operands)])


def _pack(context: Any, builder: Any, *values: Any) -> Any:
    return cgutils.make_anonymous_struct(builder, values)


def _common_shape(*kinds: Any) -> tuple[int, ...]:
    shapes = {kind.shape for kind in kinds if isinstance(kind, Shaped)}
    if len(shapes) > 1:
        raise TypingError(f"shapes differ: {sorted(shapes)}")
    return shapes.pop()


def _elementwise(plain: Any, in_place: Any, combine: Any) -> None:
    @implements(plain, *((Shaped, other) for other in _OPERANDS), *((s, Shaped) for s in SCALARS))
    def _(*kinds: Any) -> Any:
        return Expression(combine, kinds, _common_shape(*kinds)), _pack

    @implements(in_place, *((ArrayType, other) for other in _OPERANDS))
    def _(target: ArrayType, other: Any) -> Any:
        kind = Expression(combine, (target, other), _common_shape(target, other))

        def emit(context: Any, builder: Any, pointer: Any, value: Any) -> Any:
            assign(context, builder, target, pointer, kind, _pack(context, builder, pointer, value))
            return pointer

        return target, emit


for (_plain, _in_place), _combine in ARITHMETIC.items():
    _elementwise(_plain, _in_place, _combine)


@implements(operator.matmul, (Shaped, Shaped))
def _product(left: Shaped, right: Shaped) -> Any:
    if left.shape[-1] != right.shape[0]:
        raise TypingError(f"cannot multiply {left.shape} by {right.shape}")
    if len(left.shape) == len(right.shape) == 1:
        return LANES, lambda context, builder, *values: dot(context, builder, (left, right), values)
    if len(left.shape) == 2 and isinstance(left, ArrayType) and isinstance(right, ArrayType):
        return Expression(None, (left, right), (left.shape[0], *right.shape[1:])), _pack
    return None


def store(context: Any, builder: Any, target: Any, pointer: Any, kind: Any, value: Any) -> None:
    """Emit the storing of a value of type `kind` in the lanes or the array at `pointer`."""
    if target == LANES:
        builder.store(widen(context, builder, kind, value), pointer)
    elif kind == target:
        # Python ends `a[i] += b` by assigning the updated row to itself.
        with builder.if_then(builder.icmp_unsigned("!=", pointer, value)):
            assign(context, builder, target, pointer, kind, value)
    else:
        assign(context, builder, target, pointer, kind, value)


_INDICES = (types.Integer, types.BaseTuple, types.SliceType)


@implements(operator.setitem, *((ArrayType, i, value) for i in _INDICES for value in _OPERANDS))
def _set_item(array: ArrayType, index: Any, kind: Any) -> Any:
    """The only slice is `[:]`."""
    whole = isinstance(index, types.SliceType)
    target, address = (array, None) if whole else locate(array, index)
    if isinstance(kind, Shaped) and (target == LANES or target.shape != kind.shape):
        raise TypingError(f"cannot store {kind} in {target}")

    def emit(context: Any, builder: Any, pointer: Any, at: Any, value: Any) -> None:
        pointer = address(context, builder, pointer, at) if address else pointer
        store(context, builder, target, pointer, kind, value)

    return types.none, emit
