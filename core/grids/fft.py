"""Fast Fourier, sine and cosine transforms of a few real lines side by side.

The lines fill the lanes, and none affects another. The first stage reads the points where they lie, and the
last stores the waves where they belong. An inverse is the same stages transposed.
"""

import hashlib
import itertools
import math
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..compiler import (
    Matrix,
    Record,
    Size,
    Vector,
    across,
    block,
    column,
    exclusive,
    kernel,
    optional,
    whole,
    zeros,
)
from ..compiler.kernels import Generated
from ..compiler.records import group
from . import butterflies, network
from .butterflies import Butterflies, Ends

_RADICES = *range(2, 14), 17, 19, 23, 29, 31
DENSE_CYCLES = 0.65
"""For each number of a line, and each column of a matrix that multiplies it."""


class Lines(NamedTuple):
    """Which transform is wanted. Its waves are those of `transforms.py`."""

    points: int
    ends: Ends
    is_inverse: bool
    width: int
    """The number of lines, which are neighbours in both arrays."""
    point_pitch: int
    """How far apart are the points of a line."""
    wave_pitch: int
    greatest: int
    """Waves with more periods need not be stored, and an inverse must be given zeros for them."""

    @property
    def length(self) -> int:
        """Of the period. Between walls, that is a line and its image."""
        return self.points if self.ends == "periodic" else 2 * (self.points - 1)

    @property
    def pitches(self) -> tuple[int, int]:
        """Of the source and the target."""
        return (self.wave_pitch, self.point_pitch) if self.is_inverse else (self.point_pitch, self.wave_pitch)


class LineTransform(Record):
    def apply(self, source: Vector, start: int, target: Vector, first: int) -> None:
        """From the lines that begin at `start` to those that begin at `first`."""
        raise NotImplementedError


class _Stage(Record):
    @optional
    def run(self, source: Matrix, target: Matrix) -> None:
        """Each is one column; see `butterflies.py`."""


class _Tables(_Stage):
    starts: Vector
    """The first point of each group, in a first stage."""
    twiddles: Matrix
    """Row j has the cosine and the sine of 2 pi jr / (done radix) for each r, times its weight."""


@cache
def _generator() -> str:
    texts = (Path(str(module.__file__)).read_bytes() for module in (butterflies, network))
    return hashlib.sha256(b"".join(texts)).hexdigest()


@cache
def _stage_class(stage: Butterflies) -> type[_Tables]:
    names = {"across": across, "exclusive": exclusive, "whole": whole, "block": block}
    run = Generated("butterflies", repr((stage, _generator())), partial(butterflies.source, stage), names)
    return type("Stage", (_Tables,), {"run": run})


