"""A run's state at its end as one row of numbers, and a run that goes on from such a row.

The row begins with the number of its *contents*, which list the names and shapes of the arrays that follow:
the point's `Origin`, and the persistent fields of the truth and the filter. Diagnostics and smoothers start
afresh, so a restarted experiment's scores are those of its own span.
"""

import hashlib
import json
import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ..caching import cached
from ..compiler import Field
from ..compiler.layouts import Layout
from ..diagnostics.predictions.predicted import Predicted
from ..diagnostics.probe import JointState, Probe, RunStream
from ..diagnostics.uncertainty.spread import Spread
from ..filters.smoothing import Smoother
from ..filters.states import FilterState
from ..observing.inputs import pieces
from ..observing.measurements import filled
from ..observing.sensor import Sensor
from ..observing.sources import Source
from ..observing.windows import Held
from ..schema.section import Floats, Integers
from .origin import Origin
from .persistence import persistent_fields
from .point import Point
from .state import State
from .timetable import Timetable

FORMAT = 1

Contents: TypeAlias = tuple[tuple[str, tuple[int, ...]], ...]

DISPENSABLE = ("filter.peaks", "filter.local_inflation.squares", "probes.Spread.variances")
DISPENSABLE += tuple(f"probes.Predicted.{name}" for name in Predicted.persistent)
"""A run can do without them, if they are absent or have another shape."""


def number_of(contents: Contents) -> int:
    return int.from_bytes(hashlib.sha256(json.dumps(contents).encode()).digest()[:6])


@cached(64)
def places_in(contents: Contents) -> dict[str, Integers]:
    """Where each array lies in a row."""
    places, first = {}, 1
    for name, shape in contents:
        places[name] = first + np.arange(math.prod(shape)).reshape(shape)
        first += math.prod(shape)
    return places


@cached(64)
def carried_fields(layout: Layout, reruns: bool) -> dict[str, Integers]:
    """The persistent fields that a restart takes over. A window goes by its smoother's count."""

    def is_carried(name: str, owner: type) -> bool:
        if issubclass(owner, Smoother):
            return reruns and name.endswith(".seen")
        starts_afresh = issubclass(owner, Timetable | Source | Probe | Held) or name.startswith(
            "state.probes."
        )
        return owner in (Spread, Predicted) or not starts_afresh

    fields = persistent_fields(layout).items()
    return {name: positions for name, (positions, owner) in fields if is_carried(name, owner)}


def _observations(point: Point, kept: int) -> tuple[int, Floats, Floats]:
    """Of the point's own span: their number, the latest times, and the last measured values."""
    timeline, dt = point.timeline, point.time.dt
    if point.table is None and not point.schedule:
        every = timeline.cycle_steps or 1
        first, last = timeline.first_step // every, timeline.steps // every
        return last - first, dt * every * np.arange(max(first, last - kept) + 1, last + 1), np.zeros(0)
    table, columns = point.analysed
    after = point.origin.just_after if point.origin else -math.inf
    within = (table.times > after) & (table.times <= point.time.end + 1e-6 * dt)
    rows = np.flatnonzero(filled(table, columns) & within)
    return len(rows), np.unique(table.times[rows])[-kept:], table.values[rows[-1:]][:, columns].ravel()


def _latest_inputs(point: Point, since: float) -> Floats:
    if (course := point.tables.input_course) is None:
        return np.zeros((0, 1))
    end = point.time.end
    rows = pieces(*course, point.timeline.grid)[1:-1, 1 : 2 + len(course.columns)]
    first, last = rows[:, 0].searchsorted([since, end + 1e-6 * point.time.dt], "right")
    latest = rows[max(first - 1, 0) : max(last, 1)].copy()
    latest[:, 0] = np.minimum(latest[:, 0], end)
    return latest


def _latest_events(point: Point, since: float) -> Floats:
    if point.agenda is None:
        return np.zeros(0)
    firings = point.agenda.firings
    first, *ticks = point.timeline.grid.ticks(np.append(since, firings[:, 0]))
    return firings[np.array(ticks) >= first]


