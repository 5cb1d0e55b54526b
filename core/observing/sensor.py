"""The observation operator inside a kernel. With the innovation, it is all that a filter sees."""

from ..simd import Integer, Matrices, Matrix, Record, Size, Vector, corner, kernel, optional, whole, zeros
from ..simd.draws import OPERATOR, Stream, draw


class Sensor(Record):
    observed: Size
    innovation: Vector = zeros("observed")
    """y - Hx: the observation less what the estimate predicts."""
    present: Vector
    """1 for each row that is observed now, and 0 for a missing value."""
    matrix: Matrix = zeros(0, 0)
    """H, with zeros in the missing rows. It is there only if a filter or a probe `needs_matrix`."""
    hold: Integer = 0
    """The steps for which H stays the same, or 0 for ever."""
    changed: Integer = 0
    """Whether H, or what is missing, has changed since the filter was last told."""

    def apply(self, x: Matrix, out: Matrix) -> None:
        """out = Hx, with zeros in the missing rows."""
        raise NotImplementedError

    @optional
    def change(self, stream: Stream, step: int, count: int) -> None:
        """Put in force the H of observation number `count`, which falls in `step`."""

    @optional
    def mask(self) -> None:
        """Bring `matrix` in line with `present`."""


class Selection(Sensor):
    """An H that only picks components, and so needs no matrix."""

    indices: Vector

    @kernel
    def apply(self, x: Matrix, out: Matrix) -> None:
        for i in range(len(out)):
            out[i] = self.present[i] * x[whole(self.indices[i])]


class Dense(Sensor):
    @kernel
    def apply(self, x: Matrix, out: Matrix) -> None:
        out[:] = self.matrix @ x


class Masked(Dense):
    full: Matrix
    """H when nothing is missing."""

    @kernel
    def mask(self) -> None:
        for i in range(len(self.present)):
            self.matrix[i] = self.present[i] * self.full[i]


class Redrawn(Dense):
    dim: Size
    width: Size
    matrix: Matrix = zeros("observed", "width")
    drawn: Matrix = zeros("observed", "dim")
    """Only its shape is used: estimated parameters are not observed."""

    @kernel
    def change(self, stream: Stream, step: int, count: int) -> None:
        draw(stream, OPERATOR, count, corner(self.matrix, self.drawn), True)


class Switched(Dense):
    table: Matrices

    @kernel
    def change(self, stream: Stream, step: int, count: int) -> None:
        self.matrix[:] = self.table[step // self.hold % len(self.table)]
