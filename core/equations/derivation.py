"""From trees to the source of kernels. SymPy differentiates; the source holds only our own names."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import sympy

from ..errors import SpecError
from .language import System, fold

_MOST_FACTORS = 8

# SymPy's own functions rewrite themselves, with complex numbers at times. These only know their slopes.
_SLOPES: dict[str, Callable[..., tuple[Any, ...]]] = {
    "sin": lambda x: (F["cos"](x),),
    "cos": lambda x: (-F["sin"](x),),
    "tan": lambda x: (1 + F["tan"](x) ** 2,),
    "asin": lambda x: (1 / F["sqrt"](1 - x**2),),
    "acos": lambda x: (-1 / F["sqrt"](1 - x**2),),
    "atan": lambda x: (1 / (1 + x**2),),
    "sinh": lambda x: (F["cosh"](x),),
    "cosh": lambda x: (F["sinh"](x),),
    "tanh": lambda x: (1 - F["tanh"](x) ** 2,),
    "exp": lambda x: (F["exp"](x),),
    "log": lambda x: (1 / x,),
    "log10": lambda x: (1 / (x * math.log(10)),),
    "sqrt": lambda x: (0.5 / F["sqrt"](x),),
    "erf": lambda x: (2 / math.sqrt(math.pi) * F["exp"](-(x**2)),),
    "abs": lambda x: (F["sign"](x),),
    "sign": lambda x: (0,),
    "floor": lambda x: (0,),
    "pow": lambda x, y: (y * F["pow"](x, y - 1), F["pow"](x, y) * F["log"](x)),
    "atan2": lambda y, x: (x / (x**2 + y**2), -y / (x**2 + y**2)),
    "min": lambda x, y: ((1 - F["sign"](x - y)) / 2, (1 + F["sign"](x - y)) / 2),
    "max": lambda x, y: ((1 + F["sign"](x - y)) / 2, (1 - F["sign"](x - y)) / 2),
}


def _slope(self: Any, argindex: int = 1) -> Any:
    return sympy.S.One * _SLOPES[type(self).__name__.removesuffix("_")](*self.args)[argindex - 1]


F: dict[str, Any] = {name: type(f"{name}_", (sympy.Function,), {"fdiff": _slope}) for name in _SLOPES}


def _power(base: Any, exponent: Any) -> Any:
    whole = exponent.is_Number and float(exponent).is_integer()
    return base ** int(exponent) if whole else F["pow"](base, exponent)


_OPERATIONS = F | {
    "+": sympy.Add,
    "*": sympy.Mul,
    "negative": lambda x: -x,
    "reciprocal": lambda x: 1 / x,
    "pow": _power,
    "mod": lambda x, y: x - y * F["floor"](x / y),
}


def _code(node: Any) -> str:
    if node.is_Symbol:
        return node.name
    if node.is_Atom:
        if not node.is_finite or not math.isfinite(float(node)):
            raise SpecError(
                ("model", "an equation or its derivative is infinite; look for a division by zero")
            )
        return f"({float(node)!r})"
    if node.is_Mul and node.could_extract_minus_sign():
        return f"(-{_code(-node)})"
    if node.is_Add:
        # Products come last, so that each is fused with an addition.
        terms = sorted(node.as_ordered_terms(), key=lambda term: term.is_Mul and (-term).is_Mul)
        signed = [f"- {_code(-t)}" if t.could_extract_minus_sign() else f"+ {_code(t)}" for t in terms[1:]]
        return f"({_code(terms[0])} {' '.join(signed)})"
    if node.is_Mul:
        return f"({' * '.join(map(_code, node.as_ordered_factors()))})"
    if not node.is_Pow:
        return f"{type(node).__name__}({', '.join(map(_code, node.args))})"
    base, count = _code(node.base), abs(int(node.exp))
    if count > (_MOST_FACTORS if node.base.is_Symbol else 1):
        return f"pow_({base}, {_code(node.exp)})" if count > 2 or node.exp < 0 else f"square({base})"
    return f"({' * '.join([base] * count)})" if node.exp > 0 else f"(1.0 / ({' * '.join([base] * count)}))"


class _Writer:
    def __init__(self, system: System) -> None:
        self.system = system
        self.size = f"(len(x) - {len(system.estimated)})"
        self.loads: dict[Any, str] = {}
        self.places: dict[Any, int] = {}
        """The variable's number, or the site's offset, for each symbol of the state."""
        self.unknowns: dict[Any, str] = {}
        """The row of x for each estimated parameter."""
        self.sides = [fold(tree, self._leaf, _OPERATIONS) for tree in system.trees]

    def _leaf(self, kind: str, value: Any = None) -> Any:
        if kind == "number":
            return sympy.Integer(int(value)) if value in (0, 1, -1) else sympy.Float(value)
        symbol = sympy.Symbol(f"{kind}{value}".replace("-", "m"))
        self.loads[symbol] = "model.time" if kind == "time" else f"model.parameters[{value}]"
        if kind == "state":
            self.places[symbol], self.loads[symbol] = value, f"x[{self._row(value)}]"
        elif kind == "parameter" and value in self.system.estimated:
            self.unknowns[symbol] = f"{self.size} + {self.system.estimated.index(value)}"
            self.loads[symbol] = f"x[{self.unknowns[symbol]}]"
        return symbol

    def _row(self, place: int) -> str:
        return f"(i + {place} % {self.size}) % {self.size}" if self.system.lattice else str(place)

    def _jacobian(self) -> list[dict[int, Any]]:
        return [
            {self.places[s]: side.diff(s) for s in sorted(side.free_symbols & self.places.keys(), key=str)}
            for side in self.sides
        ]

    def _transposed(self, rows: list[dict[int, Any]]) -> list[dict[int, Any]]:
        if not self.system.lattice:
            return [{i: row[j] for i, row in enumerate(rows) if j in row} for j in range(len(rows))]
        sites = dict(self.places)
        return [
            {
                -offset: slope.xreplace({s: self._leaf("state", at - offset) for s, at in sites.items()})
                for offset, slope in rows[0].items()
            }
        ]

    def _statements(self, expressions: list[Any]) -> tuple[list[str], list[str]]:
        """The lines that must come first, and the code of each expression."""
        symbols = sorted(set().union(*(each.free_symbols for each in expressions)), key=str)
        shared, rest = sympy.cse(expressions, sympy.numbered_symbols("shared"), order="none")
        lines = [f"{symbol} = {self.loads[symbol]}" for symbol in symbols]
        return lines + [f"{name} = {_code(value)}" for name, value in shared], [*map(_code, rest)]  # type: ignore

    def _function(self, arguments: str, lines: list[str], values: list[str], source: str) -> str:
        """`source` is what an estimated parameter's row is made from."""
        rows = ["i"] if self.system.lattice else range(len(values))
        lines = lines + [f"out[{row}] = {value}" for row, value in zip(rows, values, strict=True)]
        if self.system.lattice:
            lines = [f"for i in range({self.size}):", *(f"    {line}" for line in lines)]
        for row in (f"{self.size} + {n}" for n in range(len(self.system.estimated))):
            lines.append(f"out[{row}] = " + (f"{source}[{row}]" if self.system.is_map else "0.0"))
        return "\n    ".join([f"def function(model, {arguments}):", *lines])

    def _product(self, rows: list[dict[str, Any]]) -> str:
        rows = [dict(sorted(row.items(), key=lambda item: not item[1].is_Number)) for row in rows]
        lines, codes = self._statements([slope for row in rows for slope in row.values() if slope != 0])
        slopes: Iterator[str] = iter(codes)
        terms = [[f"{next(slopes)} * v[{at}]" for at, slope in row.items() if slope != 0] for row in rows]
        return self._function("x, v, out", lines, [" + ".join(row) or "0.0" for row in terms], "v")

    def rate(self) -> str:
        return self._function("x, out", *self._statements(self.sides), "x")

    def tangent(self) -> str:
        rows = [{self._row(place): slope for place, slope in row.items()} for row in self._jacobian()]
        for row, side in zip(rows, self.sides, strict=True):
            row |= {at: side.diff(symbol) for symbol, at in self.unknowns.items()}
        return self._product(rows)

    def skew(self) -> str:
        """If a quadratic f conserves x'x, then f = Bx with B = (S(x) + S(0) / 2) / 3 and S = Df - Df'."""
        jacobian, rows = self._jacobian(), []
        for row, other in zip(jacobian, self._transposed(jacobian), strict=True):
            s = {place: row.get(place, 0) - other.get(place, 0) for place in sorted(row | other)}
            origin = dict.fromkeys(self.places, sympy.S.Zero)
            rows.append(
                {self._row(n): sympy.factor_terms((v + v.xreplace(origin) / 2) / 3) for n, v in s.items()}
            )
        return self._product(rows)


def source(system: System, method: str) -> str:
    """Of one of a model's kernels: `rate`, `tangent` or `skew`."""
    return getattr(_Writer(system), method)()