def ending(point: Point) -> Origin:
    """That of a later experiment which goes on from this point."""
    origin, end, grid = point.origin, point.time.end, point.timeline.grid
    kept = 2 * int(point.filter.smoothing) + 1 if point.filter.reruns else 1
    count, times, values = _observations(point, kept)
    times = np.append(origin.observed if origin else [], times)[-kept:]
    since = end if not point.filter.reruns else times[0] if len(times) == kept else 0.0
    tick = int(grid.ticks(np.array([end]))[0])
    cuts = grid.table[1:-1]
    return Origin(
        time=end,
        dt=point.time.dt,
        tick=tick,
        observations=count + (origin.observations if origin else 0),
        is_continuous=point.timing == "continuous",
        is_relative=point.relative,
        cuts=cuts[(cuts[:, 1] > max(since - point.time.dt, 0)) & (cuts[:, 0] <= tick), 1],
        observed=times,
        last_values=origin.last_values if origin and not count else values,
        inputs=_latest_inputs(point, since),
        events=_latest_events(point, since),
    )


class Saving(NamedTuple):
    """How the runs of a point become rows."""

    contents: Contents
    head: Floats
    """All that comes before a run's own fields."""
    positions: Integers
    """Of those, in its record."""

    @classmethod
    def of(cls, point: Point, layout: Layout) -> "Saving":
        shared, own = ending(point).arrays, carried_fields(layout, point.filter.reruns)
        contents = tuple((name, each.shape) for name, each in (shared | own).items())
        head = np.concatenate([number_of(contents), *shared.values()], axis=None)
        return cls(contents, head, np.concatenate([*own.values()], axis=None))

    @property
    def size(self) -> int:
        return len(self.head) + len(self.positions)


class EarlierRuns(NamedTuple):
    """Those of one point. The fields of a run that diverged are NaN."""

    origin: Origin
    contents: Contents
    rows: Floats
    first_member: int


@cached(64)
def _moves(layout: Layout, reruns: bool, contents: Contents) -> tuple[Integers, Integers]:
    """The positions in a record, and the places in a row from which they are filled."""
    places = places_in(contents)
    pairs = [
        (positions.ravel(), places[name].ravel())
        for name, positions in carried_fields(layout, reruns).items()
        if name not in DISPENSABLE or (name in places and places[name].shape == positions.shape)
    ]
    return np.concatenate([each for each, _ in pairs]), np.concatenate([each for _, each in pairs])


def take_over(state: State, point: Point, earlier: Sequence[EarlierRuns]) -> None:
    """Make runs that stand at t = 0 into the same members of `earlier`, one step before their origin.

    That step changes nothing, and lets them be measured there.
    """
    layout, reruns, records = state.layout, point.filter.reruns, state.records.copy()
    members = state[Field(RunStream, "member")].astype(np.intp)
    for record, runs, member in zip(records, earlier, members, strict=True):
        positions, places = _moves(layout, reruns, runs.contents)
        record[positions] = runs.rows[member - runs.first_member, places]
    # Runs that advance together share their counts, so one that has diverged borrows another's.
    if (diverged := np.isnan(records[:, carried_fields(layout, reruns)["bound"]])).any():
        donor = state.records[0] if diverged.all() else records[diverged.argmin()]
        positions = np.concatenate([*carried_fields(layout, reruns).values()], axis=None)
        records[np.ix_(diverged, positions)] = donor[positions]
        for field in (JointState.truth, FilterState.estimate):
            records[np.ix_(diverged, layout.positions(field))] = np.nan
    if reruns:
        cycles, seen = (layout.positions(Field(Smoother, name)) for name in ("cycles", "seen"))
        records[:, cycles] += records[:, seen]
    records[:, layout.positions(Field(Sensor, "changed"))] = 1
    state.tick = point.timeline.first_tick - 1
    state.lanes = State.of(layout, records, state.tick).lanes
