"""The time column, as numbers or dates, and the table in the order of its times."""

import re
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from ...core.errors import SpecError
from ...core.observing.format import Format, unit_seconds
from ...core.observing.table import FIELD, Table
from ...core.schema.section import Floats
from .numbers import CellError, cell_error, cleaned, fill, numbers, placed

_SHORT_DATE = re.compile(r"(?m)^([0-9]{1,2})([/.-])([0-9]{1,2})\2([0-9]{4}|[0-9]{2})\b")
_DATE = re.compile(r"[0-9]+([/.-])[0-9]+\1[0-9]+|[0-9]{4}-[0-9]{2}$|[0-9]:[0-9]{2}|[A-Za-z]{3}\W+[0-9]{2}")
_ZONED = r":[0-9.]+ ?(?:Z|UTC|GMT|[-+][0-9:]+)$"
_PLACES = {"day_first": (2, 1, 0), "month_first": (2, 0, 1), "year_first": (0, 1, 2)}  # of year, month, day
_ORIGIN = "observations.format.origin"
_MOST_DATES = 2**17  # so many different days settle their order


def _first_short_date(pieces: Iterable[str], message: str) -> CellError:
    found = ((first, _SHORT_DATE.search(cleaned(text))) for first, text in placed(pieces))
    return next(cell_error(date.string, date.start(), message, first=first) for first, date in found if date)


def _date_order(pieces: Iterable[str], dates: set[tuple[str, ...]]) -> str:
    """The only order that makes dates of them all."""

    def read(order: str) -> list[tuple[int, ...]]:
        return [tuple(int(date[place]) for place in _PLACES[order]) for date in dates]

    readings = {order: read(order) for order in _PLACES}
    if any(len(date[0]) < 2 for date in dates):
        del readings["year_first"]
    fitting = {
        order: found
        for order, found in readings.items()
        if all(1 <= month <= 12 and 1 <= day <= 31 for _, month, day in found)
    }
    if len(set(map(tuple, fitting.values()))) == 1:
        return next(iter(fitting))
    orders = fitting or readings
    parts = " or the ".join(order.removesuffix("_first") for order in orders)
    remedy = f"set observations.format.date_order to {' or '.join(orders)}"
    raise _first_short_date(pieces, f"may have the {parts} first; {remedy}")


def _full_year(year: str) -> str:
    """A year of two digits lies between 1969 and 2068."""
    return ("19" if year >= "69" else "20") + year if len(year) == 2 else year


def _as_iso(pieces: Iterable[str], format: Format) -> Callable[[str], str]:
    """What rewrites the short dates in any one of these pieces."""
    dates: set[tuple[str, ...]] = set()
    for text in pieces:
        if len(dates) < _MOST_DATES:
            dates |= {match.group(1, 3, 4) for match in _SHORT_DATE.finditer(cleaned(text))}
    if not dates:
        return lambda text: text
    places = _PLACES[format.date_order or _date_order(pieces, dates)]
    years = {int(_full_year(date[places[0]])) for date in dates if len(date[places[0]]) == 2}
    if years and max(years) - min(years) > 50:
        message = "and the other dates leave their centuries open; write the years in full"
        raise _first_short_date(pieces, message)

    def iso(match: re.Match[str]) -> str:
        year, month, day = (match.group(1, 3, 4)[place] for place in places)
        return f"{_full_year(year)}-{month:0>2}-{day:0>2}"

    return lambda text: _SHORT_DATE.sub(iso, text)


def _dates(pieces: Iterable[str], count: int, format: Format) -> Any:
    """In UTC, if they have zones."""
    as_iso, zoned = _as_iso(pieces, format), any(re.search(f"(?m){_ZONED}", cleaned(t)) for t in pieces)
    dates = np.empty(count, "datetime64[us]")
    fill(dates, map(cleaned, pieces), lambda given: _piece_of_dates(given, as_iso(given), zoned))
    return dates


def _piece_of_dates(given: str, text: str, zoned: bool) -> Any:
    if zoned and (plain := re.search(f"(?m)^(?!.*{_ZONED})", text)):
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


def instants(pieces: Iterable[str], count: int, mark: str, format: Format) -> Any:
    start = next(filter(None, (cleaned(text).lstrip("\n") for text in pieces)), "")
    if _DATE.search(start[:60].partition("\n")[0]):
        return _dates(pieces, count, format)
    times = np.empty(count)
    fill(times, pieces, lambda text: numbers(text, mark))
    for index in np.flatnonzero(np.isnan(times))[:1]:
        raise CellError(int(index), "the time is missing; give one, or remove the row")
    return times


def _model_times(times: Any, format: Format) -> Floats:
    """They take the place of `times`."""
    try:
        if times.dtype.kind != "M":
            if format.time_unit:  # a spreadsheet may have saved its dates as serial numbers
                message = "is for dates, but the times are numbers; save them as dates, or remove it"
                raise SpecError(("observations.format.time_unit", message))
            origin, largest = numbers(format.origin or "0", ".")[0], max(-times.min(), times.max())
            times -= origin
            # Subtracting 2020 from 2020.1 should give 0.1.
            return times.round(14 - int(np.log10(largest + 1)), times) if format.origin else times
        origin = _dates([format.origin], 1, format)[0] if format.origin else times.min()
    except CellError as error:
        raise SpecError((_ORIGIN, f"must be of the same kind as the times: {error}")) from None
    if not format.time_unit:
        message = "is required for dates; say what one unit of model time is, such as day or 6 hours"
        raise SpecError(("observations.format.time_unit", message))
    found, unit = times.view(float), unit_seconds(format.time_unit)
    for part, out in zip(np.array_split(times, 64), np.array_split(found, 64), strict=True):
        out[:] = (part - origin) / np.timedelta64(1, "s") / unit
    return found


def assemble(times: Any, values: Floats, names: list[str], rows: Any, format: Format, **notes: Any) -> Table:
    """The table takes over the arrays, and sorts them where they are."""
    if not names:
        raise SpecError((FIELD, "has no column of numbers beside the time"))
    origin = format.origin or (str(times.min()) if times.dtype.kind == "M" else None)
    times = _model_times(times, format)
    if not (times[1:] >= times[:-1]).all():
        order = np.argsort(times, kind="stable")
        for column in (times, rows, *values.T):
            column[:] = column[order]
    if not (first := np.append(True, times[1:] != times[:-1])).all():
        starts = np.flatnonzero(first)
        low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
        conflict = (low < high).any(axis=1)
        values[starts[~conflict]] = low[~conflict]
        kept = first | conflict[first.cumsum() - 1]
        times, values, rows = times[kept], values[kept], rows[kept]
    if rows[-1] - rows[0] == len(rows) - 1 and (rows[1:] > rows[:-1]).all():
        rows = range(rows[0], rows[-1] + 1)
    return Table(times, values, tuple(names), rows, origin=origin, **notes)
