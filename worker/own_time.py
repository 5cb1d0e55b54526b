"""The time that the measurements were written in, as coordinates of a store."""

import numpy as np
import xarray as xr

from ..core.observing.calendars import DATES
from ..core.observing.table import Table
from ..core.schema.section import Floats

ALONG_TIME, ALONG_MEASUREMENTS = "data_time", "measurement_data_time"


def _variable(table: Table, dim: str, times: Floats) -> xr.Variable:
    """Dates are written as CF counts them, which xarray decodes."""
    own, described = table.own_times(times), {"long_name": "the time as the measurements have it"}
    if calendar := table.clock.calendar:
        return xr.Variable(dim, own.astype(np.int64), described | {"units": DATES, "calendar": calendar})
    return xr.Variable(dim, own, described)


def coordinates(table: Table, times: Floats) -> dict[str, xr.Variable]:
    """A run that goes on past the end of all calendars has none along `time`."""
    found = {ALONG_MEASUREMENTS: _variable(table, "measurement_time", table.times)}
    return found | ({ALONG_TIME: _variable(table, "time", times)} if table.clock.reaches(times[-1]) else {})
