"""One analysis for each site of a ring, from the observations near it."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ..schema.section import Floats
from ..simd import Matrix, Size, column, kernel, whole, zeros
from .transforms import Analysis, transform

_HALF_WIDTH = 1.82  # radii; the taper is then about exp(-1/2) at one radius


def _taper(r: Floats) -> Floats:
    """Gaspari & Cohn (1999), (4.10), for r below 2."""
    near = np.polyval([-1 / 4, 1 / 2, 5 / 8, -5 / 3, 0, 1], r)
    far = np.polyval([1 / 12, -1 / 2, 5 / 8, 5 / 3, -5, 4], r) - 2 / (3 * np.maximum(r, 1))
    return np.where(r <= 1, near, far).clip(0)


@lru_cache(maxsize=8)
def _neighbours(
    observed: bytes, components: bytes, length: int, radius: float
) -> tuple[NDArray[np.intp], Floats]:
    """For each component, the observations within reach and the roots of their tapers."""
    sites, centres, reach = (
        np.frombuffer(observed),
        np.frombuffer(components)[:, None],
        2 * _HALF_WIDTH * radius,
    )
    order = np.argsort(sites, kind="stable")
    places = np.concatenate([sites[order] + turn * length for turn in (-1, 0, 1)])
    # On a small ring each observation counts once, by the shorter way.
    first = np.maximum(
        places.searchsorted(centres - reach, "right"), places.searchsorted(centres - length / 2)
    )
    last = places.searchsorted(centres + min(reach, length / 2))
    slots = first + np.arange(max((last - first).max(), 1))
    distances = np.abs(places[slots.clip(max=len(places) - 1)] - centres).clip(max=reach)
    return order[slots % len(order)], np.sqrt(_taper(distances / (_HALF_WIDTH * radius))) * (slots < last)


def localised(
    sites: Floats, components: Floats, length: int, radius: float, particles: int, square_root: bool
) -> Analysis:
    """The observations and the components lie at these places, on a ring of that length."""
    indices, weights = _neighbours(sites.tobytes(), components.tobytes(), length, radius)
    near = indices.shape[1]
    local = transform(1, near, particles, square_root)
    return _Localised(near=near, particles=particles, indices=indices, weights=weights, local=local)


class _Localised(Analysis):
    near: Size
    particles: Size
    indices: Matrix
    """For each site, the observations within reach."""
    weights: Matrix
    y: Matrix = zeros("near", "particles")
    d: Matrix = zeros("near", "particles")
    local: Analysis

    @kernel
    def apply(self, x: Matrix, y: Matrix, d: Matrix, out: Matrix) -> None:
        for site in range(len(x)):
            for n in range(self.near):
                row, weight = whole(self.indices[site, n]), self.weights[site, n]
                self.y[n] = weight * y[row]
                self.d[n] = weight * d[row]
            self.local.apply(column(x[site]).T, self.y, self.d, column(out[site]).T)
