"""When a point's events fire, as the table that `models/firing.py` reads."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..caching import cached
from ..errors import SpecError
from ..models.events import Event, Every
from ..observing.table import Table
from ..observing.time_grid import SAME_CUT, TimeGrid, is_between
from ..schema.section import Floats
from .origin import Origin

MOST_FIRINGS = 5_000_000
_RECENT = 1000  # rows, which give the usual spacing


class Occasions(NamedTuple):
    """The `at` of one event."""

    field: str
    times: tuple[float, ...] = ()
    every: float = 0.0
    start: float | None = None
    trigger: int | None = None
    """The number of an input."""
    at_measurements: bool = False

    @classmethod
    def of(cls, event: Event, inputs: tuple[str, ...], field: str) -> "Occasions":
        if isinstance(at := event.at, list):
            return cls(field, times=tuple(map(float, at)))
        if isinstance(at, Every):
            return cls(field, every=float(at.every), start=None if at.start is None else float(at.start))
        return cls(field, trigger=event.trigger(inputs), at_measurements=event.follows_measurements(inputs))

    @property
    def follows_rows(self) -> bool:
        return self.at_measurements or self.trigger is not None

    def stated(self, low: float, high: float) -> Floats:
        """The times that the spec itself gives. Of evenly spaced ones, little more than those in the span."""
        if not self.every:
            return np.array(self.times)
        start = self.start or 0.0
        return _spaced(start, self.every, low if self.start is None else max(low, start), high, self.field)


def _spaced(origin: float, every: float, low: float, high: float, field: str) -> Floats:
    """The times from `low` to `high`, up to rounding, that differ from `origin` by a multiple of `every`."""
    if low > high + every:
        return np.zeros(0)
    if not (high - low) / every <= MOST_FIRINGS:
        cause = f"comes more often than the limit of {MOST_FIRINGS:,} times"
        raise SpecError((field, f"{cause}; space the events further apart, or shorten time.end"))
    if abs(low - origin) / every > 2**40:
        raise SpecError((field, "starts too long before the run to keep its digits; use a later start"))
    counts = np.arange(
        math.ceil((low - origin) / every - 1e-6), math.floor((high - origin) / every + 1e-6) + 1
    )
    times = origin + every * counts
    return np.where(np.abs(times) < SAME_CUT * abs(origin), 0.0, times)


def snapped(times: Floats, dt: float) -> Floats:
    """A time that differs from a whole step only by rounding is that step's."""
    return np.where(is_between(times, dt), times, dt * np.round(times / dt))


def _distinct(times: Floats) -> Floats:
    return times[np.diff(times, prepend=-np.inf) > SAME_CUT * np.abs(times)]


def _filled_down(values: Floats) -> Floats:
    """Each gap takes the last value above it, which tells apart several rows at one time."""
    rows = np.where(np.isnan(values), 0, np.arange(len(values))[:, None])
    return np.take_along_axis(values, np.maximum.accumulate(rows), axis=0)


@dataclass(frozen=True)
class Agenda:
    """Equal ones are shared through `shared`, so that their arrays are made once."""

    events: tuple[Occasions, ...]
    dt: float
    begin: float
    """Where the spin-up begins, or a restart."""
    end: float
    interval: float
    """Between a twin's observations."""
    measurements: Table | None
    inputs: Table | None
    columns: tuple[int, ...]
    """Of the inputs."""
    is_held: bool
    """Whether an input keeps its last value, and is not interpolated."""
    origin: Origin | None

    def _spacing(self, rows: Floats) -> float:
        """A middling gap between the latest rows."""
        gaps = np.sort(np.diff(rows[-_RECENT:])) if len(rows) > 1 else np.maximum(rows, self.dt)
        return float(snapped(gaps[(len(gaps) - 1) // 2], self.dt))

    def measured(self, field: str) -> Floats:
        """The times of `at: measurements`. They go on past the last, and back through a spin-up."""
        if self.measurements is None:
            low = self.begin if self.origin else self.begin + self.dt / 2
            return _spaced(0.0, self.interval, low, self.end, field)
        rows = _distinct(snapped(self.measurements.times, self.dt))
        spacing = self._spacing(rows)
        before = _spaced(rows[0], spacing, self.begin, min(rows[0] - spacing, 0.0), field)
        after = _spaced(rows[-1], spacing, rows[-1] + spacing, self.end, field)
        return np.concatenate([before if self.begin < 0 else [], rows, after])

    @property
    def past_last_row(self) -> Floats | None:
        """The times at which events at the measurements go on, if there are any such events."""
        field = next((event.field for event in self.events if event.at_measurements), None)
        if field is None or self.measurements is None:
            return None
        times = self.measured(field)
        times = times[times > self.measurements.times[-1] * (1 + SAME_CUT) + 1e-6 * self.dt]
        return np.array([float(f"{time:.14g}") for time in times[times < self.end].tolist()])

    def _own(self, number: int) -> Floats:
        event = self.events[number]
        if event.trigger is not None and self.inputs:
            known = ~np.isnan(self.inputs.values[:, self.columns[event.trigger]])
            values = self.inputs.values[:, self.columns]
            times, values = (
                self.inputs.times[known],
                (_filled_down(values) if self.is_held else values)[known],
            )
        else:
            times = (
                self.measured(event.field) if event.at_measurements else event.stated(self.begin, self.end)
            )
            values = np.full((len(times), len(self.columns)), np.nan)
        rows = np.column_stack([snapped(times, self.dt), np.full(len(times), number), values])
        low, high = snapped(np.array([self.begin, self.end]), self.dt)
        return rows[(rows[:, 0] >= low - SAME_CUT * abs(low)) & (rows[:, 0] <= high + SAME_CUT * high)]

    def _inherited(self, origin: Origin, own: Floats) -> Floats:
        """Those that a window may go over again; and those of the earlier files at the origin, which have yet
        to fire, unless the present files have them too."""
        if origin.events.shape[1:] != own.shape[1:]:
            return own[:0]
        repeated = own[own[:, 0] <= origin.just_after, 1]
        waiting = [n for n, event in enumerate(self.events) if event.follows_rows and n not in repeated]
        is_past = origin.events[:, 0] < 2 * origin.time - origin.just_after
        return origin.events[is_past | np.isin(origin.events[:, 1], waiting)]

    @cached_property
    def firings(self) -> Floats:
        """A row for each, event by event: its time, the event's number, and the inputs that its row has."""
        parts = [np.zeros((0, 2 + len(self.columns)))]
        for number, event in enumerate(self.events):
            parts.append(self._own(number))
            if sum(map(len, parts)) > MOST_FIRINGS:
                raise SpecError((event.field, f"takes the events past the limit of {MOST_FIRINGS:,} times"))
        own = np.vstack(parts)
        return np.vstack([self._inherited(self.origin, own), own]) if self.origin else own

    @cached_property
    def cuts(self) -> Floats:
        """The times that lie between two steps."""
        times = self.firings[:, 0]
        return times[is_between(times, self.dt)]


@cached(32)
def shared(agenda: Agenda) -> Agenda:
    _ = agenda.cuts
    return agenda


def in_order(rows: Floats) -> Floats:
    """By tick, and then by event. Rows that agree in both keep their order."""
    return rows[np.lexsort((rows[:, 1], rows[:, 0]))]


@cached(8)
def firing_table(agenda: Agenda, grid: TimeGrid) -> Floats:
    rows = np.vstack([agenda.firings, np.full(agenda.firings.shape[1], np.inf)])
    rows[:-1, 0] = grid.ticks(rows[:-1, 0])
    return in_order(rows)
