"""Centred differences of second order.

Beyond a wall a field is continued by its image (`grids/images.py`). Whatever is differenced in its turn is
worked out there too, so that a derivative or a product has the image that follows from those of the fields.
"""

from ...grids.grid import Wall
from ..graph import Node, below
from .operators import Applied, FieldGraph, Varies
from .steps import Compute, InverseSpacing, Pad, Solve, Steps


class FiniteSteps(Steps):
    def __init__(self, graph: FieldGraph, roots: list[Node]) -> None:
        super().__init__(graph)
        self._differenced = set[Node]()
        """They go into arrays, from which any other use reads them too."""
        seen = set[Node]()
        while new := below(roots, seen):
            seen.update(new)
            found = [each for each in map(graph.meaning, new) if isinstance(each, Applied)]
            roots = [operand for each in found for operand in each.operands]
            differences = (each for each in found if each.operator != "inverse_laplacian")
            self._differenced.update(operand for each in differences for operand in each.operands)

    def values(self, node: Node) -> Node:
        values = super().values(node)
        return self.stored(values) if node in self._differenced else values

    def _per_spacing(self, axis: int) -> Node:
        return self.graph.leaf(InverseSpacing(axis), Varies.NOTHING)

    def applied(self, leaf: Node, applied: Applied) -> Node:
        graph, wall = self.graph, applied.wall
        u, *others = map(self.values, applied.operands)
        match applied.operator:
            case "derivative":
                axis = applied.offsets.index(1)
                ahead, behind = (self.shifted(u, graph.unit(axis, step)) for step in (1, -1))
                return graph.scale(
                    0.5, graph.product(self._per_spacing(axis), graph.difference(ahead, behind))
                )
            case "laplacian":
                total = graph.sum(*(self._second_difference(u, axis) for axis in self.axes))
                return self.inside(total, graph.zero) if wall == "fixed" else total
            case "jacobian":
                return self._arakawa(u, *others)
            case _:
                return self._solution(u, wall, *others)

    def _solution(self, u: Node, wall: Wall, c: Node) -> Node:
        source = self.add(Compute(u, is_transformed=True), self.graph.varies(u))
        varies = self.graph.varies(u) | self.graph.varies(c)
        return self.entry(self.add(Pad(self.add(Solve(source, wall, c), varies), wall), varies))

    def _second_difference(self, u: Node, axis: int) -> Node:
        graph = self.graph
        ahead, behind = (self.shifted(u, graph.unit(axis, step)) for step in (1, -1))
        difference = graph.sum(ahead, behind, graph.scale(-2.0, u))
        return graph.product(graph.power(self._per_spacing(axis), 2), difference)

    def _arakawa(self, a: Node, b: Node) -> Node:
        """Arakawa (1966), (46): each neighbour of a, times a difference of b. The eight terms are two, each
        turned four times by a right angle."""
        graph = self.graph

        def at(u: Node, x: int, y: int) -> Node:
            return self.shifted(u, (x, y, 0)[: len(self.axes)])

        terms = []
        for x, y in ((1, 0), (0, 1), (-1, 0), (0, -1)):
            left = graph.sum(at(b, -y, x), at(b, x - y, y + x))
            right = graph.sum(at(b, y, -x), at(b, x + y, y - x))
            terms.append(graph.product(at(a, x, y), graph.difference(left, right)))
            terms.append(graph.product(at(a, x - y, y + x), graph.difference(at(b, -y, x), at(b, x, y))))
        per_area = graph.product(self._per_spacing(0), self._per_spacing(1))
        return graph.scale(1 / 12, graph.product(per_area, graph.sum(*terms)))
