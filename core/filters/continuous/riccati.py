"""Continuous filters whose gain comes from a Riccati equation. They differ in its matrix A."""

import math
from typing import Literal

import numpy as np

from ...compiler import (
    Lanes,
    Matrix,
    PerRun,
    Record,
    Size,
    Vector,
    anywhere,
    column,
    kernel,
    splat,
    sqrt,
    symmetric,
    where,
    zeros,
)
from ...compiler.draws import Stream
from ...compiler.factor import cholesky
from ...errors import SpecError
from ...models.base import Dynamics
from ...models.firing import Jump
from ...models.profiles import Root
from ...observing import covariances
from ...observing.noise import Whitening, whitening
from ...observing.sensor import Sensor
from ...schema.section import Floats, NonNegative, Square
from ..assumptions import EstimatesParameters
from ..base import Algorithm, Filter
from ..setting import Setting
from ..state_covariance import StateCovariance, state_root
from ..states import CovarianceState

# With Q = 0 some eigenvalues of P tend to zero. The integrator's error takes them just below, and from
# there they would grow. As shares of the trace: what is mended, and what is past mending.
_SLIPPED = 1e-6
_BROKEN = 1e-3


class _Jacobian(Record):
    @kernel
    def apply(self, model: Dynamics, x: Vector, v: Matrix, out: Matrix) -> None:
        """out = Av."""
        model.tangent(x, v, out)


class _Skew(_Jacobian):
    @kernel
    def apply(self, model: Dynamics, x: Vector, v: Matrix, out: Matrix) -> None:
        model.skew(x, v, out)


class _Saturated(_Jacobian):
    dim: Size
    rho: PerRun
    bv: Matrix = zeros("dim", "dim")

    @kernel
    def apply(self, model: Dynamics, x: Vector, v: Matrix, out: Matrix) -> None:
        """The Jacobian while |x| is below rho, fading to B beyond: A = B + min(1, rho / |x|) (Df - B)."""
        model.skew(x, v, self.bv)
        model.tangent(x, v, out)
        length = sqrt(x @ x)
        out[:] = self.bv + where(length > self.rho, self.rho / length, 1.0) * (out - self.bv)


class Riccati(Filter):
    timings = ("continuous",)
    has_gain = True
    uncertainty = CovarianceState.covariance

    initial_covariance: StateCovariance = 1.0
    """The filter's covariance P at t = 0."""
    observation_weight: Square = 1.0
    """The weight R in the gain P H' R. It acts as an inverse noise covariance."""
    model_weight: StateCovariance = 0.0
    """The matrix Q that is added to dP/dt. It acts as a model noise covariance."""

    def state_roots(self, setting: Setting) -> tuple[Root, Root]:
        """Of P at t = 0, and of Q."""
        first = state_root(self.initial_covariance, setting.components, "filter.initial_covariance")
        weight = state_root(self.model_weight, setting.components, "filter.model_weight")
        return covariances.scaled(first, setting.dilation**0.5), covariances.scaled(weight, setting.dilation)

    def first_stds(self, setting: Setting) -> Floats:
        return covariances.stds(self.state_roots(setting)[0])

    def weight_root(self, setting: Setting) -> Floats:
        return covariances.root(
            self.observation_weight, setting.observed, "filter.observation_weight", definite=True
        )

    def check(self, setting: Setting) -> None:
        super().check(setting)
        self.state_roots(setting)
        self.weight_root(setting)

    def stiffness(self, setting: Setting) -> dict[str, float]:
        p, q, r = map(covariances.norm, (*self.state_roots(setting), self.weight_root(setting)))
        r *= setting.observations.operator.squared_norm(setting.dim)
        if math.isnan(r):
            return {"observation_weight": r}
        return {"model_weight": 2 * math.sqrt(q * r), "initial_covariance": 2 * p * r}

    def state(self, setting: Setting) -> CovarianceState:
        return CovarianceState(width=setting.width)

    def _linearisation(self, setting: Setting) -> _Jacobian:
        return _Jacobian()

    def algorithm(self, setting: Setting) -> Algorithm[CovarianceState]:
        first, weight = self.state_roots(setting)
        first_stds = self.first_stds(setting)
        scales = np.where(first_stds > 0, first_stds, covariances.stds(weight))
        return _RiccatiFlow(
            units=covariances.units(scales) ** 2,
            width=setting.width,
            observed=setting.observed,
            first=covariances.squared(first),
            q=covariances.squared(weight),
            noise=whitening(covariances.inverse(self.weight_root(setting))),
            a=self._linearisation(setting),
            noisy=setting.width if setting.model.has_noise and self.knows_spread(setting) else 0,
        )


class ExtendedKalmanBucy(Riccati, EstimatesParameters):
    """The extended Kalman filter in continuous time: (34) of Frank & Zhuk (2018), with Q added.

    Its covariance P follows the Riccati equation dP/dt = AP + PA' - PH'RHP + Q.
    """

    name: Literal["extended_kalman_bucy"] = "extended_kalman_bucy"

    def knows_spread(self, setting: Setting) -> bool:
        return True

    def state_roots(self, setting: Setting) -> tuple[Root, Root]:
        first = self._first_root(setting, self.initial_covariance)
        return first, self._drift_root(setting, self.model_weight, "filter.model_weight")


