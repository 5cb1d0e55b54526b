"""A map for a page with a time slider: what all times share, and then one frame at a time."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from ....core.grids.grid import AxisName
from ....core.schema.section import Floats
from ..plots import Request
from ..plots.canvas import plain
from ..plots.fields import Chosen
from ..plots.frames import LINE_PANELS, Frame, Thinned, line_range, scale, value_range
from ..plots.maps import LINE_COLOURS
from ..plots.time_axis import TimeAxis
from ..statistics.intervals import listed
from .choices import choice, of_series
from .documents import Choice, MapAxis, MapFrame, MapLayout, Panel

_MOST_POINTS = 160  # along each axis of an image
_MOST_TIMES = 2000
_SAMPLED_TIMES = 24  # from which the ranges are taken
_COLOUR_STEPS = 11


def _image(frames: list[Frame], name: str) -> Panel:
    low, high, colours = scale(frames, name)
    if low == high:
        low, high = line_range(frames, name)
    steps = colormaps[colours](np.linspace(0, 1, _COLOUR_STEPS))
    return {"names": [name], "range": (low, high), "colours": [*map(to_hex, steps)]}


def _lines(frames: list[Frame], names: list[str]) -> Panel:
    colours = [LINE_COLOURS[name] for name in names]
    return {"names": names, "range": line_range(frames, *names), "colours": colours}


def _panels(field: Thinned) -> list[Panel]:
    chosen = field.chosen
    # A run's last states before it diverges would dwarf all the rest.
    last = chosen.last // 2 if chosen.has_diverged else chosen.last
    frames = [field.frame(index) for index in {0, *chosen.spaced(0, last, _SAMPLED_TIMES).tolist()}]
    if "y" in field.axes:
        return [_image(frames, name) for name in frames[0]]
    groups = ([name for name in group if name in frames[0]] for group in LINE_PANELS)
    return [_lines(frames, names) for names in groups if names]


def _axis(field: Thinned, name: AxisName) -> MapAxis:
    low, high = field.extent(name)
    if field.labels[name] == "lat":
        low, high = max(low, -90), min(high, 90)
    return {"label": field.labels[name], "places": field.coordinates(name).tolist(), "range": [low, high]}


def _choices(chosen: Chosen) -> list[Choice]:
    fields = chosen.domain.fields
    found = choice("field", "Field", dict(zip(fields, fields, strict=True)), fields[chosen.number])
    if chosen.layer is not None and chosen.has_levels:
        levels = chosen.grid.axes["z"].coordinates.tolist()
        found += choice("z", "Level z", {repr(z): f"{z:.6g}" for z in levels}, repr(levels[chosen.layer]))
    return found


def map_layout(request: Request) -> MapLayout:
    request = request.of_one_run()
    chosen = Chosen(request)
    field = Thinned(chosen, _MOST_POINTS, even=False)
    times = chosen.times[np.union1d(0, chosen.spaced(0, chosen.last, _MOST_TIMES))]
    return {
        "point": request.best,
        "choices": of_series(request) + _choices(chosen),
        "times": times.tolist(),
        "time_labels": TimeAxis.of(request).phrases(times),
        "axes": {name: _axis(field, name) for name in field.axes},
        "panels": _panels(field),
    }


@np.errstate(all="ignore")
def _rounded(values: Floats, low: float, high: float) -> Floats:
    """To five digits of their range, which makes the JSON a third as long."""
    span = high - low
    if not 1e-15 < span < 1e15:
        return values
    return values.round(4 - math.floor(math.log10(span)))


def map_frame(request: Request) -> MapFrame:
    request = request.of_one_run()
    chosen = Chosen(request)
    field = Thinned(chosen, _MOST_POINTS, even=False)
    frame = field.frame(chosen.index)
    ranges = {name: value_range([frame], name) for name in frame}
    [time] = TimeAxis.of(request).phrases(chosen.times[[chosen.index]])
    sensors, _ = field.sensors(chosen.index)
    return {
        "title": plain(chosen.title(field.when(time), chosen.index)),
        "values": {name: listed(_rounded(values, *ranges[name])) for name, values in frame.items()},
        "ranges": {name: ranges[name] if np.isfinite(frame[name]).any() else None for name in frame},
        "sensors": {name: places.tolist() for name, places in sensors.items() if name in field.axes},
    }
