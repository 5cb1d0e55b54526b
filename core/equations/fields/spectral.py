"""Derivatives by Fourier transforms. A sum of them is formed in the spectrum, and transformed back once."""

from ...grids.tables import Row
from ..graph import Node
from ..trees import Tree
from .operators import STAGES, Applied, FieldGraph, Given, Varies
from .steps import Compute, Steps


class SpectralSteps(Steps):
    def __init__(self, graph: FieldGraph) -> None:
        super().__init__(graph)
        self._stages: dict[Node, Node] = {}
        """The spectrum of each field at the later stages of a step."""

    def _is_in_spectrum(self, node: Node) -> bool:
        meaning = self.graph.meaning(node)
        return isinstance(meaning, Applied) and meaning.operator != "shift"

    def applied(self, leaf: Node, applied: Applied) -> Node:
        return self.inverse(self._spectrum(leaf), "fixed")

    def loaded(self, leaf: Node, given: Given) -> Node:
        return self.inverse(self._stages[leaf], "fixed") if given.stage else super().loaded(leaf, given)

    def rk4(self, trees: tuple[Tree, ...]) -> list[Node]:
        """The values of each field after a step, all of whose stages are taken in the spectrum.

        The slopes are not kept, since the sum of the first three follows from the stages that they led to.
        """
        graph, fields = self.graph, range(len(trees))
        length = graph.node("time", (), 0)
        first = [self._spectrum(graph.given(field)) for field in fields]
        changes: list[list[Node]] = [[] for _ in fields]
        for stage, (reach, weight) in enumerate([(1 / 2, 1 / 3), (1 / 2, 2 / 3), (1, 1 / 3), (1 / 6, 1)]):
            graph.stage = stage
            slopes = [self._spectrum(graph.dealiased(graph.read(tree))) for tree in trees]
            graph.stage = stage + 1
            for field, start, slope in zip(fields, first, slopes, strict=True):
                change = graph.product(graph.scale(reach, length), slope)
                if graph.stage < STAGES:
                    values = self.entry(self.add(Compute(graph.sum(start, change), True), Varies.RUN))
                    self._stages[graph.given(field)] = values
                    change = graph.difference(values, start)
                changes[field].append(graph.scale(weight, change))
        return [self.inverse(graph.sum(first[n], graph.sum(*changes[n])), "fixed") for n in fields]

    def worked_out(self, node: Node) -> Node:
        graph = self.graph
        spectral, others = [], []
        for factor, rest in graph.terms(node):
            (spectral if self._is_in_spectrum(rest) else others).append(graph.product(factor, rest))
        if len(spectral) < 2:
            return super().worked_out(node)
        return graph.sum(
            self.inverse(self._spectrum(graph.sum(*spectral)), "fixed"), *map(self.values, others)
        )

    def _spectrum(self, node: Node) -> Node:
        """A field's own spectrum is probably needed anyway, and that of a fixed pattern is found once for the
        whole run. All else shares one transform."""
        graph = self.graph
        parts, patterns, others = [], [], []
        for factor, rest in graph.terms(node):
            meaning = graph.meaning(rest)
            if isinstance(meaning, Given):
                own = self._stages[rest] if meaning.stage else self.forward(self.values(rest), "fixed")
                parts.append(graph.product(factor, own))
            elif isinstance(meaning, Applied) and self._is_in_spectrum(rest):
                parts.append(graph.product(factor, self._multiplied(meaning)))
            elif graph.varies(rest) not in Varies.PLACE:
                others.append(graph.product(factor, rest))
            elif graph.varies(factor):
                parts.append(graph.product(factor, self.forward(self.values(rest), "fixed")))
            else:
                patterns.append(graph.product(factor, rest))
        for terms in filter(None, (patterns, others)):
            parts.append(self.forward(self.values(graph.sum(*terms)), "fixed"))
        return graph.sum(*parts)

    def _multiplied(self, applied: Applied) -> Node:
        graph = self.graph
        if applied.operator == "dealias":
            return self.forward(self.values(applied.operands[0]), "fixed", is_dealiased=True)
        spectrum = self._spectrum(applied.operands[0])
        match applied.operator:
            case "derivative":
                swapped = self.shifted(spectrum, applied.offsets, is_spectrum=True)
                return graph.product(self.table(applied.offsets.index(1), Row.SLOPE), swapped)
            case "laplacian":
                return graph.product(self.eigenvalue(), spectrum)
            case _:
                return self.solved(spectrum, applied.operands[1])
