"""The language of equations. Text becomes a tree of the nodes below, and is never evaluated.

| node | |
| --- | --- |
| `("number", value)` | |
| `("state", n)` | variable n or, on a lattice, the site at offset n |
| `("parameter", n)`, `("time",)` | |
| `(operation, *operands)` | a key of `OPERATIONS` |
"""

import functools
import math
import operator
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..errors import SpecError
from ..schema.section import suggestion

Tree: TypeAlias = tuple[Any, ...]

MAX_TOKENS = 1000
MAX_DEPTH = 32
MAX_EXPONENT = 64
MAX_OFFSET = 1000

_SINGLE = "sin cos tan asin acos atan sinh cosh tanh exp log log10 sqrt abs sign floor"
_FUNCTIONS: dict[str, Any] = {name: getattr(np, name) for name in _SINGLE.split()}
_FUNCTIONS |= {"erf": np.vectorize(math.erf, otypes=[float])}
_PAIRED = {"pow": np.power, "atan2": np.atan2, "min": np.fmin, "max": np.fmax, "mod": np.mod}
_SYNONYMS = {"ln": "log", "arcsin": "asin", "arccos": "acos", "arctan": "atan", "arctan2": "atan2"}
OPERATIONS: dict[str, Callable[..., Any]] = _FUNCTIONS | _PAIRED
OPERATIONS |= {
    "+": lambda *terms: functools.reduce(operator.add, terms),
    "*": lambda *factors: functools.reduce(operator.mul, factors),
    "negative": np.negative,
    "reciprocal": np.reciprocal,
}

NAME = re.compile(r"[^\W\d]\w{0,63}")
_NUMBER = re.compile(r"([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|{NAME.pattern}|\*\*|\S")
_TYPESET = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\N{MULTIPLICATION SIGN}\N{MIDDLE DOT}", "--**")


class System(NamedTuple):
    trees: tuple[Tree, ...]
    """One right-hand side for each variable, or one for every site of a lattice."""
    lattice: bool
    is_map: bool
    estimated: tuple[int, ...]
    """The parameters that follow the variables in the state."""


