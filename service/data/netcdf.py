"""A NetCDF file: each variable along time is a column, or several if it has more dimensions."""

import io
import itertools
import math
import warnings
from collections.abc import Hashable
from typing import IO

import numpy as np
import xarray as xr

from ...core.errors import SpecError
from ...core.observing.format import Format, RecordFormat, SeriesFormat
from ...core.observing.names import listed
from ...core.observing.table import FIELD
from ...core.schema.section import Floats
from ...core.spec.limits import Limits
from . import arrays, flattening
from .frame import KEYS, Frame, Series
from .netcdf_time import put_time, stored_time
from .packing import unpacked
from .room import check_columns, check_memory, check_table
from .vocabulary import is_period

_PIECE_VALUES = 2**20


def _time(dataset: xr.Dataset, format: Format) -> xr.DataArray:
    names = [str(name) for name, variable in dataset.variables.items() if variable.ndim == 1]
    for wanted in [format.time_column] if format.time_column else ["time", "t", "date"]:
        for name in names:
            if name.lower() == wanted.lower():
                return dataset[name]
    dated = [name for name in names if " since " in str(dataset[name].attrs.get("units"))]
    found = dated or [name for name in names if is_period(name) and name in dataset.dims]
    if len(found) == 1 and not format.time_column:
        return dataset[found[0]]
    raise SpecError((f"{KEYS}.time_column", f"must name one of the variables: {listed(names)}"))


def _along(dataset: xr.Dataset) -> Hashable:
    """The dimension of the rows, in a file with no times."""
    firsts = {variable.dims[0] for variable in dataset.data_vars.values() if variable.ndim}
    if "time" not in dataset.dims and len(firsts) != 1:
        raise SpecError(
            (f"{KEYS}.every", "needs a dimension named time, or one that all variables begin with")
        )
    return "time" if "time" in dataset.dims else firsts.pop()


def _text(label: object) -> str:
    return label.decode(errors="replace") if isinstance(label, bytes) else str(label)


def _values(variable: xr.DataArray) -> Floats:
    return unpacked(variable.variable)[0]


def _selected(dataset: xr.Dataset, along: Hashable, format: Format) -> tuple[xr.Dataset, set[str]]:
    """`where` may pick one place along another dimension. The answer has the names that did."""
    done = set()
    for name, value in format.where.items():
        if (name in dataset.variables or name in dataset.dims) and dataset[name].dims not in ((), (along,)):
            labels = (
                [_text(each).strip() for each in _values(dataset[name])] if dataset[name].ndim == 1 else []
            )
            found = [n for n, label in enumerate(labels) if value in (label, label.removesuffix(".0"))]
            if len(found) != 1:
                raise SpecError((f"{KEYS}.where", f"{name[:40]!r} must be one of {listed(labels)}"))
            dataset = dataset.isel({dataset[name].dims[0]: found[0]})
            done.add(name)
    return dataset, done


def _names(variable: xr.DataArray) -> list[str]:
    """Of the columns of a variable whose first dimension is time."""
    count = math.prod(variable.shape[1:])
    labels = _values(variable[variable.dims[1]]) if variable.ndim == 2 else np.arange(count)
    return [
        _text(each)
        if isinstance(each, str | bytes)
        else f"{variable.name}" + (f"[{each}]" if count > 1 else "")
        for each in labels
    ]


def _order(variable: xr.DataArray, along: Hashable) -> str | None:
    """How a grid becomes columns, unless it is one axis that ascends."""
    axes = {
        str(dim): _values(variable[dim]) for dim in variable.dims if dim != along and variable.sizes[dim] > 1
    }
    ascend = all(each.dtype.kind not in "fiu" or (each[1:] > each[:-1]).all() for each in axes.values())
    if len(axes) < 2 and ascend:
        return None
    spans = ", then ".join(
        f"{name[:40]} from {_text(each[0])} to {_text(each[-1])}" for name, each in axes.items()
    )
    fastest = f", with {list(axes)[-1][:40]} changing fastest" if len(axes) > 1 else ""
    remedy = "if the state is in another order, save it after xarray's sortby and transpose"
    return f"the grid is read in the file's order: {spans}{fastest}; {remedy}"


