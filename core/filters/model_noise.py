"""The noise that a state gathers in one step, for which the model does not stand still.

Over a step of length h it is the integral of exp(uA) G dW, where u is the time still to go. With dW expanded
in Legendre polynomials, that is a sum of *terms*, each a polynomial in hA times G times a standard normal
vector. Three terms give Van Loan's (1978) covariance to 0.3%, as far as the integrator's own polynomial gives
exp(hA). A and G are taken at the middle of the step. A map has one term, and G is taken at its start.
"""

import math

import numpy as np
from numpy.polynomial import legendre

from ..compiler import (
    Integer,
    Lanes,
    Matrices,
    Matrix,
    PerRun,
    Record,
    Size,
    Vector,
    anywhere,
    kernel,
    optional,
    splat,
    sqrt,
    symmetric,
    where,
    zeros,
)
from ..compiler.draws import FINER_NOISE, Stream, draw, draw_row
from ..compiler.factor import add_identity, frobenius, keep, lower_root
from ..models.base import Dynamics
from ..models.clock import Clock
from ..schema.section import Floats
from .diffusion import Diffusion
from .setting import Stepping

# What a push does to the end of a step, by powers of hA: one before the step, and one at each stage.
_RESPONSES: dict[Stepping, list[list[float]]] = {
    "rk4": [
        [1, 1, 1 / 2, 1 / 6, 1 / 24],
        [1 / 6, 1 / 6, 1 / 12, 1 / 24, 0],
        [1 / 3, 1 / 6, 1 / 12, 0, 0],
        [1 / 3, 1 / 6, 0, 0, 0],
        [1 / 6, 0, 0, 0, 0],
    ],
    "euler": [[1, 1], [1, 0]],
}
_ORDERS: dict[Stepping, int] = {"rk4": 4, "euler": 1, "stiff": 4, "map": 0}
_TERMS = 3
_SMALL = 0.125  # the size of hA from which the stiff covariance is doubled up
_LOPSIDED = 1e4  # times the rates that no unit changes: entries of A beyond this only convert units


def _coefficients(order: int) -> Floats:
    """Of (hA)^k in term m: the integral of u^k / k! times the orthonormal polynomial m on [0, 1]."""
    nodes, weights = legendre.leggauss(4)
    terms = min(_TERMS, order + 1)
    polynomials = legendre.legvander(nodes, terms - 1) * np.sqrt(2 * np.arange(terms) + 1)
    powers = np.array([((nodes + 1) / 2) ** k / math.factorial(k) for k in range(order + 1)])
    found = np.triu((powers * weights / 2 @ polynomials).T)
    found[0, 0] = 1.0
    return found


_COEFFICIENTS = {stepping: _coefficients(order) for stepping, order in _ORDERS.items()}


class _Middle(Record):
    size: Size
    is_map: Size
    is_stiff: Size
    state: Vector = zeros("size")

    @classmethod
    def of(cls, size: int, stepping: Stepping) -> "_Middle":
        return cls(size=size, is_map=stepping == "map", is_stiff=stepping == "stiff")

    @kernel
    def find(self, model: Dynamics, clock: Clock, x: Vector) -> None:
        """It leaves the model at that time too."""
        model.set_time(clock.now, clock)
        self.state[:] = x
        if not self.is_map:
            model.rate(x, self.state)
            if self.is_stiff:
                self.state[:] = 0.5 * (x + self.state)
            else:
                self.state[:] = x + (0.5 * clock.length) * self.state
            model.set_time(clock.now + 0.5 * clock.length, clock)


class StepCovariance(Record):
    """The covariance is the sum of R R' over the first `count` of `roots`."""

    size: Size
    terms: Size
    count: Size
    coefficients: Matrix
    diffusion: Diffusion
    middle: _Middle
    roots: Matrices = zeros("terms", "size", "size")
    power: Matrix = zeros("size", "size")
    spare: Matrix = zeros("size", "size")
    length: PerRun = zeros()
    """Of the step whose `roots` these are."""

    @kernel
    def expand(self, model: Dynamics, h: Lanes) -> None:
        self.spare[:] = 0.0
        add_identity(self.spare, sqrt(h))
        self.power[:] = 0.0
        self.diffusion.add(self.spare, self.power)
        for m in range(self.terms):
            self.roots[m][:] = self.coefficients[m, 0] * self.power
        for k in range(1, self.coefficients.shape[1]):
            model.linearised(self.middle.state, self.power, self.spare)
            self.power[:] = h * self.spare
            for m in range(self.terms):
                root = self.roots[m]
                root += self.coefficients[m, k] * self.power

    @kernel
    def find(self, model: Dynamics, clock: Clock, x: Vector) -> None:
        """For the step that starts at x."""
        self.middle.find(model, clock, x)
        self.diffusion.evaluate(model, self.middle.state, x)
        follows_state = self.diffusion.varies or not self.middle.is_map
        if follows_state or anywhere(abs(clock.length - self.length) > 0.0):
            self.integrate(model, clock.length)
            self.length = clock.length

    integrate = expand


