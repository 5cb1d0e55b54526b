"""The rows of a data file that one analysis takes."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.errors import InputError, SpecError
from ...core.observing.format import Format, RecordFormat, SnapshotFormat
from ...core.observing.table import Table
from ...core.spec.limits import Limits
from .. import frames

_UNIT = "observations.format.time_unit"
_SAME_TIME = 1e-9


def _span(table: Table) -> str:
    times = np.unique(table.times)
    first, last = map(table.file_time.text, table.own_times(times[[0, -1]]))
    return f"{len(times):,} times, from {first} to {last}" if len(times) > 1 else f"only the time {first}"


@dataclass(frozen=True)
class AtOneTime:
    """A reader whose tables have only the rows of the analysis, all at t = 0."""

    time: str | None
    """As the file writes it."""
    window: float | None
    limits: Limits

    def _read(self, data: str, format: Format) -> Table:
        try:
            return frames.read(data, format, self.limits, early=True)
        except SpecError as error:
            if format.time_unit or self.window or error.problems[0][0] != _UNIT:
                raise
        # Without a window, dates are only compared.
        return self._read(data, format.model_copy(update={"time_unit": "day"}))

    def __call__(self, data: str, format: Format, /, *, early: bool = False) -> Table:
        if isinstance(format, RecordFormat):
            format = SnapshotFormat(**dict(format))
        if self.time is None:
            table = self._read(data, format)
            if table.times[0] != table.times[-1]:
                remedy = "say which is the restart files' with --time (in Python, time=)"
                raise SpecError(("observations.data", f"has {_span(table)}; {remedy}"))
            return replace(table, times=np.zeros(len(table.times)), dates=None)
        try:
            table = self._read(data, format.model_copy(update={"origin": self.time}))
        except SpecError as error:
            if error.problems[0][0] == "observations.format.origin":
                cause = f"the time {self.time[:50]!r} is not of the same kind as those in observations.data"
                raise InputError(f"{cause}; give a number for numbers, and a date for dates") from None
            raise
        return self._chosen(table)

    def _chosen(self, table: Table) -> Table:
        """Of a table whose origin is the time of the analysis."""
        rounding = 0.0 if table.file_time.calendar else 1e-13 * abs(table.file_time.start)
        slack = max(_SAME_TIME, rounding / table.file_time.rate)
        earliest = slack - self.window if self.window else -slack
        first, last = table.times.searchsorted([earliest, slack], "right")
        if first == last:
            where = f"in the window up to {self.time}" if self.window else f"at the time {self.time}"
            remedy = "give one as the file writes it, or take earlier rows too with observations.window"
            raise SpecError(("observations.data", f"has no row {where}, but {_span(table)}; {remedy}"))
        return replace(
            table,
            times=np.zeros(last - first),
            values=table.values[first:last].copy(),
            rows=None if table.rows is None else table.rows[first:last],
            dates=None,
        )
