"""The diagonal of HK in an ensemble Kalman filter: how far each observation moves its own analysis.

With `y` as in `transforms.py`, entry i is y[i] inverse(zI + Y'Y) y[i]', where z is 1 unless the filter finds
its own inflation. Under localisation Y is tapered around observation i. With Y'd in place of y[i]', for the
innovation d, it is entry i of HKd: how far the analysis moves what is predicted there.
"""

from ...compiler import (
    Lanes,
    Matrix,
    PerRun,
    Record,
    Size,
    Vector,
    anywhere,
    column,
    kernel,
    symmetric,
    zeros,
)
from ...compiler.factor import add_identity, cholesky, solve_lower
from ...compiler.records import layout_of
from ...grids.neighbours import Neighbours
from ...observing.sensor import Sensor
from ..setting import Setting
from .enkf import EnsembleKalmanOptions
from .finite_size import Precision, precision
from .localisation import Domains, domains
from .nearby import Nearby, nearby, sort_telling


class _System(Record):
    """The matrix of one analysis, in the smaller of the spaces of the particles and the observations."""

    size: Size
    among_particles: Size
    adaptive: Size
    precision: Precision
    z: PerRun = 1.0  # type: ignore
    gram: Matrix = zeros("size", "size")
    target: Vector = zeros("size")
    own: Vector = zeros("size")

    @kernel
    def form(self, y: Matrix, d: Vector) -> None:
        if self.among_particles:
            symmetric(self.gram)[:] = y.T @ y
            self.target[:] = y.T @ d
        else:
            symmetric(self.gram)[:] = y @ y.T
            self.target[:] = d
        self.factor()

    @kernel
    def factor(self) -> None:
        if self.adaptive:
            self.z = self.precision.of(self.gram, self.target)
        add_identity(self.gram, self.z)
        cholesky(self.gram)
        solve_lower(self.gram, self.target)

    @kernel
    def entries(self, y: Matrix, row: Vector) -> tuple[Lanes, Lanes]:
        """Of HK and HKd. Among the observations, by Woodbury's identity."""
        self.own[:] = row if self.among_particles else y @ row
        solve_lower(self.gram, self.own)
        square = self.own @ self.own
        return square if self.among_particles else (row @ row - square) / self.z, self.own @ self.target


class Influence(Record):
    """This base class is the global case."""

    system: _System

    @kernel
    def find(self, sensor: Sensor, y: Matrix, d: Vector, diagonal: Vector, moves: Vector) -> None:
        """`d` is the whitened innovation over sqrt(N - 1), and the `moves` have its unit."""
        self.system.form(y, d)
        for i in range(len(d)):
            diagonal[i], moves[i] = self.system.entries(y, y[i])


class _OnRing(Influence):
    near: Size
    particles: Size
    domains: Domains
    y: Matrix = zeros("near", "particles")
    d: Vector = zeros("near")

    @kernel
    def find(self, sensor: Sensor, y: Matrix, d: Vector, diagonal: Vector, moves: Vector) -> None:
        for i in range(len(d)):
            self.domains.select(i, y, self.y)
            self.domains.select(i, d, self.d)
            self.system.form(self.y, self.d)
            diagonal[i], moves[i] = self.system.entries(self.y, y[i])


class _OnGrid(Influence):
    neighbours: Neighbours
    nearby: Nearby

    @kernel
    def find(self, sensor: Sensor, y: Matrix, d: Vector, diagonal: Vector, moves: Vector) -> None:
        sensor.locate(self.neighbours.positions)
        sort_telling(self.neighbours, y)
        for i in range(len(d)):
            diagonal[i] = moves[i] = 0.0
            if anywhere(y[i] @ y[i] > 0.0):
                self.form_around(i, y, column(d))
                diagonal[i], moves[i] = self.system.entries(y, y[i])

    @kernel
    def form_around(self, i: int, y: Matrix, d: Matrix) -> None:
        near, neighbours = self.nearby, self.neighbours
        near.held = 0
        near.summed = 0
        neighbours.put(neighbours.positions[i], near.centre)
        neighbours.visit(near.centre, lambda first, last: near.take(neighbours, first, last, y, d))
        near.empty(neighbours, y, d)
        self.system.gram[:] = near.gram
        self.system.target[:] = near.pulls.T[0]
        self.system.factor()


def influence(filter: EnsembleKalmanOptions, setting: Setting) -> Influence:
    particles, adaptive = filter.particles, filter.inflation == "adaptive"

    def system(observed: int) -> _System:
        size, among_particles = min(observed, particles), observed >= particles
        found = precision(size if adaptive else 0, particles, filter.confidence, among_particles)
        return _System(size=size, among_particles=among_particles, adaptive=adaptive, precision=found)

    if vicinity := filter.vicinity(setting):
        return _OnGrid(
            system=system(particles), neighbours=vicinity.neighbours(), nearby=nearby(vicinity, particles, 1)
        )
    if not filter.localization_radius:
        return Influence(system=system(setting.observed))
    parts = domains(setting, filter.localization_radius, particles, of_observations=True)
    near = layout_of(parts).constants["near"]
    return _OnRing(system=system(near), near=near, particles=particles, domains=parts)
