"""A field at one time or at one after another: as images, or as lines if the grid has one axis."""

import math
from functools import partial
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.colors import Normalize

from ....core.grids.grid import Axis, AxisName
from ....core.grids.lines import Line
from ....core.schema.section import Floats, Integers
from .canvas import BLACK, BLUE, GREEN, NO_VALUE, ORANGE, Canvas, Request, pixels
from .fields import Chosen

STATES = ("estimate", "truth")

_MOST_POINTS, _MOST_MOVING_POINTS, _MOST_ON_A_LINE = 400, 200, 2000  # along an axis
_MOST_FRAMES = 60
_MOST_SENSORS = 2000
_LINES = {"truth": BLACK, "estimate": ORANGE, "error": BLUE, "spread": GREEN}
_SENSORS = {"linestyle": "none", "color": BLACK, "markeredgewidth": 0.6}

_Frame = dict[str, Floats]
"""The values of each panel."""


class _Map:
    """Of some saved times, which share their scales."""

    def __init__(self, chosen: Chosen, indices: list[int], most: int) -> None:
        self._chosen, self._indices = chosen, indices
        self._axes: dict[AxisName, Axis | Line] = {
            name: axis for name, axis in chosen.grid.axes.items() if name != "z"
        }
        most = most if len(self._axes) > 1 else _MOST_ON_A_LINE
        self._strides = {name: math.ceil(axis.points / most) for name, axis in self._axes.items()}
        self._labels = dict(zip(chosen.grid.axes, chosen.domain.coordinate_names, strict=True))
        self._shown = [self._picked(name, most) for name in self._axes]
        self._frames = [*map(self._frame, indices)]
        self._artists: dict[str, Any] = {}
        self._dots: list[Any] = []
        self._heading: Any = None

    def _picked(self, name: AxisName, most: int) -> Integers:
        """The points along an axis that are drawn."""
        axis = self._axes[name]
        if isinstance(axis, Line) and len(self._axes) > 1:
            return pixels(axis.edges, most)
        return np.arange(0, axis.points, self._strides[name])

    def _frame(self, index: int) -> _Frame:
        chosen, thinned = self._chosen, np.ix_(*self._shown)
        stds = ("estimate_std",) if chosen.has_std else ()
        stored = filter(chosen.__contains__, (*STATES, *stds))
        frame = {name: chosen.read(name, index, chosen.layer)[thinned] for name in stored}
        if "truth" in frame and "estimate" in frame:
            frame["error"] = frame["estimate"] - frame["truth"]
        if "estimate_std" in frame:
            frame["spread"] = frame.pop("estimate_std")
        return frame

    def _coordinates(self, name: AxisName) -> Floats:
        axis = self._axes[name]
        if isinstance(axis, Line):
            return axis.knots[: axis.points : self._strides[name]]
        return axis.start + axis.spacing * np.arange(0, axis.points, self._strides[name])

    def _extent(self, name: AxisName) -> list[float]:
        axis = self._axes[name]
        if isinstance(axis, Line):
            return [float(axis.edges.min()), float(axis.edges.max())]
        half = self._strides[name] * axis.spacing / 2
        first, *_, last = self._coordinates(name).tolist()
        return [first - half, last + half]

    def _range(self, *names: str) -> tuple[float, float]:
        found = [frame[name] for frame in self._frames for name in names if name in frame]
        finite = [values for values in (each[np.isfinite(each)] for each in found) if values.size]
        return float(min(map(np.min, finite), default=0)), float(max(map(np.max, finite), default=0))

    def _usual_size(self, name: str) -> float:
        """The median of the frames' largest values, since the first errors would dwarf all later ones."""
        sizes = [
            np.abs(each[np.isfinite(each)]).max(initial=0) for each in (frame[name] for frame in self._frames)
        ]
        return float(np.median(sizes) or max(sizes) or 1)

    def _scale(self, name: str) -> tuple[Normalize, str]:
        """White is zero, wherever the sign matters."""
        if name not in STATES:
            size = self._usual_size(name)
            return (Normalize(0, size), "YlGn") if name == "spread" else (Normalize(-size, size), "PuOr_r")
        low, high = self._range(*STATES)
        if min(-low, high) >= 0.2 * (size := max(-low, high)):
            return Normalize(-(size or 1), size or 1), "RdBu_r"
        return Normalize(low, high), "viridis"

    def _images(self, canvas: Canvas, names: list[str]) -> None:
        extent = self._extent("x") + self._extent("y")
        ratio = (extent[3] - extent[2]) / (extent[1] - extent[0])
        across = 2 if len(names) > 1 and ratio > 0.3 else 1
        shape = min(max(ratio, 0.2), 1.6)
        height = 0.8 + math.ceil(len(names) / across) * (0.6 + min(5.2 / across * shape, 4.6))
        panels = canvas.panels(len(names), across, height)
        for axes, name in zip(panels, names, strict=False):
            norm, colours = self._scale(name)
            look = {
                "origin": "lower",
                "extent": extent,
                "norm": norm,
                "cmap": colours,
                "aspect": shape / ratio,
            }
            self._artists[name] = image = axes.imshow([[np.nan]], interpolation="nearest", **look)
            beyond = {"error": "both", "spread": "max"}.get(name) if len(self._frames) > 1 else None
            axes.figure.colorbar(image, ax=axes, shrink=0.85, extend=beyond or "neither")
            axes.set(
                title=name,
                xlabel=self._labels["x"],
                ylabel=self._labels["y"],
                xlim=extent[:2],
                ylim=extent[2:],
            )
            if isinstance(self._axes["x"], Line):
                axes.set(facecolor=NO_VALUE)
            if self._labels["y"] == "lat":
                axes.set_ylim(max(extent[2], -90), min(extent[3], 90))
            axes.grid(False)
            if name != "truth" or len(names) == 1:
                self._dots += axes.plot([], [], marker="o", markerfacecolor="none", **_SENSORS)

    def _lines(self, canvas: Canvas, names: list[str]) -> None:
        groups = [group for group in (STATES[::-1], ("error", "spread")) if {*group} & {*names}]
        panels = canvas.panels(len(groups), height=2 + 1.5 * len(groups), sharex=True)
        x = self._coordinates("x")
        for axes, group in zip(panels, groups, strict=False):
            shown = [name for name in group if name in names]
            for name in shown:
                (self._artists[name],) = axes.plot(x, 0 * x, color=_LINES[name], linewidth=1.1, label=name)
            low, high = self._range(*shown)
            margin = 0.08 * (high - low or 1)
            axes.set(ylabel=self._chosen.name if group[0] in STATES else ", ".join(shown))
            axes.set_ylim(low - margin, high + margin)
        self._dots += panels[0].plot([], [], marker="|", **_SENSORS)
        panels[-1].set_xlabel("x")

    def _show(self, number: int) -> list[Artist]:
        chosen, index = self._chosen, self._indices[number]
        for name, artist in self._artists.items():
            values = self._frames[number][name]
            artist.set_data(values) if "y" in self._axes else artist.set_ydata(values)
        sensors = chosen.sensors(index)
        count = len(sensors.get("x", ()))
        some = np.sort(
            np.random.default_rng(0).permutation(count)[:_MOST_SENSORS]
        )  # a stride could draw stripes
        for dots in self._dots if count else ():
            low, high = dots.axes.get_ylim()
            y = sensors["y"][some] if "y" in sensors else np.full(len(some), low + 0.03 * (high - low))
            dots.set(data=(sensors["x"][some], y), markersize=min(max(40 / len(some) ** 0.5, 1), 5))
        for dots in self._dots:
            dots.set_visible(count > 0)
        if count:
            self._dots[0].set_label(
                "sensors" if count == len(some) else f"{len(some):,} of {count:,} sensors"
            )
        when = f"at t = {chosen.times[index]:.10g}"
        if chosen.layer is not None and chosen.has_levels:
            when += f", z = {chosen.grid.axes['z'].coordinates[chosen.layer]:.6g}"
        if self._heading:
            self._heading.set_text(chosen.title(when, index))
        return [*self._artists.values(), *self._dots, *filter(None, [self._heading])]

    def draw(self, canvas: Canvas) -> None:
        """The last of its times. With several, the figure gets them as its frames."""
        names = [name for name in _LINES if name in self._frames[0]]
        (self._images if "y" in self._axes else self._lines)(canvas, names)
        self._heading = None if canvas.given else canvas.figure.suptitle(" ", size="medium")
        self._show(len(self._frames) - 1)
        canvas.legend(canvas.axes)
        if len(self._frames) > 1:
            canvas.figure.frames = [partial(self._show, n) for n in range(len(self._frames))]


def still(canvas: Canvas, request: Request) -> None:
    chosen = Chosen(request)
    _Map(chosen, [chosen.index], _MOST_POINTS).draw(canvas)


def animation(canvas: Canvas, request: Request) -> None:
    """Up to the time that is asked for."""
    chosen = Chosen(request)
    indices = chosen.spaced(0, min(chosen.index, chosen.last), _MOST_FRAMES)
    _Map(chosen, indices.tolist(), _MOST_MOVING_POINTS).draw(canvas)
