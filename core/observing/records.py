"""Records: measurements that each have their own time and place. They are held as they come, one in a row."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from ..caching import cached
from ..errors import SpecError
from ..grids.grid import AxisName, Grid
from ..grids.mesh_domain import AnyDomain, MeshDomain
from ..grids.positions import COLUMNS
from ..schema.section import Floats, Integers
from .columns import named
from .groups import MOST_GROUPS, NO_GROUP
from .names import listed
from .record_rows import FIRST_COMPONENT, GROUP, POSITION, STD, VALUE, WIDTH
from .table import FIELD, Table

AXES: dict[AxisName, tuple[str, ...]] = {
    "x": ("x", "lon", "longitude"),
    "y": ("y", "lat", "latitude"),
    "z": ("z", "depth", "height", "level", "lev", "altitude"),
}
"""The names that the column of each axis may have."""
PRESSURES = ("pressure", "pres", "plev")
"""Further names of z, where the levels are listed. Elsewhere such a column is more often a measurement."""
PLACES = {spelling for spellings in AXES.values() for spelling in spellings}
LABELS = {"field", "group"}

_ROUNDING = 1e-6  # of a coordinate, in single precision or in seven digits
_MOST_ROUNDING = 0.01  # spacings


class Choices(NamedTuple):
    """What a spec says of its records."""

    field: str | None
    has_expression: bool
    value_column: str | None
    std_column: str | None
    missing_std: float | None
    """For a record that has none."""
    needs_values: bool


@dataclass(frozen=True, eq=False)
class Records:
    """Those of a file that a model can use."""

    table: Table
    """With the columns of `record_rows.py`."""
    groups: tuple[str, ...]
    roles: dict[str, str]
    """What the file's columns are used for."""
    outside: int
    """How many were left out, since they lie outside the grid or have no place."""
    example: str
    """The first of those that is not on land, if there is one."""
    on_land: int = 0
    """How many of those lie where their field has no cell."""

    @property
    def report(self) -> str:
        total = len(self.table.times) + self.outside
        found = f"{self.outside:,} of {total:,} records lie outside the grid or have no place"
        first = "the first"
        if self.on_land:
            found = f"{self.on_land:,} of {total:,} records lie on land"
            if rest := self.outside - self.on_land:
                found += f" and {rest:,} outside the grid"
                first = "the first outside"
        return f"{found}, and are left out; {first} is {self.example}"


def positions_at(grid: Grid, coordinates: dict[str, Floats]) -> tuple[Floats, NDArray[np.bool_]]:
    """The positions of places, and which are inside the grid. A periodic axis goes on for one more turn."""
    count = len(coordinates["x"])
    positions, inside = np.zeros((count, 3)), np.ones(count, bool)
    for name, axis in grid.axes.items():
        along = (coordinates[name] - axis.start) / axis.spacing
        rounding = min(_ROUNDING * (abs(axis.start) + axis.length) / axis.spacing, _MOST_ROUNDING)
        margin = rounding + (axis.points if axis.periodic else 0)
        within = (along >= -margin) & (along <= axis.intervals + margin)
        along = np.where(within, along, 0.0)
        positions[:, COLUMNS[name]] = along % axis.points if axis.periodic else along.clip(0, axis.intervals)
        inside &= within
    return positions, inside


def extent(grid: Grid) -> str:
    spans = (
        f"{name} from {a.start:.7g} to {a.start + a.length:.7g}" for name, a in reversed(grid.axes.items())
    )
    return f"the grid has {', '.join(spans)}"


def std_column(table: Table, given: object) -> str | None:
    """The one that `noise_std` names, or else the records' own."""
    if isinstance(given, str):
        return table.names[named(table, given, "observations.noise_std")]
    return None if (column := table.lookup.find("std")) is None else table.names[column]


