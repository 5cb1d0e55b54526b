"""Equations as operations on whole fields, and their derivative along a direction."""

from collections.abc import Hashable, Iterator
from enum import Flag, auto
from typing import NamedTuple

from ...grids.grid import Wall
from ..graph import Graph, Node, below
from ..slopes import gradient
from ..trees import ON_GRIDS, Tree, field_and_offset

STAGES = 4
"""Of RK4. What a step knows is its length, then the time at each stage, and then each input at each stage."""


class Scheme(NamedTuple):
    """All of a grid that the code depends on. Its axes are numbered x, y, z."""

    points: tuple[int, ...]
    periodic: tuple[bool, ...]
    walls: tuple[Wall, ...]
    """Of each field."""
    is_spectral: bool


class Varies(Flag):
    """What an expression depends on."""

    NOTHING = 0
    PLACE = auto()
    RUN = auto()
    """The time, an input, or the state with its estimated parameters."""
    DIRECTION = auto()
    FIXED_FIELD = auto()
    NO_FLUX_FIELD = auto()
    FIELD = FIXED_FIELD | NO_FLUX_FIELD


class Given(NamedTuple):
    """A field of the state, or of the tangent's direction."""

    field: int
    is_direction: bool = False
    stage: int = 0
    """Of a step."""


class ParameterDirection(NamedTuple):
    place: int
    """Among the estimated parameters."""


class Applied(NamedTuple):
    """The result of an operator that is linear in each field that it takes."""

    operator: str
    """`derivative`, `shift`, `laplacian`, `jacobian`, `inverse_laplacian` or `dealias`."""
    operands: tuple[Node, ...]
    wall: Wall
    offsets: tuple[int, ...] = ()
    """Of a shift. A derivative has 1 for its axis."""


