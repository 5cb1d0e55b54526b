"""Places on a mesh, inside a kernel: interpolating to them, and drawing them at random."""

from typing import NamedTuple

import numpy as np

from ..compiler import Lanes, Record, Size, Vector, kernel, splat, where, whole
from ..compiler.lanes import floor
from ..schema.section import Floats, Integers
from .interpolation import Interpolation
from .mesh_domain import MeshDomain
from .numbering import LEFT_OUT, Numbering, last_up_to
from .space import Space

_SHARES = 2**40  # into which a uniform number is cut
_JITTER = 0.999  # of a cell, so that the nearest point stays its own


class Coastal(Interpolation):
    """`MeshDomain.corners` inside a kernel."""

    numbering: Numbering

    @classmethod
    def of(cls, domain: MeshDomain) -> "Coastal":
        return cls(
            axes=3 if "z" in domain.axes else len(domain.axes),
            points=np.array(domain.shape),
            extents=np.array([max(line.intervals, 1) for line in domain.lines]),
            numbering=domain.stretches.numbering(),
        )

    @kernel
    def to_components(self, first: int, sites: Vector, weights: Vector) -> None:
        total, some = splat(0.0), 0
        for n in range(len(sites)):
            component = self.numbering.number(first + whole(sites[n]))
            if component == LEFT_OUT:
                weights[n] = 0.0
            sites[n] = component
            total += weights[n]
            some = max(some, component)
        for n in range(len(sites)):
            sites[n] = where(sites[n] < 0.0, splat(some), sites[n])
            weights[n] = weights[n] / total


class Sampling(NamedTuple):
    """Random places in one field. Each lies on a level, anywhere in a random one of the field's cells.

    A row of cells is chosen by its area, so that the places do not crowd near a pole.
    """

    domain: MeshDomain
    firsts: Integers
    """The first component of each row of each level, and then the one after the last."""
    shares: Integers
    """Of `_SHARES`: those before each row."""

    @classmethod
    def of(cls, domain: MeshDomain, field: int) -> "Sampling":
        (nz, ny, nx), space = domain.shape, Space(domain)
        firsts = domain.stretches.before(field * domain.sites + nx * np.arange(nz * ny + 1))
        areas = np.append(0, np.cumsum(np.diff(firsts) * np.tile(space.widths[0] * space.shrinking, nz)))
        return cls(domain, firsts, np.rint(areas / areas[-1] * _SHARES).astype(np.intp))

    def positions(self, uniform: Floats) -> Floats:
        """From a row of three uniform numbers for each."""
        share = np.minimum((uniform[:, 0] * _SHARES).astype(np.intp), _SHARES - 1)
        row = self.shares.searchsorted(share, "right") - 1
        within = (share - self.shares[row]) * np.diff(self.firsts)[row] // np.diff(self.shares)[row]
        found = self.domain.positions(self.firsts[row] + within)
        for n, line in enumerate(self.domain.lines[1:], 1):
            along = found[:, n] + _JITTER * (uniform[:, n] - 0.5)
            found[:, n] = along % line.points if line.periodic else along.clip(0, line.intervals)
        return found

    def sampler(self) -> "Sampler":
        lines = self.domain.lines
        return Sampler(
            ny=lines[1].points,
            nx=lines[2].points,
            intervals=np.array([line.intervals for line in lines]),
            firsts=self.firsts,
            shares=self.shares,
            numbering=self.domain.stretches.numbering(),
        )


class Sampler(Record):
    """`Sampling` inside a kernel."""

    ny: Size
    nx: Size
    intervals: Vector
    firsts: Vector
    shares: Vector
    numbering: Numbering

    @kernel
    def near(self, axis: int, points: int, point: int, uniform: Lanes) -> Lanes:
        along, last = splat(point) + _JITTER * (uniform - 0.5), self.intervals[axis]
        below = where(last < splat(points), 0.0, along + last)
        return where(along < 0.0, below, where(along < last, along, last))

    @kernel
    def draw(self, position: Vector) -> None:
        """In place of three uniform numbers."""
        share = min(whole(floor(position[0] * float(_SHARES))), _SHARES - 1)
        row = last_up_to(self.shares, share)
        first, before = whole(self.firsts[row]), whole(self.shares[row])
        count, shares = whole(self.firsts[row + 1]) - first, whole(self.shares[row + 1]) - before
        cell = self.numbering.cell(first + (share - before) * count // shares)
        position[0] = row // self.ny
        position[1] = self.near(1, self.ny, row % self.ny, position[1])
        position[2] = self.near(2, self.nx, cell % self.nx, position[2])
