"""One analysis for each site of a ring, from the observations near it."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ..schema.section import Floats
from ..simd import Array, Matrix, Record, Size, column, kernel, whole, zeros
from .setting import Setting
from .transforms import Analysis, Past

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


class Domains(Record):
    """The observations of each analysis. As it stands there is one analysis, which has them all."""

    count: Size = 1
    near: Size
    """The observations of each."""
    local: Size = 0

    @kernel
    def select(self, domain: int, rows: Array, out: Array) -> None:
        out[:] = rows


class _Sites(Domains):
    indices: Matrix
    """For each site, the observations within reach."""
    weights: Matrix

    @kernel
    def select(self, domain: int, rows: Array, out: Array) -> None:
        for n in range(self.near):
            out[n] = self.weights[domain, n] * rows[whole(self.indices[domain, n])]


def domains(setting: Setting, radius: float | None) -> Domains:
    sites = setting.observations.operator.sites(setting.model) if radius else None
    if sites is None or not radius:
        return Domains(near=setting.observed)
    components, length = setting.model.ring
    indices, weights = _neighbours(sites.tobytes(), components.tobytes(), length, radius)
    return _Sites(count=len(indices), near=indices.shape[1], local=1, indices=indices, weights=weights)


class Localised(Analysis):
    near: Size
    particles: Size
    domains: Domains
    y: Matrix = zeros("near", "particles")
    d: Matrix = zeros("near", "particles")
    local: Analysis

    @kernel
    def apply(self, x: Matrix, y: Matrix, d: Matrix, out: Matrix, past: Past, site: int) -> None:
        for row in range(len(x)):
            self.domains.select(row, y, self.y)
            self.domains.select(row, d, self.d)
            self.local.apply(column(x[row]).T, self.y, self.d, column(out[row]).T, past, row)
