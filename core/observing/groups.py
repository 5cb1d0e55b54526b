"""Groups of observations, such as those of one kind of instrument. A passive one is scored, but not used."""

from collections.abc import Mapping, Sequence
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from ..compiler import Integer, Record, Size, Vector, kernel, optional, whole, zeros
from ..errors import SpecError
from ..schema.section import Index, Integers, one_of, suggestion
from .sensor import Sensor

MOST_GROUPS = 1000
NO_GROUP = -1

Name = Annotated[str, Field(min_length=1, max_length=100)]
Members = Annotated[
    Annotated[list[Index | str], Field(min_length=1)],
    one_of("a list of numbers, counted from 0, or of names"),
]


class Groups(NamedTuple):
    names: tuple[str, ...] = ()
    of_rows: Integers = np.zeros(0, np.intp)
    """The number of each row's group, or `NO_GROUP`. It is empty if there are no groups."""
    passive: tuple[str, ...] = ()

    @classmethod
    def of(cls, names: Sequence[str], of_rows: Integers, passive: Sequence[str]) -> "Groups":
        for name in passive:
            if name not in names:
                remedy = suggestion(name, names[:50]) if names else "name its rows in observations.groups"
                raise SpecError(("observations.passive", f"{name} is no group; {remedy}"))
        return cls(tuple(names), of_rows, tuple(name for name in names if name in passive))

    @property
    def is_passive(self) -> Integers:
        """1 or 0 for each group."""
        return np.array([name in self.passive for name in self.names], np.intp)

    @property
    def passive_rows(self) -> Integers:
        return np.flatnonzero(np.isin(self.of_rows, np.flatnonzero(self.is_passive)))


def numbered(
    members: Sequence[int | str], count: int, namings: Sequence[Sequence[str]], key: str
) -> Integers:
    """The sorted numbers of some of `count` things. A name stands for all that have it in one of the
    `namings`."""
    found = [each for each in members if not isinstance(each, str)]
    if found and max(found) >= count:
        raise SpecError((key, f"{max(found)} is past the last; use 0 to {count - 1}"))
    names = {each: None for each in members if isinstance(each, str)}
    for naming in namings if names else ():
        found += [n for n, name in enumerate(naming) if name in names]
        known = set(naming)
        names = {name: None for name in names if name not in known}
    for name in names:
        choices = next(filter(None, namings), ())
        remedy = suggestion(name, choices[:50]) if choices else f"use the numbers 0 to {count - 1}"
        raise SpecError((key, f"nothing has the name {name[:70]}; {remedy}"))
    return np.unique(found)


def groups_of_rows(
    given: Mapping[str, Sequence[int | str]], count: int, namings: Sequence[Sequence[str]]
) -> Integers:
    """As `Groups.of_rows`."""
    of_rows = np.full(count if given else 0, NO_GROUP, np.intp)
    for number, (name, members) in enumerate(given.items()):
        key = f"observations.groups.{name}"
        rows = numbered(members, count, namings, key)
        for row in rows[of_rows[rows] != NO_GROUP]:
            raise SpecError((key, f"row {row} is also in {[*given][of_rows[row]]}; keep it in one group"))
        of_rows[rows] = number
    return of_rows


class Withholding(Record):
    """Keeps the passive groups from the filter. This base class is for a point that has none."""

    observed: Size = 0
    withheld: Vector = zeros("observed")
    """1 for each row that has a value now, and is passive."""

    @optional
    def withhold(self, sensor: Sensor) -> None:
        """Mark those rows as missing."""

    @optional
    def blank(self, innovation: Vector) -> None:
        """Make their innovations zero."""

    @optional
    def reopen(self, sensor: Sensor) -> None:
        """Undo `withhold`, before the next observation."""


class _Passive(Withholding):
    is_passive: Vector
    """For each group."""
    used: Integer = 0
    """The values of this time that the filter has been given."""

    @kernel
    def withhold(self, sensor: Sensor) -> None:
        for i in range(self.observed):
            group = whole(sensor.group[i])
            if group >= 0 and whole(self.is_passive[max(group, 0)]):
                self.withheld[i] = sensor.present[i]
                sensor.present[i] = 0.0
            self.used += whole(sensor.present[i])
        sensor.idle[0] = 1.0 if self.used == 0 else 0.0
        if not sensor.more:
            self.used = 0
        self.blank(sensor.innovation)
        sensor.mask()
        sensor.changed = 1

    @kernel
    def blank(self, innovation: Vector) -> None:
        for i in range(self.observed):
            if whole(self.withheld[i]):
                innovation[i] = 0.0

    @kernel
    def reopen(self, sensor: Sensor) -> None:
        sensor.present += self.withheld
        self.withheld[:] = 0.0
        sensor.mask()


def withholding(groups: Groups) -> Withholding:
    if not groups.passive:
        return Withholding()
    return _Passive(observed=len(groups.of_rows), is_passive=groups.is_passive)
