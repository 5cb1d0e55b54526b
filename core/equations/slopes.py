"""The gradient of an expression, by the chain rule from its root to its leaves (reverse mode).

The chain rule alone fails at single points, where the expression itself is well behaved:

| where | what is done |
| --- | --- |
| zero times infinity, as in sqrt(max(h, 0)) or an overflow in 1 / (1 + exp(x)) | The product is zero. |
| a kink of abs, min or max | All take the side that one fixed direction leads to, so that they agree. |
| a switch of `where` | The slope is that of the value which is chosen. |
| a root of zero, or asin of 1, whose argument may only touch that value | Its own slope is zero. |
| a pole, as in 1 / (1 + 1 / x) at 0 | The slopes are those just beside it. |
"""

import math
from collections import defaultdict
from itertools import accumulate
from typing import TypeAlias

from .graph import LEAVES, Graph, Node, below
from .lookups import Lookup
from .trees import CHOICES

# An operand, and the factors of the slope towards it. Applied one by one, they overflow less.
_Link: TypeAlias = tuple[Node, tuple[Node, ...]]

_ROOTS = ("sqrt", "pow", "asin", "acos")
_UNBOUNDED = (*_ROOTS, "reciprocal", "log", "log10", "exp", "sinh", "cosh")


def gradient(graph: Graph, expression: Node) -> dict[Node, Node]:
    """The slope along each variable and estimated parameter, where it is not always zero."""
    return _Gradient(graph, expression).slopes()


def _is_affine(node: Node) -> bool:
    varying = [operand for operand in node.operands if operand.variables]
    linear = node.operation in ("sum", "scale") or (node.operation == "product" and len(varying) == 1)
    return not varying or (linear and all(map(_is_affine, varying)))


def _infinitely_steep(nodes: list[Node]) -> set[Node]:
    """The roots whose infinite slope is the expression's own: nothing clamps it, or can cancel it."""
    if any(node.operation in ("min", "max", *CHOICES) for node in nodes):
        return set()
    roots = [node for node in nodes if node.operation in _ROOTS]
    return {
        root
        for root in roots
        if _is_affine(root.operands[0])
        and not any(other is not root and other.variables & root.variables for other in roots)
    }


