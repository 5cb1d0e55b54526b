"""Whether a run has lost the truth, and for how long. docs/statistics.md gives the rules."""

import math
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ...compiler import Field, Integer, PerRun, Size, Vector, kernel, zeros
from ...schema.section import Floats
from ..context import Context
from ..lyapunov.observability import hidden_error_grows
from ..probe import Probe, Watched
from ..uncertainty.spread import Spread
from ..variable import TWIN, History, Variable

_SHARE = 0.5  # of the truth's standard deviation, below which no error is a loss
_SPREADS = 5.0  # an exact filter's error is beyond this many spreads less than once in a million times
_WORSE_THAN_THE_MEAN = 1.2  # standard deviations of the truth
_WINDOW = 30  # time scales of the truth, over which the error is averaged
_NEGLIGIBLE = 1e-8
_LARGEST_EXACT_TEST = 50

Flags = NDArray[np.bool_]


class Variability(Probe):
    """How far and how fast the truth moves, from its saved states; and what the spec says of noise."""

    dim: Size
    is_map: Integer
    observation_variance: PerRun
    """Of the noise that the filter takes in, as an error of one component."""
    model_variance: PerRun
    """Of the truth's noise, per unit time."""
    hidden_growth: PerRun
    """1 if no filter can keep the error bounded, -1 if an exact one can, and 0 if that is not known."""
    mean: Vector = zeros("dim")
    change: Vector = zeros("dim")
    count: PerRun = zeros()
    variance: PerRun = zeros()
    """Summed over the components, by Welford's method."""
    speeds: PerRun = zeros()
    """The sum of the squares of the truth's speed."""

    @classmethod
    def of(cls, context: Context) -> Probe:
        setting, variance = context.setting, 0.0
        observations = setting.observations
        if context.filter.needs_observations and observations.is_noisy:
            squares = (observations.draw_root(setting.dim, setting.dt) ** 2).sum()
            gain = observations.operator.squared_norm(setting.dim)
            is_known = not (observations.noise_varies or math.isnan(gain))
            variance = squares / setting.observed / gain if is_known else math.inf
        return cls(
            dim=setting.dim,
            is_map=setting.model.is_map,
            observation_variance=variance,
            model_variance=context.truth_noise * context.truth_noise,
            hidden_growth=_hidden_growth(context),
        )

    @kernel
    def measure(self, run: Watched, step: int) -> None:
        truth = run.state.truth
        self.count += 1.0
        share = 1.0 / self.count
        self.change[:] = truth - self.mean
        self.mean += share * self.change
        self.variance = (1.0 - share) * (self.variance + share * (self.change @ self.change))
        run.true_model.velocity(truth, self.change)
        if self.is_map:
            self.change -= truth
        self.speeds += self.change @ self.change


def _hidden_growth(context: Context) -> int:
    setting = context.setting
    if setting.dim > _LARGEST_EXACT_TEST or not setting.model.is_affine or not setting.model.is_plain:
        return 0
    if setting.model.constant_matrix is None or not setting.observations.operator.is_constant:
        return 0
    return 1 if hidden_error_grows(context) else -1


def _spread_field(context: Context) -> Field:
    return Spread.total if context.knows_spread else Watched.error


def _running_mean(values: Floats, half: NDArray[np.intp]) -> Floats:
    """Over each run's own number of saved times on either side. Near an end the window stays inside."""
    count = values.shape[1]
    width = np.minimum(2 * half + 1, count)[:, None]
    first = np.clip(np.arange(count) - half[:, None], 0, count - width)
    # Summed from the end, so that a large start leaves its rounding out of the small errors that follow.
    sums = np.pad(values[:, ::-1].cumsum(axis=1)[:, ::-1], [(0, 0), (0, 1)])
    return (np.take_along_axis(sums, first, 1) - np.take_along_axis(sums, first + width, 1)) / width


def _quarters(values: Floats) -> Floats:
    """The mean over each quarter of the run, as (quarter, run)."""
    values = values if values.shape[1] >= 4 else values.repeat(4, axis=1)
    return np.array([part.mean(axis=1) for part in np.array_split(values, 4, axis=1)])


def _rising(quarters: Floats, factor: Floats | float) -> Flags:
    return (quarters[3] > quarters[2]) & (quarters[2] > quarters[1]) & (quarters[3] > factor * quarters[1])


