"""The time loop of every run: starting, noise, observing, stepping and saving."""

import math
from collections.abc import Collection
from functools import lru_cache
from typing import Any

from .initial import Normal, starting
from .integrators import INTEGRATORS, iterate
from .probes import PROBES
from .sensor import sensor
from .simd import Array, Fields, Lanes, Record, column, corner, kernel, splat, sqrt, where, whole
from .simd.draws import ESTIMATE, MODEL_NOISE, TRUTH, draw
from .spec.point import Point

# A run has diverged once its error is this many times the size of its starting states.
DIVERGENCE = 1e8

_PROBE_HOOKS = dict.fromkeys(["start", "adapt", "begin", "rate", "settle", "update", "measure"])


@lru_cache(maxsize=8)
def _perturbation(dim: int, std: float | None, norm: float | None) -> Record:
    """A state drawn around zero."""
    return starting(Normal(std=1.0 if norm else std or 0.0, norm=norm or None), dim, "ensemble")


def _start_fields(point: Point) -> dict[str, Any]:
    dim, ensemble = point.dim, point.ensemble
    true_start = starting(point.true_initial, dim, "truth.initial")
    return {
        "true_start": true_start if point.table is None else Record(draw=None),
        "centre": true_start
        if ensemble.initial is None
        else starting(ensemble.initial, dim, "ensemble.initial"),
        "perturbation": _perturbation(dim, ensemble.initial_std, ensemble.initial_norm),
        "centred_on_truth": ensemble.initial is None and point.table is None,
        "guess": point.filter.first_guess(point),
        "dilation": point.dilation,
        "spinup": point.spinup_steps,
        "bound": 1.0 if point.table is None else 1.0 + point.table.magnitude**2,
    }


def describe(point: Point, probes: Collection[str] = ()) -> Record:
    """Everything that one run of this point holds. The caller fills in the member numbers."""
    dt, chosen = point.time.dt, {name: probe for name, probe in PROBES.items() if name in probes}
    carried = {key: shape for probe in chosen.values() for key, shape in probe.carried(point).items()}
    estimate = Record(estimate=(point.width,), **point.filter.carried(point))
    state = Record(truth=(point.dim,), filter=estimate, **carried)
    stream = Record(seed=float(point.ensemble.seed), member=())
    continuous = point.timing == "continuous"
    return Record(
        state=state,
        stage=state,
        slope=state,
        total=state,
        filter=point.filter.record(point),
        model=point.model.record(dt, point.filter.estimated, point.filter.needs_skew),
        true_model=point.true_model.record(dt)
        if point.table is None
        else Record(rate=None, change=None, tick=None),
        sensor=sensor(point, point.filter.needs_matrix or any(p.needs_matrix for p in chosen.values())),
        probes=Record(**{name: Record(**p.fields(point)) for name, p in chosen.items()}, **_PROBE_HOOKS),
        stream=stream,
        true_stream=stream,
        **_start_fields(point),
        relative=point.relative,
        noisy_truth=point.truth.noise_std > 0,
        kick=point.truth.noise_std * math.sqrt(dt),
        dt=dt,
        now=(),
        miss=(point.width,),
        error=(),
        rate=_rate,
        observe=_observe if continuous else None,
        innovate=_innovate if continuous else None,
        assimilate=None if continuous else _assimilate,
        integrate=iterate if point.model.is_map else INTEGRATORS[point.time.integrator],
    )


@kernel
def _measure_miss(run: Fields, state: Fields) -> None:
    miss, estimate = corner(run.miss, state.truth), corner(state.filter.estimate, state.truth)
    if run.relative:
        miss[:] = estimate
    else:
        miss[:] = estimate - state.truth


@kernel
def _innovate(run: Fields, state: Fields) -> None:
    """y - Hx, from x - z so that no digits cancel."""
    _measure_miss(run, state)
    run.sensor.apply(column(run.miss), column(run.sensor.innovation))
    run.sensor.innovation[:] = run.sensor.noise - run.sensor.innovation


@kernel
def _rate(run: Fields, state: Fields, out: Fields, time: Lanes, filtering: bool) -> None:
    run.true_model.tick(time)
    run.true_model.rate(state.truth, out.truth)
    if filtering:
        run.model.tick(time)
        run.sensor.tick(time)
        run.innovate(state)
        run.filter.rate(run.model, run.sensor, state.filter, out.filter)
        run.probes.rate(run, state, out)


@kernel
def _observe(run: Fields, step: int, data: Any) -> None:
    run.sensor.read(run.stream, step, data)
    if whole(run.sensor.changed):
        run.sensor.changed = splat(0.0)
        run.filter.adapt(run.sensor)
        run.probes.adapt(run.sensor)


@kernel
def _assimilate(run: Fields, step: int, data: Any) -> None:
    """At t = step dt, if an observation is due."""
    if run.sensor.due == step:
        _observe(run, step - 1, data)
        _innovate(run, run.state)
        run.filter.update(run.sensor, run.state.filter)
        run.probes.update(run, step)


@kernel
def _start_filter(run: Fields) -> None:
    truth = run.state.truth
    run.state.filter.estimate[:] = run.guess
    estimate, shift = corner(run.state.filter.estimate, truth), corner(run.miss, truth)
    if run.centred_on_truth:
        estimate[:] = truth
    else:
        run.centre.draw(run.stream, ESTIMATE, 1, estimate)
        estimate *= run.dilation
    if run.relative:
        estimate -= truth
    run.perturbation.draw(run.stream, ESTIMATE, 0, shift)
    estimate += run.dilation * shift
    run.bound = DIVERGENCE * sqrt(run.bound + truth @ truth + estimate @ estimate)
    run.filter.start(run.stream, run.state.filter)
    run.probes.start(run)


@kernel
def _disturb(run: Fields, step: int) -> None:
    truth = run.state.truth
    noise = corner(run.miss, truth)
    draw(run.true_stream, MODEL_NOISE, step, column(noise).T, True)
    truth += run.kick * noise
    if run.relative and step >= 0:
        noise *= -run.kick
        run.filter.shift(run.miss, run.state.filter)


@kernel
def _step(run: Fields, step: int, data: Any) -> None:
    """From t = step dt to the next. The spin-up's steps are negative."""
    filtering = step >= 0
    run.now = step * run.dt
    run.true_model.change(run.true_stream, step)
    run.model.change(run.true_stream, step)
    if filtering:
        run.observe(step, data)
        run.probes.begin(run, step)
    run.integrate(filtering)
    if run.noisy_truth:
        _disturb(run, step)
    if filtering:
        run.filter.settle(run.state.filter)
        run.probes.settle(run, step)


@kernel
def advance(run: Fields, saved: Array, step: int, stops: Any, picks: Any, data: Any) -> None:
    """Go from `step` to each of `stops` in turn, and there append the picked values to `saved`.

    A fresh run starts one step before its spin-up: that step draws the truth.
    """
    for n in range(len(stops)):
        while step < stops[n]:
            if step < -run.spinup:
                run.true_start.draw(run.true_stream, TRUTH, 0, run.state.truth)
                run.state.truth *= run.dilation
            else:
                _step(run, step, data)
            step += 1
            if step == 0:
                _start_filter(run)
            if step >= 0:
                run.assimilate(step, data)
        if len(picks):
            _measure_miss(run, run.state)
            error = sqrt(run.miss @ run.miss)
            run.error = where(error < run.bound, error, math.nan)
            run.probes.measure(run, step)
        for i in range(len(picks)):
            saved[n * len(picks) + i] = run.flat[picks[i]]