def _copy(frame: Frame, columns: list[Series], variable: xr.DataArray, along: Hashable) -> None:
    block = frame.block[columns[0].place :][: len(columns)]
    step = max(_PIECE_VALUES // len(columns), 1)
    for first in range(0, len(frame.rows), step):
        piece = variable.variable.isel({along: slice(first, first + step)}).load().transpose(along, ...)
        values, invalid = (each.reshape(len(piece), len(columns)) for each in unpacked(piece))
        for n in np.flatnonzero(invalid.any(axis=0)):
            found = f"column {columns[n].label[:40]!r} has values outside the file's valid range"
            columns[n].doubt = f"{found}, which are taken as missing; to keep them, remove that attribute"
        block[:, first : first + step] = values.T
        for n in np.flatnonzero(np.isinf(values).any(axis=0)):
            frame.put(columns[n], first, values[:, n])


def _long(dataset: xr.Dataset, format: SeriesFormat, limits: Limits) -> xr.Dataset:
    """With one row for each series and time, if those lie along different dimensions."""
    time = None if format.every else _time(dataset, format)
    if time is None or format.series not in (*dataset.variables, *dataset.dims):
        return dataset
    label = dataset[format.series]
    if label.dims == time.dims:
        return dataset
    sizes = {**label.sizes, **time.sizes}
    kept = {name: dataset[name] for name in dataset.data_vars if {*dataset[name].dims} <= {*sizes}}
    kept |= {format.series: label, time.name: time}
    rows = label.size * time.size
    check_table(rows * len(kept), rows, limits)
    return xr.Dataset(
        {
            name: (time.name, each.variable.set_dims(sizes).values.ravel(), each.attrs)
            for name, each in kept.items()
        }
    )


def _frame(dataset: xr.Dataset, format: Format, limits: Limits) -> Frame:
    series = format.series if isinstance(format, SeriesFormat) else None
    if isinstance(format, SeriesFormat):
        dataset = _long(dataset, format, limits)
    time = None if format.every else _time(dataset, format)
    along = _along(dataset) if time is None else time.dims[0]
    dataset, picked = _selected(dataset, along, format)
    skipped = () if time is None else (time.name, time.attrs.get("bounds"), time.attrs.get("climatology"))
    wanted = [
        *dataset.data_vars,
        *(name for name in dataset.coords if name in (*format.where, format.pivot, series)),
    ]
    variables = [dataset[name] for name in wanted if name not in skipped and along in dataset[name].dims]
    variables = [
        v for v in variables if v.size and (v.dtype.kind in "fiu" or (v.ndim == 1 and v.dtype.kind in "OUS"))
    ]
    count = dataset.sizes[along]
    check_columns(sum(variable.size for variable in variables) // max(count, 1), limits)
    names = [_names(variable.transpose(along, ...)) for variable in variables]
    labels = [*([] if time is None else [str(time.name)]), *itertools.chain(*names)]
    frame = Frame(labels, count, limits)
    frame.picked = picked
    grids = {variable.dims: variable for variable in variables}
    frame.notes += [(FIELD, order) for grid in grids.values() if (order := _order(grid, along))]
    if time is not None:
        put_time(frame, unpacked(stored_time(time.variable))[0], time.attrs, format)
    columns = iter(frame.columns[time is not None :])
    for variable, own in zip(variables, names, strict=True):
        if variable.dtype.kind in "fiu":
            _copy(frame, [next(columns) for _ in own], variable, along)
        else:
            arrays.put(frame, next(columns), variable.values, format)
    return frame


def read(content: IO[bytes], classic: bool, format: Format, limits: Limits) -> Frame:
    if classic:  # whose reader loads the whole file, which then lies beside the table
        check_memory(2 * content.seek(0, io.SEEK_END), limits, "save it as NetCDF 4")
    else:
        from . import hdf5

        with hdf5.h5py.File(content) as file:
            hdf5.check(file, limits)
    content.seek(0)
    with (
        warnings.catch_warnings(action="ignore"),
        xr.open_dataset(
            content,  # type: ignore
            engine="scipy" if classic else "h5netcdf",
            mask_and_scale=False,
            decode_times=False,
            decode_timedelta=False,
            create_default_indexes=False,
            cache=False,
        ) as dataset,
    ):
        return (flattening.frame_of if isinstance(format, RecordFormat) else _frame)(dataset, format, limits)
