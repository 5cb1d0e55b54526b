"""The innovations of each group, summed after the burn-in."""

import math
from functools import partial

import numpy as np

from ...compiler import Field, Lanes, PerRun, Size, Vector, kernel, splat, where, whole, zeros
from ...filters.assumptions import AssumesNoise
from ...filters.variational.background import HasBackground
from ...observing.sources import Lines, Simulated
from ...schema.section import Floats
from ..context import Context
from ..innovations.innovation import AfterBurnIn
from ..probe import Probe, Watched
from ..variable import Condition, History, Variable

PASSIVE_RMS = "passive_innovation_rms"


def assumed_root(context: Context) -> Floats:
    """Of the noise's covariance as a discrete filter takes it, unless that `varies`."""
    filter, setting = context.filter, context.setting
    if isinstance(filter, HasBackground):
        return filter.assumed_root(setting)
    if isinstance(filter, AssumesNoise):
        return filter.noise_root(setting, definite=False)
    return setting.observations.draw_root(setting.dim, setting.dt)


def _varies(context: Context) -> bool:
    filter, setting = context.filter, context.setting
    return (
        filter.noise_varies(setting)
        if isinstance(filter, AssumesNoise)
        else setting.observations.noise_varies
    )


def _is_normalised(context: Context) -> bool:
    has_variance = context.filter.is_gaussian or context.setting.observations.distribution.additive
    return context.scored and has_variance


class GroupInnovations(AfterBurnIn):
    """The other probes of this folder read its `innovation` and `weights`."""

    persistent = ("count", "total", "squares", "normalised", "passive_count", "passive_squares")

    observed: Size
    groups: Size
    innovation: Vector = zeros("observed")
    """Of the latest observation, with its passive rows."""
    weights: Vector = zeros("observed")
    """1 for each of its rows that counts, and otherwise 0."""
    count: Vector = zeros("groups")
    total: Vector = zeros("groups")
    squares: Vector = zeros("groups")
    normalised: Vector = zeros("groups")
    passive_count: PerRun = zeros()
    passive_squares: PerRun = zeros()
    is_passive: Vector

    @classmethod
    def of(cls, context: Context) -> Probe:
        setting = context.setting
        shared = {
            "observed": setting.observed,
            "groups": len(context.groups.names),
            "burn_in": cls.threshold(context),
            "is_passive": context.groups.is_passive,
        }
        if setting.timing == "continuous":
            return _AtEachStep(**shared, width=setting.width) if context.twin else _AtMeasurements(**shared)
        if not _is_normalised(context):
            return _Discrete(**shared)
        root = assumed_root(context)
        return Normalised(
            **shared,
            has_spread=context.knows_spread,
            varying=_varies(context),
            stated=root**2 if root.ndim == 1 else (root**2).sum(axis=1),
        )

    @kernel
    def add(self, run: Watched, i: int, present: Lanes) -> None:
        group = whole(run.sensor.group[i])
        self.weights[i] = 0.0
        if group >= 0 and self.counts(run.clock.now):
            weight = self.weights[i] = present * run.active
            value = self.innovation[i] = where(weight > 0.0, self.innovation[i], 0.0)
            self.count[group] += weight
            self.total[group] += value
            self.squares[group] += value * value
            self.passive_count += self.is_passive[group] * weight
            self.passive_squares += where(self.is_passive[group] > 0.0, value * value, 0.0)

    @kernel
    def is_foreseen(self, i: int) -> Lanes:
        return splat(1.0)

    @kernel
    def add_observed(self, run: Watched) -> None:
        """The rows that the filter uses, and the passive ones; but not those that its gate left out."""
        for i in range(self.observed):
            withheld = run.passive.withheld[i] if run.passive.observed else 0.0
            self.add(run, i, (run.sensor.present[i] + withheld) * self.is_foreseen(i))


class _AtEachStep(GroupInnovations):
    width: Size
    padded: Vector = zeros("width")
    signal: Vector = zeros("observed")

    @kernel
    def begin_step(self, run: Watched, step: int) -> None:
        sensor = run.sensor
        sensor.predict(run.state.filter.estimate, self.innovation)
        if not run.relative:
            sensor.signal(run.state.truth, self.padded, self.signal)
        self.innovation[:] = run[Simulated].noise + (self.signal - self.innovation)
        sensor.angles.wrap(self.innovation)
        self.add_observed(run)


