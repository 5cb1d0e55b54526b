"""How a file was read, for its owner to check."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import NotRequired

from pydantic import ConfigDict, with_config
from typing_extensions import TypedDict

from .table import Table

_MOST_COLUMNS, _LONGEST_NAME = 100, 100
_described = with_config(ConfigDict(use_attribute_docstrings=True))


@_described
class ColumnUse(TypedDict):
    name: str
    role: str
    """What it became, such as `time`, `observed: x` or `not used`."""
    missing: int | None
    """The rows in which it has no value; null unless it holds measurements."""


@_described
class TimeRange(TypedDict):
    first: str
    """The file's own number or date."""
    last: str
    start: float
    """The same in model time."""
    end: float
    unit: str | None
    """Of model time, if it is known."""


@_described
class Overview(TypedDict):
    rows: int
    time: TimeRange
    columns: list[ColumnUse]
    """The time first, then those that are used. At most 100."""
    columns_total: int
    missing: int
    """The count of missing values in all the columns that are used."""
    records: NotRequired[int]
    """For a file of records: the number that are used."""
    outside: NotRequired[int]
    """For a file of records: the number that are left out, because they lie outside the grid or have no
    position."""
    series: NotRequired[int]
    """With `observations.series`: the number of series."""


def _uses(table: Table, roles: Mapping[str, str], unused: str) -> Iterator[tuple[str, str, int | None]]:
    timed = {name: role for name, role in table.others.items() if role.startswith("time")}
    yield from ((name, role, None) for name, role in timed.items())
    for n in sorted(range(len(table.names)), key=lambda n: table.names[n] not in roles):
        if n in table.problems:
            yield table.names[n], "unreadable", None
        else:
            yield table.names[n], roles.get(table.names[n], unused), table.missing[n]
    yield from ((name, role, None) for name, role in table.others.items() if name not in timed)


def overview(table: Table, roles: Mapping[str, str] | None = None) -> Overview:
    """`roles` are those of `Tables.roles`. Without them, any column of numbers may yet be used."""
    ends = table.times[[0, -1]]
    dates = table.series and table.series.dates
    own = table.own_times(ends).tolist() if dates is None else [float(dates.min()), float(dates.max())]
    first, last = map(table.file_time.text, own)
    uses = islice(_uses(table, roles or {}, "numbers" if roles is None else "not used"), _MOST_COLUMNS)
    used = [
        n
        for n, name in enumerate(table.names)
        if n not in table.problems and (roles is None or name in roles)
    ]
    found: Overview = {
        "rows": len(table.times),
        "time": {
            "first": first,
            "last": last,
            "start": float(ends[0]),
            "end": float(ends[1]),
            "unit": table.file_time.unit,
        },
        "columns": [
            {"name": name[:_LONGEST_NAME], "role": role, "missing": missing} for name, role, missing in uses
        ],
        "columns_total": len(table.names) + len(table.others),
        "missing": sum(table.missing[n] for n in used),
    }
    if table.series:
        found["series"] = len(table.series.labels)
    return found


def assumptions(table: Table, roles: Mapping[str, str] | None = None) -> Iterator[tuple[str, str]]:
    """What the reader took for granted, each after the key that settles it."""
    notes = list(table.notes)
    if name := table.guessed_time:
        message = f"is not set, so the first column ({name[:40]!r}) is taken as time"
        notes.append(("observations.format.time_column", message))
    doubts = [doubt for n, doubt in table.doubts.items() if roles is None or table.names[n] in roles]
    notes += [("observations.format.missing", doubt) for doubt in doubts[:5]]
    for key in dict.fromkeys(key for key, _ in notes):
        yield key, ". Also, ".join(message for other, message in notes if other == key)
