"""`Lanes`: a numba value that holds one double for each of several runs and acts like one float.

No fast-math flag is set. `a * b + c` is fused where it is written and nowhere else, so the same
formula gives the same bits in every kernel, and a NaN stays a NaN in its own lane.
"""

import itertools
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, config, types
from numba.core.codegen import get_host_cpu_features

from .rules import builtin, implements
from .values import Lanes, Mask, Scalar

# One value fills one vector register where the CPU allows. No result depends on the width.
FEATURES: str = getattr(config, "CPU_FEATURES", None) or get_host_cpu_features()
WIDTH = 8 if "+avx512f" in FEATURES else 4
VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
WORDS = ir.VectorType(ir.IntType(64), WIDTH)


class _LanesType(types.Type):
    pass


class _MaskType(types.Type):
    pass


LANES = _LanesType("Lanes")
MASK = _MaskType("Mask")
SCALARS = (_LanesType, types.Number, types.Boolean)


def repeat(builder: Any, scalar: Any) -> Any:
    """Emit a vector with `scalar` in every lane."""
    empty = ir.Constant(ir.VectorType(scalar.type, WIDTH), None)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    zeros = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None)
    return builder.shuffle_vector(first, empty, zeros)


def widen(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Emit `value`, a number or lanes, as lanes."""
    if kind == LANES:
        return value
    return repeat(builder, context.cast(builder, value, kind, types.float64))


def call_llvm(builder: Any, name: str, *values: Any) -> Any:
    kind = ir.FunctionType(VECTOR, [VECTOR] * len(values))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
    return builder.call(function, values)


def _is_product(value: Any) -> bool:
    return getattr(value, "opname", None) == "fmul"


def sealed(builder: Any, value: Any) -> Any:
    """The same lanes, which no addition will be fused with."""
    return builder.select(cgutils.true_bit, value, value) if _is_product(value) else value


def add(builder: Any, a: Any, b: Any) -> Any:
    if _is_product(b):
        return call_llvm(builder, "fmuladd", *b.operands, a)
    if _is_product(a):
        return call_llvm(builder, "fmuladd", *a.operands, b)
    return builder.fadd(a, b)


def subtract(builder: Any, a: Any, b: Any) -> Any:
    if _is_product(b):
        return call_llvm(builder, "fmuladd", builder.fneg(b.operands[0]), b.operands[1], a)
    return add(builder, a, builder.fneg(b))


def first_lane(builder: Any, value: Any) -> Any:
    return builder.fptosi(builder.extract_element(value, ir.IntType(32)(0)), ir.IntType(64))


def _any(builder: Any, mask: Any) -> Any:
    return builder.icmp_unsigned("!=", builder.bitcast(mask, ir.IntType(WIDTH)), ir.IntType(WIDTH)(0))


def from_libm(name: str, arity: int = 1) -> Callable[..., Lanes]:
    """A function of the C library, which is called once for each lane."""

    def emit(builder: Any, *values: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * arity)
        function, result = cgutils.get_or_insert_function(builder.module, kind, name), values[0]
        for lane in map(ir.IntType(32), range(WIDTH)):
            arguments = [builder.extract_element(value, lane) for value in values]
            result = builder.insert_element(result, builder.call(function, arguments), lane)
        return result

    stub = builtin(name)
    _lanewise(stub, LANES, emit, *itertools.product(SCALARS, repeat=arity))
    return stub


def _lanewise(function: Any, result: Any, emit: Callable[..., Any], *patterns: Any) -> None:
    @implements(function, *patterns)
    def _(*kinds: Any) -> Any:
        def widened(context: Any, builder: Any, *values: Any) -> Any:
            pairs = zip(kinds, values, strict=True)
            return emit(builder, *(v if k == MASK else widen(context, builder, k, v) for k, v in pairs))

        return result, widened


ARITHMETIC = {
    (operator.add, operator.iadd): add,
    (operator.sub, operator.isub): subtract,
    (operator.mul, operator.imul): ir.IRBuilder.fmul,
    (operator.truediv, operator.itruediv): ir.IRBuilder.fdiv,
}
_COMPARISONS = {operator.lt: "<", operator.le: "<=", operator.gt: ">", operator.ge: ">="}
_PAIRS = [(_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)]

splat: Callable[[Scalar], Lanes] = builtin("splat")
"""The same number in every lane."""
sqrt: Callable[[Lanes], Lanes] = builtin("sqrt")
anywhere: Callable[[Mask], bool] = builtin("anywhere")
"""Whether a comparison holds in any lane. It serves only to skip work that would change no lane."""
whole: Callable[[Lanes], int] = builtin("whole")
"""The integer that all lanes share."""
where: Callable[[Mask, Scalar, Scalar], Lanes] = builtin("where")
"""Each lane's choice of two values. A comparison with NaN is false."""

for _operators, _emit in ARITHMETIC.items():
    for _operator in _operators:
        _lanewise(_operator, LANES, _emit, *_PAIRS)
for _operator, _sign in _COMPARISONS.items():
    _lanewise(_operator, MASK, lambda builder, a, b, s=_sign: builder.fcmp_ordered(s, a, b), *_PAIRS)
_lanewise(operator.and_, MASK, ir.IRBuilder.and_, (_MaskType, _MaskType))
_lanewise(operator.neg, LANES, ir.IRBuilder.fneg, (_LanesType,))
_lanewise(abs, LANES, lambda builder, a: call_llvm(builder, "fabs", a), (_LanesType,))
_lanewise(anywhere, types.boolean, _any, (_MaskType,))
_lanewise(whole, types.intp, first_lane, (_LanesType,))
_lanewise(splat, LANES, lambda builder, a: a, (types.Number,), (_LanesType,))
_lanewise(sqrt, LANES, lambda builder, a: call_llvm(builder, "sqrt", a), (_LanesType,))
_lanewise(where, LANES, ir.IRBuilder.select, *((_MaskType, a, b) for a in SCALARS for b in SCALARS))
