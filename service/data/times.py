"""From a file's numbers or dates to model time."""

import re
from dataclasses import replace

import numpy as np

from ...core.errors import SpecError
from ...core.observing.calendars import DATES, DAY, GREGORIAN, month_starts, months_of, reference, year_days
from ...core.observing.file_time import FileTime, rounded
from ...core.observing.format import NUMBERS, Format, is_unit, unit_months, unit_seconds
from ...core.observing.table import FIELD
from ...core.schema.section import Floats
from . import counts, weeks
from .dates import read_times
from .frame import KEYS, Frame, Series, pieces
from .numbers import CellError, numbers
from .unsettled import UnsettledError
from .vocabulary import DATE, WEEK, says, unit_in

_ORIGIN, _UNIT, _COUNTS = (f"{KEYS}.{key}" for key in ("origin", "time_unit", "time_counts"))
_REFORM = -141427 * DAY  # 1582-10-15, since when CF's standard calendar is the Gregorian
_NATURAL = {
    "year": "year",
    "quarter": "3 months",
    "month": "month",
    "week": "week",
    "day": "day",
    "hour": "hour",
}


def _layout(frame: Frame, time: Series, format: Format) -> str | None:
    """Of numbers that are the digits of dates. It raises if they look so, but cannot be read."""
    values = time.values
    is_named = says(DATE, time.name)
    low = values.min()
    high = values.max()
    ordered = counts.ordered_layouts(high, format) if low >= 1e4 else []
    if format.date_order and ordered and not counts.misfits(values, ordered[0]).any():
        return ordered[0]
    usual = counts.usual_layout(high)
    usual = None if usual == "Yj" and not is_named else usual
    if usual and low > 0 and ((is_named and len(usual) < 4) or str(low)[:2] in ("18", "19", "20", "21")):
        wrong = counts.misfits(values, usual)
        if not wrong.any():
            return usual
    else:
        wrong = np.ones(1, dtype=bool)
    plain = f"set {_COUNTS} to {NUMBERS} if they are no dates"
    if is_named and high >= 1e5 and any(not counts.misfits(values, each).any() for each in ordered):
        message = f"{values[0]:.0f} looks like a date; set {KEYS}.date_order, or {plain}"
        raise SpecError((FIELD, frame.blame(time, 0, message)))
    if usual and 0 < wrong.mean() <= (0.5 if is_named else 0.1):
        message = (
            f"{values[wrong.argmax()]:.16g} is not a date, though most rows have one; mend it, or {plain}"
        )
        raise SpecError((FIELD, frame.blame(time, int(wrong.argmax()), message)))
    return None


def _number(text: str) -> float:
    if np.isnan(number := float(numbers(text, ".")[0])):
        raise ValueError(f"{text[:40]!r} is not a number")
    return number


def _origin_date(text: str, format: Format, calendar: str, counting: str | None) -> float:
    """It is a date, or else written as the file's numbers are."""
    found = np.empty(1)
    if calendar != GREGORIAN and not text.isdecimal():
        return reference(text, calendar)
    if read_times(found, [text], format) == DATES:
        return float(found[0])
    found = numbers(text, ".")
    if counting and (format.time_counts or found[0] >= 1e8):
        counts.counted(found, counting, calendar)
        return float(found[0])
    if len(text) <= 4:
        return reference(text, calendar)
    ordered = counts.ordered_layouts(found[0], format) if format.date_order else []
    for layout in filter(None, [*ordered, counts.usual_layout(found[0])]):
        if calendar == GREGORIAN and not np.isnan(date := counts.unpacked(found, layout)[0]):
            return float(date)
    raise ValueError(f"{text[:40]!r} is not a date; write it like 2024-01-31")


def _is_monthly(dates: Floats, calendar: str) -> bool:
    """Whether distinct dates, in order, are each at the same place in a month of their own."""
    if len(dates) > 2**17 or (np.diff(dates) < 27 * DAY).any():
        return False
    months = months_of(dates, calendar)
    into, left = dates - month_starts(months, calendar), month_starts(months + 1, calendar) - dates
    # The 30th of each month is the last of February.
    same_day = (np.ptp(into) <= DAY) or ((into == into.max()) | (left <= DAY)).all()
    return bool(
        (np.diff(months) > 0).all() and (same_day or np.ptp(left) <= DAY or abs(into - left).max() <= 3 * DAY)
    )


def _distinct(dates: Floats) -> Floats:
    return dates[np.append(True, dates[1:] != dates[:-1])]


def _from_dates(dates: Floats, start: float, unit: str, calendar: str) -> FileTime:
    months = unit_months(unit)
    rate = months * year_days(calendar) / 12 * DAY if months else unit_seconds(unit) * 1e6
    file_time = FileTime(start, rate, unit, calendar)
    if not months or not _is_monthly(distinct := _distinct(dates), calendar):
        dates -= start
        dates /= 1e6
        dates /= rate / 1e6
        return file_time
    first = distinct[0]
    begun = months_of([start], calendar)
    whole = months_of(distinct, calendar) - begun
    # An origin elsewhere in its month shifts them all alike.
    shift = 0.0
    if not _is_monthly(np.union1d(distinct, [start]), calendar):
        into = first - month_starts(whole[:1] + begun, calendar) - (start - month_starts(begun, calendar))
        shift = float(into[0]) * months / rate
    for piece in pieces(len(dates)):
        dates[piece] = (whole[distinct.searchsorted(dates[piece])] + shift) / months
    return replace(file_time, months=months)


