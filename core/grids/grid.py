"""The `grid` of a spec: evenly spaced points along one, two or three axes."""

from typing import Annotated, Literal, TypeAlias

import numpy as np
from pydantic import Field

from ..schema.section import Count, Floats, Positive, Section

AxisName: TypeAlias = Literal["x", "y", "z"]
Wall: TypeAlias = Literal["fixed", "no_flux"]


class Axis(Section):
    """One axis of a grid."""

    points: Annotated[Count, Field(ge=3)]
    """The number of grid points. Transforms are quickest if its only prime factors are 2, 3 and 5 or, between
    walls, if it is one more than such a number."""
    length: Positive
    """The length of the axis: once around if it is periodic, and otherwise from wall to wall."""
    start: float = 0.0
    """The coordinate of the first point."""
    periodic: bool = True
    """Whether the end joins the start. Otherwise the first and last points lie on walls."""

    @property
    def intervals(self) -> int:
        return self.points if self.periodic else self.points - 1

    @property
    def spacing(self) -> float:
        return self.length / self.intervals

    @property
    def coordinates(self) -> Floats:
        return self.start + np.arange(self.points) * self.length / self.intervals


class Grid(Section):
    """A regular grid with one, two or three axes."""

    x: Axis
    """The first axis. Neighbours along it are next to each other in the state vector."""
    y: Axis | None = None
    """A second axis."""
    z: Axis | None = None
    """A third axis."""

    @property
    def axes(self) -> dict[AxisName, Axis]:
        """In the order of an array's dimensions: z, y, x."""
        named: dict[AxisName, Axis | None] = {"z": self.z, "y": self.y, "x": self.x}
        return {name: axis for name, axis in named.items() if axis}

    @property
    def from_x(self) -> dict[AxisName, Axis]:
        """The same in the order of a stencil's indices: x, y, z."""
        return dict(reversed(self.axes.items()))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.points for axis in self.axes.values())

    @property
    def is_periodic(self) -> bool:
        return all(axis.periodic for axis in self.axes.values())
