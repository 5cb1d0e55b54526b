"""Where a restarted point begins: what its steps and inputs were at the end of the earlier experiment."""

import math
from dataclasses import dataclass, field, fields

import numpy as np

from ..caching import cached
from ..observing.table import Table
from ..observing.time_grid import SAME_CUT, TimeGrid, on_grid
from ..schema.section import Floats


@dataclass(frozen=True, eq=False)
class Origin:
    """Its arrays reach back as far as a filter's window may. Its fields' names are a stored format."""

    time: float
    dt: float
    tick: float
    observations: float
    """How many there have been."""
    is_continuous: float
    is_relative: float
    """Whether the filter's states are held as differences from the truth."""
    cuts: Floats
    """The latest times at which a step was cut."""
    observed: Floats
    """The latest times of an observation."""
    last_values: Floats
    """Of the last measurement, if there are data."""
    inputs: Floats
    """The latest rows: a time, and the value of each input."""
    events: Floats = field(default_factory=lambda: np.zeros(0))
    """The latest of an agenda's `firings`. It is stored only if the model has events."""

    @classmethod
    def of(cls, arrays: dict[str, Floats]) -> "Origin":
        given = {
            each.name: arrays[f"origin.{each.name}"]
            for each in fields(cls)
            if f"origin.{each.name}" in arrays
        }
        return cls(**{name: each if each.ndim else float(each) for name, each in given.items()})  # type: ignore

    @property
    def arrays(self) -> dict[str, Floats]:
        names = [each.name for each in fields(self) if each.name != "events" or self.events.ndim > 1]
        return {f"origin.{name}": np.array(getattr(self, name), float) for name in names}

    @property
    def just_after(self) -> float:
        """Times up to this are the origin's, or earlier, to within rounding."""
        return self.time + (SAME_CUT * self.time if on_grid(self.time, self.dt) is None else 1e-6 * self.dt)

    def step(self, dt: float) -> int:
        """The whole steps up to it."""
        return math.floor(self.time / dt) if (step := on_grid(self.time, dt)) is None else step

    def cut_count(self, dt: float) -> int:
        """With another step, the earlier cuts are forgotten."""
        return int(self.tick) - self.step(dt) if dt == self.dt else int(on_grid(self.time, dt) is None)


@cached(8)
def continued_grid(origin: Origin, own: TimeGrid) -> TimeGrid:
    """It counts its ticks on from the earlier experiment's, since they number the random draws."""
    count = origin.cut_count(own.dt)
    earlier = origin.cuts if own.dt == origin.dt else np.full(count, origin.time)
    return TimeGrid(own.dt, np.append(earlier, own.cuts[own.cuts > origin.just_after]), count - len(earlier))


@cached(8)
def continued_inputs(origin: Origin, table: Table, columns: tuple[int, ...]) -> Table:
    """The earlier experiment's inputs up to the origin, and the table's from there on."""
    times, values = origin.inputs[:, 0], origin.inputs[:, 1:].copy()
    later = table.times >= 2 * origin.time - origin.just_after
    own_times, own = table.times[later], table.values[later][:, columns]
    is_given_anew = ~np.isnan(own[own_times <= times[-1]]).all(axis=0)
    values[-1, is_given_anew] = np.nan
    names = tuple(table.names[n] for n in columns)
    return Table(np.append(times, np.maximum(own_times, times[-1])), np.vstack([values, own]), names)
