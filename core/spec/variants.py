"""Many points at once, from a few templates. Each serves the points that differ from it only in numbers."""

from collections import defaultdict
from collections.abc import Callable, Generator, Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..engine.point import Point
from ..engine.template import Template
from ..errors import SpecError
from ..schema.section import Floats, Integers
from ..tracing import UntraceableError
from .experiment import Experiment
from .overrides import keys_of
from .space import Values

T = TypeVar("T", bound=Template)

Setting: TypeAlias = tuple[int, Values]
"""A base of the experiment, and the values of any further paths."""

_WORTH_TRACING = 3  # points of one kind; tracing takes about as long as making so many
_MOST_TEMPLATES, _FOR_EACH_SERIES = 64, 4
# What they say is read from the point itself, and not from a run's record.
_NEVER_TRACED = ("time.", "diagnostics.", "ensemble.members")


class _Row(NamedTuple):
    place: int
    """Among the settings that were given."""
    setting: Setting
    numbers: Mapping[str, float]


class _Traceable(NamedTuple):
    """Of the points of one kind: the paths whose numbers a template can take, and those that are integers."""

    paths: tuple[str, ...] = ()
    whole: tuple[str, ...] = ()


@dataclass
class _Family(Generic[T]):
    """The points that agree in all but their traceable numbers."""

    paths: tuple[str, ...]
    whole: tuple[str, ...]
    met: int = 0
    templates: list[T] = field(default_factory=list)
    valid: dict[str, tuple[float, float]] = field(default_factory=dict)
    """For each path, the range of the values that the schema has accepted. Its rules are all ranges."""

    def is_known_valid(self, row: _Row) -> bool:
        for path, (low, high) in self.valid.items():
            if not low <= row.numbers[path] <= high or (path in self.whole and row.numbers[path] % 1):
                return False
        return bool(self.valid)

    def are_known_valid(self, table: Floats) -> NDArray[np.bool_]:
        """For rows with a number for each path, which is whole where it must be."""
        low, high = np.array([self.valid.get(path, (np.inf, -np.inf)) for path in self.paths]).T
        return ((low <= table) & (table <= high)).all(axis=1)

    def widen(self, row: _Row) -> None:
        for path in self.paths:
            number = row.numbers[path]
            low, high = self.valid.get(path, (number, number))
            self.valid[path] = min(low, number), max(high, number)

    def extremes(self, rows: list[_Row]) -> Iterator[_Row]:
        for path in self.paths if rows else ():
            numbers = [row.numbers[path] for row in rows]
            yield from (rows[np.argmin(numbers)], rows[np.argmax(numbers)])


def _keys(paths: Sequence[str]) -> list[str]:
    return [".".join(keys_of({}, path)) for path in paths]


def _family_key(kind: Hashable, traceable: _Traceable, row: _Row) -> Hashable:
    return kind, *[number for path, number in row.numbers.items() if path not in traceable.paths]


