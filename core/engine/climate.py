"""A model's long-run mean and covariance, from free runs that share no draw with the truth."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from ..diagnostics.probe import JointState
from ..filters.free_run import FreeRun
from ..filters.setting import Climate
from ..models.initial import scattered
from .batch import run_batch
from .point import Point
from .program import Program
from .sections import Ensemble, Sections, Time, Truth

_MEMBERS = 16
_SAMPLES = 2000
_SEED = 2**53 - 1


@dataclass(frozen=True)
class _FreeRuns:
    spec: str
    point: Point = field(compare=False)
    check: Callable[[], None] = field(compare=False)


def free_runs(point: Point) -> Point | None:
    """None if the point's filter needs no climate."""
    steps = point.filter.climate_steps(point.setting)
    dt = point.time.dt
    if not steps:
        return None
    initial = scattered(point.true_initial, point.dim)
    noise = point.truth.noise_std
    sections = Sections(
        model=point.model,
        truth=Truth(initial=initial, noise_std=noise, per_member=True, spinup=steps // 10 * dt),
        filter=FreeRun(),
        ensemble=Ensemble(seed=_SEED),
        time=Time(dt=dt, end=steps * dt, integrator=point.time.integrator, tolerance=point.time.tolerance),
    )
    return Point(sections)


def climate(point: Point, check: Callable[[], None]) -> Climate | None:
    """`check` may raise, to abandon the free runs."""
    free = free_runs(point)
    return _moments(_FreeRuns(free.sections.model_dump_json(warnings="error"), free, check)) if free else None


@lru_cache(maxsize=8)
def _moments(runs: _FreeRuns) -> Climate:
    point, steps = runs.point, runs.point.timeline.steps
    saves = np.append(np.arange(0, steps, max(steps // _SAMPLES, 1)), steps)
    program = Program(point, ("truth",), saves * point.time.dt)
    history = run_batch(program, program.start(range(_MEMBERS)), runs.check).history(program, point)
    samples = np.ascontiguousarray(history[JointState.truth]).reshape(-1, point.dim)
    mean = samples.mean(axis=0)
    # BLAS sums in an order that depends on its threads, and results must not.
    return Climate(mean, np.einsum("ni,nj->ij", samples - mean, samples - mean) / (len(samples) - 1))
