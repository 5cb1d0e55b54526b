"""Kalman filters in square-root form: P = XX', where X may have fewer columns than rows."""

from typing import Any, Literal

import numpy as np

from ...compiler import (
    Integer,
    Lanes,
    Matrix,
    PerRun,
    Size,
    Vector,
    anywhere,
    block,
    column,
    corner,
    kernel,
    single_run,
    splat,
    where,
    whole,
    widely,
    zeros,
)
from ...compiler.draws import BASIS, Stream, draw
from ...compiler.factor import add_identity, frobenius, orthonormalise
from ...compiler.records import layout_of
from ...models.base import Dynamics
from ...models.clock import Clock
from ...models.firing import Jump
from ...observing.noise import Colouring
from ...observing.sensor import Sensor
from ...schema.section import Count, Positive
from ..assumptions import CarriesCovariance
from ..base import Algorithm
from ..setting import Setting
from ..smoothing import Smooths, ring
from ..states import DiffuseState, RootState
from .diffuse import DiffuseKalman, DiffuseSmoother
from .information import Information, information
from .root_noise import adds_without_matrix, root_noise
from .root_smoother import NO_SMOOTHER, RootSmoother
from .serial import LinearUpdate

_GROUP = 12
_MANY = 96  # directions
_MOST_SIGNAL = 1e3  # of whitened HX, whose square times the rounding unit is the error of an update at once


class CarriesRoot(CarriesCovariance, Smooths):
    bears_exact = True
    widest_prior = 1e12
    uncertainty = RootState.root

    inflation: Positive = 1.0
    """The factor by which the filter's covariance is enlarged per unit time."""

    def remembered(self, setting: Setting) -> int:
        columns = layout_of(self.state(setting)).constants["directions"]
        return columns * (setting.width + 2 * columns) + 4 * setting.width

    def serial(self, setting: Setting, directions: int, block: int) -> dict[str, Any]:
        """The fields of a `SerialUpdate`."""
        smoother = (
            RootSmoother(**ring(setting), directions=directions, block=block) if self.lag else NO_SMOOTHER
        )
        return {
            "width": setting.width,
            "directions": directions,
            "observed": setting.observed,
            "noise": self.whitening(setting),
            "smoother": smoother,
            "full_growth": np.power(self.inflation, setting.dt / 2),
        }


class Kalman(CarriesRoot):
    """The Kalman filter. On a nonlinear model it is the extended one, with the step's exact Jacobian.

    Observations are decorrelated and taken one at a time by Potter's update, so the covariance stays
    symmetric and cannot become negative. With `lag` it is also the smoother of Rauch, Tung & Striebel (1965).
    """

    has_gain = takes_diffuse = True

    name: Literal["kalman"] = "kalman"

    def state(self, setting: Setting) -> RootState:
        if self.is_diffuse:
            return DiffuseState(width=setting.width, directions=2 * setting.width)
        return RootState(width=setting.width, directions=self.tracked(setting))

    def _fields(self, setting: Setting) -> dict[str, Any]:
        """Of a `Potter`."""
        directions = self.tracked(setting)
        return self.serial(setting, directions, directions) | {
            "group": _GROUP if directions >= 2 * _GROUP else 0,
            "noisy": directions,
            "first": self.first_spread(setting),
            "model_noise": root_noise(self.diffusion(setting), setting, directions),
        }

    def _diffuse(self, setting: Setting) -> DiffuseKalman:
        width = setting.width
        fields = self.serial(setting, 2 * width, width)
        if self.lag:
            fields["smoother"] = DiffuseSmoother(
                **ring(setting), directions=2 * width, block=width, undetermined=np.ones(width)
            )
        model_noise = root_noise(self.diffusion(setting), setting, width)
        return DiffuseKalman(
            **fields, span=width, noisy=width, model_noise=model_noise, is_smoothing=bool(self.lag)
        )

    def algorithm(self, setting: Setting) -> Algorithm[Any]:
        if self.is_diffuse:
            return self._diffuse(setting)
        directions = self.tracked(setting)
        fields = self._fields(setting)
        is_exact = layout_of(fields["noise"]).constants["has_exact"]
        if directions < _MANY or 2 * setting.observed < directions or self.lag or is_exact:
            return Potter(**fields, span=setting.width)
        at_once = information(setting.width, setting.observed, directions)
        return _Large(**fields, span=setting.width, at_once=at_once)


