"""From equations to kernels. SymPy differentiates; the generated code holds only our own names."""

import hashlib
from collections.abc import Iterator
from functools import cache
from typing import Any

import sympy

from ..simd import Kernel, kernel
from .language import parse


class _Symbols:
    """Hands out one symbol for each entry of x or v, and for each parameter, as it is met."""

    def __init__(self, variables: tuple[str, ...], parameters: tuple[str, ...]) -> None:
        self.variables, self.parameters = variables, parameters
        self.loads: dict[Any, str] = {}
        self.rows: dict[str, dict[Any, str]] = {"x": {}, "v": {}}

    def __call__(self, name: str, offset: int | None) -> Any:
        if offset is not None and name in self.rows and not self.variables:
            return self._entry(name, f"(i + {offset} % len(x)) % len(x)", f"{offset}".replace("-", "m"))
        if offset is None and name in self.variables:
            return self._entry("x", str(self.variables.index(name)), str(self.variables.index(name)))
        if offset is None and name in self.parameters:
            symbol = sympy.Symbol(f"p{self.parameters.index(name)}")
            self.loads[symbol] = f"model.parameters[{self.parameters.index(name)}]"
            return symbol
        return None

    def _entry(self, array: str, row: str, label: str) -> Any:
        symbol = sympy.Symbol(array + label)
        self.rows[array][symbol] = row
        self.loads[symbol] = f"{array}[{row}]"
        return symbol


def _code(node: Any) -> str:
    if node.is_Symbol:
        return node.name
    if node.is_Number:
        return f"({float(node)!r})"
    if node.could_extract_minus_sign() and node.is_Mul:
        return f"(-{_code(-node)})"
    if node.is_Add:
        # Products come last, so that each is fused with an addition.
        terms = sorted(
            node.as_ordered_terms(),
            key=lambda term: abs(term.as_coeff_Mul()[0]) != 1 or term.as_coeff_Mul()[1].is_Mul,
        )
        signed = [f"- {_code(-t)}" if t.could_extract_minus_sign() else f"+ {_code(t)}" for t in terms[1:]]
        return f"({_code(terms[0])} {' '.join(signed)})"
    if node.is_Mul:
        return f"({' * '.join(map(_code, node.as_ordered_factors()))})"
    base, exponent = node.as_base_exp()
    power = f"({' * '.join([_code(base)] * abs(int(exponent)))})"
    return power if exponent > 0 else f"(1.0 / {power})"


def _loads(symbols: _Symbols, expressions: list[Any]) -> Iterator[str]:
    for symbol in sorted(set().union(*(each.free_symbols for each in expressions)), key=str):
        yield f"{symbol} = {symbols.loads[symbol]}"


def _value(symbols: _Symbols, row: str, expression: Any) -> list[str]:
    return [*_loads(symbols, [expression]), f"out[{row}] = {_code(expression)}"]


def _product(symbols: _Symbols, row: str, expression: Any, array: str) -> list[str]:
    """One row of (the derivative of `expression` by `array`) times the matrix v."""
    slopes = [(expression.diff(symbol), at) for symbol, at in symbols.rows[array].items()]
    slopes = sorted(((c, at) for c, at in slopes if c != 0), key=lambda slope: not slope[0].is_Number)
    terms = " + ".join(f"{_code(c)} * v[{at}]" for c, at in slopes) or "0.0"
    return [*_loads(symbols, [c for c, _ in slopes]), f"out[{row}] = {terms}"]


def _kernel(name: str, arguments: str, body: list[str], lattice: bool) -> Kernel:
    lines = ["for i in range(len(x)):", *(f"    {line}" for line in body)] if lattice else body
    source = "".join(f"    {line}\n" for line in lines)
    # A record's type tells its methods apart by name.
    name += hashlib.sha256(source.encode()).hexdigest()[:24]
    scope: dict[str, Any] = {"__name__": __name__}
    exec(f"def {name}(model, {arguments}):\n{source}", scope)
    return kernel(scope[name])


@cache
def from_equations(equations: tuple[tuple[str, str], ...], parameters: tuple[str, ...]) -> dict[str, Kernel]:
    """The kernels of a model given as (variable, right-hand side) pairs."""
    symbols = _Symbols(tuple(name for name, _ in equations), parameters)
    sides = [parse(text, symbols, f"model.equations.{name}") for name, text in equations]
    rate = [line for n, side in enumerate(sides) for line in _value(symbols, str(n), side)]
    tangent = [line for n, side in enumerate(sides) for line in _product(symbols, str(n), side, "x")]
    return {
        "rate": _kernel("rate", "x, out", rate, False),
        "tangent": _kernel("tangent", "x, v, out", tangent, False),
    }


@cache
def from_stencil(stencil: str, parameters: tuple[str, ...], skew: str | None = None) -> dict[str, Kernel]:
    """The kernels of a model on a periodic lattice. `skew` is row i of B(x) v."""
    symbols = _Symbols((), parameters)
    side = parse(stencil, symbols, "model.stencil")
    kernels = {
        "rate": _kernel("rate", "x, out", _value(symbols, "i", side), True),
        "tangent": _kernel("tangent", "x, v, out", _product(symbols, "i", side, "x"), True),
    }
    if skew:
        row = _product(symbols, "i", parse(skew, symbols, "model.skew"), "v")
        kernels["skew"] = _kernel("skew", "x, v, out", row, True)
    return kernels
