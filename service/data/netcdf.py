"""A NetCDF file: each variable along time is a column, or several if it has more dimensions."""

import io
import warnings
from typing import Any

import numpy as np
import xarray as xr

from ...core.errors import SpecError
from ...core.observing.format import Format
from ...core.observing.table import FIELD, Table
from ...core.spec.limits import Limits
from .times import assemble


def _check_hdf5(content: bytes, limits: Limits) -> None:
    """HDF5 can point to other files, which an upload must not make the service read."""
    import h5py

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
            total += (
                size(item, depth + 1) if isinstance(item, h5py.Group) else 8 * (getattr(item, "size", 0) or 0)
            )
        return total

    with h5py.File(io.BytesIO(content)) as file:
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


def _table(dataset: xr.Dataset, format: Format) -> Table:
    time, columns, names, problems = _time(dataset, format), [], [], {}
    if time.dtype.kind not in "Mfiu" or time.isnull().any() or not time.size:
        raise SpecError(
            (FIELD, f"{time.name} must hold numbers or dates of the standard calendar, none missing")
        )
    missing = [each for each in format.missing if not isinstance(each, str)]
    for name, variable in dataset.data_vars.items():
        bounds = name == time.attrs.get("bounds", time.encoding.get("bounds"))
        if (
            name == time.name
            or bounds
            or time.dims[0] not in variable.dims
            or variable.dtype.kind not in "fiu"
        ):
            continue
        variable = variable.transpose(time.dims[0], ...)
        values = variable.values.reshape(time.size, -1).astype(float)
        labels = variable[variable.dims[1]].values if variable.ndim == 2 else np.arange(values.shape[1])
        for label, column in zip(labels, values.T, strict=True):
            label = label.decode() if isinstance(label, bytes) else label
            names.append(
                label if isinstance(label, str) else f"{name}" + f"[{label}]" * (values.shape[1] > 1)
            )
            for row in np.flatnonzero(np.isinf(column))[:1]:
                problems[len(columns)] = f"row {row + 1}, column {names[-1]!r}: the value is infinite"
            # The large number is what NetCDF leaves where nothing was written.
            void = np.isin(column, missing) | np.isinf(column) | np.isclose(column, 9.969209968386869e36)
            columns.append(np.where(void, np.nan, column))
    # Single precision has 0.1 as 0.100000001, which is on no grid.
    times = time.values.astype(str) if time.dtype == np.float32 else time.values
    times = times if times.dtype.kind == "M" else times.astype(float)
    return assemble(times, columns, names, np.arange(1, time.size + 1), format, problems=problems)


def read(content: bytes, format: Format, limits: Limits) -> Table:
    classic = content.startswith(b"CDF")
    try:
        if not classic:
            _check_hdf5(content, limits)
        options: Any = {"engine": "scipy" if classic else "h5netcdf", "decode_timedelta": False}
        with (
            warnings.catch_warnings(action="ignore"),
            xr.open_dataset(io.BytesIO(content), **options) as dataset,
        ):
            return _table(dataset, format)
    except SpecError:
        raise
    except Exception as error:  # the readers pass on whatever a damaged file causes
        raise SpecError((FIELD, f"is not a readable NetCDF 3 or 4 file ({str(error)[:200]})")) from None
