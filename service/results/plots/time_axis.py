"""The horizontal axis of a plot against time. On measurements, it shows their own numbers or dates."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import FuncFormatter

from ....core.observing.calendars import DAY, GREGORIAN, as_numpy, year_days
from ....core.observing.table import Table
from ....core.schema.section import Floats
from .canvas import Request, literal

_DRAWN = np.array(["0100", "9000"], dtype="datetime64[us]")  # well within matplotlib's years


@dataclass(frozen=True)
class TimeAxis:
    table: Table | None
    is_dated: bool
    """Whether matplotlib knows its dates."""

    @classmethod
    def of(cls, request: Request) -> "TimeAxis":
        table = request.store.experiment.table
        end = float(request.store.times[-1])
        if not table or not table.file_time.reaches(end):
            return cls(None, False)
        if table.file_time.calendar != GREGORIAN:
            return cls(table, False)
        first, last = as_numpy(table.own_times(np.array([0, max(end, table.times[-1])])))
        return cls(table, bool(_DRAWN[0] < first and last < _DRAWN[1]))

    def places(self, times: Floats) -> Floats:
        """Dates of other calendars are placed by their year."""
        if not self.table:
            return times
        own = self.table.own_times(times)
        calendar = self.table.file_time.calendar
        if self.is_dated:
            return as_numpy(own)
        return 1970 + own / (year_days(calendar) * DAY) if calendar else own

    def texts(self, times: Floats) -> list[str]:
        """Each time as a reader knows it: the file's date or number, or else the model's time."""
        if not self.table:
            return [f"{time:.10g}" for time in times]
        own = self.table.own_times(times)
        if not self.table.file_time.calendar:
            return [f"{time:.12g}" for time in own]
        return [self.table.file_time.text(time) for time in own.tolist()]

    def phrases(self, times: Floats) -> list[str]:
        """Such as "t = 2.5", "year = 1871" or "1960-12-01"."""
        if self.name == "date":
            return self.texts(times)
        return [f"{self.name if self.table else 't'} = {text}" for text in self.texts(times)]

    @property
    def name(self) -> str:
        if self.table and self.table.file_time.calendar:
            return "date"
        names = [name for name, role in self.table.others.items() if role == "time"] if self.table else []
        return names[0] if names and not names[0].startswith("column ") else "time"

    def label(self, axes: Axes) -> None:
        calendar = self.table and self.table.file_time.calendar
        if self.is_dated:
            axes.xaxis.set_major_locator(locator := AutoDateLocator())
            axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
            axes.set_xlabel("date")
        elif self.table and calendar:
            file_time = self.table.file_time
            year = year_days(calendar) * DAY
            letters = 10 if np.ptp(axes.get_xlim()) * year > 6 * DAY else 16
            axes.locator_params(axis="x", nbins=5)
            axes.xaxis.set_major_formatter(
                FuncFormatter(lambda x, _: file_time.text((x - 1970) * year)[:letters])
            )
            axes.set_xlabel(f"date ({literal(calendar)} calendar)")
        else:
            if self.table:
                axes.ticklabel_format(axis="x", useOffset=False)
            axes.set_xlabel(literal(self.name))
