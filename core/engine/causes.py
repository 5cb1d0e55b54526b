"""Why runs diverged: find the step in which each went wrong, and look at it."""

import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..compiler import Field
from ..compiler.layouts import Layout
from ..diagnostics.errors.divergence import Cause
from ..diagnostics.probe import JointState
from ..equations.trees import nodes
from ..filters.states import CovarianceState, EnsembleState, FilterState
from ..models.clock import Clock
from ..models.symbolic import Symbolic
from ..schema.section import Floats
from .batch import Schedule
from .driver import Integers, Run
from .inspection import Step
from .integrators import INTEGRATORS
from .recording import Recording
from .replay import Failures, Flags, advanced, first_failures

# A truth that blows up may take a nearby estimate with it first, so it is followed this much further.
_FURTHER = 1.25
_SPINUP_GROWTH = 1e30  # of a truth that has blown up before t = 0
_OVERFLOWING = 1e50  # a covariance, or its root


def _read(layout: Layout, records: Floats, field: Field) -> Floats:
    return records[:, layout.positions(field)]


def _known(layout: Layout, records: Floats) -> Floats:
    """The time and the inputs, with a column for each run."""
    now, origin = (_read(layout, records, field)[:, None] for field in (Clock.now, Clock.origin))
    inputs = _read(layout, records, Clock.value) + (now - origin) * _read(layout, records, Clock.slope)
    return np.hstack([now, inputs]).T


def _filter_state(layout: Layout, records: Floats) -> Floats:
    offset, state = layout.find(FilterState)
    return records[:, offset : offset + state.size]


def _holds(layout: Layout, kind: type[FilterState]) -> bool:
    return issubclass(layout.find(FilterState)[1].owner, kind)


def _error(recording: Recording, records: Floats) -> Floats:
    layout, point = recording.layout, recording.point
    estimate = _read(layout, records, FilterState.estimate)[:, : point.dim]
    truth = 0.0 if point.relative or not point.context.twin else _read(layout, records, JointState.truth)
    return np.linalg.norm(estimate - truth, axis=1)


def _truth_causes(recording: Recording, before: Floats, after: Floats) -> Floats:
    point, truth = recording.point, _read(recording.layout, before, JointState.truth)
    step = Step(point.true_model, point.time, truth.T, _known(recording.layout, before), ())
    tests = {Cause.TRUTH_LEFT_DOMAIN: step.outside, Cause.UNSTABLE_STEP: step.is_unstable()}
    lost = np.isnan(_read(recording.layout, after, JointState.truth)).all(axis=1)
    tests[Cause.TOLERANCE_NOT_MET] = lost & (point.setting.stepping == "stiff")
    return np.select([*tests.values()], [*tests], Cause.TRUTH_GREW)


def _has_domain(recording: Recording) -> bool:
    model = recording.point.model
    used = [node for tree in model.trees for node in nodes(tree)] if isinstance(model, Symbolic) else []
    roots = any(node[0] == "pow" and (node[2][0] != "number" or node[2][1] % 1) for node in used)
    return roots or any(node[0] in ("sqrt", "log", "log10", "asin", "acos") for node in used)


def _indefinite(layout: Layout, after: Floats) -> Flags:
    if not _holds(layout, CovarianceState):
        return np.zeros(len(after), bool)
    covariances = np.nan_to_num(_read(layout, after, CovarianceState.covariance), posinf=0.0, neginf=0.0)
    values = np.linalg.eigvalsh(covariances)
    return values[:, 0] < -1e-4 * np.abs(values.sum(axis=1))


