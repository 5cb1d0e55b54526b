"""What the caller hands a live filter, checked and put in the kernel's order."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from numbers import Real
from typing import NamedTuple

import numpy as np

from ..engine.point import Point
from ..errors import DivergenceError, InputError, SpecError
from ..observing.names import Names, listed
from ..schema.messages import shown
from ..schema.section import Floats, suggestion

_CHECKED_VALUES = 2**14  # at once


class Row(NamedTuple):
    """NaN stands for a number that was not given."""

    measured: Sequence[float] | None
    """A value for each row of H, and then any standard deviations; None if nothing was measured."""
    inputs: Sequence[float] | None = None
    note: str | None = None
    """What the caller should know of how it was read."""


@contextmanager
def at_row(time: float, has_others: bool) -> Iterator[None]:
    """An error says which row is at fault, if there are several."""
    try:
        yield
    except (InputError, DivergenceError) as error:
        if not has_others or isinstance(error, SpecError):
            raise
        raise type(error)(f"no row was taken, since at the row with t = {time:.15g}: {error}") from None


def number(given: object, what: str) -> float:
    """NaN if it is missing."""
    if given is None or given is np.ma.masked or type(given).__name__ == "NAType":
        return math.nan
    with suppress(TypeError, ValueError, OverflowError):
        array = np.asarray(given)
        is_number = isinstance(given, Real) or (array.dtype.kind in "biuf" and array.size == 1)
        if is_number and not math.isinf(value := float(array.item())):
            return value
    raise InputError(f"{what} is {shown(given)}; give a finite number")


def by_name(given: object) -> Mapping[object, object] | None:
    """A pandas Series counts as a mapping if it has names."""
    if isinstance(given, Mapping):
        return given
    index = getattr(given, "index", None)
    if getattr(given, "ndim", 0) == 1 and index is not None and all(isinstance(key, str) for key in index):
        return dict(zip(index, given, strict=True))  # type: ignore
    return None


class Columns:
    """They are those of the table that a batch run would read."""

    def __init__(self, point: Point) -> None:
        tables = point.tables
        self.names = tables.measured.table.names
        self.observed = tables.measured.headers
        """The name of each row of H."""
        self.inputs = point.model.inputs
        self._values = np.array(tables.columns, np.intp)
        self._inputs = np.array(tables.input_columns, np.intp)
        self._stds = tables.measured.stds
        self._fixed_stds = np.array([std.value if std.column is None else 1.0 for std in self._stds])
        self._with_stds = np.flatnonzero([std.column is not None for std in self._stds])
        """The rows of H whose standard deviations are in the table."""
        self._std_columns = np.array([self._stds[n].column for n in self._with_stds], np.intp)
        self._distribution = point.observations.distribution
        self._is_plain = (
            not self._stds and self._distribution.additive and not {*self._inputs} & {*self._values}
        )
        self._places = {
            **dict(zip(point.observations.operator.names(point.model), tables.columns, strict=False)),
            **dict(zip(self.inputs, tables.input_columns, strict=True)),
            **{name: n for n, name in enumerate(self.names)},
        }
        self._spellings = Names([*self._places])

    def row(self, values: object, inputs: object) -> Row:
        if inputs is None and self._is_plain:  # a short way for the commonest case
            plain = values.tolist() if type(values) is np.ndarray else values
            try:
                if type(plain) is list and len(plain) == len(self.observed) and math.isfinite(sum(plain)):
                    return Row(plain)
            except (TypeError, OverflowError):
                pass
        return next(self.rows_of(self.numbers(values, inputs)[None]))

    def numbers(self, values: object, inputs: object) -> Floats:
        """One for each of `names`."""
        numbers = np.full(len(self.names), np.nan)
        if (named := by_name(values)) is not None:
            self._fill(numbers, named)
        elif values is not None:
            numbers[self._values] = _in_order(values, self.observed, "values")
        if inputs is not None:
            self._fill_inputs(numbers, inputs)
        return numbers

    def rows_of(self, table: Floats) -> Iterator[Row]:
        """The table's columns are those of `names`. A row that cannot be taken raises when its turn comes."""
        span = _CHECKED_VALUES // table.shape[1] + 1 if len(table) else 1
        for first in range(0, len(table), span):
            part = table[first : first + span]
            values, inputs = part[:, self._values], part[:, self._inputs]
            measured, refusal = self._measured(part, values)
            absent = np.isnan(values).all(axis=1), np.isnan(inputs).all(axis=1)
            rows = zip(measured.tolist(), inputs.tolist(), np.transpose(absent).tolist(), strict=False)
            for row, given, (lacks_values, lacks_inputs) in rows:
                yield Row(None if lacks_values else row, None if lacks_inputs else given)
            if refusal:
                raise InputError(refusal)

    def count(self, row: Row) -> int:
        """The measurements in it."""
        return int(row.measured is not None)

    def block(self, values: object, inputs: object) -> tuple[Floats, str | None]:
        """As `numbers`, in as many rows as they need; and a `Row.note`."""
        return self.numbers(values, inputs)[None], None

    def timed_rows(self, times: Floats, table: Floats) -> Iterator[tuple[float, Row]]:
        """As `rows_of`, each with its time."""
        rows = self.rows_of(table)
        for time in times.tolist():
            with at_row(time, len(times) > 1):
                row = next(rows)
            yield time, row

    def place(self, name: str) -> int | None:
        """Of a column among `names`. As in a file, letter case and units count only where they must."""
        if name in self._places:
            return self._places[name]
        with suppress(SpecError):
            if (found := self._spellings.find(name)) is not None:
                return [*self._places.values()][found]
        return None

    def of_header(self, header: Sequence[str]) -> dict[int, int]:
        """For each column of a table that the filter takes, its place among `names`.

        If no name is known they count in order. Further columns are left out only if none is lacking, since
        they may be misspelt.
        """
        found = {n: place for n, name in enumerate(header) if (place := self.place(name)) is not None}
        spellings = Names(header)
        for name, place in self._places.items():
            if place not in found.values() and (n := spellings.find(name)) is not None:
                found.setdefault(n, place)
        if not found and len(header) == len(self.names):
            return {n: n for n in range(len(header))}
        if len({*found.values()}) < len(found):
            raise InputError(f"two of the columns ({listed(header)}) name the same value; keep one")
        if len(found) < min(len(header), len(self.names)):
            unknown = [name for n, name in enumerate(header) if n not in found]
            remedy = "rename them, or list them in observations.format.ignore"
            raise InputError(f"the filter takes {listed(self.names)}, and not {listed(unknown)}; {remedy}")
        return found

    def _fill(self, numbers: Floats, named: Mapping[object, object]) -> list[int]:
        filled: dict[int, object] = {}
        for key, value in named.items():
            if (place := self.place(str(key))) is None:
                remedy = suggestion(str(key), [*self._places][:50])
                raise InputError(f"the filter takes nothing named {shown(key)}; {remedy}")
            if filled.setdefault(place, key) != key:
                raise InputError(f"{shown(filled[place])} and {shown(key)} name the same value; keep one")
            numbers[place] = number(value, self.names[place][:60])
        return [*filled]

    def _fill_inputs(self, numbers: Floats, inputs: object) -> None:
        if (named := by_name(inputs)) is None:
            if not self.inputs:
                raise InputError("the filter has no inputs; name them in the spec's inputs.columns")
            numbers[self._inputs] = _in_order(inputs, self.inputs, "inputs")
            return
        for place in {*self._fill(numbers, named)} - {*self._inputs.tolist()}:
            raise InputError(f"{self.names[place][:60]} is no input; give it among the values")

    def _measured(self, table: Floats, values: Floats) -> tuple[Floats, str | None]:
        """The values and standard deviations, up to the first row that is refused; and why that is."""
        distribution, refusal = self._distribution, None
        if not distribution.additive:
            wrong = (values < 0) | (values % 1 > 0) if distribution.counts else values <= 0
            need = "whole numbers from zero up" if distribution.counts else "positive values"
            for row, n in np.argwhere(wrong)[:1]:
                cause = f"{self.observed[n][:60]} is {values[row, n]:.15g}"
                refusal = f"{cause}, but {distribution.kind} noise gives only {need}"
                values = values[:row]
        if not self._stds:
            return values, refusal
        given = table[: len(values), self._std_columns]
        stds = np.tile(self._fixed_stds, (len(values), 1))
        stds[:, self._with_stds] = np.where(np.isnan(given), 1.0, given)
        measured = np.hstack([values, stds])
        for row, n in np.argwhere(~np.isnan(values[:, self._with_stds]) & ~(given > 0))[:1]:
            name = self.names[self._std_columns[n]][:60]
            remedy = f"give the values by name, with a positive {name!r} among them"
            refusal = f"{self.observed[self._with_stds[n]][:60]} needs its standard deviation; {remedy}"
            measured = measured[:row]
        return measured, refusal


def _in_order(given: object, names: Sequence[str], what: str) -> Floats:
    """One number for each name, as a row or as a column."""
    if isinstance(given, np.ma.MaskedArray) and given.dtype.kind in "biuf":
        given = np.ma.filled(given.astype(float), np.nan)
    try:
        array = np.asarray(given)
        array = array if array.dtype.kind in "biuf" else np.asarray(given, object)
    except ValueError:
        raise InputError(f"the {what} have rows of different lengths; give one flat list") from None
    if array.size != len(names) or array.size not in (1, *array.shape):
        count = f"have the shape {array.shape}" if array.ndim > 1 else f"are {array.size}"
        raise InputError(
            f"the {what} {count}, but the filter takes {len(names)} ({listed(names)}); "
            "give NaN or None for a missing one, or give them by name"
        )
    if array.dtype == object or np.isinf(array).any():
        return np.array(
            [number(each, name[:60]) for each, name in zip(array.ravel().tolist(), names, strict=True)]
        )
    return array.ravel().astype(float)