@dataclass(frozen=True)
class _Columns:
    """Which of a file's columns holds each part of a record."""

    table: Table
    domain: AnyDomain
    choices: Choices

    def _find(self, *names: str) -> int | None:
        found = next((n for n in map(self.table.lookup.find, names) if n is not None), None)
        if found in self.table.problems:
            raise SpecError((FIELD, self.table.problems[found]))
        return found

    @cached_property
    def axes(self) -> dict[str, int]:
        domain, found = self.domain, {}
        for name, spellings in AXES.items():
            if name not in domain.grid.axes:
                self._refuse_axis(name)
            elif (column := self._find(*self._spellings(name, spellings))) is not None:
                found[name] = column
            elif not (name == "z" and isinstance(domain, MeshDomain) and domain.grid.without_levels):
                self.require(name)
        return found

    def _spellings(self, name: AxisName, usual: tuple[str, ...]) -> tuple[str, ...]:
        """On a mesh: first the coordinate's own names, and no name of a column of values."""
        if not isinstance(domain := self.domain, MeshDomain):
            return usual
        key = domain.grid.key(name)
        names = domain.grid.dimensions.get(name, name), *usual, *(PRESSURES if name == "z" else ())
        names = names if key == name else (*usual[1:], *names)
        return tuple(each for each in names if each not in (*domain.fields, self.choices.value_column))

    def require(self, axis: AxisName) -> NoReturn:
        name = self.domain.grid.key(axis) if isinstance(self.domain, MeshDomain) else axis
        cause = f"has no column {name} for the records' places, but only {listed(self.table.names)}"
        remedy = f"add it, or give the sensors' {name} in observations.operator"
        raise SpecError((FIELD, f"{cause}; {remedy}"))

    def _refuse_axis(self, name: AxisName) -> None:
        """Records from all along an axis that the model lacks would pass for replicates."""
        for spelling in AXES[name]:
            column = self.table.lookup.find(spelling)
            if column is None or spelling in (*self.domain.fields, self.choices.value_column):
                continue
            values = self.table.values[:, column]
            if np.fmin.reduce(values) < np.fmax.reduce(values):
                cause = (
                    f"has places along {self.table.names[column][:40]!r}, but the model has no axis {name}"
                )
                remedy = "keep one with observations.format.where, or list it in observations.format.ignore"
                raise SpecError((FIELD, f"{cause}; {remedy}"))

    @cached_property
    def values(self) -> dict[int, str | None]:
        """Each column of values, with the field that it is named after."""
        table, choices = self.table, self.choices
        fields = {table.lookup.find(name): name for name in self.domain.fields}
        fields = {n: name for n, name in fields.items() if n is not None and n not in self.axes.values()}
        if choices.value_column:
            found = [named(table, choices.value_column, "observations.columns")]
        elif (column := self._find("value")) is not None:
            found = [column]
        elif fields and not choices.has_expression and self.field is None:
            wanted = [n for n, name in fields.items() if name == choices.field] or fields
            found = [named(table, table.names[n], FIELD) for n in wanted]
        elif table.header and table.header.value_column:
            found = [named(table, table.header.value_column, FIELD)]
        else:
            found = []
        if choices.needs_values and not found:
            remedy = (
                "name it in observations.columns, or set observations.simulate for a twin at these places"
            )
            raise SpecError((FIELD, f"has no column named value, but only {listed(table.names)}; {remedy}"))
        if not choices.needs_values and all(table.missing[n] == len(table.times) for n in found):
            return {}
        return {n: fields.get(n) for n in found}

    @cached_property
    def field(self) -> int | None:
        return self._find("field")

    @cached_property
    def group(self) -> int | None:
        return self._find("group")

    @cached_property
    def std(self) -> int | None:
        return named(self.table, self.choices.std_column, FIELD) if self.choices.std_column else None

    @property
    def roles(self) -> dict[str, str]:
        roles: dict[int | None, str] = {n: f"place: {name}" for name, n in self.axes.items()}
        roles |= {self.field: "field", self.group: "group", self.std: "noise_std"}
        roles |= dict.fromkeys(
            self.values, "observed" if self.choices.needs_values else "when it is observed"
        )
        return {self.table.names[n]: role for n, role in roles.items() if n is not None}

    def words(self, column: int) -> tuple[str, ...]:
        assert self.table.header
        return self.table.header.words[self.table.names[column]]

    def field_number(self, name: str | None) -> int:
        """Of a record that names this field, or none."""
        own, key = self.choices.field, "observations.operator.field"
        if self.choices.has_expression:
            return 0
        if name and own and name != own:
            remedy = "remove it, or keep its records with observations.format.where"
            raise SpecError((key, f"is {own}, but some records are of {name[:70]}; {remedy}"))
        return self.domain.field_number(name, FIELD) if name else self.domain.field_number(own, key)

    def field_numbers(self, rows: NDArray[np.intp], columns: NDArray[np.intp]) -> Floats:
        """`columns` count among those of `values`."""
        if not len(rows):
            return np.zeros(0)
        if self.field is None:
            return np.array([*map(self.field_number, self.values.values() or [None])], float)[columns]
        names = (*self.words(self.field), None)
        if self.choices.has_expression and len(names) > 2:
            cause = f"has several fields ({listed(names[:-1])}), but the operator observes one expression"
            raise SpecError((FIELD, f"{cause}; keep its records with observations.format.where"))
        codes = np.nan_to_num(self.table.values[rows, self.field], nan=len(names) - 1).astype(np.intp)
        numbers = np.zeros(len(names))
        for code in np.unique(codes):
            numbers[code] = self.field_number(names[code])
        return numbers[codes]


