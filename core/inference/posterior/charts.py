"""Coordinates in which a population looks most like a Gaussian.

A ridge of equal products is straight in logarithms, and one of equal sums in the values. What fills its range
is Gaussian in the probit of its place there.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from ...schema.section import Floats
from ...spec.priors import Prior
from ...spec.space import Axis


class Scale:
    """The values themselves."""

    def forth(self, values: Floats) -> Floats:
        return values

    def back(self, coordinates: Floats) -> Floats:
        return coordinates

    def log_slope(self, values: Floats, coordinates: Floats) -> Floats:
        return np.zeros(len(values))


class _Logarithm(Scale):
    def forth(self, values: Floats) -> Floats:
        return np.log(values)

    def back(self, coordinates: Floats) -> Floats:
        return np.exp(coordinates)

    def log_slope(self, values: Floats, coordinates: Floats) -> Floats:
        return -coordinates


class _Probit(Scale):
    def __init__(self, axis: Axis) -> None:
        self._uniform = Prior(axis.low, axis.high, axis.log)

    def forth(self, values: Floats) -> Floats:
        return scipy.special.ndtri(self._uniform.cdf(values).clip(1e-300, 1 - 1e-16))

    def back(self, coordinates: Floats) -> Floats:
        """Infinite where the place has no digits left."""
        return np.where(
            np.abs(coordinates) < 7.5, self._uniform.quantile(scipy.special.ndtr(coordinates)), np.inf
        )

    def log_slope(self, values: Floats, coordinates: Floats) -> Floats:
        return self._uniform.log_density(values) + (coordinates**2 + math.log(2 * math.pi)) / 2


def covariance(points: Floats) -> Floats:
    """Of rows. Here and elsewhere `einsum` stands in for BLAS, whose bits may depend on its threads."""
    centred = points - points.mean(axis=0)
    return np.einsum("ni,nj->ij", centred, centred) / len(points)


@dataclass(frozen=True)
class Chart:
    """Values and coordinates are rows, with a column for each scale."""

    scales: Sequence[Scale]

    def forth(self, values: Floats) -> Floats:
        return np.column_stack([scale.forth(each) for scale, each in zip(self.scales, values.T, strict=True)])

    def back(self, coordinates: Floats) -> Floats:
        pairs = zip(self.scales, coordinates.T, strict=True)
        return np.column_stack([scale.back(each) for scale, each in pairs])

    def log_jacobian(self, values: Floats, coordinates: Floats) -> Floats:
        columns = zip(self.scales, values.T, coordinates.T, strict=True)
        return np.sum([scale.log_slope(value, own) for scale, value, own in columns], axis=0)

    @classmethod
    def fitted(cls, axes: Sequence[Axis], values: Floats) -> "Chart":
        """From the best of those with one kind of scale, it changes one scale at a time."""
        scales = [
            scale
            for axis in axes
            for scale in (Scale(), _Logarithm() if axis.low >= 0 else Scale(), _Probit(axis))
        ]
        every, repeated = cls(scales), values.repeat(3, axis=1)
        coordinates = every.forth(repeated)
        columns = zip(scales, repeated.T, coordinates.T, strict=True)
        slopes = np.array([scale.log_slope(value, own).mean() for scale, value, own in columns])
        moments = covariance(coordinates)
        moments += np.diag(1e-12 * moments.diagonal() + 1e-300)

        def best(choices: Sequence[Sequence[int]]) -> list[int]:
            """That whose Gaussian gives the values the greatest density."""
            rows = np.array(choices)
            log_dets = np.linalg.slogdet(moments[rows[:, :, None], rows[:, None, :]])[1]
            return rows[np.nanargmin(log_dets / 2 - slopes[rows].sum(axis=1))].tolist()

        chosen = best([range(kind, len(scales), 3) for kind in range(3)])
        for _ in scales:
            changes = [[*chosen[: n // 3], n, *chosen[n // 3 + 1 :]] for n in range(len(scales))]
            before, chosen = chosen, best([chosen, *changes])
            if chosen == before:
                break
        return cls([scales[n] for n in chosen])
