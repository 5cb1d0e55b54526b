"""The observations of a window as one, each compared with the ensemble at its own time (Hunt et al. 2004)."""

import numpy as np

from ..compiler import Integer, Matrix, Size, Vector, kernel, where, whole, zeros
from ..equations.trees import Tree
from ..models.base import Model
from ..schema.section import Floats
from .operators import FIRST, Observing, Occasion, Placed
from .sensor import Sensor


class Layered(Observing):
    """An operator's rows, once for each time that a window may observe them."""

    kind: str = "layered"
    operator: Observing
    layers: int

    @property
    def moves(self) -> bool:
        return self.operator.moves

    @property
    def trees(self) -> tuple[Tree, ...]:
        return self.operator.trees

    @property
    def is_linear(self) -> bool:
        return self.operator.is_linear

    @property
    def has_network(self) -> bool:
        return self.operator.has_network

    def size(self, dim: int) -> int:
        return self.layers * self.operator.size(dim)

    def matrix(self, dim: int) -> Floats:
        return np.tile(self.operator.matrix(dim), (self.layers, 1))

    def sites(self, model: Model) -> Floats | None:
        sites = self.operator.sites(model)
        return None if sites is None else np.tile(sites, self.layers)

    def placed(self, model: Model, occasion: Occasion = FIRST) -> Placed | None:
        placed = self.operator.placed(model, occasion)
        return placed and Placed(
            np.tile(placed.positions, (self.layers, 1)), np.tile(placed.fields, self.layers)
        )

    def terms(self, dim: int) -> int:
        return self.layers * self.operator.terms(dim)

    def footprint(self, dim: int) -> int:
        return self.operator.footprint(dim) + 10 * self.size(dim)


class Held(Sensor):
    """It takes in what `inner` observes, and at the window's end shows all of it to the filter."""

    persistent = ("count", "depths", "taken", "residuals", "means", "deviations", "positions", "notes")

    inner: Sensor
    batch: Size
    """The rows of `inner`."""
    particles: Size
    moving: Size
    """The rows again, if their places move."""
    is_layered: Size
    """Whether each row of `inner` keeps its meaning, as in `Layered`. Otherwise rows are filled in turn."""
    count: Integer = 0
    """The values that it holds."""
    depths: Vector = zeros("batch")
    """How many of them came from each row of `inner`."""
    taken: Vector = zeros("observed")
    residuals: Vector = zeros("observed")
    means: Vector = zeros("observed")
    deviations: Matrix = zeros("observed", "particles")
    """Each observation less the mean of what the particles predicted, that mean, and their deviations."""
    positions: Matrix = zeros("moving", 3)
    notes: Matrix = zeros("observed", 3)
    """The standard deviation, the measured value and the group of each."""
    of_estimate: Vector = zeros("batch")
    of_particles: Matrix = zeros("particles", "batch")
    places: Matrix = zeros("batch", 3)

    @kernel
    def take(self, estimate: Vector) -> None:
        """Once `inner` has its innovation, and `of_particles` what each predicts."""
        inner = self.inner
        inner.predict(estimate, self.of_estimate)
        for n in range(self.particles):
            self.of_particles[n] -= self.of_estimate
            inner.angles.wrap(self.of_particles[n])
        inner.locate(self.places)
        for i in range(self.batch):
            if whole(inner.present[i]):
                self.keep(i, whole(self.depths[i]) * self.batch + i if self.is_layered else self.count)
                self.depths[i] += 1.0
                self.count += 1
        inner.changed = 0

    @kernel
    def keep(self, i: int, row: int) -> None:
        inner = self.inner
        bias = self.of_particles[0, i]
        for n in range(1, self.particles):
            bias += self.of_particles[n, i]
        bias /= self.particles
        self.deviations[row] = self.of_particles.T[i] - bias
        self.means[row] = self.of_estimate[i] + bias
        self.residuals[row] = inner.innovation[i] - bias
        self.taken[row] = 1.0
        self.notes[row, 0] = inner.law.stds[i]
        self.notes[row, 1] = inner.law.measured[i]
        if len(inner.group):
            self.notes[row, 2] = inner.group[i]
        if self.moving:
            self.positions[row] = self.places[i]

    @kernel
    def release(self) -> None:
        """Make what it holds the present observation, and begin the next window."""
        self.present[:] = self.taken
        for row in range(self.observed):
            is_taken = self.taken[row] > 0.0
            self.innovation[row] = where(is_taken, self.residuals[row], 0.0)
            self.law.stds[row] = where(is_taken, self.notes[row, 0], self.law.stds[row])
            self.law.measured[row] = where(is_taken, self.notes[row, 1], 0.0)
            if len(self.group):
                self.group[row] = where(is_taken, self.notes[row, 2], self.group[row])
        self.taken[:] = 0.0
        self.depths[:] = 0.0
        self.count = 0
        self.changed = 1

    @kernel
    def deviate(self, deviations: Matrix, out: Matrix) -> None:
        for row in range(self.observed):
            if whole(self.present[row]):
                out[row] = self.deviations[row]
            else:
                out[row] = 0.0

    @kernel
    def predict(self, x: Vector, out: Vector) -> None:
        """What the forecast predicted, whatever x is."""
        out[:] = self.means

    @kernel
    def locate(self, positions: Matrix) -> None:
        if self.moving:
            positions[:] = self.positions
