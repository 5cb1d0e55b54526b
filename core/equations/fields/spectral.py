"""Derivatives by Fourier transforms. A sum of them is formed in the spectrum, and transformed back once."""

from ...grids.tables import Row
from ..graph import Node
from .operators import Applied, Given, Varies
from .steps import Steps


class SpectralSteps(Steps):
    def _is_in_spectrum(self, node: Node) -> bool:
        meaning = self.graph.meaning(node)
        return isinstance(meaning, Applied) and meaning.operator != "shift"

    def applied(self, leaf: Node, applied: Applied) -> Node:
        return self.inverse(self.spectrum(leaf), "fixed")

    def loaded(self, leaf: Node, given: Given) -> Node:
        entry = super().loaded(leaf, given)
        return self.inverse(entry, "fixed") if self.graph.scheme.takes_spectra else entry

    def _of_field(self, leaf: Node, given: Given) -> Node:
        entry = super().loaded(leaf, given)
        return entry if self.graph.scheme.takes_spectra else self.forward(entry, "fixed")

    def worked_out(self, node: Node) -> Node:
        graph = self.graph
        spectral, others = [], []
        for factor, rest in graph.terms(node):
            (spectral if self._is_in_spectrum(rest) else others).append(graph.product(factor, rest))
        if len(spectral) < 2:
            return super().worked_out(node)
        return graph.sum(
            self.inverse(self.spectrum(graph.sum(*spectral)), "fixed"), *map(self.values, others)
        )

    def spectrum(self, node: Node) -> Node:
        """A field's own spectrum is probably needed anyway, and that of a fixed pattern is found once for the
        whole run. All else shares one transform."""
        graph = self.graph
        parts, patterns, others = [], [], []
        for factor, rest in graph.terms(node):
            meaning = graph.meaning(rest)
            if isinstance(meaning, Given):
                parts.append(graph.product(factor, self._of_field(rest, meaning)))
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
        spectrum = self.spectrum(applied.operands[0])
        match applied.operator:
            case "derivative":
                swapped = self.shifted(spectrum, applied.offsets, is_spectrum=True)
                return graph.product(self.table(applied.offsets.index(1), Row.SLOPE), swapped)
            case "laplacian":
                return graph.product(self.eigenvalue(), spectrum)
            case _:
                return self.solved(spectrum, applied.operands[1])
