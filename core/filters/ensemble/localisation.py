"""One analysis for each site of a ring, from the observations near it."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ...compiler import Array, Matrix, Record, Size, column, kernel, parallel, whole, zeros
from ...grids.ring import Ring
from ...schema.section import Floats
from ..setting import Setting
from .transforms import Analysis, Past

_HALF_WIDTH = 1.82  # radii; the taper is then about exp(-1/2) at one radius


def _taper(r: Floats) -> Floats:
    """Gaspari & Cohn (1999), (4.10), for r below 2."""
    near = np.polyval([-1 / 4, 1 / 2, 5 / 8, -5 / 3, 0, 1], r)
    far = np.polyval([1 / 12, -1 / 2, 5 / 8, 5 / 3, -5, 4], r) - 2 / (3 * np.maximum(r, 1))
    return np.where(r <= 1, near, far).clip(0)


def _rounded_up(count: int, particles: int) -> int:
    """To one of a few sizes, so that radii and placements share kernels. The work is least sensitive to the
    number of observations when they outnumber the particles."""
    return 2 ** math.ceil(math.log2(count)) if count >= particles else 4 * math.ceil(count / 4)


@lru_cache(maxsize=8)
def _neighbours(
    observed: bytes, components: bytes, length: int, radius: float, particles: int
) -> tuple[NDArray[np.intp], Floats]:
    """For each component, the nearest observations and the roots of their tapers. Some may be out of
    reach."""
    ring = Ring(np.frombuffer(components), length)
    sites = np.frombuffer(observed)
    reach = 2 * _HALF_WIDTH * radius
    # On a small ring each observation counts once, by the shorter way.
    count = min(_rounded_up(max(ring.most_within(sites, reach), 1), particles), len(sites))
    indices, distances = ring.nearest(sites, count)
    tapers = _taper(distances.clip(max=reach) / (_HALF_WIDTH * radius))
    return indices, np.where(distances < reach, np.sqrt(tapers), 0.0)


class Domains(Record):
    """Which observations each local analysis uses. This base class is the global case: one analysis with all
    of them."""

    count: Size = 1
    near: Size
    """The observations of each."""
    local: Size = 0

    @kernel
    def select(self, domain: int, rows: Array, out: Array) -> None:
        out[:] = rows


class _Sites(Domains):
    indices: Matrix
    """For each site, the nearest observations."""
    weights: Matrix

    @kernel
    def select(self, domain: int, rows: Array, out: Array) -> None:
        for n in range(self.near):
            out[n] = self.weights[domain, n] * rows[whole(self.indices[domain, n])]


def domains(setting: Setting, radius: float | None, particles: int) -> Domains:
    sites = setting.observations.operator.sites(setting.model) if radius else None
    if sites is None or not radius:
        return Domains(near=setting.observed)
    components, length = setting.model.ring
    indices, weights = _neighbours(sites.tobytes(), components.tobytes(), length, radius, particles)
    return _Sites(count=len(indices), near=indices.shape[1], local=1, indices=indices, weights=weights)


class Local(Record):
    """The analysis of one site, and its observations."""

    near: Size
    particles: Size
    y: Matrix = zeros("near", "particles")
    d: Matrix = zeros("near", "particles")
    analysis: Analysis


class Localised(Analysis):
    domains: Domains
    local: Local

    @kernel
    def apply(self, x: Matrix, y: Matrix, d: Matrix, out: Matrix, past: Past, site: int) -> None:
        """The past has working arrays of its own, so with it the sites take turns."""
        local = self.local
        for row in parallel(len(x), 0 if past.kept else 8 * local.near * local.particles, local):
            self.domains.select(row, y, local.y)
            self.domains.select(row, d, local.d)
            local.analysis.apply(column(x[row]).T, local.y, local.d, column(out[row]).T, past, row)
