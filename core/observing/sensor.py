"""The observation operator inside a kernel. With the innovation, it is all that a filter sees."""

from ..compiler import (
    Array,
    Integer,
    Lanes,
    Matrices,
    Matrix,
    Record,
    Size,
    Vector,
    as_matrix,
    column,
    corner,
    kernel,
    optional,
    parallel,
    where,
    whole,
    zeros,
)
from ..compiler.draws import OPERATOR, Stream, draw
from ..models.base import Dynamics
from ..models.clock import Clock
from .angles import Angles
from .formula import Formula
from .laws import Law


class Sensor(Record):
    observed: Size
    innovation: Vector = zeros("observed")
    """y - h(x): the observation less what the estimate predicts."""
    present: Vector
    """1 for each row that is observed now, and 0 for a missing value."""
    matrix: Matrix = zeros(0, 0)
    """H, the Jacobian of h at the estimate, with zeros in the missing rows. Empty unless `needs_matrix`."""
    hold: Integer = 0
    """The steps for which H stays the same, or 0 for ever."""
    changed: Integer = 0
    """Whether H, or what is missing, has changed since the filter was last told."""
    more: Integer = 0
    """Whether another row of measurements follows at the same time."""
    group: Vector = zeros(0)
    """If there are groups: the number of each row's, or -1. A source may rewrite it in `read`."""
    idle: Vector = zeros(0)
    """With passive groups, one entry: whether all values of this time so far are passive."""
    time: Vector = zeros(0)
    """For a user's analysis, one entry: that of the observation. These three take no room unless they are
    needed, since saved filters of `var4d` hold whole sensors."""
    nonlinear: Size = 0
    angles: Angles
    law: Law
    formula: Formula = Formula()

    def apply(self, x: Matrix, out: Matrix) -> None:
        """out = Hx, with zeros in the missing rows."""
        raise NotImplementedError

    def adjoint(self, values: Array, out: Array) -> None:
        """out = H' values, without the missing rows. Both are vectors, or both matrices."""
        raise NotImplementedError

    def predict(self, x: Vector, out: Vector) -> None:
        """out = h(x), in every row."""
        raise NotImplementedError

    @kernel
    def is_idle(self) -> bool:
        if len(self.idle):
            return whole(self.idle[0]) > 0
        return False

    @kernel
    def find_noise(self, estimate: Vector) -> None:
        """Where an expression gives its size: take that at the forecast."""
        if self.formula.active:
            self.formula.follow(estimate, self.law.stds, self.present)
            self.formula.require_enough(self.law.measured, self.law.stds, self.present)
            self.changed = 1

    @kernel
    def signal(self, truth: Vector, padded: Vector, out: Vector) -> None:
        """h of the truth. `padded` is room for it with the estimated parameters."""
        corner(padded, truth)[:] = truth
        self.predict(padded, out)

    @kernel
    def innovate(self, measured: Vector, estimate: Vector) -> None:
        """Find the innovation of a measurement, which has zeros in its missing rows."""
        self.apply(column(estimate), column(self.innovation))
        self.innovation[:] = measured - self.innovation
        self.angles.wrap(self.innovation)

    @kernel
    def innovate_simulated(self, noise: Vector, truth: Vector, estimate: Vector, difference: Vector) -> None:
        """The same for h(truth) + noise. It uses the estimate less the truth, so that no digits cancel."""
        self.apply(column(difference), column(self.innovation))
        self.innovation[:] = noise - self.innovation
        self.angles.wrap(self.innovation)

    @kernel
    def deviate(self, deviations: Matrix, out: Matrix) -> None:
        """After `innovate`: h(x + d) - h(x) for the estimate x and each column d; 0 where missing."""
        self.apply(deviations, out)

    @kernel
    def compare(self, measured: Vector, x: Vector, out: Vector) -> None:
        """out = y - h(x) for another state, with zeros where missing. H and `deviate` are then about x."""
        self.predict(x, out)
        for i in range(self.observed):
            out[i] = where(self.present[i] > 0.0, self.angles.shortest(i, measured[i] - out[i]), 0.0)
        self.move(x)

    @optional
    def move(self, x: Vector) -> None:
        """Linearise about x."""

    @optional
    def set_time(self, time: Lanes, clock: Clock) -> None:
        """Called before each observation."""

    @optional
    def change(self, stream: Stream, step: int, count: int) -> None:
        """Put in force the H of observation number `count`, which falls in `step`."""

    @optional
    def place(self, i: int, first: int, position: Vector) -> None:
        """For records: put row i at this position, in the field that begins at the component `first`."""

    @optional
    def settle(self) -> None:
        """Once all rows are placed."""

    @optional
    def locate(self, positions: Matrix) -> None:
        """If the rows are observed at places that move, write down where they are now."""

    @optional
    def mask(self) -> None:
        """Bring `matrix` in line with `present`."""