class _Gradient:
    def __init__(self, graph: Graph, expression: Node) -> None:
        self.graph = graph
        self.root = graph.replaced(expression, self._beside_pole)
        self.nodes = [node for node in below([self.root]) if node.variables]
        self.steep = _infinitely_steep(self.nodes)
        self.guarded = any(node.operation in _UNBOUNDED for node in self.nodes)
        self.leans: dict[Node, Node] = {}
        self.limits: dict[Node, Node] = {}
        self.links: dict[Node, list[_Link]] = {}
        for node in self.nodes:
            self.links[node] = [link for link in self._links(node) if link[0].variables]

    def slopes(self) -> dict[Node, Node]:
        shares: dict[Node, list[Node]] = defaultdict(list, {self.root: [self.graph.one]})
        found: dict[Node, Node] = {}
        for node in reversed(self.nodes):
            slope = self.graph.sum(*shares[node])
            if node.operation in LEAVES and slope is not self.graph.zero:
                found[node] = slope
            for operand, factors in self.links[node]:
                shares[operand].append(self._times(slope, *factors))
        return found

    def _beside_pole(self, node: Node) -> Node:
        if node.variables and node.operation in ("reciprocal", "log", "log10"):
            return self.graph.rebuilt(node, [self.graph.call("nonzero", *node.operands)])
        return node

    def _times(self, first: Node, *factors: Node) -> Node:
        for factor in factors:
            first = self.graph.product(first, factor, operation="times" if self.guarded else "product")
        return first

    def _lean(self, root: Node) -> Node:
        """The slope along the fixed direction, which lies in no plane that an equation would single out."""
        for node in below([root], self.leans):
            terms = [self._times(self.leans[each], *factors) for each, factors in self.links.get(node, ())]
            if node.variables and node.operation in LEAVES:
                terms = [self.graph.number(2 + math.sin(node.index**2))]
            self.leans[node] = self.graph.sum(*terms)
        return self.leans[root]

    def _limit(self, root: Node) -> Node:
        """The value just along that direction. It is the value itself, except on a jump."""
        graph = self.graph
        for node in below([root], self.limits):
            operands = [self.limits[operand] for operand in node.operands]
            limit = graph.rebuilt(node, operands)
            if node.operation == "sign" and node.variables:
                limit = self._side(*node.operands)
            elif node.operation == "floor" and node.variables:
                stays = graph.call("ahead", *operands, limit, self._lean(*node.operands))
                limit = graph.sum(limit, graph.call("floor", graph.sum(stays, graph.number(-0.5))))
            self.limits[node] = limit
        return self.limits[root]

    def _side(self, x: Node) -> Node:
        return self.graph.call("side", self._limit(x), self._lean(x))

    def _links(self, node: Node) -> list[_Link]:
        graph = self.graph
        operands = node.operands
        match node.operation, operands:
            case (("state" | "parameter" | "sign" | "floor" | "round"), _):
                return []
            case (("sum" | "nonzero"), _):
                return [(operand, ()) for operand in operands]
            case "product", _:
                return self._product_links(operands)
            case "power", [Node(operation="sqrt", operands=[x]) as root]:
                return [(x, (graph.scale(node.value / 2, graph.power(root, int(node.value) - 2)),))]
            case "reciprocal", [x]:
                return [(x, (node, graph.scale(-1.0, node)))]
            case "pow", [x, y]:
                lower = self._unless_touching(node, graph.call("pow", x, graph.difference(y, graph.one)))
                return [(x, (y, lower)), (y, (node, graph.call("finite", graph.call("log", x))))]
            case (("if_less" | "if_at_most"), [a, b, x, y]):
                share = graph.call(node.operation, a, b, graph.one, graph.zero)
                return [(x, (share,)), (y, (graph.difference(graph.one, share),))]
            case "atan2", [y, x]:
                inverse = graph.power(graph.sum(graph.power(x, 2), graph.power(y, 2)), -1)
                along_y, along_x = (graph.call("finite", graph.product(each, inverse)) for each in (x, y))
                return [(y, (along_y,)), (x, (graph.scale(-1.0, along_x),))]
            case (("min" | "max"), [x, y]):
                compared = self._limit(x), self._limit(y), graph.difference(self._lean(x), self._lean(y))
                sign = 1.0 if node.operation == "max" else -1.0
                share = graph.call("ahead", *(graph.scale(sign, each) for each in compared))
                return [(x, (share,)), (y, (graph.difference(graph.one, share),))]
            case _:
                return [(operands[0], (self._unless_touching(node, self._slope(node, *operands)),))]

    def _unless_touching(self, node: Node, slope: Node) -> Node:
        touches = node.operation in _ROOTS and node not in self.steep
        return self.graph.call("finite", slope) if touches else slope

    def _product_links(self, operands: tuple[Node, ...]) -> list[_Link]:
        """Each factor's slope is the product of those before it, times that of those after it."""
        factors = list(operands)
        for n, factor in enumerate(operands):
            # Another factor may close the jump, as in sign(x) * abs(x), and then the side is what counts.
            if factor.operation == "sign" and sum(bool(o.variables & factor.variables) for o in operands) > 1:
                factors[n] = self._side(*factor.operands)
        before = accumulate(factors[:-1], self._times, initial=self.graph.one)
        after = [*accumulate(factors[:0:-1], self._times, initial=self.graph.one)][::-1]
        return [(each, (self._times(*rest),)) for each, *rest in zip(operands, before, after, strict=True)]

    def _slope(self, node: Node, x: Node) -> Node:
        """Of a function of one argument."""
        graph = self.graph
        name = node.operation
        match name:
            case Lookup():
                return graph.call(name.derivative, x)
            case "scale":
                return graph.number(node.value)
            case "power":
                return graph.scale(node.value, graph.power(x, int(node.value) - 1))
            case "sin" | "sinh" | "cosh":
                return graph.call({"sin": "cos", "sinh": "cosh", "cosh": "sinh"}[name], x)
            case "cos":
                return graph.scale(-1.0, graph.call("sin", x))
            case "tan":
                return graph.sum(graph.one, graph.power(node, 2))
            case "tanh":
                return graph.difference(graph.one, graph.power(node, 2))
            case "asin" | "acos":
                root = graph.call("sqrt", graph.difference(graph.one, graph.power(x, 2)))
                return graph.scale(1.0 if name == "asin" else -1.0, graph.power(root, -1))
            case "atan":
                return graph.power(graph.sum(graph.one, graph.power(x, 2)), -1)
            case "exp":
                return node
            case "log" | "log10":
                return graph.scale(1.0 if name == "log" else 1 / math.log(10), graph.power(x, -1))
            case "sqrt":
                return graph.scale(0.5, graph.power(node, -1))
            case "erf":
                bell = graph.call("exp", graph.scale(-1.0, graph.power(x, 2)))
                return graph.scale(2 / math.sqrt(math.pi), bell)
            case "abs":
                return self._side(x)
            case _:
                raise NotImplementedError(f"{name} has no slope")
