"""Many points at once, from a few templates. Each serves the points that differ from it only in numbers."""

from collections import defaultdict
from collections.abc import Callable, Generator, Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np

from ..engine.point import Point
from ..engine.template import Template
from ..errors import SpecError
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
