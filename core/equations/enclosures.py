"""Interval arithmetic: bounds on an expression, given bounds on its leaves.

Each operation takes and gives a pair of arrays, the low and the high ends. Rounding is not allowed for.
"""

import functools
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ..schema.section import Floats
from .trees import OPERATIONS

Enclosure: TypeAlias = tuple[Floats, Floats]


def _hull(*values: Floats) -> Enclosure:
    return functools.reduce(np.fmin, values), functools.reduce(np.fmax, values)


def _unless(is_unbounded: Floats, bounds: Enclosure, widest: float = np.inf) -> Enclosure:
    return np.where(is_unbounded, -widest, bounds[0]), np.where(is_unbounded, widest, bounds[1])


def _holds_zero(x: Enclosure) -> Floats:
    return (x[0] <= 0) & (x[1] >= 0)


def _monotone(name: str, least: float = -np.inf, most: float = np.inf) -> Callable[[Enclosure], Enclosure]:
    """Over the part of an interval that lies in its domain."""
    return lambda x: _hull(*(OPERATIONS[name](np.clip(end, least, most)) for end in x))


def _add(x: Enclosure, y: Enclosure) -> Enclosure:
    return x[0] + y[0], x[1] + y[1]


def _multiply(x: Enclosure, y: Enclosure) -> Enclosure:
    return _hull(*(a * b for a in x for b in y))


def _negative(x: Enclosure) -> Enclosure:
    return -x[1], -x[0]


def _reciprocal(x: Enclosure) -> Enclosure:
    return _unless(_holds_zero(x), (1 / x[1], 1 / x[0]))


def _abs(x: Enclosure) -> Enclosure:
    return _hull(np.abs(x[0]), np.abs(x[1]), np.abs(np.clip(0.0, *x)))


def _passes(x: Enclosure, place: float, period: float) -> Floats:
    return np.floor((x[1] - place) / period) >= np.ceil((x[0] - place) / period)


def _wave(function: np.ufunc, crest: float) -> Callable[[Enclosure], Enclosure]:
    def enclose(x: Enclosure) -> Enclosure:
        low, high = _hull(*map(function, x))
        has_trough, has_crest = (_passes(x, place, 2 * np.pi) for place in (crest + np.pi, crest))
        return np.where(has_trough, -1.0, low), np.where(has_crest, 1.0, high)

    return enclose


def _power(x: Enclosure, y: Enclosure) -> Enclosure:
    corners = _hull(*(np.power(base, exponent) for base in (*x, np.clip(0.0, *x)) for exponent in y))
    return _unless(_holds_zero(x) & (y[0] < 0), corners)


def _mod(x: Enclosure, y: Enclosure) -> Enclosure:
    turns = _monotone("floor")(_multiply(x, _reciprocal(y)))
    within = _add(x, _negative(_multiply(turns, y)))
    whole = _hull(np.zeros_like(y[0]), *y)
    wraps = turns[0] != turns[1]
    return np.where(wraps, whole[0], within[0]), np.where(wraps, whole[1], within[1])


def _atan2(y: Enclosure, x: Enclosure) -> Enclosure:
    return _unless(_holds_zero(y) & (x[0] <= 0), _hull(*(np.atan2(a, b) for a in y for b in x)), np.pi)


def _choice(holds: np.ufunc) -> Callable[..., Enclosure]:
    def enclose(a: Enclosure, b: Enclosure, yes: Enclosure, no: Enclosure) -> Enclosure:
        always, ever, either = holds(a[1], b[0]), holds(a[0], b[1]), _hull(*yes, *no)
        low, high = (np.where(always, yes[n], np.where(ever, either[n], no[n])) for n in (0, 1))
        return low, high

    return enclose


ENCLOSURES: dict[str, Callable[..., Enclosure]] = {
    **{name: _monotone(name) for name in ("atan", "sinh", "tanh", "exp", "erf", "sign", "floor", "round")},
    **{name: _monotone(name, 0) for name in ("log", "log10", "sqrt")},
    **{name: _monotone(name, -1, 1) for name in ("asin", "acos")},
    "+": lambda *terms: functools.reduce(_add, terms),
    "*": lambda *factors: functools.reduce(_multiply, factors),
    "negative": _negative,
    "reciprocal": _reciprocal,
    "abs": _abs,
    "sin": _wave(np.sin, np.pi / 2),
    "cos": _wave(np.cos, 0.0),
    "tan": lambda x: _unless(_passes(x, np.pi / 2, np.pi), _monotone("tan")(x)),
    "cosh": lambda x: _monotone("cosh")(_abs(x)),
    "pow": _power,
    "atan2": _atan2,
    "min": lambda x, y: (np.fmin(x[0], y[0]), np.fmin(x[1], y[1])),
    "max": lambda x, y: (np.fmax(x[0], y[0]), np.fmax(x[1], y[1])),
    "mod": _mod,
    "interp": lambda x, lookup: lookup.enclosure(*x),
    "if_less": _choice(np.less),
    "if_at_most": _choice(np.less_equal),
}
