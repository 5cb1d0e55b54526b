"""The time column, as numbers or dates, and the table in the order of its times."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from ...core.data.format import Format, unit_seconds
from ...core.data.table import FIELD, Table
from ...core.errors import SpecError
from ...core.spec.section import Floats
from .numbers import CellError, cell_error, cleaned, numbers

_SHORT_DATE = re.compile(r"(?m)^([0-9]{1,2})([/.-])([0-9]{1,2})\2([0-9]{4}|[0-9]{2})\b")
_DATE = re.compile(r"[0-9]+([/.-])[0-9]+\1[0-9]+|[0-9]{4}-[0-9]{2}$|[0-9]:[0-9]{2}|[A-Za-z]{3}\W+[0-9]{2}")
_ZONED = r":[0-9.]+ ?(?:Z|UTC|GMT|[-+][0-9:]+)$"
_ORIGIN = "observations.format.origin"


def _year_first(text: str, format: Format) -> str:
    pairs = {(int(match[1]), int(match[3])) for match in _SHORT_DATE.finditer(text)}
    order = format.date_order
    if not order and any(first != second for first, second in pairs):
        shown = {
            "day_first" if first > 12 else "month_first" for first, second in pairs if max(first, second) > 12
        }
        if len(shown) != 1:
            at = next(match.start() for match in _SHORT_DATE.finditer(text) if int(match[1]) != int(match[3]))
            remedy = "set observations.format.date_order to day_first or month_first"
            raise cell_error(text, at, f"may have the day or the month first; {remedy}")
        order = shown.pop()

    def iso(match: re.Match[str]) -> str:
        day, month = (match[1], match[3]) if order == "day_first" else (match[3], match[1])
        year = match[4] if len(match[4]) == 4 else ("19" if match[4] >= "69" else "20") + match[4]
        return f"{year}-{month:0>2}-{day:0>2}"

    return _SHORT_DATE.sub(iso, text) if pairs else text


def _dates(given: str, format: Format) -> Any:
    """In UTC, if they have zones."""
    text = _year_first(given, format)
    if re.search(f"(?m){_ZONED}", text) and (plain := re.search(f"(?m)^(?!.*{_ZONED})", text)):
        raise cell_error(text, plain.start(), "has no time zone, but others do; give all or none")
    cells = pd.Series(text.split("\n"))
    dates = pd.to_datetime(cells, format="ISO8601", utc=True, errors="coerce").astype("datetime64[us, UTC]")
    # The lenient parser would swap a day and a month to make sense of them, so it gets only other forms.
    spelt = (
        dates.isna()
        & cells.str.contains(r"(?i)[a-z]{3}\W+[0-9]{2}|[AP]M$")
        & cells.str.contains(r"[0-9]{4}|-[0-9]{2}$")
    )
    if spelt.any():
        with warnings.catch_warnings(action="ignore"):
            dates[spelt] = pd.to_datetime(cells[spelt], format="mixed", utc=True, errors="coerce")
    for index in np.flatnonzero(dates.isna() | cells.isin(["now", "today"]))[:1]:
        raise CellError(
            int(index), f"{given.split(chr(10))[index][:40]!r} is not a date; write it like 2024-01-31 12:00"
        )
    return dates.dt.tz_localize(None).to_numpy()


def instants(text: str, mark: str, format: Format) -> Any:
    text = cleaned(text)
    if _DATE.search(text.lstrip("\n")[:60].partition("\n")[0]):
        return _dates(text, format)
    times = numbers(text, mark)
    for index in np.flatnonzero(np.isnan(times))[:1]:
        raise CellError(int(index), "the time is missing; give one, or remove the row")
    return times


def _model_times(times: Any, format: Format) -> Floats:
    try:
        if times.dtype.kind != "M":
            if format.time_unit:  # a spreadsheet may have saved its dates as serial numbers
                message = "is for dates, but the times are numbers; save them as dates, or remove it"
                raise SpecError(("observations.format.time_unit", message))
            shifted = times - numbers(format.origin or "0", ".")[0]
            # Subtracting 2020 from 2020.1 should give 0.1.
            return shifted.round(14 - int(np.log10(np.abs(times).max() + 1))) if format.origin else shifted
        origin = _dates(format.origin, format)[0] if format.origin else times.min()
    except CellError as error:
        raise SpecError((_ORIGIN, f"must be of the same kind as the times: {error}")) from None
    if not format.time_unit:
        message = "is required for dates; say what one unit of model time is, such as day or 6 hours"
        raise SpecError(("observations.format.time_unit", message))
    return (times - origin) / np.timedelta64(1, "s") / unit_seconds(format.time_unit)


def assemble(
    times: Any, columns: list[Floats], names: list[str], rows: Any, format: Format, **notes: Any
) -> Table:
    if not columns:
        raise SpecError((FIELD, "has no column of numbers beside the time"))
    times = _model_times(times, format)
    order = np.argsort(times, kind="stable")
    times, rows = times[order], rows[order]
    for n in np.flatnonzero(np.diff(times) == 0)[:1]:
        message = f"rows {rows[n]} and {rows[n + 1]} have the same time ({times[n]:g}) in the time column"
        raise SpecError((FIELD, f"{message}; merge them or remove one"))
    if not times[0] >= 0 or not np.isfinite(times[-1]):
        raise SpecError((FIELD, f"row {rows[0]}: the time {times[0]:g} is before the start; set {_ORIGIN}"))
    return Table(times, np.column_stack(columns)[order], tuple(names), rows, **notes)
