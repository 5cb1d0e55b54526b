"""The time loop of every run: starting, observing, stepping and saving."""

import math

from ..compiler import (
    Integer,
    Lanes,
    PerRun,
    Size,
    Vector,
    column,
    corner,
    kernel,
    optional,
    sqrt,
    where,
    zeros,
)
from ..compiler.draws import ESTIMATE, TRUTH, Stream
from ..diagnostics.probe import JointState, Probe
from ..filters.ensemble_forecast import EnsembleForecast
from ..filters.model_noise import Pushes
from ..filters.states import EnsembleState
from ..filters.tied_start import Tied
from ..models.bounds import Bounds
from ..models.firing import Events
from ..observing.sources import Data, Source
from ..observing.windows import Held
from ..schema.section import Integers
from .held_walls import HeldWalls
from .integrators import Integrator, System
from .other_truth import OtherTruth
from .spans import Lookahead, Spans
from .starts import Start
from .timetable import Timetable
from .window import Rerun

# A run has diverged once its error is this many times the size of its starting states.
DIVERGENCE = 1e8


class TruthStream(Stream):
    """For the draws of the truth, which members may share."""


class Run(System):
    """Everything that one run holds. Steps count from t = 0, so those of the spin-up are negative."""

    persistent = ("bound",)

    single_run: Size
    """Whether it has the lanes to itself."""
    alone: Size
    """Whether it has them only for want of other runs, and so must round as it would beside those."""
    twin: Size
    """Whether it simulates a truth. Otherwise it reads measurements, and `state.truth` is empty."""
    dim: Size
    integrator: Integrator
    timetable: Timetable
    spans: Spans
    source: Source
    probes: Probe
    has_other_truth: Size
    """Whether `true_model` is an `OtherTruth`, which has its own start, noise and bounds."""
    true_events: Events
    true_stream: TruthStream
    true_start: Start
    spinup: Integer
    """In ticks."""
    true_noise: Pushes
    push: Vector = zeros("width")
    bounds: Bounds
    true_bounds: Bounds
    held_walls: HeldWalls
    reruns: Size
    is_restarted: Size
    approximate: Size
    """Whether the filter takes for Gaussian a noise that follows the signal."""
    centred_on_truth: Integer
    centre: Start
    """Of the first estimate, unless that is the truth."""
    is_tied: Size
    """Whether the filter's first spread follows `model.initial`."""
    perturbation: Start
    shift: Vector = zeros("dim")
    """The draw of the perturbation."""
    first_guess: Vector
    """Zeros, and then the estimated parameters."""
    dilation: PerRun
    stop_below: PerRun
    bound: PerRun
    """The error at which the run has diverged. Until t = 0 it is the square of the data's size."""

    @optional
    def observe_continuously(self, step: int, data: Data) -> None:
        """Before each step."""

    @optional
    def assimilate(self, tick: int, data: Data) -> None:
        """After each."""

    @kernel
    def next_due(self, tick: int, data: Data) -> int:
        """If no step is cut: a step by which `assimilate` must be called again."""
        return self.source.next_due(data)

    @kernel
    def ends_span(self, tick: int, timetable: Timetable, data: Data) -> bool:
        """Whether the filter needs the states at this tick, which the timetable has reached."""
        return True

    @kernel
    def advance(self, saved: Vector, tick: int, stops: Integers, positions: Integers, data: Data) -> None:
        """Go from `tick` to each of `stops` in turn, and there append the values at `positions` to `saved`.

        A fresh run starts one step before its spin-up: that step draws the truth. A restarted one
        starts one step before its origin, and that step starts its probes.
        """
        self.timetable.reach(tick, self.clock, data)  # the data may have grown since the last call
        self.model.identify(self.stream.member, 0)
        self.true_model.identify(self.true_stream.member, 1)
        if self.reruns:
            self[Rerun].model.identify(self.stream.member, 0)
        for n in range(len(stops)):
            if tick == stops[n]:
                self.probes.foresee(self, saved)
            while tick < stops[n]:
                count = 1
                if self.integrator.multistep and tick >= self.first_tick:
                    due = self.next_due(tick, data)
                    count = (due if tick < due and due < stops[n] else stops[n]) - tick
                    count = self.events.steps_to_next(tick, count, data.events)
                    count = self.true_events.steps_to_next(tick, count, data.events)
                if tick < -self.spinup:
                    self.timetable.reach(tick + 1, self.clock, data)
                    self.start_truth()
                elif self.is_restarted and tick < self.first_tick:
                    self.probes.start(self)
                elif self.spans.active:
                    count = self.take_span(tick, stops[n], data)
                else:
                    self.take_step(self.timetable.step(tick), count, data)
                tick += count
                self.timetable.reach(tick, self.clock, data)
                if tick == 0:
                    self.start_filter()
                if tick == stops[n]:
                    self.probes.foresee(self, saved)
                if tick >= 0:
                    self.assimilate(tick, data)
            if len(positions):
                self.measure(self.timetable.step(tick))
            for i in range(len(positions)):
                saved[n * len(positions) + i] = self.flat[positions[i]]

    @kernel
    def measure(self, step: int) -> None:
        """Without a truth, the size of the estimate stands for the error: it shows divergence as well."""
        self.subtract_truth(self.state)
        if not self.twin:
            corner(self.difference, self.shift)[:] = corner(self.state.filter.estimate, self.shift)
        error = sqrt(self.difference @ self.difference)
        self.error = where(error < self.bound, error, math.nan)
        self.probes.measure(self, step)
        self.active = where(error < self.stop_below, 0.0, self.active)

    @kernel
    def start_truth(self) -> None:
        if self.has_other_truth:
            self[OtherTruth].start(self.true_stream, self.dilation, self.state.truth)
        elif self.twin:
            self.true_start.set_time(self.clock)
            self.true_start.draw(self.true_stream, TRUTH, 0, self.state.truth)
            self.state.truth *= self.dilation
            self.true_bounds.confine(column(self.state.truth))

    @kernel
    def start_filter(self) -> None:
        truth = self.state.truth
        self.state.filter.estimate[:] = self.first_guess
        estimate = corner(self.state.filter.estimate, self.shift)
        if not self.centred_on_truth:
            self.centre.set_time(self.clock)
            self.centre.draw(self.stream, ESTIMATE, 1, estimate)
            estimate *= self.dilation
        if self.twin:
            if self.centred_on_truth:
                estimate[:] = truth
            self.bound += truth @ truth
            if self.relative:
                estimate -= truth
        self.perturbation.draw(self.stream, ESTIMATE, 0, self.shift)
        estimate += self.dilation * self.shift
        self.bound = DIVERGENCE * sqrt(self.bound + estimate @ estimate)
        if self.reruns:
            self[Rerun].stream.flat[:] = self.true_stream.flat
        if self.is_tied:
            self[Tied].function.set_time(self.clock.now, self.clock)
        self.filter.start(self.stream, self.state.filter)
        self.confine(self.state, True)
        self.probes.start(self)

    @kernel
    def look_ahead(self, tick: int, stop: int, data: Data) -> int:
        """The tick at which this forecast ends. A truth that is no program takes its steps to there."""
        ahead, end = self[Lookahead], tick
        ahead.clock.flat[:] = self.clock.flat
        ahead.timetable.flat[:] = self.timetable.flat
        while end < stop:
            if self.has_other_truth and not self.spans.of_truth:
                step, is_whole = ahead.timetable.step(end), ahead.timetable.is_whole()
                self[OtherTruth].fire(ahead.clock, data.events, self.state.truth)
                self[OtherTruth].advance(ahead.clock, self.true_stream, step, is_whole, self.state.truth)
            end += 1
            ahead.reach(end, data)
            if end == 0 or (end > 0 and self.ends_span(end, ahead.timetable, data)):
                break
        return end

    @kernel
    def take_span(self, tick: int, stop: int, data: Data) -> int:
        """A whole forecast, as one step of each model that is a program. The answer is its ticks."""
        end = self.look_ahead(tick, stop, data)
        clock, step, length = self.clock, self.timetable.step(tick), self.clock.length
        clock.end = self[Lookahead].clock.now
        clock.length = clock.end - clock.now
        if self.spans.of_filter:
            if self.spans.of_truth:
                self[OtherTruth].give_notice(clock)
            elif self.has_other_truth:
                self[OtherTruth].find_speed(self.state.truth, clock.length)
            self.take_step(step, 1, data)
        if self.spans.of_truth:
            self[OtherTruth].advance(clock, self.true_stream, step, True, self.state.truth)
            if self.spans.of_filter:
                self.state.truth[:] = self[OtherTruth].end
        clock.length = length
        for now in range(tick, tick if self.spans.of_filter else end):
            self.timetable.reach(now, clock, data)
            self.take_step(self.timetable.step(now), 1, data)
        return end - tick

    @kernel
    def take_step(self, step: int, count: int, data: Data) -> None:
        """From t = step dt over `count` steps, or over one part of a step."""
        filtering = step >= 0
        if self.timetable.is_whole():
            self.true_model.begin_step(self.true_stream, step)
            self.model.begin_step(self.true_stream, step)
            if filtering:
                self.sensor.set_time(self.clock.now, self.clock)
                self.observe_continuously(step, data)
                self.probes.begin_step(self, step)
        self.fire_events(filtering, data)
        if filtering:
            self.filter.begin_step(self.model, self.clock, self.state.filter)
        self.true_noise.draw(self.true_model, self.clock, self.true_stream, column(self.state.truth))
        self.push_truth(self.state, filtering)
        if self.has_other_truth and not self.spans.active:
            is_whole = self.timetable.is_whole()
            self[OtherTruth].advance(self.clock, self.true_stream, step, is_whole, self.state.truth)
        if filtering:
            self.integrator.forecast(self, count)
            self.filter.end_step(self.state.filter)
        elif self.twin:
            self.integrator.step(self, self.state.truth, False)
        if self.has_other_truth:
            self.state.truth[:] = self[OtherTruth].end
        self.confine(self.state, filtering)
        if filtering:
            self.probes.end_step(self, step)

    @kernel
    def fire_events(self, filtering: bool, data: Data) -> None:
        self.true_events.fire(self.clock, data.events, lambda: self.jump_truth())
        if self.has_other_truth and not self.spans.active:
            self[OtherTruth].fire(self.clock, data.events, self.state.truth)
        if filtering:
            self.events.fire(self.clock, data.events, lambda: self.jump_filter())

    @kernel
    def jump_truth(self) -> None:
        self.true_events.jump.move(column(self.state.truth))
        self.confine(self.state, False)

    @kernel
    def jump_filter(self) -> None:
        self.probes.jump(self, self.events.jump)
        self.filter.jump(self.events.jump, self.state.filter)
        self.confine(self.state, True)

    @kernel
    def rate(self, state: JointState, out: JointState, time: Lanes, filtering: bool) -> None:
        self.confine(state, filtering)
        self.true_model.set_time(time, self.clock)
        if not self.true_model.takes_notice:
            self.true_model.rate(state.truth, out.truth)
        if filtering:
            self.true_model.announce(state.truth)
            self.model.set_time(time, self.clock)
            self.source.set_time(time)
            self.sensor.set_time(time, self.clock)
            self.innovate(state)
            self.filter.rate(self.model, self.sensor, state.filter, out.filter)
        if self.true_model.takes_notice:
            self.true_model.rate(state.truth, out.truth)
        if filtering:
            self.probes.rate(self, state, out)
        self.push_truth(out, filtering)

    @kernel
    def rate_beside_filter(self, state: JointState, out: JointState, time: Lanes) -> None:
        self.rate(state, out, time, False)
        self.model.set_time(time, self.clock)
        self.probes.rate(self, state, out)

    @kernel
    def announce_truth(self) -> None:
        self.confine(self.state, False)
        self.true_model.set_time(self.clock.now, self.clock)
        self.true_model.announce(self.state.truth)

    @kernel
    def push_truth(self, target: JointState, filtering: bool) -> None:
        if self.true_noise.active:
            push = corner(self.push, target.truth)
            push[:] = 0.0
            self.true_noise.push(column(push))
            target.truth += push
            if filtering and self.relative:
                push *= -1.0
                self.filter.shift(self.push, target.filter)

    @kernel
    def confine(self, state: JointState, filtering: bool) -> None:
        self.true_bounds.confine(column(state.truth))
        if self.bounds.active and filtering:
            self.filter.confine(self.bounds, state.filter)

    @kernel
    def adapt(self) -> None:
        if self.sensor.changed:
            self.sensor.changed = 0
            self.filter.adapt(self.sensor)
            self.probes.adapt(self.sensor)

    @kernel
    def subtract_truth(self, state: JointState) -> None:
        if self.twin:
            difference = corner(self.difference, state.truth)
            estimate = corner(state.filter.estimate, state.truth)
            if self.relative:
                difference[:] = estimate
            else:
                difference[:] = estimate - state.truth

    @kernel
    def find_innovation(self, state: JointState) -> None:
        self.subtract_truth(state)
        self.source.innovate(self.sensor, state.truth, state.filter.estimate, self.difference)


