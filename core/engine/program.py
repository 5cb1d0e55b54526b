"""A point made ready to run: its kernel, and where the numbers of its spec lie in the kernel's record."""

import copy
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..compiler import Field
from ..compiler.buffers import aligned_zeros
from ..compiler.compiling import compiled
from ..compiler.records import shared_by, starting_values, write
from ..diagnostics.errors.analysis import Cycles
from ..diagnostics.predictions import predicted
from ..diagnostics.probe import Probe, RunStream
from ..filters.setting import Climate
from ..filters.smoothing import Smoother
from ..observing.sources import Data
from ..schema.section import Floats, Integers
from ..tracing import Traced, UntraceableError
from .cost import step_seconds
from .driver import TruthStream
from .foresight import Predicting
from .point import Point
from .recording import Recording
from .sharing_cores import share_out
from .state import State, lanes_for
from .template import Template

# They say where the runs will end, and so belong to the program and not to a state that it takes over.
_OF_THE_END = (Field(Smoother, "cycles"), Field(Smoother, "lag"), Field(Cycles, "halfway"))
_SMALL_RECORD = 2**18  # numbers. A larger one is written into each run, and not kept beside them.


class Program(Template):
    """It starts and advances the runs of one point or, once bound, of a point for each row of numbers.

    `variables` are those that it records for, at each of `times` up to the point's end. `climate` is given
    the point, traced or not; it may also check it. Any further `probes` are carried, but not recorded;
    nor are the variables that are `streamed`. One that `may_tile` may need a `TiledEnsemble` for each run.
    """

    def __init__(
        self,
        point: Point,
        variables: tuple[str, ...],
        times: Floats,
        keys: Sequence[str] = (),
        climate: Callable[[Point], Climate | None] = lambda point: None,
        probes: tuple[type[Probe], ...] = (),
        streamed: Collection[str] = (),
        may_tile: bool = False,
    ) -> None:
        assert not (point.data and point.data.series), "a pool runs as the points of Experiment.apart"
        self.climate = climate(point)
        self.recording = Recording(point, variables, self.climate, probes, streamed, may_tile)
        self.layout = self.recording.layout
        self.times = times[times <= point.time.end * (1 + 1e-12)]
        self.saves = point.timeline.grid.ticks(self.times)
        self.data = point.tables.data(point.timeline)
        self.step_seconds = step_seconds(point, self.layout)
        self._template = self._written() if self.layout.size <= _SMALL_RECORD else None
        self._member, self._true_member = map(self.layout.positions, (RunStream.member, TruthStream.member))
        self._first_tick = -point.timeline.spinup_steps - point.timeline.spinup_cuts - 1
        self._places = self._sources = np.zeros(0, np.intp)
        """The places in the record that depend on the keys, and the entry of `_bound` that each takes."""
        self._bound = np.zeros((0, 1))
        """It has a column for each row of numbers."""

        def traced_numbers(traced: Point) -> list[Traced]:
            traced.tables.data(traced.timeline)
            return self._varying(Recording(traced, variables, climate(traced), probes, may_tile=may_tile))

        super().__init__(point, keys, traced_numbers)

    def _written(self) -> Floats:
        """The starting record. Its long stretches of zeros take no memory, as they are never touched."""
        record = np.zeros(self.layout.size)
        write(self.recording.run, record)
        return record

    @property
    def _record(self) -> Floats:
        return self._written() if self._template is None else self._template

    def _varying(self, traced: Recording) -> list[Traced]:
        """What the keys change in the record. For the point's own numbers it must be as it was."""
        record = np.zeros(traced.layout.size)
        varying = {}
        for offset, value in starting_values(traced.run):
            if isinstance(value, Traced) and value.size:
                varying[offset], value = value, value.value
            record[offset : offset + np.size(value)] = np.ravel(value)
        if traced.layout is not self.layout or not np.array_equal(record.view(int), self._record.view(int)):
            raise UntraceableError("the traced point differs from the plain one")
        places, sources, first = [self._places], [self._sources], 0
        for offset, value in varying.items():
            own = np.arange(value.size)
            places.append(offset + own)
            sources.append(np.full_like(own, first) if value.is_uniform else first + own)
            first += 1 if value.is_uniform else value.size
        self._places, self._sources = np.concatenate(places), np.concatenate(sources)
        self._bound = np.zeros((first, 1))
        self._bound[self._sources, 0] = record[self._places]
        return [*varying.values()]

    @np.errstate(all="ignore")
    def bind(self, numbers: Floats) -> tuple[Self, NDArray[np.bool_]]:
        """A program for those rows of numbers that suit its kernel, and which they are.

        A row has a value for each key. It suits unless it would make another kernel, as a noise of zero may.
        """
        suits, outputs = self._replay(numbers)
        columns = np.concatenate([np.zeros(0), *outputs], axis=None).reshape(-1, len(numbers))
        bound = copy.copy(self)
        bound.numbers = numbers[suits]
        bound._bound = columns[:, suits]
        return bound, suits

    def start_with(self, numbers: list[float]) -> State | None:
        """As `bind` for one row and then `start([0])`, in less time. None if the row does not suit."""
        if (column := self._replay.for_one(numbers)) is None:
            return None
        if self._template is None:
            records = self.start([0]).lanes
        else:
            records = aligned_zeros(*self._first_run.shape)
            records[:] = self._first_run
        records[0, self._places] = np.array(column)[self._sources, None]
        return State(self.layout, records, 1, self._first_tick)

    @cached_property
    def _first_run(self) -> Floats:
        return self.start([0]).lanes

    @cached_property
    def _predicting(self) -> Predicting | None:
        is_wanted = not {*predicted.NAMES}.isdisjoint(self.recording.variables)
        return Predicting(self.point, self.data, self.saves) if is_wanted else None

    def without(self, names: Collection[str]) -> Self:
        """One that spends no time on these variables. It has the same kernel."""
        other = copy.copy(self)
        other.recording = self.recording.without(names)
        vars(other).pop("_predicting", None)
        return other

    @property
    def likeness(self) -> tuple[object, ...]:
        """Programs with equal ones can advance each other's runs, side by side."""
        time, recording = self.point.time, self.recording
        options = time.dt, time.end, time.burn_in, time.stop_below, repr(self.point.diagnostics)
        options += (self.point.origin,)
        return self.layout, shared_by(recording.run), recording.variables, options, *map(id, self.data)

    def start(self, members: Sequence[int] | Integers, rows: Integers | None = None) -> State:
        """A run for each member, with the numbers of its row; by default the first."""
        lanes = lanes_for(len(members), self.layout.runs)
        records = aligned_zeros(len(lanes), self.layout.size, self.layout.runs)
        if self._template is None:
            for group, lane in np.ndindex(lanes.shape):
                write(self.recording.run, records[group, :, lane])
        else:
            records[:] = self._template[:, None]
        bound = self._bound[:, None, :1] if rows is None else self._bound[:, rows[lanes]]
        records[:, self._places] = bound[self._sources].transpose(1, 0, 2)
        records[:, self._member] += np.asarray(members)[lanes]
        if self.point.truth.per_member:  # a shared truth is the one that member 0 draws
            records[:, self._true_member] = records[:, self._member]
        return State(self.layout, records, len(members), self._first_tick)

    def load(self, path: Path) -> State:
        """A state that a like program saved. That one may have had an earlier end, and fewer measurements."""
        state = State.load(path, self.layout)
        record = self._record
        for field in _OF_THE_END:
            with suppress(LookupError):
                position = self.layout.positions(field)
                state.lanes[:, position] = record[position]
        return state

    def advance(
        self,
        state: State,
        until: int,
        observations: Data | None = None,
        only: int | None = None,
    ) -> Floats:
        """Take the runs to this tick. The answer is (run, time, position), for the saved times on the way.

        Other `observations` must begin with those that the runs have taken. After an interrupt
        the state is of no use. Several saved times may share a tick; `only` is the index of the one to save.
        """
        if until < state.tick:
            raise ValueError(f"the runs are at tick {state.tick}, and cannot go back to {until}")
        first, last = self.saves.searchsorted((state.tick, until), "right").tolist()
        stops = self.saves[first:last] if only is None else self.saves[only : only + 1]
        positions = self.recording.positions
        outputs = aligned_zeros(len(state.lanes), len(stops) * len(positions), self.layout.runs)
        data = observations or self.data
        recorded = None
        if len(stops) and self._predicting:
            recorded = self._predicting.advance(state, stops, self.recording, data)
        elif len(stops):
            self._call_kernel(state, outputs, stops, positions, data)
        if state.tick < until:
            self._call_kernel(state, outputs, np.array([until]), positions[:0], data)
        if recorded is None:
            return state.by_run(outputs).reshape(state.runs, len(stops), len(positions))
        return recorded

    def _call_kernel(
        self, state: State, outputs: Floats, stops: Integers, positions: Integers, data: Data
    ) -> None:
        kernel, end = compiled(self.layout), int(stops[-1])

        def advance(groups: slice) -> None:
            kernel(state.lanes[groups], outputs[groups], state.tick, stops, positions, data)

        if self.point.calls_python:
            advance(slice(None))
        else:
            share_out(advance, len(state.lanes), self.step_seconds * (end - state.tick) * state.runs)
        state.tick = end
