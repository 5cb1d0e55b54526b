"""NumPy's notation for arrays of lanes, without temporary arrays.

`+`, `-`, `*`, `/` and `@` only describe a result. `out[:] = ...`, `out[i] = ...`, `out += ...` and
the like compute it, in one pass. Shapes are checked when the kernel compiles, and `effects.py` refuses
a target that overlaps the right side.
"""

import operator
from collections.abc import Callable

from .arrays import ArrayType, Shaped
from .errors import KernelError
from .expressions import Expression
from .instructions import (
    Builder,
    Code,
)
from .kinds import (
    LANES,
    SCALARS,
    Kind,
)
from .lanes import ARITHMETIC, save, widen
from .lengthwise import assign, dot
from .rules import Meaning, implements

_OPERANDS = (Shaped, *SCALARS)


def _pack(builder: Builder, *values: Code) -> Code:
    return values


def _common_shape(*kinds: Kind) -> tuple[int, ...]:
    shapes = {kind.shape for kind in kinds if isinstance(kind, Shaped)}
    if len(shapes) > 1:
        raise KernelError(f"shapes differ: {sorted(shapes)}")
    return shapes.pop()


def _elementwise(function: Callable[..., object], combine: Callable[..., Code]) -> None:
    @implements(function, *((Shaped, other) for other in _OPERANDS), *((s, Shaped) for s in SCALARS))
    def _(*kinds: Kind) -> Meaning:
        return Expression(combine, kinds, _common_shape(*kinds)), _pack


for _function, _combine in ARITHMETIC.items():
    _elementwise(_function, _combine)


@implements(operator.matmul, (Shaped, Shaped))
def _product(left: Shaped, right: Shaped) -> Meaning | None:
    if left.shape[-1] != right.shape[0]:
        raise KernelError(f"cannot multiply {left.shape} by {right.shape}")
    if len(left.shape) == len(right.shape) == 1:
        return LANES, lambda builder, *values: dot(builder, (left, right), values)
    if (
        len(left.shape) == 2
        and len(right.shape) <= 2
        and isinstance(left, ArrayType)
        and isinstance(right, ArrayType)
    ):
        return Expression(None, (left, right), (left.shape[0], *right.shape[1:])), _pack
    return None


def store(builder: Builder, target: ArrayType, pointer: Code, kind: Kind, value: Code) -> None:
    """Emit the storing of a value of type `kind` in the lanes or the array at `pointer`."""
    if not (isinstance(kind, SCALARS) or (target.shape and getattr(kind, "shape", None) == target.shape)):
        raise KernelError(f"cannot store {kind} in {target}")
    if len(target.shape) > 2:
        raise KernelError("store in one matrix at a time")
    if target.shape:
        assign(builder, target, pointer, kind, value)
    else:
        save(builder, widen(builder, kind, value), pointer, target.apart)
