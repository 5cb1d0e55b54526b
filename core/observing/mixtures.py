"""What will be measured: the noise's law around each of some weighted signals. Nothing here is random."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy
from numpy.typing import ArrayLike, NDArray

from ..interrupts import check_interrupt
from ..schema.section import Floats, Integers
from .tails import GAUSSIAN, Tails

TOLERANCE = 1e-9
"""Of a quantile's probability, in a Gaussian's standard deviations."""
_GRID = np.linspace(-5, 5, 81)  # standard deviations
_BINS, _SAMPLE = 64, 1024
_CROSSED_BINS = 32, 16  # by mean and by noise, if both vary
_MOST_ROUNDS = 300
_AT_ONCE = 2**15  # parts; a smaller mixture looks for several quantiles together
_CRPS_LEVELS = (1e-5, 0.002, 0.025, 0.25, 0.75, 0.975, 0.998, 1 - 1e-5)
_CRPS_PARTS = 10  # between two of those quantiles


def _bins(values: Floats, weights: Floats, count: int) -> Integers:
    """Each value's. The edges are quantiles of a systematic sample, which saves sorting all the values. They
    are evenly spaced if those are Gaussian."""
    size = min(values.shape[1], _SAMPLE)
    reach = -scipy.special.ndtri(min(2 / size, 0.01))
    ranks = (scipy.special.ndtr(np.linspace(-reach, reach, count - 1)) * size).astype(np.intp)
    shares = (np.arange(size) + 0.5) / size
    bins = np.zeros(values.shape, np.intp)
    for row, own, out in zip(values, weights, bins, strict=True):
        if row.min() < row.max():
            sample = row.take(own.cumsum().searchsorted(shares), mode="clip")
            out[:] = np.sort(sample)[ranks].searchsorted(row)
    return bins


def _half_gaps(values: Floats) -> Floats:
    """From each value to the nearest other in its row. NaN is no value."""
    order = values.argsort(axis=1, kind="stable")
    gaps = np.diff(np.take_along_axis(values, order, 1), prepend=np.nan, append=np.nan)
    halves = np.empty_like(values)
    np.put_along_axis(halves, order, np.nan_to_num(np.fmin(gaps[:, 1:], gaps[:, :-1])) / 2, 1)
    return halves


@dataclass(frozen=True)
class Mixture:
    """Each array has a row for each measurement, and a column for each part of its mixture.

    A row without weight is unknown, and all that is asked of it is NaN.
    """

    law: Tails
    weights: Floats
    signals: Floats
    scales: Floats
    shapes: Floats
    """These three are as in `tails.py`."""
    spreads: Floats
    """The standard deviation of the law's mean within the part."""
    widths: Floats
    """If the parts stand for a smooth distribution: the least standard deviation that leaves no gaps."""

    @classmethod
    @np.errstate(all="ignore")
    def of(
        cls, law: Tails, weights: ArrayLike, signals: Floats, scales: ArrayLike, shapes: ArrayLike = 0.0
    ) -> "Mixture":
        """A signal outside the law's range counts as its end; one that is impossible loses its weight."""
        scales, shapes = np.broadcast_to(scales, signals.shape), np.broadcast_to(shapes, signals.shape)
        usable = law.allows(signals) & np.isfinite(scales) & np.isfinite(weights)
        kept = np.where(usable, weights, 0.0)
        signals = np.where(usable, signals.clip(law.least, law.most(scales)), 1.0)
        none = np.broadcast_to(0.0, signals.shape)
        shares = kept / np.maximum(kept.sum(axis=1, keepdims=True), 1e-300)
        return cls(law, shares, signals, np.where(usable, np.abs(scales), 1.0), shapes, none, none)

    @classmethod
    @np.errstate(all="ignore")
    def around(
        cls, law: Tails, centres: Floats, spreads: Floats, scales: Floats, shapes: Floats, degrees: int = 0
    ) -> "Mixture":
        """For a Gaussian signal, or one with Student's `degrees`. Each array is one column."""
        if law is GAUSSIAN and not degrees:
            known = np.isfinite(spreads)
            return replace(cls.of(law, known, centres, scales, shapes), spreads=np.where(known, spreads, 0))
        steps = scipy.special.stdtrit(degrees, scipy.special.ndtr(_GRID)) if degrees else _GRID
        grid = cls.of(law, np.exp(-(_GRID**2) / 2), centres + spreads * steps, scales, shapes)
        widths = law.mean(spreads, scales) * np.gradient(steps) / 2
        return replace(grid, widths=np.nan_to_num(widths, posinf=0))

    @classmethod
    def averaged(cls, mixtures: Sequence["Mixture"], weights: Sequence[float]) -> "Mixture":
        """Of forecasts of the same measurements, as by several values of a model's parameters."""
        shares = np.hstack([each.weights * weight for each, weight in zip(mixtures, weights, strict=True)])
        totals = shares.sum(axis=1, keepdims=True)
        rest = (np.hstack(arrays) for arrays in zip(*(each._arrays[1:] for each in mixtures), strict=True))
        return cls(mixtures[0].law, shares / np.where(totals > 0, totals, 1), *rest)

    @property
    def _arrays(self) -> tuple[Floats, ...]:
        return self.weights, self.signals, self.scales, self.shapes, self.spreads, self.widths

    def take(self, rows: Integers) -> "Mixture":
        return Mixture(self.law, *(each[rows] for each in self._arrays))

    def across(self, runs: int) -> "Mixture":
        """Its rows are those of so many runs in turn. Each new row has the parts of all runs, and the sum of
        their weights, which `averaged` makes 1 again."""
        rows = len(self.weights) // runs
        arrays = (each.reshape(runs, rows, -1).swapaxes(0, 1).reshape(rows, -1) for each in self._arrays)
        return Mixture(self.law, *map(np.ascontiguousarray, arrays))

    @np.errstate(all="ignore")
    def condensed(self, noise_varies: bool = False) -> "Mixture":
        """With neighbouring parts merged, so that many particles cost no more than a few."""
        counts = _CROSSED_BINS if noise_varies else (_BINS,)
        rows, size = len(self.weights), math.prod(counts)
        if self.weights.shape[1] <= size:
            return self
        cells = np.arange(rows)[:, None]
        keys = [self._means]
        if noise_varies:  # by its scale or by its shape
            keys.append(self.law.variance(np.ones(self.scales.shape), self.scales, self.shapes))
        for values, count in zip(keys, counts, strict=True):
            cells = cells * count + _bins(values, self.weights, count)

        def total(values: Floats) -> Floats:
            return np.asarray(np.bincount(cells.ravel(), values.ravel(), rows * size), float).reshape(
                rows, size
            )

        def average(values: Floats) -> Floats:
            return total(self.weights * values) / weights

        weights = total(self.weights)
        means = average(self._means)
        variances = average((self._means - means.ravel()[cells]) ** 2 + self.spreads**2)
        is_repeated = (variances <= (1e-12 * means) ** 2) & (weights > 1.5 / self.weights.shape[1])
        scales = np.sqrt(average(self.scales**2))
        scales = np.ceil(scales - 1e-6) if self.law.is_whole else scales
        shapes = average(self.shapes) if self.shapes.strides[1] else self.shapes[:, :size]
        signals = self.law.signal(means, scales)
        return Mixture(
            self.law,
            weights,
            np.nan_to_num(signals, nan=1.0),
            np.nan_to_num(scales, nan=1.0),
            np.nan_to_num(shapes, nan=3.0),
            np.nan_to_num(np.sqrt(variances)),
            np.where(is_repeated, 0.0, _half_gaps(means)),  # a value that many share is no smooth spread
        )

    def _sum(self, values: Floats) -> Floats:
        weighted = np.where(self.weights > 0, self.weights * values, 0.0).sum(axis=1)
        return np.where(self._is_known, weighted, np.nan)

    @cached_property
    def _is_known(self) -> NDArray[np.bool_]:
        return np.asarray(self.weights.any(axis=1))

    @cached_property
    def _means(self) -> Floats:
        return self.law.mean(self.signals, self.scales)

    @cached_property
    def _noise(self) -> Floats:
        return self.law.variance(self.signals, self.scales, self.shapes)

    @cached_property
    def _variances(self) -> Floats:
        return self._noise + self.spreads**2

    @cached_property
    def _blurs(self) -> Floats:
        """A part that is wider than its noise is taken for a Gaussian of this deviation. Others have 0."""
        law = self.law
        blurs = np.sqrt(np.maximum(self._variances, self.widths**2))
        if law is GAUSSIAN:
            return np.maximum(blurs, 1e-300)
        room = law.mean(
            np.minimum(self.signals - law.least, law.most(self.scales) - self.signals), self.scales
        )
        is_wide = np.maximum(self.spreads, self.widths) ** 2 > self._noise
        return np.where(is_wide & (room > 4 * blurs), blurs, 0.0)

    @cached_property
    @np.errstate(all="ignore")
    def mean(self) -> Floats:
        return self._sum(self._means)

    @cached_property
    @np.errstate(all="ignore")
    def std(self) -> Floats:
        return np.sqrt(self._sum(self._variances + (self._means - self.mean[:, None]) ** 2))

    def cdf(self, values: Floats) -> Floats:
        """The probability of each row's value or less."""
        return self._cdf(values, np.arange(len(values)))

    @np.errstate(all="ignore")
    def _cdf(self, values: Floats, rows: Integers) -> Floats:
        """Of some rows, which ascend. A law's own function is slow, so only the parts that need it get it."""
        own = slice(None) if len(rows) == len(self.weights) else rows
        law, y, weights, blurs = self.law, values[:, None], self.weights[own], self._blurs[own]
        shares = scipy.special.ndtr((y + (0.5 if law.is_whole else 0.0) - self._means[own]) / blurs)
        if law is not GAUSSIAN:
            row, part = np.nonzero((weights > 0) & ~(blurs > 0))
            parts = (each[rows[row], part] for each in (self.signals, self.scales, self.shapes))
            shares[row, part] = law.cdf(values[row], *parts)
        shares[np.isnan(shares)] = 1.0
        total = np.where(values < law.least, 0.0, (weights * shares).sum(axis=1))
        return np.where(self._is_known[own], total, np.nan)

    @np.errstate(all="ignore")
    def log_density(self, values: Floats) -> Floats:
        """Of a count, the logarithm of its probability."""
        y = values[:, None]
        exact = self.law.log_density(y, self.signals, self.scales, self.shapes)
        blurred = GAUSSIAN.log_density(y, self._means, self._blurs, self.shapes)
        terms = np.where(self.weights > 0, np.where(self._blurs > 0, blurred, exact), -np.inf)
        total = np.asarray(scipy.special.logsumexp(terms + np.log(self.weights), axis=1))
        return np.where(self._is_known, total, np.nan)

    @np.errstate(all="ignore")
    def quantiles(self, levels: Sequence[float], tolerance: float = TOLERANCE) -> Floats:
        """A column for each level. That of a count is the least one whose `cdf` reaches the level."""
        if self.law is GAUSSIAN and self.weights.shape[1] == 1:
            return self.mean[:, None] + self.std[:, None] * scipy.special.ndtri(levels)
        rows = len(self.weights)
        together = max(_AT_ONCE // max(self.weights.size, 1), 1)
        columns: list[Floats] = []
        for first in range(0, len(levels), together):
            some = np.array(levels[first : first + together])
            copies = self.take(np.tile(np.arange(rows), len(some))) if len(some) > 1 else self
            columns += [*copies._quantile(some.repeat(rows), tolerance).reshape(len(some), rows)]
        return np.maximum.accumulate(np.column_stack(columns), axis=1)

    def _quantile(self, levels: Floats, tolerance: float) -> Floats:
        """Of each row at its own level: by secants through the probit of `cdf`, within a bracket that starts
        from Cantelli's inequality."""
        is_whole, target = self.law.is_whole, scipy.special.ndtri(levels)
        reach = 1.5 * self.std / np.sqrt(np.minimum(levels, 1 - levels))
        low, high = np.maximum(self.mean - reach, self.law.least), self.mean + reach
        if is_whole:
            low, high = np.floor(low) - 1, np.ceil(high)
        found, guess = high.copy(), self.mean + target * self.std
        last, last_miss = np.full((2, len(found)), np.nan)
        rows = np.flatnonzero(high - low > (1 if is_whole else 0))
        for turn in range(_MOST_ROUNDS):
            if not len(rows):
                break
            check_interrupt()
            below, above, y = low[rows], high[rows], guess[rows]
            is_useful = (y >= below) & (y <= above) & (turn < 8 or turn % 2 == 1)
            y = np.where(is_useful, y, (below + above) / 2)
            if is_whole:
                y = np.ceil(y).clip(below + 1, above - 1)
            miss = scipy.special.ndtri(self._cdf(y, rows).clip(1e-300, 1 - 1e-16)) - target[rows]
            below, above = np.where(miss < 0, y, below), np.where(miss < 0, above, y)
            slope = (miss - last_miss[rows]) / (y - last[rows]) if turn else 1 / self.std[rows]
            low[rows], high[rows], guess[rows] = below, above, y - miss / slope
            last[rows], last_miss[rows] = y, miss
            found[rows] = above if is_whole else y
            is_open = above - below > np.maximum(1e-14 * np.abs(y), 1 if is_whole else 0)
            rows = rows[is_open & (is_whole | (np.abs(miss) > tolerance))]
        return found

    @np.errstate(all="ignore")
    def crps(self, values: Floats) -> Floats:
        """The continuous ranked probability score: the integral of (cdf - the step at the value)^2."""
        if self.law is GAUSSIAN and self.weights.shape[1] == 1:
            miss, std = values - self.mean, self.std
            z = miss / np.maximum(math.sqrt(2) * std, 1e-300)
            return miss * scipy.special.erf(z) + std * (math.sqrt(2) * np.exp(-z * z) - 1) / math.sqrt(
                math.pi
            )
        marks = self.quantiles(_CRPS_LEVELS)
        shares = np.arange(_CRPS_PARTS) / _CRPS_PARTS
        inner = (marks[:, :-1, None] + np.diff(marks)[..., None] * shares).reshape(len(marks), -1)
        edges = np.sort(np.column_stack([inner, marks[:, -1], values]), axis=1)
        edges = np.round(edges) if self.law.is_whole else edges
        total = np.where(np.isnan(self.mean), np.nan, 0.0)
        for left, right in zip(edges.T[:-1], edges.T[1:], strict=True):
            check_interrupt()
            rows = np.flatnonzero(right > left)
            middle = (left + right)[rows] / 2
            shares = self._cdf(middle - (0.5 if self.law.is_whole else 0.0), rows)
            total[rows] += (right - left)[rows] * (shares - (middle > values[rows])) ** 2
        return total
