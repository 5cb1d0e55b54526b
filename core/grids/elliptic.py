"""The v with laplacian(v) - cv = u, for centred differences. Without c or fixed walls, v has no mean.

Each wave is an eigenvector of the Laplacian, so a spectrum need only be divided. Between fixed walls along x,
half the transforms are spared: each wave of the other axes has a tridiagonal system along x (Hockney 1965).
"""

import numpy as np

from ..compiler import (
    Lanes,
    Matrix,
    PerRun,
    Record,
    Size,
    Vector,
    across,
    anywhere,
    block,
    column,
    kernel,
    single_run,
    where,
    zeros,
)
from ..schema.section import Floats
from . import spectra
from .grid import Axis, Grid, Wall
from .transforms import Transform, pitch, spectrum_axes


def eigenvalues(axis: Axis) -> Floats:
    """Of the second difference, for each wave."""
    return -((2 / axis.spacing * np.sin(spectra.wavenumbers(axis) * axis.spacing / 2)) ** 2)


def _summed(along_axes: list[Floats]) -> Floats:
    total = np.zeros(1)
    for each in along_axes:
        total = np.add.outer(total, each).ravel()
    return total


def _padded(axis: Axis) -> Floats:
    values = eigenvalues(axis)
    return np.pad(values, (0, pitch(len(values)) - len(values)))


def solved(field: Floats, c: Floats, grid: Grid, wall: Wall) -> Floats:
    """In NumPy. The last axis of both arrays runs over several states."""
    spectrum = spectra.forward(field, grid, wall)
    eigenvalue = _summed([*map(eigenvalues, grid.axes.values())]).reshape(*spectrum.shape[:-1], 1)
    return spectra.inverse(spectrum / np.where(np.abs(c) > eigenvalue, eigenvalue - c, np.inf), grid, wall)


class _Elimination(Record):
    """Gauss's, of many tridiagonal systems side by side. It needs no exchanges unless c is negative."""

    points: Size
    lines: Size
    square: PerRun
    """Of the spacing along x."""
    eigenvalues: Vector
    factored: PerRun
    """The c of the `pivots`; negative until there are any."""
    pivots: Matrix = zeros("points", "lines")
    """Their inverses, with the sign changed."""
    excess: Vector = zeros("lines")

    @kernel
    def factor(self, c: Lanes) -> None:
        """It follows each pivot's excess over 1, which is a sum of positive terms and so keeps its digits."""
        self.excess[:] = 1.0
        for j in range(1, self.points - 1):
            for i in across(self.lines):
                excess = self.square * (c - self.eigenvalues[i]) + self.excess[i]
                self.pivots[j, i] = 1.0 / (1.0 + excess)
                self.excess[i] = excess * self.pivots[j, i]
        self.factored = c

    @kernel
    def solve(self, c: Lanes, values: Vector) -> None:
        if not anywhere(abs(c - self.factored) <= 0.0):
            self.factor(c)
        last, lines = self.points - 1, self.lines
        for wall in (0, last):
            block(column(values), wall * lines, 0, lines, 1)[:] = 0.0
        for j in range(1, last):
            for i in across(lines):
                at = j * lines + i
                values[at] = (values[at - lines] - self.square * values[at]) * self.pivots[j, i]
        for j in range(last - 2, 0, -1):
            for i in across(lines):
                at = j * lines + i
                values[at] += self.pivots[j, i] * values[at + lines]


class Elliptic(Record):
    transform: Transform
    along_x: Vector
    """The eigenvalues of its waves."""
    along_others: Vector
    eliminates: Size
    elimination: _Elimination

    @classmethod
    def of(cls, grid: Grid, wall: Wall) -> "Elliptic":
        x, *others = spectrum_axes(grid).values()
        eliminates = wall == "fixed" and not x.periodic and bool(others)
        padded = _summed([*map(_padded, others)]) if eliminates else np.zeros(0)
        return cls(
            transform=Transform.of(grid, wall),
            along_x=eigenvalues(x),
            along_others=_summed([*map(eigenvalues, others)]),
            eliminates=eliminates,
            elimination=_Elimination(
                points=x.points, lines=len(padded), square=x.spacing**2, eigenvalues=padded, factored=-1.0
            ),
        )

    @kernel
    def divide(self, c: Lanes, spectrum: Vector) -> None:
        lines = len(self.along_others)
        for j in range(len(self.along_x)):
            for i in across(lines):
                eigenvalue = self.along_x[j] + self.along_others[i]
                quotient = spectrum[j * lines + i] / (eigenvalue - c)
                spectrum[j * lines + i] = where(abs(c) > eigenvalue, quotient, 0.0)

    @kernel
    def solve(self, c: Lanes, field: Vector, out: Vector) -> None:
        """`out` has room for a spectrum, and may be `field`."""
        if self.eliminates and single_run() and anywhere(c >= 0.0):
            self.transform.except_along_x(field, out, lambda waves: self.elimination.solve(c, waves))
        else:
            self.transform.forward(field, out)
            self.divide(c, out)
            self.transform.inverse(out, out)
