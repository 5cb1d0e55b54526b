"""Which dimensions of a NetCDF file are time, z, y and x, and their coordinates (CF conventions, 4 and 5)."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..schema.section import Floats
from .contents import RestartFileError
from .netcdf_variable import Variable

_NAMES = {
    "t": r"t|(.*_)?time(_.*|s)?|record",
    "z": r"n?z[a-z]?(_.*)?|n?k|zaxis.*|(nav_|n)?lev(el)?s?|[pi]lev|layers?|(.*_)?depth.?|height|altitude"
    r"|pressure|sigma|s_rho|s_w|bottom_top.*",
    "y": r"n?y[a-z]?(_.*)?|n?j|yaxis.*|n?lat.*|rlat|eta_.*|south_north.*",
    "x": r"n?x[a-z]?(_.*)?|n?i|xaxis.*|n?lon.*|rlon|west_east.*",
}
_GEOGRAPHIC = {
    "y": (r"degrees?_?n(orth)?", r"(nav_|geo|grid_|[xtuv])?lat(itude)?s?(_.*|[a-z])?"),
    "x": (r"degrees?_?e(ast)?", r"(nav_|geo|grid_|[xtuv])?lon(g|gitude)?s?(_.*|[a-z])?"),
}
_PRESSURE_UNITS = r"[hk]?pa|mb|mbar|millibars?"
_SAME_DEGREES = 1e-5


def _geographic_axis(variable: Variable) -> str | None:
    """y for a latitude, and x for a longitude."""
    units = variable.text("units")
    may_be_angle = not units or units.startswith(("deg", "rad"))
    for axis, (unit, name) in _GEOGRAPHIC.items():
        is_named = any(
            re.fullmatch(name, each) for each in (variable.name.lower(), variable.text("standard_name"))
        )
        if re.fullmatch(unit, units) or (is_named and may_be_angle):
            return axis
    return None


def _declared_axis(coordinate: Variable) -> str | None:
    for attribute in ("axis", "cartesian_axis"):
        if coordinate.text(attribute) in _NAMES:
            return coordinate.text(attribute)
    if " since " in coordinate.text("units"):
        return "t"
    if coordinate.text("positive") in ("up", "down"):
        return "z"
    return _geographic_axis(coordinate)


def _named_axis(name: str) -> str | None:
    return next((axis for axis, names in _NAMES.items() if re.fullmatch(names, name.lower())), None)


def _degrees(variable: Variable) -> Floats:
    values = variable.values()
    return np.degrees(values) if variable.text("units").startswith("rad") else values


def _line(variable: Variable) -> tuple[str, Floats] | None:
    """The dimension along which a latitude or longitude changes, and its values, if there is only one."""
    values = _degrees(variable)
    if values.ndim == 1:
        return variable.dimensions[0], values
    for place, dimension in enumerate(variable.dimensions):
        rows = np.moveaxis(values, place, 0).reshape(values.shape[place], -1)
        low, high = np.fmin.reduce(rows, axis=1), np.fmax.reduce(rows, axis=1)
        if len(rows) > 1 and np.all(high - low <= _SAME_DEGREES):
            return dimension, low
    return None


@dataclass(frozen=True)
class Placement:
    """Where one variable lies."""

    dimensions: dict[str, str]
    """Its dimension along each of the axes that it has, in the order z, y, x."""
    entries: dict[str, int]
    """The entry that is read of each other dimension."""
    coordinates: dict[str, Floats]
    is_spherical: bool


class Axes:
    """Places the variables of one file. `known` has the axis of each dimension that is already settled."""

    def __init__(
        self, variables: Mapping[str, Variable], state: Sequence[str], known: Mapping[str, str]
    ) -> None:
        self.variables = variables
        self.state = state
        self.known = dict(known)

    def place(self, variable: Variable) -> Placement:
        geographic = self._geographic(variable)
        axes = {dimension: self._axis(dimension) for dimension in variable.dimensions}
        axes |= {dimension: axis for axis, (dimension, _) in geographic.items()}
        on_sphere = [dimension for dimension, _ in geographic.values()] if len(geographic) == 2 else []
        entries = {}
        for dimension, length in zip(variable.dimensions, variable.shape, strict=True):
            is_record = axes[dimension] is None and dimension in variable.unlimited and len(axes) > 1
            if not length:
                raise RestartFileError(f"has no values of {variable.name}, since {dimension} is empty")
            if axes[dimension] == "t" or is_record:
                entries[dimension] = self._latest(variable, dimension, length)
            elif length == 1 and dimension not in on_sphere and dimension not in self.known:
                entries[dimension] = 0
        spatial = [dimension for dimension in variable.dimensions if dimension not in entries]
        dimensions = _assigned(variable, spatial, axes)
        self.known |= {dimension: axis for axis, dimension in dimensions.items()}
        coordinates = {
            axis: coordinate.values()
            for axis, dimension in dimensions.items()
            if (coordinate := self._coordinate(dimension))
        }
        if on_sphere:
            coordinates |= {axis: values for axis, (_, values) in geographic.items()}
        return Placement(dimensions, entries, coordinates, bool(on_sphere))

    def _coordinate(self, dimension: str) -> Variable | None:
        """The variable with the dimension's name; or else the only one along it that suits its axis."""
        along = [
            each for each in self.variables.values() if each.dimensions == (dimension,) and each.is_numeric
        ]
        own = [each for each in along if each.name == dimension]
        axis = self.known.get(dimension) or _named_axis(dimension)
        alike = [each for each in along if axis and (_declared_axis(each) or _named_axis(each.name)) == axis]
        alike = [each for each in alike if _is_monotonic(each.values()) and each.name not in self.state]
        return next(iter(own or (alike if len(alike) == 1 else [])), None)

    def is_pressure(self, dimension: str) -> bool:
        """That of the air. The sea's is in decibars, and rises with depth."""
        coordinate = self._coordinate(dimension)
        return bool(coordinate and re.fullmatch(_PRESSURE_UNITS, coordinate.text("units")))

    def _axis(self, dimension: str) -> str | None:
        if dimension in self.known:
            return self.known[dimension]
        coordinate = self._coordinate(dimension)
        return (coordinate and _declared_axis(coordinate)) or _named_axis(dimension)

    def _latest(self, variable: Variable, dimension: str, length: int) -> int:
        """The record with the latest time, since some models write their records in rotation."""
        if length > 1 and dimension not in variable.unlimited:
            raise RestartFileError(
                f"has {length} times of {variable.name}, along the fixed dimension {dimension}; "
                "keep one, or make the dimension unlimited to use the latest"
            )
        times = self._coordinate(dimension)
        if length == 1 or not times:
            return length - 1
        return int(np.argsort(np.nan_to_num(times.values(), nan=-np.inf), kind="stable")[-1])

    def _geographic(self, variable: Variable) -> dict[str, tuple[str, Floats]]:
        """The dimension and values of the variable's latitude (y) and longitude (x), if it has them."""
        listed = variable.text("coordinates").split()
        candidates = [
            each
            for each in self.variables.values()
            if each.is_numeric and each.dimensions and set(each.dimensions) <= set(variable.dimensions)
            if each.name not in self.state
        ]
        candidates.sort(key=lambda each: (each.name.lower() not in listed, each.name not in each.dimensions))
        found: dict[str, Variable] = {}
        for each in candidates:
            if axis := _geographic_axis(each):
                found.setdefault(axis, each)
        lines = {axis: line for axis, each in found.items() if (line := _line(each))}
        if len({dimension for dimension, _ in lines.values()}) == len(found):
            return lines
        horizontal = {name for each in found.values() for name in each.dimensions if self._axis(name) != "t"}
        if len(found) < 2 or (len(horizontal) == 2 and all(map(self._has_unit, horizontal))):
            return {}  # a map projection, with its own x and y
        raise RestartFileError(
            f"has {variable.name} on a curvilinear or unstructured grid; {found['y'].name} must change along "
            f"one dimension only and {found['x'].name} along another, or else both dimensions need "
            "coordinates with units, such as those of a map projection"
        )

    def _has_unit(self, dimension: str) -> bool:
        coordinate = self._coordinate(dimension)
        return bool(coordinate and coordinate.text("units"))


def _is_monotonic(values: Floats) -> bool:
    steps = np.diff(values)
    return bool(np.all(steps > 0) or np.all(steps < 0))


def _assigned(variable: Variable, spatial: Sequence[str], axes: Mapping[str, str | None]) -> dict[str, str]:
    """Dimensions that do not say what they are take the free axes, the last one first."""
    taken = [axes[dimension] for dimension in spatial if axes[dimension]]
    if len(spatial) > 3 or len(set(taken)) < len(taken) or len(set(spatial)) < len(spatial):
        raise RestartFileError(
            f"has {variable.name} along {', '.join(spatial)}, but a variable may have only one dimension "
            "each for z, y and x, besides time; split it into several variables"
        )
    free = [axis for axis in "zyx" if axis not in taken]
    found = {axes[dimension] or free.pop(): dimension for dimension in reversed(spatial)}
    return {axis: found[axis] for axis in "zyx" if axis in found}
