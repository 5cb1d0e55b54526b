"""Choosing the `observations.format` that gives a file a natural model time."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from ...core.errors import SpecError
from ...core.observing.calendars import month_number
from ...core.observing.format import Format, RecordFormat, SeriesFormat, unit_seconds
from ...core.observing.names import bare
from ...core.observing.records import PLACES
from ...core.observing.table import Table
from ..data.unsettled import UnsettledError
from .structure import usual_gap

Read = Callable[[Format], Table]
_UNITS = ("year", "month", "week", "day", "hour", "minute", "second", "millisecond", "microsecond")


class Reading(NamedTuple):
    table: Table
    format: Format
    has_places: bool
    """Whether the rows are records, whose places the format leaves out."""


def _with(format: Format, **keys: str | float | list[str]) -> Format:
    kind = SeriesFormat if "series" in keys else type(format)
    return kind.model_validate(format.model_dump(exclude_defaults=True) | keys)


def _readable(read: Read, format: Format) -> tuple[Table, Format]:
    """Each refusal may suggest a key that is not yet set."""
    try:
        return read(format), format
    except UnsettledError as error:
        if any(getattr(format, key, None) for key in error.likely):
            raise
        return _readable(read, _with(format, **error.likely))


def _natural_unit(table: Table, unit: str) -> str:
    """The longest that fits between two rows. A month must fit between the firsts of February and March."""
    gap = usual_gap([table.times]) * unit_seconds(unit)
    return next((each for each in _UNITS if unit_seconds(each) <= 1.1 * gap), _UNITS[-1])


def _natural_time(table: Table, format: Format, given: Format) -> dict[str, str]:
    """The keys that make the rows about one unit of time apart, from t = 0."""
    if format.time_unit and not given.time_unit:
        return {"time_unit": _natural_unit(table, format.time_unit)}
    if not format.time_unit and [month_number(name) for name in table.names[:3]] == [1, 2, 3]:
        return {"time_unit": "month"}
    if not format.origin and table.times[0] > usual_gap([table.times]):
        return {"origin": table.file_time.text(float(table.row_times(slice(1))[0]))}
    return {}


def _has_places(names: Iterable[str]) -> bool:
    return any(bare(name).casefold() in PLACES for name in names)


def _beside_values(read: Read, table: Table, format: Format) -> list[str]:
    """If the rows are records, their columns other than the time and the value."""
    if isinstance(format, SeriesFormat) or not (table.pivot or _has_places(table.names)):
        return []
    try:
        records = read(RecordFormat(**dict(format)))
    except SpecError:
        return []
    values = records.header and records.header.value_column
    if not (values and _has_places(records.names)):
        return []
    return [name for name in records.names if name != values]


def settled(read: Read, given: Format) -> Reading:
    """The format has the `given` keys, and any more that the file needs."""
    table, format = _readable(read, given)
    better = _with(format, **_natural_time(table, format, given))
    if unused := _beside_values(read, table, format):
        better = _with(better, ignore=[*format.ignore, *unused])
    if better != format:
        del table  # so that a large file is not held twice
        table = read(better)
    return Reading(table, better, bool(unused))
