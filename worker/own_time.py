"""The time that the measurements were written in, as coordinates of a store."""

import dask.array
import numpy as np
import xarray as xr
import zarr

from ..core.observing.calendars import DATES
from ..core.observing.table import Table
from ..core.schema.section import Floats

ALONG_TIME, ALONG_MEASUREMENTS = "data_time", "measurement_data_time"

_CHUNK_TIMES = 2**18


def _declared(table: Table, dim: str, count: int) -> xr.Variable:
    """Dates are counted as CF does, which xarray decodes."""
    described = {"long_name": "the time as the measurements have it"}
    if calendar := table.clock.calendar:
        described |= {"units": DATES, "calendar": calendar}
    lazy = dask.array.zeros(count, dtype=np.int64 if calendar else float, chunks=_CHUNK_TIMES)
    return xr.Variable(dim, lazy, described)


def declared(table: Table, times: Floats) -> dict[str, xr.Variable]:
    """With no values yet. A run that goes on past the end of all calendars has none along `time`."""
    found = {ALONG_MEASUREMENTS: _declared(table, "measurement_time", len(table.times))}
    if table.clock.reaches(times[-1]):
        found[ALONG_TIME] = _declared(table, "time", len(times))
    return found


def write(group: zarr.Group, table: Table, times: Floats) -> None:
    """A chunk at a time, so that they add little to the memory that starting an experiment takes."""
    for name, given in {ALONG_MEASUREMENTS: table.times, ALONG_TIME: times}.items():
        if isinstance(array := group.get(name), zarr.Array):
            for first in range(0, len(given), _CHUNK_TIMES):
                piece = slice(first, first + _CHUNK_TIMES)
                array[piece] = table.own_times(given[piece]).astype(array.dtype)
