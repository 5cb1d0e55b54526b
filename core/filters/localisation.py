"""One analysis for each site of a ring, from the observations near it."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ..simd import Array, Fields, Record, column, kernel, whole
from ..spec.section import Floats
from .transforms import transform

_HALF_WIDTH = 1.82  # radii; the taper is then about exp(-1/2) at one radius


def reach(radius: float, dim: int) -> int:
    """The greatest distance at which an observation counts."""
    return min(math.ceil(min(2 * _HALF_WIDTH * radius, dim)) - 1, dim // 2)


def _taper(r: Floats) -> Floats:
    """Gaspari & Cohn (1999), (4.10), for r below 2."""
    near = np.polyval([-1 / 4, 1 / 2, 5 / 8, -5 / 3, 0, 1], r)
    far = np.polyval([1 / 12, -1 / 2, 5 / 8, 5 / 3, -5, 4], r) - 2 / (3 * np.maximum(r, 1))
    return np.where(r <= 1, near, far).clip(0)


@lru_cache(maxsize=8)
def _neighbours(sites: tuple[int, ...], dim: int, radius: float) -> tuple[NDArray[np.intp], Floats]:
    """For each component, the observations within reach and the roots of their tapers."""
    far, order = reach(radius, dim), np.argsort(sites, kind="stable")
    places = np.concatenate([np.array(sites)[order] + turn * dim for turn in (-1, 0, 1)])
    centres = np.arange(dim)[:, None]
    first = places.searchsorted(centres - far)
    last = places.searchsorted(centres + min(far, dim - 1 - far), side="right")
    slots = first + np.arange(max((last - first).max(), 1))
    distances = np.abs(places[slots.clip(max=len(places) - 1)] - centres).clip(max=far)
    return order[slots % len(order)], np.sqrt(_taper(distances / (_HALF_WIDTH * radius))) * (slots < last)


def localised(sites: NDArray[np.intp], dim: int, radius: float, particles: int, square_root: bool) -> Record:
    """It has `apply` like a transform. `sites` are the components that are observed."""
    indices, weights = _neighbours(tuple(sites.tolist()), dim, radius)
    shape = indices.shape[1], particles
    local = transform(1, *shape, square_root)
    return Record(indices=indices, weights=weights, y=shape, d=shape, local=local, apply=_apply)


@kernel
def _apply(own: Fields, x: Array, y: Array, d: Array, out: Array) -> None:
    for site in range(len(x)):
        for n in range(len(own.y)):
            row, weight = whole(own.indices[site, n]), own.weights[site, n]
            own.y[n] = weight * y[row]
            own.d[n] = weight * d[row]
        own.local.apply(column(x[site]).T, own.y, own.d, column(out[site]).T)
