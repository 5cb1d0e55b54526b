"""The time of a NetCDF file, with its unit and calendar."""

from collections.abc import Hashable, Mapping

import xarray as xr
from numpy.typing import NDArray

from ...core.observing.format import Format, is_unit
from . import arrays
from .frame import Frame


def stored_time(time: xr.Variable) -> xr.Variable:
    """Without its valid range, which is often left over from a shorter file."""
    bare = time.copy(deep=False)
    bare.attrs = {key: each for key, each in time.attrs.items() if not key.startswith("valid_")}
    return bare


def put_time(frame: Frame, values: NDArray, attributes: Mapping[Hashable, object], format: Format) -> None:
    """In the first column."""
    series = frame.time = frame.columns[0]
    unit = str(attributes.get("units", "")).strip()
    counted, since, start = unit.lower().partition(" since ")
    arrays.put(frame, series, values, format)
    if values.dtype.kind in "iuf" and is_unit(counted):
        series.unit = counted + since + unit[len(unit) - len(start) :]
        frame.calendar = str(attributes.get("calendar", "standard")).lower()
