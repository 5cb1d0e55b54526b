"""What a live filter watches at each update: whether it has diverged, and whether it has lost the track."""

import math

from ..compiler import Integer, Lanes, PerRun, Size, Vector, kernel, splat, sqrt, where, zeros
from ..diagnostics import of_groups
from ..diagnostics.context import Context
from ..diagnostics.innovations.gated import Gated
from ..diagnostics.innovations.innovation import Innovations
from ..diagnostics.predictions.outlook import FORESEES, Outlook
from ..diagnostics.predictions.predicted import MOST_UNASKED, work
from ..diagnostics.probe import Probe, Watched
from ..diagnostics.states.smoothed import Smoothed
from ..diagnostics.uncertainty.spread import Spread
from ..engine.driver import DIVERGENCE, Run
from ..filters.smoothing import Smoother
from ..observing.sources import FromData
from .point import SPARE_TIMES

# A measurement's surprise is its squared innovation over the expected one, and at most _MOST. So an outlier
# alone raises no alarm: that takes six in a row.
_MOST = 9.0
_RATE = 0.05  # at which the moving average forgets
_RAISED, _ENDED = 3.0, 1.5
_USUAL_TIMES = 10  # of a forecast
_FEWEST = 10  # values, whose variance then counts


class Watch(Probe):
    persistent = ("largest", "level", "alarm", "since")

    has_spread: Size
    largest: PerRun = zeros()
    """The length of the largest measurement so far."""
    is_sound: PerRun = zeros()
    level: PerRun
    """The moving average of the surprise."""
    alarm: PerRun = zeros()
    since: PerRun = zeros()
    """When the alarm was raised."""

    @classmethod
    def of(cls, context: Context) -> Probe:
        shared = {"has_spread": context.knows_spread and not context.filter.is_diffuse, "level": 1.0}
        if context.scored:
            return _AgainstForecast(**shared, is_gated=context.filter.is_gated)
        return _AgainstData(**shared, observed=context.setting.observed)

    def surprise(self, run: Watched) -> tuple[Lanes, Lanes]:
        """Of the values at the present time, summed; and their number."""
        raise NotImplementedError

    @kernel
    def measure(self, run: Run, step: int) -> None:  # type: ignore
        measured = run[FromData].measurement
        size = sqrt(measured @ measured)
        self.largest = where((size > self.largest) & (size < math.inf), size, self.largest)
        length = sqrt(run.difference @ run.difference)
        bound = where(run.bound > DIVERGENCE * self.largest, run.bound, DIVERGENCE * self.largest)
        self.is_sound = where(length < bound, 1.0, 0.0)
        if self.has_spread:
            self.is_sound = where(run[Spread].total < math.inf, self.is_sound, 0.0)
        total, count = self.surprise(run)
        mean = where(total < _MOST * count, total / count, _MOST)
        self.level += where(count > 0.0, _RATE * (mean - self.level), 0.0)
        self.since = where(self.alarm > 0.0, self.since, run.clock.now)
        self.alarm = where(self.level > _RAISED, 1.0, where(self.level < _ENDED, 0.0, self.alarm))


class _AgainstForecast(Watch):
    """For a filter that says how large its innovations should be. What its gate leaves out counts in full."""

    persistent = ("total", "count")

    is_gated: Size
    total: PerRun = zeros()
    count: PerRun = zeros()
    """These two are the sums up to the time before."""

    @kernel
    def surprise(self, run: Watched) -> tuple[Lanes, Lanes]:
        total, count = run[Innovations].misfit, run[Innovations].count
        if self.is_gated:
            total += _MOST * run[Gated].count
            count += run[Gated].count
        added_total, added_count = total - self.total, count - self.count
        self.total, self.count = total, count
        return added_total, added_count


class _AgainstData(Watch):
    """For any other. An innovation should be small beside the measurements' variation, or their noise."""

    persistent = ("counts", "means", "squares")

    observed: Size
    counts: Vector = zeros("observed")
    means: Vector = zeros("observed")
    squares: Vector = zeros("observed")
    """Of the deviations from the mean, summed as Welford (1962) does."""

    @kernel
    def surprise(self, run: Watched) -> tuple[Lanes, Lanes]:
        total, count = splat(0.0), splat(0.0)
        for i in range(self.observed):
            innovation, value = run[Innovations].latest[i], run[FromData].measurement[i]
            is_new = abs(innovation) < math.inf
            self.counts[i] += where(is_new, 1.0, 0.0)
            deviation = where(is_new, value - self.means[i], 0.0)
            self.means[i] += where(is_new, deviation / self.counts[i], 0.0)
            self.squares[i] += deviation * (value - self.means[i])
            noise = run.sensor.law.stds[i] + 1e-9 * abs(self.means[i])
            size = (
                innovation
                * innovation
                / (0.25 * self.squares[i] / self.counts[i] + 3.0 * noise * noise + 1e-300)
            )
            counts = is_new & (self.counts[i] >= _FEWEST)
            total += where(counts, where(size < _MOST, size, _MOST), 0.0)
            count += where(counts, 1.0, 0.0)
        return total, count


class Waiting(Smoothed):
    """It gives the smoother each time that has a measurement, and the others while it has room for them."""

    persistent = ("times", "first", "last")

    time: PerRun = zeros()
    """The present one, as the caller gave it."""
    times: Vector = zeros("kept")
    first: Integer = 0
    last: Integer = 0
    """The range of the saved times whose wait has ended at the present time."""

    remember = Smoothed.measure

    @kernel
    def measure(self, run: Watched, step: int) -> None:
        smoother = run[Smoother]
        self.first = self.last
        self.last = smoother.oldest
        has_room = smoother.saved - smoother.oldest < smoother.lag + SPARE_TIMES
        if has_room or run[Innovations].tick == run.clock.tick:
            self.times[smoother.saved % self.kept] = self.time
            self.remember(run, step)


def foresees(context: Context) -> bool:
    """Whether its forecasts have `predicted`."""
    return bool(FORESEES.holds(context)) and work(context) <= MOST_UNASKED // _USUAL_TIMES


def probes_of(context: Context) -> tuple[type[Probe], ...]:
    """Each comes after those that it reads."""
    needed = {
        Innovations: True,
        Gated: context.filter.is_gated,
        Spread: context.knows_spread,
        Waiting: context.setting.smoother_sizes.kept,
        Watch: True,
        Outlook: foresees(context),
    }
    needed |= {probe: True for variable in of_groups(context) for probe in variable.probes}
    return tuple(probe for probe, is_needed in needed.items() if is_needed)