class _Doubled(StepCovariance):
    """For a stiff model: that of a very short step, doubled again and again."""

    a: Matrix = zeros("size", "size")
    propagator: Matrix = zeros("size", "size")
    total: Matrix = zeros("size", "size")

    @kernel
    def fastest_rate(self, length: Lanes) -> Lanes:
        """The norm of A, unless units make that huge: too short a first step would round its decay away."""
        square = 1.0 / (length * length)
        for i in range(self.size):
            for j in range(self.size):
                square += abs(self.a[i, j] * self.a[j, i])
        norm = frobenius(self.a)
        most = _LOPSIDED * sqrt(square)
        return where(norm > most, most, norm)

    @kernel
    def integrate(self, model: Dynamics, length: Lanes) -> None:
        self.propagator[:] = 0.0
        add_identity(self.propagator, 1.0)
        model.linearised(self.middle.state, self.propagator, self.a)
        h = length
        size = self.fastest_rate(length)
        while anywhere((h * size > _SMALL) & (size < math.inf)):
            h = where((h * size > _SMALL) & (size < math.inf), 0.5 * h, h)
        self.expand(model, h)
        self.total[:] = 0.0
        for m in range(self.terms):
            self.total += self.roots[m] @ self.roots[m].T
        for k in range(4, 0, -1):
            self.spare[:] = self.a @ self.propagator
            self.propagator[:] = (h / k) * self.spare
            add_identity(self.propagator, 1.0)
        while anywhere(h < length):
            self.spare[:] = self.propagator @ self.total
            symmetric(self.power)[:] = self.total + self.spare @ self.propagator.T
            keep(self.total, self.power, length - h)
            self.power[:] = self.propagator @ self.propagator
            keep(self.propagator, self.power, length - h)
            h = where(h < length, 2.0 * h, h)
        lower_root(self.total)
        self.roots[0][:] = self.total


def step_covariance(diffusion: Diffusion, size: int, stepping: Stepping) -> StepCovariance:
    coefficients = _COEFFICIENTS[stepping]
    stiff = stepping == "stiff"
    return (_Doubled if stiff else StepCovariance)(
        size=size,
        terms=len(coefficients),
        count=1 if stiff else len(coefficients),
        coefficients=coefficients,
        diffusion=diffusion,
        middle=_Middle.of(size, stepping),
    )


class Pushes(Record):
    """Draws of the noise, as pushes before the step and at its stages. This base class has no noise.

    The integrator carries each push on through the model, and they are weighted so that the terms result.
    """

    active: Size = 0

    @optional
    def draw(self, model: Dynamics, clock: Clock, stream: Stream, states: Matrix) -> None:
        """For the step that starts at these columns."""

    @optional
    def push(self, target: Matrix) -> None:
        """Add the next: first to the states, and then to their `rate` at each stage."""


class _Pushes(Pushes):
    size: Size
    count: Size
    terms: Size
    purpose: Size
    is_flow: Size
    weights: Matrix
    """Of each term in each push."""
    draws: Matrices = zeros("terms", "size", "count")
    scale: PerRun = zeros()
    """Of a push at a stage."""
    done: Integer = 0

    def sample(self, model: Dynamics, clock: Clock, stream: Stream, states: Matrix) -> None:
        raise NotImplementedError

    @kernel
    def draw(self, model: Dynamics, clock: Clock, stream: Stream, states: Matrix) -> None:
        self.done = 0
        self.scale = 1.0 / clock.length if self.is_flow else splat(1.0)
        self.sample(model, clock, stream, states)

    @kernel
    def push(self, target: Matrix) -> None:
        done = self.done
        for m in range(self.terms):
            target += (self.weights[done, m] * (self.scale if done else splat(1.0))) * self.draws[m]
        self.done = done + 1


class _Explicit(_Pushes):
    diffusion: Diffusion
    middle: _Middle
    white: Matrices = zeros("terms", "size", "count")

    @kernel
    def sample(self, model: Dynamics, clock: Clock, stream: Stream, states: Matrix) -> None:
        for m in range(self.terms):
            white, coloured = self.white[m], self.draws[m]
            draw(stream, self.purpose + m * FINER_NOISE, clock.tick, white.T, True)
            white *= sqrt(clock.length)
            coloured[:] = 0.0
            if not self.diffusion.varies:
                self.diffusion.add(white, coloured)
        for n in range(self.count if self.diffusion.varies else 0):
            self.middle.find(model, clock, states.T[n])
            self.diffusion.evaluate(model, self.middle.state, states.T[n])
            for m in range(self.terms):
                self.diffusion.add(self.white[m].T[n], self.draws[m].T[n])


class _FromCovariance(_Pushes):
    covariance: StepCovariance
    white: Vector = zeros("size")

    @kernel
    def sample(self, model: Dynamics, clock: Clock, stream: Stream, states: Matrix) -> None:
        for n in range(self.count):
            self.covariance.find(model, clock, states.T[n])
            draw_row(stream, self.purpose, clock.tick, n, self.white, True)
            self.draws[0].T[n] = self.covariance.roots[0] @ self.white


def pushes(diffusion: Diffusion | None, size: int, count: int, stepping: Stepping, purpose: int) -> Pushes:
    """For `count` states of this size."""
    if diffusion is None:
        return Pushes()
    is_flow = stepping in _RESPONSES
    weights = np.array([[0.0], [1.0]])
    if is_flow:
        weights = np.linalg.solve(np.transpose(_RESPONSES[stepping]), _COEFFICIENTS[stepping].T)
    sizes = {"active": 1, "size": size, "count": count, "terms": weights.shape[1], "purpose": purpose}
    if stepping == "stiff":
        covariance = step_covariance(diffusion, size, stepping)
        return _FromCovariance(**sizes, is_flow=False, weights=weights, covariance=covariance)
    middle = _Middle.of(size, stepping)
    return _Explicit(**sizes, is_flow=is_flow, weights=weights, diffusion=diffusion, middle=middle)
