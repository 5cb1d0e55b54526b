"""The exact diffuse start of Koopman & Durbin (2000), one observation at a time, in square-root form.

The covariance is XX' + k BB', in the limit of a large k. An observation that sees B fixes one of its
directions, which then becomes a column of X. So X has a spare column for each of B, and the smoother takes
both for one root.
"""

import math

from ...compiler import (
    Lanes,
    Matrix,
    Size,
    Vector,
    anywhere,
    block,
    column,
    corner,
    kernel,
    splat,
    sqrt,
    where,
    zeros,
)
from ...compiler.draws import Stream
from ...compiler.factor import add_identity
from ...models.base import Dynamics
from ...models.clock import Clock
from ...models.firing import Jump
from ...observing.sensor import Sensor
from ..states import DiffuseState
from .root_smoother import RootSmoother
from .serial import LinearUpdate

# B starts as this times the identity. The smoother subtracts BB' from itself, so it is small in any unit.
_SCALE = 2.0**-100
CANCELLED = 1e-10  # of the terms of a sum: what is left is rounding
_RESIDUE = 1e-14  # of a column, in one of its entries
_NEGLIGIBLE = 1e-140  # its square is no denormal number, which would be slow


@kernel
def _infinite_if(test: Lanes, finite: Lanes) -> Lanes:
    return where(test > 0.0, math.inf, finite)


class DiffuseSmoother(RootSmoother):
    persistent = ("undetermined",)

    undetermined: Vector
    """1 for each column of B that no observation has fixed."""
    linked: Vector = zeros("directions")
    carried: Matrix = zeros("width", "width")
    product: Matrix = zeros("width", "width")
    seen_row: Vector = zeros("width")
    smooth = RootSmoother.look_back

    @kernel
    def absorb(self, chosen: Vector, slope: Lanes, f: Vector, noise: Lanes, residual: Lanes) -> None:
        """The chosen entry of z was (residual - f'z - noise e) / slope, and from now on is e."""
        slot, old = self.newest(), self.mean
        link = self.links[slot]
        old[:] = (link @ chosen) * (1.0 / slope)
        self.linked[:] = link @ f
        self.offsets[slot] += residual * old
        lost = slope * slope - f @ f - noise * noise
        for i in range(self.directions):
            self.removed[slot][i] += old[i] * (lost * old + self.linked) + self.linked[i] * old
            link[i] = link[i] * (1.0 - chosen) - old[i] * (f + noise * chosen)

    @kernel
    def look_back(self) -> None:
        first, width = self.oldest, self.width
        self.smooth()
        if first < self.oldest and anywhere(self.undetermined @ self.undetermined > 0.0):
            self.carried[:] = 0.0
            for j in range(width):
                self.carried[j, j] = self.undetermined[j]
            for n in range(self.saved - 1, first - 1, -1):
                slot = n % self.kept
                self.product[:] = block(self.links[slot], width, width, width, width) @ self.carried
                self.carried[:] = self.product
                if n < self.oldest:
                    self.mark_infinite(block(self.roots[slot], 0, width, width, width), self.variances[slot])

    @kernel
    def mark_infinite(self, root: Matrix, variances: Vector) -> None:
        for i in range(self.width):
            self.seen_row[:] = self.carried.T @ root[i]
            size = splat(0.0)
            for j in range(self.width):
                size += abs(root[i, j]) * sqrt(self.carried[j] @ self.carried[j])
            variances[i] = _infinite_if(sqrt(self.seen_row @ self.seen_row) - CANCELLED * size, variances[i])


