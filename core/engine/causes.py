"""Why runs diverged: find the step in which each went wrong, and look at it."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..compiler.layouts import Layout
from ..diagnostics.errors.divergence import OWN_DRAW, TRUE_DRAW, Cause
from ..diagnostics.probe import JointState
from ..equations.draws import first_fault, impossible
from ..equations.trees import nodes
from ..filters.setting import Climate
from ..filters.states import CovarianceState, EnsembleState, FilterState
from ..models.base import Model
from ..models.clock import Clock
from ..models.drawing import DrawnParticles, DrawnTruth
from ..models.symbolic import Symbolic
from ..observing.extremes import Extreme, last_extreme
from ..observing.formula import Evaluated
from ..schema.section import Floats, Integers
from .driver import Run
from .inspection import Step
from .integrators import INTEGRATORS
from .other_truth import OtherTruth
from .point import Point
from .program import Program
from .replay import Failures, Flags, first_failures
from .state import State

# A truth that blows up may take a nearby estimate with it first, so it is followed this much further.
_FURTHER = 1.25
_SPINUP_GROWTH = 1e30  # of a truth that has blown up before t = 0
_OVERFLOWING = 1e50  # a covariance, or its root
_ONSET = 8  # steps
_AFTERMATH = 5  # rows of data, within which a failure is put down to an extreme measurement


def _known(state: State) -> Floats:
    """The time and the inputs, with a column for each run."""
    now, origin = state[Clock.now][:, None], state[Clock.origin][:, None]
    return np.hstack([now, state[Clock.value] + (now - origin) * state[Clock.slope]]).T


def _filter_state(state: State) -> Floats:
    offset, layout = state.layout.find(FilterState)
    return state.at(offset + np.arange(layout.size))


def _holds(layout: Layout, kind: type[FilterState]) -> bool:
    return issubclass(layout.find(FilterState)[1].owner, kind)


def _error(point: Point, state: State) -> Floats:
    estimate = state[FilterState.estimate][:, : point.dim]
    if point.context.twin and not point.relative:
        estimate = estimate - state[JointState.truth]
    return np.linalg.norm(estimate, axis=1)


def _truth(point: Point, state: State) -> Floats:
    return state[OtherTruth.whole_state if point.has_other_truth else JointState.truth]


def _truth_step(point: Point, state: State) -> Step:
    time = point.time.model_copy(update={"dt": point.true_dt})
    return Step(point.true_model, time, _truth(point, state).T, _known(state), ())


def _filter_step(point: Point, state: State) -> Step:
    """Of each run's estimate, or of all its particles."""
    states = state[EnsembleState.particles if _holds(state.layout, EnsembleState) else FilterState.estimate]
    states = states.reshape(state.runs, point.setting.width, -1)
    known = np.repeat(_known(state), states.shape[2], axis=1)
    return Step(point.carried_model, point.time, np.hstack([*states]), known, point.filter.estimated)


def _truth_causes(point: Point, earlier: State | None, before: State, after: State) -> Floats:
    step = _truth_step(point, before)
    unstable = (_truth_step(point, earlier) if earlier else step).is_unstable()
    tests = {Cause.TRUTH_LEFT_DOMAIN: step.outside, Cause.UNSTABLE_STEP: unstable}
    lost = np.isnan(after[JointState.truth]).all(axis=1)
    tests[Cause.TOLERANCE_NOT_MET] = lost & (point.true_stepping == "stiff")
    found = np.select([*tests.values()], [*tests], Cause.TRUTH_GREW)
    if isinstance(point.true_model, Symbolic) and point.true_model.has_draws:
        return np.where(after[DrawnTruth.fault], TRUE_DRAW + after[DrawnTruth.fault], found)
    return found


def _own_faults(point: Point, before: State, after: State) -> Floats:
    """Of the filter's draws. If it follows their means, its kernel notes none."""
    model, treatment = point.carried_model, point.filter.treatment(point.setting)
    if not (isinstance(model, Symbolic) and model.has_draws):
        return np.zeros(after.runs)
    if treatment.draws:
        return after[DrawnParticles.fault]
    faults = []
    for x, known in zip(before[FilterState.estimate], _known(before).T, strict=True):
        values = model.values | dict.fromkeys(point.filter.estimated)
        state = model.state_leaf(None if treatment.is_forgiving else x[:, None])
        faults.append(first_fault(model.trees, [*values.values()], state, known, False)[0])
    return np.array(faults, float)


