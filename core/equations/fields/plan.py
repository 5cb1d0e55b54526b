"""The order of the steps, how far beyond the edges each must reach, and where its array lies."""

import math
from enum import IntEnum
from functools import cached_property, lru_cache

from ...errors import SpecError
from ...grids.any_length import work_per_point
from ...grids.strips import FEWEST_POINTS
from ..graph import Node, below
from ..trees import System
from .finite import FiniteSteps
from .operators import FieldGraph, Scheme, Varies
from .spectral import SpectralSteps
from .steps import Compute, Entry, Forward, Inverse, Pad, Solve, Step, Store

_ALWAYS_IN_REACH = 8  # points, even on a shorter axis


class Phase(IntEnum):
    """How often a step is taken."""

    RUN = 0
    STATE = 1
    DIRECTION = 2


class Plan:
    """For the expressions of a system or, with `is_tangent`, for their derivatives along a direction."""

    def __init__(self, system: System, scheme: Scheme, is_tangent: bool) -> None:
        self.system = system
        self.scheme = scheme
        self.is_tangent = is_tangent
        self.graph = FieldGraph(scheme, system.estimated)
        if system.kind == "step":
            self._steps = SpectralSteps(self.graph)
            results = self._steps.rk4(system.trees)
        else:
            sides = [self._side(self.graph.read(tree)) for tree in system.trees]
            self._steps = SpectralSteps(self.graph) if scheme.is_spectral else FiniteSteps(self.graph, sides)
            results = (self._stored(side, field) for field, side in enumerate(sides))
        for field, values in enumerate(results):
            self._steps.add(Store(values, field), Varies.DIRECTION if is_tangent else Varies.RUN)
        self.steps: list[Step] = self._steps.steps
        self.margins = self._margins()
        """For each step: how many points beyond the edges of each axis its array is needed."""
        self.halo = tuple(map(max, zip(*self.margins, strict=True)))
        """The margin that an array has room for, if it has any."""
        self._check_reach()
        self.phases = [*map(_phase, self._steps.varies)]
        self.originals = self._originals()
        """For each step, the one whose array it stands for. That is itself, unless it would only copy."""
        taken = (n for n, original in enumerate(self.originals) if n == original)
        self.order = sorted(taken, key=self.phases.__getitem__)
        self.slots = self._slots()
        """For each step: which working array holds its result."""

    def _side(self, node: Node) -> Node:
        node = node if self.system.kind in ("output", "noise") else self.graph.dealiased(node)
        return self.graph.along(node) if self.is_tangent else node

    def _stored(self, side: Node, field: int) -> Node:
        """Nothing changes a field on fixed walls."""
        steps, kind = self._steps, self.system.kind
        values = steps.values(side)
        if kind == "output" or self.scheme.walls[field] != "fixed" or all(self.scheme.periodic):
            return values
        held = steps.values(self.graph.given(field, self.is_tangent)) if kind == "map" else self.graph.zero
        return steps.inside(values, held)

    def _margins(self) -> list[tuple[int, ...]]:
        margins = [self.graph.unit(0, 0)] * len(self.steps)
        for n, step in reversed(list(enumerate(self.steps))):
            if isinstance(step, Store) or (isinstance(step, Compute) and not step.is_spectrum):
                for array, offsets in self._steps.reads(step):
                    needed = (
                        margin + abs(offset) for margin, offset in zip(margins[n], offsets, strict=True)
                    )
                    margins[array] = tuple(map(max, margins[array], needed))
        return margins

    def _check_reach(self) -> None:
        for name, reach, points in zip("xyz", self.halo, self.scheme.points, strict=False):
            if reach > max(points, _ALWAYS_IN_REACH):
                message = f"reaches {reach} points along {name}, which has only {points}; use nearer ones"
                raise SpecError(("model.stencil", message))

    def _originals(self) -> list[int]:
        originals = []
        for n, step in enumerate(self.steps):
            source = step.source if isinstance(step, Pad) else n
            if isinstance(step, Compute) and step.is_transformed:
                meaning = self.graph.meaning(step.node)
                source = meaning.array if isinstance(meaning, Entry) else n
            is_copy = source != n and not (self.is_padded(n) or self.is_padded(source))
            originals.append(originals[source] if is_copy else n)
        return originals

    def _slots(self) -> dict[int, int]:
        """An array is free again after its last use, unless a later phase reads it. A step that reads it only
        at the point that it stores may take it over, which spares the cache."""
        last_reader: dict[int, int] = {}
        for n in self.order:
            last_reader |= dict.fromkeys(self.read_by(n), n)
        slots: dict[int, int] = {}
        free: list[int] = []
        for n in self.order:
            ended = [array for array, reader in last_reader.items() if reader == n]
            ended = [array for array in ended if self.phases[array] == self.phases[n]]
            free += [slots[array] for array in ended if self.may_overwrite(n, array)]
            if not isinstance(self.steps[n], Store):
                slots[n] = free.pop() if free else max(slots.values(), default=-1) + 1
            free += [slots[array] for array in ended if not self.may_overwrite(n, array)]
        return {n: slots[original] for n, original in enumerate(self.originals) if original in slots}

    def read_by(self, n: int) -> list[int]:
        """The steps whose arrays this one reads."""
        return [*dict.fromkeys(self.originals[entry.array] for entry in self._steps.reads(self.steps[n]))]

    def may_overwrite(self, n: int, array: int) -> bool:
        step = self.steps[n]
        if not isinstance(step, Compute | Solve) or self.is_padded(n) != self.is_padded(array):
            return False
        return not any(any(at) for read, at in self._steps.reads(step) if self.originals[read] == array)

    def is_padded(self, step: int) -> bool:
        return any(self.margins[step])

    @property
    def padded_points(self) -> tuple[int, ...]:
        return tuple(
            points + 2 * margin for points, margin in zip(self.scheme.points, self.halo, strict=True)
        )

    @property
    def arrays(self) -> int:
        return max(self.slots.values(), default=-1) + 1

    @property
    def kinds_of_transform(self) -> set[str]:
        return {kind_of(step) for step in self.steps if isinstance(step, Forward | Inverse | Solve)}

    @property
    def band(self) -> tuple[int, ...]:
        """The most periods along each axis that the two-thirds rule keeps."""
        return tuple((points - 1) // 3 for points in self.scheme.points)

    @property
    def sites(self) -> int:
        return math.prod(self.scheme.points)

    @property
    def is_in_strips(self) -> bool:
        """Whether it is carried out as `sweeps.py` says."""
        points = self.scheme.points
        is_plane = self.scheme.is_spectral and len(points) == 2 and min(points) >= FEWEST_POINTS
        return is_plane and bool(self.kinds_of_transform) and not any(self.halo)

    @property
    def nodes(self) -> int:
        """How long its code is."""
        return sum(len(below([step.node])) for step in self.steps if isinstance(step, Compute | Store))

    @property
    def transforms(self) -> int:
        """For each state."""
        return sum(isinstance(self.steps[n], Forward | Inverse) for n in self.order if self.phases[n])

    @cached_property
    def operations(self) -> int:
        """About how many multiplications take as long as its steps for one state."""
        count = 0.0
        for n in self.order:
            step = self.steps[n]
            if isinstance(step, Forward | Inverse | Solve):
                axes = zip(self.scheme.points, self.scheme.periodic, strict=True)
                ways = 2 if isinstance(step, Solve) else 1
                count += ways * sum(work_per_point(points, periodic) for points, periodic in axes)
            elif self.phases[n] != Phase.RUN:
                count += 2 + (len(below([step.node])) / 3 if isinstance(step, Compute | Store) else 0)
        return round(count * self.sites)


def kind_of(step: Forward | Inverse | Solve) -> str:
    """The field of a workspace that holds its transform."""
    return "dealiased" if isinstance(step, Forward) and step.is_dealiased else step.wall


def _phase(varies: Varies) -> Phase:
    if Varies.DIRECTION in varies:
        return Phase.DIRECTION
    return Phase.STATE if Varies.RUN in varies else Phase.RUN


@lru_cache(maxsize=64)
def planned(system: System, scheme: Scheme, is_tangent: bool = False) -> Plan:
    return Plan(system, scheme, is_tangent)
