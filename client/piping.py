"""A live filter between two pipes: lines of CSV in, and a line of estimates out for each."""

import csv
import math
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from ..core.errors import DivergenceError, InputError, SpecError
from ..core.live.columns import Columns
from ..core.live.point import LivePoint, checked
from ..core.observing.format import Format
from ..core.observing.names import Names, bare
from ..core.spec.limits import NONE
from ..service.data.numbers import CellError, numbers
from ..service.live.times import SETTINGS, time_of_cell
from .filters import Filter

_TIME_NAMES = ("time", "t", "date", "datetime", "timestamp")


def resumed(spec: str, overrides: Mapping[str, Any], state: Path | None) -> Filter:
    """The filter in the file if that exists, and otherwise a new one."""
    new = Filter(spec, overrides=overrides)
    if not (state and state.exists()):
        return new
    saved = Filter.load(state)
    if saved.spec != new.spec:
        raise InputError(f"{state} holds a filter with another spec; give that spec, or another file")
    return saved


def _delimiter(line: str) -> str:
    return next((each for each in "\t;," if each in line), " ")


class _Lines:
    """The first line tells the delimiter, and is the header unless it begins with a digit."""

    def __init__(self, first: str, columns: Columns, format: Format) -> None:
        for key in ("every", "where", "pivot", "header"):
            if getattr(format, key):
                raise SpecError(
                    (f"observations.format.{key}", "cannot be used on a stream of rows; remove it")
                )
        self._format, self._names, self._delimiter = format, columns.names, _delimiter(first)
        cells = self._cells(first)
        self.has_header = not cells[0].lstrip("+-.")[:1].isdigit()
        header = cells if self.has_header else ["time", *columns.names]
        self._width = len(header)
        self._time = self._time_column(header, columns)
        self._time_name = header[self._time]
        kept = [n for n, name in enumerate(header) if n != self._time and name not in format.ignore]
        places = columns.of_header([header[n] for n in kept])
        self._columns = {kept[n]: columns.names[place] for n, place in places.items()}

    def _time_column(self, header: list[str], columns: Columns) -> int:
        if (name := self._format.time_column) and self.has_header:
            if (found := Names(header).find(name)) is None:
                raise SpecError(("observations.format.time_column", f"the header has no column {name!r}"))
            return found
        free = [n for n, name in enumerate(header) if columns.place(name) is None]
        named = [n for n in free if bare(header[n]).lower() in _TIME_NAMES]
        if self.has_header and not named and 0 not in free:
            raise InputError("the header has no column of times; put it first, or name it time")
        return named[0] if named else 0

    def _cells(self, line: str) -> list[str]:
        return [
            cell.strip()
            for cell in next(csv.reader([line], delimiter=self._delimiter, skipinitialspace=True))
        ]

    def _number(self, cell: str) -> float:
        return numbers(cell, self._format.decimal or ".", self._format.missing).item()

    def _model_time(self, cell: str) -> float:
        format = self._format
        if not (format.origin or format.time_unit or format.time_counts):
            return self._number(cell)
        return time_of_cell(cell, self._time_name, format)

    def read(self, line: str) -> tuple[float, dict[str, float]]:
        cells = self._cells(line)
        if len(cells) != self._width:
            raise InputError(f"it has {len(cells)} cells, and should have {self._width}")
        if self._delimiter != "," and not self._format.decimal and "," in line:
            raise InputError("it has a comma; say what that means in observations.format.decimal")
        values = {name: self._number(cells[n]) for n, name in self._columns.items()}
        return self._model_time(cells[self._time]), values


def _header(live: Filter, point: LivePoint) -> list[str]:
    names = [
        *(point.model.variables or point.model.labels or (f"x{n}" for n in range(point.dim))),
        *live.parameters,
    ]
    return ["time", *names, *(f"{name}_std" for name in names if live.std is not None)]


def _estimates(live: Filter) -> list[float]:
    stds = [] if (std := live.std) is None else [*std.tolist(), *live.parameters_std.values()]
    return [live.time, *live.estimate.tolist(), *live.parameters.values(), *stds]


def _numbered(source: Iterable[bytes], format: Format) -> Iterator[tuple[int, str]]:
    """The lines that are neither empty nor comments."""
    for number, content in enumerate(source, 1):
        line = content.decode(format.encoding or "utf-8", "replace").strip("\ufeff \r\n")
        if line.strip() and not line.startswith("#"):
            yield number, line


def pipe(live: Filter, source: Iterable[bytes], state: Path | None) -> int:
    """The answer is how many rows were refused. What has been printed is in the `state`."""
    point = checked(live.spec, NONE).point
    format = point.observations.format
    output = csv.writer(sys.stdout, lineterminator="\n")
    output.writerow(_header(live, point))
    sys.stdout.flush()
    lines, refused, has_warned = None, 0, False
    has_read = False
    passed = live.time if live.time or live.measurements else -math.inf
    for number, line in _numbered(source, format):
        if not lines and (lines := _Lines(line, Columns(point), format)).has_header:
            continue
        try:
            time, values = lines.read(line)
            has_read = True
            if time <= passed:
                if not has_warned:
                    warnings.warn(
                        f"rows up to t = {passed:.15g} are skipped, as {state} is there", stacklevel=1
                    )
                has_warned = True
                continue
            live.update(time, values)
        except (InputError, DivergenceError, CellError, csv.Error) as error:
            if not has_read and isinstance(error, SpecError) and error.problems[0].field in SETTINGS:
                raise  # since every line would be refused
            print(f"line {number} is left out: {error}", file=sys.stderr, flush=True)
            refused += 1
            continue
        passed = -math.inf
        if state:
            live.save(state)
        output.writerow(_estimates(live))
        sys.stdout.flush()
    return refused
