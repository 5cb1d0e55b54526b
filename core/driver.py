"""The time loop of every run: starting, noise, observing, stepping and saving."""

import math

from .initial import Normal, starting
from .integrators import INTEGRATORS, iterate
from .simd import Array, Fields, Record, column, kernel, sqrt, where
from .simd.draws import ESTIMATE, MODEL_NOISE, TRUTH, draw
from .spec.point import Point

# A run has diverged once its error is this many times the size of its starting states.
DIVERGENCE = 1e8


def is_relative(point: Point) -> bool:
    """Whether `estimate` holds x - z instead of x.

    The truth of an unstable linear model grows until x - z has no digits left. The error obeys the
    same linear equation, so it is propagated instead.
    """
    return point.model.is_linear and point.true_model == point.model


def describe(point: Point) -> Record:
    """Everything that one run of this point holds. The caller fills in the member numbers."""
    dim, dt, ensemble = point.dim, point.time.dt, point.ensemble
    state = Record(truth=(dim,), filter=Record(estimate=(dim,), **point.filter.carried(point)))
    stream = Record(seed=float(ensemble.seed), member=())
    # A perturbation is a state drawn around zero.
    std = 1.0 if ensemble.initial_norm else ensemble.initial_std or 0.0
    perturbation = Normal(std=std, norm=ensemble.initial_norm or None)
    centre = point.true_initial if ensemble.initial is None else ensemble.initial
    return Record(
        state=state,
        stage=state,
        slope=state,
        total=state,
        filter=point.filter.record(point),
        model=point.model.record(dt),
        true_model=point.true_model.record(dt),
        sensor=point.observations.sensor(dim, dt),
        stream=stream,
        true_stream=stream,
        true_start=starting(point.true_initial, dim, "truth.initial"),
        centre=starting(centre, dim, "ensemble.initial"),
        perturbation=starting(perturbation, dim, "ensemble"),
        centred_on_truth=ensemble.initial is None,
        relative=is_relative(point),
        spinup=point.spinup_steps,
        interval=point.interval_steps,
        noisy_truth=point.truth.noise_std > 0,
        kick=point.truth.noise_std * math.sqrt(dt),
        dt=dt,
        miss=(dim,),
        error=(),
        bound=(),
        rate=_rate,
        integrate=iterate if point.model.is_map else INTEGRATORS[point.time.integrator],
    )


@kernel
def _measure_miss(run: Fields, state: Fields) -> None:
    if run.relative:
        run.miss[:] = state.filter.estimate
    else:
        run.miss[:] = state.filter.estimate - state.truth


@kernel
def _innovate(run: Fields, state: Fields) -> None:
    """y - Hx, from x - z so that no digits cancel."""
    _measure_miss(run, state)
    run.sensor.innovation[:] = run.sensor.noise - run.sensor.matrix @ run.miss


@kernel
def _rate(run: Fields, state: Fields, out: Fields, filtering: bool) -> None:
    run.true_model.rate(state.truth, out.truth)
    if filtering:
        if not run.interval:
            _innovate(run, state)
        run.filter.rate(run.model, run.sensor, state.filter, out.filter)


@kernel
def _prepare_sensor(run: Fields, step: int, count: int) -> None:
    """Set H and the noise for the `count`-th observation, which falls in `step`."""
    sensor = run.sensor
    if count == 0 or (sensor.hold and (run.interval or step % sensor.hold == 0)):
        sensor.change(run.stream, step, count)
        run.filter.adapt(sensor)
    if sensor.noisy:
        sensor.sample(run.stream, count)


@kernel
def _start_filter(run: Fields) -> None:
    truth, estimate = run.state.truth, run.state.filter.estimate
    if run.centred_on_truth:
        estimate[:] = truth
    else:
        run.centre.draw(run.stream, ESTIMATE, 1, estimate)
    if run.relative:
        estimate -= truth
    run.perturbation.draw(run.stream, ESTIMATE, 0, run.miss)
    estimate += run.miss
    run.bound = DIVERGENCE * sqrt(1.0 + truth @ truth + estimate @ estimate)
    run.filter.start(run.stream, run.state.filter)


@kernel
def _step(run: Fields, step: int) -> None:
    """From t = step dt to the next. The spin-up's steps are negative."""
    state, filtering = run.state, step >= 0
    run.true_model.change(run.true_stream, step)
    run.model.change(run.true_stream, step)
    if filtering and not run.interval:
        _prepare_sensor(run, step, step)
    run.integrate(filtering)
    if run.noisy_truth:
        draw(run.true_stream, MODEL_NOISE, step, column(run.miss).T, True)
        state.truth += run.kick * run.miss
        if run.relative:
            state.filter.estimate -= run.kick * run.miss
    if filtering:
        run.filter.settle(state.filter)
        if run.interval and (step + 1) % run.interval == 0:
            _prepare_sensor(run, step, step // run.interval)
            _innovate(run, state)
            run.filter.update(run.sensor, state.filter)


@kernel
def advance(run: Fields, saved: Array, step: int, stops: Array, picks: Array) -> None:
    """Go from `step` to each of `stops` in turn, and there append the picked values to `saved`.

    A fresh run starts one step before its spin-up: that step draws the truth.
    """
    for n in range(len(stops)):
        while step < stops[n]:
            if step < -run.spinup:
                run.true_start.draw(run.true_stream, TRUTH, 0, run.state.truth)
            else:
                _step(run, step)
            step += 1
            if step == 0:
                _start_filter(run)
        _measure_miss(run, run.state)
        error = sqrt(run.miss @ run.miss)
        run.error = where(error < run.bound, error, math.nan)
        for i in range(len(picks)):
            saved[n * len(picks) + i] = run.flat[picks[i]]
