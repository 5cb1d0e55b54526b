"""Where the components of a template's state lie, in the keys of a model's section."""

from collections.abc import Collection, Mapping

import numpy as np

from ..errors import InputError
from ..grids.mesh import grid_of
from ..restart_files import Template


def section_of(template: Template, periodic: Collection[str] = ()) -> Mapping[str, object]:
    """One row of numbers without coordinates has no grid, unless it is said to be periodic."""
    names = template.variables
    if not template.axes:
        return {"dim": template.size} | ({"names": names} if len(names) > 1 else {})
    if len(names) == len(template.axes) == 1 and not template.coordinates and not periodic:
        return {"dim": template.size}
    if unknown := set(periodic) - set(template.axes).difference("z"):
        raise InputError(f"periodic: the template has no horizontal axis {min(unknown)}; name x or y")
    keys = {"x": "lon", "y": "lat"} if template.is_spherical else {}
    coordinates = {
        keys.get(axis, axis): template.coordinates.get(axis, np.arange(points))
        for axis, points in zip(template.axes, template.shape, strict=True)
    }
    missing = {name: ~mask for name, mask in template.masks.items()}
    dimensions = {axis: name for name, axis in template.dimensions.items() if axis in template.axes}
    grid = grid_of(
        coordinates, missing, dimensions=dimensions, periodic=periodic, is_pressure=template.is_pressure
    )
    return {"names": names, "grid": grid.model_dump(mode="json", exclude_defaults=True)}
