import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ...compiler import (
    Integer,
    Lanes,
    Matrices,
    Matrix,
    Record,
    Size,
    Vector,
    anywhere,
    column,
    kernel,
    optional,
    splat,
    sqrt,
    symmetric,
    where,
    whole,
    zeros,
)
from ...compiler.draws import Stream
from ...compiler.factor import add_identity, inverse_root, keep
from ...compiler.records import layout_of
from ...errors import SpecError
from ...grids.neighbours import Neighbours
from ...grids.patches import Patches
from ...models.clock import Clock
from ...observing.operators import domain_of
from ...observing.sensor import Sensor
from ...observing.sources import Data
from ...schema.section import Count
from ..base import Algorithm
from ..ensemble_forecast import centre, moments
from ..setting import Setting
from ..smoothing import Lag, Smoother, observations_in, ring
from ..states import EnsembleState
from ..window import Window
from .cycle import EnsembleKalman
from .enkf import EnsembleKalmanOptions
from .finite_size import Hyperprior
from .localisation import Domains, domains
from .nearby import Nearby, Vicinity, nearby, sort_telling

_CONVERGED = 1e-4  # the square of a step, in standard deviations of the prior


class IterativeEnkf(EnsembleKalmanOptions):
    """The iterative ensemble filter and smoother: Sakov, Oliver & Bertino (2012), and Bocquet & Sakov (2014).

    Each new observation corrects the ensemble as it was `lag` observations ago. The correction is found by
    Gauss-Newton steps, each of which runs the model again from that time. This is the transform variant, and
    its window moves by one observation at a time. Inflation and rotation act at the window's start. The model
    noise that each particle received is corrected too.
    """

    reruns = True

    name: Literal["iterative_enkf"] = "iterative_enkf"
    lag: Lag = 1
    """How many observations back each correction reaches: the length of the window."""
    iterations: Annotated[Count, Field(le=1000)] = 10
    """The largest number of Gauss-Newton steps in an analysis. The iteration stops once a step is below 1% of
    the prior's spread."""

    @property
    def smoothing(self) -> float:
        return observations_in(self.lag)

    def check(self, setting: Setting) -> None:
        if self.update != "sqrt":
            raise SpecError(("filter.update", "must be sqrt for iterative_enkf; remove it"))
        if self.inflation == "local":
            raise SpecError(("filter.inflation", "local is for enkf; use a number, or adaptive"))
        super().check(setting)

    def footprint(self, setting: Setting) -> int:
        parts = setting.width if self.localization_radius else 1
        domain = domain_of(setting.model) if self.searches(setting) else None
        if domain:
            parts = Vicinity(domain, np.zeros((0, 3)), 1.0, self.localization_patch, self.stretch).analyses
        return 2 * super().footprint(setting) + (2 * parts + 8) * self.particles**2

    def _parts(self, setting: Setting) -> "_Parts":
        n = self.particles
        if vicinity := self.vicinity(setting):
            patches, neighbours = vicinity.patches(), vicinity.neighbours()
            return _Searched(
                count=vicinity.analyses,
                particles=n,
                patches=patches,
                neighbours=neighbours,
                nearby=nearby(vicinity, n, 1),
            )
        listed = domains(setting, self.localization_radius, n)
        sizes = layout_of(listed).constants
        return _Listed(
            count=sizes["count"], local=sizes["local"], near=sizes["near"], particles=n, domains=listed
        )

    def algorithm(self, setting: Setting) -> Algorithm[EnsembleState]:
        assert setting.rerunning
        n = self.particles
        lag = setting.smoother_sizes.lag
        parts = self._parts(setting)
        adaptive = self.inflation == "adaptive"
        weights = _Weights(
            count=n,
            parts=layout_of(parts).constants["count"],
            adaptive=adaptive,
            domains=parts,
            hyperprior=Hyperprior(size=n * adaptive, count=n, confidence=self.confidence),
        )
        return _Iterative(
            **self.shared(setting),
            lag=lag,
            ends=lag + 1,
            blocks=1 + lag if self.is_renewed(setting) else 1,
            iterations=self.iterations,
            weights=weights,
            window=setting.rerunning.window(self.state(setting)),
            smoother=Smoother(**ring(setting)),
        )


class _Parts(Record):
    """The local analyses, or the one global analysis."""

    count: Size
    particles: Size
    local: Size = 1

    @optional
    def follow(self, sensor: Sensor, y: Matrix) -> None:
        """Before each Gauss-Newton step."""

    def holding(self, component: int) -> int:
        raise NotImplementedError

    def linearise(self, part: int, y: Matrix, v: Vector, inverse: Matrix, gram: Matrix, pull: Vector) -> None:
        """gram = S'S and pull = S'v, for the slopes S = Y inverse of this part's observations."""
        raise NotImplementedError


