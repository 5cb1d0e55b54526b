"""The numbers along one axis that equations need."""

from enum import IntEnum

import numpy as np

from ..schema.section import Floats
from .grid import Axis
from .spectra import wavenumbers


class Row(IntEnum):
    """The first two have an entry for each point, margins included, and the others one for each wave.
    Only spectral derivatives have those."""

    COORDINATE = 0
    INTERIOR = 1
    """0 on a wall, and 1 elsewhere."""
    EIGENVALUE = 2
    """Of the second derivative."""
    SLOPE = 3
    """What the derivative of a sine gives the cosine, or that of a cosine the sine."""


def axis_table(axis: Axis, margin: int, is_spectral: bool) -> Floats:
    points = np.arange(-margin, axis.points + margin)
    waves = wavenumbers(axis)
    table = np.zeros((len(Row) if is_spectral else Row.EIGENVALUE, max(len(points), len(waves))))
    at_points, at_waves = table[:, : len(points)], table[:, : len(waves)]
    steps = points % axis.points if axis.periodic else points
    at_points[Row.COORDINATE] = axis.start + steps * axis.length / axis.intervals
    at_points[Row.INTERIOR] = points % axis.intervals != 0
    if not is_spectral:
        return table
    periods = np.tile(np.arange(len(waves) // 2), 2)
    at_waves[Row.EIGENVALUE] = -(waves**2)
    at_waves[Row.SLOPE] = np.repeat([1, -1], len(waves) // 2) * waves * (2 * periods < axis.points)
    return table
