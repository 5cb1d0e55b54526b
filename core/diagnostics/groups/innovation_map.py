"""The innovations of each group by place, summed in cells of a few sites. Any axis z is left out."""

import math
from typing import NamedTuple

import numpy as np

from ...compiler import Field, Lanes, Matrix, Size, Vector, gather, kernel, scatter, where, whole, zeros
from ...compiler.lanes import floor
from ...grids.grid import Axis
from ...grids.lines import Line
from ...grids.mesh_domain import MeshDomain
from ...grids.positions import three_axes
from ...observing.operators import domain_of
from ...schema.section import Floats
from ..context import Context
from ..probe import Probe, Watched
from ..variable import Condition, History
from .innovations import GROUPED, GroupInnovations, of_groups

_MOST_CELLS = {1: 256, 2: 32, 3: 32}  # along an axis, by the number of axes
_MOST_UNASKED = 20  # groups


class Cells(NamedTuple):
    """Along one axis."""

    axis: Axis | Line
    sites: int
    """In each."""

    @property
    def length(self) -> int:
        return math.ceil(self.axis.points / self.sites)

    @property
    def edges(self) -> Floats:
        sites = np.minimum(self.sites * np.arange(self.length + 1), self.axis.points)
        if isinstance(self.axis, Line):
            return self.axis.edges[sites]
        return self.axis.start + self.axis.spacing * (sites - 0.5)


def cells_of(context: Context) -> tuple[Cells, Cells]:
    """Along y and x."""
    domain = domain_of(context.setting.model)
    assert domain
    _, y, x = domain.lines if isinstance(domain, MeshDomain) else three_axes(domain.grid)
    most = _MOST_CELLS[len(domain.grid.axes)]
    return Cells(y, math.ceil(y.points / most)), Cells(x, math.ceil(x.points / most))


def _cell_count(context: Context) -> int:
    return math.prod(each.length for each in cells_of(context))


@kernel
def _add(sums: Vector, cell: Lanes, value: Lanes) -> None:
    scatter(sums, cell, gather(sums, cell) + value)


class InnovationMap(Probe):
    groups: Size
    cells: Size
    columns: Size
    points: Vector
    sites: Vector
    """These two are along y and x."""
    positions: Matrix
    count: Matrix = zeros("groups", "cells")
    total: Matrix = zeros("groups", "cells")
    squares: Matrix = zeros("groups", "cells")

    @classmethod
    def of(cls, context: Context) -> Probe:
        setting, cells = context.setting, cells_of(context)
        operator = setting.observations.operator
        placed = None if operator.moves else operator.placed(setting.model)
        return (_Continuous if setting.timing == "continuous" else _Discrete)(
            groups=len(context.groups.names),
            cells=_cell_count(context),
            columns=cells[1].length,
            points=np.array([each.axis.points for each in cells]),
            sites=np.array([each.sites for each in cells]),
            positions=placed.positions if placed else np.zeros((setting.observed, 3)),
        )

    @kernel
    def along(self, i: int, axis: int) -> Lanes:
        """The cell of the nearest site, which on a periodic axis may be the first."""
        site = floor(self.positions[i, 1 + axis] + 0.5)
        return floor(where(site < self.points[axis], site, 0.0) / self.sites[axis])

    @kernel
    def add(self, run: Watched) -> None:
        scored = run[GroupInnovations]
        run.sensor.locate(self.positions)
        for i in range(scored.observed):
            group = whole(run.sensor.group[i])
            if group >= 0:
                cell = self.along(i, 0) * self.columns + self.along(i, 1)
                value = where(scored.weights[i] > 0.0, scored.innovation[i], 0.0)
                _add(self.count[group], cell, scored.weights[i])
                _add(self.total[group], cell, value)
                _add(self.squares[group], cell, value * value)


class _Discrete(InnovationMap):
    @kernel
    def before_update(self, run: Watched, step: int) -> None:
        self.add(run)


class _Continuous(InnovationMap):
    @kernel
    def begin_step(self, run: Watched, step: int) -> None:
        self.add(run)


def _is_placed(context: Context) -> bool:
    model, operator = context.setting.model, context.setting.observations.operator
    return bool(domain_of(model) and operator.placed(model))


def _per_value(history: History, total: Field) -> Floats:
    return history.totals[total] / history.totals[InnovationMap.count]


NAMES = COUNT, BIAS, RMS = "innovation_map_count", "innovation_map_bias", "innovation_map_rms"
_VALUES = {
    COUNT: (
        "how many values of each group lay in each cell of a map",
        lambda h: h.totals[InnovationMap.count],
    ),
    BIAS: (
        "the mean innovation of each group in each cell of the map",
        lambda h: _per_value(h, InnovationMap.total),
    ),
    RMS: (
        "the root mean square of each group's innovations in each cell of the map",
        lambda h: np.sqrt(_per_value(h, InnovationMap.squares)),
    ),
}

VARIABLES = [
    of_groups(
        name,
        description,
        dims=("group", "cell"),
        compute=compute,
        totals=(InnovationMap.count, InnovationMap.total, InnovationMap.squares),
        probes=(GroupInnovations, InnovationMap),
        needs=GROUPED & Condition("observations at places", _is_placed),
        unasked=Condition(
            f"up to {_MOST_UNASKED} groups", lambda c: 0 < len(c.groups.names) <= _MOST_UNASKED
        ),
        brings=tuple(each for each in NAMES if each != name),
        cells=_cell_count,
    )
    for name, (description, compute) in _VALUES.items()
]
