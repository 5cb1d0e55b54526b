"""Adding one step's model noise to a covariance that is held as its root."""

from ...compiler import Matrix, Record, Size, Vector, corner, kernel, optional, zeros
from ...compiler.factor import orthonormalise
from ...compiler.records import layout_of
from ...models.base import Dynamics
from ...models.clock import Clock
from ..diffusion import Diffusion
from ..model_noise import StepCovariance, step_covariance
from ..setting import Setting
from .root_smoother import RootSmoother


class RootNoise(Record):
    @optional
    def find(self, model: Dynamics, clock: Clock, x: Vector) -> None:
        """Before the step that starts at x."""

    @optional
    def add(self, root: Matrix, basis: Matrix, r: Matrix, smoother: RootSmoother) -> None:
        """Add one step's model noise to the covariance that has this root. `basis` and `r` are room to
        work."""


class _FullNoise(RootNoise):
    width: Size
    directions: Size
    both: Size
    step: StepCovariance
    stack: Matrix = zeros("directions", "both")

    @kernel
    def find(self, model: Dynamics, clock: Clock, x: Vector) -> None:
        self.step.find(model, clock, x)

    @kernel
    def place(self, m: int, tail: Matrix) -> None:
        for i in range(self.directions):
            for j in range(self.width):
                self.stack[i, self.directions + m * self.width + j] = tail[i, j]

    @kernel
    def triangulate(self, head: Matrix, r: Matrix, smoother: RootSmoother) -> None:
        """R'R is the sum of XX' over the head and the tails, by a QR factorisation of them all."""
        corner(self.stack, head)[:] = head
        orthonormalise(self.stack.T, r)
        if smoother.kept:
            smoother.mix(corner(self.stack, head).T)

    @kernel
    def add(self, root: Matrix, basis: Matrix, r: Matrix, smoother: RootSmoother) -> None:
        for m in range(self.step.count):
            self.place(m, self.step.roots[m])
        self.triangulate(root, r, smoother)
        root[:] = r.T


class _ProjectedNoise(_FullNoise):
    tail: Matrix = zeros("directions", "width")

    @kernel
    def add(self, root: Matrix, basis: Matrix, r: Matrix, smoother: RootSmoother) -> None:
        basis[:] = root
        orthonormalise(basis, r)
        for m in range(self.step.count):
            self.tail[:] = basis.T @ self.step.roots[m]
            self.place(m, self.tail)
        self.triangulate(r, r, smoother)
        root[:] = basis @ r.T


def root_noise(diffusion: Diffusion | None, setting: Setting, directions: int) -> RootNoise:
    if diffusion is None:
        return RootNoise()
    width = setting.width
    step = step_covariance(diffusion, setting.width, setting.stepping)
    both = directions + width * layout_of(step).constants["count"]
    return (_FullNoise if directions == width else _ProjectedNoise)(
        width=width, directions=directions, both=both, step=step
    )
