"""A field at its saved times, thinned to what a picture shows, and the colour scales that the times share."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....core.grids.grid import Axis, AxisName
from ....core.grids.lines import Line
from ....core.schema.section import Floats, Integers
from .canvas import pixels
from .fields import Chosen

STATES = ("estimate", "truth")
PANELS = ("truth", "estimate", "error", "spread")
LINE_PANELS = (("truth", "estimate"), ("error", "spread"))
"""On one axis, each pair shares a panel."""

_MOST_ON_A_LINE = 2000
_MOST_SENSORS = 2000

Frame = dict[str, Floats]
"""The values of each panel at one time."""


class Scale(NamedTuple):
    low: float
    high: float
    colours: str
    """The name of a colour map."""


class Thinned:
    """At most `most` points along each axis. With `even`, uneven cells are resampled to even pixels."""

    def __init__(self, chosen: Chosen, most: int, *, even: bool) -> None:
        self.chosen = chosen
        self.axes: dict[AxisName, Axis | Line] = {
            name: axis for name, axis in chosen.grid.axes.items() if name != "z"
        }
        self.labels = dict(zip(chosen.grid.axes, chosen.domain.coordinate_names, strict=True))
        most = most if len(self.axes) > 1 else _MOST_ON_A_LINE
        self._strides = {name: math.ceil(axis.points / most) for name, axis in self.axes.items()}
        self._shown = [self._picked(name, most, even) for name in self.axes]

    def _picked(self, name: AxisName, most: int, even: bool) -> Integers:
        """The points along an axis that are drawn."""
        axis = self.axes[name]
        if even and isinstance(axis, Line) and len(self.axes) > 1:
            return pixels(axis.edges, most)
        return np.arange(0, axis.points, self._strides[name])

    def frame(self, index: int) -> Frame:
        chosen, thinned = self.chosen, np.ix_(*self._shown)
        stds = ("estimate_std",) if chosen.has_std else ()
        stored = filter(chosen.__contains__, (*STATES, *stds))
        frame = {name: chosen.read(name, index, chosen.layer)[thinned] for name in stored}
        if "truth" in frame and "estimate" in frame:
            frame["error"] = frame["estimate"] - frame["truth"]
        if "estimate_std" in frame:
            frame["spread"] = frame.pop("estimate_std")
        return {name: frame[name] for name in PANELS if name in frame}

    def coordinates(self, name: AxisName) -> Floats:
        axis = self.axes[name]
        if isinstance(axis, Line):
            return axis.knots[: axis.points : self._strides[name]]
        return axis.start + axis.spacing * np.arange(0, axis.points, self._strides[name])

    def extent(self, name: AxisName) -> list[float]:
        axis = self.axes[name]
        if isinstance(axis, Line):
            return [float(axis.edges.min()), float(axis.edges.max())]
        half = self._strides[name] * axis.spacing / 2
        first, *_, last = self.coordinates(name).tolist()
        return [first - half, last + half]

    def sensors(self, index: int) -> tuple[dict[str, Floats], int]:
        """The places of those that are drawn, and how many there are in all."""
        sensors = self.chosen.sensors(index)
        count = len(sensors.get("x", ()))
        shuffled = np.random.default_rng(0).permutation(count)  # a stride could draw stripes
        some = np.sort(shuffled[:_MOST_SENSORS])
        return {name: places[some] for name, places in sensors.items()}, count

    def when(self, time: str) -> str:
        """With the level, if the field has several."""
        chosen = self.chosen
        if chosen.layer is None or not chosen.has_levels:
            return f"at {time}"
        return f"at {time}, z = {chosen.grid.axes['z'].coordinates[chosen.layer]:.6g}"


def value_range(frames: Sequence[Frame], *names: str) -> tuple[float, float]:
    found = [frame[name] for frame in frames for name in names if name in frame]
    finite = [values for values in (each[np.isfinite(each)] for each in found) if values.size]
    return float(min(map(np.min, finite), default=0)), float(max(map(np.max, finite), default=0))


def line_range(frames: Sequence[Frame], *names: str) -> tuple[float, float]:
    """With a margin."""
    low, high = value_range(frames, *names)
    margin = 0.08 * (high - low or 1)
    return low - margin, high + margin


def _usual_size(frames: Sequence[Frame], name: str) -> float:
    """The median of the frames' largest values, since the first errors would dwarf all later ones."""
    sizes = [np.abs(each[np.isfinite(each)]).max(initial=0) for each in (frame[name] for frame in frames)]
    return float(np.median(sizes) or max(sizes) or 1)


def scale(frames: Sequence[Frame], name: str) -> Scale:
    """White is zero, wherever the sign matters."""
    if name not in STATES:
        size = _usual_size(frames, name)
        return Scale(0, size, "YlGn") if name == "spread" else Scale(-size, size, "PuOr_r")
    low, high = value_range(frames, *STATES)
    if min(-low, high) >= 0.2 * (size := max(-low, high)):
        return Scale(-(size or 1), size or 1, "RdBu_r")
    return Scale(low, high, "viridis")
