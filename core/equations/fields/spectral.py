"""Derivatives by Fourier transforms. A sum of them is formed in the spectrum, and transformed back once."""

from ...grids.tables import Row
from ..graph import Node
from .operators import Applied, Given
from .steps import Steps


class SpectralSteps(Steps):
    def _is_in_spectrum(self, node: Node) -> bool:
        meaning = self.graph.meaning(node)
        return isinstance(meaning, Applied) and meaning.operator != "shift"

    def applied(self, leaf: Node, applied: Applied) -> Node:
        return self.inverse(self._spectrum(leaf), "fixed")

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
        """A field's own spectrum is probably needed anyway. All else shares one transform."""
        graph = self.graph
        parts, others = [], []
        for factor, rest in graph.terms(node):
            meaning = graph.meaning(rest)
            if isinstance(meaning, Given):
                parts.append(graph.product(factor, self.forward(self.values(rest), "fixed")))
            elif isinstance(meaning, Applied) and self._is_in_spectrum(rest):
                parts.append(graph.product(factor, self._multiplied(meaning)))
            else:
                others.append(graph.product(factor, rest))
        if others:
            parts.append(self.forward(self.values(graph.sum(*others)), "fixed"))
        return graph.sum(*parts)

    def _multiplied(self, applied: Applied) -> Node:
        graph = self.graph
        spectrum = self._spectrum(applied.operands[0])
        match applied.operator:
            case "derivative":
                swapped = self.shifted(spectrum, applied.offsets, is_spectrum=True)
                return graph.product(self.table(applied.offsets.index(1), Row.SLOPE), swapped)
            case "laplacian":
                return graph.product(self.eigenvalue(), spectrum)
            case "dealias":
                return graph.product(*(self.table(axis, Row.KEPT) for axis in self.axes), spectrum)
            case _:
                return self.solved(spectrum, applied.operands[1])
