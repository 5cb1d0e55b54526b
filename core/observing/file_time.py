"""From model time back to the time that a file was written in."""

import math
from dataclasses import dataclass

import numpy as np

from ..schema.section import Floats
from .calendars import FARTHEST, month_starts, months_of, written
from .format import Format

_MOST_MONTHS = 2**17


def rounded(values: Floats, largest: float) -> Floats:
    """In place, to the 15 digits of `largest` that arithmetic leaves right: 2020.1 - 2020 should be 0.1."""
    decimals = 14 - int(math.log10(largest + 1))
    return values.round(decimals, values)


@dataclass(frozen=True)
class FileTime:
    start: float = 0.0
    """The file's number at t = 0; or its date, as `calendars` counts them."""
    rate: float = 1.0
    """What a unit of model time adds to that."""
    unit: str | None = None
    """Of model time, if it is known."""
    calendar: str | None = None
    """None for numbers."""
    months: float = 0.0
    """In a unit of model time, if the dates are whole months apart."""

    def text(self, time: float) -> str:
        """Of one of the file's times, as `Format.origin` takes it."""
        return written(time, self.calendar) if self.calendar else f"{time:.16g}"

    @property
    def origin(self) -> str | None:
        """As the `Format.origin` of another file, it makes t = 0 the same instant there."""
        return self.text(self.start) if self.calendar or self.start else None

    def same_axis(self, format: Format) -> Format:
        """That of another file, with this one's origin and unit of time unless it has its own."""
        is_scaled = self.calendar or self.rate != 1
        unit = format.time_unit or (self.unit if is_scaled else None)
        return format.model_copy(update={"origin": format.origin or self.origin, "time_unit": unit})

    def reaches(self, end: float) -> bool:
        """Whether there are dates as far as this model time."""
        far = abs(self.start) + end * self.rate
        return far < (FARTHEST if self.calendar else math.inf) and end * self.months < _MOST_MONTHS

    def evenly(self, times: Floats) -> Floats:
        found = times * self.rate
        span = max(-found.min(), found.max())
        if self.calendar:
            rounded(found, span).round(out=found)
        found += self.start
        return found if self.calendar or not self.start else rounded(found, abs(self.start) + span)

    def monthly(self, times: Floats, known: Floats, dates: Floats) -> Floats:
        """The times `known` have these dates. Any other month is entered like the last of them before it."""
        assert self.calendar
        known, places = np.unique(known, return_index=True)
        dates, first = dates[places], known[0]
        have = np.round((known - first) * self.months)
        wanted = (times - first) * self.months
        steps = np.arange(math.floor(wanted.min()), math.ceil(wanted.max()) + 1)
        months = months_of(dates, self.calendar)
        into = dates - month_starts(months, self.calendar)
        left = month_starts(months + 1, self.calendar) - dates
        before = np.maximum(have.searchsorted(steps, side="right") - 1, 0)
        starts, ends = (month_starts(months[0] + steps + n, self.calendar) for n in (0, 1))
        if np.ptp(left) < np.ptp(into):  # the ends of months
            knots = ends - left[before]
        else:
            knots = np.minimum(starts + into[before], ends - np.minimum(left[before], left.min()))
        found = np.interp(wanted.round(9), steps, knots).round()
        return np.where(times == 0, self.start, found)
