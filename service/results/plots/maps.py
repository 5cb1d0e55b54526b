"""A field at one time or at one after another: as images, or as lines if the grid has one axis."""

import math
from functools import partial
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.colors import Normalize

from ....core.grids.lines import Line
from .canvas import BLACK, BLUE, GREEN, NO_VALUE, ORANGE, Canvas, Request
from .fields import Chosen
from .frames import LINE_PANELS, STATES, Thinned, line_range, scale

_MOST_POINTS, _MOST_MOVING_POINTS = 400, 200  # along an axis
_MOST_FRAMES = 60
LINE_COLOURS = {"truth": BLACK, "estimate": ORANGE, "error": BLUE, "spread": GREEN}
_SENSORS = {"linestyle": "none", "color": BLACK, "markeredgewidth": 0.6}


class _Map:
    """Of some saved times, which share their scales."""

    def __init__(self, chosen: Chosen, indices: list[int], most: int) -> None:
        self._chosen, self._indices = chosen, indices
        self._field = Thinned(chosen, most, even=True)
        self._axes, self._labels = self._field.axes, self._field.labels
        self._frames = [*map(self._field.frame, indices)]
        self._artists: dict[str, Any] = {}
        self._dots: list[Any] = []
        self._heading: Any = None

    def _images(self, canvas: Canvas, names: list[str]) -> None:
        extent = self._field.extent("x") + self._field.extent("y")
        ratio = (extent[3] - extent[2]) / (extent[1] - extent[0])
        across = 2 if len(names) > 1 and ratio > 0.3 else 1
        shape = min(max(ratio, 0.2), 1.6)
        height = 0.8 + math.ceil(len(names) / across) * (0.6 + min(5.2 / across * shape, 4.6))
        panels = canvas.panels(len(names), across, height)
        for axes, name in zip(panels, names, strict=False):
            low, high, colours = scale(self._frames, name)
            look = {
                "origin": "lower",
                "extent": extent,
                "norm": Normalize(low, high),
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
        groups = [group for group in LINE_PANELS if {*group} & {*names}]
        panels = canvas.panels(len(groups), height=2 + 1.5 * len(groups), sharex=True)
        x = self._field.coordinates("x")
        for axes, group in zip(panels, groups, strict=False):
            shown = [name for name in group if name in names]
            for name in shown:
                (self._artists[name],) = axes.plot(
                    x, 0 * x, color=LINE_COLOURS[name], linewidth=1.1, label=name
                )
            axes.set(ylabel=self._chosen.name if group[0] in STATES else ", ".join(shown))
            axes.set_ylim(*line_range(self._frames, *shown))
        self._dots += panels[0].plot([], [], marker="|", **_SENSORS)
        panels[-1].set_xlabel("x")

    def _show(self, number: int) -> list[Artist]:
        chosen, index = self._chosen, self._indices[number]
        for name, artist in self._artists.items():
            values = self._frames[number][name]
            artist.set_data(values) if "y" in self._axes else artist.set_ydata(values)
        sensors, count = self._field.sensors(index)
        drawn = len(sensors.get("x", ()))
        for dots in self._dots if count else ():
            low, high = dots.axes.get_ylim()
            y = sensors["y"] if "y" in sensors else np.full(drawn, low + 0.03 * (high - low))
            dots.set(data=(sensors["x"], y), markersize=min(max(40 / drawn**0.5, 1), 5))
        for dots in self._dots:
            dots.set_visible(count > 0)
        if count:
            self._dots[0].set_label("sensors" if count == drawn else f"{drawn:,} of {count:,} sensors")
        when = self._field.when(f"t = {chosen.times[index]:.10g}")
        if self._heading:
            self._heading.set_text(chosen.title(when, index))
        return [*self._artists.values(), *self._dots, *filter(None, [self._heading])]

    def draw(self, canvas: Canvas) -> None:
        """The last of its times. With several, the figure gets them as its frames."""
        names = [*self._frames[0]]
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
