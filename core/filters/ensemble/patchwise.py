"""One analysis for each patch of a grid, which all its sites and fields share."""

import math

from ...compiler import (
    Lanes,
    Matrix,
    Record,
    Size,
    Vector,
    column,
    exclusive,
    kernel,
    parallel,
    splat,
    sqrt,
    zeros,
)
from ...grids.neighbours import Neighbours
from ...grids.patches import Patches
from ...observing.sensor import Sensor
from ..ensemble_forecast import mean_of
from .finite_size import Precision, precision
from .nearby import Nearby, Vicinity, nearby, sort_telling
from .transforms import AmongParticles, Analysis, Past, Transform, among_particles, transform


def few_in(vicinity: Vicinity, particles: int) -> int:
    """Up to so many observations, a patch is quicker to analyse in their space than in the particles'.

    It is one of a few sizes, so that radii share kernels.
    """
    wanted = 2 * vicinity.usual if vicinity.usual < particles / 2 else 0
    return min(2 ** math.ceil(math.log2(max(wanted, 4))), particles // 2)


def patchwise(vicinity: Vicinity, particles: int, square_root: bool, confidence: float | None) -> Analysis:
    """With a `confidence`, each patch finds its own inflation."""
    few = 0 if confidence else few_in(vicinity, particles)
    patch = _Patch(
        particles=particles,
        few=few,
        adaptive=confidence is not None,
        nearby=nearby(particles, 1 if square_root else particles, few),
        among_few=transform(1, few, particles, square_root),
        among_many=among_particles(particles, square_root),
        precision=precision(particles if confidence else 0, particles, confidence or 1.0, True),
    )
    return _Patchwise(patches=vicinity.patches(), neighbours=vicinity.neighbours(), patch=patch)


class _Patch(Record):
    particles: Size
    few: Size
    adaptive: Size
    nearby: Nearby
    among_few: Transform
    among_many: AmongParticles
    precision: Precision
    y: Matrix = zeros("few", "particles")
    d: Matrix = zeros("few", "particles")
    anomalies: Vector = zeros("particles")
    """Of one component."""

    @kernel
    def correct(self, by: Transform, inflation: Lanes, out: Matrix, past: Past, row: int) -> None:
        self.anomalies[:] = out[row] - mean_of(out[row])
        if self.adaptive:
            out[row] += (inflation - 1.0) * self.anomalies
            self.anomalies *= inflation
        by.increment(column(self.anomalies).T, self.y, self.d, column(out[row]).T)
        if past.kept:
            past.revise(by, self.y, self.d, row)

    @kernel
    def weigh_many(self) -> Lanes:
        """The answer is the inflation that the weights count on."""
        sums = self.nearby
        inflation = splat(1.0)
        if self.adaptive:
            inflation = 1.0 / sqrt(self.precision.of(sums.gram, sums.pulls.T[0]))
        self.among_many.gram[:] = (inflation * inflation) * sums.gram
        self.among_many.pulls[:] = inflation * sums.pulls
        self.among_many.weigh()
        return inflation

    @kernel
    def analyse(
        self,
        patches: Patches,
        patch: int,
        neighbours: Neighbours,
        y: Matrix,
        d: Matrix,
        out: Matrix,
        past: Past,
    ) -> None:
        found = self.nearby.gather(patches, patch, neighbours, y, d)
        if found > self.few:
            self.nearby.empty(neighbours, y, d)
            inflation = self.weigh_many()
            patches.visit(patch, lambda row: self.correct(self.among_many, inflation, out, past, row))
        elif self.few and found:
            self.nearby.select(neighbours, y, d, self.y, self.d)
            self.among_few.prepare(self.y, self.d)
            patches.visit(patch, lambda row: self.correct(self.among_few, splat(1.0), out, past, row))


class _Patchwise(Analysis):
    patches: Patches
    neighbours: Neighbours
    patch: _Patch

    @kernel
    def follow(self, sensor: Sensor) -> None:
        sensor.locate(self.neighbours.positions)

    @kernel
    def apply(self, x: Matrix, y: Matrix, d: Matrix, out: Matrix, past: Past, site: int) -> None:
        """It takes the anomalies from `out`, and not from `x`.

        The past has working arrays of its own, so with it the patches take turns.
        """
        sort_telling(self.neighbours, y)
        patch = self.patch
        for n in parallel(self.patches.count, 0 if past.kept else patch.particles**3, patch):
            patch.analyse(self.patches, n, self.neighbours, y, d, exclusive(out), past)
