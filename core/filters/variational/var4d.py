import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ...compiler import (
    Integer,
    Lanes,
    Matrix,
    Size,
    Vector,
    anywhere,
    column,
    kernel,
    splat,
    symmetric,
    where,
    whole,
    zeros,
)
from ...compiler.draws import Stream
from ...compiler.factor import add_identity, cholesky, keep, lower_root, solve, solve_lower
from ...errors import SpecError
from ...grids.correlation import SmoothRoot
from ...models.clock import Clock
from ...observing import covariances
from ...observing.noise import Colouring
from ...observing.sensor import Sensor
from ...observing.sources import Data
from ...schema.section import Count
from ..assumptions import EstimatesParameters
from ..base import Algorithm
from ..kalman.extended import Potter
from ..kalman.root_noise import RootNoise
from ..kalman.root_smoother import NO_SMOOTHER
from ..setting import Setting
from ..smoothing import Lag, Smoother, observations_in, ring
from ..states import RootState
from ..window import Window
from .background import HasBackground

_CONVERGED = 1e-6  # the fall of the cost that a step promises


class Var4d(HasBackground, EstimatesParameters):
    """4D-Var (Le Dimet & Talagrand 1986): fits a noise-free trajectory to a window of observations.

    Gauss-Newton steps, with the exact Jacobian of the model's step, find the state at the window's start. The
    cost has two terms: the misfit to the window's newest `shift` observations, and the distance from the
    background, which is the previous window's trajectory at that time. Give the background's fixed covariance
    by one of `eta`, `background_covariance` and `climatology_scale`. The estimate at each observation uses no
    later observations.
    """

    timings = ("discrete",)
    reruns = True
    uncertainty = RootState.root

    name: Literal["var4d"] = "var4d"
    lag: Lag = 1
    """The length of the window, in observations."""
    shift: Count | None = None
    """How many observations the window moves at a time. The default is `lag`."""
    iterations: Annotated[Count, Field(le=1000)] = 10
    """The largest number of Gauss-Newton steps in a window. A step that worsens the fit is halved."""

    @property
    def smoothing(self) -> float:
        return observations_in(self.lag)

    def check(self, setting: Setting) -> None:
        if (self.shift or 0) > self.smoothing:
            raise SpecError(("filter.shift", f"would pass over observations; use 1 to {self.lag}"))
        super().check(setting)
        self.noise_root(setting)

    def remembered(self, setting: Setting) -> int:
        return (2 * setting.observed + 4) * (setting.width + 4)

    def state(self, setting: Setting) -> RootState:
        return RootState(width=setting.width, directions=setting.width)

    def algorithm(self, setting: Setting) -> Algorithm[RootState]:
        assert setting.rerunning
        lag = setting.smoother_sizes.lag
        width = setting.width
        shift = min(self.shift or lag, lag)
        background = np.diag([0.0] * setting.dim + [each.variance for each in self.estimate.values()])
        c = self.background(setting)
        c = c.covariance if isinstance(c, SmoothRoot) else covariances.dense(c)
        background[: setting.dim, : setting.dim] = c
        return _Variational(
            width=width,
            directions=width,
            span=width,
            noisy=width,
            observed=setting.observed,
            noise=self.whitening(setting),
            smoother=NO_SMOOTHER,
            full_growth=1.0,
            first=Colouring(),
            model_noise=RootNoise(),
            paths=Smoother(**ring(setting), shift=shift),
            window=setting.rerunning.window(self.state(setting)),
            ends=lag + 1,
            batch=shift,
            sensor_size=setting.rerunning.sensor_size,
            iterations=self.iterations,
            background=background,
        )