class DiffuseKalman(LinearUpdate[DiffuseState]):
    """`directions` is twice the `width`."""

    smoother: DiffuseSmoother  # type: ignore
    is_smoothing: Size
    joined: Matrix = zeros("width", "directions")
    g: Vector = zeros("width")
    """What the observation that is being taken measures of each column of B."""
    sizes: Vector = zeros("width")
    """Of those columns, before they last changed."""
    chosen: Vector = zeros("directions")
    fixing_gain: Vector = zeros("width")
    foreseen: Vector = zeros("observed")

    @kernel
    def start(self, stream: Stream, state: DiffuseState) -> None:
        add_identity(state.infinite, _SCALE)

    @kernel
    def note_sizes(self, b: Matrix) -> None:
        for j in range(self.width):
            self.sizes[j] = sqrt(b.T[j] @ b.T[j])

    @kernel
    def clear_residue(self, b: Matrix) -> None:
        """What rounding has left in B would count as infinite."""
        for j in range(self.width):
            size = sqrt(b.T[j] @ b.T[j])
            least = where(size < CANCELLED * self.sizes[j], math.inf, _RESIDUE * size + _NEGLIGIBLE)
            for i in range(self.width):
                b[i, j] = where(abs(b[i, j]) < least, 0.0, b[i, j])

    @kernel
    def jump(self, event: Jump, state: DiffuseState) -> None:
        self.note_sizes(state.infinite)
        event.turn(state.estimate, state.infinite)
        self.clear_residue(state.infinite)
        event.turn(state.estimate, state.root)
        event.move(column(state.estimate))

    @kernel
    def begin_step(self, model: Dynamics, clock: Clock, state: DiffuseState) -> None:
        self.set_growth(clock)
        self.model_noise.find(model, clock, state.estimate)
        self.note_sizes(state.infinite)

    @kernel
    def rate(self, model: Dynamics, sensor: Sensor, state: DiffuseState, out: DiffuseState) -> None:
        model.rate(state.estimate, out.estimate)
        model.tangent(state.estimate, state.root, out.root)
        model.tangent(state.estimate, state.infinite, out.infinite)

    @kernel
    def inflate(self, state: DiffuseState) -> None:
        state.root *= self.growth
        state.infinite *= self.growth
        if self.is_smoothing:
            self.smoother.inflate(self.growth)

    @kernel
    def end_step(self, state: DiffuseState) -> None:
        self.model_noise.add(corner(state.root, self.r), self.basis, self.r, self.smoother)
        self.clear_residue(state.infinite)
        for i in range(self.width):
            for j in range(self.width, self.directions):
                state.root[i, j] = where(abs(state.root[i, j]) < _NEGLIGIBLE, 0.0, state.root[i, j])

    @kernel
    def look(self, h: Vector, b: Matrix) -> Lanes:
        """Set `g`, and return its squared length."""
        for j in range(self.width):
            terms = splat(0.0)
            for i in range(self.width):
                terms += abs(h[i] * b[i, j])
            seen = h @ b.T[j]
            self.g[j] = where(abs(seen) > CANCELLED * terms, seen, 0.0)
        return self.g @ self.g

    @kernel
    def reflect(self, a: Matrix, scale: Lanes) -> None:
        for i in range(len(a)):
            along = scale * (a[i] @ self.g)
            a[i] -= along * self.g

    @kernel
    def choose_column(self, b: Matrix, square: Lanes) -> Lanes:
        """Turn B so that the observation sees one column alone. The answer is what it sees, or else 1."""
        largest = splat(0.0)
        place = splat(-1.0)
        for j in range(self.width):
            place = where(abs(self.g[j]) > abs(largest), j, place)
            largest = where(abs(self.g[j]) > abs(largest), self.g[j], largest)
        slope = where(largest > 0.0, -sqrt(square), sqrt(square))
        for j in range(self.width):
            self.chosen[self.width + j] = where(abs(place - j) < 0.5, 1.0, 0.0)
            self.g[j] -= slope * self.chosen[self.width + j]
        scale = where(square > 0.0, 2.0 / (self.g @ self.g), 0.0)
        self.reflect(b, scale)
        if self.is_smoothing:
            link = self.smoother.links[self.smoother.newest()]
            self.reflect(block(link, 0, self.width, self.directions, self.width), scale)
        return where(square > 0.0, slope, 1.0)

    @kernel
    def absorb(self, i: int, state: DiffuseState, square: Lanes) -> None:
        """In runs where `square` is zero this changes nothing."""
        b, noise = state.infinite, self.noise.variance(i)
        self.note_sizes(b)
        slope = self.choose_column(b, square)
        self.fixing_gain[:] = 0.0
        for j in range(self.width):
            is_chosen = self.chosen[self.width + j]
            self.fixing_gain += (is_chosen / slope) * b.T[j]
            b.T[j] *= 1.0 - is_chosen
            if self.is_smoothing:
                self.smoother.undetermined[j] *= 1.0 - is_chosen
        self.clear_residue(b)
        for row in range(self.width):
            state.root[row] -= self.fixing_gain[row] * (self.f + noise * self.chosen)
        self.change += self.residuals[i] * self.fixing_gain
        if self.is_smoothing:
            self.smoother.absorb(self.chosen, slope, self.f, noise, self.residuals[i])

    @kernel
    def update(self, sensor: Sensor, state: DiffuseState) -> None:
        self.residuals[:] = sensor.innovation
        self.noise.apply(self.residuals)
        for i in range(self.observed):
            is_unforeseen = self.look(sensor.matrix[i], state.infinite) > 0.0
            self.foreseen[i] = where(is_unforeseen, 0.0, 1.0)
            sensor.innovation[i] = where(is_unforeseen, 0.0, sensor.innovation[i])
        self.change[:] = 0.0
        for i in range(self.observed):
            self.f[:] = state.root.T @ self.h[i]
            self.residuals[i] -= self.h[i] @ self.change
            self.fixing_gain[:] = 0.0
            square = self.look(self.h[i], state.infinite)
            if anywhere(square > 0.0):
                self.absorb(i, state, square)
            self.f *= where(square > 0.0, 0.0, 1.0)
            self.take(i)
            self.shrink(i, state.root, self.gains[i])
            self.change += self.residuals[i] * self.gains[i]
            self.gains[i] += self.fixing_gain
            self.score_as_diffuse(i, square)
        state.estimate += self.change

    @kernel
    def foresaw(self, i: int) -> Lanes:
        return self.foreseen[i]

    @kernel
    def score_as_diffuse(self, i: int, square: Lanes) -> None:
        """Its log density is -(ln 2 pi + ln F) / 2 for F = |B'h|^2. Of that, the usual 1 counts as misfit."""
        pivot = square / (_SCALE * _SCALE * math.e)
        self.pivots[i] = where(square > 0.0, pivot, self.pivots[i])
        self.residuals[i] = where(square > 0.0, sqrt(pivot), self.residuals[i])
        self.known[i] = where(square > 0.0, 0.0, self.known[i])

    @kernel
    def variances(self, state: DiffuseState, out: Vector) -> None:
        for i in range(len(out)):
            out[i] = _infinite_if(state.infinite[i] @ state.infinite[i], state.root[i] @ state.root[i])

    @kernel
    def observed_variances(self, sensor: Sensor, state: DiffuseState, out: Vector) -> None:
        for i in range(self.observed):
            self.f[:] = state.root.T @ sensor.matrix[i]
            out[i] = _infinite_if(self.look(sensor.matrix[i], state.infinite), self.f @ self.f)

    @kernel
    def remember(self, slot: int, state: DiffuseState) -> None:
        if self.is_smoothing:
            self.joined[:] = state.root
            spare = block(self.joined, 0, self.width, self.width, self.width)
            spare += state.infinite
            self.smoother.remember(slot, state.estimate, self.joined)
