"""Records that the caller hands a live filter, placed on its grid as a file's would be."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ..engine.gathering import choices_of
from ..engine.point import Point
from ..errors import InputError, SpecError
from ..observing import survey
from ..observing.groups import NO_GROUP
from ..observing.names import Names, bare, likeness
from ..observing.operators import domain_of
from ..observing.record_rows import GROUP, STD, VALUE, WIDTH
from ..observing.records import LABELS, PLACES, Records, placed_records
from ..observing.table import RecordsHeader, Table
from ..schema.messages import shown
from ..schema.section import Floats
from .columns import Columns, Row, by_name, number

_NAMES = (
    "value",
    "std",
    "passive group",
    "first component",
    "z in spacings",
    "y in spacings",
    "x in spacings",
)
MEAN = "mean of the records"
"""The name of the one innovation that a history keeps."""
_FORM = 'give records by column, as {"x": [0.5, 2], "value": [1.2, 0.9]} does, or as a list of mappings'


def _array(given: object) -> np.ndarray:
    if isinstance(given, np.ma.MaskedArray):
        return np.ma.filled(given.astype(float), np.nan)
    array = np.atleast_1d(np.asarray(given))
    return np.atleast_1d(np.asarray(given, object)) if array.dtype.kind == "U" else array


def _cells(values: object) -> dict[str, np.ndarray]:
    """By column. One number or label stands for all records."""
    if isinstance(values, list | tuple) and all(isinstance(each, Mapping) for each in values):
        values = {
            key: [each.get(key) for each in values] for key in {k: None for each in values for k in each}
        }
    columns = dict(values.items()) if hasattr(values, "columns") else by_name(values)  # type: ignore
    if columns is None:
        raise InputError(f"the filter takes records, which say where they were measured; {_FORM}")
    try:
        arrays = np.broadcast_arrays(*map(_array, columns.values()))
    except ValueError:
        raise InputError(f"the records' columns differ in length; {_FORM}") from None
    return {str(name): each.ravel() for name, each in zip(columns, arrays, strict=True)}


def _label(cell: object) -> str:
    if isinstance(cell, str):
        return cell.strip()
    return "" if np.isnan(value := number(cell, "a label")) else f"{value:.15g}"


def _table(cells: dict[str, np.ndarray]) -> Table:
    if not (count := max(map(len, cells.values()), default=0)):
        return Table(np.zeros(0), np.zeros((0, 0)), ())
    values, words, problems = np.full((count, len(cells)), np.nan), {}, {}
    for n, (name, column) in enumerate(cells.items()):
        key = bare(name).casefold()
        if key == "time" and (column != column[0]).any():
            raise InputError(
                "the records have several times; give those of each time in an update of its own"
            )
        if key in LABELS:
            labels = [*map(_label, column.tolist())]
            words[name] = tuple(sorted({*labels} - {""}))
            codes = {word: code for code, word in enumerate(words[name])}
            values[:, n] = [codes.get(label, np.nan) for label in labels]
        elif column.dtype.kind in "biuf" and not np.isinf(column).any():
            values[:, n] = column
        else:
            try:
                values[:, n] = [number(cell, name[:60]) for cell in column.tolist()]
            except InputError as error:
                problems[n] = str(error)
                if key in PLACES:
                    raise
    return Table(np.zeros(count), values, tuple(cells), problems=problems, header=RecordsHeader(words))


class RecordColumns(Columns):
    """Those of `record_rows.py`, and then the inputs. A `Row` has all the records of one time."""

    def __init__(self, point: Point) -> None:
        super().__init__(point)
        self._point = point
        input_names = point.tables.input_table.names if point.tables.input_table else ()
        self.names, self.observed = (*_NAMES, *input_names), (MEAN,)
        self._inputs = WIDTH + self._inputs
        self._places = dict(zip(self.inputs, self._inputs.tolist(), strict=True))
        self._places |= {name: WIDTH + n for n, name in enumerate(input_names)}
        self._spellings = Names([*self._places])

    def placed(self, table: Table) -> Records:
        """With the filter's own numbers for groups, and a standard deviation wherever it needs one."""
        point = self._point
        stated, distribution = point.sections.observations, point.observations.distribution
        domain, choices = domain_of(point.model), choices_of(table, stated.on(point.model))
        assert domain
        for name in table.names:
            if self.place(name) is not None and bare(name).casefold() not in PLACES:
                raise InputError(f"records hold no inputs, but {shown(name)} is one; give it as `inputs`")
        found = placed_records(table, domain, choices)
        own = found.table.values
        passive = point.tables.groups.names
        alike = {likeness(name): name for name in passive}
        for name in (name for name in found.groups if name not in passive and likeness(name) in alike):
            cause = f"the group {shown(name)} would be used, though {shown(alike[likeness(name)])} is passive"
            raise InputError(f"{cause}; spell them alike")
        numbers = [passive.index(name) if name in passive else NO_GROUP for name in found.groups]
        own[:, GROUP] = np.array([*numbers, NO_GROUP])[own[:, GROUP].astype(np.intp)]
        if choices.std_column and not self._stds:
            raise InputError(
                "the records have standard deviations, which this filter's spec overrules; remove one"
            )
        if self._stds and not choices.std_column:
            own[:, STD] = stated.noise_std if isinstance(stated.noise_std, float) else np.nan
        for row in np.flatnonzero(~(own[:, STD] > 0))[:1]:
            remedy = "give it a positive std, or set observations.noise_std"
            raise InputError(f"the record in {found.table.place(row)} needs its standard deviation; {remedy}")
        if not distribution.additive:
            survey.require_possible(found.table, (VALUE,), distribution.kind, distribution.counts)
        return found

    def block(self, values: object, inputs: object) -> tuple[Floats, str | None]:
        """A row of `names` for each record, or one without a value; and a note of those that are left out."""
        numbers = self.numbers(None, inputs)
        if values is None or not len((table := _table(_cells(values))).times):
            return numbers[None], None
        try:
            found = self.placed(table)
        except SpecError as error:
            raise InputError(f"the records cannot be taken: {error}") from None
        block = np.tile(numbers, (max(len(found.table.times), 1), 1))
        block[: len(found.table.times), :WIDTH] = found.table.values
        return block, found.report if found.outside else None

    def row(self, values: object, inputs: object) -> Row:
        block, note = self.block(values, inputs)
        return self._row(block)._replace(note=note)

    def count(self, row: Row) -> int:
        return len(row.measured or ()) // WIDTH

    def _row(self, block: Floats) -> Row:
        records, given = block[~np.isnan(block[:, VALUE]), :WIDTH], block[:, self._inputs]
        inputs = given[
            -1 - np.isnan(given[::-1]).argmin(axis=0), np.arange(given.shape[1])
        ]  # the last of each
        return Row(records.ravel().tolist() or None, None if np.isnan(inputs).all() else inputs.tolist())

    def timed_rows(self, times: Floats, table: Floats) -> Iterator[tuple[float, Row]]:
        starts = np.flatnonzero(np.diff(times, prepend=np.nan))
        ends: Sequence[int] = [*starts[1:], len(times)]
        for first, last in zip(starts, ends, strict=False):
            yield times.item(first), self._row(table[first:last])
