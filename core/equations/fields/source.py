"""From a plan to the source of kernels, which holds only our own names.

Each takes a workspace (`models/gridded.py`), the parameters, the time with the inputs, and then the state,
the direction and the result as far as its phase has them.
"""

import math
from collections import defaultdict
from functools import partial
from typing import NamedTuple

from ...grids.strips import Cut
from ...grids.tables import Row
from ..graph import Node, below
from ..statements import assignments, indented, reference
from .operators import ParameterDirection
from .plan import Phase, Plan, kind_of
from .steps import Compute, Entry, Forward, Inverse, InverseSpacing, Load, Pad, Solve, Store, TableEntry
from .sweeps import Sweeps, Turn

_INDICES = "ijk"


class _Space(NamedTuple):
    """The points or the waves that a step goes through."""

    axes: list[int]
    """From the outermost loop to the innermost."""
    is_spectrum: bool


def _sine(axis: int, is_swapped: int) -> str:
    """0 for a cosine, and 1 for a sine."""
    return f"(1 - sine_{_INDICES[axis]})" if is_swapped else f"sine_{_INDICES[axis]}"


class _Writer:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.scheme = plan.scheme
        axes = list(range(len(plan.scheme.points)))
        self.points = _Space(axes[::-1], False)
        self.waves = _Space([0, *axes[:0:-1]], True)
        self.size = len(plan.scheme.walls) * plan.sites

    def _waves(self, axis: int) -> int:
        """On a periodic axis, the cosines; there are as many sines."""
        points = self.scheme.points[axis]
        return points // 2 + 1 if self.scheme.periodic[axis] else points

    def _counter(self, space: _Space, axis: int) -> str:
        return _INDICES[axis]

    def _index(self, space: _Space, axis: int, offset: int, is_padded: bool) -> str:
        name = self._counter(space, axis)
        if not space.is_spectrum:
            return f"{name} + {offset + (self.plan.halo[axis] if is_padded else 0)}"
        if not self.scheme.periodic[axis]:
            return name
        return f"{name} + {self._waves(axis)} * {_sine(axis, offset)}"

    def _position(self, space: _Space, offsets: tuple[int, ...], is_padded: bool) -> str:
        lengths = self.plan.padded_points if is_padded else self.scheme.points
        if space.is_spectrum:
            lengths = [self._waves(n) * (2 if each else 1) for n, each in enumerate(self.scheme.periodic)]
        terms = []
        for n, axis in enumerate(space.axes):
            stride = math.prod(lengths[inner] for inner in space.axes[n + 1 :])
            terms.append(f"{stride} * ({self._index(space, axis, offsets[axis], is_padded)})")
        return " + ".join(terms)

    def _entry(self, space: _Space, entry: Entry) -> str:
        position = self._position(space, entry.offsets, self.plan.is_padded(entry.array))
        return f"work.arrays[{self.plan.slots[entry.array]}, {position}]"

    def _load(self, space: _Space, leaf: Node) -> str:
        match self.plan.graph.meaning(leaf):
            case Entry() as entry:
                return self._entry(space, entry)
            case TableEntry(axis, Row.EIGENVALUE):
                return f"work.{'xyz'[axis]}[{Row.EIGENVALUE.value}, {self._counter(space, axis)}]"
            case TableEntry(axis, row, offset):
                return f"work.{'xyz'[axis]}[{Row(row).value}, {self._index(space, axis, offset, True)}]"
            case InverseSpacing(axis):
                return f"work.inverse_spacings[{axis}]"
            case ParameterDirection(place):
                return f"v[{self.size + place}]"
        if leaf.variables:
            return f"x[{self.size + self.plan.system.estimated.index(int(leaf.value))}]"
        return f"{'known' if leaf.operation == 'time' else 'parameters'}[{leaf.value:.0f}]"

    def _loops(self, space: _Space, axis: int, margin: int, lines: list[str]) -> list[str]:
        name, loop = _INDICES[axis], "across" if axis == space.axes[-1] else "range"
        if not space.is_spectrum:
            return indented(f"for {name} in {loop}({-margin}, {self.scheme.points[axis] + margin}):", lines)
        return indented(f"for {name} in {loop}({self._waves(axis)}):", lines)

    def _pointwise(self, space: _Space, root: Node, target: str, margins: tuple[int, ...]) -> list[str]:
        """Each value is worked out in the outermost loop that it can be. The cosines and sines of a wave come
        innermost, since they share its eigenvalue."""
        innermost = len(space.axes) + 1
        depths: dict[Node, int] = {}
        inside: dict[int, list[str]] = defaultdict(list)
        for node in below([root]):
            match self.plan.graph.meaning(node):
                case Entry() | TableEntry(_, Row.SLOPE):
                    depths[node] = innermost
                case TableEntry(axis):
                    depths[node] = 1 + space.axes.index(axis)
                case _:
                    depths[node] = max((depths[operand] for operand in node.operands), default=0)
            inside[depths[node]] += assignments(node, lambda leaf: self._load(space, leaf))
        lines = [*inside[innermost], f"{target} = {reference(root)}"]
        for axis in space.axes[::-1] if space.is_spectrum else ():
            if self.scheme.periodic[axis]:
                lines = indented(f"for sine_{_INDICES[axis]} in (0, 1):", lines)
        lines = inside[len(space.axes)] + lines
        for depth, axis in reversed(list(enumerate(space.axes))):
            lines = inside[depth] + self._loops(space, axis, margins[axis], lines)
        return lines

    def _step(self, n: int) -> list[str]:
        plan = self.plan
        here = plan.graph.unit(0, 0)

        def array(step: int) -> str:
            return f"work.arrays[{plan.slots[step]}]"

        match plan.steps[n]:
            case Load(given):
                source = f"{'v' if given.is_direction else 'x'}, {given.field * plan.sites}"
                if not plan.is_padded(n):
                    return [f"take(work.images, {source}, {array(n)})"]
                is_fixed = self.scheme.walls[given.field] == "fixed"
                return [f"pad(work.images, {source}, {array(n)}, {is_fixed})"]
            case Pad(source, wall):
                return [f"pad(work.images, {array(source)}, 0, {array(n)}, {wall == 'fixed'})"]
            case Forward(source) as step:
                return [f"forward(work.{kind_of(step)}, {array(source)}, {array(n)})"]
            case Inverse(source, wall):
                return [f"inverse(work.{wall}, {array(source)}, {array(n)})"]
            case Solve(source, wall, c):
                load = partial(self._load, self.points)
                lines = [line for node in below([c]) for line in assignments(node, load)]
                return [*lines, f"solve(work.{wall}, {reference(c)}, {array(source)}, {array(n)})"]
            case Compute(node, is_spectrum):
                space = self.waves if is_spectrum else self.points
                return self._pointwise(space, node, self._entry(space, Entry(n, here)), plan.margins[n])
            case Store(node, field):
                target = f"out[{field * plan.sites} + {self._position(self.points, here, False)}]"
                return self._pointwise(self.points, node, target, here)

    def _parameter_rows(self) -> list[str]:
        """An estimated parameter stays as it is."""
        system, source = self.plan.system, "v" if self.plan.is_tangent else "x"
        rows = range(self.size, self.size + len(system.estimated)) if system.kind in ("flow", "map") else ()
        return [f"out[{row}] = " + (f"{source}[{row}]" if system.kind == "map" else "0.0") for row in rows]

    def _body(self, phase: Phase) -> list[str]:
        return [line for n in self.plan.order if self.plan.phases[n] == phase for line in self._step(n)]

    def function(self, phase: Phase) -> str:
        plan = self.plan
        lines = self._body(phase)
        arguments = ["work", "parameters", "known", "x", "v"][: 3 + phase]
        if phase == max(plan.phases):
            arguments.append("out")
            lines += self._parameter_rows()
        return "\n".join(indented(f"def function({', '.join(arguments)}):", lines or ["pass"]))


