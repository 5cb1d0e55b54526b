"""Terms as text in the language of equations."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from ...core.errors import TraceError
from .terms import LEAVES, Draw, Term

_MOST_FIELDS, _FEWEST_SITES = 6, 4
_MOST_LETTERS, _MOST_DEPTH = 800, 10  # of a part of an expression that is not given a name
_SHARED_LETTERS = 24  # nor is one so short, however often it is used
_SUM, _PRODUCT, _POWER, _ATOM = range(4)


def in_order(sides: Sequence[Any]) -> Iterator[Term]:
    """Each term once, after its operands."""
    seen = set()
    waiting = [(side, False) for side in reversed(sides) if isinstance(side, Term)]
    while waiting:
        term, is_ready = waiting.pop()
        if is_ready:
            yield term
        elif id(term) not in seen:
            seen.add(id(term))
            waiting += [
                (term, True),
                *((each, False) for each in term.operands[::-1] if isinstance(each, Term)),
            ]


def site_of(component: int, centre: int, sites: int) -> tuple[int, int]:
    """Its field, and its distance along the ring by the shorter way."""
    return component // sites, (component - centre + sites // 2) % sites - sites // 2


def _form(side: Any, centre: int, sites: int, forms: dict[object, int]) -> object:
    """The same for sides that differ only by their site, or by the order of a sum or a product."""
    known: dict[int, int] = {}
    for term in in_order([side]):
        parts: list[object] = [
            known[id(each)] if isinstance(each, Term) else repr(each) for each in term.operands
        ]
        if term.operation == "state":
            parts = [site_of(term.operands[0], centre, sites)]
        if isinstance(term, Draw):
            parts.append((term.call, site_of(term.entry, centre, sites)))
        key = term.operation, *(sorted(parts, key=repr) if term.operation in "+*" else parts)
        known[id(term)] = forms.setdefault(key, len(forms))
    return known[id(side)] if isinstance(side, Term) else repr(side)


def ring(sides: Sequence[Any], dim: int) -> int | None:
    """The number of sites, if each field has the same right-hand side at all of them."""
    forms: dict[object, int] = {}
    for sites in (dim // n for n in range(1, _MOST_FIELDS + 1) if dim % n == 0 and dim // n >= _FEWEST_SITES):
        firsts = [_form(side, 0, sites, forms) for side in sides[::sites]]
        if len(sides) == dim and all(
            _form(s, n, sites, forms) == firsts[n // sites] for n, s in enumerate(sides)
        ):
            return sites
    return None


class _Text(NamedTuple):
    text: str
    binding: int = _ATOM
    depth: int = 0

    def within(self, binding: int) -> str:
        return self.text if self.binding > binding else f"({self.text})"


def _number(value: float) -> _Text:
    if not math.isfinite(value):
        raise TraceError(
            f"the function has the constant {value}, which equations cannot hold; use a large number"
        )
    return _Text(repr(value).removesuffix(".0"), _SUM if math.copysign(1, value) < 0 else _ATOM)


class Writer:
    """With `define`, a part that is long or often used becomes a definition.

    A draw always does, by `drawn`, which takes it and its text.
    """

    def __init__(
        self,
        leaf: Callable[[Term], str],
        define: Callable[[str], str] | None,
        drawn: Callable[[Draw, str], str] | None = None,
    ) -> None:
        self._drawn = drawn
        self._leaf, self._define = leaf, define
        self._texts: dict[int, _Text] = {}

    def _of(self, operand: Any) -> _Text:
        if isinstance(operand, tuple):  # of interp
            return _Text(f"[{', '.join(_number(each).text for each in operand)}]")
        return self._texts[id(operand)] if isinstance(operand, Term) else _number(float(operand))

    def _signed(self, operand: Any) -> str:
        if isinstance(operand, Term) and operand.operation == "negative":
            return f" - {self._of(operand.operands[0]).within(_SUM)}"
        if not isinstance(operand, Term) and operand < 0:
            return f" - {_number(-operand).text}"
        return f" + {self._of(operand).within(_SUM)}"

    def _factor(self, operand: Any) -> str:
        if isinstance(operand, Term) and operand.operation == "reciprocal":
            return f" / {self._of(operand.operands[0]).within(_PRODUCT)}"
        return f" * {self._of(operand).within(_PRODUCT)}"

    def _chain(self, first: str, links: Iterator[str]) -> str:
        for link in links:
            first = (self._define(first) if self._define and len(first) > _MOST_LETTERS else first) + link
        return first

    def _written(self, term: Term) -> tuple[str, int]:
        operation, operands = term.operation, term.operands
        if operation in LEAVES:
            return self._leaf(term), _ATOM
        first, *rest = map(self._of, operands)
        match operation:
            case "+":
                return self._chain(first.text, map(self._signed, operands[1:])), _SUM
            case "*":
                return self._chain(first.within(_SUM), map(self._factor, operands[1:])), _PRODUCT
            case "negative":
                return f"-{first.within(_SUM)}", _SUM
            case "reciprocal":
                return f"1 / {first.within(_PRODUCT)}", _PRODUCT
            case "pow":
                return f"{first.within(_POWER)}^{rest[0].within(_POWER)}", _POWER
            case "if_less" | "if_at_most":
                sign = "<" if operation == "if_less" else "<="
                return f"where({first.text} {sign} {', '.join(each.text for each in rest)})", _ATOM
            case _:
                return f"{operation}({', '.join(each.text for each in (first, *rest))})", _ATOM

    def write(self, sides: Sequence[Any]) -> list[str]:
        terms = list(in_order(sides))
        uses = Counter(id(each) for term in terms for each in term.operands)
        for term in terms:
            depth = 1 + max((self._of(e).depth for e in term.operands if isinstance(e, Term)), default=0)
            text = _Text(*self._written(term), depth)
            most = _SHARED_LETTERS if uses[id(term)] > 1 else _MOST_LETTERS
            is_inlined = term.operation in ("negative", "reciprocal", *LEAVES)
            if self._drawn and isinstance(term, Draw):
                text = _Text(self._drawn(term, text.text))
            elif self._define and not is_inlined and (len(text.text) > most or depth > _MOST_DEPTH):
                text = _Text(self._define(text.text))
            self._texts[id(term)] = text
        return [self._of(side).text for side in sides]