def _from_numbers(time: Series, format: Format, unit: str | None) -> FileTime:
    values = time.values
    start = np.zeros(1)
    if format.origin and not (time.unit and read_times(start, [format.origin], format) == time.unit):
        start[0] = _number(format.origin)
    rate = 1.0
    largest = max(-values.min(), values.max())
    if format.time_unit:
        are_years = unit_months(format.time_unit) and values[0] >= 1000 and values[-1] <= 2500
        unit = unit or unit_in(time.name) or ("year" if are_years else None)
        if not unit:  # a spreadsheet may have saved its dates as numbers
            remedy = (
                f"say what they count in {_COUNTS}, such as seconds, or days since 1899-12-30 for Excel's"
            )
            raise SpecError((_UNIT, f"is for dates, but the times are numbers; {remedy}, or remove it"))
        rate = unit_seconds(format.time_unit) / unit_seconds(unit)
    if format.origin:
        values -= start[0]
        rounded(values, largest)
    values /= rate
    return FileTime(float(start[0]), rate, format.time_unit or unit)


def _unpack_weeks(frame: Frame, time: Series) -> None:
    years, numbers = np.divmod(time.values, 100)
    try:
        time.values[:] = weeks.as_dates(years, numbers, time.name, frame.notes)
    except CellError as error:
        raise SpecError((FIELD, frame.blame(time, error.index, error))) from None
    time.unit = DATES


def as_dates(frame: Frame, time: Series, format: Format) -> tuple[str | None, str | None]:
    """Turn numbers that stand for dates into dates. The answer is their finest part, and their CF unit."""
    values = time.values
    if time.unit == DATES or format.time_counts == NUMBERS:
        time.unit = DATES if time.unit == DATES else None
        return None, None
    time.unit = format.time_counts or time.unit
    if says(WEEK, time.name) and time.is_whole and 180000 < values.min() <= values.max() < 220000:
        _unpack_weeks(frame, time)
        return "week", None
    if not time.unit and (layout := _layout(frame, time, format)):
        for piece in pieces(len(values)):
            values[piece] = counts.unpacked(values[piece], layout)
        time.unit = DATES
        if layout == "Ym":
            frame.note_months(time, format)
        return counts.finest(layout), None
    if not time.unit and format.time_unit and (epoch := counts.epoch(values.min(), values.max())):
        stated = unit_in(time.name)
        time.unit = epoch if not stated or unit_seconds(stated) == unit_seconds(epoch.split()[0]) else None
    counting = time.unit or ""
    unit, since, _ = counting.partition(" since ")
    time.unit = unit if is_unit(unit) else None
    if not (since and time.unit):
        return None, None
    steps = int(np.count_nonzero(values[1:] != values[:-1]))
    try:
        counts.counted(values, counting, frame.calendar)
    except ValueError as error:
        if format.time_counts:
            raise SpecError((_COUNTS, f"cannot be applied: {str(error)[:200]}")) from None
        return None, None  # as in `seconds since the start`
    if np.count_nonzero(values[1:] != values[:-1]) < steps:
        raise SpecError((FIELD, f"has dates under a microsecond apart; set {_COUNTS} to {unit}"))
    if frame.calendar in ("standard", "gregorian") and values.min() >= _REFORM:
        frame.calendar = GREGORIAN
    time.unit = DATES
    return {1: "month", 12: "year"}.get(int(unit_months(unit))), counting


def to_model_time(
    time: Series, format: Format, calendar: str, finest: str | None, counting: str | None
) -> FileTime:
    """In place, of times in order. `finest` and `counting` are from `as_dates`."""
    is_weekly = time.unit == DATES and (finest == "week" or says(WEEK, time.name))
    if is_weekly and re.fullmatch(r"[0-9]{4}\W?[0-9]{1,2}", format.origin or ""):
        raise SpecError((_ORIGIN, "may be a week or a month; write it like 2020-W08, or as a date"))
    try:
        if time.unit != DATES:
            return _from_numbers(time, format, time.unit)
        start = _origin_date(format.origin, format, calendar, counting) if format.origin else time.values[0]
    except SpecError:
        raise
    except (CellError, ValueError) as error:
        raise SpecError((_ORIGIN, f"must be of the same kind as the times: {str(error)[:200]}")) from None
    if not (unit := format.time_unit or _NATURAL.get(finest or "")):
        message = "is required for dates; say what one unit of model time is, such as month, day or 6 hours"
        raise UnsettledError((_UNIT, message), time_unit="day")
    return _from_dates(time.values, float(start), unit, calendar)


def of_rows(format: Format) -> FileTime:
    """For a file with no times. The origin only says when its first row was."""
    if not format.origin:
        return FileTime(unit=format.time_unit)
    start = np.empty(1)
    try:
        if read_times(start, [format.origin], format) != DATES:
            return FileTime(_number(format.origin), unit=format.time_unit)
    except (CellError, ValueError):
        raise SpecError((_ORIGIN, "must be the number or the date of the first row")) from None
    if not format.time_unit:
        raise SpecError((_UNIT, "is required if the origin is a date; say what one unit of model time is"))
    return _from_dates(start.copy(), float(start[0]), format.time_unit, GREGORIAN)
