"""From a NetCDF file of stations, tracks or a grid to records: a row for each entry that has a value.

Every variable is spread along the dimensions of the values, so their layout and order do not matter. Ragged
arrays are those of the CF conventions, chapter 9.
"""

import math
from collections.abc import Hashable, Iterator

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ...core.errors import SpecError
from ...core.observing.format import Format, SnapshotFormat
from ...core.observing.names import listed
from ...core.observing.records import AXES, LABELS, PRESSURES
from ...core.observing.table import FIELD
from ...core.spec.limits import Limits
from . import arrays
from .frame import KEYS, Frame
from .netcdf_time import put_time, stored_time
from .packing import unpacked
from .room import check_table
from .vocabulary import REMARK, SPREAD, says

_PIECE_VALUES = 2**18


def _ragged(dataset: xr.Dataset, limits: Limits) -> xr.Dataset:
    """With each station's or track's own variables repeated for its samples."""
    for name, variable in dataset.variables.items():
        samples, instances = (variable.attrs.get(key) for key in ("sample_dimension", "instance_dimension"))
        if variable.ndim != 1 or not {samples, instances} & {*dataset.dims}:
            continue
        samples, instances = samples or variable.dims[0], instances or variable.dims[0]
        check_table(dataset.sizes[samples], dataset.sizes[instances], limits)
        numbers = variable.values.astype(np.intp)
        is_counts = variable.dims[0] == instances
        if numbers.min(initial=0) < 0 or (
            numbers.sum() != dataset.sizes[samples]
            if is_counts
            else numbers.max() >= dataset.sizes[instances]
        ):
            raise SpecError(
                (FIELD, f"has a {name} that does not fit its samples along {samples}; mend the file")
            )
        owners = xr.Variable(samples, np.arange(len(numbers)).repeat(numbers) if is_counts else numbers)
        spread = {
            key: each.load().isel({instances: owners}) if instances in each.dims else each
            for key, each in dataset.variables.items()
            if key != name
        }
        return _ragged(xr.Dataset(spread, attrs=dataset.attrs), limits)
    return dataset


def _named(dataset: xr.Dataset, *names: str) -> str | None:
    own = {str(name).casefold(): str(name) for name in dataset.variables}
    return next((own[name.casefold()] for name in names if name.casefold() in own), None)


def _marked(dataset: xr.Dataset, axis: str, standard_names: tuple[str, ...]) -> str | None:
    for name, variable in dataset.variables.items():
        if (
            str(variable.attrs.get("axis")) == axis
            or str(variable.attrs.get("standard_name")) in standard_names
        ):
            return str(name)
    return None


def _time(dataset: xr.Dataset, format: Format) -> str | None:
    """None if it has none, and needs none."""
    dated = [str(n) for n, each in dataset.variables.items() if " since " in str(each.attrs.get("units"))]
    if format.time_column:
        found = _named(dataset, format.time_column)
    else:
        found = _named(dataset, "time", "date") or _marked(dataset, "T", ("time",))
        found = found or (dated[0] if len(dated) == 1 else _named(dataset, "t"))
    may_lack = isinstance(format, SnapshotFormat) and not (format.time_column or format.origin or dated)
    if not (found or may_lack):
        names = listed([*map(str, dataset.variables)])
        raise SpecError((f"{KEYS}.time_column", f"must name one of the variables: {names}"))
    return found


def _places(dataset: xr.Dataset) -> dict[str, str]:
    """The variable of each axis that has one, under the name of its column."""
    places = {}
    for axis, spellings in AXES.items():
        if name := _named(dataset, *spellings):
            places[name] = name
        elif (name := _marked(dataset, axis.upper(), spellings)) or (
            axis == "z" and (name := _named(dataset, *PRESSURES)) and name in dataset.dims
        ):
            places[axis] = name
    if not places:
        names = listed([*map(str, dataset.variables)])
        raise SpecError((FIELD, f"has no coordinate x for the records' places, but only {names}; add it"))
    return places


def _measured(dataset: xr.Dataset, parts: dict[str, str], dims: set[Hashable], format: Format) -> list[str]:
    """The variables of numbers that have a value for each time and place."""
    bounds = {each.attrs.get("bounds") for each in dataset.variables.values()}
    found = [
        str(name)
        for name, each in dataset.variables.items()
        if each.dtype.kind in "fiu" and dims <= {*each.dims} and name not in (*parts.values(), *dataset.dims)
    ]
    found = [name for name in found if name not in (*bounds, *format.ignore)]
    first = _named(dataset, "value")
    shape = {*dataset.variables[first].dims} if first in found else None
    shape = shape or min(({*dataset.variables[name].dims} for name in found), key=len, default=dims)
    return [name for name in found if {*dataset.variables[name].dims} == shape]


