"""Which columns hold the time."""

import numpy as np

from ...core.errors import SpecError
from ...core.observing.calendars import DATES, DAY, month_number
from ...core.observing.format import Format, unit_seconds
from ...core.observing.names import bare, listed
from ...core.observing.table import FIELD
from . import weeks
from .counts import from_parts, full_years
from .dates import looks_like_date
from .frame import KEYS, Frame, Series, pieces
from .numbers import CellError
from .unsettled import UnsettledError
from .vocabulary import DATE, INDEX, PARTS, REPLICATE, TIME, UNNAMED, WEEK, is_period, says

_KEY = f"{KEYS}.time_column"
_RANGES = {
    "quarter": (1, 4),
    "month": (1, 12),
    "day": (1, 366),
    "hour": (0, 24),
    "minute": (0, 59),
    "second": (0, 61),
}
ROW_NUMBERS = "row numbers"


def _rises(series: Series) -> bool:
    return not series.problem and bool((series.values[1:] > series.values[:-1]).all())


def _repeats(series: Series) -> bool:
    ordered = series.values if _rises(series) else np.sort(series.values)
    return bool((ordered[1:] == ordered[:-1]).any())


def _counts_rows(series: Series) -> bool:
    values = series.values
    return (
        values[0] in (0, 1)
        and values[-1] - values[0] == len(values) - 1
        and _rises(series)
        and series.is_whole
    )


def _is_dated(series: Series) -> bool:
    return " since " in (series.unit or "")


def set_index_aside(frame: Frame, format: Format) -> None:
    """The row numbers that pandas and R write, if something else can be the time."""
    while len(free := [s for s in frame.columns if s.role != ROW_NUMBERS]) > 1:
        first, *rest = free
        if frame.time or (format.time_column and frame.named(format.time_column, "time_column") is first):
            return
        unnamed = UNNAMED.fullmatch(first.name) and any(s.name for s in rest)
        named = any(TIME.fullmatch(s.name) and bare(s.name) != "T" for s in rest)
        given = named or bool(format.time_column or format.every)
        likely = any(
            _is_dated(s) or (is_period(s.name) and s.is_numeric and np.ptp(s.values) > 0) for s in rest
        )
        if unnamed:
            is_index = (
                (given or likely) and first.is_whole and (given or _counts_rows(first) or _rises(first))
            )
        else:
            # Beside a time of its own, a column x is as likely a measurement.
            is_index = (
                likely and not given and says(INDEX, first.name) and first.name != "x" and _counts_rows(first)
            )
        if not is_index:
            return
        first.role = ROW_NUMBERS


def _as_months(series: Series) -> None:
    """A column of months by name becomes one of numbers."""
    found = [month_number(word) for word in series.words or []]
    if found and all(found) and not np.isnan(series.values).any():
        series.values[:] = np.take(found, series.values.astype(np.intp))
        series.words = series.problem = series.role = None


def _fits(series: Series, part: str) -> bool:
    if part == "month":
        _as_months(series)
    low, high = _RANGES[part]
    is_number = series.is_numeric and (part == "second" or series.is_whole)
    return is_number and low <= series.values.min() and series.values.max() <= high


def _named_parts(free: list[Series], last: Series, wanted: list[str]) -> dict[str, Series]:
    """The finer parts of a date, as far as they go. A name such as mm or min counts only in its place."""
    parts: dict[str, Series] = {}
    for part in wanted:
        named = [s for s in free if says(PARTS[part], s.name) and s is not last and s not in parts.values()]
        named = [s for s in named if s.name.lower() not in ("mm", "min") or abs(s.place - last.place) == 1]
        if found := next((series for series in named if _fits(series, part)), None):
            parts[part] = last = found
        elif part != "month":
            break
    if "day" in parts and parts["day"].values.max() > 31:  # which counts from the new year
        parts.pop("month", None)
    return parts