def _stage(stage: Butterflies, starts: list[int]) -> _Stage:
    turns = np.outer(range((stage.done + 1) // 2), range(stage.radix)) / (stage.done * stage.radix)
    twiddles = np.exp(2j * np.pi * turns) * [*map(stage.weight, range(stage.radix))]
    return _stage_class(stage)(starts=np.array(starts, int), twiddles=twiddles.view(float))


class _Dense(_Stage):
    """A first stage whose radix is too large to write out. It multiplies each group by a matrix."""

    radix: Size
    width: Size
    reads: Matrix
    """Where each row of each group begins in the source."""
    signs: Matrix
    writes: Matrix
    matrix: Matrix
    """Transposed, so that even one line's sums are taken in order, whatever the lanes."""
    given: Matrix = zeros("radix", "width")
    found: Matrix = zeros("radix", "width")

    @kernel
    def run(self, source: Matrix, target: Matrix) -> None:
        for g in range(len(self.reads)):
            for n in range(self.radix):
                rows = block(source, whole(self.reads[g, n]), 0, self.width, 1)
                self.given[n] = self.signs[g, n] * rows.T[0]
            self.found[:] = self.matrix.T @ self.given
            for n in range(self.radix):
                block(target, whole(self.writes[g, n]), 0, self.width, 1).T[0] = self.found[n]


def _dense(stage: Butterflies, starts: list[int]) -> _Stage:
    n, length = np.arange(stage.radix), stage.length
    points = np.add.outer(starts[: stage.groups], n * (length // stage.radix))
    signs = np.ones(points.shape)
    if stage.ends == "fixed":
        signs = np.sign(points * (length / 2 - points))  # 0 on a wall, and -1 for an image
    if stage.ends != "periodic":
        points = np.minimum(points, length - points)
    angles = 2 * np.pi * (np.outer(n, n) % stage.radix) / stage.radix
    matrix = np.where(2 * n < stage.radix, np.cos(angles), -np.sin(angles))
    reads, writes = points * stage.pitch, np.arange(points.size).reshape(points.shape) * stage.width
    if stage.is_transposed:
        reads, writes, matrix = writes, reads, matrix.T
    return _Dense(
        radix=stage.radix, width=stage.width, reads=reads, signs=signs, writes=writes, matrix=matrix
    )


def _products(length: int, greatest: int) -> Iterator[tuple[int, ...]]:
    """All ways to write the length as a product of falling radices."""
    if length == 1:
        yield ()
    for radix in _RADICES:
        if radix <= greatest and length % radix == 0:
            yield from ((radix, *rest) for rest in _products(length // radix, radix))


def _greatest(is_periodic: bool) -> int:
    """Of the radices that are written out. Between walls it is last, where it is slow to compile."""
    return max(_RADICES) if is_periodic else 19


def cycles(factors: tuple[int, ...], is_periodic: bool) -> float:
    """About how many these stages take for each number, as measured with sixteen registers. The numbers are
    real in the first stage, and between walls in the last too, so those can afford a larger radix."""
    first, *middle, last = factors
    total = 2 + DENSE_CYCLES * first if first > _greatest(is_periodic) else 0.8 + first / 7
    total += sum(0.4 + max(radix, 3) / 3 for radix in middle)
    if is_periodic:
        return total + 0.4 + max(last, 3) / 3
    return total * (last // 2 + 1) / (last / 2) + 0.9 + last / 5


@cache
def radices(length: int, is_periodic: bool) -> tuple[int, ...]:
    """Those of two or more stages. All large prime factors go into the first.

    Otherwise it is even between walls, so that the same points of each of its butterflies are images.
    """
    greatest = _greatest(is_periodic)
    small = math.gcd(length, math.factorial(greatest) ** length.bit_length())
    ways = []
    for way in _products(small, greatest):
        firsts = [length // small] if small < length else [r for r in way if is_periodic or r % 2 == 0]
        for first in firsts:
            others = list(way)
            if first in others:
                others.remove(first)
            ways.append((first, *sorted(others or [1], reverse=is_periodic)))
    return min(ways, key=lambda way: cycles(way, is_periodic))


class _Fft(LineTransform):
    source_span: Size
    """From the first number of the lines to the last."""
    target_span: Size
    size: Size
    opening: _Stage
    middle: _Stage
    closing: _Stage
    rows: Vector = zeros("size")

    @kernel
    def apply(self, source: Vector, start: int, target: Vector, first: int) -> None:
        """The stages see only the lines, so that arrays of all lengths share their code."""
        self.opening.run(block(column(source), start, 0, self.source_span, 1), column(self.rows))
        self.middle.run(column(self.rows), column(self.rows))
        self.closing.run(column(self.rows), block(column(target), first, 0, self.target_span, 1))


def _stages(lines: Lines, rows: int) -> Iterator[_Stage]:
    """From points to waves. Between walls the transform is its own inverse."""
    length, is_periodic = lines.length, lines.ends == "periodic"
    first, *middle, last = radices(length, is_periodic)
    is_transposed = lines.is_inverse and is_periodic
    point_pitch, wave_pitch = lines.pitches[::-1] if is_transposed else lines.pitches
    starts = [0]
    for radix in *middle, last:
        starts = [r + radix * start for r in range(radix) for start in starts]
    inner = partial(Butterflies, width=lines.width, is_transposed=is_transposed)
    outer = partial(inner, ends=lines.ends, length=length)
    opening = _dense if first > _greatest(is_periodic) else _stage
    yield opening(outer("first", first, 1, rows // first, pitch=point_pitch), starts)
    done = first
    for radix in middle:
        yield _stage(inner("middle", radix, done, rows // (done * radix)), [])
        done *= radix
    scale = 2.0 if is_transposed else 1.0 if lines.is_inverse else 1 / length
    greatest = min(lines.greatest, length // 2)
    yield _stage(outer("last", last, done, 1, pitch=wave_pitch, greatest=greatest, scale=scale), [])


def fft(lines: Lines) -> LineTransform:
    rows = lines.length
    counts = lines.points, 2 * (lines.points // 2 + 1)
    if lines.ends != "periodic":  # half the parts that the last stage joins are images of the others
        parts = radices(lines.length, False)[-1]
        rows = lines.length // parts * (parts // 2 + 1)
        counts = lines.points, lines.points
    stages = list(_stages(lines, rows))
    opening, *middle, closing = stages[::-1] if lines.is_inverse and lines.ends == "periodic" else stages
    sources, targets = counts[::-1] if lines.is_inverse else counts
    return _Fft(
        source_span=(sources - 1) * lines.pitches[0] + lines.width,
        target_span=(targets - 1) * lines.pitches[1] + lines.width,
        size=rows * lines.width,
        opening=opening,
        middle=group(_Stage, [*middle]),
        closing=closing,
    )


def quick_length(least: int) -> int:
    """The next with no prime factor above 5."""
    return next(n for n in itertools.count(least) if pow(30, n.bit_length(), n) == 0)
