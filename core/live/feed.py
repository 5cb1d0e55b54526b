"""The tables that a live filter's kernel reads. They grow into the very rows that a batch run would read."""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Self, TypeAlias

import numpy as np

from ..engine.point import Point
from ..engine.switch_times import switch_times_along
from ..equations.switching import MOST_TIMES
from ..errors import InputError, LateError
from ..observing.measurements import NOTHING
from ..observing.time_grid import SAME_CUT, is_off_step, on_grid
from ..schema.section import Floats
from ..spec.limits import Limits
from .columns import Row
from .events import LiveAgenda
from .ring import Ring

_Mark: TypeAlias = tuple[float, float, int, int, int, int, Floats, Floats]


class Feed:
    """For a discrete filter. Rows are only ever added, so that shortening the tables undoes an update."""

    def __init__(self, point: Point, limits: Limits) -> None:
        self._point, self._limits = point, limits
        self._dt = point.time.dt
        self._needs_whole_steps = point.model.needs_whole_steps
        self._has_switches = not point.model.is_map and bool(
            point.model.time_switches(point.filter.estimated + point.filter.estimated_fields)
        )
        self._input_count = len(point.model.inputs)
        self._cuts_at_rows = True
        self.time = 0.0
        """Of the latest row, as it was given."""
        self._moment = 0.0
        """That time or, if it differs from a whole step only by rounding, the step's."""
        self._tick = 0
        self._measured = np.zeros(0)
        """What else must be known of earlier rows. It is replaced, and never changed."""
        stds = len(point.tables.measured.stds)
        self.measurements = Ring(np.zeros((0, 1 + point.observed + stds)), end=-2.0)
        self.inputs = Ring(np.array([[-np.inf, 0.0, *[0.0] * (2 * self._input_count)]]), end=np.inf)
        self.cuts = Ring(np.array([[-np.inf, 0.0]]), end=np.inf)
        self._agenda = LiveAgenda(point) if point.agenda else None
        self._doses = sorted(point.event_inputs & point.triggers)
        """The inputs that no update need give."""
        self.events = self._agenda.first_table() if self._agenda else NOTHING
        """It too is replaced, and never changed."""

    @property
    def data(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The fields of a kernel's `Data`."""
        return self.measurements.rows, self.inputs.rows, self.cuts.rows, self.events

    @property
    def reached(self) -> float:
        """The time of the filter that has taken every row."""
        return self.time

    @property
    def held_inputs(self) -> Floats:
        """NaN until they have been given."""
        values = self.inputs.last[2 : 2 + self._input_count]
        return values.copy() if self.inputs.count > 1 else np.full(len(values), np.nan)

    @property
    def depth(self) -> int:
        """The most values that the latest analysis takes from one column, if it gathers several."""
        return 0

    def mark(self) -> _Mark:
        counts = self.measurements.count, self.inputs.count, self.cuts.count
        return self.time, self._moment, self._tick, *counts, self._measured, self.events

    def undo(self, mark: _Mark) -> None:
        self.time, self._moment, self._tick, measurements, inputs, cuts, self._measured, self.events = mark
        self.measurements.shorten(measurements)
        self.inputs.shorten(inputs)
        self.cuts.shorten(cuts)

    def add(self, time: float, row: Row) -> int:
        """The answer is the tick to which the filter can now go. After an error, `undo` is due."""
        earlier, dt = self._moment, self._dt
        if time - earlier > self._limits.update_steps * dt:
            remedy = "check the time's unit and origin, as the filter starts at t = 0"
            steps = min((time - earlier) / dt, 1e18)
            raise InputError(f"t = {time:.15g} {self._limits.refusal('update_steps', steps, remedy)}")
        step = on_grid(time if time > -dt else -dt, dt)
        moment = time if step is None else step * dt
        if earlier - moment > SAME_CUT * earlier:
            raise LateError(
                f"t = {time:.15g} is late: the filter is at t = {self.time:.15g}, and cannot go back"
            )
        if step is None and self._needs_whole_steps:
            cause = f"t = {time:.15g} is not a multiple of time.dt ({dt:.15g})"
            raise InputError(f"{cause}, and a map has no state in between; round the time")
        is_later = moment - earlier > SAME_CUT * moment
        inputs = self._lead_inputs_to(time, row.inputs, is_later) if self._input_count else None
        if is_later:
            if self._has_switches or self._agenda:
                self._cut_on_the_way(moment)
            if step is None and self._cuts_at_rows:
                self._cut(time)
            self._tick = (math.floor(time / dt) if step is None else step) + self.cuts.count - 1
        if inputs is not None:
            self.inputs.append([self._tick, time, *inputs, *[0.0] * len(inputs)])
        if self._agenda:
            self.events = self._agenda.with_row(self.events, self._tick, row.inputs)
        self._add_measured(time, row.measured, is_later)
        if is_later:
            self.time, self._moment = time, moment
        return self._tick

    def _add_measured(self, time: float, measured: Sequence[float] | None, is_later: bool) -> None:
        if measured is None:
            return
        rows = self.measurements
        if (
            not (is_later or self._point.filter.bears_replicates)
            and rows.count
            and rows.last[0] == self._tick
        ):
            cause = (
                f"t = {time:.15g} has had a measurement, and {self._point.filter.name} cannot weigh a second"
            )
            raise LateError(f"{cause}; give all values of one time together")
        rows.append([self._tick, *measured])

    def _lead_inputs_to(
        self, time: float, given: Sequence[float] | None, is_later: bool
    ) -> list[float] | None:
        """Settle their course up to this time. The answer is their values there, unless those are known."""
        names, held = self._point.model.inputs, self.held_inputs
        is_first = self.inputs.count == 1
        is_linear = bool(self._point.inputs and self._point.inputs.between == "linear")
        new = np.full(len(names), np.nan) if given is None else np.array(given)
        for n in self._doses:
            new[n] = np.nan_to_num(held[n] if is_linear or np.isnan(new[n]) else new[n])
        if is_first or (is_linear and is_later):
            why = "the first update" if is_first else "with inputs.between: linear, every update"
            for n in np.flatnonzero(np.isnan(new))[:1]:
                raise InputError(f"the input {names[n]} has no value, which {why} must give")
        new = np.where(np.isnan(new), held, new)
        if is_first:
            self.inputs.append([0, 0.0, *new, *np.zeros(len(new))])
        elif is_linear and is_later:
            tick, origin = self.inputs.last[:2]
            self.inputs.append([tick, origin, *held, *(new - held) / (time - origin)])
        elif (new == held).all():
            return None
        elif is_linear:
            name = names[int((new != held).argmax())]
            raise LateError(
                f"the input {name} has another value at t = {time:.15g}, to which its line has led"
            )
        return new.tolist()

    def hold(self, inputs: Sequence[float] | None) -> None:
        """Let the inputs jump to these values just after the latest row. NaN leaves one as it is."""
        if (
            inputs is not None
            and not np.isnan(new := np.where(np.isnan(inputs), self.held_inputs, inputs)).any()
        ):
            self.inputs.append([self._tick, self.time, *new, *np.zeros(len(new))])

    def _cut(self, time: float) -> None:
        if time - self.cuts.last[1] > SAME_CUT * time:
            self.cuts.append([math.floor(time / self._dt) + self.cuts.count, time])

    def _cut_on_the_way(self, until: float) -> None:
        """At the switches and the spec's events up to that time, which it adds to their table."""
        switches = [(time, None) for time in self._switches(until)] if self._has_switches else []
        events = self._agenda.stated(self._moment, until) if self._agenda else []
        firings = []
        for time, number in sorted([*switches, *events], key=lambda each: each[0]):
            step = None if number is None else on_grid(time, self._dt)
            if step is None and self._needs_whole_steps:
                cause = f"model.events.{number}.at has t = {time:.15g}, which is not a multiple of time.dt"
                raise InputError(f"{cause}, and a map has no state in between; round its times")
            if step is None:
                self._cut(time)
            if number is not None:
                whole = math.floor(time / self._dt) if step is None else step
                firings.append((whole + self.cuts.count - 1, number))
        if self._agenda:
            self.events = self._agenda.with_stated(self.events, firings)

    def forget_events(self, tick: int) -> None:
        """Those before this tick."""
        self.events = self.events[self.events[:, 0] >= tick]

    def _switches(self, until: float) -> list[float]:
        model, estimated = (
            self._point.model,
            self._point.filter.estimated + self._point.filter.estimated_fields,
        )
        times = switch_times_along(model, estimated, self.inputs.last, (self._moment, until), self._dt)
        if times is None:
            cause = f"the equations switch over {MOST_TIMES:,} times before t = {until:.15g}"
            raise InputError(f"{cause}; go there in several updates")
        return times[is_off_step(times, self._dt)].tolist()

    def _rings(self) -> dict[str, Ring]:
        return {"measurements": self.measurements, "inputs": self.inputs, "cuts": self.cuts}

    def fields(self) -> dict[str, Floats]:
        """All that it holds, by the names that a saved filter has."""
        numbers = {"time": self.time, "moment": self._moment, "tick": self._tick}
        fields = {name: np.array(value, float) for name, value in numbers.items()} | {
            "samples": self._measured
        }
        for name, ring in self._rings().items():
            fields |= {f"{name}.rows": ring.held, f"{name}.first": np.array(ring.first, float)}
        return fields | ({"events.rows": self.events[:-1]} if self._agenda else {})

    def with_fields(self, fields: Mapping[str, Floats]) -> Self:
        """A copy that holds these instead."""
        for name, own in self.fields().items():
            axes = slice(1 if name.endswith(".rows") else 0, None)
            if (
                name not in fields
                or fields[name].ndim != own.ndim
                or fields[name].shape[axes] != own.shape[axes]
            ):
                raise InputError(f"its {name} does not fit this model and filter")
        other = copy.copy(self)
        other.time, other._moment, other._tick = (
            float(fields["time"]),
            float(fields["moment"]),
            int(fields["tick"]),
        )
        other._measured = fields["samples"]
        if self._agenda:
            other.events = np.vstack([fields["events.rows"], self.events[-1]])
        other.measurements, other.inputs, other.cuts = (
            ring.holding(fields[f"{name}.rows"], int(fields[f"{name}.first"]))
            for name, ring in self._rings().items()
        )
        return other
