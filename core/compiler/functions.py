"""The functions that equations may call, on lanes."""

from collections.abc import Callable

from .kernels import kernel
from .lanes import floor, from_libm, nearest, splat, sqrt, where
from .values import Lanes


@kernel
def _sign(x: Lanes) -> Lanes:
    return where(splat(x) > 0.0, 1.0, where(splat(x) < 0.0, -1.0, 0.0))


@kernel
def _sqrt(x: Lanes) -> Lanes:
    return sqrt(splat(x))


@kernel
def _abs(x: Lanes) -> Lanes:
    return abs(splat(x))


_SINGLE = "sin cos tan asin acos atan sinh cosh tanh exp log log10 erf expm1 lgamma"
FUNCTIONS: dict[str, Callable[..., Lanes]] = {name: from_libm(name) for name in _SINGLE.split()}
FUNCTIONS |= {name: from_libm(name, 2) for name in ("pow", "atan2")}
FUNCTIONS |= {
    "min": from_libm("fmin", 2),
    "max": from_libm("fmax", 2),
    "floor": floor,
    "round": nearest,
    "sign": _sign,
    "sqrt": _sqrt,
    "abs": _abs,
}

# A kernel cannot look into the dict. For any other function, name it at the top of the file like this.
erf, exp, expm1, lgamma = (FUNCTIONS[name] for name in ("erf", "exp", "expm1", "lgamma"))
maximum, minimum, power = (FUNCTIONS[name] for name in ("max", "min", "pow"))