def _has_domain(model: Model) -> bool:
    used = [node for tree in model.trees for node in nodes(tree)] if isinstance(model, Symbolic) else []
    roots = any(node[0] == "pow" and (node[2][0] != "number" or node[2][1] % 1) for node in used)
    return roots or any(node[0] in ("sqrt", "log", "log10", "asin", "acos") for node in used)


def _indefinite(after: State) -> Flags:
    if not _holds(after.layout, CovarianceState):
        return np.zeros(after.runs, bool)
    covariances = np.nan_to_num(after[CovarianceState.covariance], posinf=0.0, neginf=0.0)
    values = np.linalg.eigvalsh(covariances)
    return values[:, 0] < -1e-4 * np.abs(values.sum(axis=1))


def _rows_seen(point: Point, time: float) -> int:
    """By this time. A continuous filter is already on the line to the next row."""
    assert point.table is not None
    rows = int(point.table.times.searchsorted(time + 1e-6 * point.time.dt, "right"))
    return rows + 1 if point.timing == "continuous" else rows


def extreme_before(point: Point, time: float) -> Extreme | None:
    """The last extreme measurement that the filter has seen by this time."""
    if point.table is None or not point.filter.needs_observations:
        return None
    return last_extreme(point.table, point.tables.columns, _rows_seen(point, time))


def _follows_an_extreme(point: Point, after: State) -> Flags:
    def follows(time: float) -> bool:
        extreme = extreme_before(point, time)
        return extreme is not None and _rows_seen(point, time) - extreme.row <= _AFTERMATH

    times, runs = np.unique(after[Clock.now], return_inverse=True)
    return np.array([*map(follows, times)])[runs]


def _has_impossible_noise(point: Point, state: State) -> Flags:
    return state[Evaluated.failed] > 0 if point.observations.has_formula else np.zeros(state.runs, bool)


def impossibility(point: Point, before: State, after: State) -> str | None:
    """In words: the draw or the noise that was impossible in this step of one run, if any was."""
    if fault := int(_own_faults(point, before, after)[0]):
        model = point.carried_model
        assert isinstance(model, Symbolic)
        field, problem = impossible(model.trees, fault)
        return f"in {field}, {problem}; check its arguments, and the start"
    if _has_impossible_noise(point, after)[0] and np.isfinite(_filter_step(point, before).end).all():
        return impossible_noise(point)
    return None


def impossible_noise(point: Point) -> str:
    if point.noise_size.is_trials:
        return (
            "the binomial's probability, which observations.operator gives, was outside 0 to 1; "
            "keep it within, as in 1 / (1 + exp(-x)), or set model.bounds"
        )
    return (
        "observations.noise_std was zero, negative or no number at the state; "
        "keep it positive, as in 0.1 + 0.2 * abs(x)"
    )


