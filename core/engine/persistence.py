"""What a run must keep to go on later: the fields that its records list as `persistent`, by name.

Neither the spec's constants nor working arrays are among them, and no name or shape depends on the CPU. So
another program, with other numbers or of a later release, can take the run over.
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from ..caching import cached
from ..compiler import Field
from ..compiler.layouts import Layout, positions_from
from ..errors import InputError
from ..observing.sensor import Sensor
from ..schema.section import Floats, Integers
from .state import State

_SENSOR_COPIES = "filter.sensors"
"""Of var4d: a whole sensor in each row. Its parts are kept by name too, since their order may change."""


class Place(NamedTuple):
    positions: Integers
    """In a run's record, in the field's shape."""
    owner: type
    """The class of the record that holds it."""


def _listed(layout: Layout) -> dict[str, type]:
    """Each persistent field, with the class that lists it."""
    return {name: base for base in layout.owner.__mro__ for name in vars(base).get("persistent", ())}


def _fields(
    layout: Layout, path: str, first: int, is_whole: bool, in_group: bool
) -> Iterator[tuple[str, Place]]:
    """A record that is listed persists whole. The parts of a group go by class, and not by their order."""
    listed = _listed(layout)
    for name, (offset, kind) in layout.data.items():
        persists = is_whole or name in listed
        own = f"{path}{listed[name].__name__}.{name}" if in_group and name in listed else path + name
        if isinstance(kind, Layout):
            inner = path if layout.is_group and not is_whole else f"{own}."
            yield from _fields(kind, inner, first + offset, persists, layout.is_group and not is_whole)
        elif persists and name != "flat" and math.prod(getattr(kind, "shape", ())):
            yield own, Place(positions_from(first + offset, kind), layout.owner)


@cached(8)
def persistent_fields(layout: Layout) -> dict[str, Place]:
    """Each by its path, such as `state.filter.estimate`."""
    found = dict(_fields(layout, "", 0, is_whole=False, in_group=False))
    if copies := found.pop(_SENSOR_COPIES, None):
        parts = _fields(layout.find(Sensor)[1], f"{_SENSOR_COPIES}.", 0, is_whole=True, in_group=False)
        found |= {name: Place(copies.positions[:, part.positions], copies.owner) for name, part in parts}
    return found


def persisted(state: State) -> dict[str, Floats]:
    """Each array begins with the axis of runs."""
    return {name: state.at(positions) for name, (positions, _) in persistent_fields(state.layout).items()}


def restore(state: State, fields: Mapping[str, Floats], tick: int) -> None:
    """Make runs that have been started, and stand at t = 0, into those whose fields these are."""
    records = state.records.copy()
    for name, (positions, _) in persistent_fields(state.layout).items():
        if name not in fields or fields[name].shape != (state.runs, *positions.shape):
            raise InputError(f"its {name} does not fit this model and filter")
        records[:, positions] = fields[name]
    records[:, state.layout.positions(Field(Sensor, "changed"))] = (
        1  # so that all that follows from H is found again
    )
    state.lanes = State.of(state.layout, records, tick).lanes
    state.tick = tick