class ContinuousRun(Run):
    """The filter sees an innovation at every stage of every step."""

    @kernel
    def observe_continuously(self, step: int, data: Data) -> None:
        self.passive.reopen(self.sensor)
        self.source.read(self.sensor, self.stream, step, data, self.state.truth)
        self.passive.withhold(self.sensor)
        self.adapt()

    @kernel
    def innovate(self, state: JointState) -> None:
        self.find_innovation(state)
        self.passive.blank(self.sensor.innovation)
        if self.sensor.nonlinear:
            self.adapt()


class DiscreteRun(Run):
    """The filter forecasts, and makes an analysis whenever an observation is due."""

    @kernel
    def ends_span(self, tick: int, timetable: Timetable, data: Data) -> bool:
        return self.source.is_due(timetable.step(tick), tick, data)

    @kernel
    def observe(self, step: int, tick: int, data: Data) -> None:
        sensor, state = self.sensor, self.state
        self.gate.reopen(sensor)
        self.passive.reopen(sensor)
        sensor.set_time(self.clock.now, self.clock)
        sensor.formula.set_time(self.clock)
        self.source.read(sensor, self.stream, step - 1, data, state.truth)
        sensor.find_noise(state.filter.estimate)
        sensor.more = int(self.source.is_due(step, tick, data))
        self.find_innovation(state)

    @kernel
    def analyse(self, step: int, data: Data) -> None:
        sensor, state = self.sensor, self.state
        if len(sensor.time):
            sensor.time[0] = self.clock.now
        self.filter.expect(sensor, state.filter)
        if self.approximate:
            sensor.law.approximate(sensor.innovation, sensor.present)
            sensor.changed = 1
        self.probes.expect(self)
        self.passive.withhold(sensor)
        self.gate.screen(self.filter, sensor, state.filter)
        self.adapt()
        self.probes.before_update(self, step)
        self.held_walls.hold(self.state.filter)
        self.filter.update(self.sensor, self.state.filter)
        self.filter.look_back(self.sensor, self.state.filter, self.clock, data)
        self.held_walls.restore(self.state.filter)
        sensor.formula.end_if_failed(state.filter.estimate)
        self.confine(self.state, True)
        self.subtract_truth(self.state)
        self.probes.update(self, step)

    @kernel
    def assimilate(self, tick: int, data: Data) -> None:
        step = self.timetable.step(tick)
        while self.source.is_due(step, tick, data):
            self.observe(step, tick, data)
            self.analyse(step, data)


