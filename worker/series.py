"""What a live filter gives over time, labelled as a store's variables are."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..core.diagnostics import VARIABLES
from ..core.diagnostics.variable import QUANTILES
from ..core.engine.point import Point
from ..core.live.readings import Series
from .store.dimensions import along, unfolded, with_land

if TYPE_CHECKING:
    import xarray as xr


def of_state(point: Point) -> dict[str, NDArray[Any]]:
    """The coordinates of its dimensions."""
    if domain := point.model.domain:
        return along("component", domain)
    return {"component": np.array(labels, object) if (labels := point.model.labels) else np.arange(point.dim)}


def labelled(series: Series, point: Point) -> "xr.Dataset":
    import xarray as xr  # which is slow to import

    variables = {}
    for name, values in series.variables.items():
        dims, description = VARIABLES[name].dims, VARIABLES[name].description
        sizes = unfolded(dims, dict(zip(dims, values.shape, strict=True)), point.model.domain)
        shaped = with_land(values, dims, point.model.domain).reshape([*sizes.values()])
        variables[name] = tuple(sizes), shaped, {"description": description}
    coordinates = {"time": series.times, **of_state(point)}
    if "parameters" in variables:
        coordinates["parameter"] = np.array(point.parameter_names, object)
    if "predicted" in variables:
        coordinates["observation"] = np.arange(point.observed)
        coordinates["quantile"] = np.array(QUANTILES)
    return xr.Dataset(variables, coordinates)