class _Parser:
    def __init__(
        self, text: str, variables: tuple[str, ...], parameters: tuple[str, ...], field: str
    ) -> None:
        self.text, self.field = text, field
        self.names: dict[str, Tree] = {"t": ("time",), "pi": ("number", math.pi)}
        self.names |= {name: ("parameter", n) for n, name in enumerate(parameters)}
        self.names |= {name: ("state", n) for n, name in enumerate(variables)}
        self.lattice = None if variables else ""  # its name, once one is met
        self.tokens = [(token.group(), token.start()) for token in _TOKEN.finditer(text.translate(_TYPESET))]
        self.at = self.depth = 0
        if len(self.tokens) > MAX_TOKENS:
            raise SpecError(
                (field, f"is past the limit of {MAX_TOKENS} names, numbers and signs; shorten it")
            )
        self.tokens.append(("", len(text)))

    def error(self, message: str, at: int | None = None) -> SpecError:
        place = self.tokens[self.at if at is None else at][1]
        excerpt = f"{self.text[max(place - 30, 0) : place]}>>>{self.text[place : place + 30]}"
        return SpecError((self.field, f"at character {place + 1} ({excerpt!r}): {message}"))

    @property
    def word(self) -> str:
        return self.tokens[self.at][0]

    def accept(self, *words: str) -> str | None:
        if self.word not in words:
            return None
        self.at += 1
        return self.tokens[self.at - 1][0]

    def expect(self, word: str) -> None:
        if not self.accept(word):
            raise self.error(f"expected {word}")

    def apply(self, at: int, operation: str, *operands: Tree) -> Tree:
        """Numbers are worked out here, in floating point, so that no huge exact one can arise."""
        if operation == "pow" and operands[1][0] == "number" and abs(operands[1][1]) > MAX_EXPONENT:
            raise self.error(f"the exponent is past the limit of {MAX_EXPONENT}", at)
        if any(operand[0] != "number" for operand in operands):
            return operation, *operands
        with np.errstate(all="ignore"):
            return self.number(float(OPERATIONS[operation](*(operand[1] for operand in operands))), at)

    def number(self, value: float, at: int) -> Tree:
        if not math.isfinite(value):
            raise self.error("this is no finite number", at)
        return "number", value

    def chain(self, operand: Callable[[], Tree], sign: str, opposite: str, inverse: str) -> Tree:
        first, operands = self.at, [operand()]
        while found := self.accept(sign, opposite):
            operands.append(operand() if found == sign else self.apply(self.at, inverse, operand()))
        return self.apply(first, sign, *operands) if len(operands) > 1 else operands[0]

    def sum(self) -> Tree:
        return self.chain(lambda: self.chain(self.signed, "*", "/", "reciprocal"), "+", "-", "negative")

    def signed(self) -> Tree:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise self.error(f"the nesting is past the limit of {MAX_DEPTH}")
        if sign := self.accept("+", "-"):
            tree = self.apply(self.at, "negative", self.signed()) if sign == "-" else self.signed()
        else:
            tree = self.atom()
            if self.accept("**", "^"):
                tree = self.apply(self.at, "pow", tree, self.signed())
        self.depth -= 1
        return tree

    def atom(self) -> Tree:
        at, word = self.at, self.word
        if self.accept("("):
            inner = self.sum()
            self.expect(")")
            return inner
        if not (_NUMBER.fullmatch(word) or NAME.fullmatch(word)):
            raise self.error("expected a number, a name or (")
        self.at += 1
        if _NUMBER.fullmatch(word):
            return self.number(float(word), at)
        if self.accept("("):
            return self.call(_SYNONYMS.get(word, word), at)
        if word not in self.names and self.lattice in ("", word):
            return self.site(word, at)
        if word not in self.names:
            raise self.error(f"unknown name {word}; {suggestion(word, self.names)}", at)
        return self.names[word]

    def call(self, name: str, at: int) -> Tree:
        if name not in _FUNCTIONS | _PAIRED:
            remedy = "write * to multiply" if name in self.names else suggestion(name, _FUNCTIONS | _PAIRED)
            raise self.error(f"{name} is no function; {remedy}", at)
        operands = [self.sum()]
        if name in _PAIRED:
            self.expect(",")
            operands.append(self.sum())
        self.expect(")")
        return self.apply(at, name, *operands)

    def site(self, name: str, at: int) -> Tree:
        if not self.accept("["):
            raise self.error(f"{name} is no parameter; add it, or write a site like {name}[i]", at)
        self.lattice, offset = name, 0
        self.expect("i")
        if sign := self.accept("+", "-"):
            if not re.fullmatch("[0-9]{1,4}", self.word) or int(self.word) > MAX_OFFSET:
                raise self.error(f"expected a whole number up to {MAX_OFFSET}")
            offset = int(sign + self.word)
            self.at += 1
        self.expect("]")
        return "state", offset


@functools.lru_cache(maxsize=1024)
def parse(text: str, variables: tuple[str, ...], parameters: tuple[str, ...], field: str) -> Tree:
    """With no variables, the text is a stencil."""
    parser = _Parser(text, variables, parameters, field)
    tree = parser.sum()
    if parser.word:
        raise parser.error("expected an operator such as * or +")
    return tree


def nodes(tree: Tree) -> Iterator[Tree]:
    yield tree
    for operand in tree[1:] if tree[0] in OPERATIONS else ():
        yield from nodes(operand)


def fold(
    tree: Tree, leaf: Callable[..., Any], operations: Mapping[str, Callable[..., Any]] = OPERATIONS
) -> Any:
    """The value of a tree, given those of its leaves."""
    if tree[0] not in OPERATIONS:
        return leaf(*tree)
    return operations[tree[0]](*(fold(operand, leaf, operations) for operand in tree[1:]))


def depends_on(tree: Tree, leaf: str) -> bool:
    return any(node[0] == leaf for node in nodes(tree))


def is_affine(tree: Tree, constant: bool = False) -> bool:
    """Whether it is written as a sum of multiples of the variables, and of terms without them.

    With `constant`, those multiples must not depend on time.
    """
    if tree[0] == "state" or not depends_on(tree, "state"):
        return True
    if tree[0] == "*":
        varying = [f for f in tree[1:] if depends_on(f, "state") or (constant and depends_on(f, "time"))]
        return len(varying) == 1 and is_affine(varying[0], constant)
    return tree[0] in ("+", "negative") and all(is_affine(term, constant) for term in tree[1:])
