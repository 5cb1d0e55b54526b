"""A model's long-run mean and covariance, from free runs that share no draw with the truth."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ..caching import cached
from ..compiler import kernel
from ..diagnostics.probe import JointState
from ..filters.assumptions import EstimatesParameters
from ..filters.base import Algorithm
from ..filters.climate import CLIMATE_RUNS
from ..filters.free_run import FreeRun
from ..filters.setting import Climate, Setting
from ..filters.states import FilterState
from ..grids.domain import Domain
from ..interrupts import check_interrupt
from ..models.base import Dynamics
from ..models.initial import scattered
from ..observing.observations import Observations
from ..observing.sensor import Sensor
from ..schema.section import Floats, Integers
from .batch import run_batch
from .cost import kernel_seconds
from .point import Point
from .program import Program
from .recording import Recording
from .sections import Ensemble, Sections, Time, Truth

_SAMPLES = 2000
_PROGRAM_SAMPLES = 100  # each of which is a call
_SEED = 2**53 - 1
_HELD = 2**22  # numbers of the samples that are in memory at once
_ROWS = 16  # of the covariance, between looks at the interrupt
_SAMPLE_SECONDS, _PRODUCT_SECONDS = 1e-8, 1.1e-10  # for a number of a sample, and for a product of two


@dataclass(frozen=True)
class _FreeRuns:
    spec: str
    with_covariance: bool
    states: int
    point: Point = field(compare=False)


class _Still(Algorithm[FilterState]):
    @kernel
    def rate(self, model: Dynamics, sensor: Sensor, state: FilterState, out: FilterState) -> None:
        out.estimate[:] = state.estimate


class _Idle(FreeRun):
    """Only the truth is sampled, so a program is spared the calls for an estimate."""

    def algorithm(self, setting: Setting) -> Algorithm[FilterState]:
        return _Still()


def free_runs(point: Point, keep_signs: bool = False) -> Point | None:
    """None if the point's filter needs no climate. `keep_signs` is for the scatter of their starts."""
    steps = point.filter.climate_steps(point.setting)
    dt = point.time.dt
    if not steps:
        return None
    initial = point.free_initial  # a blur would leave no count whole, and draws part the runs by themselves
    if not point.model.has_draws:
        initial = scattered(initial, point.guessed_components, keep_signs)
    spinup = max(steps // 10 * dt, point.truth.spinup if point.model.domain else 0.0)
    changes = {"initial": initial, "model": {}, "per_member": True, "spinup": spinup, "substeps": 1}
    changes |= {"noise_std": 0.0, "noise_length_scale": None} if point.true_components_differ else {}
    # The model's own values of estimated parameters are the truth's.
    guesses = point.filter.guesses if isinstance(point.filter, EstimatesParameters) else {}
    sections = Sections(
        model=point.model.varied(guesses) if guesses else point.model,
        truth=Truth(**dict(point.truth) | changes),
        observations=Observations(interval=steps * dt if point.model.is_program else None),
        filter=_Idle() if point.model.is_program else FreeRun(),
        ensemble=Ensemble(seed=_SEED),
        time=Time(dt=dt, end=steps * dt, integrator=point.time.integrator, tolerance=point.time.tolerance),
    )
    return Point(sections)


def climate(point: Point) -> Climate | None:
    """Free runs that blow up may have started out of the model's range, such as with a negative count. They
    are then tried again from starts that keep their signs."""
    found = _climate_of(point, free_runs(point))
    if found is None or np.isfinite(found.mean).all():
        return found
    return _climate_of(point, free_runs(point, keep_signs=True))


def _climate_of(point: Point, free: Point | None) -> Climate | None:
    if free is None:
        return None
    spec = free.sections.model_dump_json(warnings="error")
    runs = _FreeRuns(
        spec,
        point.filter.reads_climate_covariance(point.setting),
        point.filter.climate_states(point.setting),
        free,
    )
    return _states(runs) if runs.states else _moments(runs)


def _sampled_steps(free: Point) -> Integers:
    steps = free.timeline.steps
    samples = _PROGRAM_SAMPLES if free.model.is_program else _SAMPLES
    return np.append(np.arange(0, steps, max(steps // samples, 1)), steps)


def climate_seconds(free: Point, with_covariance: bool) -> float:
    """An estimate, for these free runs and their moments."""
    each = _SAMPLE_SECONDS + (free.dim * _PRODUCT_SECONDS if with_covariance else 0)
    moments = len(_sampled_steps(free)) * free.dim * each
    return CLIMATE_RUNS * (kernel_seconds(free, Recording(free, ("truth",)).layout) + moments)


def climate_bytes(free: Point, with_covariance: bool) -> int:
    """An estimate of the memory that they need."""
    samples = min(CLIMATE_RUNS * len(_sampled_steps(free)) * free.dim, _HELD)
    states = CLIMATE_RUNS * Recording(free, ("truth",)).layout.size
    return 8 * (4 * samples + states + (free.dim**2 if with_covariance else 0))


def _samples(free: Point, steps: Integers) -> Iterator[Floats]:
    """A state in each row, for one stretch of time after another. They end once a run has diverged."""
    times = steps * free.time.dt
    stretches = min(math.ceil(CLIMATE_RUNS * len(times) * free.dim / _HELD), len(times))
    state = None
    for stretch in np.array_split(times, stretches):
        program = Program(free, ("truth",), stretch)
        state = state or program.start(range(CLIMATE_RUNS))
        batch = run_batch(program, state)
        yield np.ascontiguousarray(batch.history(program, free)[JointState.truth]).reshape(-1, free.dim)
        if batch.status.any():
            return


def _add_squares(deviations: Floats, total: Floats) -> None:
    """Their outer products, or the diagonal of those if `total` is a vector.

    BLAS sums in an order that depends on its threads, and results must not.
    """
    if total.ndim == 1:
        total += np.einsum("ni,ni->i", deviations, deviations)
        return
    for first in range(0, len(total), _ROWS):
        check_interrupt()
        rows = slice(first, first + _ROWS)
        total[rows] += np.einsum("ni,nj->ij", deviations[:, rows], deviations)


def _roughness(deviations: Floats, domain: Domain) -> Floats:
    """For each field and axis: the mean square of the difference between neighbours, summed over the rows."""
    found = np.zeros((len(domain.fields), len(domain.grid.axes)))
    fields = deviations.reshape(len(deviations), len(found), *domain.grid.shape)
    for n in range(found.shape[1]):
        differences = np.diff(fields, axis=2 + n).reshape(len(deviations), len(found), -1)
        found[:, n] = np.einsum("nfi,nfi->f", differences, differences) / differences.shape[2]
    return found


@np.errstate(all="ignore")
def _length_scales(roughness: Floats, variances: Floats, domain: Domain) -> Floats:
    """Those of the Gaussians that give neighbours the correlation that they have on average."""
    correlations = 1 - roughness / (2 * variances.reshape(len(roughness), -1).mean(axis=1, keepdims=True))
    spacings = np.array([axis.spacing for axis in domain.grid.axes.values()])
    return np.where(correlations > 0, spacings / np.sqrt(2 * np.log(1 / correlations)), 0.0)


@cached(8)
def _moments(runs: _FreeRuns) -> Climate:
    """The stretches are joined by the update of Chan, Golub & LeVeque (1979)."""
    dim = runs.point.dim
    count, mean, squares = 0, np.zeros(dim), np.zeros((dim, dim) if runs.with_covariance else dim)
    own = runs.point.model.domain
    domain = own if isinstance(own, Domain) and not runs.with_covariance else None
    roughness = np.zeros(())
    for samples in _samples(runs.point, _sampled_steps(runs.point)):
        own_mean = samples.mean(axis=0)
        samples -= own_mean
        shift, share = own_mean - mean, len(samples) / (count + len(samples))
        for deviations in (samples, math.sqrt(count * share) * shift[None]):
            _add_squares(deviations, squares)
            roughness = roughness + (_roughness(deviations, domain) if domain else 0.0)
        mean += share * shift
        count += len(samples)
    length_scales = _length_scales(roughness, squares, domain) if domain else None
    squares /= count - 1
    return Climate(mean, squares, length_scales=length_scales)


@cached(8)
def _states(runs: _FreeRuns) -> Climate:
    """At evenly spaced times. If a run has diverged, all are NaN."""
    steps = np.linspace(0, runs.point.timeline.steps, runs.states // CLIMATE_RUNS).round().astype(np.intp)
    found = np.concatenate([*_samples(runs.point, steps)])
    states = found if np.isfinite(found).all() else np.full((runs.states, runs.point.dim), np.nan)
    return Climate(states.mean(axis=0), states.var(axis=0), states)
