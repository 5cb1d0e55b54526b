"""Dates that are written as numbers: 20240131, a year and a month side by side, or seconds since 1970."""

import math

import numpy as np
from numpy.typing import NDArray

from ...core.observing.calendars import DAY, FARTHEST, GREGORIAN, month_starts, months_of, reference
from ...core.observing.format import Format, unit_months, unit_seconds
from ...core.schema.section import Floats
from .frame import pieces

_FIELDS = {
    "Y": "year",
    "y": "year",
    "m": "month",
    "d": "day",
    "j": "day",
    "H": "hour",
    "M": "minute",
    "S": "second",
}
_DIGITS = {"Y": 4, "j": 3}
_YEAR_FIRST = {6: "Ym", 7: "Yj", 8: "Ymd", 10: "YmdH", 12: "YmdHM", 14: "YmdHMS"}
_SHORT = {"year_first": ("ymd", "Ymd"), "day_first": ("dmy", "dmY"), "month_first": ("mdy", "mdY")}
_TOPS = {"hour": 24, "minute": 59, "second": 61}
_EPOCHS = {"seconds": 1.0, "milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}


def full_years(years: Floats) -> Floats:
    """A year of two digits lies between 1969 and 2068."""
    return years + np.where(years < 69, 2000, 1900)


def from_parts(parts: dict[str, Floats]) -> Floats:
    """NaN where they make no date. A day without a month is a day of the year."""
    year = parts["year"]
    month = parts.get("month", 1)
    day = parts.get("day", 1)
    month = 3 * parts["quarter"] - 2 if "quarter" in parts else month
    valid = (abs(year) < 1e5) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(valid, 12 * (year - 1970) + month - 1, 0)
    dates = month_starts(months, GREGORIAN) + (day - 1) * DAY
    valid &= dates < month_starts(months + (1 if "month" in parts else 12), GREGORIAN)
    for name in _TOPS.keys() & parts.keys():
        valid &= (parts[name] >= 0) & (parts[name] <= _TOPS[name])
        dates += np.round(parts[name] * unit_seconds(name) * 1e6)
    return np.where(valid, dates, np.nan)


def unpacked(values: Floats, layout: str) -> Floats:
    """From digits in the order of `layout`, in the letters of strftime. A day may have a fraction."""
    parts = {}
    (rest, fraction) = np.divmod(values, 1)
    for letter in reversed(layout):
        rest, parts[_FIELDS[letter]] = np.divmod(rest, 10 ** _DIGITS.get(letter, 2))
    if "y" in layout:
        parts["year"] = full_years(parts["year"])
    dates = from_parts(parts) + np.round(fraction * 86400) * 1e6
    valid = (rest == 0) & (parts["year"] >= 1000) & (parts["year"] <= 2200)
    return np.where(valid & ((fraction == 0) | (layout == "Ymd")), dates, np.nan)


def misfits(values: Floats, layout: str) -> NDArray[np.bool_]:
    return np.concatenate([np.isnan(unpacked(values[piece], layout)) for piece in pieces(len(values))])


def usual_layout(largest: float) -> str | None:
    return _YEAR_FIRST.get(len(f"{math.floor(largest)}"))


def ordered_layouts(largest: float, format: Format) -> list[str]:
    """Those of 240131 or 31012024, which only `date_order` tells apart."""
    orders = [format.date_order] if format.date_order else list(_SHORT)
    return [_SHORT[order][int(largest >= 1e6)] for order in orders] if 1e4 <= largest < 1e8 else []


def finest(layout: str) -> str:
    return min((_FIELDS[letter] for letter in layout), key=unit_seconds)


def epoch(low: float, high: float) -> str | None:
    """What numbers count if they could be Unix times between 1973 and 2096."""
    fitting = (unit for unit, size in _EPOCHS.items() if 1e8 * size <= low and high < 4e9 * size)
    return next((f"{unit} since 1970-01-01" for unit in fitting), None)


def counted(values: Floats, counts: str, calendar: str) -> None:
    """Turn numbers in a CF unit into dates. It raises a ValueError, having changed nothing, if it cannot."""
    unit, _, since = counts.partition(" since ")
    start = reference(since, calendar)
    size = unit_seconds(unit) * 1e6
    largest = max(-values.min(), values.max()) * size
    if not largest + abs(start) < FARTHEST / (16 if unit_months(unit) else 1):
        raise ValueError("the dates are too far away")
    first = months_of([start], calendar)
    # A float holds 1/24 of a day only to so many digits.
    decimals = min(0, 14 - int(math.log10(largest + 1))) if size > 1e6 else 0
    for piece in pieces(len(values)):
        if unit_months(unit):
            whole, fraction = np.divmod(np.round(values[piece] * unit_months(unit), 9), 1)
            begun, ended = month_starts(first + whole, calendar), month_starts(first + whole + 1, calendar)
            values[piece] = (
                np.round(begun + fraction * (ended - begun)) + start - month_starts(first, calendar)
            )
        else:
            values[piece] = start + np.round(values[piece] * size, decimals)
