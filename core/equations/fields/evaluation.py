"""A plan carried out in NumPy, for checks that must not wait for a compiler. The last axis of every array
runs over several states."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ...grids import elliptic, spectra
from ...grids.grid import Grid
from ...grids.images import with_images
from ...grids.tables import axis_table
from ...schema.section import Floats
from ..graph import Node, below
from ..lookups import Lookup
from .plan import Plan
from .steps import Compute, Entry, Forward, Inverse, InverseSpacing, Load, Pad, Solve, Store, TableEntry


class Evaluation:
    def __init__(
        self,
        plan: Plan,
        grid: Grid,
        leaf: Callable[[str, int], Floats],
        operations: Mapping[str, Callable[..., Floats]],
    ) -> None:
        """`leaf` gives a parameter, the time or an input."""
        self.plan = plan
        self.grid = grid
        self.leaf = leaf
        self.operations = operations
        self.axes = [*grid.from_x.values()]
        is_spectral = plan.scheme.is_spectral
        self.tables = [axis_table(*pair, is_spectral) for pair in zip(self.axes, plan.halo, strict=True)]
        self.arrays: dict[int, Floats] = {}

    def _part(self, values: Floats, axis: int, offset: int, margin: int | None, has: int) -> Floats:
        """Along one axis of values that have a margin of `has`. A margin of None stands for a spectrum."""
        dimension = len(self.axes) - 1 - axis
        if margin is None:
            waves = len(spectra.wavenumbers(self.axes[axis]))
            values = values[(slice(None),) * dimension + (slice(waves),)]
            return np.roll(values, waves // 2, dimension) if offset else values
        first = has + offset - margin
        return values[
            (slice(None),) * dimension + (slice(first, first + self.axes[axis].points + 2 * margin),)
        ]

    def _leaf(self, node: Node, margins: Sequence[int | None]) -> Floats:
        match self.plan.graph.meaning(node):
            case Entry(array, offsets):
                values = self.arrays[array]
                for axis, has in enumerate(self.plan.margins[array]):
                    values = self._part(values, axis, offsets[axis], margins[axis], has)
                return values
            case TableEntry(axis, row, offset):
                line = self.tables[axis][row].reshape(
                    [1] * (len(self.axes) - 1 - axis) + [-1] + [1] * (axis + 1)
                )
                return self._part(line, axis, offset, margins[axis], self.plan.halo[axis])
            case InverseSpacing(axis):
                return np.array(1 / self.axes[axis].spacing)
        return self.leaf(node.operation, int(node.value))

    def _operation(self, node: Node, operands: list[Floats]) -> Floats:
        match node.operation:
            case "number":
                return np.array(node.value)
            case "sum" | "product":
                return self.operations["+" if node.operation == "sum" else "*"](*operands)
            case Lookup():
                return node.operation(*operands)
            case "scale":
                return node.value * operands[0]
            case "power":
                return operands[0] ** int(node.value)
        return self.operations[node.operation](*operands)

    def _pointwise(self, root: Node, margins: Sequence[int | None], count: int) -> Floats:
        nodes = below([root])
        last_use = {operand: node for node in nodes for operand in node.operands}
        found: dict[Node, Floats] = {}
        for node in nodes:
            if node.operands or node.operation == "number":
                found[node] = self._operation(node, [found[operand] for operand in node.operands])
            else:
                found[node] = self._leaf(node, margins)
            found = {each: values for each, values in found.items() if last_use.get(each) is not node}
        shape = [
            len(spectra.wavenumbers(axis)) if margin is None else axis.points + 2 * margin
            for axis, margin in zip(self.axes, margins, strict=True)
        ]
        return np.broadcast_to(found[root], (*shape[::-1], count))

    def _dealiased(self, spectrum: Floats) -> Floats:
        for dimension, (points, most) in enumerate(zip(self.grid.shape, self.plan.band[::-1], strict=True)):
            is_beyond = np.tile(np.arange(points // 2 + 1) > most, 2)
            np.moveaxis(spectrum, dimension, 0)[is_beyond] = 0.0
        return spectrum

    def of(self, x: Floats) -> Floats:
        """The results for each column of x."""
        plan, grid, arrays, count = self.plan, self.grid, self.arrays, x.shape[1]
        fields = x.reshape(-1, *grid.shape, count)
        results = []
        for n, (step, margins) in enumerate(zip(plan.steps, plan.margins, strict=True)):
            match step:
                case Load((field, *_)):
                    arrays[n] = with_images(fields[field], grid, margins, plan.scheme.walls[field])
                case Pad(source, wall):
                    arrays[n] = with_images(arrays[source], grid, margins, wall)
                case Forward(source, wall, is_dealiased):
                    spectrum = spectra.forward(arrays[source], grid, wall)
                    arrays[n] = self._dealiased(spectrum) if is_dealiased else spectrum
                case Inverse(source, wall):
                    arrays[n] = spectra.inverse(arrays[source], grid, wall)
                case Solve(source, wall, c):
                    uniform = self._pointwise(c, margins, count)[(0,) * len(margins)]
                    arrays[n] = elliptic.solved(arrays[source], uniform, grid, wall)
                case Compute(node, is_spectrum):
                    arrays[n] = self._pointwise(
                        node, [None] * len(margins) if is_spectrum else margins, count
                    )
                case Store(node):
                    results.append(
                        self._pointwise(node, margins, count).reshape(math.prod(grid.shape), count)
                    )
        arrays.clear()
        return np.vstack(results)
