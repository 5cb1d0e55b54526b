"""From the numbers that a NetCDF file stores to what they mean (CF conventions, sections 2.5.1 and 8.1)."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ...core.schema.section import Floats

# What the library writes where no value was written, unless the variable has a _FillValue. Bytes have
# too few values to spare one.
_DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
}
_FLOAT_FILL = 9.969209968386869e36


def _unwritten(stored: xr.Variable) -> NDArray[np.bool_]:
    if stored.dtype.kind == "f":
        return np.isclose(stored.values.astype(float), _FLOAT_FILL)
    fill = _DEFAULT_FILLS.get(stored.dtype.str[1:])
    if fill is None or "_FillValue" in stored.attrs:
        return np.zeros(stored.shape, dtype=bool)
    return stored.values == fill


def _is_beyond(
    stored: xr.Variable, values: Floats, limit: NDArray[np.number], beyond: np.ufunc
) -> NDArray[np.bool_]:
    """A limit is in the stored numbers, but some archives give packed integers an unpacked one, a float."""
    if stored.dtype.kind == "f":
        return beyond(stored.values, limit.astype(stored.dtype))
    if limit.dtype.kind == "f":
        return beyond(values, limit)
    if str(stored.attrs.get("_Unsigned")).lower() == "true":
        unsigned = f"u{stored.dtype.itemsize}"
        return beyond(stored.values.astype(unsigned), limit.astype(unsigned))
    return beyond(stored.values, limit)


def _invalid(stored: xr.Variable, values: Floats) -> NDArray[np.bool_]:
    limits = np.ravel(stored.attrs.get("valid_range", []))
    if len(limits) != 2:
        limits = [stored.attrs.get("valid_min"), stored.attrs.get("valid_max")]
    invalid = np.zeros(stored.shape, dtype=bool)
    for given, beyond in zip(limits, (np.less, np.greater), strict=True):
        limit = np.asarray(given).ravel()
        if limit.dtype.kind in "fiu" and limit.size == 1:
            invalid |= _is_beyond(stored, values, limit, beyond)
    return invalid


def unpacked(stored: xr.Variable) -> tuple[Floats, NDArray[np.bool_]]:
    """The values, with NaN for a missing one; and which of those lie outside the valid range."""
    if stored.dtype.kind not in "fiu":
        return stored.values, np.zeros(stored.shape, dtype=bool)
    dataset = xr.decode_cf(
        xr.Dataset({"values": stored}), decode_times=False, decode_timedelta=False, decode_coords=False
    )
    values = dataset["values"].values
    unwritten = _unwritten(stored)
    invalid = _invalid(stored, values) & ~unwritten & ~np.isnan(values)
    missing = unwritten | invalid
    return np.where(missing, np.nan, values) if missing.any() else values, invalid