def _filter_causes(recording: Recording, before: Floats, after: Floats, steps: Integers) -> Floats:
    point, layout, climate = recording.point, recording.layout, recording.climate
    if climate and not np.isfinite(climate.covariance).all():
        return np.full(len(steps), Cause.CLIMATE_NOT_FINITE)
    ensemble, dt = _holds(layout, EnsembleState), point.time.dt
    states = _read(layout, before, EnsembleState.particles if ensemble else FilterState.estimate)
    states = states.reshape(len(steps), point.setting.width, -1)
    known = np.repeat(_known(layout, before), states.shape[2], axis=1)
    step = Step(point.model, point.time, np.hstack([*states]), known, point.filter.estimated)

    def anywhere(flags: Flags) -> Flags:
        return flags.reshape(len(steps), -1).any(axis=1) & (steps >= 0)

    error, carried = _error(recording, after), _filter_state(layout, after)[:, point.setting.width :]
    # The model alone steps well from there, and yet the filter's estimate is no number.
    unexplained = ~anywhere(~(np.abs(step.end).max(axis=0) < _OVERFLOWING)) & ~(error < np.inf)
    overflowed = ~np.isfinite(carried).all(axis=1) & (not ensemble)
    huge = (
        np.abs(_filter_state(layout, before)[:, point.setting.width :]).max(axis=1, initial=0) > _OVERFLOWING
    )
    rates = point.filter.stiffness(point.setting).values()
    stiff = any(rate * dt > INTEGRATORS[point.time.integrator].stability for rate in rates)
    unstable, indefinite = anywhere(step.is_unstable()), _indefinite(layout, after)
    tests = [
        (Cause.UNSTABLE_STEP, unstable & point.model.is_affine),
        (Cause.COVARIANCE_GREW, huge & ~indefinite & (not ensemble)),
        (Cause.COVARIANCE_INDEFINITE, indefinite),
        (Cause.ESTIMATE_LEFT_DOMAIN, anywhere(step.outside)),
        (Cause.INFINITE_DERIVATIVE, anywhere(step.on_edge) & overflowed),
        (Cause.TOLERANCE_NOT_MET, ~(error < np.inf) & (point.setting.stepping == "stiff")),
        (Cause.UNSTABLE_GAIN, np.full(len(steps), stiff)),
        # A continuous correction moves the stages, perhaps out of the domain.
        (Cause.ESTIMATE_LEFT_DOMAIN, unexplained & (point.timing == "continuous") & _has_domain(recording)),
        (Cause.UNSTABLE_AT_ESTIMATE, unstable),
        (Cause.FILTER_NOT_FINITE, unexplained),
    ]
    return np.select([flags for _, flags in tests], [cause for cause, _ in tests], Cause.ERROR_GREW)


def _by_point(recordings: Sequence[Recording], failures: Failures) -> Iterator[tuple[Recording, list[int]]]:
    for recording, runs in itertools.groupby(np.flatnonzero(failures.found).tolist(), recordings.__getitem__):
        yield recording, list(runs)


def _truth_failures(
    schedule: Schedule, starts: Floats, ends: Integers, check: Callable[[], None]
) -> Failures:
    layout = schedule.layout
    drawn = advanced(schedule, starts, -schedule.spinup - 1, -schedule.spinup)
    limit = _SPINUP_GROWTH * (1 + np.linalg.norm(_read(layout, drawn, JointState.truth), axis=1))

    def wrong(records: Floats, runs: Integers, step: int) -> Flags:
        bound = np.fmin(limit[runs], _read(layout, records, Run.bound) if step >= 0 else np.inf)
        return ~(np.linalg.norm(_read(layout, records, JointState.truth), axis=1) < bound)

    return first_failures(schedule, starts, np.ceil(_FURTHER * ends).astype(np.intp), wrong, check)


def causes(
    recordings: Sequence[Recording],
    schedule: Schedule,
    starts: Floats,
    ends: Integers,
    check: Callable[[], None],
) -> Floats:
    """Of runs of one batch, each with its recording and its starting record, that diverged by `ends`."""
    found, first, layout = np.full(len(starts), float(Cause.ERROR_GREW)), recordings[0], schedule.layout
    rest = np.arange(len(starts))
    if first.point.context.twin and not first.point.relative:
        failures = _truth_failures(schedule, starts, ends, check)
        for recording, runs in _by_point(recordings, failures):
            found[runs] = _truth_causes(recording, failures.before[runs], failures.after[runs])
        rest = rest[~failures.found]

    def wrong(records: Floats, runs: Integers, step: int) -> Flags:
        near = _error(first, records) < _read(layout, records, Run.bound)
        return ~(near & np.isfinite(_filter_state(layout, records)).all(axis=1)) & (step >= 0)

    failures = first_failures(schedule, starts[rest], ends[rest], wrong, check)
    for recording, runs in _by_point([recordings[run] for run in rest.tolist()], failures):
        found[rest[runs]] = _filter_causes(
            recording, failures.before[runs], failures.after[runs], failures.steps[runs]
        )
    return found
