"""The source of the kernels that draw a map's next state, and that give the covariance of its draws."""

import functools
import itertools
from collections import defaultdict
from collections.abc import Callable

from ..compiler import Lanes, anywhere, kernel, splat, where
from ..compiler.draws import Stream, pair
from ..compiler.exponential import exponential
from ..compiler.functions import floor
from ..compiler.variates import PLACES, binomial, gamma, poisson
from .derivation import Writer
from .draws import ARGUMENTS, NEARLY_WHOLE, Argument, draws_in, fault_of, mark_of, unrounded
from .graph import Graph, Node, below
from .slopes import gradient
from .statements import indented, reference
from .trees import CHOICES, LAWS, PRODUCTS, System, Tree, field_and_offset, place

_LARGEST = 1e300  # argument
_FIRST_NOISE = 1000  # is a field that no model has


@kernel
def _clamp(x: Lanes, low: Lanes, high: Lanes) -> Lanes:
    return where(splat(x) < low, low, where(splat(x) > high, high, x))


@kernel
def _outside(x: Lanes, low: Lanes, high: Lanes, fault: Lanes) -> Lanes:
    return where((splat(x) >= low) & (splat(x) <= high), 0.0, fault)


@kernel
def _either(first: Lanes, second: Lanes) -> Lanes:
    return where(splat(first) > 0.0, first, second)


@kernel
def _usable(x: Lanes, high: float) -> Lanes:
    """What is impossible is found out elsewhere, and must only not hold up the other lanes."""
    return where(splat(x) > 0.0, where(splat(x) < high, x, high), 0.0)


@kernel
def _binomial(stream: Stream, purpose: int, step: int, place: int, n: Lanes, p: Lanes) -> Lanes:
    """A filter may leave a fraction in the count. That is one more trial, which counts for so much."""
    count = _usable(n, _LARGEST)
    chance = _usable(p, 1.0)
    whole = floor(count + NEARLY_WHOLE)
    found = binomial(stream, purpose, step, place, whole, chance)
    if anywhere(count - whole > NEARLY_WHOLE):
        _, uniform = pair(stream, purpose, step, place, False)
        found += where((count - whole > NEARLY_WHOLE) & (uniform < chance), count - whole, 0.0)
    return found


@kernel
def _poisson(stream: Stream, purpose: int, step: int, place: int, mean: Lanes) -> Lanes:
    return poisson(stream, purpose, step, place, _usable(mean, _LARGEST))


@kernel
def _normal(stream: Stream, purpose: int, step: int, place: int, mean: Lanes, std: Lanes) -> Lanes:
    standard, _ = pair(stream, purpose, step, place, True)
    return mean + std * standard


@kernel
def _gamma(stream: Stream, purpose: int, step: int, place: int, shape: Lanes, scale: Lanes) -> Lanes:
    return _usable(scale, _LARGEST) * gamma(stream, purpose, step, place, _usable(shape, _LARGEST))


@kernel
def _exp(x: Lanes) -> Lanes:
    return exponential(splat(x))


CALLED: dict[str, Callable[..., object]] = {
    "clamp": _clamp,
    "outside": _outside,
    "either": _either,
    "binomial": _binomial,
    "poisson": _poisson,
    "normal": _normal,
    "gamma": _gamma,
    "exp": _exp,
    "splat": splat,
}
"""By these kernels, besides or in place of what all equations call."""


class _WithDraws(Graph):
    def __init__(self, system: System) -> None:
        super().__init__(system.estimated)
        self.numbers = {mark: n for n, mark in enumerate(draws_in(system.trees))}

    def clamped(self, value: Node, argument: Argument) -> Node:
        return self.call("clamp", value, *self.limits(argument, 0.0))

    def limits(self, argument: Argument, slack: float) -> tuple[Node, Node]:
        low, high = max(argument.low, -_LARGEST), min(argument.high, _LARGEST)
        return self.number(low - slack), self.number(high + slack)


class _Sampled(_WithDraws):
    """A draw is a node of its law, whose first operand is a leaf with its number and site."""

    def __init__(self, system: System, is_forgiving: bool) -> None:
        super().__init__(system)
        self.is_forgiving = is_forgiving
        self.checks: dict[Node, list[Node]] = {}

    def _checks(self, value: Node, argument: Argument, fault: Node) -> list[Node]:
        slack = argument.slack
        checks = [self.call("outside", value, *self.limits(argument, slack), fault)]
        if argument.is_count and not (self.is_forgiving and value.variables):
            fraction = self.difference(value, self.call("round", value))
            checks.append(self.call("outside", fraction, self.number(-slack), self.number(slack), fault))
        return checks

    def read(self, tree: Tree) -> Node:
        if tree[0] not in LAWS:
            return super().read(tree)
        number = self.numbers[mark_of(tree)]
        values: list[Node] = []
        checks: list[Node] = []
        for n, argument in enumerate(ARGUMENTS[tree[0]]):
            value = self.read(tree[1 + n])
            values.append(self.clamped(value, argument) if self.is_forgiving and value.variables else value)
            checks += self._checks(values[-1], argument, self.number(fault_of(number, n)))
        draw = self.node(tree[0], (self.node("draw", (), place(number, tree[-1][1].offset)), *values))
        self.checks[draw] = checks
        return draw

    def _first(self, faults: list[Node]) -> Node:
        possible = [fault for fault in dict.fromkeys(faults) if fault is not self.zero] or [self.zero]
        return functools.reduce(functools.partial(self.call, "either"), possible)

    def fault(self, sides: list[Node]) -> Node:
        """That of the first impossible draw, or 0. One in a value that `where` passes over does not count."""
        faults: dict[Node, Node] = {}
        for node in below(sides):
            found = [faults[operand] for operand in node.operands]
            if node.operation in CHOICES and found[2] is not found[3]:
                found[2:] = [self.call(node.operation, *node.operands[:2], *found[2:])]
            faults[node] = self._first(found + self.checks.get(node, []))
        return self._first([faults[side] for side in sides])


