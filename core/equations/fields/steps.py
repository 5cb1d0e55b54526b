"""The steps that work out equations on a grid. Each makes one array, which is known by the step's number."""

from typing import NamedTuple, TypeAlias

from ...grids.grid import Wall
from ...grids.tables import Row
from ..graph import Node, below
from .operators import Applied, FieldGraph, Given, Varies

_CHEAP = {"number", "parameter", "coordinate", "sum", "product", "scale", "power"}


class Load(NamedTuple):
    """A field that is given, with its images beyond the edges."""

    given: Given


class Compute(NamedTuple):
    node: Node
    is_spectrum: bool = False
    is_transformed: bool = False
    """Whether it is made for a transform, which takes no array with a margin."""


class Forward(NamedTuple):
    source: int
    wall: Wall
    is_dealiased: bool = False
    """Whether it keeps only the waves that the two-thirds rule does."""


class Inverse(NamedTuple):
    source: int
    wall: Wall


class Solve(NamedTuple):
    """The v whose second differences, less c v, are the source."""

    source: int
    wall: Wall
    c: Node


class Pad(NamedTuple):
    """An array, with its images beyond the edges."""

    source: int
    wall: Wall


class Store(NamedTuple):
    """One field of the result."""

    node: Node
    field: int


Step: TypeAlias = Load | Compute | Forward | Inverse | Solve | Pad | Store


class Entry(NamedTuple):
    """Of an array, so many points away along x, y and z. In a spectrum, 1 swaps a cosine and its sine."""

    array: int
    offsets: tuple[int, ...]


class TableEntry(NamedTuple):
    axis: int
    row: Row
    offset: int = 0


class InverseSpacing(NamedTuple):
    axis: int


class Steps:
    """Collects the steps that some expressions need. A subclass has a way to take derivatives."""

    def __init__(self, graph: FieldGraph) -> None:
        self.graph = graph
        self.axes = range(len(graph.scheme.points))
        self.steps: list[Step] = []
        self.varies: list[Varies] = []
        """What each step's array depends on."""
        self._numbers: dict[tuple[type, Step], int] = {}
        self._values: dict[Node, Node] = {}

    def applied(self, leaf: Node, applied: Applied) -> Node:
        """As `values`, for any operator but a shift."""
        raise NotImplementedError

    def loaded(self, leaf: Node, given: Given) -> Node:
        """As `values`, for a field that is given."""
        return self.entry(self.add(Load(given), self.graph.varies(leaf)))

    def worked_out(self, node: Node) -> Node:
        """As `values`, for an operation that is done point by point."""
        return self.graph.rebuilt(node, map(self.values, node.operands))

    def add(self, step: Step, varies: Varies) -> int:
        key = type(step), step
        if key not in self._numbers:
            self._numbers[key] = len(self.steps)
            self.steps.append(step)
            self.varies.append(varies | Varies.PLACE)
        return self._numbers[key]

    def entry(self, array: int) -> Node:
        return self.graph.leaf(Entry(array, self.graph.unit(0, 0)), self.varies[array])

    def table(self, axis: int, row: Row) -> Node:
        return self.graph.leaf(TableEntry(axis, row), Varies.PLACE)

    def values(self, node: Node) -> Node:
        """The expression at one point, in terms of the entries of arrays."""
        if node not in self._values:
            self._values[node] = self._lowered(node)
        return self._values[node]

    def _lowered(self, node: Node) -> Node:
        graph = self.graph
        match graph.meaning(node):
            case Given() as given:
                return self.loaded(node, given)
            case Applied("shift", (operand,), _, offsets):
                return self.shifted(self.stored(self.values(operand)), offsets)
            case Applied() as applied:
                return self.applied(node, applied)
        if node.operation == "coordinate":
            return self.table(int(node.value), Row.COORDINATE)
        if graph.is_uniform(node):
            return node
        if graph.varies(node) is Varies.PLACE and node.operation not in _CHEAP:  # once for the whole run
            return self.stored(self.worked_out(node))
        return self.worked_out(node)

    def stored(self, values: Node) -> Node:
        """The same values, read from an array."""
        if isinstance(self.graph.meaning(values), Entry):
            return values
        return self.entry(self.add(Compute(values), self.graph.varies(values)))

    def shifted(self, values: Node, offsets: tuple[int, ...], is_spectrum: bool = False) -> Node:
        graph = self.graph

        def moved(old: int, by: int) -> int:
            return (old + by) % 2 if is_spectrum else old + by

        def change(node: Node) -> Node:
            match graph.meaning(node):
                case Entry(array, old):
                    return graph.leaf(Entry(array, tuple(map(moved, old, offsets))), graph.varies(node))
                case TableEntry(axis, row, old) if row != Row.EIGENVALUE:  # a cosine's is also its sine's
                    return graph.leaf(TableEntry(axis, row, moved(old, offsets[axis])), Varies.PLACE)
            return node

        return graph.replaced(values, change)

    def inside(self, values: Node, on_walls: Node) -> Node:
        """Those values, except on the walls."""
        graph = self.graph
        masks = [self.table(axis, Row.INTERIOR) for axis in self.axes if not graph.scheme.periodic[axis]]
        if not masks:
            return values
        return graph.call("if_less", graph.zero, graph.product(*reversed(masks)), values, on_walls)

    def forward(self, values: Node, wall: Wall, is_dealiased: bool = False) -> Node:
        """The spectrum of those values."""
        varies = self.graph.varies(values)
        source = self.add(Compute(values, is_transformed=True), varies)
        return self.entry(self.add(Forward(source, wall, is_dealiased), varies))

    def inverse(self, spectrum: Node, wall: Wall) -> Node:
        varies = self.graph.varies(spectrum)
        source = self.add(Compute(spectrum, is_spectrum=True), varies)
        return self.entry(self.add(Pad(self.add(Inverse(source, wall), varies), wall), varies))

    def eigenvalue(self) -> Node:
        """Of the Laplacian, for each wave."""
        return self.graph.sum(*(self.table(axis, Row.EIGENVALUE) for axis in self.axes))

    def solved(self, spectrum: Node, c: Node) -> Node:
        """The spectrum of v, where laplacian(v) - cv has this one. Without c, v has no mean."""
        graph = self.graph
        eigenvalue = self.eigenvalue()
        size = graph.difference(graph.call("abs", c), eigenvalue)
        inverse = graph.power(graph.difference(eigenvalue, c), -1)
        return graph.product(graph.call("if_less", graph.zero, size, inverse, graph.zero), spectrum)

    def reads(self, step: Step) -> list[Entry]:
        match step:
            case Compute(node) | Store(node):
                meanings = map(self.graph.meaning, below([node]))
                return [meaning for meaning in meanings if isinstance(meaning, Entry)]
            case Load():
                return []
            case _:
                return [Entry(step.source, self.graph.unit(0, 0))]
