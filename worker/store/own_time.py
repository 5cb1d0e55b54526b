"""The time that the measurements were written in, as coordinates of a store."""

from collections.abc import Iterator

import numpy as np

from ...core.observing.calendars import DATES
from ...core.observing.table import Table
from ...core.schema.section import Floats

ALONG_TIME, ALONG_MEASUREMENTS = "data_time", "measurement_data_time"


def described(table: Table) -> dict[str, str]:
    """Dates are counted as CF does, which xarray decodes."""
    counted = {"units": DATES, "calendar": table.file_time.calendar} if table.file_time.calendar else {}
    return {"long_name": "the time as the measurements have it", **counted}


def dtype(table: Table) -> np.dtype:
    return np.dtype(np.int64 if table.file_time.calendar else float)


def sources(table: Table, times: Floats) -> Iterator[tuple[str, str, Floats]]:
    """Each one's name, dimension and model times. A run that goes past the end of all calendars has one,
    and so do series, whose times differ."""
    yield ALONG_MEASUREMENTS, "measurement_time", table.times
    if not table.series and table.file_time.reaches(times[-1]):
        yield ALONG_TIME, "time", times
