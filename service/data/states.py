"""Files with one state in each row, for `filter.initial_particles`. Their numbers go into the spec."""

import re
from collections import Counter
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import IO, Any

import numpy as np

from ...core.errors import SpecError
from ...core.observing.names import listed
from ...core.spec.limits import Limits
from ...core.spec.reading import PARTICLES, changing_particles, is_file_name
from . import opened_frame, sentinels, timing
from .frame import KEYS, Frame, Series, StateRows
from .header import is_value

States = list[list[float]] | dict[str, list[float]]

_HARMLESS = re.compile("empty rows|total or a summary|is taken as names")
_PLAINLY = "save it as a plain table, with names in the first row and points for decimals"


def _usable(frame: Frame) -> list[Series]:
    """A spec has no format for this file, so what the reader had to assume is an error."""
    for _, note in frame.notes:
        if not _HARMLESS.search(note):
            raise SpecError((PARTICLES, f"is ambiguous: {note.removeprefix('is not set, so ')}; {_PLAINLY}"))
    names = [series.name for series in frame.columns if series.name]
    if any(map(is_value, names)) and not all(map(str.isdecimal, names)):
        raise SpecError((PARTICLES, f"begins with {listed(names)}, which are neither names nor all numbers"))
    timing.set_index_aside(frame, StateRows())
    if not (columns := frame.measured):
        raise SpecError((PARTICLES, "has no column of numbers"))
    for series in frame.columns:
        if series.problem and not series.role:
            raise SpecError((PARTICLES, series.problem))
    frame.take(~np.all([np.isnan(series.values) for series in columns], axis=0))
    if not len(frame.rows):
        raise SpecError((PARTICLES, "has no rows of values"))
    sentinels.clear(frame, StateRows())
    for series in columns:
        for row in np.flatnonzero(np.isnan(series.values))[:1]:
            raise SpecError(
                (PARTICLES, frame.blame(series, row, "the value is missing; give every state whole"))
            )
    return columns


def _reworded(field: str, message: str) -> str:
    """The readers speak of measurements, and advise options that this file cannot have."""
    cause = message.partition(";")[0].replace("a time and a value", "a value")
    if field.startswith(KEYS):
        return f"is ambiguous: {cause.removeprefix('is required, since ')}; {_PLAINLY}"
    return f"{cause}; {_PLAINLY}" if "observations." in message else message


def read_states(file: IO[bytes], limits: Limits) -> States:
    """By name, if the columns have names."""
    try:
        with opened_frame(file, StateRows(), limits) as frame:
            limits.enforce("values", frame.block.size, PARTICLES)
            columns = _usable(frame)
    except SpecError as error:
        raise SpecError((PARTICLES, _reworded(*error.problems[0]))) from None
    if all(not series.name or series.name.isdecimal() for series in columns):
        return np.column_stack([series.values for series in columns]).tolist()
    [(name, count)] = Counter(series.label for series in columns).most_common(1)
    if count > 1:
        raise SpecError((PARTICLES, f"has {count} columns named {name[:60]!r}; rename all but one"))
    return {series.label: series.values.tolist() for series in columns}


def with_states(
    spec: Any, opened: Callable[[str], AbstractContextManager[IO[bytes]] | None], limits: Limits
) -> Any:
    """A spec with the states of each file in place of its name, unless `opened` gives None for that."""
    values = 0

    def read(given: object) -> object:
        nonlocal values
        if not is_file_name(given) or (source := opened(given)) is None:
            return given
        with source as file:
            states = read_states(file, limits)
        values += sum(map(len, states.values() if isinstance(states, dict) else states))
        limits.enforce("values", values, PARTICLES)
        return states

    return changing_particles(spec, read)
