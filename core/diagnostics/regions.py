"""Parts of the state that are scored on their own."""

from collections.abc import Mapping
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Discriminator, Field, Tag

from ..errors import SpecError
from ..grids.mesh_domain import MeshDomain
from ..models.base import Model
from ..observing.groups import Members, Name, numbered
from ..schema.section import Floats, Integers, Section, one_of, suggestion

MOST_REGIONS = 200
_ROUNDING = 1e-9  # spacings, by which a site may lie outside a range

_SINGLE = 1e-7  # the rounding of listed coordinates, which files often hold in single precision

_Range = Annotated[
    Annotated[list[float], Field(min_length=2, max_length=2)], one_of("a list of two numbers, from and to")
]


class Box(Section):
    """The components whose coordinates lie within ranges."""

    field: Name | None = None
    """The one field to score. The default is all."""
    x: _Range | None = None
    """The range of x as `[from, to]`, with both ends included, in the grid's unit of length or a ring's
    sites. On a periodic axis it may wrap around, as [35, 4] does. The default is the whole axis."""
    y: _Range | None = None
    """The range of y, in the same form as `x`."""
    z: _Range | None = None
    """The range of z, or of the levels, in the same form as `x`."""
    lon: _Range | None = None
    """On the sphere: the range of longitudes from west to east, in degrees. [170, -170] crosses the date
    line."""
    lat: _Range | None = None
    """On the sphere: the range of latitudes from south to north, in degrees."""


def _kind(value: object) -> str:
    return "<box>" if isinstance(value, dict | Box) else "<components>"


Region = Annotated[
    Annotated[Members, Tag("<components>")] | Annotated[Box, Tag("<box>")], Discriminator(_kind)
]


def _within(
    places: Floats, ends: list[float], slack: float, period: float | None, key: str
) -> NDArray[np.bool_]:
    low, high = ends
    if period:
        if min(ends) < places.min() - period or max(ends) > places.max() + period:
            span = f"{places.min():g} to {places.max():g}"
            raise SpecError(
                (key, f"reaches far outside the grid, whose sites lie from {span}; use that unit")
            )
        width = high - low if low <= high else (high - low) % period
        return (places - low + slack) % period <= width + 2 * slack
    if low > high:
        raise SpecError((key, f"goes down, along an axis that is not periodic; use [{high:g}, {low:g}]"))
    return (low - slack <= places) & (places <= high + slack)


def _on_mesh(ranges: dict[str, list[float]], domain: MeshDomain, key: str) -> NDArray[np.bool_]:
    inside = np.ones(len(domain.fields), bool)
    for axis, line in domain.axes.items():
        along, name = np.ones(line.points, bool), domain.grid.key(axis)
        if name in ranges:
            places = np.append(line.coordinates, [0, 360] if name == "lon" else [])  # for either convention
            slack = _SINGLE * np.abs(line.coordinates).max()
            along = _within(places, ranges[name], slack, line.turn, f"{key}.{name}")[: line.points]
        inside = np.logical_and.outer(inside, along)
    return inside.ravel()[domain.present.ravel()]


def _in_ranges(box: Box, model: Model, key: str) -> NDArray[np.bool_]:
    ranges = {name: ends for name in ("x", "y", "z", "lon", "lat") if (ends := getattr(box, name))}
    axes = model.domain.coordinate_names if model.domain else ("x",) if model.is_lattice else ()
    for name in ranges.keys() - set(axes):
        remedy = f"use {' and '.join(reversed([*axes]))}" if axes else "list the region's components"
        raise SpecError((f"{key}.{name}", f"is no axis of the model; {remedy}"))
    if not ranges:
        return np.ones(model.size, bool)
    if not model.domain:
        return _within(model.ring.places, ranges["x"], _ROUNDING, model.ring.sites, f"{key}.x")
    if isinstance(model.domain, MeshDomain):
        return _on_mesh(ranges, model.domain, key)
    inside = np.ones(len(model.fields), bool)
    for name, axis in model.domain.grid.axes.items():
        along = np.ones(axis.points, bool)
        if name in ranges:
            period = axis.length if axis.periodic else None
            along = _within(axis.coordinates, ranges[name], _ROUNDING * axis.spacing, period, f"{key}.{name}")
        inside = np.logical_and.outer(inside, along)
    return inside.ravel()


def _field_span(name: str, model: Model, key: str) -> slice:
    if name not in model.fields:
        remedy = suggestion(name, model.fields) if model.fields else "list the region's components"
        raise SpecError((f"{key}.field", f"{name} is no field of the model; {remedy}"))
    return model.components.span(model.fields.index(name))


def _stretches(region: Box | list[int | str], model: Model, key: str) -> Integers:
    if isinstance(region, Box):
        inside = _in_ranges(region, model, key)
        if region.field:
            span = _field_span(region.field, model, key)
            inside[: span.start] = inside[span.stop :] = False
    else:
        inside = np.zeros(model.size, bool)
        inside[numbered(region, model.size, [model.variables or model.labels], key)] = True
    if not inside.any():
        raise SpecError((key, "holds no site; widen its ranges, which are in the grid's unit of length"))
    return np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(-1, 2)


def with_fields(given: Mapping[str, Box | list[int | str]], model: Model) -> dict[str, Box | list[int | str]]:
    """Each of several fields is a region too, unless another has its name."""
    fields = model.fields if len(model.fields) > 1 else ()
    return {name: Box.model_construct(field=name) for name in fields if name not in given} | dict(given)


def stretches(regions: Mapping[str, Box | list[int | str]], model: Model) -> list[Integers]:
    """For each region, a row for each stretch of its components: the first, and the one after the last."""
    return [_stretches(region, model, f"diagnostics.regions.{name}") for name, region in regions.items()]
