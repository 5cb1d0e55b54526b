"""The transforms of a periodic plane in two halves, each for one strip of lines.

A strip of *points* is a few neighbouring columns of a field. A strip of *waves* has a row for each cosine and
sine along x, and its columns are the cosines and then the sines of a few waves along y. Between the halves a
field is *turned*: it has points along x and waves along y. Whoever has a strip can work on it while it is in
the cache, so only turned fields go through memory. The last strip of each kind may overlap the one before.
"""

import math
from typing import NamedTuple

from ..compiler import WIDTH, Record, Size, Vector, across, block, kernel
from .any_length import line_transform
from .fft import Lines, LineTransform
from .transforms import FlatMatrix

COLUMNS = 8  # of a strip of points, which fill a line of the cache
FEWEST_POINTS = 16  # along each axis


class Cut(NamedTuple):
    """An axis in strips."""

    length: int
    width: int
    size: int
    """The numbers in a strip."""

    @classmethod
    def of(cls, points: tuple[int, ...], is_spectrum: bool) -> "Cut":
        x, y = points
        if is_spectrum:
            return cls(y // 2 + 1, WIDTH, 4 * WIDTH * (x // 2 + 1))
        return cls(x, COLUMNS, COLUMNS * y)

    @property
    def strips(self) -> int:
        return math.ceil(self.length / self.width)


class Way(Record):
    """Forward or back."""

    along_x: LineTransform
    along_y: LineTransform
    greatest_x: Size
    """The waves beyond it are dropped."""
    greatest_y: Size

    @classmethod
    def of(cls, points: tuple[int, ...], is_inverse: bool, band: tuple[int, ...] | None = None) -> "Way":
        (x, y), (most_x, most_y) = points, band or [n // 2 for n in points]
        wide = 2 * WIDTH
        return cls(
            along_x=line_transform(Lines(x, "periodic", is_inverse, wide, wide, wide, most_x)),
            along_y=line_transform(Lines(y, "periodic", is_inverse, COLUMNS, COLUMNS, COLUMNS, most_y)),
            greatest_x=most_x,
            greatest_y=most_y,
        )


class Turning(Record):
    points: Size
    """Along x."""
    strips: Size
    """Of points."""
    waves_x: Size
    waves_y: Size
    turned: FlatMatrix
    """For each turned field, and each strip of points, a row for each cosine and sine."""
    lines: FlatMatrix
    """A strip of waves, with points along x."""
    forward: Way
    dealiased: Way
    inverse: Way

    @classmethod
    def of(cls, points: tuple[int, ...], band: tuple[int, ...], fields: int) -> "Turning":
        """With room for so many turned fields."""
        strips, (waves_x, waves_y) = Cut.of(points, False).strips, (n // 2 + 1 for n in points)
        return cls(
            points=points[0],
            strips=strips,
            waves_x=waves_x,
            waves_y=waves_y,
            turned=FlatMatrix(rows=fields * strips * 2 * waves_y, columns=COLUMNS),
            lines=FlatMatrix(rows=points[0], columns=2 * WIDTH),
            forward=Way.of(points, False),
            dealiased=Way.of(points, False, band),
            inverse=Way.of(points, True),
        )

    @kernel
    def row(self, field: int, strip: int) -> int:
        """Where a strip of points begins in `turned`."""
        return (field * self.strips + strip) * 2 * self.waves_y


@kernel
def leave_points(turning: Turning, way: Way, field: int, strip: int, source: Vector, start: int) -> None:
    way.along_y.apply(source, start, turning.turned.flat, COLUMNS * turning.row(field, strip))


@kernel
def reach_points(turning: Turning, way: Way, field: int, strip: int, target: Vector, start: int) -> None:
    way.along_y.apply(turning.turned.flat, COLUMNS * turning.row(field, strip), target, start)


@kernel
def leave_waves(turning: Turning, way: Way, field: int, strip: int, source: Vector, start: int) -> None:
    wave, turned, lines = min(strip * WIDTH, turning.waves_y - WIDTH), turning.turned, turning.lines
    way.along_x.apply(source, start, lines.flat, 0)
    for n in range(turning.strips):
        for sine in (0, 1):
            tile = block(
                lines.values, min(n * COLUMNS, turning.points - COLUMNS), sine * WIDTH, COLUMNS, WIDTH
            )
            row = turning.row(field, n) + sine * turning.waves_y + wave
            block(turned.values, row, 0, WIDTH, COLUMNS)[:] = tile.T


@kernel
def reach_waves(turning: Turning, way: Way, field: int, strip: int, target: Vector, start: int) -> None:
    wave, turned, lines = min(strip * WIDTH, turning.waves_y - WIDTH), turning.turned, turning.lines
    width, waves = 2 * WIDTH, turning.waves_x
    if wave <= way.greatest_y:
        for n in range(turning.strips):
            for sine in (0, 1):
                tile = block(
                    lines.values, min(n * COLUMNS, turning.points - COLUMNS), sine * WIDTH, COLUMNS, WIDTH
                )
                row = turning.row(field, n) + sine * turning.waves_y + wave
                tile[:] = block(turned.values, row, 0, WIDTH, COLUMNS).T
        for beyond in range(way.greatest_y + 1 - wave, WIDTH):
            lines.values.T[beyond] = 0.0
            lines.values.T[WIDTH + beyond] = 0.0
        way.along_x.apply(lines.flat, 0, target, start)
    kept = way.greatest_x + 1 if wave <= way.greatest_y else 0
    for sine in (0, 1):
        for i in across((sine * waves + kept) * width, (sine + 1) * waves * width):
            target[start + i] = 0.0