class _AtMeasurements(GroupInnovations):
    @kernel
    def begin_step(self, run: Watched, step: int) -> None:
        lines = run[Lines]
        run.sensor.predict(run.state.filter.estimate, self.innovation)
        self.innovation[:] = lines.newest - self.innovation
        run.sensor.angles.wrap(self.innovation)
        for i in range(self.observed):
            self.add(run, i, lines.is_new[i])


class _Discrete(GroupInnovations):
    @kernel
    def expect(self, run: Watched) -> None:
        self.innovation[:] = run.sensor.innovation

    @kernel
    def before_update(self, run: Watched, step: int) -> None:
        self.add_observed(run)


class Normalised(GroupInnovations):
    has_spread: Size
    varying: Size
    stated: Vector
    noise: Vector = zeros("observed")
    """The variance of each row's noise: the `stated` one, unless it is `varying`."""
    variances: Vector = zeros("observed")
    """Of each innovation, as the filter expects it."""

    @kernel
    def is_foreseen(self, i: int) -> Lanes:
        """A value that a diffuse start leaves open has no innovation."""
        return where(self.variances[i] >= math.inf, 0.0, 1.0)

    @kernel
    def expect(self, run: Watched) -> None:
        sensor = run.sensor
        self.innovation[:] = sensor.innovation
        self.variances[:] = 0.0
        if self.has_spread:
            run.filter.observed_variances(sensor, run.state.filter, self.variances)
        for i in range(self.observed):
            self.noise[i] = sensor.law.std(i) * sensor.law.std(i) if self.varying else self.stated[i]
        self.variances += self.noise

    @kernel
    def before_update(self, run: Watched, step: int) -> None:
        self.add_observed(run)
        for i in range(self.observed):
            group = whole(run.sensor.group[i])
            if group >= 0:
                square = self.innovation[i] * self.innovation[i] / self.variances[i]
                self.normalised[group] += where(self.weights[i] > 0.0, square, 0.0)


GROUPED = Condition("groups of observations", lambda context: context.groups.names)
NORMALISED = Condition("a discrete filter that knows its uncertainty", _is_normalised)
_PASSIVE = Condition("observations.passive", lambda context: context.groups.passive)
of_groups = partial(Variable, dims=("group",), needs=GROUPED, unasked=GROUPED)
_variable = partial(of_groups, probes=(GroupInnovations,))


def _per_value(history: History, total: Field) -> Floats:
    return history.totals[total] / history.totals[GroupInnovations.count]


VARIABLES = [
    _variable(
        "group_count",
        "how many values of each group were scored",
        compute=lambda history: history.totals[GroupInnovations.count],
        totals=(GroupInnovations.count,),
    ),
    _variable(
        "group_bias",
        "the mean innovation of each group",
        compute=lambda history: _per_value(history, GroupInnovations.total),
        totals=(GroupInnovations.total, GroupInnovations.count),
    ),
    _variable(
        "group_innovation_rms",
        "the root mean square of each group's innovations",
        compute=lambda history: np.sqrt(_per_value(history, GroupInnovations.squares)),
        totals=(GroupInnovations.squares, GroupInnovations.count),
    ),
    _variable(
        "group_normalised_innovation_squared",
        "the mean, in each group, of the squared innovation over the variance that the filter expects",
        compute=lambda history: _per_value(history, GroupInnovations.normalised),
        totals=(GroupInnovations.normalised, GroupInnovations.count),
        needs=GROUPED & NORMALISED,
    ),
    _variable(
        PASSIVE_RMS,
        "the root mean square of the innovations of all passive groups",
        dims=(),
        compute=lambda h: np.sqrt(
            h.totals[GroupInnovations.passive_squares] / h.totals[GroupInnovations.passive_count]
        ),
        totals=(GroupInnovations.passive_squares, GroupInnovations.passive_count),
        needs=_PASSIVE,
    ),
]