class _Variational(Potter):
    """The state at the window's start is `prior` + Bv, for the root B of the background covariance.

    Between analyses this is a Kalman filter, whose update gives each observation its score.
    """

    persistent = ("ticks", "sensors", "measured", "prior", "v")

    paths: Smoother
    window: Window
    ends: Size
    batch: Size
    sensor_size: Size
    iterations: Integer
    background: Matrix
    ticks: Vector = zeros("ends")
    sensors: Matrix = zeros("batch", "sensor_size")
    """The sensor as it was at each of the observations that the window takes."""
    measured: Matrix = zeros("batch", "observed")
    prior: Vector = zeros("width")
    v: Vector = zeros("width")
    best: Vector = zeros("width")
    step: Vector = zeros("width")
    gradient: Vector = zeros("width")
    hessian: Matrix = zeros("width", "width")
    factor: Matrix = zeros("width", "width")
    """The Cholesky factor of the Hessian at `best`."""
    y: Matrix = zeros("observed", "width")

    @kernel
    def start(self, stream: Stream, state: RootState) -> None:
        lower_root(self.background)
        state.root[:] = self.background
        self.prior[:] = state.estimate

    @kernel
    def launch(self) -> None:
        path = self.window[RootState]
        self.window.rewind()
        path.estimate[:] = self.prior + self.background @ self.v
        path.root[:] = self.background

    @kernel
    def cost(self, sensor: Sensor, first: int, count: int, data: Data) -> Lanes:
        """Twice the cost at v, of the observations after `first`. It sets `hessian`, and `gradient`
        downhill."""
        path = self.window[RootState]
        total = self.v @ self.v
        self.launch()
        self.gradient[:] = -1.0 * self.v
        self.hessian[:] = 0.0
        add_identity(self.hessian, 1.0)
        for n in range(count):
            self.window.run(whole(self.ticks[(first + 1 + n) % self.ends]), data)
            sensor.flat[:] = self.sensors[n]
            sensor.compare(self.measured[n], path.estimate, self.weighted)
            sensor.apply(path.root, self.y)
            self.noise.adapt(sensor)
            self.noise.apply(self.weighted)
            self.noise.apply(self.y)
            total += self.weighted @ self.weighted
            self.gradient += self.y.T @ self.weighted
            symmetric(self.r)[:] = self.y.T @ self.y
            self.hessian += self.r
        return total

    @kernel
    def minimise(self, sensor: Sensor, first: int, count: int, data: Data) -> None:
        least = splat(math.inf)
        going = splat(1.0)
        fell = splat(0.0)
        for _ in range(self.iterations):
            cost = self.cost(sensor, first, count, data)
            better = where(cost <= least, going, 0.0)
            fell = where(going > 0.0, better, fell)
            least = where(better > 0.0, cost, least)
            cholesky(self.hessian)
            self.change[:] = self.gradient
            solve(self.hessian, self.change)
            self.step *= where(going > 0.0, 0.5, 1.0)
            keep(column(self.step), column(self.change), better)
            keep(column(self.best), column(self.v), better)
            keep(self.factor, self.hessian, better)
            self.v[:] = self.best + self.step
            going = where((better > 0.0) & (self.change @ self.gradient < _CONVERGED), 0.0, going)
            if not anywhere(going > 0.0):
                break
        keep(column(self.v), column(self.best), 1.0 - fell)
        self.v *= where(least < math.inf, 1.0, math.nan)

    @kernel
    def expect(self, sensor: Sensor, state: RootState) -> None:
        sensor.predict(state.estimate, self.measured[self.paths.seen % self.batch])

    @kernel
    def look_back(self, sensor: Sensor, state: RootState, clock: Clock, data: Data) -> None:
        paths = self.paths
        path = self.window[RootState]
        n = paths.seen % self.batch
        first = paths.seen - n
        if n == 0:
            self.launch()
            self.window.run(whole(self.ticks[max(first + self.batch - paths.lag, 0) % self.ends]), data)
            self.window.mark()
            self.prior[:] = path.estimate
            self.v[:] = 0.0
        self.ticks[(paths.seen + 1) % self.ends] = clock.tick
        self.sensors[n] = sensor.flat
        self.measured[n] += sensor.innovation
        self.minimise(sensor, first, n + 1, data)
        self.launch()
        solve_lower(self.factor, path.root.T)
        oldest, last = paths.release()
        for saved in range(oldest, last):
            slot = saved % paths.kept
            self.window.run(whole(paths.ticks[slot]), data)
            paths.means[slot] = path.estimate
            self.variances(path, paths.variances[slot])
        self.window.run(clock.tick, data)
        state.flat[:] = path.flat
