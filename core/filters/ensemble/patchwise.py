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
from ...compiler.records import layout_of
from ...grids.neighbours import Neighbours
from ...grids.patches import Patches
from ...observing.sensor import Sensor
from ..ensemble_forecast import mean_of
from .averaging import Averaging
from .finite_size import Precision, precision
from .nearby import Nearby, Vicinity, nearby, sort_telling
from .series import Series, series
from .transforms import AmongParticles, Analysis, Past, Transform, among_particles, transform


def few_in(vicinity: Vicinity, particles: int) -> int:
    """Up to so many observations, a patch is quicker to analyse in their space than in the particles'.

    It is one of a few sizes, so that radii share kernels.
    """
    wanted = 2 * vicinity.usual if vicinity.usual < particles / 2 else 0
    return min(2 ** math.ceil(math.log2(max(wanted, 4))), particles // 2)


def patchwise(
    vicinity: Vicinity,
    patches: Patches,
    particles: int,
    square_root: bool,
    confidence: float | None,
    parameters: int,
) -> Analysis:
    """With a `confidence`, each patch finds its own inflation. The `parameters` are the global ones."""
    few = 0 if confidence else few_in(vicinity, particles)
    is_plain = square_root and not (confidence or parameters)
    patch = _Patch(
        particles=particles,
        few=few,
        adaptive=confidence is not None,
        nearby=nearby(vicinity, particles, 1 if square_root else particles, few),
        among_few=transform(1, few, particles, square_root),
        among_many=among_particles(particles, square_root),
        series=series(vicinity.components if is_plain else 0, particles),
        precision=precision(particles if confidence else 0, particles, confidence or 1.0, True),
    )
    averaging = Averaging(
        analyses=layout_of(patches).constants["count"], parameters=parameters, particles=particles
    )
    return _Patchwise(patches=patches, neighbours=vicinity.neighbours(), patch=patch, averaging=averaging)


class _Patch(Record):
    particles: Size
    few: Size
    adaptive: Size
    nearby: Nearby
    among_few: Transform
    among_many: AmongParticles
    series: Series
    precision: Precision
    y: Matrix = zeros("few", "particles")
    d: Matrix = zeros("few", "particles")
    anomalies: Vector = zeros("particles")
    """Of one component."""

    @kernel
    def add_increment(self, by: Transform, inflation: Lanes, values: Vector, out: Vector) -> None:
        self.anomalies[:] = values - mean_of(values)
        if self.adaptive:
            out += (inflation - 1.0) * self.anomalies
            self.anomalies *= inflation
        by.increment(column(self.anomalies).T, self.y, self.d, column(out).T)

    @kernel
    def correct(self, by: Transform, inflation: Lanes, out: Matrix, past: Past, row: int) -> None:
        self.add_increment(by, inflation, out[row], out[row])
        if past.kept:
            past.revise(by, self.y, self.d, row)

    @kernel
    def propose(self, by: Transform, inflation: Lanes, out: Matrix, increments: Matrix) -> None:
        """The patch's own increments of the global parameters."""
        for k in range(len(increments)):
            increments[k] = 0.0
            self.add_increment(by, inflation, out[len(out) - len(increments) + k], increments[k])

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
        increments: Matrix,
    ) -> int:
        """The answer is the number of observations within reach."""
        found = self.nearby.gather(patches, patch, neighbours, y, d)
        if found > self.few:
            self.nearby.empty(neighbours, y, d)
            series = self.series
            if series.rows and not past.kept and series.begin(self.nearby.gram, self.nearby.pulls.T[0]):
                patches.visit(patch, lambda row: series.take(out, row))
                series.correct(out)
            else:
                inflation = self.weigh_many()
                patches.visit(patch, lambda row: self.correct(self.among_many, inflation, out, past, row))
                self.propose(self.among_many, inflation, out, increments)
        elif self.few and found:
            self.nearby.select(neighbours, y, d, self.y, self.d)
            self.among_few.prepare(self.y, self.d)
            patches.visit(patch, lambda row: self.correct(self.among_few, splat(1.0), out, past, row))
            self.propose(self.among_few, splat(1.0), out, increments)
        return found


class _Patchwise(Analysis):
    patches: Patches
    neighbours: Neighbours
    patch: _Patch
    averaging: Averaging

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
        averaging = self.averaging
        for n in parallel(self.patches.count, 0 if past.kept else patch.particles**3, patch):
            found = patch.analyse(
                self.patches, n, self.neighbours, y, d, exclusive(out), past, averaging.increments[n]
            )
            averaging.informed[n] = 1.0 if found else 0.0
        averaging.add_mean(out)
