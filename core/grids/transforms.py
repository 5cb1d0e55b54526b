"""From a field to its spectrum and back, inside a kernel.

Along each axis a field is a sum of real waves, and the spectrum holds their amplitudes, up to a factor for
each:

| axis | waves |
| --- | --- |
| periodic | the cosines of 0 to points // 2 periods, and then the sines of as many |
| between `fixed` walls | the sines of 0 to points - 1 half periods; the first and the last are zero |
| between `no_flux` walls | the cosines of as many |

The axes take turns as the first dimension of an array, so that a strip of neighbouring lines fills the lanes.
A strip's waves are transposed while they are in the cache, which brings the next axis to the front.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..compiler import Matrix, Record, Size, Vector, across, block, kernel, whole, zeros
from .any_length import line_transform
from .fft import Lines, LineTransform
from .grid import Axis, AxisName, Grid, Wall
from .spectra import wavenumbers

_STRIP = 8  # numbers, which fill a line of the cache


def spectrum_axes(grid: Grid) -> dict[AxisName, Axis]:
    """In the order of a spectrum's dimensions. x comes first, which saves a transposition."""
    return {"x": grid.x, **grid.axes}


def spectrum_shape(grid: Grid) -> tuple[int, ...]:
    return tuple(len(wavenumbers(axis)) for axis in spectrum_axes(grid).values())


def pitch(waves: int) -> int:
    """The room for so many: an odd number of cache lines, so that a column spreads over the whole cache."""
    return (math.ceil(waves / _STRIP) | 1) * _STRIP


class FlatMatrix(Record):
    """A matrix that is also wanted as a vector."""

    rows: Size
    columns: Size
    values: Matrix = zeros("rows", "columns")


class _AlongAxis(Record):
    """This axis and all that follow it. It is the first dimension of `field`."""

    strips: Matrix
    """Where each strip of lines begins in `field`, and in a spectrum."""
    to_waves: LineTransform
    to_points: LineTransform

    @kernel
    def forward(self, field: Vector, spectrum: Vector) -> None:
        for n in range(len(self.strips)):
            self.to_waves.apply(field, whole(self.strips[n, 0]), spectrum, whole(self.strips[n, 1]))

    @kernel
    def inverse(self, spectrum: Vector, field: Vector) -> None:
        for n in range(len(self.strips)):
            self.to_points.apply(spectrum, whole(self.strips[n, 1]), field, whole(self.strips[n, 0]))

    @kernel
    def except_last(self, field: Vector, out: Vector, change: Callable[[Vector], None]) -> None:
        """The last axis is given the same vector twice."""
        change(out)


class _BeforeOthers(_AlongAxis):
    height: Size
    tiles: Vector
    """The waves that are wanted, as the first of each `height`."""
    made: FlatMatrix
    """The waves of one strip."""
    taken: FlatMatrix
    """The same for the inverse, in which those beyond the band stay zero."""
    turned: FlatMatrix
    """A row for each line, and a column for each wave."""
    later: _AlongAxis

    @kernel
    def turn(self, field: Vector) -> None:
        made, turned, height, width = self.made, self.turned, self.height, self.made.columns
        for n in range(len(self.strips)):
            line = whole(self.strips[n, 0])
            self.to_waves.apply(field, line, made.flat, 0)
            for tile in range(len(self.tiles)):
                wave = whole(self.tiles[tile])
                block(turned.values, line, wave, width, height)[:] = block(
                    made.values, wave, 0, height, width
                ).T

    @kernel
    def turn_back(self, field: Vector) -> None:
        taken, turned, height, width = self.taken, self.turned, self.height, self.taken.columns
        for n in range(len(self.strips)):
            line = whole(self.strips[n, 0])
            for tile in range(len(self.tiles)):
                wave = whole(self.tiles[tile])
                block(taken.values, wave, 0, height, width)[:] = block(
                    turned.values, line, wave, width, height
                ).T
            self.to_points.apply(taken.flat, 0, field, line)

    @kernel
    def forward(self, field: Vector, spectrum: Vector) -> None:
        self.turn(field)
        self.later.forward(self.turned.flat, spectrum)

    @kernel
    def inverse(self, spectrum: Vector, field: Vector) -> None:
        self.later.inverse(spectrum, self.turned.flat)
        self.turn_back(field)

    @kernel
    def except_last(self, field: Vector, out: Vector, change: Callable[[Vector], None]) -> None:
        self.turn(field)
        self.later.except_last(self.turned.flat, self.turned.flat, change)
        self.turn_back(out)


