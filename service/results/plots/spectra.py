"""How a field and its error are spread over wavenumbers."""

import functools

import numpy as np
import scipy

from ....core.errors import SpecError
from ....core.grids.domain import Domain
from ....core.grids.grid import Grid, Wall
from ....core.schema.section import Floats
from .canvas import BLACK, BLUE, ORANGE, Canvas, Request, positive
from .fields import Chosen

_MOST_TIMES, _MOST_VALUES = 50, 2**24  # over which it averages
_DEPTH = 1e-16  # below the lowest peak; further down there is only rounding
_LINEAR_SHELLS, _MOST_SHELLS = 64, 2000


def _squares(field: Floats, grid: Grid, wall: Wall) -> Floats:
    """Each wave's share of the field's mean square, in which a wall's points count half.

    The waves are Fourier's on a periodic axis, sines between fixed walls, and otherwise cosines.
    """
    waves = field.copy()
    for n, axis in enumerate(grid.axes.values()):
        along = np.moveaxis(waves, n, 0)
        if not axis.periodic and wall == "fixed":
            along[1:-1] = scipy.fft.dst(along[1:-1], 1, axis=0, norm="ortho")
            along[[0, -1]] = 0
        elif not axis.periodic:
            along[[0, -1]] *= 0.5**0.5
            along[:] = scipy.fft.dct(along, 1, axis=0, norm="ortho")
        waves /= axis.intervals**0.5
    periodic = [n for n, axis in enumerate(grid.axes.values()) if axis.periodic]
    return np.abs(np.asarray(scipy.fft.fftn(waves, axes=periodic, norm="ortho"))) ** 2


def _shells(grid: Grid) -> tuple[Floats, float]:
    """The shell of each wave, and the width of a shell. Wavenumbers count waves along the longest axis."""
    longest = max(axis.length for axis in grid.axes.values())
    squares = []
    for axis in grid.axes.values():
        count = np.arange(axis.points)
        waves = np.minimum(count, axis.points - count) if axis.periodic else count / 2
        squares.append((waves * longest / axis.length) ** 2)
    width = 1.0 if grid.is_periodic else 0.5
    return np.rint(np.sqrt(functools.reduce(np.add.outer, squares)).ravel() / width), width


def error_spectrum(canvas: Canvas, request: Request) -> None:
    """At a time, or else averaged over those after the burn-in."""
    chosen = Chosen(request)
    if not isinstance(chosen.domain, Domain):
        raise SpecError(("kind", "error_spectrum needs evenly spaced axes, and not listed ones; use map"))
    grid, times, wall = chosen.domain.grid, chosen.times, chosen.domain.walls[chosen.number]
    first = min(int(times.searchsorted(chosen.point.time.burn_in * (1 + 1e-12), "right")), chosen.last)
    most = min(max(_MOST_VALUES // chosen.domain.sites, 1), _MOST_TIMES)
    indices = chosen.spaced(first, chosen.last, most).tolist() if request.time is None else [chosen.index]
    numbers, width = _shells(grid)
    wavenumbers, shells = np.unique(numbers, return_inverse=True)
    sums = np.zeros((3, len(wavenumbers)))
    for index in indices:
        truth, estimate = chosen.read("truth", index), chosen.read("estimate", index)
        for total, field in zip(sums, (truth, estimate, estimate - truth), strict=True):
            total += np.bincount(shells, _squares(field, grid, wall).ravel()) / len(indices)
    # Very many shells are averaged in groups, which widen as the axis is logarithmic.
    starts = np.arange(len(wavenumbers))
    if len(starts) > _MOST_SHELLS:
        starts = np.unique(np.geomspace(1, len(starts), _MOST_SHELLS).astype(np.intp) - 1)
    sizes = np.diff(starts, append=len(wavenumbers))
    places, *curves = (np.add.reduceat(each, starts) / sizes for each in (width * wavenumbers, *sums))
    axes = canvas.panel()
    for values, (name, colour) in zip(
        curves, {"truth": BLACK, "estimate": ORANGE, "error": BLUE}.items(), strict=True
    ):
        marker = "." if len(places) <= _LINEAR_SHELLS else ""
        axes.plot(places, positive(values), color=colour, linewidth=1.2, marker=marker, label=name)
    if len(places) > _LINEAR_SHELLS:
        axes.set_xscale("log", nonpositive="mask")
    when = f"at t = {times[indices[0]]:.10g}"
    if len(indices) > 1:
        when = f"over {len(indices)} times from t = {times[indices[0]]:.10g} to {times[indices[-1]]:.10g}"
    axes.set(
        xlabel="wavenumber, in waves along the longest axis", ylabel="mean square in each shell", yscale="log"
    )
    floor = _DEPTH * min((values.max() for values in curves if values.max() > 0), default=0)
    if axes.get_ylim()[0] < floor:
        axes.set_ylim(floor, 10 * np.max(curves))
    axes.set_title(chosen.title(when, indices[-1]))
    canvas.legend()
