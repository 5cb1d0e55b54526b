"""A column of text as dates, or as times of day."""

import datetime
import re
import warnings
from collections.abc import Callable, Iterable
from itertools import pairwise

import numpy as np

from ...core.observing.calendars import DATES, from_numpy
from ...core.observing.format import Format
from ...core.schema.section import Floats
from .numbers import MISSING, CellError, cell_error, cleaned, fill, placed

_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_SHORT_DATE = re.compile(r"(?m)^([0-9]{1,2})([/.-])([0-9]{1,2})\2([0-9]{4}|[0-9]{2})\b")
_DATE = re.compile(
    r"[0-9]+([/.-])[0-9]+\1[0-9]+|[0-9]{4}(?:[-/m][01]?[0-9]|[- ]?q[1-4])$"
    r"|[0-9]{4}[-_ ]?wk?[0-9]{1,2}(?:-?[1-7])?$"
    r"|[01]?[0-9]/[0-9]{4}$|[0-9]{8}[t ][0-9]{2}"
    rf"|(?:[a-z]{{3,9}},? )?(?:[0-9]{{1,2}}[a-z]{{0,2}}\W*)?{_MONTH}\W*[0-9]{{1,4}}\b|[0-9]{{4}}\W{_MONTH}",
    re.IGNORECASE,
)
_CLOCK = re.compile(r"(?:[0-9]+ days?,? )?[0-9]+:[0-9]{2}")
_MONTH_YEAR = re.compile(rf"(?im)^({_MONTH})[- ]([0-9]{{2}})$")


def _iso_week(match: re.Match[str]) -> str:
    try:
        return str(datetime.date.fromisocalendar(int(match[1]), int(match[2]), int(match[3] or 1)))
    except ValueError:
        return "no such week"


# Weeks, months and quarters, as their first days.
_PERIODS: dict[str, Callable[[re.Match[str]], str]] = {
    r"(?im)^([0-9]{4})[-_ ]?wk?([0-9]{1,2})(?:-?([1-7]))?$": _iso_week,
    r"(?im)^([0-9]{4})[-/m]([01]?[0-9])$": lambda match: f"{match[1]}-{match[2]:0>2}-01",
    r"(?m)^([01]?[0-9])/([0-9]{4})$": lambda match: f"{match[2]}-{match[1]:0>2}-01",
    r"(?im)^([0-9]{4})[- ]?q([1-4])$": lambda match: f"{match[1]}-{3 * int(match[2]) - 2:02}-01",
    rf"(?im)^([0-9]{{4}})\W({_MONTH})$": lambda match: f"1 {match[2]} {match[1]}",
}
_ZONED = r":[0-9.]+ ?(?:Z|UTC|GMT|[-+][0-9:]+)$"
_PLACES = {"day_first": (2, 1, 0), "month_first": (2, 0, 1), "year_first": (0, 1, 2)}  # of year, month, day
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


def _month_and_year(text: str) -> str:
    """A spreadsheet's Jan-24 is a month, unless Jan-25 follows it."""
    cells = list(dict.fromkeys(_MONTH_YEAR.findall(text)))
    years = [int(_full_year(year)) for _, year in cells]
    if any(a[0] == b[0] for a, b in pairwise(cells)) or any(abs(a - b) > 50 for a, b in pairwise(years)):
        raise CellError(0, f"{'-'.join(cells[0])!r} leaves the year open; write it in full")
    return _MONTH_YEAR.sub(lambda match: f"1 {match[1]} {_full_year(match[2])}", text)


def _periods_as_dates(text: str) -> str:
    first = text[:60].partition("\n")[0]
    for pattern, rewritten in _PERIODS.items():
        if re.match(pattern, first):
            return re.sub(pattern, rewritten, text)
    return _month_and_year(text) if _MONTH_YEAR.match(first) else text