def _filter_causes(
    point: Point, climate: Climate | None, earlier: State | None, before: State, after: State, steps: Integers
) -> Floats:
    if climate and not np.isfinite(climate.covariance).all():
        return np.full(len(steps), Cause.CLIMATE_NOT_FINITE)
    ensemble = _holds(before.layout, EnsembleState)
    dt = point.time.dt
    step = _filter_step(point, before)

    def anywhere(flags: Flags) -> Flags:
        return flags.reshape(len(steps), -1).any(axis=1) & (steps >= 0)

    error = _error(point, after)
    carried = _filter_state(after)[:, point.setting.width :]
    # The model alone steps well from there, and yet the filter's estimate is no number.
    unexplained = ~anywhere(~(np.abs(step.end).max(axis=0) < _OVERFLOWING)) & ~(error < np.inf)
    overflowed = ~np.isfinite(carried).all(axis=1) & (not ensemble)
    huge = np.abs(_filter_state(before)[:, point.setting.width :]).max(axis=1, initial=0) > _OVERFLOWING
    rates = point.filter.stiffness(point.setting).values()
    stiff = any(rate * dt > INTEGRATORS[point.time.integrator].stability for rate in rates)
    unstable = anywhere(step.is_unstable())
    if earlier:
        unstable |= anywhere(_filter_step(point, earlier).is_unstable())
    indefinite = _indefinite(after)
    tests = [
        (
            Cause.IMPOSSIBLE_NOISE,
            _has_impossible_noise(point, after) & ~anywhere(~np.isfinite(step.end.sum(axis=0))),
        ),
        (Cause.EXTREME_MEASUREMENT, _follows_an_extreme(point, after)),
        (Cause.UNSTABLE_STEP, unstable & point.model.is_affine),
        (Cause.COVARIANCE_GREW, huge & ~indefinite & (not ensemble)),
        (Cause.COVARIANCE_INDEFINITE, indefinite),
        (Cause.ESTIMATE_LEFT_DOMAIN, anywhere(step.outside)),
        (Cause.INFINITE_DERIVATIVE, anywhere(step.on_edge) & overflowed),
        (Cause.TOLERANCE_NOT_MET, ~(error < np.inf) & (point.setting.stepping == "stiff")),
        (Cause.UNSTABLE_GAIN, np.full(len(steps), stiff)),
        # A continuous correction moves the stages, perhaps out of the domain.
        (Cause.ESTIMATE_LEFT_DOMAIN, unexplained & (point.timing == "continuous") & _has_domain(point.model)),
        (Cause.UNSTABLE_AT_ESTIMATE, unstable),
        (Cause.FILTER_NOT_FINITE, unexplained),
    ]
    found = np.select([flags for _, flags in tests], [cause for cause, _ in tests], Cause.ERROR_GREW)
    faults = _own_faults(point, before, after)
    return np.where(faults, OWN_DRAW + faults, found)


def _truth_failures(program: Program, start: State, ends: Integers) -> Failures:
    drawn = start.copy()
    program.advance(drawn, start.tick + 1)
    limit = _SPINUP_GROWTH * (1 + np.linalg.norm(_truth(program.point, drawn), axis=1))
    del drawn  # a state may be large

    def wrong(state: State, runs: Integers) -> Flags:
        bound = np.fmin(limit[runs], state[Run.bound] if state.tick >= 0 else np.inf)
        return ~(np.linalg.norm(_truth(program.point, state), axis=1) < bound)

    return first_failures(program, start, np.ceil(_FURTHER * ends).astype(np.intp), wrong)


def _filter_failures(program: Program, start: State, ends: Integers) -> Failures:
    def wrong(state: State, runs: Integers) -> Flags:
        near = _error(program.point, state) < state[Run.bound]
        return ~(near & np.isfinite(_filter_state(state)).all(axis=1)) & (state.tick >= 0)

    return first_failures(program, start, ends, wrong)


def _earlier(program: Program, start: State, failures: Failures, first: int) -> Failures | None:
    """On a grid: the runs some steps before they fail, but not before the tick `first`. By the last step an
    unstable mode has become a spike, which cannot be told from a blow-up of the equations."""
    if not (program.point.model.domain and failures.found.any()):
        return None
    ticks = np.maximum(failures.steps - _ONSET, np.minimum(first, failures.steps))
    ends = np.where(failures.found, ticks + 1, start.tick)
    return first_failures(program, start, ends, lambda state, runs: state.tick > ticks[runs])


def causes(points: Sequence[tuple[slice, Program, Point]], start: State, ends: Integers) -> Floats:
    """Of fresh, like runs that will diverge by `ends`. Each point comes with its runs and its program."""
    found = np.full(start.runs, float(Cause.ERROR_GREW))
    first = points[0][1]

    def failed(failures: Failures) -> Iterator[tuple[Integers, Program, Point]]:
        for part, program, point in points:
            if len(runs := part.start + np.flatnonzero(failures.found[part])):
                yield runs, program, point

    if first.point.context.twin and not first.point.relative:
        truths = _truth_failures(first, start, ends)
        earlier = _earlier(first, start, truths, start.tick + 1)
        for runs, _, point in failed(truths):
            found[runs] = _truth_causes(point, earlier and earlier.around(runs)[0], *truths.around(runs))
        ends = np.where(truths.found, start.tick, ends)  # those need no other cause
    filters = _filter_failures(first, start, ends)
    earlier = _earlier(first, start, filters, 0)
    for runs, program, point in failed(filters):
        states = earlier and earlier.around(runs)[0], *filters.around(runs)
        found[runs] = _filter_causes(point, program.climate, *states, filters.steps[runs])
    return found
