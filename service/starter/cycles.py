"""Finding a season or another cycle in a series, from its periodogram."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.schema.section import Floats

_MOST_SAMPLES = 2048
_FEWEST_SAMPLES = 10
_FEWEST_CYCLES = 2.5
_MOST_HARMONICS = 6
_PADDING = 8
_NEIGHBOURS = 100
_ROUNDING = 1e-12  # the power that is left of a straight line
# These are multiples of a median power. Noise reaches r times its median with a chance of about 2^-r.
_PEAK = 20
_EXPECTED_PEAK = 8
_SEASON_RATIO = 5  # an F statistic, which is about 1 for noise


class Cycle(NamedTuple):
    period: float
    """In model time."""
    doubt: float
    """The factor by which the period may be wrong. It is 1 for a period of the calendar."""
    harmonics: int

    @property
    def is_season(self) -> bool:
        """A season has a known period, and does not fade."""
        return self.doubt == 1


def _periodogram(samples: Floats, size: int) -> Floats:
    """Padded to this size. It has both halves, so that the highest frequency has neighbours on each side."""
    taper = np.minimum(2 * np.hanning(len(samples) + 2)[1:-1], 1)
    return np.abs(np.fft.fft(samples * taper, size)) ** 2


class _Spectra:
    """The periodograms of the values and of their changes, for samples that are `gap` apart.

    The first is flat for noise, and the second for a wandering level. So a cycle must stand out in both.
    """

    def __init__(self, samples: Floats, gap: float) -> None:
        steps = np.arange(len(samples))
        line = np.polyval(np.polyfit(steps, samples, 1), steps)
        self.size = _PADDING * (len(samples) - 1)
        self.span = self.size * gap
        """Divided by a period, it gives that period's place."""
        self.gap = gap
        self.series = [each - each.mean() for each in (samples - line, np.diff(samples))]
        self.powers = np.array([_periodogram(each, self.size) for each in self.series])

    def _stands_out(self, place: int, factor: float) -> bool:
        reach = min(place - 1, _NEIGHBOURS * _PADDING)
        around = self.powers[:, place - reach : place + reach + 1]
        return bool((self.powers[:, place] > factor * np.median(around, axis=1)).all())

    def _ratios(self, period: float) -> Floats:
        """The F statistic of each harmonic, from a regression of each series on all of them."""
        frequencies = np.arange(1, len(self._multiples(period)) + 1) * self.gap / period
        ratios = []
        for series in self.series:
            angles = 2 * np.pi * np.outer(np.arange(len(series)), frequencies)
            waves = np.hstack([np.cos(angles), np.sin(angles)])
            weights = np.linalg.lstsq(waves, series, rcond=1e-6)[0]
            noise = np.sum((series - waves @ weights) ** 2) / max(len(series) - len(weights) - 2, 1)
            explained = np.sum((waves * weights) ** 2, axis=0).reshape(2, -1).mean(axis=0)
            ratios.append(explained / max(noise, _ROUNDING))
        return np.array(ratios)

    def _multiples(self, period: float) -> list[int]:
        places = (round(n * self.span / period) for n in range(1, _MOST_HARMONICS + 1))
        return [place for place in places if place <= self.size // 2]

    def highest_peak(self) -> int | None:
        power = self.powers[0]
        places = np.arange(int(_FEWEST_CYCLES * _PADDING), self.size // 2 + 1)
        tops = places[(power[places] > power[places - 1]) & (power[places] >= power[places + 1])]
        peaks = [place for place in tops.tolist() if self._stands_out(place, _PEAK)]
        return max(peaks, key=lambda place: power[place], default=None)

    def has_season(self, period: float) -> bool:
        """A period that is known beforehand needs less evidence, and its harmonics count towards that."""
        places = self._multiples(period)
        if not places or places[0] < 2 * _PADDING:
            return False
        return bool((self._ratios(period).mean(axis=1) > _SEASON_RATIO).all())

    def is_harmonic(self, place: int, period: float) -> bool:
        return any(abs(place - each) < _PADDING / 2 for each in self._multiples(period))

    def harmonics(self, period: float) -> int:
        of_changes = self._ratios(period)[1]
        seen = [
            n + 1
            for n, place in enumerate(self._multiples(period))
            if of_changes[n] > _SEASON_RATIO or self._stands_out(place, _EXPECTED_PEAK)
        ]
        return max(seen, default=1)


def find_cycle(times: Floats, values: Floats, gap: float, calendar: Sequence[float]) -> Cycle | None:
    """The strongest among the latest values. `calendar` has the lengths of a day, a week and a year."""
    count = round(min((times[-1] - times[0]) / gap, _MOST_SAMPLES))
    samples = np.interp(times[-1] - gap * np.arange(count, -1, -1), times, values)
    if count < _FEWEST_SAMPLES or not np.ptp(samples):
        return None
    spectra = _Spectra((samples - samples[0]) / np.ptp(samples), gap)
    if spectra.powers[0].max() < _ROUNDING:
        return None
    peak = spectra.highest_peak()
    for period in calendar:
        is_at_peak = peak and abs(spectra.span / period - peak) < _PADDING / 2
        if is_at_peak or (spectra.has_season(period) and (not peak or spectra.is_harmonic(peak, period))):
            return Cycle(period, 1, spectra.harmonics(period))
    if not peak:
        return None
    period = spectra.span / peak
    return Cycle(period, 1 + max(_PADDING / peak, 0.15), spectra.harmonics(period))