class _Verdicts:
    def __init__(self, history: History) -> None:
        self.history = history
        self.context = history.context
        self.errors = history[Watched.error]
        variances = history[Variability.variance]
        totals = history.totals
        self.std = np.sqrt(variances[:, -1])
        self.widening = variances[:, -1] / variances[:, len(history.times) // 2]
        """About 1 for a truth on its attractor; less if it comes to rest, and more if it leaves."""
        speed = np.sqrt(totals[Variability.speeds] / len(history.times))
        self.time_scale = (
            self.std / speed * (self.context.setting.dt if self.context.setting.model.is_map else 1)
        )
        self.noisy = totals[Variability.observation_variance] + totals[Variability.model_variance] > 0
        self.quarters = _quarters(self.errors)
        self.first = history.first_late

    def unbounded(self) -> Flags:
        """Where the truth itself may grow, its size says nothing, and the error's own growth decides."""
        context, quarters = self.context, self.quarters
        hidden = self.history.totals[Variability.hidden_growth]
        grows = _rising(quarters, np.where(self.noisy, 10.0, 1.5)) & (quarters[3] > quarters[0])
        if context.filter.uncertainty and context.knows_spread:
            spreads = _quarters(self.history[Spread.total])
            unexpected = (
                _rising(quarters, 1.5) & (quarters[3] > _SPREADS * spreads[3]) & (quarters[3] > quarters[0])
            )
            grows = unexpected | ((hidden == 0) & _rising(spreads, 2.0) & _rising(quarters, 1.5))
        may_grow = context.setting.model.is_affine | (self.widening > 2)
        excited = (self.errors[:, 0] > 0) | (context.truth_noise > 0)
        rounding = 0.0 if context.relative else 1e-12 * self.std
        return (may_grow & grows & (quarters[3] > rounding)) | ((hidden > 0) & excited)

    def found(self) -> Flags:
        """The error is dying away, or has done so."""
        _, second, third, last = self.quarters
        dying = (last < third / 2) & (third < second / 2) & ~self.noisy
        return dying | (self.errors[:, -1] <= _NEGLIGIBLE * self.errors.max(axis=1))

    def _explained(self, runs: Flags, errors: Floats, half: NDArray[np.intp], window: Floats) -> Floats:
        """The largest error that the noise accounts for."""
        context, totals = self.context, self.history.totals
        if context.knows_spread:
            return _SPREADS * _running_mean(self.history[Spread.total][runs], half)
        if context.setting.model.is_affine:
            return np.where(self.noisy[runs, None], np.inf, 0.0)
        variance = (
            totals[Variability.observation_variance][runs] + window * totals[Variability.model_variance][runs]
        )
        usual = np.quantile(errors, 0.25, axis=1)
        return np.minimum(_SPREADS * usual, np.sqrt(context.setting.dim * variance))[:, None]

    def spells(self, runs: Flags) -> Flags:
        """For these runs: the saved times at which they are lost."""
        times = self.history.times - self.history.times[0]
        std = self.std[runs, None]
        scale = self.time_scale[runs]
        window = np.fmin(_WINDOW * scale, times[-1] / 10)
        half = np.maximum(np.round(window / np.diff(times[:3]).max() / 2), 1).astype(np.intp)
        errors = _running_mean(self.errors[runs], half)
        explained = self._explained(runs, errors, half, window)
        if not self.context.setting.model.is_affine:
            # No spread excuses an estimate that is further from the truth than the truth's own mean is.
            well_sampled = (times[-1] > 3 * _WINDOW * scale) & (self.widening[runs] > 0.75)
            poor = self.errors[runs, self.first :].mean(axis=1) > _WORSE_THAN_THE_MEAN * std[:, 0]
            explained = np.where((well_sampled & poor)[:, None], 0.0, explained)
        large = (errors > _SHARE * std) & (errors > explained)
        # An excursion that is shorter than the window is no spell.
        lost = large & (_running_mean(_running_mean(large, half) == 1, half) > 0)
        # What comes before a run first finds the truth is its transient, if it then ends well.
        arrival = (~large & (errors <= 10 * errors.min(axis=1, keepdims=True))).argmax(axis=1)
        ends_well = ~lost[:, -math.ceil(len(times) / 10) :].any(axis=1)
        return lost & (np.arange(len(times)) >= (arrival * ends_well)[:, None])


def _lost_share(history: History) -> Floats:
    verdicts = _Verdicts(history)
    shares = np.zeros(len(history.last))
    finished = np.isfinite(verdicts.errors[:, -1])
    large = verdicts.errors[:, verdicts.first :].max(axis=1) > _SHARE * verdicts.std
    if (doubtful := finished & large & ~verdicts.found()).any():
        shares[doubtful] = verdicts.spells(doubtful)[:, verdicts.first :].mean(axis=1)
    return np.where(finished & verdicts.unbounded(), 1.0, shares)


_variable = partial(Variable, dims=(), probes=(Variability,), needs=TWIN, unasked=TWIN)
# `spread` is stored unasked wherever a filter has one, so its probe is there.
_verdict = partial(
    _variable,
    fields=(Watched.error, Variability.variance, _spread_field),
    totals=(
        Variability.speeds,
        Variability.observation_variance,
        Variability.model_variance,
        Variability.hidden_growth,
    ),
)

VARIABLES = [
    _verdict(
        "lost",
        "1 if the run lost the truth at some time after the burn-in",
        compute=lambda history: history.once(_lost_share) > 0,
    ),
    _verdict(
        "lost_share",
        "the share of the time after the burn-in for which the run was lost",
        compute=lambda history: history.once(_lost_share),
    ),
    _variable(
        "truth_std",
        "the standard deviation of the truth over time, on the scale of rmse",
        compute=lambda history: np.sqrt(history.final(Variability.variance) / history.context.setting.dim),
        fields=(Variability.variance,),
    ),
]
