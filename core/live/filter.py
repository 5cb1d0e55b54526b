"""One run, which goes on whenever a row comes."""

import copy
import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Self

import numpy as np

from ..compiler import Field
from ..compiler.buffers import aligned_zeros
from ..compiler.compiling import compiled
from ..compiler.layouts import Layout
from ..engine.causes import impossibility
from ..engine.climate import climate
from ..engine.foresight import Foresight
from ..engine.persistence import persisted, restore
from ..engine.point import Point
from ..engine.program import Program
from ..engine.state import State
from ..engine.timetable import Cut, Timetable
from ..engine.window import Rerun
from ..equations.trees import depends_on
from ..errors import DivergenceError, InputError
from ..filters.states import FilterState
from ..models.own_start import start_trees
from ..models.symbolic import Symbolic
from ..observing.mixtures import Mixture
from ..observing.sources import Data, Lines, Source
from ..schema.section import Floats
from ..spec.limits import Limits
from .columns import Columns, Row, number
from .feed import Feed
from .gathering import GatheringFeed
from .lines import LineFeed
from .point import checked
from .probes import Waiting, Watch, probes_of
from .readings import Readings
from .records import RecordColumns

_SLICE_SECONDS = 0.05  # as estimated; Python sees Ctrl-C only between two calls of a kernel
_FORGET_EVERY = 8  # updates


def columns_of(point: Point) -> Columns:
    return (RecordColumns if point.records else Columns)(point)


def _feed(point: Point, limits: Limits) -> Feed:
    if point.timing == "continuous":
        return LineFeed(point, limits)
    return (GatheringFeed if point.schedule else Feed)(point, limits)


def _padded(name: str, values: Floats, like: Floats) -> Floats:
    if values.shape == like.shape:
        return values
    padded = np.full(like.shape, np.nan if name.endswith(".latest") else 0.0)
    padded[tuple(map(slice, values.shape))] = values
    return padded


