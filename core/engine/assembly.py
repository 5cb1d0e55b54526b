"""From a point to the record of one of its runs."""

import math
from collections.abc import Collection
from dataclasses import replace
from functools import lru_cache

from ..diagnostics.probe import JointState, Probe, RunStream
from ..filters.base import Algorithm, Filter
from ..filters.setting import Climate, Setting
from ..filters.states import State
from ..models.base import Dynamics
from ..models.initial import Normal
from ..observing.noise import colouring
from ..observing.sources import Lines, Rows, Simulated, Source
from ..simd import Record
from ..simd.records import group
from .driver import ContinuousRun, DiscreteRun, Run, TruthStream
from .integrators import INTEGRATORS, Iteration
from .point import Point
from .starts import Start, start


@lru_cache(maxsize=8)
def _perturbation(dim: int, std: float | None, norm: float | None) -> Start:
    """A state drawn around zero."""
    return start(Normal(std=1.0 if norm else std or 0.0, norm=norm or None), dim, "ensemble")


def _source(point: Point) -> Source:
    if point.table is None:
        root, every = point.observations.draw_root(point.dim, point.time.dt), point.interval_steps
        return Simulated(
            observed=point.observed,
            due=every,
            interval=every,
            noisy=bool(root.any()),
            colouring=colouring(root),
        )
    if point.timing == "discrete":
        return Rows(observed=point.observed, due=int(point.first_measured_step))
    return Lines(observed=point.observed, dt=point.time.dt)


def _algorithm(filter: Filter, setting: Setting) -> Algorithm[State]:
    algorithm, needed = filter.algorithm(setting), "update" if setting.timing == "discrete" else "rate"
    if filter.needs_observations and getattr(type(algorithm), needed) is getattr(Algorithm, needed):
        raise TypeError(f"{type(filter).__name__} takes {setting.timing} observations, but has no {needed}")
    return algorithm


def assemble(point: Point, probes: Collection[type[Probe]], climate: Climate | None) -> Run:
    """The caller fills in the member numbers of the streams."""
    context, ensemble, dim, dt = point.context, point.ensemble, point.dim, point.time.dt
    filter = context.filter
    setting = replace(point.setting, climate=climate) if climate else point.setting
    carried = [record for probe in probes if (record := probe.carried(context)) is not None]
    state = JointState(dim=dim, filter=filter.state(setting), probes=group(Record, carried))
    needs_matrix = filter.needs_matrix or any(probe.needs_matrix for probe in probes)
    true_start = start(point.true_initial, dim, "truth.initial")
    return (ContinuousRun if point.timing == "continuous" else DiscreteRun)(
        width=setting.width,
        dt=dt,
        active=1.0,
        stop_below=point.time.stop_below or 0.0,
        state=state,
        integrator=(Iteration if point.model.is_map else INTEGRATORS[point.time.integrator]).of(state),
        filter=_algorithm(filter, setting),
        model=point.model.dynamics(dt, filter.estimated, filter.needs_skew),
        sensor=point.observations.operator.sensor(dim, setting.width, dt, needs_matrix, not context.twin),
        source=_source(point),
        probes=group(Probe, [probe.of(context) for probe in probes]),
        stream=RunStream(seed=ensemble.seed),
        relative=context.relative,
        true_model=point.true_model.dynamics(dt) if context.twin else Dynamics(),
        true_stream=TruthStream(seed=ensemble.seed),
        true_start=true_start if context.twin else Start(),
        spinup=point.spinup_steps,
        noisy_truth=point.truth.noise_std > 0,
        noise_scale=point.truth.noise_std * math.sqrt(dt),
        centred_on_truth=ensemble.initial is None and context.twin,
        centre=true_start if ensemble.initial is None else start(ensemble.initial, dim, "ensemble.initial"),
        perturbation=_perturbation(dim, ensemble.initial_std, ensemble.initial_norm),
        first_guess=filter.first_guess(setting),
        dilation=point.dilation,
        bound=1.0 if point.table is None else 1.0 + point.table.magnitude**2,
    )
