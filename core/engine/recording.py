"""What a kernel must carry and record so that some variables can be stored."""

import copy
import math
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property

import numpy as np

from ..compiler import Field
from ..compiler.records import layout_of
from ..diagnostics import VARIABLES
from ..diagnostics.probe import Probe, Watched
from ..diagnostics.states.restart import RESTART
from ..filters.setting import Climate
from ..schema.section import Floats, Integers
from .assembly import assemble
from .point import Point
from .restarting import Saving
from .tiles.choice import tile_count


class Recording:
    def __init__(
        self,
        point: Point,
        variables: tuple[str, ...],
        climate: Climate | None = None,
        further: tuple[type[Probe], ...] = (),
        streamed: Collection[str] = (),
        may_tile: bool = False,
    ) -> None:
        """The `further` probes come after those that the variables need. Nothing is recorded for variables
        that are `streamed`."""
        self.variables = variables
        self.streamed = tuple(name for name in variables if name in streamed)
        self.gathered = tuple(name for name in variables if name not in streamed)
        self._point, self._context = point, point.context
        probes = dict.fromkeys(probe for name in variables for probe in VARIABLES[name].probes)
        self.tiles = tile_count(point, variables) if may_tile else 0
        """Into which its ensemble is split, or 0."""
        self.run = assemble(point, (*probes, *further), climate, self.tiles > 0)
        self.layout = layout_of(self.run)
        self._reduced: dict[frozenset[str], Recording] = {}

    def without(self, names: Collection[str]) -> "Recording":
        """Of the same kernel, with these variables left out."""
        key = frozenset(names)
        if key not in self._reduced:
            self._reduced[key] = self._without(key)
        return self._reduced[key]

    def _without(self, names: Collection[str]) -> "Recording":
        other = copy.copy(self)
        other._reduced = {}
        other.variables = tuple(name for name in self.variables if name not in names)
        other.gathered = tuple(name for name in self.gathered if name not in names)
        for cached in ("_fields", "_totals", "positions", "total_positions", "saving"):
            vars(other).pop(cached, None)
        return other

    def fill(self, recorded: Floats, values: Mapping[Field, Floats]) -> None:
        """Put in place those that it records. Each array begins with the axes (run, time)."""
        for field, part in _split(recorded, self._fields).items():
            if field in values:
                part[...] = values[field]

    def _needed(self, names: Iterable[str]) -> dict[Field, None]:
        fields = [field for name in names for field in VARIABLES[name].recorded(self._context)]
        return dict.fromkeys([Watched.error, *fields])

    def count(self, names: Iterable[str]) -> int:
        """The numbers that these variables need at each saved time."""
        return sum(math.prod(self.layout.place(field)[1]) for field in self._needed(names))

    @cached_property
    def _fields(self) -> dict[Field, Integers]:
        return {field: self.layout.positions(field) for field in self._needed(self.gathered)}

    @cached_property
    def _totals(self) -> dict[Field, Integers]:
        fields = [field for name in self.gathered for field in VARIABLES[name].totals]
        return {field: self.layout.positions(field) for field in fields}

    @cached_property
    def positions(self) -> Integers:
        """In the run's record, of every number that is recorded at a saved time. The first is the error's."""
        return _joined(self._fields)

    @cached_property
    def total_positions(self) -> Integers:
        """Of those that are read when a run has ended. Any of `saving` come last."""
        positions = _joined(self._totals)
        return np.append(positions, self.saving.positions) if self.saving else positions

    @cached_property
    def saving(self) -> Saving | None:
        """If it saves a restart."""
        return Saving.of(self._point, self.layout) if RESTART in self.variables else None

    def by_field(self, recorded: Floats, totals: Floats) -> tuple[dict[Field, Floats], dict[Field, Floats]]:
        """The last axis of each holds the numbers at its positions."""
        return _split(recorded, self._fields), _split(totals, self._totals)


def _joined(fields: dict[Field, Integers]) -> Integers:
    return np.concatenate([np.zeros(0, np.intp), *(each.ravel() for each in fields.values())])


def _split(values: Floats, fields: dict[Field, Integers]) -> dict[Field, Floats]:
    parts = {}
    first = 0
    for field, places in fields.items():
        parts[field] = values[..., first : first + places.size].reshape(*values.shape[:-1], *places.shape)
        first += places.size
    return parts
