"""Dates in any CF calendar. A date is a number of microseconds since 1970, and a month a number of months."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from ..schema.section import Floats

DATES = "microseconds since 1970-01-01"
GREGORIAN = "proleptic_gregorian"
DAY = 86400e6
FARTHEST = 2.0**62
"""No date is further from 1970."""

_YEAR_DAYS = {"360_day": 360, "noleap": 365, "365_day": 365, "all_leap": 366, "366_day": 366}
_MONTHS = "january february march april may june july august september october november december"


def month_number(name: str) -> int:
    """1 for Jan or January; 0 for what names no month."""
    word = name.lower().rstrip(".")
    return next(
        (n for n, month in enumerate(_MONTHS.split(), 1) if len(word) > 2 and month.startswith(word)), 0
    )


def year_days(calendar: str) -> float:
    return _YEAR_DAYS.get(calendar, 365.25)


def as_numpy(dates: ArrayLike) -> Floats:
    return np.asarray(dates).astype(np.int64).astype("datetime64[us]")


def from_numpy(dates: Floats) -> Floats:
    """NaN for a missing date or duration."""
    counts = dates.astype(f"{dates.dtype.kind}8[us]").view(np.int64)
    return np.where(np.isnat(dates), np.nan, counts)


def _objects(counts: ArrayLike, unit: str, calendar: str) -> Floats:
    import cftime

    with warnings.catch_warnings(action="ignore"):
        return np.ravel(cftime.num2date(np.asarray(counts).astype(np.int64), unit, calendar))


def reference(text: str, calendar: str) -> float:
    """The date after `since` in a CF unit. It raises a ValueError if there is none."""
    import cftime

    parts = text.strip().count("-")
    whole = text.strip() + "-01" * max(2 - parts, 0)
    try:
        return float(cftime.date2num(_objects([0], f"days since {whole}", calendar), DATES, calendar)[0])
    except (TypeError, OverflowError) as error:
        raise ValueError(str(error)) from None


def months_of(dates: ArrayLike, calendar: str) -> Floats:
    if calendar == GREGORIAN:
        return as_numpy(dates).astype("datetime64[M]").astype(np.int64)
    return np.array([12 * (date.year - 1970) + date.month - 1 for date in _objects(dates, DATES, calendar)])


def month_starts(months: ArrayLike, calendar: str) -> Floats:
    months = np.asarray(months).astype(np.int64)
    if calendar == GREGORIAN:
        return from_numpy(months.astype("datetime64[M]"))
    import cftime

    distinct, places = np.unique(months, return_inverse=True)
    with warnings.catch_warnings(action="ignore"):
        starts = [
            cftime.datetime(1970 + n // 12, n % 12 + 1, 1, calendar=calendar) for n in distinct.tolist()
        ]
        return np.asarray(cftime.date2num(starts, DATES, calendar), dtype=float)[places]


def written(date: float, calendar: str) -> str:
    """In ISO 8601, with no time of day at midnight."""
    text = str(as_numpy(date)) if calendar == GREGORIAN else _objects([date], DATES, calendar)[0].isoformat()
    return text.removesuffix(".000000").removesuffix("T00:00:00")