class _Located(NamedTuple):
    """The values that can be used, and the others."""

    rows: Integers
    columns: Integers
    """They count among the columns of values."""
    fields: Floats
    positions: Floats
    outside: int
    example: str
    on_land: int = 0


def _place(table: Table, columns: _Columns, row: int) -> str:
    is_mesh = isinstance(columns.domain, MeshDomain)
    places = {table.names[n] if is_mesh else name: table.values[row, n] for name, n in columns.axes.items()}
    return f"{table.place(row)}, at {', '.join(f'{name} = {value:.7g}' for name, value in places.items())}"


def _on_grid(table: Table, columns: _Columns, grid: Grid, known: NDArray[np.bool_]) -> _Located:
    positions, inside = positions_at(grid, {name: table.values[:, n] for name, n in columns.axes.items()})
    outside, example = known & ~inside[:, None], ""
    if outside.any():
        example = f"{_place(table, columns, int(outside.any(axis=1).argmax()))}, while {extent(grid)}"
    rows, which = np.nonzero(known & inside[:, None])
    return _Located(
        rows, which, columns.field_numbers(rows, which), positions[rows], int(outside.sum()), example
    )


def _on_mesh(table: Table, columns: _Columns, domain: MeshDomain, known: NDArray[np.bool_]) -> _Located:
    """Here a place depends on its field, which may have no levels, and has its own land."""
    rows, which = np.nonzero(known)
    fields = columns.field_numbers(rows, which).astype(np.intp)
    is_flat = np.isin(domain.fields, domain.grid.without_levels)
    if "z" in domain.axes and "z" not in columns.axes and not is_flat[fields].all():
        columns.require("z")
    positions, inside = domain.locate(
        {name: table.values[rows, n] for name, n in columns.axes.items()}, fields
    )
    on_land = inside & domain.on_land(positions, fields)
    used, example = inside & ~on_land, ""
    if not used.all():
        # Land is expected, while a place outside may show a wrong unit or sign.
        first = int(used.argmin() if inside.all() else inside.argmin())
        cause = (
            f"where {domain.fields[fields[first]]} has no value"
            if inside[first]
            else f"while {domain.extent}"
        )
        example = f"{_place(table, columns, int(rows[first]))}, {cause}"
    counts = int((~used).sum()), example, int(on_land.sum())
    return _Located(rows[used], which[used], fields[used], positions[used], *counts)


def placed_records(table: Table, domain: AnyDomain, choices: Choices) -> Records:
    """In the file's order within each time."""
    columns = _Columns(table, domain, choices)
    _ = columns.axes  # a missing place is reported before a missing value
    values = table.values[:, [*columns.values]] if columns.values else np.zeros((len(table.times), 1))
    known = ~np.isnan(values)
    if isinstance(domain, MeshDomain):
        found = _on_mesh(table, columns, domain, known)
    else:
        found = _on_grid(table, columns, domain.grid, known)
    rows, which = found.rows, found.columns
    groups = () if columns.group is None else columns.words(columns.group)
    if len(groups) > MOST_GROUPS:
        remedy = "join some, or list the column in observations.format.ignore"
        raise SpecError((FIELD, f"has {len(groups):,} groups, past the limit of {MOST_GROUPS:,}; {remedy}"))
    own = np.empty((len(rows), WIDTH))
    own[:, VALUE] = values[rows, which]
    own[:, STD] = 1.0 if columns.std is None else table.values[rows, columns.std]
    if choices.missing_std is not None:
        own[np.isnan(own[:, STD]), STD] = choices.missing_std
    own[:, GROUP] = np.nan if columns.group is None else table.values[rows, columns.group]
    own[np.isnan(own[:, GROUP]), GROUP] = NO_GROUP
    own[:, FIRST_COMPONENT] = domain.sites * found.fields
    own[:, POSITION:] = found.positions
    value_name = table.names[next(iter(columns.values))] if len(columns.values) == 1 else "value"
    kept = replace(
        table,
        times=table.times[rows],
        values=own,
        names=(value_name, choices.std_column or "std", "group", "field", "z", "y", "x"),
        rows=rows + 1 if table.rows is None else np.asarray(table.rows)[rows],
        dates=None if table.dates is None else table.dates[rows],
        problems={},
        doubts={},
        suspects={},
    )
    return Records(kept, groups, columns.roles, found.outside, found.example, found.on_land)


@cached(4)
def usable(table: Table, domain: AnyDomain, choices: Choices) -> Records:
    """Of a whole file, which must have some."""
    found = placed_records(table, domain, choices)
    if not len(found.table.times):
        cause = f"inside the grid; the first is {found.example}" if found.outside else "with a value"
        raise SpecError((FIELD, f"has no record {cause}; check the columns and their units"))
    return found