class BilinearRiccati(Riccati):
    """A filter for models dx/dt = B(x) x with B skew-symmetric: (10)-(12) of Zhuk & Polyakov (2021).

    It has the Riccati equation of `extended_kalman_bucy`, but `saturation` chooses the matrix A.
    """

    needs_skew = True

    name: Literal["bilinear_riccati"] = "bilinear_riccati"
    model_weight: StateCovariance = 1.0
    """The matrix Q that is added to dP/dt. It acts as a model noise covariance."""
    saturation: NonNegative | None = 0.0
    """Chooses the matrix A of the Riccati equation. A is the Jacobian while the estimate's norm is below this
    number, the paper's rho, and fades to B(x) beyond it. With 0, A is always B(x), as in Zhuk & Polyakov
    (2019). With null, it is always the Jacobian."""

    def check(self, setting: Setting) -> None:
        if reason := setting.model.why_not_skew():
            message = f"needs f(x) = B(x) x with B skew-symmetric, but the model {reason}"
            raise SpecError(("filter.name", f"{self.name} {message}; use extended_kalman_bucy"))
        super().check(setting)

    def _linearisation(self, setting: Setting) -> _Jacobian:
        if self.saturation:
            return _Saturated(dim=setting.dim, rho=self.saturation * setting.dilation)
        return _Jacobian() if self.saturation is None else _Skew()


class _RiccatiFlow(Algorithm[CovarianceState]):
    width: Size
    observed: Size
    first: Matrix
    """P at t = 0."""
    q: Matrix
    units: Vector
    """Of the variances. The trace and the identity that mend P are taken in these."""
    noise: Whitening
    a: _Jacobian
    noisy: Size
    """The size of the state if the model's own noise adds to Q, and otherwise 0."""
    stds: Vector = zeros("noisy")
    h: Matrix = zeros("observed", "width")
    """A root of R times H."""
    g: Matrix = zeros("width", "observed")
    """The gain for whitened innovations, P h'."""
    ap: Matrix = zeros("width", "width")
    weighted: Vector = zeros("observed")

    @kernel
    def start(self, stream: Stream, state: CovarianceState) -> None:
        state.covariance[:] = self.first

    @kernel
    def adapt(self, sensor: Sensor) -> None:
        self.noise.adapt(sensor)
        self.h[:] = sensor.matrix
        self.noise.apply(self.h)

    @kernel
    def linearise(self, model: Dynamics, x: Vector, v: Matrix, out: Matrix) -> None:
        self.a.apply(model, x, v, out)

    @kernel
    def rate(self, model: Dynamics, sensor: Sensor, state: CovarianceState, out: CovarianceState) -> None:
        """dP/dt = AP + PA' - PH'RHP + Q, whose third term is GG'; and dx/dt = f(x) + PH'R (y - Hx)."""
        x, p = state.estimate, state.covariance
        self.a.apply(model, x, p, self.ap)
        self.g[:] = p @ self.h.T
        symmetric(out.covariance)[:] = self.ap + self.ap.T + self.q - self.g @ self.g.T
        if self.noisy:
            model.diffusion(x, self.stds)
            for i in range(self.noisy):
                out.covariance[i, i] += self.stds[i] * self.stds[i]
        model.rate(x, out.estimate)
        self.correct(sensor, state, sensor.innovation, out.estimate)

    @kernel
    def correct(self, sensor: Sensor, state: CovarianceState, innovation: Vector, target: Vector) -> None:
        self.weighted[:] = innovation
        self.noise.apply(self.weighted)
        target += self.g @ self.weighted

    @kernel
    def jump(self, event: Jump, state: CovarianceState) -> None:
        event.turn(state.estimate, state.covariance)
        event.turn(state.estimate, state.covariance.T)
        event.move(column(state.estimate))

    @kernel
    def add_identity(self, p: Matrix, multiple: Lanes) -> None:
        for i in range(self.width):
            p[i, i] += multiple * self.units[i]

    @kernel
    def lift(self, p: Matrix, share: float) -> Lanes:
        """That share of the trace, if an eigenvalue is further below zero; otherwise zero."""
        self.ap[:] = p
        trace = splat(0.0)
        for i in range(self.width):
            trace += p[i, i] / self.units[i]
        size = share * abs(trace) + 1e-300
        self.add_identity(self.ap, size)
        return where(cholesky(self.ap) > 0.0, size, 0.0)

    @kernel
    def end_step(self, state: CovarianceState) -> None:
        """Lift a P that has slipped just below definite. A run whose P is far below has diverged."""
        lift = self.lift(state.covariance, _SLIPPED)
        if anywhere(lift > 0.0):
            state.estimate[0] += where(self.lift(state.covariance, _BROKEN) > 0.0, math.nan, 0.0)
            self.add_identity(state.covariance, lift)

    @kernel
    def variances(self, state: CovarianceState, out: Vector) -> None:
        for i in range(len(out)):
            out[i] = abs(state.covariance[i, i])
