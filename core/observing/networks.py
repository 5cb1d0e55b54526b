"""Sensors at places, inside a kernel. Each observes a weighted sum of a few components, so H is sparse."""

from ..compiler import (
    Array,
    Integer,
    Matrices,
    Matrix,
    Record,
    Size,
    Vector,
    column,
    kernel,
    optional,
    parallel,
    splat,
    unrolled,
    whole,
    zeros,
)
from ..compiler.draws import OPERATOR, Stream, draw, pair
from ..grids.interpolation import Interpolation
from ..grids.mesh_places import Sampler
from .sensor import Sensor


class Network(Record):
    """This base class stays where it is. The others need the single-run layout, as each run has its own."""

    cells: Matrix
    """For each sensor, the components that it reads."""
    weights: Matrix
    positions: Matrix = zeros(0, 3)
    """Of sensors that move; see `grids/positions.py`."""

    @optional
    def move(self, stream: Stream, step: int, count: int) -> None:
        """To the places of observation number `count`, which falls in `step`."""

    @optional
    def place(self, i: int, first: int, position: Vector) -> None:
        """As `Sensor.place`."""

    @kernel
    def read(self, i: int, x: Matrix, out: Vector) -> None:
        out[:] = self.weights[i, 0] * x[whole(self.cells[i, 0])]
        for corner in unrolled(1, self.cells.shape[1]):
            out += self.weights[i, corner] * x[whole(self.cells[i, corner])]

    @kernel
    def sample(self, x: Matrix, out: Matrix) -> None:
        for i in parallel(len(out), out.shape[1] * self.cells.shape[1]):
            self.read(i, x, out[i])

    @kernel
    def spread(self, present: Vector, values: Array, out: Array) -> None:
        """The transpose of `sample`, for the rows that are present."""
        out[:] = 0.0
        for i in range(len(values)):
            for corner in unrolled(self.cells.shape[1]):
                out[whole(self.cells[i, corner])] += (present[i] * self.weights[i, corner]) * values[i]

    @kernel
    def fill(self, matrix: Matrix) -> None:
        matrix[:] = 0.0
        for i in range(len(matrix)):
            for corner in unrolled(self.cells.shape[1]):
                matrix[i, whole(self.cells[i, corner])] += self.weights[i, corner]


class _Moving(Network):
    observed: Size
    corners: Size
    first: Integer
    """The component at which the observed field begins."""
    cells: Matrix = zeros("observed", "corners")
    weights: Matrix = zeros("observed", "corners")
    positions: Matrix = zeros("observed", 3)


class Scattered(_Moving):
    """Uniformly random places."""

    interpolation: Interpolation

    @kernel
    def move(self, stream: Stream, step: int, count: int) -> None:
        draw(stream, OPERATOR, count, self.positions, False)
        for i in range(self.observed):
            self.positions[i] *= self.interpolation.extents
            self.interpolation.locate(self.positions[i], self.cells[i], self.weights[i])
        self.cells += splat(self.first)


class ScatteredOnMesh(_Moving):
    """Random places, none of them on land."""

    interpolation: Interpolation
    sampler: Sampler

    @kernel
    def move(self, stream: Stream, step: int, count: int) -> None:
        draw(stream, OPERATOR, count, self.positions, False)
        for i in range(self.observed):
            self.sampler.draw(self.positions[i])
            self.interpolation.locate(self.positions[i], self.cells[i], self.weights[i])
            self.interpolation.to_components(self.first, self.cells[i], self.weights[i])


class Placeable(_Moving):
    """Wherever it is put."""

    interpolation: Interpolation

    @kernel
    def place(self, i: int, first: int, position: Vector) -> None:
        self.positions[i] = position
        self.interpolation.locate(position, self.cells[i], self.weights[i])
        self.interpolation.to_components(first, self.cells[i], self.weights[i])


class Tracking(_Moving):
    """Sites that are evenly spaced in the state's order, with a random offset."""

    nx: Size
    ny: Size
    sites: Size

    @kernel
    def move(self, stream: Stream, step: int, count: int) -> None:
        uniform, _ = pair(stream, OPERATOR, count, 0, False)
        offsets = self.sites // self.observed
        offset = min(whole(uniform * offsets), offsets - 1)
        self.weights[:] = 1.0
        for i in range(self.observed):
            site = i * self.sites // self.observed + offset
            self.cells[i, 0] = self.first + site
            self.positions[i, 0] = site // (self.ny * self.nx)
            self.positions[i, 1] = site // self.nx % self.ny
            self.positions[i, 2] = site % self.nx


class InTurn(_Moving):
    """Several fixed networks, each for `hold` steps."""

    hold: Integer
    all_cells: Matrices
    all_weights: Matrices
    all_positions: Matrices

    @kernel
    def move(self, stream: Stream, step: int, count: int) -> None:
        turn = step // self.hold % len(self.all_cells)
        self.cells[:] = self.all_cells[turn]
        self.weights[:] = self.all_weights[turn]
        self.positions[:] = self.all_positions[turn]


class MatrixFree(Sensor):
    """It applies H without the matrix, which it holds only for a filter that reads it."""

    full: Matrix = zeros(0, 0)
    """H when nothing is missing."""

    def measure(self, x: Matrix, out: Matrix) -> None:
        """out = Hx, in every row."""
        raise NotImplementedError

    @kernel
    def apply(self, x: Matrix, out: Matrix) -> None:
        self.measure(x, out)
        for i in range(self.observed):
            out[i] *= self.present[i]

    @kernel
    def predict(self, x: Vector, out: Vector) -> None:
        self.measure(column(x), column(out))

    @kernel
    def mask(self) -> None:
        for i in range(len(self.matrix)):
            self.matrix[i] = self.present[i] * self.full[i]


class AtPlaces(MatrixFree):
    network: Network

    @kernel
    def measure(self, x: Matrix, out: Matrix) -> None:
        self.network.sample(x, out)

    @kernel
    def adjoint(self, values: Array, out: Array) -> None:
        self.network.spread(self.present, values, out)

    @kernel
    def change(self, stream: Stream, step: int, count: int) -> None:
        self.network.move(stream, step, count)
        self.settle()

    @kernel
    def place(self, i: int, first: int, position: Vector) -> None:
        self.network.place(i, first, position)

    @kernel
    def settle(self) -> None:
        if len(self.matrix):
            self.network.fill(self.full)
            self.mask()

    @kernel
    def locate(self, positions: Matrix) -> None:
        if len(self.network.positions):
            positions[:] = self.network.positions
