"""The language of equations: arithmetic on names, numbers and lattice sites such as x[i-1].

The parser builds SymPy expressions from symbols that the caller supplies. No text is evaluated.
"""

import re
from collections.abc import Callable

import sympy

from ..errors import SpecError

_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)|(?P<name>[^\W\d]\w*)|(?P<sign>\S))"
)

# The symbol for a name, with its lattice offset if it has one; None if there is no such name.
Lookup = Callable[[str, int | None], sympy.Expr | None]


class _Parser:
    def __init__(self, text: str, lookup: Lookup, field: str) -> None:
        self.text, self.lookup, self.field = text, lookup, field
        self.tokens = list(_TOKEN.finditer(text))
        self.at = 0

    def error(self, message: str) -> SpecError:
        token = self.tokens[self.at] if self.at < len(self.tokens) else None
        place = token.end() - len(token.group().strip()) if token else len(self.text)
        return SpecError((self.field, f"{message} at character {place + 1}"))

    def accept(self, *words: str) -> str | None:
        word = self.tokens[self.at].group().strip() if self.at < len(self.tokens) else None
        if word not in words:
            return None
        self.at += 1
        return word

    def take(self, kind: str) -> str | None:
        word = self.tokens[self.at][kind] if self.at < len(self.tokens) else None
        self.at += word is not None
        return word

    def expect(self, word: str) -> None:
        if not self.accept(word):
            raise self.error(f"expected {word}")

    def sum(self) -> sympy.Expr:
        total = self.product()
        while sign := self.accept("+", "-"):
            total = total + self.product() if sign == "+" else total - self.product()
        return total

    def product(self) -> sympy.Expr:
        total = self.factor()
        while sign := self.accept("*", "/"):
            total = total * self.factor() if sign == "*" else total / self.factor()
        return total

    def factor(self) -> sympy.Expr:
        if self.accept("-"):
            return -self.factor()
        if self.accept("("):
            inner = self.sum()
            self.expect(")")
            return inner
        if number := self.take("number"):
            return sympy.Rational(number)
        name = self.take("name")
        symbol = self.lookup(name, self.offset()) if name else None
        if symbol is None:
            raise self.error(f"unknown name {name}" if name else "expected a number, a name or (")
        return symbol

    def offset(self) -> int | None:
        if not self.accept("["):
            return None
        self.expect("i")
        sign = self.accept("+", "-")
        offset = int(sign + (self.take("number") or "")) if sign else 0
        self.expect("]")
        return offset


def parse(text: str, lookup: Lookup, field: str) -> sympy.Expr:
    parser = _Parser(text, lookup, field)
    expression = parser.sum()
    if parser.at < len(parser.tokens):
        raise parser.error("expected an operator")
    return expression
