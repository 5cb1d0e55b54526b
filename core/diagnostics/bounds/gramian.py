"""The observability gramian: how much of each direction the observations in a window of time reveal."""

import math
from functools import partial

import numpy as np

from ...compiler import Integer, Matrix, Record, Size, kernel, symmetric, zeros
from ...compiler.factor import add_identity
from ...models.firing import Jump
from ...schema.section import Floats
from ..context import Context
from ..probe import JointState, Probe, Watched
from ..stretches import each_time
from ..variable import AT_ONCE, Condition, History, Variable


class Interval(Record):
    """Since the last saved time: the propagator F, and the integral or sum of F'H'HF."""

    width: Size
    propagator: Matrix = zeros("width", "width")
    gramian: Matrix = zeros("width", "width")


class Gramian(Probe):
    needs_whole_run = True

    width: Size
    observed: Size
    continuous: Integer
    is_map: Integer
    stride: Integer
    seen: Matrix = zeros("observed", "width")

    @classmethod
    def of(cls, context: Context) -> Probe:
        setting = context.setting
        assert context.stride
        return cls(
            width=setting.width,
            observed=setting.observed,
            continuous=setting.timing == "continuous",
            is_map=setting.is_stepped,
            stride=context.stride,
        )

    @classmethod
    def carried(cls, context: Context) -> Record:
        return Interval(width=context.setting.width)

    @kernel
    def begin_step(self, run: Watched, step: int) -> None:
        if step % self.stride == 0:
            interval = run.state[Interval]
            interval.flat[:] = 0.0
            add_identity(interval.propagator, 1.0)

    @kernel
    def jump(self, run: Watched, event: Jump) -> None:
        event.turn(run.state.filter.estimate, run.state[Interval].propagator)

    @kernel
    def rate(self, run: Watched, state: JointState, out: JointState) -> None:
        now, slope = state[Interval], out[Interval]
        run.filter.linearise(run.model, state.filter.estimate, now.propagator, slope.propagator)
        if self.continuous:
            run.sensor.apply(now.propagator, self.seen)
            symmetric(slope.gramian)[:] = self.seen.T @ self.seen
        elif self.is_map:
            slope.gramian[:] = now.gramian

    @kernel
    def update(self, run: Watched, step: int) -> None:
        interval = run.state[Interval]
        run.sensor.apply(interval.propagator, self.seen)
        interval.gramian += self.seen.T @ self.seen


def _intervals(context: Context) -> int:
    """The saved intervals in the window, or 0 if it does not fit."""
    if not context.stride or (context.setting.is_stepped and context.setting.timing == "continuous"):
        return 0
    count = (context.options.window or 0) / (context.stride * context.setting.dt)
    fits = count <= context.steps // context.stride + 1e-9 and math.isclose(count, round(count))
    return round(count) if fits else 0


WINDOW = (
    Condition(
        "diagnostics.window, as a multiple of the time between saves and no longer than time.end", _intervals
    )
    & AT_ONCE
)
FIELDS = Interval.gramian, Interval.propagator


def _carried(gramian: Floats, back: Floats) -> Floats:
    return back.mT @ gramian @ back


def _joined(
    earlier: tuple[Floats, Floats], later: tuple[Floats, Floats], shift: int
) -> tuple[Floats, Floats]:
    """Two windows as one. Each is its gramian and the propagator from its end back to its start."""
    (before, far) = (np.roll(each, shift, axis=1) for each in earlier)
    (gramian, back) = later
    return gramian + each_time(_carried, before, back), each_time(np.matmul, far, back)


def _eigenvalues(history: History) -> Floats:
    """Definition 1 of Zhuk & Polyakov (2021), with R = I. Intervals are joined into windows by doubling."""
    context = history.context
    assert context.stride
    gramians, forward = (np.nan_to_num(history[field], posinf=0, neginf=0) for field in FIELDS)
    back = each_time(np.linalg.pinv, forward)
    count = _intervals(context)
    total = single = each_time(_carried, gramians, back), back
    length = 1
    for bit in f"{count:b}"[1:]:
        total = _joined(total, total, length)
        length = 2 * length
        if bit == "1":
            total = _joined(single, total, length)
            length = length + 1
    index = np.arange(len(history.times))
    last = np.minimum(history.last, context.steps // context.stride)
    whole = np.isfinite(total[0]).all(axis=(-1, -2)) & (count <= index) & (index <= last[:, None])
    values = each_time(np.linalg.eigvalsh, np.where(whole[..., None, None], total[0], 0.0))[..., ::-1]
    return np.where(whole[..., None], values, np.nan)


def alpha(history: History) -> Floats:
    return np.fmin.reduce(history.once(_eigenvalues)[..., -1], axis=1)


_variable = partial(
    Variable, fields=FIELDS, probes=(Gramian,), needs=WINDOW, directions=lambda context: context.setting.width
)

VARIABLES = [
    _variable(
        "gramian_eigenvalues",
        "the eigenvalues of the unweighted observability gramian along the estimate, over the window that"
        " ends at this time",
        ("time", "direction"),
        lambda history: history.once(_eigenvalues),
        brings=("alpha",),
    ),
    _variable("alpha", "the least eigenvalue of the gramian over all windows", (), alpha),
]
