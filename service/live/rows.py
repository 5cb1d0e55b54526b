"""What is sent to a filter, as rows: a measurement in JSON, a list of those, or a table."""

from collections import Counter
from typing import IO, NamedTuple

import numpy as np

from ...core.errors import InputError
from ...core.live.columns import Columns
from ...core.live.entries import NUMBERS, REPLICATE, TIME
from ...core.live.filter import checked_time
from ...core.live.records import RecordColumns
from ...core.observing.format import Format, RecordFormat
from ...core.observing.overview import assumptions
from ...core.observing.record_rows import WIDTH
from ...core.schema.messages import shown
from ...core.schema.section import Floats, suggestion
from ...core.spec import reading
from ...core.spec.limits import Limits
from .documents import Measurement
from .times import FORMAT, model_time, timed_table

_KEYS = tuple(Measurement.__annotations__)
_FEWER = "send fewer rows at once"
_MOST_NOTES = 10


class Sent(NamedTuple):
    rows: Floats
    notes: list[str]
    """What was assumed in reading them."""


def _blank(count: int, columns: Columns, limits: Limits) -> Floats:
    width = NUMBERS.start + len(columns.names)
    limits.enforce("estimates_bytes", 8 * count * width, "", _FEWER)
    rows = np.full((count, width), np.nan)
    rows[:, REPLICATE] = 0
    return rows


def _number_copies(rows: Floats) -> None:
    """Equal rows that come together are replicates. The times ascend."""
    times = rows[:, TIME]
    seen: Counter[bytes] = Counter()
    for n in np.flatnonzero(np.diff(times) == 0):
        if not n or times[n - 1] != times[n]:
            seen = Counter([rows[n].tobytes()])
        key = rows[n + 1].tobytes()
        rows[n + 1, REPLICATE] += seen[key]
        seen[key] += 1


def _of_measurement(measurement: object, columns: Columns, format: Format, limits: Limits) -> Sent:
    if not isinstance(measurement, dict) or "time" not in measurement:
        raise InputError('a measurement must be like {"time": 0.5, "values": [1.2, null]}')
    for key in measurement.keys() - _KEYS:
        raise InputError(f"a measurement has no key {shown(key)}; {suggestion(key, _KEYS)}")
    replicate = measurement.get("replicate", 0)
    if type(replicate) is not int or not 0 <= replicate < 2**53:
        raise InputError(f"replicate is {shown(replicate)}; give a whole number from 0 up")
    time = checked_time(model_time(measurement["time"], format))
    block, note = columns.block(measurement.get("values"), measurement.get("inputs"))
    rows = _blank(len(block), columns, limits)
    rows[:, TIME], rows[:, REPLICATE], rows[:, NUMBERS] = time, replicate, block
    if len(rows) > 1:
        _number_copies(rows)
    return Sent(rows, [note] if note else [])


def of_json(body: IO[bytes], columns: Columns, format: Format, limits: Limits) -> Sent:
    body.seek(0)
    document = reading.parse(reading.decode(body.read()), "json", limits)
    measurements = document if isinstance(document, list) else [document]
    parts = [_blank(len(measurements), columns, limits)[:0]]
    notes: list[str] = []
    for n, measurement in enumerate(measurements):
        try:
            sent = _of_measurement(measurement, columns, format, limits)
        except InputError as error:
            if measurements is not document:
                raise
            raise InputError(f"no row was taken, since in row {n + 1}: {error}") from None
        parts.append(sent.rows)
        notes += sent.notes
    return Sent(np.concatenate(parts), notes[:_MOST_NOTES])


def _of_records(body: IO[bytes], columns: RecordColumns, format: Format, limits: Limits) -> Sent:
    """The filter goes on to the last time, even if none of its records can be used."""
    table = timed_table(body, RecordFormat(**dict(format)), limits)
    found = columns.placed(table)
    own = found.table
    rows = _blank(len(own.times) + (table.times[-1] not in own.times[-1:]), columns, limits)
    rows[:, TIME] = np.append(own.times, table.times[-1])[: len(rows)]
    rows[: len(own.times), NUMBERS][:, :WIDTH] = own.values
    _number_copies(rows)
    notes = [f"{key}: {note}" for key, note in assumptions(table, found.roles)]
    return Sent(rows, [found.report, *notes] if found.outside else notes)


def of_table(body: IO[bytes], columns: Columns, format: Format, limits: Limits) -> Sent:
    """Equal rows that the reader has kept are replicates."""
    if isinstance(columns, RecordColumns):
        return _of_records(body, columns, format, limits)
    table = timed_table(body, format, limits)
    text = [name for name, role in table.others.items() if role == "text"]
    for name in text:
        if columns.place(name) is not None:
            raise InputError(f"the column {shown(name)} holds text; give numbers, or leave its cells empty")
    places = columns.of_header(table.names)
    for column in places.keys() & table.problems.keys():
        raise InputError(table.problems[column])
    rows = _blank(len(table.times), columns, limits)
    rows[:, TIME] = table.times
    rows[:, NUMBERS][:, [*places.values()]] = table.values[:, [*places]]
    _number_copies(rows)
    doubts = [f"{FORMAT}.missing: {table.doubts[column]}" for column in places if column in table.doubts]
    return Sent(rows, [*(f"{key}: {note}" for key, note in table.notes), *doubts])
