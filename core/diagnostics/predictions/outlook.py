"""What a filter expects of the signal h(x), just before it takes the measurements of a saved time.

That may be thousands of numbers, so they are no part of the run's record. The probe writes them straight to
the kernel's output, and only while `engine/foresight.py` has told it where.
"""

import math
from typing import Literal

import numpy as np

from ...compiler import Integer, Size, Vector, anywhere, kernel, sqrt, where, zeros
from ...equations.trees import depends_on, is_affine
from ...filters.assumptions import AssumesNoise
from ...filters.ensemble.enkf import Enkf
from ...filters.kalman.diffuse import CANCELLED
from ...filters.particle.bootstrap import Bootstrap
from ...filters.states import DiffuseState, EnsembleState, RootState
from ...observing import covariances
from ..context import Context
from ..probe import Probe, Watched
from ..variable import AT_ONCE, MEASURED, Condition

NODES = 1024
"""The states that stand for a Gaussian, where h is not linear."""
_FAR = 1e100  # beside which no estimate counts

Form = Literal["path", "linear", "nodes", "ensemble", "weighted"]


def _is_linear(context: Context) -> bool:
    """In the state and in any estimated parameters."""
    operator = context.setting.observations.operator
    if operator.is_linear:
        return True
    estimates = bool(context.filter.estimated)
    return bool(operator.trees) and all(
        is_affine(tree) and not (estimates and depends_on(tree, "parameter")) for tree in operator.trees
    )


def form_of(context: Context) -> Form | None:
    """In which the filter's uncertainty reaches the signal. None if it carries none from step to step."""
    filter = context.filter
    if context.setting.timing != "discrete":
        return None
    if filter.uncertainty == RootState.root:
        is_linear = _is_linear(context) and not context.setting.noise_follows_state
        return "linear" if is_linear or filter.is_diffuse else "nodes"
    if filter.uncertainty == EnsembleState.particles:
        return None if isinstance(filter, Enkf) and filter.suits_tiles(context.setting) else "ensemble"
    name = getattr(filter, "name", "")
    if name == "particle":
        return "weighted"
    return "path" if name == "none" and context.scored else None


def signals_in(context: Context) -> int:
    """How many the probe gives for each observed value."""
    form = form_of(context)
    return {"path": 1, "linear": 1, "nodes": NODES}.get(form or "", getattr(context.filter, "particles", 0))


def assumes_noise(context: Context) -> bool:
    """Whether the filter has a Gaussian noise of its own, in place of the stated one."""
    return isinstance(context.filter, AssumesNoise) and context.filter.observation_covariance is not None


FORESEES = (
    MEASURED
    & AT_ONCE
    & Condition("no records", lambda context: context.analysis_steps is None)
    & Condition("a discrete filter that carries its uncertainty, or none with stated noise", form_of)
)


class Outlook(Probe):
    """For each of its states it writes a weight, and then a signal and a scale for each observed value.

    This base class has one state, the estimate.
    """

    observed: Size
    width: Size
    assumed: Vector
    """The standard deviations of the filter's own noise, if it has one."""
    place: Integer = 0
    """In the output, of the next number. While it is 0, nothing is written."""
    centre: Vector = zeros("observed")
    signal: Vector = zeros("observed")
    sizes: Vector = zeros("observed")

    @classmethod
    def of(cls, context: Context) -> Probe:
        setting, filter = context.setting, context.filter
        assumed = np.zeros(0)
        if assumes_noise(context):
            assert isinstance(filter, AssumesNoise)
            assumed = covariances.stds(filter.noise_root(setting, definite=False))
        kinds = {"linear": _Linear, "nodes": OfNodes, "ensemble": _Ensemble, "weighted": _Weighted}
        kind = kinds.get(form_of(context) or "", cls)
        kind = _Diffuse if filter.is_diffuse else kind
        return kind(observed=setting.observed, width=setting.width, assumed=assumed)

    @kernel
    def write(self, run: Watched, x: Vector, out: Vector) -> None:
        """An angle is written on the same turn as that of the estimate."""
        sensor = run.sensor
        sensor.predict(x, self.signal)
        self.sizes[:] = sensor.law.stds
        sensor.formula.evaluate(x, self.sizes)
        out[self.place] = 1.0
        for i in range(self.observed):
            change = self.signal[i] - self.centre[i]
            turns = where(abs(change) < math.inf, sensor.angles.shortest(i, change) - change, 0.0)
            out[self.place + 1 + i] = self.signal[i] + turns
            out[self.place + 1 + self.observed + i] = self.assumed[i] if len(self.assumed) else self.sizes[i]
        self.place += 1 + 2 * self.observed

    @kernel
    def write_all(self, run: Watched, out: Vector) -> None:
        self.write(run, run.state.filter.estimate, out)

    @kernel
    def foresee(self, run: Watched, out: Vector) -> None:
        if self.place:
            run.sensor.set_time(run.clock.now, run.clock)
            run.sensor.formula.set_time(run.clock)
            run.sensor.predict(run.state.filter.estimate, self.centre)
            self.write_all(run, out)


