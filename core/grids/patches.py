"""A grid cut into boxes of sites."""

import math
from collections.abc import Callable

import numpy as np

from ..compiler import Record, Size, Vector, kernel
from .domain import Domain
from .positions import three_axes


def patch_count(domain: Domain, side: int) -> int:
    return math.prod(math.ceil(points / side) for points in domain.grid.shape)


class Patches(Record):
    """Sets of components, each of which has one local analysis."""

    count: Size

    def holding(self, component: int) -> int:
        raise NotImplementedError

    def centre(self, patch: int, out: Vector) -> None:
        """In lengths from the grid's first point."""
        raise NotImplementedError

    def visit(self, patch: int, take: Callable[[int], None]) -> None:
        """Call `take` with each component of the patch, in every field."""
        raise NotImplementedError


class Boxes(Patches):
    """Each has `side` sites along each axis, or fewer at the axis' end. They go in the sites' order."""

    side: Size
    fields: Size
    nz: Size
    ny: Size
    nx: Size
    spacings: Vector

    @classmethod
    def of(cls, domain: Domain, side: int) -> "Boxes":
        z, y, x = three_axes(domain.grid)
        return cls(
            count=patch_count(domain, side),
            side=side,
            fields=len(domain.fields),
            nz=z.points,
            ny=y.points,
            nx=x.points,
            spacings=np.array([z.spacing, y.spacing, x.spacing]),
        )

    @kernel
    def first_site(self, patch: int) -> tuple[int, int, int]:
        along_y, along_x = math.ceil(self.ny / self.side), math.ceil(self.nx / self.side)
        line = patch // along_x
        return line // along_y * self.side, line % along_y * self.side, patch % along_x * self.side

    @kernel
    def holding(self, component: int) -> int:
        along_y, along_x = math.ceil(self.ny / self.side), math.ceil(self.nx / self.side)
        line = component // self.nx
        z, y, x = line // self.ny % self.nz, line % self.ny, component % self.nx
        return (z // self.side * along_y + y // self.side) * along_x + x // self.side

    @kernel
    def centre(self, patch: int, out: Vector) -> None:
        z, y, x = self.first_site(patch)
        out[0] = 0.5 * (z + min(z + self.side, self.nz) - 1) * self.spacings[0]
        out[1] = 0.5 * (y + min(y + self.side, self.ny) - 1) * self.spacings[1]
        out[2] = 0.5 * (x + min(x + self.side, self.nx) - 1) * self.spacings[2]

    @kernel
    def visit(self, patch: int, take: Callable[[int], None]) -> None:
        z, y, x = self.first_site(patch)
        for field in range(self.fields):
            for k in range(z, min(z + self.side, self.nz)):
                for j in range(y, min(y + self.side, self.ny)):
                    for i in range(x, min(x + self.side, self.nx)):
                        take(((field * self.nz + k) * self.ny + j) * self.nx + i)
