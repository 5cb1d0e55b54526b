"""What the expressions of a kernel stand for while it is compiled.

An operand is a `Value`, which only the running code knows, or any Python object, which is known now. Sizes
are known now, so arithmetic on them is done at once, and a branch that they rule out is never compiled.
"""

import ast
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

from .instructions import Code
from .kernels import Kernel
from .kinds import IntType, Kind, Span
from .layouts import Layout
from .linear import ZERO, Linear, Symbol
from .regions import Region

Operand: TypeAlias = Any


class Value:
    """A number, or what the subclasses say."""

    __slots__ = "code", "kind", "linear"

    def __init__(self, kind: Kind, code: Code, linear: Linear | None = None) -> None:
        self.kind = kind
        self.code = code
        self.linear = linear or (Symbol().linear if isinstance(kind, IntType | Span) else ZERO)
        """What is known of an integer."""


class View(Value):
    """An array or a record. Its code is its address."""

    __slots__ = ("region",)
    kind: Any

    def __init__(self, kind: Kind, code: Code, region: Region) -> None:
        self.kind = kind
        self.code = code
        self.linear = ZERO
        self.region = region


class Pending(Value):
    """An array expression, which is worked out when it is stored."""

    __slots__ = "epoch", "operands"

    def __init__(self, kind: Kind, code: Code, operands: tuple[tuple[Region, bool], ...], epoch: int) -> None:
        super().__init__(kind, code)
        self.operands = operands
        """The arrays that it reads, each with whether it does so element for element."""
        self.epoch = epoch


@dataclass(frozen=True)
class Method:
    record: View
    layout: Layout
    name: str


@dataclass(frozen=True)
class Closure:
    """A lambda, the kernel that it stands in, and the values of that kernel's names that it uses."""

    node: ast.Lambda
    kernel: Kernel
    names: tuple[str, ...]
    captured: tuple[Operand, ...]


def mapped(operand: Operand, change: Callable[[Value], Operand]) -> Operand:
    """The operand, with each `Value` inside it changed."""
    if isinstance(operand, Value):
        return change(operand)
    if type(operand) is tuple:
        return tuple(mapped(each, change) for each in operand)
    if isinstance(operand, Closure):
        return Closure(operand.node, operand.kernel, operand.names, mapped(operand.captured, change))
    if isinstance(operand, Method):
        return Method(change(operand.record), operand.layout, operand.name)
    return operand


def values_in(operand: Operand) -> list[Value]:
    found: list[Value] = []
    mapped(operand, found.append)
    return found
