"""The G of dx = f dt + G dW: a constant part, and the model's own noise, which may follow the state."""

import math

import numpy as np

from ..compiler import Array, Matrix, PerRun, Size, Vector, kernel, optional, sqrt, where, zeros
from ..compiler.factor import lower_root
from ..compiler.tiles import CHAINS
from ..grids.correlation import SmoothRoot
from ..grids.walls import Walls
from ..models.base import Dynamics, Model
from ..models.profiles import Root
from ..observing import covariances
from ..observing.noise import Colouring, colouring

_MOST_SIDE_BY_SIDE = 500  # components; only runs that lie side by side make use of columns of zeros


class Diffusion(Colouring):
    size: Size
    varies: Size = 0
    quiet_first: Size = 0
    quiet_last: Size = 0
    """G has at least so many columns of zeros at its start and at its end. Both are multiples of `CHAINS`."""

    @optional
    def evaluate(self, model: Dynamics, x: Vector, fallback: Vector) -> None:
        """Make it that at x or, where the model's noise has no value there, at `fallback`."""


class _Constant(Diffusion):
    constant: Colouring

    @kernel
    def add(self, white: Array, out: Array) -> None:
        self.constant.add(white, out)

    @kernel
    def add_transposed(self, x: Matrix, out: Matrix) -> None:
        self.constant.add_transposed(x, out)


class _Varying(Diffusion):
    variances: Vector
    """Of the constant part."""
    walls: Walls
    stds: Vector = zeros("size")
    spare: Vector = zeros("size")

    @kernel
    def find_stds(self, model: Dynamics, x: Vector, fallback: Vector) -> None:
        self.stds[:] = 0.0
        model.diffusion(x, self.stds)
        model.diffusion(fallback, self.spare)
        for i in range(self.size):
            own = where(abs(self.stds[i]) < math.inf, self.stds[i], self.spare[i])
            self.stds[i] = sqrt(own * own + self.variances[i])
        self.walls.clear(self.stds)

    evaluate = find_stds

    @kernel
    def add(self, white: Array, out: Array) -> None:
        for i in range(self.size):
            out[i] += self.stds[i] * white[i]

    @kernel
    def add_transposed(self, x: Matrix, out: Matrix) -> None:
        self.add(x, out)


class _Correlated(_Varying):
    covariance: Matrix
    root: Matrix = zeros("size", "size")

    @kernel
    def evaluate(self, model: Dynamics, x: Vector, fallback: Vector) -> None:
        self.find_stds(model, x, fallback)
        self.root[:] = self.covariance
        for i in range(self.size):
            self.root[i, i] = self.stds[i] * self.stds[i]
        lower_root(self.root)

    @kernel
    def add(self, white: Array, out: Array) -> None:
        out += self.root @ white

    @kernel
    def add_transposed(self, x: Matrix, out: Matrix) -> None:
        out += self.root.T @ x


class _WithDraws(_Correlated):
    """A map's draws, whose covariance is that of a step and not of a unit of time."""

    rate: PerRun
    """The steps in a unit of time."""

    @kernel
    def evaluate(self, model: Dynamics, x: Vector, fallback: Vector) -> None:
        self.find_stds(model, x, fallback)
        self.root[:] = 0.0
        model.add_covariance(x, self.root)
        self.root[:] = self.rate * self.root + self.covariance
        for i in range(self.size):
            self.root[i, i] += self.stds[i] * self.stds[i]
        lower_root(self.root)


def with_draws(root: Root, model: Model) -> Diffusion:
    """As `diffusion`, with the covariance of the model's draws."""
    covariance = covariances.squared(root)
    size = len(covariance)
    walls = model.components.walls
    return _WithDraws(
        size=size, varies=1, variances=np.zeros(size), covariance=covariance, walls=walls, rate=1 / model.dt
    )


def _constant(root: Root) -> Diffusion:
    """Of a root that is not zero."""
    size = len(root.stds if isinstance(root, SmoothRoot) else root)
    first = 0
    last = size
    if not isinstance(root, SmoothRoot) and root.ndim == 1 and size <= _MOST_SIDE_BY_SIDE:
        while not root[first : first + CHAINS].any():
            first += CHAINS
        while last - first > CHAINS and not root[last - CHAINS : last].any():
            last -= CHAINS
    return _Constant(size=size, constant=colouring(root), quiet_first=first, quiet_last=size - last)


def diffusion(root: Root, model: Model) -> Diffusion | None:
    """`root` is that of the constant part's covariance. None if there is no noise at all."""
    stds = root.stds if isinstance(root, SmoothRoot) else root
    size = len(stds)
    if not model.has_noise:
        return _constant(root) if stds.any() else None
    walls = model.components.walls
    if not isinstance(root, SmoothRoot) and root.ndim == 1:
        return _Varying(size=size, varies=1, variances=root**2, walls=walls)
    covariance = covariances.squared(root)
    return _Correlated(
        size=size, varies=1, variances=covariance.diagonal(), covariance=covariance, walls=walls
    )
