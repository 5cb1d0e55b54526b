"""A small linear map as a list of multiply-adds, which is written out as the source of a kernel.

Zeros drop out, equal sums are formed once, and a constant factor waits for a sum that takes it for free. So a
plain recursive Fourier transform of real or symmetric numbers comes out with little to spare.
"""

import cmath
import math
from typing import NamedTuple, TypeAlias


class Term(NamedTuple):
    """A constant times a node of a network."""

    factor: float
    node: int

    def times(self, factor: float) -> "Term":
        product = self.factor * factor
        is_unit = abs(abs(product) - 1) < 1e-15
        return Term(round(product) if is_unit else product, self.node)


ZERO = Term(0, -1)


class Complex(NamedTuple):
    real: Term
    imaginary: Term = ZERO


class Place(NamedTuple):
    """An entry of a column, at a known distance from one that the running code has a name for."""

    base: str
    offset: int


class _Factor(NamedTuple):
    """A number that is known only at run time."""

    source: str


class _Sum(NamedTuple):
    first: int
    second: Term


class _Product(NamedTuple):
    node: int
    by: int


_Node: TypeAlias = Place | _Factor | _Sum | _Product


def _root(turns: int, of: int) -> complex:
    """exp(2 pi i turns / of), whose zeros are exact."""
    if 4 * turns % of == 0:
        return (1, 1j, -1, -1j)[4 * turns // of % 4]
    return cmath.exp(2j * math.pi * math.remainder(turns, of) / of)


class Network:
    def __init__(self) -> None:
        self.nodes: list[_Node] = []
        self.stores: dict[Place, Term] = {}
        self._known: dict[object, Term] = {}

    def _term(self, key: object, node: _Node, factor: float = 1) -> Term:
        if key not in self._known:
            self._known[key] = Term(factor, len(self.nodes))
            self.nodes.append(node)
        return self._known[key]

    def load(self, place: Place) -> Term:
        return self._term(place, place)

    def product(self, term: Term, by: str) -> Term:
        node = _Product(term.node, self._term(by, _Factor(by)).node)
        return self._term(node, node).times(term.factor) if term.factor else ZERO

    def add(self, a: Term, b: Term) -> Term:
        if not (a.factor and b.factor):
            return a if a.factor else b
        if a.node == b.node:
            return ZERO if math.isclose(a.factor, -b.factor) else Term(a.factor + b.factor, a.node)
        low, high = sorted((a, b), key=lambda term: term.node)
        lead, other = sorted((a, b), key=lambda term: (term.factor != 1, term.factor != -1))
        key = low.node, high.node, f"{high.factor / low.factor:.12g}"
        node = _Sum(lead.node, other.times(1 / lead.factor))
        return self._term(key, node, lead.factor / low.factor).times(low.factor)

    def plus(self, a: Complex, b: Complex, factor: complex = 1) -> Complex:
        """a + factor b"""
        real = self.add(b.real.times(factor.real), b.imaginary.times(-factor.imag))
        imaginary = self.add(b.imaginary.times(factor.real), b.real.times(factor.imag))
        return Complex(self.add(a.real, real), self.add(a.imaginary, imaginary))

    def turned(self, z: Complex, turns: int, of: int, scale: float = 1) -> Complex:
        return self.plus(Complex(ZERO), z, scale * _root(turns, of))

    def turned_by(self, z: Complex, cosine: str, sine: str) -> Complex:
        real = self.add(self.product(z.real, cosine), self.product(z.imaginary, sine).times(-1))
        return Complex(real, self.add(self.product(z.imaginary, cosine), self.product(z.real, sine)))

    def fourier(self, z: list[Complex]) -> list[Complex]:
        """Entry k is the sum over j of z[j] exp(2 pi i jk / n), by Cooley and Tukey's recursion."""
        n = len(z)
        radix = next((factor for factor in range(2, n) if n % factor == 0), n)
        if radix == n:
            return self._of_prime(z)
        parts = [self.fourier(z[r::radix]) for r in range(radix)]
        rows = [
            self._of_prime([self.turned(part[j], j * r, n) for r, part in enumerate(parts)])
            for j in range(n // radix)
        ]
        return [row[q] for q in range(radix) for row in rows]

    def _of_prime(self, z: list[Complex]) -> list[Complex]:
        """The terms r and n - r share a cosine, and have opposite sines."""
        n = len(z)
        if n == 2:
            return [self.plus(z[0], z[1]), self.plus(z[0], z[1], -1)]
        pairs = [(self.plus(z[r], z[-r]), self.plus(z[r], z[-r], -1)) for r in range(1, n // 2 + 1)]
        found = list(z)
        for q in range(n // 2 + 1):
            even, odd = z[0], Complex(ZERO)
            for r, (total, difference) in enumerate(pairs, 1):
                even = self.plus(even, total, _root(q * r, n).real)
                odd = self.plus(odd, difference, _root(q * r, n).imag)
            found[q], found[-q] = self.plus(even, odd, 1j), self.plus(even, odd, -1j)
        return found

    def transposed(self) -> "Network":
        """The transposed map, which loads where this one stores, and has as many operations."""
        other = Network()
        parts: list[list[Term]] = [[] for _ in self.nodes]
        for place, term in self.stores.items():
            if term.factor:
                parts[term.node].append(other.load(place).times(term.factor))
        for node, own in reversed(list(zip(self.nodes, parts, strict=True))):
            total = ZERO
            for part in own:
                total = other.add(total, part)
            match node:
                case _Sum(first, second):
                    parts[first].append(total)
                    parts[second.node].append(total.times(second.factor))
                case _Product(operand, by):
                    parts[operand].append(other.product(total, _formula(self.nodes[by], {})))
                case Place():
                    other.stores[node] = total
                case _Factor():
                    pass
        return other

    def _needed(self) -> list[int]:
        """The nodes that the stores depend on. A load comes just before its first use."""
        operands = [*map(_operands, self.nodes)]
        needed = {term.node for term in self.stores.values() if term.factor}
        for n in reversed(range(len(operands))):
            if n in needed:
                needed.update(operands[n])
        order = [each for n in sorted(needed) if operands[n] for each in (*operands[n], n)]
        return list(dict.fromkeys([*order, *sorted(needed)]))

    def _result(self, term: Term) -> str:
        """A change of sign is free if it can be made inside the last sum."""
        if term.factor == -1 and isinstance(node := self.nodes[term.node], _Sum):
            return f"{_text(node.second.times(-1))} - v{node.first}"
        return _text(term)

    def lines(self) -> list[str]:
        """They load from `source` and store in `target`, which may be the same: all loads come first."""
        order = self._needed()
        loads = {node: at for at, n in enumerate(order) if isinstance(node := self.nodes[n], Place)}
        sources, loaded = _views("source", [*loads])
        targets, stored = _views("target", [*self.stores])
        steps = [(at, f"v{n} = {_formula(self.nodes[n], loaded)}") for at, n in enumerate(order)]
        for place, term in self.stores.items():
            ready = max([order.index(term.node) if term.factor else 0, *loads.values()])
            steps.append((ready, f"{stored[place]} = {self._result(term)}"))
        return sources + targets + [line for _, line in sorted(steps, key=lambda step: step[0])]


def _views(column: str, places: list[Place]) -> tuple[list[str], dict[Place, str]]:
    """Lines that name a part of the column for each base, and each place in those. Constant indices compile
    sooner, above all in the checking mode."""
    lines, entries = [], {}
    for base in dict.fromkeys(place.base for place in places):
        offsets = [place.offset for place in places if place.base == base]
        low, high, name = min(offsets), max(offsets), f"{column}{len(lines)}"
        lines.append(f"{name} = block({column}, {base} + {low}, 0, {high - low + 1}, 1).T[0]")
        entries |= {Place(base, offset): f"{name}[{offset - low}]" for offset in offsets}
    return lines, entries


def _operands(node: _Node) -> tuple[int, ...]:
    match node:
        case _Sum(first, second):
            return first, second.node
        case _Product():
            return node
        case _:
            return ()


def _formula(node: _Node, entries: dict[Place, str]) -> str:
    match node:
        case _Sum(first, Term(-1, second)):
            return f"v{first} - v{second}"
        case _Sum(first, second):
            return f"v{first} + {_text(second)}"
        case _Product(operand, by):
            return f"v{by} * v{operand}"
        case _Factor(source):
            return source
        case Place():
            return entries[node]


def _text(term: Term) -> str:
    name = f"v{term.node}"
    return {0.0: "0.0", 1.0: name, -1.0: f"-{name}"}.get(term.factor) or f"{float(term.factor)!r} * {name}"