class KalmanAus(Kalman):
    """The Kalman filter with a low-rank covariance, for assimilation in the unstable subspace (AUS).

    The covariance starts in a random subspace, which turns towards the directions in which errors grow, as
    Gurumoorthy et al. (2017) show. Model noise is projected on that subspace.
    """

    takes_diffuse = False

    name: Literal["kalman_aus"] = "kalman_aus"  # type: ignore
    directions: Count
    """The rank of the covariance. Use at least the number of Lyapunov exponents that are not negative."""

    def tracked(self, setting: Setting) -> int:
        return self.directions

    def check(self, setting: Setting) -> None:
        setting.check_directions(self.directions, "filter.directions")
        super().check(setting)

    def reads_matrix(self, setting: Setting) -> bool:
        return setting.model.domain is None and not setting.has_adjoint

    def footprint(self, setting: Setting) -> int:
        is_dense = self.assumes_noise(setting) and not adds_without_matrix(setting, self.directions)
        noise = 5 * setting.width**2 if is_dense else 0
        return super().footprint(setting) + 2 * setting.observed * self.directions + noise

    def economy(self, setting: Setting) -> tuple[str, str]:
        if self.reads_matrix(setting):
            return "name", "off a grid, kalman_aus holds H and any model noise as matrices, so use enkf"
        return "directions", f"it holds a state for each of {self.directions:,} directions, so give fewer"

    def algorithm(self, setting: Setting) -> Algorithm[RootState]:
        if self.reads_matrix(setting):
            return super().algorithm(setting)
        return _InSubspace(**self._fields(setting), span=self.directions)


class Potter(LinearUpdate[RootState]):
    first: Colouring
    group: Size = 0
    """How many observations are taken at a time, or 0."""
    seen: Matrix = zeros("group", "directions")
    shrunk_rows: Matrix = zeros("group", "directions")
    moved: Matrix = zeros("span", "group")
    overlaps: Vector = zeros("group")
    picks: Integer = 0
    """Whether no row of H has two entries. The sums over its zeros are then left out, with the same bits."""
    picked: Vector = zeros("observed")
    """The column of each row's entry."""
    adapt_matrix = LinearUpdate.adapt

    @kernel
    def adapt(self, sensor: Sensor) -> None:
        self.adapt_matrix(sensor)
        if self.group:
            self.picks = 1
            for i in range(self.observed):
                if self.picks:
                    self.find_entry(i)

    @kernel
    def find_entry(self, i: int) -> None:
        entries = 0
        self.picked[i] = 0.0
        for j in range(self.span):
            if anywhere(where(abs(self.h[i, j]) <= 0.0, 0.0, 1.0) > 0.0):
                entries += 1
                self.picked[i] = splat(j)
        if entries > 1:
            self.picks = 0

    @kernel
    def observe(self, i: int, root: Matrix, out: Vector) -> None:
        """`out` is row i of HX, and the residual loses what the change so far explains."""
        if self.group and self.picks:
            j = whole(self.picked[i])
            out[:] = 0.0 + self.h[i, j] * root[j]
            self.residuals[i] -= 0.0 + self.h[i, j] * self.change[j]
        else:
            out[:] = root.T @ self.h[i]
            self.residuals[i] -= self.h[i] @ self.change

    @kernel
    def start(self, stream: Stream, state: RootState) -> None:
        if self.directions < self.width:
            draw(stream, BASIS, 0, self.basis.T, True)
            orthonormalise(self.basis, self.r)
        else:
            add_identity(corner(self.basis, self.r), 1.0)
        self.first.add(self.basis, state.root)

    @kernel
    def jump(self, event: Jump, state: RootState) -> None:
        event.turn(state.estimate, state.root)
        event.move(column(state.estimate))

    @kernel
    def begin_step(self, model: Dynamics, clock: Clock, state: RootState) -> None:
        self.set_growth(clock)
        self.model_noise.find(model, clock, state.estimate)
        self.model_noise.add_before(state.root, self.basis, self.r, self.smoother)

    @kernel
    def rate(self, model: Dynamics, sensor: Sensor, state: RootState, out: RootState) -> None:
        """The forecast: the estimate follows the model, and the root follows its linearisation."""
        model.rate(state.estimate, out.estimate)
        model.tangent(state.estimate, state.root, out.root)

    @kernel
    def inflate(self, state: RootState) -> None:
        state.root *= self.growth
        if self.smoother.kept:
            self.smoother.inflate(self.growth)

    @kernel
    def end_step(self, state: RootState) -> None:
        self.model_noise.add(state.root, self.basis, self.r, self.smoother)

    @kernel
    def update(self, sensor: Sensor, state: RootState) -> None:
        self.one_by_one(sensor, state.root, state.estimate)

    @kernel
    def one_by_one(self, sensor: Sensor, root: Matrix, estimate: Vector) -> None:
        self.residuals[:] = sensor.innovation
        self.noise.apply(self.residuals)
        self.change[:] = 0.0
        rest = self.observed % self.group if self.group else self.observed
        for first in range(0, self.observed - rest, max(self.group, 1)):
            self.take_group(first, root)
        for i in range(self.observed - rest, self.observed):
            self.observe(i, root, self.f)
            self.take(i)
            self.shrink(i, root, self.gains[i])
            self.change += self.residuals[i] * self.gains[i]
        estimate += self.change

    @kernel
    def take_group(self, first: int, root: Matrix) -> None:
        """The same updates as three products: the WY form of Bischof & Van Loan (1987)."""
        h = block(self.h, first, 0, self.group, self.span)
        seen = self.seen
        shrunk = self.shrunk_rows
        if self.picks:
            for n in range(self.group):
                self.observe(first + n, root, seen[n])
        else:
            seen[:] = h @ root
            for n in range(self.group):
                self.residuals[first + n] -= h[n] @ self.change
        for n in range(self.group):
            self.f[:] = seen[n]
            self.take(first + n)
            seen[n], shrunk[n] = self.f, self.shrunk
            pull = self.residuals[first + n] / self.pivots[first + n]
            for later in range(n + 1, self.group):
                self.overlaps[later] = seen[later] @ self.f
            for earlier in range(n):
                self.overlaps[earlier] = shrunk[earlier] @ self.f
            for later in range(n + 1, self.group):
                overlap = self.overlaps[later]
                seen[later] -= overlap * self.shrunk
                self.residuals[first + later] -= overlap * pull
            for j in widely(self.directions):
                entry = seen[n, j]
                for earlier in range(n):
                    entry -= self.overlaps[earlier] * seen[earlier, j]
                seen[n, j] = entry
        self.moved[:] = root @ seen.T
        root -= self.moved @ shrunk
        for n in range(self.group):
            self.gains[first + n] = self.moved.T[n] * (1.0 / self.pivots[first + n])
            self.change += self.residuals[first + n] * self.gains[first + n]

    @kernel
    def observed_variances(self, sensor: Sensor, state: RootState, out: Vector) -> None:
        for i in range(self.observed):
            self.f[:] = state.root.T @ sensor.matrix[i]
            out[i] = self.f @ self.f