class WindowRun(DiscreteRun):
    """The sensor holds each observation until the end of its window, when one analysis takes them all."""

    window: Integer
    """In steps."""

    @kernel
    def next_due(self, tick: int, data: Data) -> int:
        due, end = self.source.next_due(data), (tick // self.window + 1) * self.window
        return due if tick < due and due < end else end

    @kernel
    def ends_span(self, tick: int, timetable: Timetable, data: Data) -> bool:
        step = timetable.step(tick)
        is_closing = self[Held].count > 0 and timetable.is_whole() and step % self.window == 0
        return is_closing or self.source.is_due(step, tick, data)

    @kernel
    def assimilate(self, tick: int, data: Data) -> None:
        step = self.timetable.step(tick)
        held, state = self[Held], self.state
        while self.source.is_due(step, tick, data):
            held.inner.set_time(self.clock.now, self.clock)
            held.inner.formula.set_time(self.clock)
            self.source.read(held.inner, self.stream, step - 1, data, state.truth)
            held.inner.find_noise(state.filter.estimate)
            self.subtract_truth(state)
            self.source.innovate(held.inner, state.truth, state.filter.estimate, self.difference)
            self[EnsembleForecast].predict(held.inner, state[EnsembleState], held.of_particles)
            held.take(state.filter.estimate)
        if held.count and self.timetable.is_whole() and step % self.window == 0:
            self.gate.reopen(self.sensor)
            self.passive.reopen(self.sensor)
            held.release()
            self.subtract_truth(state)
            self.analyse(step, data)
