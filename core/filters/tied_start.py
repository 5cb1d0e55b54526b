"""The first spread of a state whose start depends on parameters that the filter estimates."""

from ..compiler import Array, Matrix, Size, Vector, as_matrix, column, corner, kernel, zeros
from ..models.base import Dynamics
from ..models.bounds import Bounds
from ..observing.noise import Colouring


class Tied(Colouring):
    """For a root of the covariance. Each column moves the state as the start's Jacobian says."""

    dim: Size
    width: Size
    own: Colouring
    """The spread that the state and the parameters have without the tie."""
    function: Dynamics
    """The start."""
    guess: Vector
    """Zeros, and then the parameters."""
    moved: Vector = zeros("dim")

    @kernel
    def add(self, white: Array, out: Array) -> None:
        """`out` must be zero."""
        self.own.add(white, out)
        self.tie(as_matrix(out))

    @kernel
    def tie(self, columns: Matrix) -> None:
        for n in range(columns.shape[1]):
            self.find_move(columns.T[n])
            state = corner(columns.T[n], self.moved)
            state += self.moved

    @kernel
    def find_move(self, deviation: Vector) -> None:
        self.function.tangent(self.guess, column(deviation), column(self.moved))


class TiedParticles(Tied):
    """Each particle starts where its own parameters say."""

    bounds: Bounds
    drawn: Vector = zeros("width")
    centre: Vector = zeros("dim")

    @kernel
    def find_move(self, deviation: Vector) -> None:
        self.drawn[:] = self.guess + deviation
        self.bounds.confine(column(self.drawn))
        self.function.rate(self.drawn, self.moved)
        self.function.rate(self.guess, self.centre)
        self.moved -= self.centre
