"""Warnings that say why runs diverged, and what to do about it."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from ....core.diagnostics.errors.divergence import CAUSE, OWN_DRAW, TRUE_DRAW, Cause
from ....core.engine.batch import Status
from ....core.engine.causes import extreme_before, impossible_noise
from ....core.engine.point import Point
from ....core.equations.draws import impossible
from ....core.models.symbolic import Symbolic
from ....core.schema.section import Floats
from .outcomes import Outcomes

_DOMAIN = "left the domain of a function such as sqrt or log"
_GUARD = "guard its argument, as in sqrt(max(x, 0))"

_MESSAGES = {
    Cause.TRUTH_GREW: "the truth of {runs} blew up {when}: the model itself grows without bound from there, "
    "whatever the filter; check the equations, the parameters and truth.initial",
    Cause.TRUTH_LEFT_DOMAIN: f"the truth of {{runs}} {_DOMAIN} {{when}}; {_GUARD}, or change truth.initial",
    Cause.UNSTABLE_STEP: "{subject} blew up {when}, since the step is unstable for this model; "
    "shorten time.dt",
    Cause.UNSTABLE_GAIN: "{runs} diverged {when}, since the step is unstable for the filter's gain; shorten "
    "time.dt, or lower the gain",
    Cause.UNSTABLE_AT_ESTIMATE: "{runs} diverged {when}, since the estimate reached states at which the step "
    "is unstable; shorten time.dt, and if that only delays it, check the filter and the first estimate",
    Cause.ESTIMATE_LEFT_DOMAIN: f"{{runs}} diverged {{when}}, since the estimate or a particle {_DOMAIN}; "
    + _GUARD,
    Cause.INFINITE_DERIVATIVE: "{runs} diverged {when}, since a derivative of the model was infinite at the "
    "estimate, as that of sqrt(x) is at 0; start away from there, write sqrt(max(x, 0)), or use enkf",
    Cause.COVARIANCE_INDEFINITE: "{runs} diverged {when}, since the covariance lost its positive "
    "definiteness; shorten time.dt, or lower filter.initial_covariance or filter.observation_weight",
    Cause.COVARIANCE_GREW: "{runs} diverged {when}, since the covariance grew until it overflowed; "
    "observe the directions that grow, or lower the inflation",
    Cause.ERROR_GREW: "{runs} diverged {when}, since the {distance} grew without bound: the filter does not "
    "hold back the model's growth; observe more, change the filter or its gain, or start nearer",
    Cause.CLIMATE_NOT_FINITE: "{runs} diverged {when}, since the free runs that give the filter its climate "
    "blew up; see with the filter none why the model does",
    Cause.FILTER_NOT_FINITE: "{runs} diverged {when}, since the filter's own arithmetic gave no finite "
    "number; look for a covariance or a noise that is singular or extreme",
    Cause.TOLERANCE_NOT_MET: "{subject} diverged {when}, since the stiff integrator could not meet its "
    "tolerance: a solution blows up, leaves a domain or chatters at a jump; set model.bounds, or shorten dt",
    Cause.EXTREME_MEASUREMENT: "{runs} diverged {when}, just after {measurement}, which is far beyond the "
    "others; correct it, or list it in observations.format.missing",
    Cause.IMPOSSIBLE_NOISE: "{runs} ended {when}, since {noise}",
    Cause.NOT_SOUGHT: "{runs} diverged {when}, and the state is too large to find out why; shorten "
    "time.dt, or try a smaller state, which gives the cause",
    Cause.WITH_A_PROGRAM: "{runs} diverged {when}, and a program is not run again to find out why; if its "
    "output was not finite, the worker's log has the particle and a folder with its input",
}
_UNRECORDED = "{runs} diverged {when}; this store does not record why, so run its spec into a new one"
_UNRECORDED_IN_SPINUP = "the truth of {runs} blew up {when}; check truth.initial, or shorten time.dt"
_GREW_ON_A_GRID = (
    "the truth of {runs} blew up {when}, whatever the filter; try half of time.dt, and then more points or "
    "more diffusion, and if it still does, check the equations and truth.initial"
)
_OF_TRUTH = (Cause.TRUTH_GREW, Cause.TRUTH_LEFT_DOMAIN, Cause.UNSTABLE_STEP, Cause.TOLERANCE_NOT_MET)


def _extreme(point: Point, time: float) -> str:
    table, extreme = point.table, extreme_before(point, time)
    if table is None or extreme is None:
        return "a measurement"
    column = table.names[extreme.column]
    return f"the measurement {table.values[extreme]:g} in {table.place(extreme.row)} of column {column!r}"


def _counted(ends: Floats) -> str:
    return f"{len(ends)} run{'s' if len(ends) > 1 else ''}"


def _message(point: Point, cause: Cause | None, ends: Floats) -> str:
    """`ends` are the first saved times at which these runs had diverged."""
    runs = _counted(ends)
    in_spinup = point.timeline.spinup_steps and not ends.any() and cause in (*_OF_TRUTH, None)
    text = _MESSAGES[cause] if cause else _UNRECORDED_IN_SPINUP if in_spinup else _UNRECORDED
    if cause == Cause.TRUTH_GREW and point.model.domain:
        text = _GREW_ON_A_GRID
    if cause in (Cause.TRUTH_GREW, Cause.UNSTABLE_STEP) and point.has_other_truth:
        text += "; if the truth needs shorter steps than the filter's model, raise truth.substeps"
    return text.format(
        runs=runs,
        when="in the spin-up" if in_spinup else f"by t = {ends.max():.6g}",
        subject=f"the truth of {runs}" if in_spinup else runs,
        distance="error" if point.context.twin else "estimate",
        noise=impossible_noise(point) if cause == Cause.IMPOSSIBLE_NOISE else "",
        measurement=_extreme(point, ends.min()) if cause == Cause.EXTREME_MEASUREMENT else "",
    )


def _impossible_draw(point: Point, code: int, ends: Floats) -> str:
    is_truth = code < OWN_DRAW
    model = point.true_model if is_truth else point.carried_model
    assert isinstance(model, Symbolic)
    field, problem = impossible(model.trees, code % TRUE_DRAW)
    runs = f"{'the truth of ' * is_truth}{_counted(ends)}"
    remedy = "check its arguments, and the start"
    return f"{runs} met an impossible draw by t = {ends.max():.6g}: in {field}, {problem}; {remedy}"


def by_cause(point: Point, codes: Floats, ends: Floats) -> Iterator[str]:
    codes = np.nan_to_num(codes)
    for code, _ in Counter(codes.tolist()).most_common():
        if code > TRUE_DRAW:
            yield _impossible_draw(point, int(code), ends[codes == code])
        else:
            yield _message(point, Cause(code) if code else None, ends[codes == code])


def warnings(runs: Outcomes) -> list[list[str]]:
    """For each point, one for each cause, the commonest first."""
    diverged = runs.status == Status.DIVERGED
    store = runs.store
    if not diverged.any() or runs.store.experiment.pooled:  # whose series are named in `pools.py`
        return [[] for _ in runs.points]
    ends = store.read("end_time", *runs.rows)
    codes = store.read(CAUSE, *runs.rows) if CAUSE in store.arrays else np.zeros(ends.shape)
    return [
        list(by_cause(point, codes[n, diverged[n]], ends[n, diverged[n]]))
        for n, point in enumerate(runs.points)
    ]
