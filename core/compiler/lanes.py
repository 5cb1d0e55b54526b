"""`Lanes`: a value that holds several doubles and acts like one float.

There are two layouts. In the side-by-side layout, each number of a record is stored for `WIDTH` runs, and
the lanes are those runs. In the single-run layout a record is one run. A value then has one lane, except
inside array arithmetic and `across` loops, where the lanes are neighbouring entries.

No fast-math flag is set. `a * b + c` is fused where it is written and nowhere else, so the same
formula gives the same bits in every kernel, and a NaN stays a NaN in its own lane.
"""

import itertools
import operator
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from llvmlite import ir

from .errors import KernelError
from .instructions import (
    TRUE,
    Builder,
    Code,
    call_external,
)
from .kinds import (
    BOOL,
    FLOAT,
    INT,
    LANES,
    MASK,
    NUMBERS,
    SCALARS,
    Kind,
    LanesType,
    MaskType,
    Span,
)
from .machine import WIDTH
from .rules import Meaning, Pattern, builtin, implements
from .scalars import cast
from .values import Lanes, Mask, Scalar


class _Widths(threading.local):
    stored = WIDTH
    """The runs in one record."""
    lanes = WIDTH
    """Of the values in the code that is being emitted."""
    keeps_order = False
    """Whether a record of one run must get the bits that it would side by side."""


widths = _Widths()


@contextmanager
def emitting(lanes: int, stored: int | None = None) -> Iterator[None]:
    before = widths.lanes, widths.stored
    widths.lanes, widths.stored = lanes, stored or widths.stored
    try:
        yield
    finally:
        widths.lanes, widths.stored = before


@contextmanager
def keeping_order(is_kept: bool) -> Iterator[None]:
    before, widths.keeps_order = widths.keeps_order, is_kept
    try:
        yield
    finally:
        widths.keeps_order = before


def has_free_lanes() -> bool:
    """Whether there is one run, and the lanes are free for that run's arrays."""
    return widths.lanes == 1


def single_run() -> bool:
    """In a kernel, as it compiles: whether the lanes are free, and it need not round as side by side."""
    return has_free_lanes() and not widths.keeps_order


def doubles() -> ir.VectorType:
    return ir.VectorType(ir.DoubleType(), widths.lanes)


def words() -> ir.VectorType:
    return ir.VectorType(ir.IntType(64), widths.lanes)


def address_type() -> ir.PointerType:
    """Of a number in a record."""
    return ir.VectorType(ir.DoubleType(), widths.stored).as_pointer()


def repeat(builder: Builder, scalar: Code) -> Code:
    """Emit a vector with `scalar` in every lane."""
    empty = ir.Constant(ir.VectorType(scalar.type, widths.lanes), None)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    zeros = ir.Constant(ir.VectorType(ir.IntType(32), widths.lanes), None)
    return builder.shuffle_vector(first, empty, zeros)


def broadened(builder: Builder, value: Code) -> Code:
    """Lanes from outside an `across` loop have one entry, which stands for all."""
    if value.type.count == widths.lanes:
        return value
    if widths.keeps_order and _is_product(value):  # which an addition must still be fused with
        return builder.fmul(*(broadened(builder, factor) for factor in value.operands))
    return repeat(builder, builder.extract_element(value, ir.IntType(32)(0)))


def integers(builder: Builder, kind: Kind, value: Code) -> Code:
    """Emit an integer or a span as words."""
    steps = [n * getattr(kind, "step", 0) for n in range(widths.lanes)]
    return builder.add(repeat(builder, value), ir.Constant(words(), steps))


def widen(builder: Builder, kind: Kind, value: Code) -> Code:
    """Emit `value`, a number or lanes, as lanes."""
    if kind in (LANES, MASK):
        return broadened(builder, value)
    if isinstance(kind, Span):
        return builder.sitofp(integers(builder, kind, value), doubles())
    return repeat(builder, cast(builder, value, kind, FLOAT))


def _each_lane(builder: Builder, address: Code, apart: int) -> Iterator[tuple[Code, Code]]:
    first = builder.bitcast(address, ir.DoubleType().as_pointer())
    for lane in range(widths.lanes):
        yield ir.IntType(32)(lane), builder.gep(first, [ir.IntType(64)(lane * apart)])


def load(builder: Builder, address: Code, apart: int = 0) -> Code:
    """In a record of one run, the lanes lie so many numbers `apart`."""
    if widths.lanes == widths.stored or not apart:
        return broadened(builder, builder.load(address))
    if apart == 1:
        return builder.load(builder.bitcast(address, doubles().as_pointer()), align=8)
    value = ir.Constant(doubles(), None)
    for lane, place in _each_lane(builder, address, apart):
        value = builder.insert_element(value, builder.load(place), lane)
    return value


def save(builder: Builder, value: Code, address: Code, apart: int = 0) -> None:
    if widths.lanes == widths.stored:
        builder.store(value, address)
    elif apart == 1:
        builder.store(value, builder.bitcast(address, doubles().as_pointer()), align=8)
    elif apart:
        for lane, place in _each_lane(builder, address, apart):
            builder.store(builder.extract_element(value, lane), place)
    else:
        raise KernelError("inside an across loop, each index must store to a place of its own")


def summed(builder: Builder, value: Code) -> Code:
    """The sum of the lanes, as one lane."""
    parts = [builder.extract_element(value, ir.IntType(32)(n)) for n in range(value.type.count)]
    while len(parts) > 1:
        parts = [*parts[2:], builder.fadd(*parts[:2])]
    return builder.bitcast(parts[0], ir.VectorType(ir.DoubleType(), 1))