class LiveFilter:
    """An update works on a spare state, so one that fails or is interrupted changes nothing.

    A kernel must know whether more rows follow at the same time. So a further row at the present time makes
    the whole update again, from the state before. If an analysis gathers more than the kernel has room for,
    a larger kernel takes over.
    """

    def __init__(self, spec: object, limits: Limits, depth: int = 0) -> None:
        self.point, self.document, self._spec_warnings = checked(spec, limits, depth)
        self.limits = self.limits_of_growth = limits
        self.columns = columns_of(self.point)
        self.measurements = 0
        """How many updates have had a value; or how many records it has used."""
        self._feed = _feed(self.point, limits)
        self._updates = 0
        probes = probes_of(self.point.context)
        program = Program(self.point, (), np.zeros(1), (), climate, probes)
        layout = program.layout
        self._kernel = compiled(layout).unchecked
        self._slice = math.ceil(_SLICE_SECONDS / (program.step_seconds * layout.runs))
        self._watched = np.array([layout.positions(Watch.is_sound), layout.positions(Watch.alarm)])
        self._time_position = int(layout.positions(Waiting.time)) if Waiting in probes else None
        first = int(layout.positions(FilterState.estimate)[0])
        self._estimate_positions = slice(first, first + self.point.dim)
        self._before = program.start([0])
        self._present, self._spare = self._before.copy(), self._before.copy()
        self._stop = np.zeros(1, np.intp)
        self._seen = aligned_zeros(1, len(self._watched), layout.runs)
        self._is_alarmed = False
        self._foresight: Foresight | None = None
        """Set only while `foresee` goes on."""
        self._foreseen = np.zeros(0)
        self._stds = np.full(self.point.observed if self.point.tables.measured.stds else 0, np.nan)
        """If the rows state them: those of each column's latest value."""
        self._starts_from_inputs = any(depends_on(tree, "time") for tree in start_trees(self.point.model))
        if not (self._advance(self._present, 0) or self._starts_from_inputs):
            raise DivergenceError("the filter's first state is not finite; check the start and the model")

    @property
    def time(self) -> float:
        return self._feed.reached

    @property
    def estimate(self) -> Floats:
        """As that of `readings`, in less time."""
        return self._present.lanes[0, self._estimate_positions, 0].copy()

    @property
    def readings(self) -> Readings:
        """Of the present state. They hold until the next update."""
        return Readings(self.point, self._present)

    @property
    def warnings(self) -> list[str]:
        """About the spec, and about the innovations for as long as they are too large."""
        return [*self._spec_warnings, *filter(None, [self.readings.alarm])]

    @property
    def nbytes(self) -> int:
        return 3 * self._present.lanes.nbytes + sum(table.nbytes for table in self._feed.data)

    def update(self, time: object, values: object = None, inputs: object = None) -> str | None:
        """The answer is a warning, if with this update the innovations have come to be too large."""
        return self.take(checked_time(time), self.columns.row(values, inputs))

    def take(self, time: float, row: Row) -> str | None:
        """As `update`, with what has been checked."""
        self._take(time, row)
        was_alarmed, self._is_alarmed = self._is_alarmed, self._seen.item(0, 1, 0) > 0
        alarm = self.readings.alarm if self._is_alarmed and not was_alarmed else None
        return f"{alarm}. Also, {row.note}" if alarm and row.note else alarm or row.note

    def _take(self, time: float, row: Row) -> None:
        feed, before, present, spare = self._feed, self._before, self._present, self._spare
        mark, has_inputs = feed.mark(), feed.inputs.count > 1
        try:
            tick = feed.add(time, row)
            if (depth := feed.depth) > self.point.depth:
                feed.undo(mark)
                larger = self._with_room_for(depth)
                larger._take(time, row)
                vars(self).update(vars(larger))
                return
            is_fresh = self._starts_from_inputs and not has_inputs  # so the start is made again
            start = present if tick > present.tick and not is_fresh else before
            spare.lanes[...], spare.tick = start.lanes, start.tick
            if not self._advance(spare, tick):
                cause = f"the filter would diverge by t = {time:.15g}, so it stays at t = {mark[0]:.15g}"
                reason = self._impossibility(start, spare) or "check the values, or try a shorter time.dt"
                raise DivergenceError(f"{cause}; {reason}")
        except BaseException:
            feed.undo(mark)
            raise
        self._before, self._present, self._spare = start, spare, before if start is present else present
        self.measurements += self.columns.count(row)
        if len(self._stds) and row.measured is not None and not self.point.schedule:
            values, stds = np.reshape(row.measured, (2, -1))
            self._stds = np.where(np.isnan(values), self._stds, stds)
        self._updates += 1
        if not self._updates % _FORGET_EVERY:
            self._forget()

    def _impossibility(self, before: State, after: State) -> str | None:
        """Bisect for the step in which the run went wrong between these states, and look at that."""
        model = self.point.carried_model
        has_draws = isinstance(model, Symbolic) and model.has_draws
        if self.point.has_program or not (has_draws or self.point.observations.has_formula):
            return None
        while after.tick - before.tick > 1:
            middle = before.copy()
            is_sound = self._advance(middle, (before.tick + after.tick) // 2)
            before, after = (middle, after) if is_sound else (before, middle)
        with np.errstate(all="ignore"):
            return impossibility(self.point, before, after)

    def _with_room_for(self, depth: int) -> "LiveFilter":
        larger = LiveFilter(self.document, self.limits_of_growth, 2 ** math.ceil(math.log2(depth)))
        blank = larger.fields()
        larger.take_over(
            {
                name: _padded(name, values, blank[name])
                if name.startswith(("before/", "present/"))
                else values
                for name, values in self.fields().items()
            }
        )
        larger.limits, larger._spec_warnings = self.limits, self._spec_warnings
        return larger

    def _advance(self, state: State, tick: int) -> bool:
        """The answer is whether the run is still sound."""
        data = self._feed.data
        if self._time_position is not None:
            state.lanes[0, self._time_position] = self._feed.time
        while state.tick < tick:
            # A stop would cut a program's forecast in two, and it looks at the interrupt itself.
            stop = self._stop[0] = tick if self.point.has_program else min(tick, state.tick + self._slice)
            watched = self._watched if stop == tick else self._watched[:0]
            if self._foresight and stop == tick:
                self._seen[:], self._foreseen = self._foresight.advance(
                    state, self._stop, watched, Data(*data)
                )
            else:
                self._kernel(state.lanes, self._seen, state.tick, self._stop, watched, *data)
            state.tick = stop
        return self._seen.item(0) > 0

    def _forget(self) -> None:
        """The rows that no state will read again. A window may go back further than the filter itself."""
        state, feed = self._before, self._feed
        record = state.lanes[0, :, 0]
        for ring, places in zip(
            (feed.measurements, feed.inputs, feed.cuts), _counters(state.layout), strict=True
        ):
            ring.first = int(min(map(record.item, places), default=0))
        if self.point.agenda:
            reruns = self.point.filter.reruns
            feed.forget_events(int(state[Field(Rerun, "marked_tick")][0]) if reruns else state.tick)

    def copy(self) -> Self:
        other = copy.copy(self)
        other._feed = self._feed.with_fields(self._feed.fields())
        other._before, other._present = self._before.copy(), self._present.copy()
        other._spare, other._stop = self._spare.copy(), self._stop.copy()
        other._seen = aligned_zeros(*self._seen.shape)
        return other

    def go_on(self, time: object, inputs: object = None) -> None:
        """As `update` without a measurement, but an input that is not given is held, and fires no event."""
        given = self.columns.row(None, inputs).inputs
        held = self._feed.held_inputs
        held[sorted(self.point.triggers)] = np.nan
        self._take(
            checked_time(time),
            Row(None, (held if given is None else np.where(np.isnan(given), held, given)).tolist()),
        )

    def foresee(self, foresight: Foresight, time: object, inputs: object = None) -> Mixture:
        """As `go_on`. The answer is what would be measured then."""
        tick, self._foresight = self._present.tick, foresight
        try:
            self.go_on(time, inputs)
        finally:
            self._foresight = None
        if self._present.tick == tick:  # a further measurement, after any that this time has had
            stops, data = np.array([tick]), Data(*self._feed.data)
            _, self._foreseen = foresight.advance(self._present.copy(), stops, self._watched[:0], data)
        stds = self._stds if len(self._stds) else np.zeros(self.point.observed)
        return foresight.mixture(self._present, self._foreseen, stds[None])

    def hold(self, inputs: Mapping[object, object]) -> None:
        """Make these the inputs from the latest row on."""
        self._feed.hold(self.columns.row(None, inputs).inputs)

    def fields(self) -> dict[str, Floats]:
        """All that it has learnt, by the names that a saved filter has."""
        self._forget()
        fields = {f"feed/{name}": values for name, values in self._feed.fields().items()}
        for label, state in (("before", self._before), ("present", self._present)):
            fields[f"{label}/tick"] = np.array(state.tick, float)
            fields |= {f"{label}/{name}": values[0] for name, values in persisted(state).items()}
        fields |= {"depth": np.array(self.point.depth, float)} if self.point.schedule else {}
        fields |= {"stds": self._stds} if len(self._stds) and not self.point.schedule else {}
        return fields | {"measurements": np.array(self.measurements, float)}

    def take_over(self, fields: Mapping[str, Floats]) -> None:
        """Make a new filter into the one whose `fields` these are."""

        def within(label: str) -> dict[str, Floats]:
            return {
                name.partition("/")[2]: values
                for name, values in fields.items()
                if name.startswith(f"{label}/")
            }

        self._feed = self._feed.with_fields(within("feed"))
        self.measurements = int(fields["measurements"])
        if (stds := fields.get("stds")) is not None and stds.shape == self._stds.shape:
            self._stds = stds
        if fields["before/tick"] >= 0:  # otherwise it is the run before its start
            self._before = self._present.copy()
        for label, state in (("before", self._before), ("present", self._present)):
            if (tick := int(fields[f"{label}/tick"])) >= 0:
                restore(state, {name: values[None] for name, values in within(label).items()}, tick)
        self._is_alarmed = self.readings.alarm is not None


def checked_time(given: object) -> float:
    if (isinstance(given, float) or type(given) is int) and abs(given) < 1e300:
        return float(given)
    if isinstance(given, bool) or math.isnan(time := number(given, "the time")):
        raise InputError(f"the time is {given}; give a finite number")
    return time


@lru_cache(maxsize=64)
def _counters(layout: Layout) -> list[list[int]]:
    """Where a record counts the rows of each table: the measurements, the inputs and the cuts."""
    records = [*layout.records()]
    is_continuous = any(issubclass(each.owner, Lines) for _, each in records)
    counters = (Lines, "row") if is_continuous else (Source, "count"), (Timetable, "piece"), (Cut, "passed")
    return [
        [at + each.data[name][0] for at, each in records if issubclass(each.owner, owner)]
        for owner, name in counters
    ]
