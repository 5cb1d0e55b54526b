"""From trees to the source of kernels, which holds only our own names."""

from collections import defaultdict
from typing import TypeAlias

from .graph import Graph, Node, below
from .slopes import gradient
from .statements import assignments, indented, reference, summed
from .trees import System, field_and_offset, nodes, place

_DENSE_ENTRIES = 200
_DENSE_SHARE = 0.3

_Row: TypeAlias = dict[Node, Node]
"""Of a matrix: the entry for each variable or estimated parameter."""


def is_dense(system: System) -> bool:
    """Whether the Jacobian is stored in `model.jacobian`, and multiplied by a loop."""
    entries = sum(len({node for node in nodes(tree) if node[0] == "state"}) for tree in system.trees)
    square = not system.fields and system.kind != "output"
    return square and entries > max(_DENSE_ENTRIES, _DENSE_SHARE * len(system.trees) ** 2)


def _site(offset: int) -> str:
    return f"site{offset}".replace("-", "m")


class Writer:
    def __init__(self, system: System, graph: Graph | None = None) -> None:
        self.system = system
        self.size = f"(len(x) - {len(system.estimated)})"
        self.sites = f"({self.size} // {system.fields})"
        self.offsets = {0}
        """Of the sites that a stencil has used so far."""
        self.column = ""
        """What follows the row in an index of x."""
        self.graph = graph or Graph(system.estimated)
        self.sides = [self.graph.read(tree) for tree in system.trees]

    def _place(self, leaf: Node) -> str:
        """The row of x that holds a variable or an estimated parameter."""
        if leaf.operation == "parameter":
            return f"{self.size} + {self.system.estimated.index(int(leaf.value))}"
        if not self.system.fields:
            return f"{leaf.value:.0f}"
        field, offset = field_and_offset(leaf.value)
        return f"{self._first(field)}{self._site(offset)}"

    def _site(self, offset: int) -> str:
        self.offsets.add(offset)
        return _site(offset)

    def _first(self, field: int) -> str:
        return f"{field} * {self.sites} + " if field else ""

    def _load(self, leaf: Node) -> str:
        if leaf.variables:
            return f"x[{self._place(leaf)}{self.column}]"
        return f"model.{'known' if leaf.operation == 'time' else 'parameters'}[{leaf.value:.0f}]"

    def _assigned(self, node: Node) -> list[str]:
        return assignments(node, self._load)

    def _wrapped(self) -> list[str]:
        """The sites around i, on the ring."""
        sites = self.sites
        return [
            f"{_site(n)} = i + {n} % {sites} - (0 if i < {sites} - {n} % {sites} else {sites})"
            for n in self.offsets
        ]

    def _over_sites(self, lines: list[str], inside: bool) -> list[str]:
        """With `inside`, the single-run layout has the sites that need no wrapping in its lanes."""
        sites = self.sites
        low = -min(self.offsets)
        high = max(self.offsets)
        wrapped = self._wrapped()
        if not inside:
            return indented(f"for i in parallel({sites}, out.shape[1]):", wrapped + lines)
        everywhere = indented(f"for i in range({sites}):", wrapped + lines)
        plain = indented(
            f"for i in across({low}, {sites} - {high}):",
            [f"{_site(n)} = i + {n}" for n in self.offsets] + lines,
        )
        ends = indented(
            f"for end in range({low + high}):", [f"i = (end + {sites} - {high}) % {sites}", *wrapped, *lines]
        )
        return indented(f"if {sites} > {low + high}:", plain + ends) + indented("else:", everywhere)

    def _lines(self, statements: list[tuple[list[Node], str]]) -> list[str]:
        """Each statement follows the nodes that it needs."""
        lines = list[str]()
        known = set[Node]()
        for needed, statement in statements:
            for node in below(needed, known):
                known.add(node)
                lines += self._assigned(node)
            lines.append(statement)
        return lines

    def _estimated_rows(self, source: str) -> list[str]:
        count = 0 if self.system.kind == "output" else len(self.system.estimated)
        rows = [f"{self.size} + {n}" for n in range(count)]
        return [
            f"out[{row}] = " + (f"{source}[{row}]" if self.system.kind == "map" else "0.0") for row in rows
        ]

    def _function(self, arguments: str, statements: list[tuple[list[Node], str]], source: str) -> str:
        """Estimated parameters' rows come from `source`."""
        lines = self._lines(statements)
        if self.column:
            lines = indented("for n in across(x.shape[1]):", lines)
        if self.system.fields:
            lines = self._over_sites(lines, inside=source == "x" and not self.column)
        lines += self._estimated_rows(source)
        return "\n    ".join([f"def function(model, {arguments}):", *lines])

    def _out(self, row: int) -> str:
        return f"out[{self._first(row)}i{self.column}]" if self.system.fields else f"out[{row}]"

    def _product(self, matrix: list[_Row]) -> str:
        rows = []
        for n, row in enumerate(matrix):
            leaves = sorted(row, key=lambda leaf, row=row: row[leaf].operation != "number")
            terms = [f"{reference(row[leaf])} * v[{self._place(leaf)}]" for leaf in leaves] or ["0.0"]
            statements = summed(self._out(n), terms[0], [f"+ {term}" for term in terms[1:]])
            rows += [([*row.values()], statement) for statement in statements]
        return self._function("x, v, out", rows, "v")

    def _jacobian(self) -> list[_Row]:
        rows = [gradient(self.graph, side) for side in self.sides]
        return [
            {leaf: row[leaf] for leaf in sorted(row, key=lambda leaf: (leaf.operation != "state", leaf.name))}
            for row in rows
        ]

    def _leaf(self, at: float) -> Node:
        return self.graph.node("state", (), at)

    def _shifted(self, node: Node, by: float) -> Node:
        return self.graph.replaced(node, lambda n: self._leaf(n.value + by) if n.operation == "state" else n)

    def _transposed(self, rows: list[_Row]) -> list[_Row]:
        if self.system.fields:
            columns: list[_Row] = [{} for _ in rows]
            for n, row in enumerate(rows):
                for at, slope in row.items():
                    field, offset = field_and_offset(at.value)
                    columns[field][self._leaf(place(n, -offset))] = self._shifted(slope, -offset)
            return columns
        sites = [self._leaf(n) for n in range(len(rows))]
        return [{sites[i]: row[site] for i, row in enumerate(rows) if site in row} for site in sites]

    def _at_unit(self, node: Node, site: Node | None) -> Node:
        """Its value where that variable is 1, and all others are 0."""
        graph = self.graph
        return graph.replaced(node, lambda n: graph.number(n is site) if n.operation == "state" else n)

    def _skew_entry(self, s: Node) -> Node:
        """(s(x) + s(0) / 2) / 3 for an affine s, in which each variable then appears once."""
        graph = self.graph
        origin = self._at_unit(s, None)
        terms: dict[Node, list[Node]] = defaultdict(list, {origin: [graph.number(1.5)]})
        for site in sorted((n for n in below([s]) if n.operation == "state"), key=lambda n: n.name):
            number, factor = graph.split(graph.difference(self._at_unit(s, site), origin))
            terms[factor].append(graph.scale(number, site))
        # As a node of its own, a third of a parameter is worked out once for all sites.
        third = graph.number(1 / 3)
        thirds = [
            graph.node("product", (third, each)) if each.operation != "number" else graph.scale(1 / 3, each)
            for each in terms
        ]
        return graph.sum(*map(graph.product, thirds, (graph.sum(*each) for each in terms.values())))

    def rate(self) -> str:
        rows = [([side], f"{self._out(n)} = {reference(side)}") for n, side in enumerate(self.sides)]
        return self._function("x, out", rows, "x")

    def rates(self) -> str:
        """Of a stencil, for each column. The columns are the inner loop, since they lie side by side."""
        self.column = ", n"
        return self.rate()

    def tangent(self) -> str:
        if not is_dense(self.system):
            return self._product(self._jacobian())
        entries = [
            ([slope], f"model.jacobian[{n}][{self._place(leaf)}] = {reference(slope)}")
            for n, row in enumerate(self._jacobian())
            for leaf, slope in row.items()
        ]
        return self._function("x, v, out", [*entries, ([], "multiply_(model.jacobian, v, out)")], "v")

    def skew(self) -> str:
        """If a quadratic f conserves x'x, then f = Bx with B = (S(x) + S(0) / 2) / 3 and S = Df - Df'."""
        jacobian = self._jacobian()
        rows = []
        zero = self.graph.zero
        for row, other in zip(jacobian, self._transposed(jacobian), strict=True):
            sites = sorted(row | other, key=lambda site: site.value)
            s = {site: self.graph.difference(row.get(site, zero), other.get(site, zero)) for site in sites}
            rows.append({site: b for site in sites if (b := self._skew_entry(s[site])) is not zero})
        return self._product(rows)


def source(system: System, method: str) -> str:
    """Of one of a model's kernels: `rate`, `rates`, `tangent` or `skew`."""
    return getattr(Writer(system), method)()