class _StripWriter(_Writer):
    """Inside a sweep, `strip` is the strip's number, and `first` its first point or wave."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self.sweeps = Sweeps(plan)

    def _cut(self, space: _Space) -> Cut:
        return Cut.of(self.scheme.points, space.is_spectrum)

    def _counter(self, space: _Space, axis: int) -> str:
        return f"first + {_INDICES[axis]}" if axis == space.axes[-1] else _INDICES[axis]

    def _loops(self, space: _Space, axis: int, margin: int, lines: list[str]) -> list[str]:
        if axis != space.axes[-1]:
            return super()._loops(space, axis, margin, lines)
        return indented(f"for {_INDICES[axis]} in across({self._cut(space).width}):", lines)

    def _within(self, space: _Space, offsets: tuple[int, ...]) -> str:
        width = self._cut(space).width
        if not space.is_spectrum:
            return f"{width} * j + i"
        row = self._index(space, 0, offsets[0], False)
        return f"{2 * width} * ({row}) + {width} * {_sine(1, offsets[1])} + j"

    def _strip(self, space: _Space, step: int) -> tuple[str, str]:
        """The vector that holds a step's array, and where the strip begins there."""
        pool, slot = self.sweeps.places[Turn(self.plan.originals[step])]
        return f"work.{pool}[{slot}]", f"{self._cut(space).size} * strip" if pool == "arrays" else "0"

    def _entry(self, space: _Space, entry: Entry) -> str:
        vector, start = self._strip(space, entry.array)
        return f"{vector}[{start} + {self._within(space, entry.offsets)}]"

    def _turn(self, space: _Space, turn: Turn) -> list[str]:
        match step := self.plan.steps[turn.step]:
            case Load(given):
                position = f"{given.field * self.plan.sites} + {self._position(space, (0, 0), False)}"
                target = self._entry(space, Entry(turn.step, (0, 0)))
                copy = f"{target} = {'v' if given.is_direction else 'x'}[{position}]"
                return self._loops(space, 1, 0, self._loops(space, 0, 0, [copy]))
            case Forward(source) | Inverse(source):
                way = "forward" if isinstance(step, Forward) else "inverse"
                way = "dealiased" if kind_of(step) == "dealiased" else way
                half = "leave" if turn.is_leaving else "reach"
                half += "_waves" if space.is_spectrum else "_points"
                field = self.sweeps.places[Turn(turn.step, is_leaving=True)].slot
                vector, start = self._strip(space, source if turn.is_leaving else turn.step)
                return [f"{half}(work.turning, work.turning.{way}, {field}, strip, {vector}, {start})"]
            case _:
                return self._step(turn.step)

    def _sweep(self, number: int, turns: list[Turn]) -> list[str]:
        space = self.waves if number % 2 else self.points
        cut = self._cut(space)
        lines = [f"first = min({cut.width} * strip, {cut.length - cut.width})"]
        lines += [line for turn in turns for line in self._turn(space, turn)]
        return indented(f"for strip in range({cut.strips}):", lines)

    def _body(self, phase: Phase) -> list[str]:
        sweeps = ((number, turns) for (of, number), turns in self.sweeps.turns.items() if of == phase)
        return [line for sweep in sweeps for line in self._sweep(*sweep)]


def source(plan: Plan, phase: Phase) -> str:
    return (_StripWriter if plan.is_in_strips else _Writer)(plan).function(phase)
