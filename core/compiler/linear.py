"""What is known of a kernel's integers while it compiles: each is a linear form in some unknown ones."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

serial_numbers = itertools.count()


class Symbol:
    """An unknown integer. Its bounds are inclusive, and name only symbols that are older."""

    __slots__ = "highs", "lows", "serial"

    def __init__(self, lows: tuple["Linear", ...] = (), highs: tuple["Linear", ...] = ()) -> None:
        self.lows = lows
        self.highs = highs
        self.serial = next(serial_numbers)

    @property
    def linear(self) -> "Linear":
        return Linear(0, ((self, 1),))


class Linear(NamedTuple):
    constant: int
    terms: tuple[tuple[Symbol, int], ...] = ()
    """Each symbol with its factor, the oldest first."""

    def shifted(self, by: int) -> "Linear":
        return Linear(self.constant + by, self.terms)

    def plus(self, other: "Linear", times: int = 1) -> "Linear":
        constant = self.constant + times * other.constant
        if not other.terms:
            return Linear(constant, self.terms)
        factors = dict(self.terms)
        for symbol, factor in other.terms:
            factors[symbol] = factors.get(symbol, 0) + times * factor
        terms = sorted((term for term in factors.items() if term[1]), key=lambda term: term[0].serial)
        return Linear(constant, tuple(terms))

    def substituted(self, meaning: Callable[[Symbol], "Linear"]) -> "Linear":
        total = Linear(self.constant)
        for symbol, factor in self.terms:
            total = total.plus(meaning(symbol), factor)
        return total

    def is_at_least(self, least: int) -> bool:
        """Whether the symbols' bounds prove it. Each symbol, youngest first, gives way to a bound."""
        if not self.terms:
            return self.constant >= least
        symbol, factor = self.terms[-1]
        rest = Linear(self.constant, self.terms[:-1])
        bounds = symbol.lows if factor > 0 else symbol.highs
        return any(rest.plus(bound, factor).is_at_least(least) for bound in bounds)


ZERO = Linear(0)
