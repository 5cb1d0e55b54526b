"""The exponential on lanes; the C library's would be called once per lane."""

import math

from llvmlite import ir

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
from .lanes import doubles, floor, where, words
from .logarithm import polynomial, polynomial_by_fours
from .rules import Meaning, builtin, implements
from .values import Lanes

_SERIES = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
# The first part of ln 2 is so short that its product with any exponent is exact.
_LN2_HIGH, _LN2_LOW = 0.693359375, -2.1219444005469057e-4
_FROM_SQUARE = _SERIES[:-2]
_LEAST = -708.0  # whose exponential is near the smallest normal number
_MOST = 709.4

_two_to = builtin("two_to")


@implements(_two_to, (LanesType,))
def _(kind: Kind) -> Meaning | None:
    """For a whole number. Added to 2^52, it stands in the lowest bits."""

    def emit(builder: Builder, n: Code) -> Code:
        bits = builder.bitcast(builder.fadd(n, ir.Constant(doubles(), 2.0**52 + 1023)), words())
        return builder.bitcast(builder.shl(bits, ir.Constant(words(), 52)), doubles())

    return LANES, emit


@kernel
def _reduced(x: Lanes) -> tuple[Lanes, Lanes]:
    """The small r and the factor for which e^x is that factor times e^r."""
    n = floor(x * math.log2(math.e) + 0.5)
    return x - n * _LN2_HIGH - n * _LN2_LOW, _two_to(n)


@kernel
def decay(x: Lanes) -> Lanes:
    """e^x for x <= 0. What would be subnormal is zero. Stored results depend on its rounding."""
    rest, factor = _reduced(x)
    return where(x < _LEAST, 0.0, polynomial(_SERIES, rest) * factor)


@kernel
def moderate_exponential(x: Lanes) -> Lanes:
    """e^x for |x| <= 708."""
    rest, factor = _reduced(x)
    return (1.0 + (rest + (rest * rest) * polynomial_by_fours(_FROM_SQUARE, rest))) * factor


@kernel
def exponential(x: Lanes) -> Lanes:
    """e^x for any x. The last half of a binade before overflow counts as infinite."""
    return where(x > _MOST, math.inf, where(x < _LEAST, 0.0, moderate_exponential(x)))