class _Listed(_Parts):
    near: Size
    domains: Domains
    y: Matrix = zeros("near", "particles")
    slopes: Matrix = zeros("near", "particles")
    v: Vector = zeros("near")

    @kernel
    def holding(self, component: int) -> int:
        return component * self.local

    @kernel
    def linearise(self, part: int, y: Matrix, v: Vector, inverse: Matrix, gram: Matrix, pull: Vector) -> None:
        self.domains.select(part, y, self.y)
        self.domains.select(part, v, self.v)
        self.slopes[:] = self.y @ inverse
        symmetric(gram)[:] = self.slopes.T @ self.slopes
        pull[:] = self.slopes.T @ self.v


class _Searched(_Parts):
    patches: Patches
    neighbours: Neighbours
    nearby: Nearby
    half: Matrix = zeros("particles", "particles")

    @kernel
    def follow(self, sensor: Sensor, y: Matrix) -> None:
        sensor.locate(self.neighbours.positions)
        sort_telling(self.neighbours, y)

    @kernel
    def holding(self, component: int) -> int:
        return self.patches.holding(component)

    @kernel
    def linearise(self, part: int, y: Matrix, v: Vector, inverse: Matrix, gram: Matrix, pull: Vector) -> None:
        self.nearby.gather(self.patches, part, self.neighbours, y, column(v))
        self.nearby.empty(self.neighbours, y, column(v))
        self.half[:] = self.nearby.gram @ inverse
        symmetric(gram)[:] = inverse.T @ self.half
        pull[:] = inverse.T @ self.nearby.pulls.T[0]


class _Weights(Record):
    """For each analysis, the ensemble is the prior's mean plus X (T + u / sqrt(N - 1)), for its anomalies
    X."""

    count: Size
    parts: Size
    adaptive: Size
    domains: _Parts
    hyperprior: Hyperprior
    u: Matrix = zeros("parts", "count")
    t: Matrices = zeros("parts", "count", "count")
    inverse: Matrices = zeros("parts", "count", "count")
    gradient: Vector = zeros("count")
    change: Vector = zeros("count")
    hessian: Matrix = zeros("count", "count")
    a: Matrix = zeros("count", "count")
    root: Matrix = zeros("count", "count")
    step: Matrix = zeros("count", "count")
    spare: Matrix = zeros("count", "count")

    @kernel
    def reset(self) -> None:
        self.u[:] = 0.0
        for part in range(self.parts):
            for matrix in (self.t[part], self.inverse[part]):
                matrix[:] = 0.0
                add_identity(matrix, 1.0)

    @kernel
    def improve(self, part: int, y: Matrix, v: Vector, going: Lanes) -> Lanes:
        """One Gauss-Newton step, in the lanes that are still going. The answer is its square."""
        u = self.u[part]
        prior = splat(1.0)
        self.domains.linearise(part, y, v, self.inverse[part], self.hessian, self.gradient)
        if self.adaptive:
            e, c = self.hyperprior.coefficients(self.hessian)
            prior = c / (e + (u @ u) / (self.count - 1))
        self.hessian *= 1.0 / prior
        add_identity(self.hessian, 1.0)
        self.a[:] = self.hessian
        inverse_root(self.a, self.root, self.step, self.spare)
        self.change[:] = self.gradient / prior - u
        self.gradient[:] = self.root @ self.change
        self.change[:] = self.root @ self.gradient
        self.gradient[:] = u + self.change
        keep(column(u), column(self.gradient), going)
        self.spare[:] = sqrt(prior) * (self.hessian @ self.root)
        keep(self.inverse[part], self.spare, going)
        self.root *= 1.0 / sqrt(prior)
        keep(self.t[part], self.root, going)
        return self.change @ self.change

    @kernel
    def apply(self, anomalies: Matrix, mean: Vector, out: Matrix) -> None:
        if not self.domains.local:
            out[:] = anomalies @ self.t[0]
        for i in range(len(out)):
            part = self.domains.holding(i)
            if self.domains.local:
                out[i] = self.t[part].T @ anomalies[i]
            out[i] += mean[i] + (anomalies[i] @ self.u[part]) / math.sqrt(self.count - 1)


