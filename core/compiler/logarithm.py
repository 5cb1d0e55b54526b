"""The natural logarithm on lanes; LLVM's own would call the C library once per lane."""

import math

import numpy as np
from llvmlite import ir

from .arrays import unrolled
from .instructions import (
    Builder,
    Code,
)
from .kernels import kernel
from .kinds import (
    LANES,
    Kind,
    LanesType,
)
from .lanes import doubles, splat, where, words
from .rules import Meaning, builtin, implements
from .values import Lanes

_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_SMALLEST = float(np.finfo(float).tiny)
_ATANH = tuple(2 / n for n in range(21, 0, -2))
_LN2 = math.log(2)

_split = builtin("split")


@implements(_split, (LanesType,))
def _(kind: Kind) -> Meaning | None:
    """x = m 2^e, with m between the roots of 1/2 and 2."""

    def emit(builder: Builder, x: Code) -> Code:
        def constant(number: int) -> Code:
            return ir.Constant(words(), number)

        moved = builder.add(builder.bitcast(x, words()), constant((1023 << 52) - _ROOT_HALF))
        mantissa = builder.add(builder.and_(moved, constant(2**52 - 1)), constant(_ROOT_HALF))
        # AVX2 converts no 64-bit integers, so the exponent becomes the lowest bits of 2^52.
        exponent = builder.bitcast(
            builder.or_(builder.lshr(moved, constant(52)), constant(0x433 << 52)), doubles()
        )
        return builder.bitcast(mantissa, doubles()), builder.fsub(
            exponent, ir.Constant(doubles(), 2.0**52 + 1023)
        )

    return (LANES, LANES), emit


@kernel
def polynomial(coefficients: tuple[float, ...], x: Lanes) -> Lanes:
    """Horner's rule, highest power first."""
    total = splat(coefficients[0])
    for n in unrolled(1, len(coefficients)):
        total = total * x + coefficients[n]
    return total


@kernel
def polynomial_by_fours(coefficients: tuple[float, ...], x: Lanes) -> Lanes:
    """The same for 4n coefficients, by Estrin's scheme. Fewer of its operations wait for each other."""
    c = coefficients
    square = x * x
    total = splat(0.0)
    for n in unrolled(0, len(c), 4):
        cubic = (c[n + 2] * x + c[n + 3]) + (c[n] * x + c[n + 1]) * square
        total = cubic + total * (square * square) if n else cubic
    return total


@kernel
def log(x: Lanes) -> Lanes:
    """ln x for x >= 0, by ln m = 2 atanh((m - 1) / (m + 1)). Subnormal numbers count as zero."""
    mantissa, exponent = _split(x)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    finite = exponent * _LN2 + s * polynomial(_ATANH, s * s)
    return where(x < _SMALLEST, -math.inf, where(x < math.inf, finite, x))


@kernel
def log1p(x: Lanes) -> Lanes:
    """ln(1 + x), with what rounding takes from the sum given back."""
    rounded = 1.0 + x
    return log(rounded) + (x - (rounded - 1.0)) / rounded