class _Run(NamedTuple):
    """A dimension of the lines along an axis."""

    is_wanted: NDArray[np.bool_]
    pitch: int
    """Its length in the array, which may have room to spare."""

    @property
    def width(self) -> int:
        return next(width for width in (_STRIP, 4, 1) if width <= len(self.is_wanted))

    @property
    def strips(self) -> NDArray[np.intp]:
        """Where each begins. The last may overlap the one before it."""
        firsts = np.unique(np.flatnonzero(self.is_wanted) // self.width) * self.width
        return np.minimum(firsts, len(self.is_wanted) - self.width)


def _along(axes: list[tuple[Axis, int]], wall: Wall, earlier: list[_Run]) -> _AlongAxis:
    """Each axis comes with its greatest wave. The first has a line for each later point and earlier wave."""
    (axis, greatest), *others = axes
    points = math.prod(other.points for other, _ in others)
    *outer, inner = runs = [_Run(np.ones(points, bool), points), *earlier]
    indices = np.meshgrid(*(np.flatnonzero(run.is_wanted) for run in outer), inner.strips, indexing="ij")
    pitches, counts = [run.pitch for run in runs], [len(run.is_wanted) for run in runs]
    strips = np.column_stack([np.ravel_multi_index(indices, shape).ravel() for shape in (pitches, counts)])
    width, ends = inner.width, "periodic" if axis.periodic else wall
    wave_pitch = width if others else math.prod(counts)
    lines = Lines(axis.points, ends, False, width, math.prod(pitches), wave_pitch, greatest)
    to_waves, to_points = line_transform(lines), line_transform(lines._replace(is_inverse=True))
    if not others:
        return _AlongAxis(strips=strips, to_waves=to_waves, to_points=to_points)
    is_wanted = _periods(axis) <= greatest
    waves = _Run(is_wanted, pitch(len(is_wanted)))
    strip = FlatMatrix(rows=len(is_wanted), columns=width)
    return _BeforeOthers(
        strips=strips,
        to_waves=to_waves,
        to_points=to_points,
        height=waves.width,
        tiles=waves.strips,
        made=strip,
        taken=strip,
        turned=FlatMatrix(rows=math.prod(pitches), columns=waves.pitch),
        later=_along(others, wall, [*earlier, waves]),
    )


def _periods(axis: Axis) -> NDArray[np.intp]:
    """Of each wave; between walls, half periods."""
    return np.tile(np.arange(axis.points // 2 + 1), 2) if axis.periodic else np.arange(axis.points)


class Transform(Record):
    """A field has the order of the state, and a spectrum that of `spectrum_axes`. Both vectors may be longer
    than they need, and they may be the same."""

    axes: _AlongAxis
    beyond: Matrix
    """Where each stretch of waves beyond the band begins and ends in a spectrum."""

    @classmethod
    def of(cls, grid: Grid, wall: Wall = "fixed", band: tuple[int, ...] | None = None) -> "Transform":
        """`band` has the greatest number of periods along x, y and z of a periodic grid, and saves work.

        The spectrum keeps its shape. Beyond the band `forward` gives zeros, and `inverse` needs zeros.
        """
        greatest = {name: axis.points for name, axis in grid.axes.items()}
        greatest |= zip("xyz", band or (), strict=False)
        is_beyond = np.zeros((), bool)
        for name, axis in spectrum_axes(grid).items():
            is_beyond = np.logical_or.outer(is_beyond, _periods(axis) > greatest[name])
        beyond = np.flatnonzero(np.diff(np.r_[False, is_beyond.ravel(), False])).reshape(-1, 2)
        return cls(
            axes=_along([(axis, greatest[name]) for name, axis in grid.axes.items()], wall, []), beyond=beyond
        )

    @kernel
    def forward(self, field: Vector, spectrum: Vector) -> None:
        self.axes.forward(field, spectrum)
        for n in range(len(self.beyond)):
            for i in across(whole(self.beyond[n, 0]), whole(self.beyond[n, 1])):
                spectrum[i] = 0.0

    @kernel
    def inverse(self, spectrum: Vector, field: Vector) -> None:
        self.axes.inverse(spectrum, field)

    @kernel
    def except_along_x(self, field: Vector, out: Vector, change: Callable[[Vector], None]) -> None:
        """Transform along the other axes, of which there must be one, let `change` act, and transform back.

        It gets a spectrum with points in place of the waves along x, and with a `pitch` for the others'.
        """
        self.axes.except_last(field, out, change)