class _Iterative(EnsembleKalman):
    persistent = ("ticks", "prior")

    lag: Size
    ends: Size
    blocks: Size
    iterations: Integer
    weights: _Weights
    window: Window
    smoother: Smoother
    ticks: Vector = zeros("ends")
    """Of the observations in the window, and of its start."""
    prior: Matrices = zeros("blocks", "width", "count")
    """The ensemble at the window's start, and then what model noise added in each cycle."""
    trial: Matrices = zeros("blocks", "width", "count")
    mean: Vector = zeros("width")
    measured: Vector = zeros("observed")
    trial_y: Matrix = zeros("observed", "count")
    trial_v: Vector = zeros("observed")
    present: Vector = zeros("observed")
    """The sensor's own, while it observes all that was pooled."""

    @kernel
    def start(self, stream: Stream, state: EnsembleState) -> None:
        self.scatter(stream, state)
        self.prior[0][:] = state.particles
        self.window[EnsembleState].particles[:] = state.particles

    @kernel
    def update(self, sensor: Sensor, state: EnsembleState) -> None:
        """The forecast serves for the score, and for the first step."""
        self.take_row(sensor)
        sensor.predict(state.estimate, self.measured)
        self.measured += self.v + self.bias
        self.standardise(self.y, self.v)

    @kernel
    def standardise(self, y: Matrix, v: Vector) -> None:
        self.whiten(y)
        self.whiten(v)
        y *= 1.0 / math.sqrt(self.count - 1)

    @kernel
    def rerun(self, last: int, first_saved: int, last_saved: int, data: Data) -> None:
        """Run `trial` from the window's start to observation `last`, and summarise those saved times."""
        particles = self.window[EnsembleState].particles
        smoother = self.smoother
        saved = first_saved
        self.window.rewind()
        particles[:] = self.trial[0]
        for cycle in range(max(self.cycles - self.lag, 0), last):
            while saved < last_saved and whole(smoother.born[saved % smoother.kept]) <= cycle:
                slot = saved % smoother.kept
                self.window.run(whole(smoother.ticks[slot]), data)
                moments(particles, self.anomalies, smoother.means[slot], smoother.variances[slot])
                if self.blocks > 1 and whole(smoother.ticks[slot] - self.ticks[cycle % self.ends]):
                    smoother.means[slot] = math.nan  # part of a cycle's noise is not known
                    smoother.variances[slot] = math.nan
                saved += 1
            self.window.run(whole(self.ticks[(cycle + 1) % self.ends]), data)
            if self.blocks > 1:
                particles += self.trial[1 + cycle % self.lag]

    @kernel
    def slide(self, state: EnsembleState, tick: int, data: Data) -> None:
        """Take in the newest cycle, and leave the oldest behind if the window is full."""
        particles = self.window[EnsembleState].particles
        cycle = self.cycles
        if self.blocks > 1:
            self.window.run(tick, data)
            state.particles -= particles
        if cycle >= self.lag:
            for block in range(self.blocks):
                self.trial[block][:] = self.prior[block]
            self.rerun(cycle - self.lag + 1, 0, 0, data)
            self.window.mark()
            self.prior[0][:] = particles
        if self.blocks > 1:
            self.prior[1 + cycle % self.lag][:] = state.particles
        self.cycles = cycle + 1
        self.ticks[self.cycles % self.ends] = tick

    @kernel
    def compose(self) -> None:
        for block in range(self.blocks):
            centre(self.prior[block], self.mean, self.anomalies)
            self.weights.apply(self.anomalies, self.mean, self.trial[block])

    @kernel
    def observe(self, sensor: Sensor, data: Data) -> None:
        self.compose()
        self.rerun(self.cycles, 0, 0, data)
        centre(self.window[EnsembleState].particles, self.mean, self.anomalies)
        sensor.compare(self.measured, self.mean, self.trial_v)
        sensor.deviate(self.anomalies, self.trial_y)
        if sensor.nonlinear:
            centre(self.trial_y, self.bias, self.trial_y)
            self.trial_v -= self.bias
        self.standardise(self.trial_y, self.trial_v)

    @kernel
    def look_back(self, sensor: Sensor, state: EnsembleState, clock: Clock, data: Data) -> None:
        if self.pool.waiting:
            return
        if self.pool.observed:
            self.present[:] = sensor.present
            for i in range(self.observed):
                sensor.present[i] = where(self.pool.precisions[i] > 0.0, 1.0, 0.0)
            sensor.mask()
        self.analyse(sensor, state, clock, data)
        if self.pool.observed:
            sensor.present[:] = self.present
            sensor.mask()

    @kernel
    def analyse(self, sensor: Sensor, state: EnsembleState, clock: Clock, data: Data) -> None:
        self.slide(state, clock.tick, data)
        self.weights.reset()
        self.trial_y[:] = self.y
        self.trial_v[:] = self.v
        going = splat(1.0)
        for iteration in range(self.iterations):
            if iteration:
                self.observe(sensor, data)
            self.weights.domains.follow(sensor, self.trial_y)
            moving = splat(0.0)
            for part in range(self.weights.parts):
                step = self.weights.improve(part, self.trial_y, self.trial_v, going)
                moving = where(step > _CONVERGED, going, moving)
            going = moving
            if not anywhere(going > 0.0):
                break
        self.compose()
        self.mixing.draw(self.stream, self.cycles)
        for block in range(self.blocks):
            self.stir(self.trial[block], self.mean, self.due_inflation(sensor))
            self.prior[block][:] = self.trial[block]
        first, last = self.smoother.release()
        self.rerun(self.cycles, first, last, data)
        state.particles[:] = self.window[EnsembleState].particles
        centre(state.particles, state.estimate, self.anomalies)
