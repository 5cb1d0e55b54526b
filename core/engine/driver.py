"""The time loop of every run: starting, observing, stepping and saving."""

import math

import numpy as np
from numpy.typing import NDArray

from ..diagnostics.probe import JointState, Probe
from ..observing.sources import Measurements, Source
from ..simd import Integer, Lanes, PerRun, Vector, column, corner, kernel, optional, sqrt, where
from ..simd.draws import ESTIMATE, MODEL_NOISE, TRUTH, Stream, draw
from .integrators import Integrator, System
from .starts import Start

Integers = NDArray[np.intp]

# A run has diverged once its error is this many times the size of its starting states.
DIVERGENCE = 1e8


class TruthStream(Stream):
    """For the draws of the truth, which members may share."""


class Run(System):
    """Everything that one run holds. Steps count from t = 0, so those of the spin-up are negative."""

    integrator: Integrator
    source: Source
    probes: Probe
    true_stream: TruthStream
    true_start: Start
    spinup: Integer
    noisy_truth: Integer
    noise_scale: PerRun
    """The standard deviation of the truth's noise in one step."""
    centred_on_truth: Integer
    centre: Start
    """Of the first estimate, unless that is the truth."""
    perturbation: Start
    first_guess: Vector
    """Zeros, and then the estimated parameters."""
    dilation: PerRun
    stop_below: PerRun
    bound: PerRun
    """The error at which the run has diverged. Until t = 0 it is the square of the data's size."""

    @optional
    def observe_continuously(self, step: int, data: Measurements) -> None:
        """Before each step."""

    @optional
    def assimilate(self, step: int, data: Measurements) -> None:
        """At t = step dt."""

    @kernel
    def advance(
        self, saved: Vector, step: int, stops: Integers, positions: Integers, data: Measurements
    ) -> None:
        """Go from `step` to each of `stops` in turn, and there append the values at `positions` to `saved`.

        A fresh run starts one step before its spin-up: that step draws the truth.
        """
        for n in range(len(stops)):
            while step < stops[n]:
                if step < -self.spinup:
                    self.true_start.draw(self.true_stream, TRUTH, 0, self.state.truth)
                    self.state.truth *= self.dilation
                else:
                    self.take_step(step, data)
                step += 1
                if step == 0:
                    self.start_filter()
                if step >= 0:
                    self.assimilate(step, data)
            if len(positions):
                self.subtract_truth(self.state)
                error = sqrt(self.difference @ self.difference)
                self.error = where(error < self.bound, error, math.nan)
                self.probes.measure(self, step)
                self.active = where(error < self.stop_below, 0.0, self.active)
            for i in range(len(positions)):
                saved[n * len(positions) + i] = self.flat[positions[i]]

    @kernel
    def start_filter(self) -> None:
        truth = self.state.truth
        self.state.filter.estimate[:] = self.first_guess
        estimate, shift = corner(self.state.filter.estimate, truth), corner(self.difference, truth)
        if self.centred_on_truth:
            estimate[:] = truth
        else:
            self.centre.draw(self.stream, ESTIMATE, 1, estimate)
            estimate *= self.dilation
        if self.relative:
            estimate -= truth
        self.perturbation.draw(self.stream, ESTIMATE, 0, shift)
        estimate += self.dilation * shift
        self.bound = DIVERGENCE * sqrt(self.bound + truth @ truth + estimate @ estimate)
        self.filter.start(self.stream, self.state.filter)
        self.probes.start(self)

    @kernel
    def take_step(self, step: int, data: Measurements) -> None:
        """From t = step dt to the next."""
        filtering = step >= 0
        self.now = step * self.dt
        self.true_model.begin_step(self.true_stream, step)
        self.model.begin_step(self.true_stream, step)
        if filtering:
            self.observe_continuously(step, data)
            self.probes.begin_step(self, step)
        self.integrator.step(self, filtering)
        if self.noisy_truth:
            self.add_model_noise(step)
        if filtering:
            self.filter.end_step(self.state.filter)
            self.probes.end_step(self, step)

    @kernel
    def rate(self, state: JointState, out: JointState, time: Lanes, filtering: bool) -> None:
        self.true_model.set_time(time)
        self.true_model.rate(state.truth, out.truth)
        if filtering:
            self.model.set_time(time)
            self.source.set_time(time)
            self.innovate(state)
            self.filter.rate(self.model, self.sensor, state.filter, out.filter)
            self.probes.rate(self, state, out)

    @kernel
    def add_model_noise(self, step: int) -> None:
        truth = self.state.truth
        noise = corner(self.difference, truth)
        draw(self.true_stream, MODEL_NOISE, step, column(noise).T, True)
        truth += self.noise_scale * noise
        if self.relative and step >= 0:
            noise *= -self.noise_scale
            self.filter.shift(self.difference, self.state.filter)

    @kernel
    def observe(self, step: int, data: Measurements) -> None:
        self.source.read(self.sensor, self.stream, step, data)
        if self.sensor.changed:
            self.sensor.changed = 0
            self.filter.adapt(self.sensor)
            self.probes.adapt(self.sensor)

    @kernel
    def subtract_truth(self, state: JointState) -> None:
        difference, estimate = (
            corner(self.difference, state.truth),
            corner(state.filter.estimate, state.truth),
        )
        if self.relative:
            difference[:] = estimate
        else:
            difference[:] = estimate - state.truth

    @kernel
    def find_innovation(self, state: JointState) -> None:
        """y - Hx, from x - z so that no digits cancel."""
        self.subtract_truth(state)
        self.sensor.apply(column(self.difference), column(self.sensor.innovation))
        self.sensor.innovation[:] = self.source.noise - self.sensor.innovation


class ContinuousRun(Run):
    """The filter sees an innovation at every stage of every step."""

    observe_continuously = Run.observe
    innovate = Run.find_innovation


class DiscreteRun(Run):
    """The filter forecasts, and makes an analysis whenever an observation is due."""

    @kernel
    def assimilate(self, step: int, data: Measurements) -> None:
        if self.source.due == step:
            self.observe(step - 1, data)
            self.find_innovation(self.state)
            self.probes.before_update(self, step)
            self.filter.update(self.sensor, self.state.filter)
            self.subtract_truth(self.state)
            self.probes.update(self, step)