def _is_ancillary(dataset: xr.Dataset, name: str) -> bool:
    listing = (str(each.attrs.get("ancillary_variables", "")).split() for each in dataset.variables.values())
    is_flag = "flag_meanings" in dataset.variables[name].attrs or says(REMARK, name)
    return is_flag or says(SPREAD, name) or name in dataset.coords or any(name in each for each in listing)


def _pieces(sizes: dict[Hashable, int]) -> Iterator[dict[Hashable, slice]]:
    """Stretches of the first dimension, or of the next ones if a single entry of it is too large."""
    if not sizes:
        yield {}
        return
    (dim, size), *rest = sizes.items()
    step = _PIECE_VALUES // max(math.prod(length for _, length in rest), 1)
    for first in range(0, size, step or 1):
        for inner in [{}] if step else _pieces(dict(rest)):
            yield {dim: slice(first, first + (step or 1)), **inner}


def _spread(variable: xr.Variable, piece: dict[Hashable, slice], sizes: dict[Hashable, int]) -> NDArray:
    part = variable.isel(piece, missing_dims="ignore").load()
    shape = {dim: len(range(size)[piece.get(dim, slice(None))]) for dim, size in sizes.items()}
    return xr.Variable(part.dims, unpacked(part)[0]).set_dims(shape).transpose(*shape).values


def _is_known(values: NDArray) -> NDArray[np.bool_]:
    return ~np.isnan(values) if values.dtype.kind == "f" else np.ones(values.shape, bool)


def _gathered(
    columns: dict[str, xr.Variable], wanted: list[str], sizes: dict[Hashable, int], limits: Limits
) -> dict[str, NDArray]:
    """The entries at which any of the `wanted` columns has a value. Without those, any that has a time."""
    parts: dict[str, list[NDArray]] = {name: [] for name in columns}
    count = 0
    for piece in _pieces(sizes):
        spread = {name: _spread(variable, piece, sizes) for name, variable in columns.items()}
        kept = np.any([_is_known(spread[name]) for name in wanted or [*columns][:1]], axis=0)
        count += int(kept.sum())
        check_table(2 * count * len(columns), count, limits)
        for name, values in spread.items():
            parts[name].append(values[kept])
    if not count:
        raise SpecError((FIELD, "has no record with a value; check its variables"))
    return {name: np.concatenate(parts.pop(name)) for name in columns}


def frame_of(dataset: xr.Dataset, format: Format, limits: Limits) -> Frame:
    dataset = _ragged(dataset, limits)
    if (time := _time(dataset, format)) is None:
        time = "time"
        dataset = dataset.assign_coords(time=0.0)
    parts = {time: time, **_places(dataset)}
    parts |= {name: name for name in (_named(dataset, label) for label in sorted(LABELS)) if name}
    parts = {column: name for column, name in parts.items() if name not in format.ignore}
    spanned = {dim for name in parts.values() for dim in dataset.variables[name].dims}
    measured = _measured(dataset, parts, spanned, format)
    values = [name for name in measured if not _is_ancillary(dataset, name) and name not in format.where]
    dims = dataset.variables[measured[0]].dims if measured else [d for d in dataset.sizes if d in spanned]
    sizes = {dim: dataset.sizes[dim] for dim in dims}
    limits.enforce("dataset_bytes", math.prod(sizes.values()), FIELD)
    columns = {column: dataset.variables[name] for column, name in parts.items()}
    columns[time] = stored_time(columns[time])
    spreads = [str(name) for name in dataset.variables if says(SPREAD, str(name))]
    for name in (*measured, *spreads, *format.where):
        if (name in dataset.variables or name in sizes) and {*dataset[name].dims} <= {*sizes}:
            columns.setdefault(name, dataset[name].variable)
    named = {
        dim
        for name in (*format.where, *format.ignore)
        if name in dataset.variables or name in sizes
        for dim in dataset[name].dims
    }
    for dim in (dim for dim in sizes if sizes[dim] > 1 and dim not in spanned | named):
        cause = f"has values along {dim}, which has no time or coordinate to tell them apart"
        remedy = f"give it one, keep one entry with {KEYS}.where, or list it in {KEYS}.ignore for replicates"
        raise SpecError((FIELD, f"{cause}; {remedy}"))
    gathered = _gathered(columns, values, sizes, limits)
    frame = Frame([*gathered], len(gathered[time]), limits)
    frame.left_out = {*map(str, dataset.variables), *map(str, dataset.dims)} - {*gathered}
    put_time(frame, gathered.pop(time), columns[time].attrs, format)
    for series in frame.columns[1:]:
        arrays.put(frame, series, gathered.pop(series.name), format)
        if [series.name] == values:
            frame.values = series
    return frame
