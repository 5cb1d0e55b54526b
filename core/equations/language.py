"""The language of equations. Text becomes a tree, and is never evaluated."""

import functools
import math
import re
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field

from ..errors import SpecError
from ..schema.section import suggestion
from .draws import ARGUMENTS, FORMS, draws_in
from .lookups import MAX_POINTS, NUMBERS, Lookup, length_of
from .trees import (
    FUNCTIONS,
    LAWS,
    ON_GRIDS,
    OPERATIONS,
    PAIRED,
    Mark,
    Tree,
    depends_on,
    depth,
    field_and_offset,
    moved,
    nodes,
    place,
    varies_in_space,
)

MAX_CHARACTERS = 20_000
MAX_WITH_TABLES = 500_000
MAX_TOKENS = 1000
MAX_DEPTH = 32
MAX_EXPONENT = 64
MAX_OFFSET = 1000
# Of an expression with its definitions written out.
MAX_WRITTEN_OUT = 10_000
_MAX_LEVELS = 170

NAME = re.compile(r"[^\W\d]\w{0,63}")
_SYNONYMS = {"ln": "log", "arcsin": "asin", "arccos": "acos", "arctan": "atan", "arctan2": "atan2"}
_OPERATORS = [name for name in ON_GRIDS if name != "shift"]
_LEAST_AXES = {"dy": 2, "dz": 3, "jacobian": 2}
_DELAYS = ("delay", "lag", "past")
_NO_DELAYS = "delays are not supported, so keep the past in further variables, as a chain of stages"
_NUMBER = re.compile(r"([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_TOKEN = re.compile(rf"{NUMBERS.pattern}|{_NUMBER.pattern}|{NAME.pattern}|\*\*|[<>]=|\S")
_TYPESET = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\N{MULTIPLICATION SIGN}\N{MIDDLE DOT}", "--**")

Expression = Annotated[
    str,
    Field(max_length=MAX_WITH_TABLES),
    BeforeValidator(
        lambda value: repr(value) if type(value) in (int, float) else value,
        json_schema_input_type=str | float,
    ),
]


class Scope(NamedTuple):
    """The names that an expression may use."""

    variables: tuple[str, ...] = ()
    fields: tuple[str, ...] = ()
    """Arrays of one value for each site, if there are no variables."""
    parameters: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()
    definitions: tuple[tuple[str, str], ...] = ()
    sites: int = 0
    """Of each field, if sites are written as x[3]. With 0 the expression is a stencil, and has x[i-1]."""
    size: int = 0
    """Of the state, if an expression may also name any model's components as state[3]."""
    axes: int = 0
    """Of the grid, if the fields lie on one."""
    dt: float | None = None
    """The step, if the model is a map."""


def check_name(name: str, field: str) -> None:
    if not NAME.fullmatch(name):
        message = "is no name; use up to 64 letters, digits and underscores, with no digit first"
        raise SpecError((f"{field}.{name[:70]}", message))


def _table(places: list[float], values: list[float]) -> Tree:
    return "table", Lookup.of(np.array(places), np.array(values))


def _hat(places: list[float], n: int) -> tuple[list[float], list[float]]:
    """The table of the share that one point's value has."""
    near = places[max(n - 1, 0) : n + 2]
    return near, [float(place == places[n]) for place in near]


class _Parser:
    def __init__(self, text: str, scope: Scope, names: dict[str, Tree], field: str) -> None:
        self.text = text
        self.scope = scope
        self.names = names
        self.field = field
        if length_of([text]) > MAX_CHARACTERS:
            raise SpecError((field, f"is past the limit of {MAX_CHARACTERS:,} characters; shorten it"))
        self.tokens = [(token.group(), token.start()) for token in _TOKEN.finditer(text.translate(_TYPESET))]
        self.at = self.depth = self.size = 0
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
        first = self.at
        operands = [operand()]
        while found := self.accept(sign, opposite):
            operands.append(operand() if found == sign else self.apply(self.at, inverse, operand()))
        return self.apply(first, sign, *operands) if len(operands) > 1 else operands[0]

    def whole(self) -> Tree:
        tree = self.sum()
        if self.word in ("<", "<=", ">", ">="):
            raise self.error("a comparison belongs in where(a < b, x, y)")
        if self.word:
            raise self.error("expected an operator such as * or +")
        if self.scope.definitions and depth(tree) > _MAX_LEVELS:
            raise self.error("with its definitions written out, it is nested too deep", 0)
        return tree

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
        at = self.at
        word = self.word
        if self.accept("("):
            inner = self.sum()
            if self.word in ("<", "<=", ">", ">="):
                raise self.error("a comparison belongs in where(a < b, x, y)")
            self.expect(")")
            return inner
        if not (_NUMBER.fullmatch(word) or NAME.fullmatch(word)):
            raise self.error("expected a number, a name or (")
        self.at += 1
        if _NUMBER.fullmatch(word):
            return self.number(float(word), at)
        if self.accept("("):
            return self.call(_SYNONYMS.get(word, word), at)
        if word == "state" and word not in self.names and self.scope.size:
            return self.component(at)
        if word not in self.names:
            raise self.error(f"unknown name {word}; {self.remedy(word)}", at)
        tree = self.names[word]
        self.size += sum(1 for _ in nodes(tree))
        if self.size > MAX_WRITTEN_OUT:
            raise self.error(
                f"with its definitions written out, it is past {MAX_WRITTEN_OUT:,} operations", at
            )
        if self.word == "[" and self.tokens[self.at + 1][0] == "t":
            raise self.error(f"{word} alone is its value at time t; {_NO_DELAYS}", at)
        if self.scope.axes:
            return self.neighbour(tree) if self.accept("[") else tree
        is_local = self.scope.fields and (depends_on(tree, "state") or depends_on(tree, "draw"))
        return self.site(tree, word, at) if is_local else tree

    def remedy(self, name: str) -> str:
        if name in dict(self.scope.definitions):
            return "a definition may use only those before it"
        if name == "dt":
            return "only a map knows its step, so set model.discrete, or add dt to model.parameters"
        if name in ("y", "z") and self.scope.axes:
            return f"the grid has no axis {name}"
        if self.word == "[" and self.scope.fields:
            return f"the fields are {', '.join(self.scope.fields)}; for several, give each a stencil"
        remedy = suggestion(name, self.names)
        return (
            remedy if remedy.endswith("?") else f"add it to model.parameters or inputs.columns, or {remedy}"
        )

    def call(self, name: str, at: int) -> Tree:
        if name == "where":
            return self.choice(at)
        if name == "interp":
            return self.interpolation(at)
        if name in _OPERATORS and self.scope.axes:
            return self.operator(name, at)
        if name in LAWS and (self.scope.dt or name not in self.names):
            return self.draw(name, at)
        if name not in FUNCTIONS | PAIRED:
            known = [*FUNCTIONS, *PAIRED, "where", "interp", *(_OPERATORS if self.scope.axes else ())]
            known += LAWS if self.scope.dt else ()
            remedy = self.not_callable(name) if name in self.names else suggestion(name, known)
            if name in _OPERATORS and name not in self.names:
                remedy = "it needs a model with a grid"
            if name.lower() in _DELAYS and name not in self.names:
                remedy = _NO_DELAYS
            raise self.error(f"{name} is no function; {remedy}", at)
        operands = [self.sum(), *([self.argument()] if name in PAIRED else [])]
        self.expect(")")
        return self.apply(at, name, *operands)

    def draw(self, law: str, at: int) -> Tree:
        if not self.scope.dt:
            raise self.error(
                f"{law} draws once in a step of a map; set model.discrete, or use model.noise", at
            )
        operands = [] if self.word == ")" else [self.sum()]
        while self.accept(","):
            operands.append(self.sum())
        start, end = self.tokens[at][1], self.tokens[self.at][1]
        self.expect(")")
        if len(operands) != len(ARGUMENTS[law]):
            other = "; or write * to multiply" if law in self.names else ""
            raise self.error(f"the draw is written {FORMS[law]}{other}", at)
        return law, *operands, ("draw", Mark(self.field, start, self.text[start : end + 1]))

    def listed(self) -> list[Tree]:
        """A further argument in square brackets."""
        if NUMBERS.fullmatch(self.word):
            entries = self.word.partition("[")[2][:-1].strip().removesuffix(",").split(",")
            try:
                numbers = [*map(float, entries)]
            except ValueError:
                raise self.error("expected numbers with commas between them") from None
            self.at += 1
            return [self.number(number, self.at - 1) for number in numbers]
        if not (self.accept(",") and self.accept("[")):
            raise self.error("expected a list, as in interp(x, [0, 1, 2], [5, 7, 4])")
        found = [self.sum()]
        while self.accept(","):
            found.append(self.sum())
        self.expect("]")
        return found

    def interpolation(self, at: int) -> Tree:
        x, places, values = self.sum(), self.listed(), self.listed()
        self.expect(")")
        if len(places) != len(values):
            raise self.error(
                f"interp has {len(places)} places, but {len(values)} values; make them alike", at
            )
        if not 2 <= len(places) <= MAX_POINTS:
            raise self.error(f"interp needs from 2 to {MAX_POINTS:,} points", at)
        if any(place[0] != "number" for place in places):
            raise self.error("the places of interp, in its first list, must be numbers", at)
        xs = [place[1] for place in places]
        for before, after in pairwise(xs):
            if not after - before > 1e-300:
                raise self.error(f"the places of interp must ascend, but {after:g} follows {before:g}", at)
        if any(value[0] != "number" for value in values):
            shares = [("interp", x, _table(*_hat(xs, n))) for n in range(len(xs))]
            return "+", *(("*", *pair) for pair in zip(values, shares, strict=True))
        table = _table(xs, [value[1] for value in values])
        return self.number(float(table[1](x[1])), at) if x[0] == "number" else ("interp", x, table)

    def operator(self, name: str, at: int) -> Tree:
        """One that takes whole fields."""
        if (least := _LEAST_AXES.get(name, 1)) > self.scope.axes:
            raise self.error(f"{name} needs a grid with the axis {'xyz'[least - 1]}", at)
        operands = [self.sum(), *([self.argument()] if name == "jacobian" else [])]
        if name == "inverse_laplacian":
            operands.append(self.argument() if self.word == "," else ("number", 0.0))
            if varies_in_space(operands[1]):
                raise self.error("in inverse_laplacian(u, c), c must be the same at every point", at)
        self.expect(")")
        return name, *operands

    def not_callable(self, name: str) -> str:
        """The remedy for a known name before a bracket, which is just behind."""
        ahead = [word for word, _ in self.tokens[self.at : self.at + 2]]
        if depends_on(self.names[name], "state") or name in self.scope.inputs:
            if ahead == ["t", ")"]:
                return f"write {name} alone for its value at time t"
            if "t" in self.bracketed():
                return f"{_NO_DELAYS}; or write * to multiply"
        return "write * to multiply"

    def bracketed(self) -> Iterator[str]:
        """The words from here to the bracket that closes the present one."""
        level = 1
        for word, _ in self.tokens[self.at :]:
            level += {"(": 1, ")": -1}.get(word, 0)
            if not level:
                return
            yield word

    def argument(self) -> Tree:
        self.expect(",")
        return self.sum()

    def choice(self, at: int) -> Tree:
        left = self.sum()
        sign = self.accept("<", "<=", ">", ">=")
        if not sign:
            raise self.error("expected <, <=, > or >=, as in where(a < b, x, y)")
        compared = (left, self.sum())[:: 1 if "<" in sign else -1]
        values = self.argument(), self.argument()
        self.expect(")")
        return self.apply(at, "if_at_most" if "=" in sign else "if_less", *compared, *values)

    def count(self, most: int) -> int:
        if not re.fullmatch("[0-9]{1,10}", self.word) or int(self.word) > most:
            raise self.error(f"expected a whole number up to {most}")
        self.at += 1
        return int(self.tokens[self.at - 1][0])

    def offset(self) -> int:
        """What follows the letter in an index."""
        sign = self.accept("+", "-")
        return int(f"{sign}{self.count(MAX_OFFSET)}") if sign else 0

    def neighbour(self, tree: Tree) -> Tree:
        """On a grid, after the opening bracket of an index such as [i+1, j]."""
        letters = "ijk"[: self.scope.axes]
        offsets = []
        for letter in letters:
            if not self.accept(letter):
                break
            offsets.append(self.offset())
            if not self.accept("]" if letter == letters[-1] else ","):
                break
        else:
            return ("shift", tree, *(("number", float(n)) for n in offsets)) if any(offsets) else tree
        form = ", ".join(["i+1", *letters[1:]])
        raise self.error(f"expected an index such as [{form}], with a letter for each axis and i along x")

    def component(self, at: int) -> Tree:
        if self.scope.axes:
            raise self.error(f"on a grid, name a field: {', '.join(self.scope.fields)}", at)
        if self.scope.fields and not self.scope.sites:
            return self.site(("state", 0), "state", at)
        self.expect("[")
        number = self.count(self.scope.size - 1)
        self.expect("]")
        return "state", number

    def site(self, tree: Tree, name: str, at: int) -> Tree:
        """A field, or a definition that uses one, at the site in the brackets. In a stencil that may be i."""
        sites = self.scope.sites
        offset = 0
        if self.accept("["):
            if sites:
                offset = self.count(sites - 1)
            else:
                self.expect("i")
                offset = self.offset()
            self.expect("]")
        elif sites:
            raise self.error(f"{name} has {sites} components; write one like {name}[0]", at)

        def move(old: int) -> int:
            field, shift = field_and_offset(old)
            return field * sites + (shift + offset) % sites if sites else old + offset

        return moved(tree, move)


@functools.lru_cache(maxsize=64)
def _names(scope: Scope) -> dict[str, Tree]:
    names: dict[str, Tree] = {"t": ("time", 0), "pi": ("number", math.pi)}
    names |= {"dt": ("number", scope.dt)} if scope.dt else {}
    names |= {name: ("coordinate", n) for n, name in enumerate("xyz"[: scope.axes])}
    names |= {name: ("parameter", n) for n, name in enumerate(scope.parameters)}
    names |= {name: ("time", 1 + n) for n, name in enumerate(scope.inputs)}
    names |= {name: ("state", n) for n, name in enumerate(scope.variables)}
    names |= {name: ("state", place(n, 0)) for n, name in enumerate(scope.fields)}
    for name, text in scope.definitions:
        names[name] = _Parser(text, scope, names, f"model.definitions.{name}").whole()
    return names


@functools.lru_cache(maxsize=1024)
def parse(text: str, scope: Scope, field: str, may_draw: bool = False) -> Tree:
    """An error names `field`."""
    tree = _Parser(text, scope, _names(scope._replace(sites=0, size=0)), field).whole()
    for mark in () if may_draw else draws_in([tree]):
        cause = f"uses the draw {mark.text[:60]}, as only the model's equations may"
        raise SpecError((field, f"{cause}; keep the draw in a variable, and use that"))
    return tree
