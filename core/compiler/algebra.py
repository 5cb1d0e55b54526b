"""NumPy's notation for arrays of lanes, without temporary arrays.

`+`, `-`, `*`, `/` and `@` only describe a result. `out[:] = ...`, `out[i] = ...`, `out += ...` and
the like compute it, in one pass. Shapes are checked when the kernel compiles. Two rules differ from
NumPy: both sides of a matrix product are plain arrays, and the target may appear on the right only
element for element, never transposed or inside a product.
"""

import operator
from typing import Any

from .arrays import ArrayType, Shaped
from .expressions import Expression
from .instructions import (
    Builder,
)
from .kinds import (
    LANES,
    SCALARS,
)
from .lanes import ARITHMETIC, save, widen
from .lengthwise import assign, dot
from .rules import KernelError, implements

_OPERANDS = (Shaped, *SCALARS)


def _pack(builder: Builder, *values: Any) -> Any:
    return values


def _common_shape(*kinds: Any) -> tuple[int, ...]:
    shapes = {kind.shape for kind in kinds if isinstance(kind, Shaped)}
    if len(shapes) > 1:
        raise KernelError(f"shapes differ: {sorted(shapes)}")
    return shapes.pop()


def _elementwise(plain: Any, in_place: Any, combine: Any) -> None:
    @implements(plain, *((Shaped, other) for other in _OPERANDS), *((s, Shaped) for s in SCALARS))
    def _(*kinds: Any) -> Any:
        return Expression(combine, kinds, _common_shape(*kinds)), _pack

    @implements(in_place, *((ArrayType, other) for other in _OPERANDS))
    def _(target: ArrayType, other: Any) -> Any:
        kind = Expression(combine, (target, other), _common_shape(target, other))

        def emit(builder: Builder, pointer: Any, value: Any) -> Any:
            assign(builder, target, pointer, kind, _pack(builder, pointer, value))
            return pointer

        return target, emit


for (_plain, _in_place), _combine in ARITHMETIC.items():
    _elementwise(_plain, _in_place, _combine)


@implements(operator.matmul, (Shaped, Shaped))
def _product(left: Shaped, right: Shaped) -> Any:
    if left.shape[-1] != right.shape[0]:
        raise KernelError(f"cannot multiply {left.shape} by {right.shape}")
    if len(left.shape) == len(right.shape) == 1:
        return LANES, lambda builder, *values: dot(builder, (left, right), values)
    if len(left.shape) == 2 and isinstance(left, ArrayType) and isinstance(right, ArrayType):
        return Expression(None, (left, right), (left.shape[0], *right.shape[1:])), _pack
    return None


def store(builder: Builder, target: Any, pointer: Any, kind: Any, value: Any) -> None:
    """Emit the storing of a value of type `kind` in the lanes or the array at `pointer`."""
    if not (isinstance(kind, SCALARS) or (target.shape and getattr(kind, "shape", None) == target.shape)):
        raise KernelError(f"cannot store {kind} in {target}")
    if target.shape:
        assign(builder, target, pointer, kind, value)
    else:
        save(builder, widen(builder, kind, value), pointer, target.apart)