class _InSubspace(Potter):
    """It updates in the coordinates of the forecast's root X, where the covariance is I and H is HX."""

    turn: Matrix = zeros("directions", "directions")
    weights: Vector = zeros("directions")
    correct_weights = Potter.correct

    @kernel
    def start(self, stream: Stream, state: RootState) -> None:
        """The first directions are drawn from the first covariance, so they favour where that is large."""
        draw(stream, BASIS, 0, state.root.T, True)
        self.first.add(state.root, self.basis)
        orthonormalise(self.basis, self.r)
        state.root[:] = 0.0
        self.first.add(self.basis, state.root)

    @kernel
    def adapt(self, sensor: Sensor) -> None:
        self.noise.adapt(sensor)

    @kernel
    def update(self, sensor: Sensor, state: RootState) -> None:
        """It leaves X in `basis`."""
        sensor.apply(state.root, self.h)
        self.noise.apply(self.h)
        self.weights[:] = 0.0
        self.turn[:] = 0.0
        add_identity(self.turn, 1.0)
        self.one_by_one(sensor, self.turn, self.weights)
        self.basis[:] = state.root
        state.estimate += self.basis @ self.weights
        state.root[:] = self.basis @ self.turn

    @kernel
    def correct(self, sensor: Sensor, state: RootState, innovation: Vector, target: Vector) -> None:
        self.weights[:] = 0.0
        self.correct_weights(sensor, state, innovation, self.weights)
        target += self.basis @ self.weights

    @kernel
    def observed_variances(self, sensor: Sensor, state: RootState, out: Vector) -> None:
        sensor.apply(state.root, self.h)
        for i in range(self.observed):
            out[i] = self.h[i] @ self.h[i]


class _Large(Potter):
    """It takes the observations at once, unless they are so informative that this would lose digits."""

    at_once: Information
    took_at_once: Integer = 0
    """Whether the latest update did."""
    misfit: PerRun = zeros()
    log_det: PerRun = zeros()

    @kernel
    def update(self, sensor: Sensor, state: RootState) -> None:
        y = self.at_once.y
        sensor.apply(state.root, y)
        self.noise.apply(y)
        self.took_at_once = int(single_run() and anywhere(frobenius(y) < _MOST_SIGNAL))
        if single_run() and self.took_at_once:
            self.residuals[:] = sensor.innovation
            self.noise.apply(self.residuals)
            self.misfit, log_det = self.at_once.update(self.residuals, state.root, state.estimate)
            self.log_det = log_det + self.noise.log_determinant()
        else:
            self.one_by_one(sensor, state.root, state.estimate)
            self.misfit, self.log_det = self.summed_score()

    summed_score = Potter.score
    correct_by_gains = Potter.correct

    @kernel
    def score(self) -> tuple[Lanes, Lanes]:
        return self.misfit, self.log_det

    @kernel
    def correct(self, sensor: Sensor, state: RootState, innovation: Vector, target: Vector) -> None:
        """The gain is P H' inverse(R), with the P of after the update. That loses as many digits as an
        update at once does, so it serves only after one."""
        if self.took_at_once:
            self.weighted[:] = innovation
            self.noise.apply(self.weighted)
            self.change[:] = self.h.T @ self.weighted
            self.f[:] = state.root.T @ self.change
            target += state.root @ self.f
        else:
            self.correct_by_gains(sensor, state, innovation, target)