class _Perturbed(_WithDraws):
    """A draw is its mean plus a variable of its own, whose variance is the draw's."""

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self.variances: dict[Node, Node] = {}

    def _variance(self, law: str, values: list[Node]) -> Node:
        first, *_, last = 2 * [*map(self.clamped, values, ARGUMENTS[law])]
        factors = {
            "binomial": (first, last, self.difference(self.one, last)),
            "poisson": (first,),
            "normal": (last, last),
            "gamma": (first, last, last),
        }
        return self.product(*factors[law])

    def read(self, tree: Tree) -> Node:
        tree = unrounded(tree)
        if tree[0] not in LAWS:
            return super().read(tree)
        values = [*map(self.read, tree[1:-1])]
        noise = self.node("state", (), place(_FIRST_NOISE + self.numbers[mark_of(tree)], tree[-1][1].offset))
        self.variances[noise] = self._variance(tree[0], values)
        return self.sum(self.product(*values) if tree[0] in PRODUCTS else values[0], noise)

    def at_means(self, node: Node) -> Node:
        return self.replaced(node, lambda each: self.zero if each in self.variances else each)


class _DrawWriter(Writer):
    def _assigned(self, node: Node) -> list[str]:
        if node.operation in LAWS:
            arguments = ", ".join(map(reference, node.operands))
            return [f"{node.name} = {node.operation}_(model.stream, model.purpose, model.step, {arguments})"]
        return super()._assigned(node)

    def _body(self, statements: list[tuple[list[Node], str]]) -> list[str]:
        lines = self._lines(statements)
        return (
            indented(f"for i in range({self.sites}):", self._wrapped() + lines)
            if self.system.fields
            else lines
        )


class _Sampling(_DrawWriter):
    def __init__(self, system: System, is_forgiving: bool) -> None:
        self.sampled = _Sampled(system, is_forgiving)
        super().__init__(system, self.sampled)

    def _load(self, leaf: Node) -> str:
        if leaf.operation != "draw":
            return super()._load(leaf)
        number, offset = field_and_offset(leaf.value)
        room = PLACES * len(self.sampled.numbers)
        if not self.system.fields:
            return f"particle * {room} + {PLACES * number}"
        return f"particle * ({room} * {self.sites}) + ({self._site(offset)} * {room} + {PLACES * number})"

    def source(self) -> str:
        fault = self.sampled.fault(self.sides)
        rows = [([side], f"{self._out(n)} = {reference(side)}") for n, side in enumerate(self.sides)]
        body = self._body([*rows, ([fault], f"fault = either_(fault, {reference(fault)})")])
        lines = ["fault = splat_(0.0)", *body, *self._estimated_rows("x"), "return fault"]
        return "\n    ".join(["def function(model, x, out, particle):", *lines])


class _Covariance(_DrawWriter):
    def __init__(self, system: System) -> None:
        self.perturbed = _Perturbed(system)
        super().__init__(system, self.perturbed)

    def source(self) -> str:
        """Each draw adds its variance times ss', for the slopes s of the next state along that draw."""
        graph = self.perturbed
        slopes: dict[int, dict[Node, Node]] = defaultdict(dict)
        variances: dict[int, Node] = {}
        for n, side in enumerate(self.sides):
            for noise, slope in gradient(graph, side).items():
                if noise in graph.variances:
                    draw, offset = field_and_offset(noise.value)
                    row = self._leaf(place(n, -offset) if self.system.fields else n)
                    slopes[draw][row] = self._shifted(graph.at_means(slope), -offset)
                    variances[draw] = self._shifted(graph.at_means(graph.variances[noise]), -offset)
        statements: list[tuple[list[Node], str]] = []
        for draw, column in slopes.items():
            for row, other in itertools.product(column, repeat=2):
                term = graph.product(variances[draw], column[row], column[other])
                statements.append(
                    ([term], f"out[{self._place(row)}, {self._place(other)}] += {reference(term)}")
                )
        return "\n    ".join(
            ["def function(model, x, out):", *(self._body(statements) if statements else ["pass"])]
        )


def sampling_source(system: System, is_forgiving: bool) -> str:
    """The kernel draws one particle's next state, and returns the fault of an impossible draw, or 0. If it
    `is_forgiving`, an argument that follows the state is first moved into its range."""
    return _Sampling(system, is_forgiving).source()


def covariance_source(system: System) -> str:
    """The kernel adds the covariance of the next state to a matrix, to first order in each draw."""
    return _Covariance(system).source()
