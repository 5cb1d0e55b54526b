"""Numbered weeks, as the dates on which they begin."""

import re

import numpy as np

from ...core.observing.calendars import DAY, GREGORIAN, month_starts
from ...core.observing.table import FIELD
from ...core.schema.section import Floats
from .numbers import CellError, cell_error, cleaned

YEAR_AND_WEEK = re.compile(r"([12][0-9]{3})[-/_ ]([0-9]{1,2})")
"""As 2020-08, which only the name of its column tells from a month."""

_WEEK = 7 * DAY
_MONDAY, _SUNDAY = 4 * DAY, 3 * DAY  # the first of 1970
_REMEDY = 'write dates, as pd.to_datetime(df.year, format="%Y") + pd.to_timedelta(7 * df.week, "D") does'


def packed(text: str) -> Floats:
    """A column of weeks such as 2020-08, as the numbers 202008."""
    text = cleaned(text)
    if wrong := re.search(rf"(?m)^(?!{YEAR_AND_WEEK.pattern}$)", text):
        raise cell_error(text, wrong.start(), "is not a year and a week; write it like 2020-W08")
    return np.array([100 * int(year) + int(week) for year, week in YEAR_AND_WEEK.findall(text)], dtype=float)


def _first_week(years: Floats, weekday: float) -> Floats:
    """In both ways of counting, it is the week that holds 4 January."""
    fourth = month_starts(12 * (years - 1970), GREGORIAN) + 3 * DAY
    return fourth - (fourth - weekday) % _WEEK


def _starts(years: Floats, weeks: Floats, weekday: float) -> Floats:
    """NaN where a year has no such week."""
    dates = _first_week(years, weekday) + (weeks - 1) * _WEEK
    return np.where((weeks >= 1) & (dates < _first_week(years + 1, weekday)), dates, np.nan)


def as_dates(years: Floats, weeks: Floats, name: str, notes: list[tuple[str, str]]) -> Floats:
    """ISO 8601's weeks begin on Monday, and the CDC's MMWR weeks on Sunday. Other years then have a week 53.

    They are ISO's, unless their column's `name` or a week 53 says otherwise.
    """
    iso, mmwr = _starts(years, weeks, _MONDAY), _starts(years, weeks, _SUNDAY)
    fits_iso, fits_mmwr = not np.isnan(iso).any(), not np.isnan(mmwr).any()
    if not (fits_iso or fits_mmwr):
        index = int(np.isnan(iso).argmax())
        cause = f"{years[index]:g} has no week {weeks[index]:g}, and the weeks are neither ISO's nor MMWR's"
        raise CellError(index, f"{cause}; {_REMEDY}")
    if fits_mmwr and "mmwr" in name.lower():
        return mmwr
    if not fits_iso:
        notes.append((FIELD, f"{name[:40]!r} is taken as MMWR weeks, from Sunday, because of its week 53"))
        return mmwr
    if fits_mmwr and np.ptp(iso - mmwr) and "iso" not in name.lower():
        doubt = f"{name[:40]!r} is taken as ISO weeks, though MMWR weeks would be spaced otherwise"
        notes.append((FIELD, f"{doubt}; name the column iso_week or mmwr_week"))
    return iso
