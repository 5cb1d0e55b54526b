"""A NetCDF file: each variable along time is a column, or several if it has more dimensions."""

import io
import math
import warnings
from collections.abc import Hashable
from typing import IO, Any

import numpy as np
import xarray as xr

from ...core.errors import SpecError
from ...core.observing.format import Format
from ...core.observing.table import FIELD, Table
from ...core.schema.section import Floats
from ...core.spec.limits import Limits
from .room import check_columns, check_memory, check_table
from .times import assemble

_PIECE_VALUES = 2**20
_TEXT_BYTES = 100  # the memory for a value that is a text


def _check_hdf5(content: IO[bytes], limits: Limits) -> None:
    """HDF5 can point to other files, which an upload must not make the service read."""
    import h5py

    def memory(item: Any) -> int:
        """A chunk is unpacked whole. So is a coordinate, and it may be decoded as dates."""
        each = _TEXT_BYTES if item.dtype.hasobject else item.dtype.itemsize
        whole = (item.size or 0) * (each + 16) if item.ndim == 1 or item.dtype.kind not in "fiu" else 0
        return max(whole, 4 * each * math.prod(item.chunks or [0]))

    def size(group: Any, depth: int) -> int:
        total = 0
        for name in group:
            item = group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None
            if (
                item is None
                or depth > 8
                or (isinstance(item, h5py.Dataset) and (item.external or item.is_virtual))
            ):
                raise SpecError(
                    (FIELD, f"has a link at {name[:40]!r}; save a file that holds all its values")
                )
            if isinstance(item, h5py.Dataset):
                check_memory(memory(item), limits, "save fewer times, in smaller chunks")
            total += (
                size(item, depth + 1) if isinstance(item, h5py.Group) else 8 * (getattr(item, "size", 0) or 0)
            )
        return total

    with h5py.File(content) as file:
        limits.enforce("dataset_bytes", size(file, 0), FIELD)


def _time(dataset: xr.Dataset, format: Format) -> xr.DataArray:
    names = [str(name) for name, variable in dataset.variables.items() if variable.ndim == 1]
    for wanted in [format.time_column] if format.time_column else ["time", "t", "date"]:
        for name in names:
            if name.lower() == wanted.lower():
                return dataset[name]
    raise SpecError(
        ("observations.format.time_column", f"must name one of the variables: {', '.join(names[:20])}")
    )


def _names(variable: xr.DataArray) -> list[str]:
    """Of the columns of a variable whose first dimension is time."""
    count = math.prod(variable.shape[1:])
    labels = variable[variable.dims[1]].values if variable.ndim == 2 else np.arange(count)
    labels = (label.decode() if isinstance(label, bytes) else label for label in labels)
    return [
        each if isinstance(each, str) else f"{variable.name}" + f"[{each}]" * (count > 1) for each in labels
    ]


def _copy(variable: xr.DataArray, along: Hashable, out: Floats, format: Format) -> dict[int, int]:
    """Into its columns. The answer has the first row with an infinite value, for each column that has one."""
    missing, infinite = [each for each in format.missing if not isinstance(each, str)], {}
    step = max(_PIECE_VALUES // max(out.shape[1], 1), 1)
    for first in range(0, len(out), step):
        piece = variable.variable.isel({along: slice(first, first + step)}).load().transpose(along, ...)
        values = piece.values.reshape(len(piece), out.shape[1]).astype(float)
        for n in np.flatnonzero(np.isinf(values).any(axis=0)).tolist():
            infinite.setdefault(n, first + int(np.isinf(values[:, n]).argmax()))
        # The large number is what NetCDF leaves where nothing was written.
        void = np.isin(values, missing) | np.isinf(values) | np.isclose(values, 9.969209968386869e36)
        out[first : first + step] = np.where(void, np.nan, values)
    return infinite


def _table(dataset: xr.Dataset, format: Format, limits: Limits) -> Table:
    time, names, problems = _time(dataset, format), [], {}
    if time.dtype.kind not in "Mfiu" or time.load().isnull().any() or not time.size:
        raise SpecError(
            (FIELD, f"{time.name} must hold numbers or dates of the standard calendar, none missing")
        )
    along, skipped = time.dims[0], (time.name, time.attrs.get("bounds", time.encoding.get("bounds")))
    variables = [
        variable
        for name, variable in dataset.data_vars.items()
        if name not in skipped and along in variable.dims and variable.dtype.kind in "fiu"
    ]
    width = sum(variable.size for variable in variables) // time.size
    check_columns(width + 1, limits)
    check_table(time.size * (width + 1), time.size, limits)
    values = np.empty((time.size, width))
    for variable in variables:
        first = len(names)
        names += _names(variable.transpose(along, ...))
        for n, row in _copy(variable, along, values[:, first : len(names)], format).items():
            problems[first + n] = f"row {row + 1}, column {names[first + n]!r}: the value is infinite"
    times = np.empty(time.size, time.dtype if time.dtype.kind == "M" else float)
    for part, out in zip(np.array_split(time.values, 64), np.array_split(times, 64), strict=True):
        # Single precision has 0.1 as 0.100000001, which is on no grid.
        out[:] = part.astype(str) if time.dtype == np.float32 else part
    problems = dict(sorted(problems.items()))
    return assemble(times, values, names, np.arange(1, time.size + 1), format, problems=problems)


def read(content: IO[bytes], classic: bool, format: Format, limits: Limits) -> Table:
    try:
        if classic:  # whose reader loads the whole file, which then lies beside the table
            check_memory(2 * content.seek(0, io.SEEK_END), limits, "save it as NetCDF 4")
        else:
            _check_hdf5(content, limits)
        content.seek(0)
        options: Any = {"engine": "scipy" if classic else "h5netcdf", "decode_timedelta": False}
        with (
            warnings.catch_warnings(action="ignore"),
            xr.open_dataset(content, create_default_indexes=False, cache=False, **options) as dataset,
        ):
            return _table(dataset, format, limits)
    except SpecError:
        raise
    except Exception as error:  # the readers pass on whatever a damaged file causes
        raise SpecError((FIELD, f"is not a readable NetCDF 3 or 4 file ({str(error)[:200]})")) from None
