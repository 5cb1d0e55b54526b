"""What is sent to a filter, as rows: a measurement in JSON, a list of those, or a table."""

from collections import Counter
from typing import IO, NamedTuple

import numpy as np

from ...core.errors import InputError, SpecError
from ...core.live.columns import Columns
from ...core.live.entries import NUMBERS, REPLICATE, TIME
from ...core.live.filter import checked_time
from ...core.observing.format import Format, unit_months
from ...core.observing.table import Table
from ...core.schema.messages import shown
from ...core.schema.section import Floats, suggestion
from ...core.spec import reading
from ...core.spec.limits import Limits
from .. import data
from .documents import Measurement

_KEYS = tuple(Measurement.__annotations__)
_FORMAT = "observations.format"
_FEWER = "send fewer rows at once"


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


def _fill(row: Floats, measurement: object, columns: Columns) -> None:
    if not isinstance(measurement, dict) or "time" not in measurement:
        raise InputError('a measurement must be like {"time": 0.5, "values": [1.2, null]}')
    for key in measurement.keys() - _KEYS:
        raise InputError(f"a measurement has no key {shown(key)}; {suggestion(key, _KEYS)}")
    replicate = measurement.get("replicate", 0)
    if type(replicate) is not int or not 0 <= replicate < 2**53:
        raise InputError(f"replicate is {shown(replicate)}; give a whole number from 0 up")
    row[TIME], row[REPLICATE] = checked_time(measurement["time"]), replicate
    row[NUMBERS] = columns.numbers(measurement.get("values"), measurement.get("inputs"))


def of_json(body: IO[bytes], columns: Columns, format: Format, limits: Limits) -> Sent:
    body.seek(0)
    document = reading.parse(reading.decode(body.read()), "json", limits)
    measurements = document if isinstance(document, list) else [document]
    rows = _blank(len(measurements), columns, limits)
    for n, measurement in enumerate(measurements):
        try:
            _fill(rows[n], measurement, columns)
        except InputError as error:
            if measurements is not document:
                raise
            raise InputError(f"no row was taken, since in row {n + 1}: {error}") from None
    return Sent(rows, [])


def timed_table(content: bytes | IO[bytes], format: Format, limits: Limits) -> Table:
    """One whose times do not depend on which other rows came with them."""
    if format.every:
        raise SpecError(
            (f"{_FORMAT}.every", "would start each table at t = 0; remove it, and send the times")
        )
    table = data.parse(content, format, limits)
    if table.file_time.calendar and not format.origin:
        raise SpecError((f"{_FORMAT}.origin", "is required for dates in a live filter; say which is t = 0"))
    months = (
        table.times * unit_months(table.file_time.unit or "day") if table.file_time.calendar else np.zeros(1)
    )
    if not np.allclose(months, months.round(), rtol=0, atol=1e-9):
        cause = "is of uneven length, so a live filter takes only dates that are whole months from the origin"
        raise SpecError((f"{_FORMAT}.time_unit", f"{cause}; use days"))
    return table


def of_table(body: IO[bytes], columns: Columns, format: Format, limits: Limits) -> Sent:
    """Equal rows that the reader has kept are replicates."""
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
    seen: Counter[bytes] = Counter()
    for row in rows:
        row[REPLICATE] = seen[key := row.tobytes()]
        seen[key] += 1
    doubts = [f"{_FORMAT}.missing: {table.doubts[column]}" for column in places if column in table.doubts]
    return Sent(rows, [*(f"{key}: {note}" for key, note in table.notes), *doubts])
