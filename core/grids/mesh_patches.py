"""`Patches` on a mesh. Each is a square of columns, or one level of that. None is all land."""

import math
from collections.abc import Callable

import numpy as np

from ..caching import cached
from ..compiler import Size, Vector, kernel, splat, zeros
from .mesh_domain import MeshDomain
from .numbering import LEFT_OUT, Numbering, Stretches
from .patches import Boxes, Patches
from .space import Embedding, Space


@cached(4)
def _used(domain: MeshDomain, side: int, by_level: bool) -> Stretches:
    """Of all the boxes, in the order z, y, x: those that hold a component."""
    used = np.asarray(domain.present.any(axis=0))
    used = used if by_level else used.any(axis=0, keepdims=True)
    for axis in (1, 2) if side > 1 else ():
        used = np.logical_or.reduceat(used, np.arange(0, used.shape[axis], side), axis)
    return Stretches.of([(0, used.ravel())])


def patch_count_in(space: Space, side: int) -> int:
    return _used(space.domain, side, bool(space.stretch)).kept


def patches_in(space: Space, side: int) -> Patches:
    domain = space.domain
    nz, ny, nx = domain.shape
    return _MeshPatches(
        count=patch_count_in(space, side),
        side=side,
        fields=len(domain.fields),
        nz=nz,
        ny=ny,
        nx=nx,
        levels=1 if space.stretch else nz,
        boxes=_used(domain, side, bool(space.stretch)).numbering(),
        components=domain.stretches.numbering(),
        embedding=space.embedding(),
    )


class _MeshPatches(Boxes):
    levels: Size
    """In each."""
    boxes: Numbering
    components: Numbering
    embedding: Embedding
    spacings: Vector = zeros(0)

    @kernel
    def first_site(self, patch: int) -> tuple[int, int, int]:
        along_y, along_x = math.ceil(self.ny / self.side), math.ceil(self.nx / self.side)
        box = self.boxes.cell(patch)
        line = box // along_x
        return line // along_y, line % along_y * self.side, box % along_x * self.side

    @kernel
    def holding(self, component: int) -> int:
        along_y, along_x = math.ceil(self.ny / self.side), math.ceil(self.nx / self.side)
        cell = self.components.cell(component)
        line = cell // self.nx
        z, y, x = line // self.ny % self.nz, line % self.ny, cell % self.nx
        return self.boxes.number((z // self.levels * along_y + y // self.side) * along_x + x // self.side)

    @kernel
    def centre(self, patch: int, out: Vector) -> None:
        z, y, x = self.first_site(patch)
        row = 0.5 * splat(y + min(y + self.side, self.ny) - 1)
        column = 0.5 * splat(x + min(x + self.side, self.nx) - 1)
        self.embedding.put(splat(z), row, column, out)

    @kernel
    def visit(self, patch: int, take: Callable[[int], None]) -> None:
        z, y, x = self.first_site(patch)
        for field in range(self.fields):
            for k in range(z, z + self.levels):
                for j in range(y, min(y + self.side, self.ny)):
                    line = ((field * self.nz + k) * self.ny + j) * self.nx
                    for i in range(x, min(x + self.side, self.nx)):
                        component = self.components.number(line + i)
                        if component != LEFT_OUT:
                            take(component)
