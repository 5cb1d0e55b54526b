"""From a plan to the source of kernels, which holds only our own names.

Each takes a workspace (`models/gridded.py`), the parameters, the time with the inputs, and then the state,
the direction and the result as far as its phase has them.
"""

import math
from collections import defaultdict
from typing import NamedTuple

from ...grids.tables import Row
from ..graph import Node, below
from ..statements import assignments, indented, reference
from .operators import ParameterDirection
from .plan import Phase, Plan, kind_of
from .steps import Compute, Entry, Forward, Inverse, InverseSpacing, Load, Pad, Store, TableEntry

_INDICES = "ijk"


class _Space(NamedTuple):
    """The points or the waves that a step goes through."""

    axes: list[int]
    """From the outermost loop to the innermost."""
    is_spectrum: bool


class _Writer:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.scheme = plan.scheme
        axes = list(range(len(plan.scheme.points)))
        self.points = _Space(axes[::-1], False)
        self.waves = _Space([0, *axes[:0:-1]], True)
        self.field_size = (
            math.prod(2 * self._waves(n) for n in axes) if plan.scheme.in_spectrum else plan.sites
        )
        self.size = len(plan.scheme.walls) * self.field_size

    def _waves(self, axis: int) -> int:
        """On a periodic axis, the cosines; there are as many sines."""
        points = self.scheme.points[axis]
        return points // 2 + 1 if self.scheme.periodic[axis] else points

    def _index(self, space: _Space, axis: int, offset: int, is_padded: bool) -> str:
        name = _INDICES[axis]
        if not space.is_spectrum:
            return f"{name} + {offset + (self.plan.halo[axis] if is_padded else 0)}"
        if not self.scheme.periodic[axis]:
            return name
        return f"{name} + {self._waves(axis)} * " + (f"(1 - sine_{name})" if offset else f"sine_{name}")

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
        step = self.plan.steps[entry.array]
        if isinstance(step, Load) and self.scheme.in_spectrum:
            field, is_direction = step.given
            return f"{'v' if is_direction else 'x'}[{field * self.field_size} + {position}]"
        return f"work.arrays[{self.plan.slots[entry.array]}, {position}]"

    def _load(self, space: _Space, leaf: Node) -> str:
        match self.plan.graph.meaning(leaf):
            case Entry() as entry:
                return self._entry(space, entry)
            case TableEntry(axis, Row.EIGENVALUE):
                return f"work.{'xyz'[axis]}[{Row.EIGENVALUE.value}, {_INDICES[axis]}]"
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
            case Load() if self.scheme.in_spectrum:
                return []
            case Load((field, is_direction)):
                source = f"{'v' if is_direction else 'x'}, {field * plan.sites}"
                if not plan.is_padded(n):
                    return [f"take(work.images, {source}, {array(n)})"]
                return [f"pad(work.images, {source}, {array(n)}, {self.scheme.walls[field] == 'fixed'})"]
            case Pad(source, wall):
                return [f"pad(work.images, {array(source)}, 0, {array(n)}, {wall == 'fixed'})"]
            case Forward(source) as step:
                return [f"forward(work.{kind_of(step)}, {array(source)}, {array(n)})"]
            case Inverse(source, wall):
                return [f"inverse(work.{wall}, {array(source)}, {array(n)})"]
            case Compute(node, is_spectrum):
                space = self.waves if is_spectrum else self.points
                return self._pointwise(space, node, self._entry(space, Entry(n, here)), plan.margins[n])
            case Store(node, field, is_spectrum):
                space = self.waves if is_spectrum else self.points
                target = f"out[{field * self.field_size} + {self._position(space, here, False)}]"
                return self._pointwise(space, node, target, here)

    def _parameter_rows(self) -> list[str]:
        """An estimated parameter stays as it is."""
        system, source = self.plan.system, "v" if self.plan.is_tangent else "x"
        rows = range(self.size, self.size + len(system.estimated)) if system.kind in ("flow", "map") else ()
        return [f"out[{row}] = " + (f"{source}[{row}]" if system.kind == "map" else "0.0") for row in rows]

    def function(self, phase: Phase) -> str:
        plan = self.plan
        lines = [line for n in plan.order if plan.phases[n] == phase for line in self._step(n)]
        arguments = ["work", "parameters", "known", "x", "v"][: 3 + phase]
        if phase == max(plan.phases):
            arguments.append("out")
            lines += self._parameter_rows()
        return "\n".join(indented(f"def function({', '.join(arguments)}):", lines or ["pass"]))


def source(plan: Plan, phase: Phase) -> str:
    return _Writer(plan).function(phase)
