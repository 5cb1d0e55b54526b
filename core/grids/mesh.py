"""The `grid` of a spec whose coordinates are listed, as those of a NetCDF file are."""

import math
from collections.abc import Collection, Mapping
from typing import Annotated, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Discriminator, Field, Tag

from ..errors import SpecError
from ..schema.section import Index, Positive, Section
from .grid import Axis, AxisName, Grid
from .lines import Line
from .masks import encoded

MOST_POINTS = 100_000  # along an axis
MOST_CELLS = 100_000_000  # of all fields on all levels, with land

_EVEN = 1e-6  # of an axis' length, by which evenly spaced points may be off

_Coordinates = Annotated[list[float], Field(min_length=1, max_length=MOST_POINTS)] | None
_Name = Annotated[str, Field(min_length=1, max_length=200)]


class Land(Section):
    """A land mask: the grid cells in which some fields have no value."""

    fields: Annotated[list[_Name], Field(min_length=1, max_length=1000)]
    """The fields that share this mask."""
    mask: Annotated[str, Field(max_length=MOST_CELLS // 5)]
    """One bit for each cell of a field, in the order z, y, x, which is 1 where it is missing. The bits are
    packed from the highest down, compressed by zlib, and written in base64."""


class Mesh(Section):
    """A grid with listed coordinates, which may be uneven and may rise or fall. It may have land."""

    lon: _Coordinates = None
    """Longitudes in degrees. If they go around the globe, the last joins the first."""
    lat: _Coordinates = None
    """Latitudes in degrees. With them, distances are kilometres along the Earth's surface."""
    x: _Coordinates = None
    """Coordinates on a line or a plane, in place of `lon`."""
    y: _Coordinates = None
    """The plane's second axis."""
    z: _Coordinates = None
    """The levels: depths, heights or pressures."""
    periods: dict[Literal["x", "y"], Positive] = {}
    """The period of `x` or `y`, for an axis whose end joins its start."""
    surface: Index | None = None
    """Which level is at the surface, counted from 0. The default is the one nearest zero."""
    without_levels: Annotated[list[_Name], Field(max_length=1000)] = []
    """The fields that have one value in each column. They lie at the `surface`."""
    land: Annotated[list[Land], Field(max_length=1000)] = []
    """The cells that are left out of the state."""
    dimensions: dict[AxisName, _Name] = {}
    """The names that the store gives to the axes `x`, `y` and `z`."""

    def __hash__(self) -> int:
        return hash((self.shape, *(each.mask for each in self.land)))

    @property
    def is_sphere(self) -> bool:
        return self.lon is not None

    @property
    def listed(self) -> dict[AxisName, list[float]]:
        """In the order of an array's dimensions: z, y, x."""
        named: dict[AxisName, list[float] | None] = {
            "z": self.z,
            "y": self.lat or self.y,
            "x": self.lon or self.x,
        }
        return {name: values for name, values in named.items() if values}

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.listed.values()))

    @property
    def surface_level(self) -> int:
        return int(np.abs(self.z or [0]).argmin()) if self.surface is None else self.surface

    def key(self, axis: AxisName) -> str:
        """What a spec calls an axis."""
        return {"x": "lon", "y": "lat", "z": "z"}[axis] if self.is_sphere else axis

    @property
    def axes(self) -> dict[AxisName, Line]:
        periods = {str(name): period for name, period in self.periods.items()}
        return {
            name: Line.of_longitudes(values)
            if self.key(name) == "lon"
            else Line.of(values, periods.get(name))
            for name, values in self.listed.items()
        }

    def check(self, where: str) -> None:
        """Of the coordinates. An error names a key within `where`."""
        if (self.lon or self.lat) and (self.x or self.y or self.periods or not (self.lon and self.lat)):
            raise SpecError((where, "needs both lon and lat on the sphere, and then no x, y or periods"))
        if "x" not in self.listed:
            raise SpecError((f"{where}.x", "is required; give x, or lon and lat"))
        for name in (self.periods.keys() | self.dimensions.keys()) - self.listed.keys():
            raise SpecError((where, f"has no axis {name}; remove it from periods and dimensions"))
        for key, degrees, most in (("lat", self.lat, 90.001), ("lon", self.lon, 720)):
            if degrees and max(map(abs, degrees)) > most:
                message = f"reaches {max(degrees, key=abs):g}; give degrees from {-most:.0f} to {most:.0f}"
                raise SpecError((f"{where}.{key}", message))
        for name, line in self.axes.items():
            line.check(f"{where}.{self.key(name)}")
        if self.surface_level >= (levels := len(self.z or [0])):
            raise SpecError((f"{where}.surface", f"is no level; use 0 to {levels - 1}"))


