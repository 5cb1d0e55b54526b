"""Numbers and arrays that record what NumPy code does with them."""

import functools
import math
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from ...core.equations.trees import FUNCTIONS, OPERATIONS

LEAVES = ("state", "parameter", "time", "dt")


class UntraceableError(Exception):
    """Its arguments are what the code does, and the term that it does that to."""


def _elementwise(name: str, swapped: bool = False) -> Callable[..., Any]:
    def method(self: "Term", *others: Any) -> Any:
        operands = (*others, self) if swapped else (self, *others)
        if all(isinstance(each, Term | Real) for each in others):
            return _UFUNCS[name](*operands)
        return _ufunc(name, "__call__", *operands)

    return method


class Term:
    """A node of an expression, with an operation as in `core/equations/trees.py`. A truth value is 1 or 0."""

    shape = ()
    ndim = 0
    size = 1

    def __init__(self, operation: str, *operands: Any) -> None:
        self.operation, self.operands = operation, operands

    def __bool__(self) -> bool:
        raise UntraceableError("branch", self)

    def __float__(self) -> float:
        raise UntraceableError("convert", self)

    def __round__(self, decimals: int | None = None) -> "Term":
        return _round(self, decimals or 0)

    def __index__(self) -> int:
        raise UntraceableError("count", self)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return _ufunc(ufunc.__name__, method, *inputs, **options)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return _function(function, arguments, options)

    def __getattr__(self, name: str) -> Any:
        """NumPy applies a function to a plain array of objects by calling their methods of its name."""
        if name in _UFUNCS:
            return functools.partial(_UFUNCS[name], self)
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(traced(self), name)

    __hash__ = object.__hash__


class Draw(Term):
    """Entry `entry` of what the generator returned at call number `call`."""

    def __init__(self, law: str, arguments: tuple[object, ...], call: int, entry: int) -> None:
        super().__init__(law, *arguments)
        self.call, self.entry = call, entry


_SIGNS = {"add": "add", "sub": "subtract", "mul": "multiply", "truediv": "divide", "pow": "power"}
_SIGNS |= {"mod": "remainder", "floordiv": "floor_divide", "and": "logical_and", "or": "logical_or"}
_ONE_WAY = {"lt": "less", "le": "less_equal", "gt": "greater", "ge": "greater_equal", "eq": "equal"}
_ONE_WAY |= {
    "ne": "not_equal",
    "neg": "negative",
    "pos": "positive",
    "abs": "absolute",
    "invert": "logical_not",
}
for _sign, _name in (_SIGNS | _ONE_WAY).items():
    setattr(Term, f"__{_sign}__", _elementwise(_name))
for _sign, _name in _SIGNS.items():
    setattr(Term, f"__r{_sign}__", _elementwise(_name, swapped=True))


def _is(value: Any, number: float) -> bool:
    return not isinstance(value, Term) and value == number


def apply(operation: str, *operands: Any) -> Any:
    """Plain numbers stay plain."""
    if not any(isinstance(each, Term) for each in operands):
        return float(OPERATIONS[operation](*map(np.float64, operands)))
    return Term(operation, *(each if isinstance(each, Term) else float(each) for each in operands))


def _joined(sign: str, neutral: float, first: Any, second: Any) -> Any:
    if _is(first, neutral) or _is(second, neutral):
        return second if _is(first, neutral) else first
    if sign == "*" and (_is(first, 0) or _is(second, 0)):
        return 0.0
    return apply(
        sign, *(first.operands if isinstance(first, Term) and first.operation == sign else [first]), second
    )


def _power(base: Any, exponent: Any) -> Any:
    if _is(exponent, 1) or _is(exponent, 0):
        return base if _is(exponent, 1) else 1.0
    return apply("sqrt", base) if _is(exponent, 0.5) else apply("pow", base, exponent)


def _where(test: Any, yes: Any, no: Any) -> Any:
    if not isinstance(test, Term):
        return yes if test else no
    if test.operation.startswith("if_") and _is(test.operands[3], 0):
        return apply(test.operation, *test.operands[:2], _where(test.operands[2], yes, no), no)
    return apply("if_less", 0.0, apply("abs", test), yes, no)


def _extreme(name: str, infinity: float, first: Any, second: Any) -> Any:
    if _is(first, infinity) or _is(second, infinity):
        return second if _is(first, infinity) else first
    return apply(name, first, second)


