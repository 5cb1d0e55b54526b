"""What a live filter gives over time, labelled as a store's variables are."""

import numpy as np
import xarray as xr

from ..core.diagnostics import VARIABLES
from ..core.engine.point import Point
from ..core.live.readings import Series


def labelled(series: Series, point: Point) -> xr.Dataset:
    variables = {
        name: (VARIABLES[name].dims, values, {"description": VARIABLES[name].description})
        for name, values in series.variables.items()
    }
    components = np.array(point.model.labels, object) if point.model.labels else np.arange(point.dim)
    coordinates = {"time": series.times, "component": components}
    if "parameters" in variables:
        coordinates["parameter"] = np.array(point.filter.estimated, object)
    return xr.Dataset(variables, coordinates)
