"""Adding one step's model noise to a covariance that is held as its root."""

from ...compiler import (
    Matrix,
    PerRun,
    Record,
    Size,
    Vector,
    block,
    corner,
    kernel,
    optional,
    single_run,
    sqrt,
    zeros,
)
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

    @optional
    def add_before(self, root: Matrix, basis: Matrix, r: Matrix, smoother: RootSmoother) -> None:
        """The same for any part of it that comes before the step."""


class _Stacked(RootNoise):
    width: Size
    directions: Size
    both: Size
    quiet_first: Size = 0
    quiet_last: Size = 0
    """The columns of zeros at either end of each tail. Runs that lie side by side leave them out, with the
    same bits. A single run would add up the others in another order."""
    stack: Matrix = zeros("directions", "both")

    @kernel
    def place(self, m: int, tail: Matrix) -> None:
        first = 0 if single_run() else self.quiet_first
        count = self.width if single_run() else self.width - first - self.quiet_last
        for i in range(self.directions):
            for j in range(count):
                self.stack[i, self.directions + m * count + j] = tail[i, first + j]

    @kernel
    def triangulate(self, head: Matrix, r: Matrix, smoother: RootSmoother) -> None:
        """R'R is the sum of XX' over the head and the tails, by a QR factorisation of them all."""
        corner(self.stack, head)[:] = head
        tails = (self.both - self.directions) // self.width
        quiet = 0 if single_run() else tails * (self.quiet_first + self.quiet_last)
        orthonormalise(block(self.stack, 0, 0, self.directions, self.both - quiet).T, r)
        if smoother.kept:
            smoother.mix(corner(self.stack, head).T)


class _FullNoise(_Stacked):
    step: StepCovariance

    @kernel
    def find(self, model: Dynamics, clock: Clock, x: Vector) -> None:
        self.step.find(model, clock, x)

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


class _Trapezoidal(_Stacked):
    """Projected noise without a matrix. A flow gets half of it before the step, and half after."""

    is_flow: Size
    diffusion: Diffusion
    scale: PerRun = zeros()
    tail: Matrix = zeros("width", "directions")

    @kernel
    def find(self, model: Dynamics, clock: Clock, x: Vector) -> None:
        model.set_time(clock.now, clock)
        self.diffusion.evaluate(model, x, x)
        self.scale = sqrt(clock.length * (0.5 if self.is_flow else 1.0))

    @kernel
    def add(self, root: Matrix, basis: Matrix, r: Matrix, smoother: RootSmoother) -> None:
        basis[:] = root
        orthonormalise(basis, r)
        self.tail[:] = 0.0
        self.diffusion.add_transposed(basis, self.tail)
        self.tail *= self.scale
        self.place(0, self.tail.T)
        self.triangulate(r, r, smoother)
        root[:] = basis @ r.T

    @kernel
    def add_before(self, root: Matrix, basis: Matrix, r: Matrix, smoother: RootSmoother) -> None:
        if self.is_flow:
            self.add(root, basis, r, smoother)


def adds_without_matrix(setting: Setting, directions: int) -> bool:
    return setting.model.domain is not None and directions < setting.width and setting.stepping != "stiff"


def root_noise(diffusion: Diffusion | None, setting: Setting, directions: int) -> RootNoise:
    if diffusion is None:
        return RootNoise()
    width = setting.width
    if adds_without_matrix(setting, directions):
        both = directions + width
        return _Trapezoidal(
            width=width, directions=directions, both=both, is_flow=not setting.is_stepped, diffusion=diffusion
        )
    step = step_covariance(diffusion, setting.width, setting.stepping)
    both = directions + width * layout_of(step).constants["count"]
    # A stiff model's root is that of a sum of covariances, which has other zeros.
    sizes = {} if setting.stepping == "stiff" else layout_of(diffusion).constants
    return (_FullNoise if directions == width else _ProjectedNoise)(
        width=width,
        directions=directions,
        both=both,
        step=step,
        quiet_first=sizes.get("quiet_first", 0),
        quiet_last=sizes.get("quiet_last", 0),
    )
