"""A NetCDF file of any kind as a restart file. It is changed in place, so all else in it stays."""

import threading
import zlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import netCDF4
import numpy as np

from . import classic
from .axes import Axes, Placement
from .contents import Contents, RestartFileError, Stored
from .netcdf_variable import Variable

_LIBRARY = threading.RLock()  # netCDF-C is not safe for threads, even on different files
_LISTED = 20


def _all_variables(group: netCDF4.Dataset, prefix: str = "") -> dict[str, Variable]:
    """Those in a group are named by their paths, such as ocean/u."""
    found = {prefix + name: Variable(raw) for name, raw in group.variables.items()}
    for name, inner in group.groups.items():
        found |= _all_variables(inner, f"{prefix}{name}/")
    return found


def _chosen(variables: Mapping[str, Variable], names: Sequence[str]) -> Sequence[str]:
    offered = [
        name for name, each in variables.items() if each.is_numeric and each.name not in each.dimensions
    ]
    listing = ", ".join(offered[:_LISTED]) + (", ..." if len(offered) > _LISTED else "") or "none"
    for name in names:
        if name not in variables or not variables[name].is_numeric:
            raise RestartFileError(f"has no variable {name!r} of numbers; it has {listing}")
    if names:
        return names
    arrays = [name for name in offered if variables[name].dimensions]
    if len(arrays) != 1:
        raise RestartFileError(f"needs `variables`, to say which make up the state; it has {listing}")
    return arrays


def _stored(variable: Variable, placement: Placement) -> Stored:
    order = list(placement.dimensions.values())
    return Stored(
        axes=tuple(placement.dimensions),
        shape=tuple(variable.shape[variable.dimensions.index(each)] for each in order),
        encoding=variable.encoding,
        get=partial(variable.get, placement.entries, order),
        put=partial(variable.put, placement.entries, order),
    )


def _check_one_grid(placements: Mapping[str, Placement], stored: Mapping[str, Stored]) -> None:
    """The first variable has all the axes. The others may lack z."""
    (first, grid), *others = placements.items()
    lengths = dict(zip(stored[first].axes, stored[first].shape, strict=True))
    for name, own in others:
        if set(own.dimensions) - {"z"} != set(grid.dimensions) - {"z"} or (
            not own.dimensions and grid.dimensions
        ):
            raise RestartFileError(
                f"has {first} along ({', '.join(grid.dimensions.values())}) but {name} along "
                f"({', '.join(own.dimensions.values())}); the variables must share one grid, with or without "
                "its levels"
            )
        for axis, length in zip(stored[name].axes, stored[name].shape, strict=True):
            if length != lengths[axis] or not np.array_equal(
                own.coordinates.get(axis, []), grid.coordinates.get(axis, [])
            ):
                raise RestartFileError(
                    f"has {name} and {first} at different places along {axis} ({own.dimensions[axis]} and "
                    f"{grid.dimensions[axis]}), as on a staggered grid; choose variables that share one grid"
                )


def _time(variables: Mapping[str, Variable], placement: Placement) -> str | None:
    """Of the record that is read, or of the file's only time; as a date, if it is one."""
    for each in variables.values():
        is_time = each.name in placement.entries and " since " in each.text("units")
        is_time |= each.name.lower() in ("time", "t") or each.text("standard_name") == "time"
        if not (is_time and each.is_numeric):
            continue
        values = each.values()[tuple(placement.entries.get(name, slice(None)) for name in each.dimensions)]
        if values.size == 1 and np.isfinite(value := values.item()):
            with suppress(ValueError, OverflowError):
                return str(netCDF4.num2date(value, each.text("units"), each.text("calendar") or "standard"))
            return f"{value:.12g}"
    return None


def _contents(dataset: netCDF4.Dataset, names: Sequence[str], known: Mapping[str, str]) -> Contents:
    variables = _all_variables(dataset)
    names = _chosen(variables, names)
    axes = Axes(variables, [variables[name].name for name in names], known)
    fullest_first = sorted(names, key=lambda name: -sum(length > 1 for length in variables[name].shape))
    placements = {name: axes.place(variables[name]) for name in fullest_first}
    placements = dict(sorted(placements.items(), key=lambda item: -len(item[1].dimensions)))
    stored = {name: _stored(variables[name], placements[name]) for name in names}
    _check_one_grid(placements, stored)
    grid = next(iter(placements.values()))
    is_pressure = "z" in grid.dimensions and axes.is_pressure(grid.dimensions["z"])
    meanings = {f"the unit of {name}": variables[name].text("units") for name in names}
    meanings["its time"] = _time(variables, grid) or ""
    stated = {what: text for what, text in meanings.items() if text}
    return Contents(stored, grid.coordinates, grid.is_spherical, axes.known, stated, is_pressure)


def _check_length(path: Path) -> None:
    with path.open("rb") as file:
        least = classic.least_length(file)
    if (length := path.stat().st_size) < least:
        raise RestartFileError(f"is cut short: it has {length} of {least} bytes")


@contextmanager
def _dataset(path: Path, writing: bool) -> Iterator[netCDF4.Dataset]:
    try:
        with _LIBRARY, netCDF4.Dataset(path.absolute(), "r+" if writing else "r") as dataset:
            if dataset.data_model.startswith("NETCDF3"):
                _check_length(path)
            yield dataset
    except (OSError, RuntimeError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        if writing:
            raise RestartFileError(f"cannot be written ({cause})") from None
        raise RestartFileError(
            f"is not a NetCDF or .npy file, or is cut short or still open ({cause})"
        ) from None


@contextmanager
def opened(
    path: Path, variables: Sequence[str], known: Mapping[str, str], writing: bool
) -> Iterator[Contents]:
    with _dataset(path, writing) as dataset:
        yield _contents(dataset, variables, known)


def _may_be_state(variable: Variable) -> bool:
    """An array of real numbers, packed or not, that is no coordinate and no series in time."""
    if not variable.is_numeric or variable.name in variable.dimensions:
        return False
    lengths = zip(variable.dimensions, variable.shape, strict=True)
    is_array = any(length > 1 and name not in variable.unlimited for name, length in lengths)
    return is_array and (variable.encoding.dtype.kind == "f" or bool(variable.text("scale_factor")))


def checksums(path: Path, names: Collection[str] | None = None) -> dict[str, int]:
    """Of the values of each variable that may be part of a state, or of those among them with these names."""
    with _dataset(path, False) as dataset:
        return {
            name: zlib.crc32(each.values().data)
            for name, each in _all_variables(dataset).items()
            if (names is None or name in names) and _may_be_state(each)
        }
