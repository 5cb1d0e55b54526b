"""The real Fourier modes of a periodic grid, lowest first.

A wavevector counts the waves along z, y and x. Its length, the wavenumber, is in waves along the grid's
longest axis, so that it is the same in every direction.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..caching import cached
from ..schema.section import Floats, Integers
from .grid import Grid
from .positions import three_axes

_DIGITS = 9  # of a squared wavenumber, beyond which two count as equal


class Modes(NamedTuple):
    """Each is the cosine or the sine of 2 pi k . (j / points) at the site j, for its wavevector k."""

    waves: Integers
    is_sine: NDArray[np.bool_]
    scales: Floats
    """They give each mode the length 1."""


def _lengths(grid: Grid) -> Floats:
    """As shares of the longest."""
    lengths = np.array([axis.length if axis.points > 1 else 0.0 for axis in three_axes(grid)])
    return lengths / lengths.max()


def _inside(grid: Grid, radius: float) -> tuple[Integers, Floats]:
    """The wavevectors of at most this length, and their squares."""
    lengths = _lengths(grid)
    along, squares = [], np.zeros(())
    for axis, length in zip(three_axes(grid), lengths, strict=True):
        most = int(min(radius * length + 1e-6, axis.points))
        along.append(np.arange(max(-most, -((axis.points - 1) // 2)), min(most, axis.points // 2) + 1))
        squares = np.add.outer(squares, (along[-1] / (length or 1.0)) ** 2)
    where = np.nonzero(squares <= radius * radius * (1 + 10.0**-_DIGITS))
    return np.column_stack([each[n] for each, n in zip(along, where, strict=True)]), squares[where]


@cached(8)
def count_within(grid: Grid, radius: float) -> int:
    """There are as many real modes as wavevectors."""
    return len(_inside(grid, radius)[1])


def wavenumbers(grid: Grid, radius: float) -> Floats:
    """Those that occur up to this radius, ascending. Each is rounded up, so that as a radius it counts."""
    exact = np.sqrt(_inside(grid, radius)[1])
    return np.unique(np.ceil(1e4 * exact * (1 - 10.0**-_DIGITS / 4)) / 1e4)


def outermost(grid: Grid, count: int) -> float:
    """The wavenumber of the last of so many modes."""
    lengths = _lengths(grid)
    return float(np.linalg.norm(lowest(grid, count).waves[-1] / np.where(lengths > 0, lengths, 1.0)))


@cached(4)
def lowest(grid: Grid, count: int) -> Modes:
    """Equal wavenumbers go by their waves along z, then y, then x. A cosine comes before its sine."""
    radius = 1.0
    while count_within(grid, radius) < count:
        radius *= 1.5
    waves, squares = _inside(grid, radius)
    points = np.array([axis.points for axis in three_axes(grid)])
    opposite = np.where(2 * waves == points, waves, -waves)
    # Of a wavevector and its opposite, the greater stands for both: as a cosine, and the lesser as a sine.
    excess = np.sign(waves - opposite) @ [4, 2, 1]
    is_sine = excess < 0
    waves[is_sine] = opposite[is_sine]
    order = np.lexsort((is_sine, *waves.T[::-1], squares.round(_DIGITS)))[:count]
    scales = np.sqrt(np.where(excess[order] == 0, 1, 2) / math.prod(grid.shape))
    return Modes(waves[order], is_sine[order], scales)
