"""One analysis for each site of a ring, from a table of the fixed observations near it.

Grids, patches and moving sensors take a search instead; see `patchwise.py`.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ...caching import cached
from ...compiler import (
    Array,
    Matrix,
    Record,
    Size,
    column,
    kernel,
    parallel,
    splat,
    where,
    whole,
    zeros,
)
from ...grids.ring import Ring
from ...schema.section import Floats
from ..setting import Setting
from .averaging import Averaging
from .scores import GlobalScore, Score, TaperedScore
from .taper import HALF_WIDTH, tapers
from .transforms import Analysis, Past

_MOST_TURNS = 16  # of a taper around its ring, by when it is flat


def _rounded_up(count: int, particles: int) -> int:
    """To one of a few sizes, so that radii and placements share kernels. The work is least sensitive to the
    number of observations when they outnumber the particles."""
    return 2 ** math.ceil(math.log2(count)) if count >= particles else 4 * math.ceil(count / 4)


@cached(8)
def _neighbours(
    observed: bytes, components: bytes, length: int, radius: float, particles: int
) -> tuple[NDArray[np.intp], Floats]:
    """For each component, the nearest observations and the roots of their tapers. Some may be out of
    reach."""
    ring = Ring(np.frombuffer(components), length)
    sites = np.frombuffer(observed)
    reach = 2 * HALF_WIDTH * radius
    # On a small ring each observation counts once, by the shorter way.
    count = min(_rounded_up(max(ring.most_within(sites, reach), 1), particles), len(sites))
    indices, distances = ring.nearest(sites, count)
    weights = tapers(distances.clip(max=reach) / (HALF_WIDTH * radius))
    return indices, np.where(distances < reach, np.sqrt(weights), 0.0)


def _wrapped_taper(distances: Floats, length: int, reach: float) -> Floats:
    """Summed over all ways around the ring. With the shorter way alone, a taper that reaches beyond half the
    ring would give covariances with negative eigenvalues."""
    turns = math.ceil(reach / length)
    total = np.zeros(distances.shape)
    for turn in range(-turns, turns):
        way = np.abs(distances + turn * length)
        total[way < reach] += tapers(2 * way[way < reach] / reach)
    return total


@cached(8)
def _band(observed: bytes, length: int, radius: float, particles: int) -> tuple[NDArray[np.intp], Floats]:
    """The `order` and `tapers` of a `TaperedScore`. The order goes both ways around the ring in turn, so that
    neighbours stay close in it, even across the ring's ends."""
    sites = np.frombuffer(observed) % length
    count = len(sites)
    reach = min(2 * HALF_WIDTH * radius, _MOST_TURNS * length)
    around = np.argsort(sites, kind="stable")
    twice = np.append(sites[around], sites[around] + length)
    ahead = int((twice.searchsorted(sites[around] + reach) - np.arange(count)).max()) - 1
    band = min(_rounded_up(max(2 * ahead, 1), particles), count)
    order = np.column_stack([around, around[::-1]]).ravel()[:count]
    earlier = (np.arange(count)[:, None] + np.arange(-band, 0)).clip(0)
    distances = np.abs(sites[order, None] - sites[order[earlier]])
    return order, _wrapped_taper(distances, length, reach) / _wrapped_taper(np.zeros(1), length, reach)


def score(setting: Setting, radius: float | None, particles: int) -> Score:
    sites = setting.observations.operator.sites(setting.model) if radius else None
    if sites is None or not radius:
        return GlobalScore(count=particles, fewer=min(setting.observed, particles))
    order, band = _band(sites.tobytes(), setting.model.ring.sites, radius, particles)
    return TaperedScore(observed=len(order), band=band.shape[1], order=order, tapers=band)


def out_of_reach(components: Ring, sites: Floats, radius: float) -> NDArray[np.intp]:
    """The components on which observations at these sites have less than a thousandth of their weight."""
    distances = components.nearest(sites, 1)[1][:, 0]
    return np.flatnonzero(tapers((distances / (HALF_WIDTH * radius)).clip(max=2)) < 1e-3)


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


def domains(setting: Setting, radius: float | None, particles: int, of_observations: bool = False) -> Domains:
    """One for each component, or else for each observation."""
    sites = setting.observations.operator.sites(setting.model) if radius else None
    if sites is None or not radius:
        return Domains(near=setting.observed)
    components, length = setting.model.ring
    centres = sites if of_observations else components
    indices, weights = _neighbours(sites.tobytes(), centres.tobytes(), length, radius, particles)
    return _Sites(count=len(indices), near=indices.shape[1], local=1, indices=indices, weights=weights)


class Local(Record):
    """The analysis of one site, and its observations."""

    near: Size
    particles: Size
    y: Matrix = zeros("near", "particles")
    d: Matrix = zeros("near", "particles")
    rows: Size
    """The site's own, and then any global parameters."""
    x: Matrix = zeros("rows", "particles")
    increments: Matrix = zeros("rows", "particles")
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


class WithParameters(Localised):
    """A parameter with a value at each site takes the observations of the first field there."""

    averaging: Averaging

    @kernel
    def analyse(self, local: Local, row: int, x: Matrix, y: Matrix, d: Matrix, past: Past) -> None:
        self.domains.select(row % self.domains.count, y, local.y)
        self.domains.select(row % self.domains.count, d, local.d)
        local.x[0] = x[row]
        for k in range(1, local.rows):
            local.x[k] = x[len(x) - local.rows + k]
        local.increments[:] = 0.0
        local.analysis.apply(local.x, local.y, local.d, local.increments, past, row)

    @kernel
    def apply(self, x: Matrix, y: Matrix, d: Matrix, out: Matrix, past: Past, site: int) -> None:
        local, averaging = self.local, self.averaging
        for row in parallel(len(x) - averaging.parameters, 8 * local.near * local.particles, local):
            self.analyse(local, row, x, y, d, past)
            out[row] += local.increments[0]
            if averaging.parameters:
                variance = splat(0.0)
                for n in range(local.near):
                    variance += local.y[n] @ local.y[n]
                averaging.informed[row] = where(variance > 0.0, 1.0, 0.0)
                for k in range(averaging.parameters):
                    averaging.increments[row][k] = local.increments[1 + k]
        averaging.add_mean(out)