def _as_iso(pieces: Iterable[str], format: Format) -> Callable[[str], str]:
    """What rewrites the short dates in any one of these pieces."""
    dates: set[tuple[str, ...]] = set()
    for text in pieces:
        if len(dates) < _MOST_DATES:
            dates |= {match.group(1, 3, 4) for match in _SHORT_DATE.finditer(cleaned(text))}
    if not dates:
        return _periods_as_dates
    places = _PLACES[format.date_order or _date_order(pieces, dates)]
    years = {int(_full_year(date[places[0]])) for date in dates if len(date[places[0]]) == 2}
    if years and max(years) - min(years) > 50:
        message = "and the other dates leave their centuries open; write the years in full"
        raise _first_short_date(pieces, message)

    def iso(match: re.Match[str]) -> str:
        year, month, day = (match.group(1, 3, 4)[place] for place in places)
        return f"{_full_year(year)}-{month:0>2}-{day:0>2}"

    return lambda text: _SHORT_DATE.sub(iso, text)


def _dates(out: Floats, pieces: Iterable[str], format: Format) -> None:
    """In UTC, if they have zones."""
    as_iso = _as_iso(pieces, format)
    zoned = any(re.search(f"(?m){_ZONED}", cleaned(t)) for t in pieces)
    fill(out, map(cleaned, pieces), lambda given: _piece_of_dates(given, as_iso(given), zoned))


def _piece_of_dates(given: str, text: str, zoned: bool) -> Floats:
    import pandas as pd  # which is slow to import

    if zoned and (plain := re.search(f"(?m)^(?!.*{_ZONED}|$)", text)):
        raise cell_error(text, plain.start(), "has no time zone, but others do; give all or none")
    cells = pd.Series(text.split("\n"))
    dates = pd.to_datetime(cells, format="ISO8601", utc=True, errors="coerce").astype("datetime64[us, UTC]")
    # The lenient parser would swap a day and a month to make sense of them, so it gets only other forms.
    spelt = (
        dates.isna()
        & cells.str.contains(r"(?i)[a-z]{3}\W*[0-9]|[AP]M$")
        & cells.str.contains(r"[0-9]{4}|-[0-9]{2}$")
    )
    if spelt.any():
        with warnings.catch_warnings(action="ignore"):
            dates[spelt] = pd.to_datetime(cells[spelt], format="mixed", utc=True, errors="coerce")
    for index in np.flatnonzero(
        (dates.isna() & ~cells.str.lower().isin(MISSING)) | cells.isin(["now", "today"])
    )[:1]:
        cell = given.split("\n")[index][:40]
        may_be_week = re.fullmatch(r"(?i)[0-9]{4}\W?w?[0-9]{2}", cell)
        remedy = (
            "for weeks, write 2020-08 in a column named year_week"
            if may_be_week
            else "write it like 2024-01-31 12:00"
        )
        raise CellError(int(index), f"{cell!r} is not a date; {remedy}")
    return from_numpy(dates.dt.tz_localize(None).to_numpy())


def _seconds(given: str) -> Floats:
    """Of times of day, or durations."""
    import pandas as pd

    if re.search(rf"(?im)[AP]M$|{_ZONED}", given):
        return _piece_of_dates(given, re.sub(r"(?m)^(?=.)", "1970-01-01 ", given), False) / 1e6
    cells = pd.Series(re.sub(r"(?m)^([0-9]+:[0-9]{2})$", r"\1:00", given).split("\n"))
    found = pd.to_timedelta(cells.where(cells.str.contains(":")), errors="coerce")
    for index in np.flatnonzero(found.isna() & ~cells.str.lower().isin(MISSING))[:1]:
        raise CellError(int(index), f"{cells[index][:40]!r} is not a time of day; write it like 12:00:30")
    return found.dt.total_seconds().to_numpy()


def looks_like_date(cell: str) -> bool:
    return bool(_DATE.match(cell[:60]) or _CLOCK.match(cell[:60]))


def first_cell(pieces: Iterable[str]) -> str:
    """The first that is not empty."""
    start = next(filter(None, (cleaned(text[:4096]).lstrip("\n") for text in pieces)), "")
    return start[:60].partition("\n")[0]


def read_times(out: Floats, pieces: Iterable[str], format: Format) -> str | None:
    """Fill `out` if the column begins with a date or a time of day, and say in what unit. NaN is missing."""
    first = first_cell(pieces)
    if _DATE.match(first):
        _dates(out, pieces, format)
        return DATES
    if _CLOCK.match(first):
        fill(out, map(cleaned, pieces), _seconds)
        return "seconds"
    return None