class Variants(Generic[T]):
    """`make` gives the template of a point, over some keys. It may raise a `SpecError`."""

    def __init__(self, experiment: Experiment, make: Callable[[Point, Sequence[str]], T]) -> None:
        self._experiment = experiment
        self._make = make
        self._traceable: dict[Hashable, _Traceable] = {}
        self._met: dict[Hashable, int] = defaultdict(int)
        self._families: dict[Hashable, _Family[T]] = {}
        self._room = _MOST_TEMPLATES + _FOR_EACH_SERIES * len(experiment.series)

    def bound(self, settings: Sequence[Setting]) -> Iterator[tuple[T | SpecError, list[int]]]:
        """Templates, each with the setting that each of its rows is; or why one setting is invalid."""
        kinds: dict[Hashable, list[_Row]] = defaultdict(list)
        for index, setting in enumerate(settings):
            kind, numbers = self._experiment.kind_and_numbers(*setting)
            kinds[kind].append(_Row(index, setting, numbers))
        for kind, rows in kinds.items():
            traceable = self._traceable_in(kind, rows)
            if not traceable.paths:
                yield from map(self._plain, rows)
                continue
            families: dict[Hashable, list[_Row]] = defaultdict(list)
            for row in rows:
                families[_family_key(kind, traceable, row)].append(row)
            for key, related in families.items():
                if key not in self._families:
                    self._families[key] = _Family(*traceable)
                yield from self._of_family(self._families[key], related)

    def bound_rows(
        self, base: int, fixed: Values, paths: Sequence[str], numbers: Floats
    ) -> Iterator[tuple[T | SpecError, Integers]]:
        """As `bound`, for settings that differ only in the real numbers at these paths, with a row each.

        Those that a template is known to suit take no time in Python.
        """
        left = np.arange(len(numbers))

        def setting(row: int) -> Setting:
            return base, {**fixed, **dict(zip(paths, numbers[row].tolist(), strict=True))}

        def one_by_one(rows: Integers) -> Iterator[tuple[T | SpecError, Integers]]:
            return ((made, rows[places]) for made, places in self.bound([*map(setting, rows)]))

        if len(left) > 2 * _WORTH_TRACING and not self._family_of(setting(0), paths):
            yield from one_by_one(left[:_WORTH_TRACING])
            left = left[_WORTH_TRACING:]
        if len(left) > _WORTH_TRACING and (family := self._family_of(setting(0), paths)):
            shared = self._experiment.kind_and_numbers(*setting(0))[1]
            table = np.tile([float(shared[path]) for path in family.paths], (len(numbers), 1))
            table[:, [family.paths.index(path) for path in paths]] = numbers
            farthest = left[np.union1d(table[left].argmin(axis=0), table[left].argmax(axis=0))]
            doubtful = farthest[~family.are_known_valid(table[farthest])]
            yield from one_by_one(doubtful)  # which widens what is known
            unserved = np.zeros(len(numbers), bool)
            unserved[left] = True
            unserved[doubtful] = False
            known = family.are_known_valid(table)
            for template in family.templates:
                rows = np.flatnonzero(unserved & known)
                for first in range(0, len(rows), template.most_rows):
                    some = rows[first : first + template.most_rows]
                    bound, suits = template.bind(table[some])
                    unserved[some[suits]] = False
                    yield from [(bound, some[suits])] if suits.any() else ()
            left = np.flatnonzero(unserved)
        yield from one_by_one(left)

    def _family_of(self, setting: Setting, paths: Sequence[str]) -> _Family[T] | None:
        """If it has a template that takes real numbers at all these paths."""
        kind, numbers = self._experiment.kind_and_numbers(*setting)
        traceable = self._traceable.get(kind, _Traceable())
        family = self._families.get(_family_key(kind, traceable, _Row(0, setting, numbers)))
        return (
            family if family and family.templates and {*paths} <= {*family.paths} - {*family.whole} else None
        )

    def _plain(self, row: _Row) -> tuple[T | SpecError, list[int]]:
        try:
            return self._make(self._experiment.setting(*row.setting), ()), [row.place]
        except SpecError as error:
            return error, [row.place]

    def _traceable_in(self, kind: Hashable, rows: list[_Row]) -> _Traceable:
        """Nothing, until it is worth finding out and one of the rows is valid."""
        if kind not in self._traceable and rows[0].numbers and self._room > 0:
            self._met[kind] += len(rows)
            for row in (rows[0], rows[len(rows) // 2], rows[-1]) if self._met[kind] >= _WORTH_TRACING else ():
                with suppress(SpecError):
                    self._traceable[kind] = self._try_tracing(kind, row)
                    break
        return self._traceable.get(kind, _Traceable())

    def _try_tracing(self, kind: Hashable, row: _Row) -> _Traceable:
        """All paths together or, failing that, those that can be traced on their own."""
        point = self._experiment.setting(*row.setting)
        types = {
            path: type(point.sections.number(key))
            for path, key in zip(row.numbers, _keys([*row.numbers]), strict=True)
            if not key.startswith(_NEVER_TRACED)
        }
        paths = [path for path in types if types[path] in (int, float)]
        if not (template := self._traced(point, paths)) and len(paths) > 1:
            paths = [path for path in paths if self._traced(point, [path])]
            template = self._traced(point, paths)
        if not template:
            return _Traceable()
        found = _Traceable(tuple(paths), tuple(path for path in paths if types[path] is int))
        self._families[_family_key(kind, found, row)] = _Family(*found, templates=[template])
        self._room -= 1
        return found

    def _traced(self, point: Point, paths: Sequence[str]) -> T | None:
        try:
            return self._make(point, _keys(paths)) if paths else None
        except UntraceableError:
            return None

    def _of_family(self, family: _Family[T], rows: list[_Row]) -> Iterator[tuple[T | SpecError, list[int]]]:
        family.met += len(rows)
        if not family.templates and (family.met < _WORTH_TRACING or self._room <= 0):
            yield from map(self._plain, rows)
            return
        rows = yield from self._within_the_schema(family, rows)
        for template in family.templates:
            rows = yield from self._served(template, family, rows)
        while rows:
            first, *rows = rows
            try:
                point = self._experiment.setting(*first.setting)
                template = self._traced(point, family.paths) if self._room > 0 else None
                yield template or self._make(point, ()), [first.place]
            except SpecError as error:
                yield error, [first.place]
                continue
            if template:
                self._room -= 1
                family.templates.append(template)
                rows = yield from self._served(template, family, rows)

    def _within_the_schema(
        self, family: _Family[T], rows: list[_Row]
    ) -> Generator[tuple[SpecError, list[int]], None, list[_Row]]:
        """It validates the rows that lie beyond all earlier ones, the farthest first."""
        doubtful = [row for row in rows if not family.is_known_valid(row)]
        refused: set[int] = set()
        for row in [*family.extremes(doubtful), *doubtful]:
            if row.place not in refused and not family.is_known_valid(row):
                try:
                    self._experiment.setting(*row.setting)
                    family.widen(row)
                except SpecError as error:
                    refused.add(row.place)
                    yield error, [row.place]
        return [row for row in rows if row.place not in refused] if refused else rows

    def _served(
        self, template: T, family: _Family[T], rows: list[_Row]
    ) -> Generator[tuple[T, list[int]], None, list[_Row]]:
        """It returns the rows that the template does not suit."""
        left: list[_Row] = []
        for first in range(0, len(rows), template.most_rows):
            some = rows[first : first + template.most_rows]
            numbers = np.array([[row.numbers[path] for path in family.paths] for row in some], float)
            bound, suits = template.bind(numbers)
            pairs = [*zip(some, suits.tolist(), strict=True)]
            if len(bound.numbers):
                yield bound, [row.place for row, is_suited in pairs if is_suited]
            left += [row for row, is_suited in pairs if not is_suited]
        return left