def _unnamed_parts(free: list[Series], year: Series) -> dict[str, Series]:
    """The columns after a year, if they go on to tell its rows apart, in order."""
    parts = {}
    key = year.values.copy()
    for part, series in zip(list(_RANGES)[1:], free[free.index(year) + 1 :], strict=False):
        if not (key[1:] == key[:-1]).any() or not _fits(series, part):
            break
        parts[part] = series
        key *= 100
        key += series.values
    # A name in another language is no help, so its values must run through the months.
    month = parts.get("month")
    is_month = month and (not month.name or (month.values.max() == 12 and not says(REPLICATE, month.name)))
    return parts if is_month and (key[1:] > key[:-1]).all() else {}


def _is_week(series: Series) -> bool:
    """Whether it numbers the weeks of a year, in the rows where it has a value."""
    if not (says(WEEK, series.name) and series.is_numeric):
        return False
    known = series.values[~np.isnan(series.values)]
    return len(known) > 0 and bool(np.isin(known, range(54)).all())


def _week_part(free: list[Series], year: Series, format: Format) -> dict[str, Series]:
    """In a yearly table a week is a measurement, such as that of the first frost."""
    is_weekly = format.time_unit and unit_seconds(format.time_unit) < unit_seconds("month")
    week = next(filter(_is_week, free), None)
    return {"week": week} if week and (is_weekly or _repeats(year)) else {}


def _date_parts(free: list[Series], year: Series, format: Format) -> dict[str, Series]:
    """Empty unless `year` is one, and has finer parts beside it."""
    if not year.is_whole or not (_repeats(year) or format.time_unit or len(year.values) < 3):
        return {}
    if says(PARTS["year"], year.name):
        finer = _named_parts(free, year, list(_RANGES)[1:])
        finer = finer or _week_part(free, year, format) or _named_parts(free, year, ["quarter"])
    else:
        finer = _unnamed_parts(free, year) if year.values.min() >= 1500 and year.values.max() <= 2200 else {}
    return {"year": year, **finer} if finer else {}


def _join_week(frame: Frame, year: Series, week: Series) -> None:
    _check(frame, week)
    years = full_years(year.values) if year.values.max() < 100 else year.values
    try:
        year.values[:] = weeks.as_dates(years, week.values, week.name, frame.notes)
    except CellError as error:
        raise SpecError((FIELD, frame.blame(week, error.index, error))) from None
    year.unit = DATES


def _join_date(frame: Frame, parts: dict[str, Series]) -> None:
    year = parts["year"]
    short = year.name.lower() == "yy" and year.values.max() < 100
    for piece in pieces(len(year.values)):
        given = {part: series.values[piece] for part, series in parts.items()}
        dates = from_parts(given | {"year": full_years(given["year"])} if short else given)
        for index in np.flatnonzero(np.isnan(dates))[:1]:
            date = ", ".join(f"{part} {values[index]:g}" for part, values in given.items())
            raise SpecError((FIELD, f"row {frame.rows[piece][index]}: {date} is not a date; mend it"))
        year.values[piece] = dates
    year.unit = DATES


def _is_clock(series: Series) -> bool:
    """Whether it is a time of day: 07:30, or 0730 under a name that says so."""
    if series.role == "hours and minutes":
        return True
    is_named = bare(series.name).lower() in ("time", "hhmm", "hour") and series.is_whole
    return (
        is_named
        and series.values.min() >= 0
        and 100 <= series.values.max() <= 2400
        and bool((series.values % 100 < 60).all())
    )


