"""Means and total variances over a posterior's runs, gathered batch by batch."""

from collections.abc import Collection

import numpy as np

from ...engine.simulate import Arrays
from ...schema.section import Floats
from .meanings import COVARIANCES, MEAN_SQUARES, STDS, WITH_MOMENTS


class _Sums:
    """Along the first axis, where NaN is no value. They are of differences from the first run, so that a
    small scatter keeps its digits."""

    def __init__(self, first: Floats, is_joint: bool = False) -> None:
        self._origin = np.where(np.isfinite(first), first, 0.0)
        self._count = np.zeros(first.shape)
        self._total = np.zeros(first.shape)
        self._squares = np.zeros(first.shape)
        self._products = np.zeros((*first.shape, first.shape[-1])) if is_joint else None

    def add(self, values: Floats) -> None:
        is_missing = np.isnan(values)
        differences = values - self._origin
        differences[is_missing] = 0.0
        self._count += len(values) - is_missing.sum(axis=0)
        self._total += differences.sum(axis=0)
        self._squares += (differences**2).sum(axis=0)
        if self._products is not None:
            self._products += np.einsum("r...i,r...j->...ij", differences, differences)

    @property
    def _shift(self) -> Floats:
        return self._total / self._count

    @property
    def mean(self) -> Floats:
        return self._origin + self._shift

    @property
    def variance(self) -> Floats:
        return np.maximum(self._squares / self._count - self._shift**2, 0.0)

    @property
    def covariance(self) -> Floats:
        """Along the last axis, if it `is_joint`."""
        assert self._products is not None
        shift = self._shift
        return self._products / self._count[..., None] - shift[..., None] * shift[..., None, :]


class Moments:
    """Of those `variables` that have any. A filter that does not know its spread has none of its own."""

    def __init__(self, variables: Collection[str], knows_spread: bool) -> None:
        self._variables = [name for name in WITH_MOMENTS if name in variables]
        self._knows_spread = knows_spread
        self._sums: dict[str, _Sums] = {}
        centres = [centre for name, centre in (STDS | COVARIANCES).items() if name in variables]
        self.needed = list(dict.fromkeys([*self._variables, *centres]))
        """Of each run."""

    def _add(self, key: str, values: Floats, is_joint: bool = False) -> None:
        if key not in self._sums:
            self._sums[key] = _Sums(values[0], is_joint)
        self._sums[key].add(values)

    def add(self, runs: Arrays) -> None:
        """Each array begins with the axis of runs."""
        for name in self.needed:
            self._add(name, runs[name] ** 2 if name in STDS or name in MEAN_SQUARES else runs[name])
            if name in COVARIANCES:  # between analyses the estimate is itself the forecast
                centres = runs[COVARIANCES[name]]
                self._add(f"{name} centres", np.where(np.isnan(centres), runs["estimate"], centres), True)

    def _of(self, name: str) -> Floats:
        mean = self._sums[name].mean
        if name in COVARIANCES:
            return mean + self._sums[f"{name} centres"].covariance
        if name in STDS:
            own = mean if self._knows_spread or name != "estimate_std" else 0.0
            return np.sqrt(own + self._sums[STDS[name]].variance)
        return np.sqrt(mean) if name in MEAN_SQUARES else mean

    def averages(self) -> Arrays:
        return {name: self._of(name) for name in self._variables}