class FieldGraph(Graph):
    """Whatever is not worked out point by point is a `state` leaf, which has a `meaning`."""

    def __init__(self, scheme: Scheme, estimated: tuple[int, ...]) -> None:
        super().__init__(estimated)
        self.scheme = scheme
        self.estimated = estimated
        self.stage: int | None = None
        """Of a step, if its trees are being read. Each stage has its own fields, time and inputs."""
        self._leaves: dict[tuple[type, Hashable], Node] = {}
        self._meanings: dict[Node, Hashable] = {}
        self._varies: dict[Node, Varies] = {}
        self._along: dict[Node, Node] = {}

    def leaf(self, meaning: Hashable, varies: Varies) -> Node:
        key = type(meaning), meaning
        if key not in self._leaves:
            node = self._leaves[key] = self.node("state", (), len(self._leaves))
            self._meanings[node] = meaning
            self._varies[node] = varies
        return self._leaves[key]

    def meaning(self, node: Node) -> Hashable:
        """None unless it is such a leaf."""
        return self._meanings.get(node)

    def varies(self, root: Node) -> Varies:
        for node in below([root], self._varies):
            found = Varies.PLACE if node.operation == "coordinate" else Varies.NOTHING
            if node.operation == "time" or (node.operation == "parameter" and node.variables):
                found = Varies.RUN
            for operand in node.operands:
                found |= self._varies[operand]
            self._varies[node] = found
        return self._varies[root]

    def is_uniform(self, node: Node) -> bool:
        return Varies.PLACE not in self.varies(node)

    def given(self, field: int, is_direction: bool = False) -> Node:
        kind = Varies.FIXED_FIELD if self.scheme.walls[field] == "fixed" else Varies.NO_FLUX_FIELD
        source = Varies.DIRECTION if is_direction else Varies.RUN
        return self.leaf(Given(field, is_direction, self.stage or 0), Varies.PLACE | kind | source)

    def unit(self, axis: int, step: int = 1) -> tuple[int, ...]:
        return tuple(step if n == axis else 0 for n in range(len(self.scheme.points)))

    def read(self, tree: Tree) -> Node:
        operation, *rest = tree
        if operation == "state":
            return self.given(field_and_offset(*rest)[0])
        if operation == "time" and self.stage is not None:
            return self.node("time", (), 1 + STAGES * rest[0] + self.stage)
        if operation not in ON_GRIDS:
            return super().read(tree)
        first, *others = map(self.read, rest)
        first = self.dealiased(first)
        wall = self._wall_of(first)
        match operation:
            case "dx" | "dy" | "dz":
                return self._derivative(first, "xyz".index(operation[1]))
            case "shift":
                return self._applied(Applied("shift", (first,), wall, tuple(int(n.value) for n in others)))
            case "jacobian" if self.scheme.is_spectral:
                a, b = first, self.dealiased(*others)
                forward = self.product(self._derivative(a, 0), self._derivative(b, 1))
                return self.difference(forward, self.product(self._derivative(a, 1), self._derivative(b, 0)))
            case _:
                return self._applied(Applied(operation, (first, *others), wall))

    def _derivative(self, node: Node, axis: int) -> Node:
        return self._applied(Applied("derivative", (node,), self._wall_of(node), self.unit(axis)))

    def _wall_of(self, node: Node) -> Wall:
        """An expression has fixed walls if any field in it has; without fields, if any of the model has."""
        fields = self.varies(node) & Varies.FIELD
        is_fixed = Varies.FIXED_FIELD in fields if fields else "fixed" in self.scheme.walls
        return "fixed" if is_fixed or all(self.scheme.periodic) else "no_flux"

    def _applied(self, applied: Applied) -> Node:
        operator, operands = applied.operator, applied.operands
        factor, first = self.split(operands[0])
        if operator in ("shift", "dealias") and self.is_uniform(first):
            return operands[0]
        if not factor or (operator != "inverse_laplacian" and any(map(self.is_uniform, operands))):
            return self.zero
        varies = Varies.PLACE
        for operand in operands:
            varies |= self.varies(operand)
        return self.scale(factor, self.leaf(applied._replace(operands=(first, *operands[1:])), varies))

    def terms(self, node: Node) -> Iterator[tuple[Node, Node]]:
        """The node as a sum of products, each of a factor that is the same everywhere and of the rest."""
        varying = [operand for operand in node.operands if not self.is_uniform(operand)]
        if node.operation == "sum" and varying:
            for operand in node.operands:
                yield from self.terms(operand)
        elif node.operation in ("scale", "product", "times") and len(varying) == 1:
            factor = self.rebuilt(node, [self.one if each is varying[0] else each for each in node.operands])
            for inner, rest in self.terms(varying[0]):
                yield self.product(factor, inner), rest
        else:
            yield self.one, node

    def dealiased(self, node: Node) -> Node:
        """With spectral derivatives, the terms that are not linear in the fields lose their short waves."""
        if not self.scheme.is_spectral:
            return node
        linear, others = [], []
        for factor, rest in self.terms(node):
            is_linear = self.meaning(rest) is not None or not self.varies(rest) & Varies.FIELD
            (linear if is_linear else others).append(self.product(factor, rest))
        if not others:
            return node
        return self.sum(*linear, self._applied(Applied("dealias", (self.sum(*others),), "fixed")))

    def along(self, node: Node) -> Node:
        """Its derivative along the direction."""
        if node not in self._along:
            slopes = gradient(self, node).items()
            self._along[node] = self.sum(*(self.product(s, self._leaf_along(leaf)) for leaf, s in slopes))
        return self._along[node]

    def _leaf_along(self, leaf: Node) -> Node:
        match self.meaning(leaf):
            case Given(field):
                return self.given(field, is_direction=True)
            case Applied("jacobian", (a, b)) as applied:
                pairs = (self.along(a), b), (a, self.along(b))
                return self.sum(*(self._applied(applied._replace(operands=pair)) for pair in pairs))
            case Applied("inverse_laplacian", (u, c)) as applied:
                source = self.sum(self.along(u), self.product(self.along(c), leaf))
                return self._applied(applied._replace(operands=(source, c)))
            case Applied(_, (u,)) as applied:
                return self._applied(applied._replace(operands=(self.along(u),)))
            case _:
                return self.leaf(ParameterDirection(self.estimated.index(int(leaf.value))), Varies.DIRECTION)
