"""Finding a season or another cycle in a series, as a peak of its periodogram."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.schema.section import Floats

_MOST_SAMPLES = 2048
_FEWEST_CYCLES = 2.5
_MOST_HARMONICS = 6
_PADDING = 8
_NEIGHBOURS = 100
# A peak is this many times the median of the frequencies around it. Noise reaches r times with chance 2^-r.
_PEAK = 20
_HARMONIC_PEAK = 8
_ROUNDING = 1e-12  # the power that is left of a straight line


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
    return np.abs(np.fft.fft((samples - samples.mean()) * taper, size)) ** 2


def _stands_out(power: Floats, place: int, factor: float) -> bool:
    reach = min(place - 1, _NEIGHBOURS * _PADDING)
    around = power[place - reach : place + reach + 1]
    return bool(power[place] > factor * np.median(around))


def find_cycle(times: Floats, values: Floats, gap: float, calendar: Sequence[float]) -> Cycle | None:
    """The strongest among the latest values. `calendar` has the lengths of a day, a week and a year."""
    count = int(min(round((times[-1] - times[0]) / gap), _MOST_SAMPLES))
    samples = np.interp(times[-1] - gap * np.arange(count, -1, -1), times, values)
    if count < 4 * _FEWEST_CYCLES or not np.ptp(samples):
        return None
    size = _PADDING * count
    samples = (samples - samples[0]) / np.ptp(samples)
    line = np.polyval(np.polyfit(np.arange(count + 1), samples, 1), np.arange(count + 1))
    # Noise has a flat periodogram, and so have the changes of a wandering level. A cycle stands out in both.
    power = _periodogram(samples - line, size)
    of_changes = _periodogram(np.diff(samples), size)
    places = np.arange(int(_FEWEST_CYCLES * _PADDING), size // 2 + 1)
    tops = places[(power[places] > power[places - 1]) & (power[places] >= power[places + 1])]
    peaks = [
        place
        for place in tops.tolist()
        if all(_stands_out(each, place, _PEAK) for each in (power, of_changes))
    ]
    if not peaks or power.max() < _ROUNDING:
        return None
    peak = max(peaks, key=lambda place: power[place])
    known = [period for period in calendar if abs(size * gap / period - peak) < _PADDING / 2]
    period = known[0] if known else size * gap / peak
    multiples = {n: round(n * size * gap / period) for n in range(2, _MOST_HARMONICS + 1)}
    seen = [
        n for n, at in multiples.items() if at <= size // 2 and _stands_out(of_changes, at, _HARMONIC_PEAK)
    ]
    doubt = 1 if known else 1 + max(_PADDING / peak, 0.15)
    return Cycle(period, doubt, max(seen, default=1))
