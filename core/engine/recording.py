"""What a kernel must carry and record so that some variables can be stored."""

from functools import cached_property

import numpy as np

from ..compiler import Field
from ..compiler.records import layout_of, write
from ..diagnostics import VARIABLES
from ..diagnostics.probe import JointState, RunStream, Watched
from ..diagnostics.variable import History
from ..filters.setting import Climate
from ..observing.sensor import Sensor
from ..observing.sources import Source
from ..schema.section import Floats
from .assembly import assemble
from .batch import Batch, Schedule, Status
from .driver import Integers, TruthStream
from .point import Point

_CALL_SECONDS = 1e-4  # of a function in Python
_STAGES = {"rk4": 4, "euler": 1.5, "map": 1.5, "stiff": 100}


class Recording:
    def __init__(self, point: Point, names: tuple[str, ...], climate: Climate | None = None) -> None:
        self.point, self.names, self.climate = point, names, climate
        probes = dict.fromkeys(probe for name in names for probe in VARIABLES[name].probes)
        self.run = assemble(point, probes, climate)
        self.layout = layout_of(self.run)

    @cached_property
    def _fields(self) -> dict[Field, Integers]:
        fields = [field for name in self.names for field in VARIABLES[name].recorded(self.point.context)]
        return {field: self.layout.positions(field) for field in [Watched.error, *fields]}

    @cached_property
    def _totals(self) -> dict[Field, Integers]:
        return {
            field: self.layout.positions(field) for name in self.names for field in VARIABLES[name].totals
        }

    @cached_property
    def positions(self) -> Integers:
        """In the run's record, of every number that is recorded."""
        return _joined(self._fields)

    @property
    def step_seconds(self) -> float:
        """A rough time for one step of one run. It sizes blocks and slices, and changes no result."""
        point = self.point
        state, sensor, source = (self.layout.find(kind)[1].size for kind in (JointState, Sensor, Source))
        columns, stages = (
            state / point.dim,
            _STAGES[point.setting.stepping],
        )
        forecast = stages * (
            4 * state + point.model.terms * (1 if point.model.name == "stepper" else columns) + 50
        )
        forecast += (
            stages * columns * point.dim**2 * (3 + point.dim / 20) * (point.setting.stepping == "stiff")
        )
        analysis = 3 * state * min(columns, point.dim + point.observed) + sensor + source
        analysis *= stages if point.timing == "continuous" else 1
        calls = _CALL_SECONDS / max(point.interval_steps, 1) * (point.filter.name == "analysis")
        return (forecast + analysis) * 4e-11 + calls

    def schedule(self, saves: Integers) -> Schedule:
        point = self.point
        return Schedule(
            self.layout,
            point.spinup_steps,
            saves,
            self.positions,
            _joined(self._totals),
            point.data,
            self.step_seconds,
        )

    def history(self, point: Point, times: Floats, batch: Batch) -> History:
        """Of some runs of this or a like point."""
        last = batch.last - (batch.status == Status.DIVERGED)
        recorded, totals = _split(batch.recorded, self._fields), _split(batch.totals, self._totals)
        return History(point.context, times, last, recorded, totals)


def _joined(fields: dict[Field, Integers]) -> Integers:
    return np.concatenate([np.zeros(0, np.intp), *(each.ravel() for each in fields.values())])


def _split(values: Floats, fields: dict[Field, Integers]) -> dict[Field, Floats]:
    """The last axis holds the fields one after the other."""
    parts, first = {}, 0
    for field, places in fields.items():
        parts[field] = values[..., first : first + places.size].reshape(*values.shape[:-1], *places.shape)
        first += places.size
    return parts


def starting_values(recordings: list[Recording], points: Integers, members: Integers) -> Floats:
    """The records of some runs, one in each row. `points` are indices of recordings with one layout."""
    layout = recordings[points[0]].layout
    distinct, inverse = np.unique(points, return_inverse=True)
    values = np.zeros((len(distinct), layout.size))
    for row, index in zip(values, distinct, strict=True):
        write(recordings[index].run, row)
    starts = values[inverse]
    members = (
        members + np.array([recordings[index].point.ensemble.first_member for index in distinct])[inverse]
    )
    starts[:, layout.positions(RunStream.member)] = members
    # A shared truth is the one that member 0 draws.
    per_member = np.array([recordings[index].point.truth.per_member for index in distinct])[inverse]
    starts[:, layout.positions(TruthStream.member)] = members * per_member
    return starts