def _clip(value: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    low, high = a_min if min is None else min, a_max if max is None else max
    value = value if low is None else _ufunc("maximum", "__call__", value, low)
    return value if high is None else _ufunc("minimum", "__call__", value, high)


def _round(a: Any, decimals: int = 0) -> Any:
    return _ufunc("rint", "__call__", a * 10.0**decimals) / 10.0**decimals


def _of(operation: str) -> Callable[..., Any]:
    return functools.partial(apply, operation)


_exp, _log, _sqrt = _of("exp"), _of("log"), _of("sqrt")
_UFUNCS: dict[str, Callable[..., Any]] = {name: _of(name) for name in FUNCTIONS}
_UFUNCS |= {f"arc{name}": _of(f"a{name}") for name in ("sin", "cos", "tan", "tan2")}
_UFUNCS |= {
    "add": functools.partial(_joined, "+", 0),
    "multiply": functools.partial(_joined, "*", 1),
    "subtract": lambda a, b: a + -b,
    "divide": lambda a, b: a if _is(b, 1) else _joined("*", 1, a, Term("reciprocal", b)),
    "floor_divide": lambda a, b: apply("floor", a / b),
    "remainder": _of("mod"),
    "negative": _of("negative"),
    "reciprocal": lambda a: 1 / a,
    "square": lambda a: a**2,
    "cbrt": lambda a: apply("sign", a) * abs(a) ** (1 / 3),
    "rint": _of("round"),
    "ceil": lambda a: -apply("floor", -a),
    "exp2": lambda a: _exp(math.log(2) * a),
    "expm1": lambda a: _exp(a) - 1,
    "expit": lambda a: 1 / (1 + _exp(-a)),
    "erfc": lambda a: 1 - apply("erf", a),
    "log2": lambda a: _log(a) / math.log(2),
    "log1p": lambda a: _log(1 + a),
    "logaddexp": lambda a, b: apply("max", a, b) + _log(1 + _exp(-abs(a - b))),
    "hypot": lambda a, b: _sqrt(a**2 + b**2),
    "arcsinh": lambda a: apply("sign", a) * _log(abs(a) + _sqrt(a**2 + 1)),
    "arccosh": lambda a: _log(a + _sqrt(a**2 - 1)),
    "arctanh": lambda a: 0.5 * _log((1 + a) / (1 - a)),
    "heaviside": lambda a, b: apply("if_less", a, 0, 0, apply("if_less", 0, a, 1, b)),
    "less": lambda a, b: apply("if_less", a, b, 1, 0),
    "less_equal": lambda a, b: apply("if_at_most", a, b, 1, 0),
    "greater": lambda a, b: apply("if_less", b, a, 1, 0),
    "greater_equal": lambda a, b: apply("if_at_most", b, a, 1, 0),
    "equal": lambda a, b: apply("if_at_most", abs(a - b), 0, 1, 0),
    "not_equal": lambda a, b: apply("if_less", 0, abs(a - b), 1, 0),
}
for _names, _meaning in {
    "power float_power": _power,
    "absolute fabs": _of("abs"),
    "positive conjugate": lambda a: a,
    "deg2rad radians": lambda a: a * (math.pi / 180),
    "rad2deg degrees": lambda a: a * (180 / math.pi),
    "maximum fmax": functools.partial(_extreme, "max", -math.inf),
    "minimum fmin": functools.partial(_extreme, "min", math.inf),
    "logical_and bitwise_and": lambda a, b: _where(a, _where(b, 1.0, 0.0), 0.0),
    "logical_or bitwise_or": lambda a, b: _where(a, 1.0, _where(b, 1.0, 0.0)),
    "logical_not invert": lambda a: _where(a, 0.0, 1.0),
}.items():
    _UFUNCS.update((name, _meaning) for name in _names.split())
_IDENTITIES = {"add": 0.0, "multiply": 1.0}


class Traced(np.ndarray):
    """An array of terms and plain numbers."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:  # type: ignore
        return _ufunc(ufunc.__name__, method, *inputs, **options)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:  # type: ignore
        return _function(function, arguments, options)

    def __setitem__(self, key: Any, value: Any) -> None:
        if isinstance(key, Traced) and np.ndim(value) == 0:
            key, value = ..., np.where(key, value, self)
        super().__setitem__(key, value)

    def astype(self, dtype: Any, *others: Any, **options: Any) -> Any:  # type: ignore
        return self.copy() if np.dtype(dtype).kind == "f" else super().astype(dtype, *others, **options)

    clip = _clip  # type: ignore
    round = _round  # type: ignore


def traced(value: Any) -> Any:
    """As an array of terms; the same memory if it is one of objects already."""
    return np.asarray(value, object).view(Traced)


def _bare(value: Any) -> Any:
    """For NumPy's own code, which must not call back."""
    if isinstance(value, list | tuple):
        return type(value)(map(_bare, value))
    return np.asarray(value, object) if isinstance(value, Term | Traced) else value


def _wrapped(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_wrapped, value))
    if isinstance(value, np.ndarray) and value.dtype == object:
        return traced(value) if value.ndim else value.item()
    return value


