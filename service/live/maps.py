"""The latest estimate of a live filter's fields."""

import math

import numpy as np
from matplotlib.axes import Axes

from ...core.schema.section import Floats
from ..results.plots.canvas import BLUE, Canvas, literal
from .folder import Folder

_MOST_FIELDS = 3
_MOST_POINTS = 200  # along an axis of an image


def _extent(places: Floats) -> list[float]:
    half = (places[1] - places[0]) / 2 if len(places) > 1 else 0.5
    return [places[0] - half, places[-1] + half]


def _image(axes: Axes, x: Floats, y: Floats, values: Floats, title: str) -> None:
    rows, columns = (slice(None, None, math.ceil(size / _MOST_POINTS)) for size in values.shape)
    (left, right), (bottom, top) = _extent(x[columns]), _extent(y[rows])
    ratio = (top - bottom) / (right - left)
    aspect = min(max(ratio, 0.2), 1.6) / ratio  # true to scale, unless it would be a sliver
    image = axes.imshow(
        values[rows, columns], origin="lower", extent=(left, right, bottom, top), aspect=aspect
    )
    axes.figure.colorbar(image, ax=axes, shrink=0.85)
    axes.set(title=title, xlabel="x", ylabel="y")
    axes.grid(False)


def _line(axes: Axes, x: Floats, estimate: Floats, std: Floats | None, name: str) -> None:
    axes.plot(x, estimate, color=BLUE, linewidth=0.9, label="estimate")
    if std is not None:
        band = {"color": BLUE, "alpha": 0.2, "linewidth": 0, "label": "2 standard deviations"}
        axes.fill_between(x, estimate - 2 * std, estimate + 2 * std, **band)
    axes.set(xlabel="x", ylabel=name)


def draw_map(canvas: Canvas, folder: Folder) -> None:
    """Of the first fields; in three dimensions, of their middle layer. It reads no history."""
    labels, states = folder.about.labels, folder.last.states
    names = [literal(name, 24) for name in labels["field"][:_MOST_FIELDS]]
    z, y, x = (np.array(labels.get(axis, [0.0]), float) for axis in "zyx")
    layers = {
        title: states[key].reshape(-1, len(z), len(y), len(x))[:, len(z) // 2]
        for title, key in (("estimate", "estimate"), ("spread", "estimate_std"))
        if key in states
    }
    if "y" in labels:
        count = len(names) * len(layers)  # in one column, which suits a phone too
        panels = iter(canvas.panels(count, height=0.6 + 2.6 * count))
        for n, name in enumerate(names):
            for title, values in layers.items():
                _image(next(panels), x, y, values[n], f"{title} of {name}")
    else:
        for n, axes in enumerate(canvas.panels(len(names), height=1.2 + 2.2 * len(names))):
            std = layers["spread"][n, 0] if "spread" in layers else None
            _line(axes, x, layers["estimate"][n, 0], std, names[n])
        canvas.legend()
    depth = f", z = {z[len(z) // 2]:g}" if "z" in labels else ""
    canvas.figure.suptitle(f"t = {states['time'].item():.10g}{depth}", size="medium")
