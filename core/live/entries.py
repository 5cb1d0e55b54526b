"""Rows of measurements as one array, and what a live filter's history gains by taking them."""

from typing import NamedTuple

import numpy as np

from ..errors import DivergenceError, InputError
from ..interrupts import check_interrupt
from ..schema.section import Floats
from .filter import LiveFilter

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


def _state(live: LiveFilter) -> dict[str, Floats | float]:
    readings = live.readings
    state = {"time": live.time, **readings.variables, "innovation": readings.innovation}
    if (log_likelihood := readings.log_likelihood) is not None:
        state["log_likelihood"] = log_likelihood
    return state


def first_entry(live: LiveFilter) -> Entry:
    """If the filter smooths, `smoothed` is not empty, though its arrays are."""
    series = live.readings.smoothed
    smoothed = {} if series is None else {"time": series.times, **series.variables}
    states = {name: np.array([value]) for name, value in _state(live).items()}
    rows = np.zeros((0, NUMBERS.start + len(live.columns.names)))
    return Entry(rows, states, smoothed, live.measurements, live.warnings)


def take_row(live: LiveFilter, row: Floats) -> None:
    check_interrupt()
    live.take(row.item(TIME), live.columns.row_of(row[NUMBERS]))


def take_rows(live: LiveFilter, rows: Floats) -> Entry:
    """After an error the filter has taken some of them, so give it a copy."""
    states = {name: np.empty((len(rows), *np.shape(value))) for name, value in _state(live).items()}
    completed: list[dict[str, Floats]] = []
    for n, row in enumerate(rows):
        try:
            take_row(live, row)
        except (InputError, DivergenceError) as error:
            if len(rows) == 1:
                raise
            raise type(error)(
                f"no row was taken, since at the row with t = {row[TIME]:.15g}: {error}"
            ) from None
        for name, value in _state(live).items():
            states[name][n] = value
        if (series := live.readings.smoothed) is not None:
            completed.append({"time": series.times, **series.variables})
    return Entry(rows, states, joined(completed), live.measurements, live.warnings)


def joined(parts: list[dict[str, Floats]]) -> dict[str, Floats]:
    """In the order of time. Of several states at one time, the last counts."""
    if not (parts := [part for part in parts if part and len(part["time"])]):
        return {}
    whole = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    _, from_the_end = np.unique(whole["time"][::-1], return_index=True)
    return {name: values[-1 - from_the_end] for name, values in whole.items()}