class _Linear(Outlook):
    """After the estimate's numbers come the standard deviations of its signals."""

    shifted: Vector = zeros("width")

    @kernel
    def write_all(self, run: Watched, out: Vector) -> None:
        state = run.state[RootState]
        self.write(run, state.estimate, out)
        for n in range(state.directions):
            self.shifted[:] = state.estimate + state.root.T[n]
            run.sensor.predict(self.shifted, self.signal)
            self.signal -= self.centre
            for i in range(self.observed):
                out[self.place + i] += self.signal[i] * self.signal[i]
        for i in range(self.observed):
            out[self.place + i] = sqrt(out[self.place + i])
        self.place += self.observed


class _Diffuse(_Linear):
    """A signal that sees the infinite part of the covariance has an infinite standard deviation."""

    seen: Vector = zeros("observed")
    terms: Vector = zeros("observed")
    write_finite = _Linear.write_all

    @kernel
    def write_all(self, run: Watched, out: Vector) -> None:
        self.write_finite(run, out)
        infinite = run.state[DiffuseState].infinite
        for j in range(self.width):
            if anywhere(infinite.T[j] @ infinite.T[j] > 0.0):
                self.look_along(run, infinite.T[j])
                for i in range(self.observed):
                    at = self.place - self.observed + i
                    out[at] = where(abs(self.seen[i]) > CANCELLED * self.terms[i], math.inf, out[at])

    @kernel
    def look_along(self, run: Watched, direction: Vector) -> None:
        """What each signal sees of it, and the sizes of the terms in that sum."""
        scale = _FAR / sqrt(direction @ direction)
        self.seen[:] = self.terms[:] = 0.0
        for k in range(self.width):
            self.shifted[:] = run.state.filter.estimate
            self.shifted[k] += scale * direction[k]
            run.sensor.predict(self.shifted, self.signal)
            for i in range(self.observed):
                self.seen[i] += self.signal[i] - self.centre[i]
                self.terms[i] += abs(self.signal[i] - self.centre[i])


class OfNodes(Outlook):
    """It reads the nodes from the output: points of a standard Gaussian, with a number for each direction."""

    first_node: Integer = 0
    shifted: Vector = zeros("width")

    @kernel
    def write_all(self, run: Watched, out: Vector) -> None:
        state = run.state[RootState]
        for node in range(NODES):
            self.shifted[:] = state.estimate
            for n in range(state.directions):
                self.shifted += out[self.first_node + node * state.directions + n] * state.root.T[n]
            self.write(run, self.shifted, out)


class _Ensemble(Outlook):
    @kernel
    def write_all(self, run: Watched, out: Vector) -> None:
        state = run.state[EnsembleState]
        for n in range(state.count):
            self.write(run, state.particles.T[n], out)


class _Weighted(Outlook):
    @kernel
    def write_all(self, run: Watched, out: Vector) -> None:
        state = run.state[EnsembleState]
        for n in range(state.count):
            first = self.place
            self.write(run, state.particles.T[n], out)
            out[first] = run[Bootstrap].weights[n]