def call_llvm(builder: Builder, name: str, *values: Code) -> Code:
    return call_external(builder, f"llvm.{name}.v{widths.lanes}f64", doubles(), *values)


def _is_product(value: Code) -> bool:
    return getattr(value, "opname", None) == "fmul"


def sealed(builder: Builder, value: Code) -> Code:
    """The same lanes, which no addition will be fused with."""
    return builder.select(TRUE, value, value) if _is_product(value) else value


def add(builder: Builder, a: Code, b: Code) -> Code:
    if _is_product(b):
        return call_llvm(builder, "fmuladd", *b.operands, a)
    if _is_product(a):
        return call_llvm(builder, "fmuladd", *a.operands, b)
    return builder.fadd(a, b)


def subtract(builder: Builder, a: Code, b: Code) -> Code:
    if _is_product(b):
        return call_llvm(builder, "fmuladd", builder.fneg(b.operands[0]), b.operands[1], a)
    return add(builder, a, builder.fneg(b))


def first_lane(builder: Builder, value: Code) -> Code:
    return builder.fptosi(builder.extract_element(value, ir.IntType(32)(0)), ir.IntType(64))


def is_uniform(value: Code) -> bool:
    """Whether it is one number that `repeat` has put in every lane."""
    return isinstance(value, ir.ShuffleVector)


def lanes_differ(builder: Builder, value: Code) -> Code:
    first = repeat(builder, builder.extract_element(value, ir.IntType(32)(0)))
    return _any(builder, builder.fcmp_unordered("!=", value, first))


def _any(builder: Builder, mask: Code) -> Code:
    bits = ir.IntType(widths.lanes)
    return builder.icmp_unsigned("!=", builder.bitcast(mask, bits), bits(0))


def from_libm(name: str, arity: int = 1) -> Callable[..., Lanes]:
    """A function of the C library, which is called once for each lane."""

    def emit(builder: Builder, *values: Code) -> Code:
        result = values[0]
        for lane in map(ir.IntType(32), range(widths.lanes)):
            arguments = [builder.extract_element(value, lane) for value in values]
            result = builder.insert_element(
                result, call_external(builder, name, ir.DoubleType(), *arguments), lane
            )
        return result

    stub = builtin(name)
    lanewise(stub, LANES, emit, *itertools.product(SCALARS, repeat=arity))
    return stub


def lanewise(function: object, result: Kind, emit: Callable[..., Code], *patterns: Pattern) -> None:
    @implements(function, *patterns)
    def _(*kinds: Kind) -> Meaning | None:
        def widened(builder: Builder, *values: Code) -> Code:
            pairs = zip(kinds, values, strict=True)
            return emit(builder, *(widen(builder, *pair) for pair in pairs))

        return result, widened


ARITHMETIC = {
    operator.add: add,
    operator.sub: subtract,
    operator.mul: ir.IRBuilder.fmul,
    operator.truediv: ir.IRBuilder.fdiv,
}
_COMPARISONS = {operator.lt: "<", operator.le: "<=", operator.gt: ">", operator.ge: ">="}
_PAIRS = [(LanesType, LanesType), (LanesType, (*NUMBERS, Span)), ((*NUMBERS, Span), LanesType)]

splat: Callable[[Scalar], Lanes] = builtin("splat")
"""The same number in every lane."""
floor: Callable[[Lanes], Lanes] = builtin("floor")
nearest: Callable[[Lanes], Lanes] = builtin("nearest")
"""The nearest whole number; of two, the even one."""
sqrt: Callable[[Lanes], Lanes] = builtin("sqrt")
anywhere: Callable[[Mask], bool] = builtin("anywhere")
"""Whether a comparison holds in any lane. It serves only to skip work that would change no lane."""
whole: Callable[[Lanes], int] = builtin("whole")
"""The integer that all lanes share."""
where: Callable[[Mask, Scalar, Scalar], Lanes] = builtin("where")
"""Each lane's choice of two values. A comparison with NaN is false."""

for _operator, _emit in ARITHMETIC.items():
    lanewise(_operator, LANES, _emit, *_PAIRS)
for _operator, _sign in _COMPARISONS.items():
    lanewise(_operator, MASK, lambda builder, a, b, s=_sign: builder.fcmp_ordered(s, a, b), *_PAIRS)
lanewise(operator.and_, MASK, ir.IRBuilder.and_, (MaskType, MaskType))
lanewise(operator.neg, LANES, ir.IRBuilder.fneg, (LanesType,))
lanewise(abs, LANES, lambda builder, a: call_llvm(builder, "fabs", a), (LanesType,))
lanewise(anywhere, BOOL, _any, (MaskType,))
lanewise(whole, INT, first_lane, (LanesType,))
lanewise(splat, LANES, lambda builder, a: a, (NUMBERS,), (LanesType,), (Span,))
lanewise(sqrt, LANES, lambda builder, a: call_llvm(builder, "sqrt", a), (LanesType,))
lanewise(floor, LANES, lambda builder, a: call_llvm(builder, "floor", a), *((each,) for each in SCALARS))
lanewise(nearest, LANES, lambda builder, a: call_llvm(builder, "rint", a), *((each,) for each in SCALARS))
lanewise(where, LANES, ir.IRBuilder.select, *((MaskType, a, b) for a in SCALARS for b in SCALARS))
