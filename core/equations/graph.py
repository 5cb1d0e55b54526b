"""Expressions as a graph, in which equal subexpressions are one node."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ..errors import SpecError
from .lookups import Lookup
from .trees import OPERATIONS, Tree

LEAVES = ("state", "parameter", "time", "coordinate", "draw")
INFINITE = "model", "an equation or its derivative is infinite; look for a division by zero"


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    operation: str
    """`number`, a leaf, `sum`, `product`, `scale`, `power`, `reciprocal`, a function, or a `Lookup`."""
    operands: tuple["Node", ...]
    value: float
    """A number's value, a leaf's place, the factor of a `scale`, or the whole exponent of a `power`."""
    index: int
    """Greater than those of its operands."""
    variables: int
    """One bit for each variable or estimated parameter that it depends on."""

    @property
    def name(self) -> str:
        if self.operation in LEAVES:
            return f"{self.operation}{self.value:.0f}".replace("-", "m")
        return f"shared{self.index}"


def below(roots: Iterable[Node], known: Collection[Node] = ()) -> list[Node]:
    """The roots and all that they need, short of the `known` nodes. Each comes after its operands."""
    found = set[Node]()
    waiting = list(roots)
    while waiting:
        node = waiting.pop()
        if node not in found and node not in known:
            found.add(node)
            waiting += node.operands
    return sorted(found, key=lambda node: node.index)


class Graph:
    """Makes nodes. It works out numbers and collects like terms, and otherwise keeps the order given."""

    def __init__(self, estimated: Collection[int] = ()) -> None:
        self._estimated = estimated
        self._nodes: dict[tuple[str, tuple[Node, ...], float], Node] = {}
        self.zero, self.one = self.number(0.0), self.number(1.0)

    def node(self, operation: str, operands: tuple[Node, ...] = (), value: float = 0.0) -> Node:
        key = operation, operands, value
        if key not in self._nodes:
            varies = operation == "state" or (operation == "parameter" and value in self._estimated)
            variables = varies << len(self._nodes)
            for operand in operands:
                variables |= operand.variables
            self._nodes[key] = Node(*key, len(self._nodes), variables)
        return self._nodes[key]

    @property
    def lookups(self) -> set[Lookup]:
        return {operation for operation, _, _ in self._nodes if isinstance(operation, Lookup)}

    def number(self, value: float) -> Node:
        if not math.isfinite(value):
            raise SpecError(INFINITE)
        return self.node("number", value=float(value))

    def split(self, node: Node) -> tuple[float, Node]:
        """A number and a node, whose product it is."""
        if node.operation == "number":
            return node.value, self.one
        return (node.value, node.operands[0]) if node.operation == "scale" else (1.0, node)

    def scale(self, factor: float, node: Node) -> Node:
        own, rest = self.split(node)
        number = self.number(factor * own)
        if rest is self.one or number is self.zero:
            return number
        return rest if number is self.one else self.node("scale", (rest,), number.value)

    def sum(self, *terms: Node) -> Node:
        factors: dict[Node, float] = {}
        for factor, rest in map(self.split, terms):
            factors[rest] = factors.get(rest, 0.0) + factor
        kept = tuple(self.scale(factor, rest) for rest, factor in factors.items() if factor)
        return self.node("sum", kept) if len(kept) > 1 else kept[0] if kept else self.zero

    def difference(self, first: Node, second: Node) -> Node:
        return self.sum(first, self.scale(-1.0, second))

    def product(self, *factors: Node, operation: str = "product") -> Node:
        parts = [self.split(factor) for factor in factors]
        kept = tuple(rest for _, rest in parts if rest is not self.one)
        rest = self.node(operation, kept) if len(kept) > 1 else kept[0] if kept else self.one
        return self.scale(math.prod(factor for factor, _ in parts), rest)

    def power(self, base: Node, count: int) -> Node:
        if count < 0:
            return self.call("reciprocal", self.power(base, -count))
        if base.operation == "number":
            return self.call("pow", base, self.number(count))
        return self.node("power", (base,), count) if count > 1 else base if count else self.one

    def call(self, name: str, *operands: Node) -> Node:
        if name in OPERATIONS and all(operand.operation == "number" for operand in operands):
            with np.errstate(all="ignore"):
                value = float(OPERATIONS[name](*(operand.value for operand in operands)))
            if math.isfinite(value):
                return self.number(value)
        if isinstance(name, Lookup) and operands[0].operation == "number":
            return self.number(float(name(operands[0].value)))
        if name == "sqrt" and (operands[0].operation, operands[0].value) == ("power", 2):
            return self.call("abs", *operands[0].operands)
        return self.node(name, operands)

    def rebuilt(self, node: Node, operands: Iterable[Node]) -> Node:
        """The same operation on other operands."""
        match node.operation:
            case "sum":
                return self.sum(*operands)
            case "product" | "times":
                return self.product(*operands, operation=node.operation)
            case "scale":
                return self.scale(node.value, *operands)
            case "power":
                return self.power(next(iter(operands)), int(node.value))
            case _:
                return self.call(node.operation, *operands) if node.operands else node

    def replaced(self, root: Node, change: Callable[[Node], Node]) -> Node:
        """With `change` applied to each node, from the leaves up."""
        new: dict[Node, Node] = {}
        for node in below([root]):
            new[node] = change(self.rebuilt(node, [new[operand] for operand in node.operands]))
        return new[root]

    def read(self, tree: Tree) -> Node:
        operation, *rest = tree
        if operation == "number":
            return self.number(*rest)
        if operation in LEAVES:
            return self.node(operation, (), *rest)
        if operation in ("*", "negative", "reciprocal") or _whole_power(tree):
            return self._read_product(tree)
        if operation == "interp":
            return self.call(rest[1][1], self.read(rest[0]))
        operands = [self.read(operand) for operand in rest]
        if operation == "+":
            return self.sum(*sorted(operands, key=self._place_in_sum))
        if operation == "mod":
            x, y = operands
            turns = self.call("floor", self.product(x, self.power(y, -1)))
            return self.difference(x, self.product(y, turns))
        if operation == "pow" and operands[1] is self.number(0.5):
            return self.call("sqrt", operands[0])
        return self.call(operation, *operands)

    def _place_in_sum(self, term: Node) -> tuple[bool, bool, bool, str]:
        """Products come last, so that each is fused with an addition."""
        factor, rest = self.split(term)
        if rest.operation == "product" or (abs(factor) != 1 and rest is not self.one):
            return True, factor > 0, False, ""
        return False, False, rest.operation not in LEAVES, rest.name if rest.operation in LEAVES else ""

    def _factors(self, tree: Tree, count: int) -> Iterator[tuple[Node, int]]:
        """The bases and whole exponents in `tree` to the power `count`."""
        if tree[0] == "negative":
            yield self.number(-1.0), count
            yield from self._factors(tree[1], count)
        elif tree[0] == "reciprocal":
            yield from self._factors(tree[1], -count)
        elif tree[0] == "*" and count == 1:
            for factor in tree[1:]:
                yield from self._factors(factor, count)
        elif _whole_power(tree):
            yield self.read(tree[1]), count * int(tree[2][1])
        else:
            yield self.read(tree), count

    def _read_product(self, tree: Tree) -> Node:
        counts = Counter[Node]()
        for base, count in self._factors(tree, 1):
            if base is self.zero and count < 0:
                raise SpecError(INFINITE)
            counts[base] += count
        return self.product(*(self.power(base, count) for base, count in counts.items()))


def _whole_power(tree: Tree) -> bool:
    return tree[0] == "pow" and tree[2][0] == "number" and float(tree[2][1]).is_integer()
