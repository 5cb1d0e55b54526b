"""What generated code calls besides the language's functions. `slopes.py` says where guards are needed."""

import math
from collections.abc import Callable

from ..compiler import Lanes, Matrix, kernel, splat, where

_BESIDE = 1e-100  # a pole; its square and the inverse of that are still numbers


@kernel
def _reciprocal(x: Lanes) -> Lanes:
    return 1.0 / splat(x)


@kernel
def _times(x: Lanes, y: Lanes) -> Lanes:
    """Zero where the product is no number."""
    product = splat(x) * y
    return where(abs(product) >= 0.0, product, 0.0)


@kernel
def _finite(x: Lanes) -> Lanes:
    return where(abs(splat(x)) < math.inf, x, 0.0)


@kernel
def _nonzero(x: Lanes) -> Lanes:
    """A zero moves a little to the side of its own sign."""
    return where(abs(x) <= 0.0, where(1.0 / x < 0.0, -_BESIDE, _BESIDE), x)


@kernel
def _side(x: Lanes, lean: Lanes) -> Lanes:
    """The sign of x or, where x is zero, of `lean`."""
    decider = where(abs(splat(x)) > 0.0, x, lean)
    return where(decider > 0.0, 1.0, where(decider < 0.0, -1.0, 0.0))


@kernel
def _ahead(x: Lanes, y: Lanes, lean: Lanes) -> Lanes:
    """1 where max(x, y) is x, and 0 where it is y. `lean` decides a tie, and a NaN never wins."""
    x, lean = splat(x), splat(lean)
    tied = where(lean > 0.0, 1.0, where(lean < 0.0, 0.0, 0.5))
    return where(x < y, 0.0, where(x <= y, tied, where(abs(x) >= 0.0, 1.0, 0.0)))


@kernel
def _if_less(a: Lanes, b: Lanes, x: Lanes, y: Lanes) -> Lanes:
    return where(splat(a) < b, x, y)


@kernel
def _if_at_most(a: Lanes, b: Lanes, x: Lanes, y: Lanes) -> Lanes:
    return where(splat(a) <= b, x, y)


@kernel
def _multiply(a: Matrix, v: Matrix, out: Matrix) -> None:
    out[:] = a @ v


GUARDS: dict[str, Callable[..., object]] = {
    "multiply": _multiply,
    "if_less": _if_less,
    "if_at_most": _if_at_most,
    "reciprocal": _reciprocal,
    "times": _times,
    "finite": _finite,
    "nonzero": _nonzero,
    "side": _side,
    "ahead": _ahead,
}
