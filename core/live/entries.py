"""Rows of measurements as one array, and what a live filter's history gains by taking them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..interrupts import check_interrupt
from ..schema.section import Floats
from .columns import at_row
from .filter import LiveFilter
from .readings import Diary, Logbook

TIME, REPLICATE, NUMBERS = 0, 1, slice(2, None)
"""A row's parts. Its numbers are those of `Columns.names`; `REPLICATE` tells equal measurements apart."""


class Entry(NamedTuple):
    rows: Floats
    states: dict[str, Floats]
    """The filter after each row: `time`, and variables by their names in a store."""
    smoothed: dict[str, Floats]
    """Likewise the earlier states that these rows completed, if any."""
    measurements: int
    warnings: list[str]
    """These two are the filter's after the last row."""

    def last(self) -> "Entry":
        """Only the state at its end."""
        states = {name: values[-1:].copy() for name, values in self.states.items()}
        return self._replace(rows=self.rows[:0].copy(), states=states, smoothed={})


def first_entry(live: LiveFilter) -> Entry:
    """If the filter smooths, `smoothed` is not empty, though its arrays are."""
    series = live.readings.smoothed
    smoothed = {} if series is None else {"time": series.times, **series.variables}
    states = {
        name: np.array([value]) for name, value in ({"time": live.time} | live.readings.history).items()
    }
    rows = np.zeros((0, NUMBERS.start + len(live.columns.names)))
    return Entry(rows, states, smoothed, live.measurements, live.warnings)


def taking(live: LiveFilter, rows: Floats) -> Iterator[int]:
    """It makes one update after another, and gives the number of each. The records of a time make one."""
    if not len(rows):
        return
    for n, (time, row) in enumerate(live.columns.timed_rows(rows[:, TIME], rows[:, NUMBERS])):
        check_interrupt()
        with at_row(time, len(rows) > 1):
            live.take(time, row)
        yield n


def take_rows(live: LiveFilter, rows: Floats) -> Entry:
    """After an error the filter has taken some of them, so give it a copy."""
    times: list[float] = []
    logbook = Diary() if live.point.schedule else Logbook(live.readings, len(rows))
    smooths = live.readings.smoothed is not None
    completed: list[dict[str, Floats]] = []
    for n in taking(live, rows):
        readings = live.readings
        times.append(live.time)
        logbook.note(n, readings)
        if smooths and (series := readings.smoothed):
            completed.append({"time": series.times, **series.variables})
    states = {"time": np.array(times), **logbook.history}
    return Entry(rows, states, joined(completed), live.measurements, live.warnings)


def joined(parts: list[dict[str, Floats]]) -> dict[str, Floats]:
    """In the order of time. Of several states at one time, the last counts."""
    if not (parts := [part for part in parts if part and len(part["time"])]):
        return {}
    whole = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    _, from_the_end = np.unique(whole["time"][::-1], return_index=True)
    return {name: values[-1 - from_the_end] for name, values in whole.items()}