class Selection(Sensor):
    """An H that only picks components, and so needs no matrix."""

    indices: Vector

    @kernel
    def apply(self, x: Matrix, out: Matrix) -> None:
        for i in parallel(len(out), out.shape[1]):
            out[i] = self.present[i] * x[whole(self.indices[i])]

    @kernel
    def adjoint(self, values: Array, out: Array) -> None:
        out[:] = 0.0
        for i in range(len(values)):
            out[whole(self.indices[i])] += self.present[i] * values[i]

    @kernel
    def predict(self, x: Vector, out: Vector) -> None:
        for i in range(len(out)):
            out[i] = x[whole(self.indices[i])]


@kernel
def add_at(indices: Vector, values: Vector, target: Vector) -> None:
    """target += H' values, for the H that picks these components."""
    for i in range(len(values)):
        target[whole(indices[i])] += values[i]


class Dense(Sensor):
    @kernel
    def apply(self, x: Matrix, out: Matrix) -> None:
        out[:] = self.matrix @ x

    @kernel
    def adjoint(self, values: Array, out: Array) -> None:
        out[:] = self.matrix.T @ values

    @kernel
    def predict(self, x: Vector, out: Vector) -> None:
        out[:] = self.matrix @ x


class Masked(Dense):
    full: Matrix
    """H when nothing is missing."""

    @kernel
    def predict(self, x: Vector, out: Vector) -> None:
        out[:] = self.full @ x

    @kernel
    def mask(self) -> None:
        for i in range(len(self.present)):
            self.matrix[i] = self.present[i] * self.full[i]


class SelectionWithMatrix(Selection):
    """For a filter that reads `matrix`."""

    full: Matrix
    mask = Masked.mask


class Redrawn(Dense):
    persistent = ("matrix",)

    dim: Size
    width: Size
    matrix: Matrix = zeros("observed", "width")
    drawn: Matrix = zeros("observed", "dim")
    """Only its shape is used: estimated parameters are not observed."""

    @kernel
    def change(self, stream: Stream, step: int, count: int) -> None:
        draw(stream, OPERATOR, count, corner(self.matrix, self.drawn), True)


class Switched(Dense):
    persistent = ("matrix",)

    table: Matrices

    @kernel
    def change(self, stream: Stream, step: int, count: int) -> None:
        self.matrix[:] = self.table[step // self.hold % len(self.table)]


class Nonlinear(Sensor):
    width: Size
    function: Dynamics
    """Its `rate` is h, and its `tangent` H."""
    true_function: Dynamics
    """With the truth's parameters. With measurements it does nothing."""
    at: Vector = zeros("width")
    """The estimate at the last innovation."""
    predicted: Vector = zeros("observed")
    true: Vector = zeros("observed")
    shifted: Vector = zeros("width")

    @kernel
    def set_time(self, time: Lanes, clock: Clock) -> None:
        self.function.set_time(time, clock)
        self.true_function.set_time(time, clock)

    @kernel
    def blank(self, rows: Matrix) -> None:
        """A row that is missing may hold NaN, where h has no value."""
        for i in range(self.observed):
            for n in range(rows.shape[1]):
                rows[i, n] = where(self.present[i] > 0.0, rows[i, n], 0.0)

    @kernel
    def apply(self, x: Matrix, out: Matrix) -> None:
        self.function.tangent(self.at, x, out)
        self.blank(out)

    @kernel
    def adjoint(self, values: Array, out: Array) -> None:
        """This takes a tangent for each component, so a filter that calls it often should read the matrix."""
        self.shifted[:] = 0.0
        for j in range(self.width):
            self.shifted[j] = 1.0
            self.apply(column(self.shifted), column(self.true))
            self.shifted[j] = 0.0
            as_matrix(out)[j] = as_matrix(values).T @ self.true

    @kernel
    def predict(self, x: Vector, out: Vector) -> None:
        self.function.rate(x, out)

    @kernel
    def signal(self, truth: Vector, padded: Vector, out: Vector) -> None:
        self.true_function.rate(truth, out)

    @kernel
    def innovate(self, measured: Vector, estimate: Vector) -> None:
        self.move(estimate)
        self.innovation[:] = measured - self.predicted
        self.angles.wrap(self.innovation)
        self.blank(column(self.innovation))

    @kernel
    def innovate_simulated(self, noise: Vector, truth: Vector, estimate: Vector, difference: Vector) -> None:
        self.move(estimate)
        self.true_function.rate(truth, self.true)
        self.innovation[:] = noise + (self.true - self.predicted)
        self.angles.wrap(self.innovation)
        self.blank(column(self.innovation))

    @kernel
    def move(self, x: Vector) -> None:
        self.at[:] = x
        self.function.rate(x, self.predicted)
        self.mask()
        self.changed = 1

    @kernel
    def deviate(self, deviations: Matrix, out: Matrix) -> None:
        for n in range(deviations.shape[1]):
            self.shifted[:] = self.at + deviations.T[n]
            self.function.rate(self.shifted, out.T[n])
            out.T[n] -= self.predicted
            self.angles.wrap(out.T[n])
        self.blank(out)


class Linearised(Nonlinear):
    matrix: Matrix = zeros("observed", "width")
    identity: Matrix

    @kernel
    def adjoint(self, values: Array, out: Array) -> None:
        out[:] = self.matrix.T @ values

    @kernel
    def mask(self) -> None:
        self.apply(self.identity, self.matrix)