def _unboxed(value: Any) -> Any:
    """A term in a list is bare as an array of no axes, which NumPy keeps whole as an entry of its result."""
    if isinstance(value, list | tuple):
        return type(value)(map(_unboxed, value))
    if isinstance(value, np.ndarray) and value.dtype == object:
        for n, entry in enumerate(value.flat):
            if isinstance(entry, np.ndarray):
                value.flat[n] = entry.item()
    return value


def _ufunc(name: str, method: str, *inputs: Any, **options: Any) -> Any:
    operands = [np.asarray(each, object) for each in inputs]
    options = {key: _bare(value) for key, value in options.items() if key not in ("dtype", "casting")}
    if any(each.dtype != object for each in options.get("out", ())):
        raise UntraceableError("convert", None)
    if name == "matmul":
        return _wrapped(np.matmul(*operands, **options))
    if name not in _UFUNCS:
        raise UntraceableError(f"np.{name}", None)
    identity = {"identity": _IDENTITIES[name]} if name in _IDENTITIES else {}
    arity = len(inputs) if method == "__call__" else 2
    ufunc = np.frompyfunc(_UFUNCS[name], arity, 1, **identity)
    if method == "at":
        operands[1] = inputs[1]
    if method == "reduce" and not identity and options.get("axis", 0) is None:
        operands[0], options["axis"] = operands[0].ravel(), 0
    return _wrapped(getattr(ufunc, method)(*operands, **options))


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    if ord == math.inf and (np.ndim(_bare(x)) == 1 or axis is not None):
        return np.max(abs(traced(x)), axis, keepdims=keepdims)
    order = 2 if ord == "fro" else ord or 2
    return np.sum(traced(x) ** 2 if order == 2 else abs(traced(x)) ** order, axis, keepdims=keepdims) ** (
        1 / order
    )


def _like(fill: Callable[..., Any]) -> Callable[..., Any]:
    return lambda a, *rest, shape=None, **options: traced(
        np.full(np.shape(_bare(a)) if shape is None else shape, fill(*rest), object)
    )


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None) -> Any:
    places, values = np.asarray(xp, object), np.asarray(fp, object)
    if period is not None or any(isinstance(each, Term) for each in places):
        raise UntraceableError("np.interp", None)
    if any(isinstance(each, Term) for each in values):  # a sum over each point's share
        shares = (_interp(x, places, unit) for unit in np.eye(len(places)))
        found = sum(share * value for share, value in zip(shares, values, strict=True))
    else:
        table = tuple(map(float, places)), tuple(map(float, values))

        def one(at: Any) -> Any:
            return Term("interp", at, *table) if isinstance(at, Term) else float(np.interp(at, *table))

        found = _wrapped(np.frompyfunc(one, 1, 1)(np.asarray(x, object)))
    found = found if left is None else np.where(x < places[0], left, found)
    return found if right is None else np.where(x > places[-1], right, found)


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: lambda *operands: _wrapped(
        np.frompyfunc(_where, 3, 1)(*(np.asarray(each, object) for each in operands))
    ),
    np.select: lambda tests, values, default=0: functools.reduce(
        lambda rest, pair: np.where(*pair, rest), zip(tests[::-1], values[::-1], strict=True), default
    ),
    np.clip: _clip,
    np.interp: _interp,
    np.round: _round,
    np.around: _round,
    np.linalg.norm: _norm,
    np.max: lambda a, axis=None, **options: _ufunc("maximum", "reduce", a, axis=axis, **options),
    np.min: lambda a, axis=None, **options: _ufunc("minimum", "reduce", a, axis=axis, **options),
    np.zeros_like: _like(lambda *rest: 0.0),
    np.empty_like: _like(lambda *rest: 0.0),
    np.ones_like: _like(lambda *rest: 1.0),
    np.full_like: _like(lambda value, *rest: _bare(value)),
}


def _function(function: Any, arguments: Any, options: dict[str, Any]) -> Any:
    if function in _FUNCTIONS:
        return _FUNCTIONS[function](*arguments, **options)
    if function.__name__.startswith("nan"):  # which would pass over terms, and do nothing
        raise UntraceableError(f"np.{function.__name__}", None)
    try:
        found = function(*_bare(tuple(arguments)), **{key: _bare(each) for key, each in options.items()})
        return _wrapped(_unboxed(found))
    except (UntraceableError, TypeError) as error:
        if (isinstance(error, TypeError) and "integer" in str(error)) or error.args[:1] == ("count",):
            raise
        raise UntraceableError(f"np.{function.__name__}", None) from None