def _day_parts(free: list[Series], date: Series) -> dict[str, Series]:
    repeats = _repeats(date)
    for series in filter(_is_clock, free):
        named = TIME.fullmatch(series.name) or is_period(series.name) or says(PARTS["hour"], series.name)
        if not series.unit and repeats:
            series.values[:] = 3600 * (series.values // 100) + 60 * (series.values % 100)
            return {"second": series}
        if series.unit and (named or not series.name or (repeats and series.place == date.place + 1)):
            return {"second": series}
    return _named_parts(free, date, ["hour", "minute", "second"]) if repeats else {}


def add_time_of_day(frame: Frame, date: Series, format: Format) -> str | None:
    """To dates that have none, from further columns. The answer is the finest of those."""
    if date.unit != DATES or (date.values % DAY).any() or (format.time_column and not _repeats(date)):
        return None
    parts = _day_parts([s for s in frame.columns if s.role in (None, "hours and minutes")], date)
    for part, series in parts.items():
        _check(frame, series)
        date.values += np.round(series.values * (unit_seconds(part) * 1e6))
        series.role = "time of day"
    return next(reversed(parts), None)


def _by_name(free: list[Series]) -> Series | None:
    # T is more often a temperature than a time.
    found = [series for series in free if TIME.fullmatch(series.name) and bare(series.name) != "T"]
    days = [
        s
        for s in free
        if s.unit == DATES or says(PARTS["year"], s.name) or (s in found and says(DATE, s.name))
    ]
    if days:
        found = [s for s in found if s in days or not (_is_clock(s) and (s.unit or _repeats(days[0])))]
    if len(found) > 1:
        raise SpecError((_KEY, f"must name one of the columns: {listed([s.name for s in found])}"))
    return found[0] if found else None


def _is_enough(first: Series, parts: list[Series]) -> bool:
    """Whether a day or a month that comes before its year is a time of its own."""
    part = next(part for part in _RANGES if says(PARTS[part], first.name))
    return _rises(first) and (not _fits(first, part) or not any(np.ptp(series.values) for series in parts))


def _by_guess(free: list[Series], format: Format) -> Series:
    """The first column, unless it cannot be the time and another looks it."""
    first, *rest = [series for series in free if series.role != "text"] or free
    if _is_dated(first) or (says(PARTS["year"], first.name) and any(map(_is_week, rest))):
        return first
    years = [series for series in rest if says(PARTS["year"], series.name) and series.is_whole]
    if years and any(says(PARTS[part], first.name) for part in _RANGES):
        parts = [s for s in rest if s.is_numeric and any(says(PARTS[p], s.name) for p in ("year", "month"))]
        return first if not format.time_unit and _is_enough(first, parts) else years[0]
    if years and _is_week(first) and not _rises(first) and np.ptp(years[0].values):
        return years[0]
    dated = list(filter(_is_dated, rest))
    capital = [s for s in [first, *rest] if TIME.fullmatch(s.name)]
    if dated and format.time_unit:
        return dated[0]
    if is_period(first.name) and not (dated and _repeats(first)):
        return first
    if _rises(first):
        return next(filter(_rises, capital), first)
    return [*dated, *years, *(series for series in rest if is_period(series.name)), *capital, first][0]


def doubt(series: Series) -> SpecError | None:
    """Times that have no name to vouch for them must at least be in order, or evenly spaced once they are."""
    values = series.values
    ups, downs = int((values[1:] > values[:-1]).sum()), int((values[1:] < values[:-1]).sum())
    if ups + downs == len(values) - 1 and min(ups, downs) <= len(values) // 10:
        return None
    gaps = np.diff(np.sort(values)[: 2**20])
    if gaps.min() > 0 and np.mean(gaps < 1.001 * gaps.min()) > 0.7:
        return None
    cause = f"the first column ({series.label[:40]!r}) {'is out of order' if gaps.min() else 'repeats'}"
    remedy = f"name the time column, or set {KEYS}.every if there is none"
    return UnsettledError((_KEY, f"is required, since {cause}, so it may not be the time; {remedy}"), every=1)


def _check(frame: Frame, series: Series) -> None:
    if series.problem:
        remedy = f"; or set {_KEY}, or {KEYS}.every" if series.role == "text" else ""
        raise SpecError((FIELD, series.problem + remedy))
    for index in np.flatnonzero(np.isnan(series.values))[:1]:
        raise SpecError(
            (FIELD, frame.blame(series, index, "the time is missing; give one, or remove the row"))
        )


def _check_clock(frame: Frame, time: Series) -> None:
    name = time.label[:40]
    if (time.values[1:] < time.values[:-1]).any():
        raise SpecError((FIELD, f"the times of day in {name!r} go back; add a column of dates"))
    if not (time.values % 60).any():
        frame.notes.append((FIELD, f"{name!r} is taken as hours and minutes; write 0:12:30 for 12 min 30 s"))


def _note_coarser(time: Series, free: list[Series]) -> None:
    """Days that start again with each month are only a part of the time."""
    if is_period(time.name) and not time.unit and (time.values[1:] < time.values[:-1]).any():
        for series in free:
            is_part = series is not time and any(says(PARTS[part], series.name) for part in ("year", "month"))
            if is_part and np.ptp(series.values) > 0:
                cause = f"{time.label[:40]!r} goes back as {series.label[:40]!r} changes"
                series.suspicion = f"{cause}; write whole dates, or set {_KEY}"


def _note_rival(time: Series, free: list[Series]) -> None:
    """Row numbers are the time only if nothing else is."""
    rest = [series for series in free if series is not time and not series.role]
    if (
        rest
        and (UNNAMED.fullmatch(time.name) or says(INDEX, time.name))
        and _counts_rows(time)
        and _rises(rest[0])
    ):
        cause = f"the first column only counts the rows, so the time may be {rest[0].label[:40]!r}"
        if rest[0].name:
            rest[0].suspicion = f"{cause}; set {_KEY}"


def _refuse_dates_across(time: Series, free: list[Series]) -> None:
    dates = [series.name for series in free if looks_like_date(series.name)]
    if len(dates) > 1 and (time is not free[0] or time.name in dates or np.isnan(time.values).any()):
        labels = [series.name for series in free if series.name not in dates][:12]
        remedy = f'make a row of each with df.melt({labels}, var_name="date"), or set {_KEY}'
        raise SpecError((FIELD, f"has dates across its header ({listed(dates[:3])}); {remedy}"))


def is_given(frame: Frame, format: Format) -> bool:
    """Whether any column may be the time, by its name or its unit."""
    free = [series for series in frame.columns if series.role not in (ROW_NUMBERS, "ignored")]
    is_likely = any(_is_dated(series) or is_period(series.name) for series in free)
    return bool(frame.time or format.time_column or is_likely or _by_name(free))


def find(frame: Frame, format: Format) -> tuple[Series, str | None, bool]:
    """The time, joined from its parts; the finest of those; and whether it is no more than a guess."""
    free = [series for series in frame.columns if series.role not in (ROW_NUMBERS, "ignored")]
    if not free:
        raise SpecError((FIELD, "has no columns left to read"))
    named = frame.time or (
        frame.named(format.time_column, "time_column") if format.time_column else _by_name(free)
    )
    time = named or _by_guess(free, format)
    if not (named or time.unit or is_period(time.name)):
        _refuse_dates_across(time, free)
    _check(frame, time)
    if time.is_single:  # which has 0.1 as 0.100000001
        for piece in pieces(len(time.values)):
            time.values[piece] = time.values[piece].astype(np.float32).astype(str)
    parts = _date_parts(free, time, format) if time in free else {}
    if "week" in parts:
        _join_week(frame, time, parts["week"])
    elif parts:
        _join_date(frame, parts)
    if time.role == "hours and minutes":
        _check_clock(frame, time)
    guessed = not (named or time.unit or is_period(time.name))
    if not parts and not format.time_column:
        _note_coarser(time, free)
    if guessed:
        _note_rival(time, free)
    time.role = "time"
    for part, series in parts.items():
        series.role = f"time: {part}"
    return time, next(reversed(parts), None), guessed