def _kind(value: object) -> str:
    if not isinstance(value, dict):
        return "<mesh>" if isinstance(value, Mesh) else "<grid>"
    is_listed = any(isinstance(value.get(name), list) for name in ("x", "y", "z"))
    return "<mesh>" if is_listed or value.keys() & {"lon", "lat"} else "<grid>"


AnyGrid = Annotated[Annotated[Grid, Tag("<grid>")] | Annotated[Mesh, Tag("<mesh>")], Discriminator(_kind)]


def check_cells(shape: Collection[int], fields: int, where: str) -> None:
    if (cells := fields * math.prod(shape)) > MOST_CELLS:
        cause = f"has {cells:,} cells, counting land and every field on every level"
        raise SpecError((where, f"{cause}, past the limit of {MOST_CELLS:,}; use fewer fields or points"))


def _period(values: list[float]) -> float:
    """The gap from the last point to the first is the mean of the gaps beside it."""
    return abs(values[-1] - values[0]) + (abs(values[1] - values[0]) + abs(values[-1] - values[-2])) / 2


def _even(values: list[float]) -> Axis | None:
    """The periodic axis that has these points, if there is one."""
    if len(values) < 3 or values[-1] <= values[0]:
        return None
    length = (values[-1] - values[0]) * len(values) / (len(values) - 1)
    axis = Axis(points=len(values), length=length, start=values[0])
    return axis if np.abs(axis.coordinates - values).max() <= _EVEN * length else None


def grid_of(
    coordinates: Mapping[str, ArrayLike],
    missing: Mapping[str, NDArray[np.bool_]],
    *,
    dimensions: Mapping[str, str] | None = None,
    periodic: Collection[str] = (),
    is_pressure: bool = False,
    where: str = "model.grid",
) -> Grid | Mesh:
    """The grid of a spec, from arrays.

    `coordinates` has `lon` and `lat`, or `x` and perhaps `y`; and `z` if there are levels. For each field,
    `missing` is true on land. Its dimensions are z, y, x, without z if the field has no levels. `periodic`
    names those of `x` and `y` whose end joins their start. The highest of pressures is the surface.

    Even, periodic axes with no land or levels give a `Grid`, which takes spectral methods too.
    """
    arrays = {name: np.asarray(values, float) for name, values in coordinates.items()}
    for name, values in arrays.items():
        if values.ndim != 1:
            cause = f"has {values.ndim} dimensions, but curvilinear and unstructured grids are not supported"
            raise SpecError((f"{where}.{name}", f"{cause}; give one coordinate for each row or column"))
        if not (len(values) and np.isfinite(values).all()):
            raise SpecError((f"{where}.{name}", "has missing values; give each point its coordinate"))
    lists: dict[str, list[float]] = {name: values.tolist() for name, values in arrays.items()}
    joined = [name for name in ("x", "y") if name in periodic and len(lists.get(name, ())) > 1]
    if set(joined) == lists.keys() and not any(mask.any() for mask in missing.values()):
        even = {name: _even(lists[name]) for name in joined}
        if all(even.values()):
            return Grid.model_validate(even)
    for name, values in lists.items():
        if len(values) > MOST_POINTS:
            raise SpecError((f"{where}.{name}", f"has {len(values):,} points; use up to {MOST_POINTS:,}"))
    shape = Mesh.model_validate(lists).shape
    check_cells(shape, len(missing), where)
    flat = [name for name, mask in missing.items() if "z" in lists and mask.shape == shape[1:]]
    sharing: dict[tuple[bool, str], list[str]] = {}
    for name, mask in missing.items():
        if mask.shape != shape and name not in flat:
            message = f"has the shape {shape}, but {name} has {mask.shape}; give all fields one grid"
            raise SpecError((where, message))
        if mask.any():
            sharing.setdefault((name in flat, encoded(mask)), []).append(name)
    optional = {
        "periods": {name: _period(lists[name]) for name in joined},
        "surface": int(arrays["z"].argmax()) if is_pressure and "z" in arrays else None,
        "without_levels": flat,
        "land": [{"fields": fields, "mask": mask} for (_, mask), fields in sharing.items()],
        "dimensions": dict(dimensions or {}),
    }
    mesh = Mesh.model_validate(lists | {key: each for key, each in optional.items() if each or each == 0})
    mesh.check(where)
    return mesh
