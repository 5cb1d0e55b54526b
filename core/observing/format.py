"""How to read a file of measurements."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from ..schema.section import Index, Positive, Section

_SECONDS = {"nanosecond": 1e-9, "microsecond": 1e-6, "millisecond": 1e-3, "second": 1, "minute": 60}
_SECONDS |= {"hour": 3600, "day": 86400, "week": 604800, "month": 365.25 * 7200, "year": 365.25 * 86400}
_SHORT = {"ns": "nanosecond", "us": "microsecond", "ms": "millisecond", "msec": "millisecond", "s": "second"}
_SHORT |= {"sec": "second", "min": "minute", "h": "hour", "hr": "hour", "d": "day", "yr": "year"}

NUMBERS = "numbers"


def _parts(unit: str) -> tuple[float, str]:
    parts = re.fullmatch(r"([0-9]{1,9}(?:\.[0-9]{1,9})?)? *([a-z]+)", unit.strip().lower())
    name = parts[2] if parts else ""
    name = name if name in _SHORT else name.removesuffix("s")
    name = _SHORT.get(name, name)
    if not parts or name not in _SECONDS or not float(parts[1] or 1):
        raise ValueError(f"must be like `day` or `6 hours`, with one of {', '.join(_SECONDS)}")
    return float(parts[1] or 1), name


def is_unit(text: str) -> bool:
    try:
        return bool(_parts(text))
    except ValueError:
        return False


def unit_seconds(unit: str) -> float:
    count, name = _parts(unit)
    return count * _SECONDS[name]


def unit_months(unit: str) -> float:
    """0 unless it is a number of months or years."""
    count, name = _parts(unit)
    return count * {"month": 1, "year": 12}.get(name, 0)


def _unit(unit: str) -> str:
    unit_seconds(unit)
    return unit


def _counts(text: str) -> str:
    if text != NUMBERS and not is_unit(text.partition(" since ")[0]):
        raise ValueError(f"must be like `seconds` or `days since 1899-12-30`, or be `{NUMBERS}`")
    return text


def _as_text(value: object) -> object:
    return str(value) if type(value) in (int, float, bool) else value


def _keys_as_text(value: object) -> object:
    return {_as_text(key): each for key, each in value.items()} if isinstance(value, dict) else value


Text = Annotated[str, BeforeValidator(_as_text, json_schema_input_type=str | float | bool)]


class Format(Section):
    time_column: Text | None = None
    """The column that holds the times. The default is one named time, t, date or the like, or else the
    first."""
    every: Positive | None = None
    """For a file with no time column: the time between rows. The first is at t = 0."""
    time_unit: Annotated[str, AfterValidator(_unit)] | None = None
    """What one unit of model time is, such as `month`, `day` or `6 hours`. Dates need it."""
    time_counts: Annotated[str, Field(max_length=100), AfterValidator(_counts)] | None = None
    """What the file's numeric times mean, such as `seconds` or `days since 1899-12-30`. With `numbers` they
    are never read as dates."""
    origin: Text | None = None
    """The number or date in the file that becomes t = 0. The default is 0 for numbers, and the earliest date
    for dates. With `observations.series` it is the earliest of each series."""
    date_order: Literal["day_first", "month_first", "year_first"] | None = None
    """How to read dates such as 01/02/2024 or 24-01-02: `day_first`, `month_first` or `year_first`."""
    where: Annotated[dict[str, Text], BeforeValidator(_keys_as_text)] = {}
    """Keep only the rows that have these values in these columns, as in `{station: Oslo}`."""
    pivot: Text | None = None
    """For a long table, which has one value in each row: the column that says what each row measures. Each of
    its labels becomes a column."""
    ignore: list[Text] = []
    """Columns to leave out."""
    header: Index | None = None
    """The number of the row that holds the column names, counted from 1. Give 0 if there is no such row."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, `.` or `,`. It decides how a number such as 1,234 is read."""
    missing: list[float | str] = []
    """Further values that mark a missing measurement, such as -999."""
    encoding: str | None = None
    """The encoding of a text file that is not Unicode. The default is cp1252."""
    sheet: Text | None = None
    """The sheet to read from a workbook, or the array to read from an npz or mat file."""


class EventFormat(Format):
    """Of a file in which each value of some columns fires an event, so that none is a copy or a replicate."""

    triggers: list[str] = []
    """Those columns."""


class SeriesFormat(EventFormat):
    """Of a file with several series, each with its own times."""

    series: str
    """The column of their labels."""
    origins: dict[str, str] = {}
    """The date that is t = 0 for each label, where another file has settled that."""


class RecordFormat(Format):
    """Of a file with one measurement in each row, beside its time and place."""


class SnapshotFormat(RecordFormat):
    """Of records for one analysis, which need no time."""
