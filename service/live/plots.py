"""Plots of the latest part of a filter's history."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...core.errors import NotFoundError
from ...core.live.point import LivePoint, checked
from ...core.live.readings import Series
from ...core.live.records import MEAN
from ...core.schema.section import Floats, suggestion
from ...core.spec.limits import NONE
from ..results.plots import styled
from ..results.plots.canvas import BLACK, BLUE, GREY, ORANGE, Canvas, literal
from ..results.plots.states import component_name
from .folder import About, Folder
from .history import History
from .maps import draw_map

KINDS = ("estimate", "fit", "parameters", "map")
_MOST_PANELS = 4


class _Panel(NamedTuple):
    """The curves have a value at each of the plot's times."""

    name: str
    curve: Floats
    std: Floats | None = None
    filtered: Floats | None = None
    """Beside a curve that is smoothed."""
    measured: Floats | None = None
    """At the times of the rows."""
    component: int | None = None
    row: int | None = None
    """Of H, if one measures that component."""


class _Stretch:
    """The history's last times, and the rows that came meanwhile."""

    def __init__(self, history: History, last: int) -> None:
        self._history = history
        self._start = max(history.length("time") - last, 0)
        self.times = history.read("time", self._start)
        self._first_row = history.count_before("row_time", self.times[0])
        self.row_times = history.read("row_time", self._first_row)

    def curve(self, name: str, entry: int) -> Floats:
        return self._history.read(name, self._start, entries=[entry])[:, 0]

    def if_stored(self, name: str, entry: int) -> Floats | None:
        return self.curve(name, entry) if name in self._history else None

    def measured(self, column: int) -> Floats:
        return self._history.read("row_values", self._first_row, entries=[column])[:, 0]


def _estimate(stretch: _Stretch, point: LivePoint) -> list[_Panel]:
    picked = point.observations.operator.components(point.dim)
    columns = {component: point.tables.columns[row] for row, component in picked.items()}
    rows = {component: row for row, component in picked.items()}
    panels = []
    for n in [*dict.fromkeys([*columns, *range(point.dim)])][:_MOST_PANELS]:
        name = component_name(point.model, n)
        measured = stretch.measured(columns[n]) if n in columns else None
        panel = _Panel(
            name, stretch.curve("estimate", n), stretch.if_stored("estimate_std", n), None, measured
        )
        if (smoothed := stretch.if_stored("smoothed", n)) is not None:
            panel = _Panel(name, smoothed, stretch.curve("smoothed_std", n), panel.curve, measured)
        panels.append(panel._replace(component=n, row=rows.get(n)))
    return panels


def _fit(stretch: _Stretch, point: LivePoint) -> list[_Panel]:
    """A measurement less its innovation is what was expected. That holds where a time has one value."""
    panels, times = [], stretch.times
    for row, column in enumerate(point.tables.columns[:_MOST_PANELS]):
        measured = stretch.measured(column)
        known = ~np.isnan(measured)
        places = times.searchsorted(stretch.row_times[known] + 1e-6 * point.time.dt) - 1
        values = np.full(len(times), np.nan)
        values[places] = measured[known]
        values[np.bincount(places, minlength=len(times)) > 1] = np.nan
        expected = values - stretch.curve("innovation", row)
        panels.append(_Panel(literal(point.tables.measured.headers[row], 24), expected, measured=measured))
    return panels


def _parameters(stretch: _Stretch, point: LivePoint) -> list[_Panel]:
    return [
        _Panel(literal(name, 24), stretch.curve("parameters", n), stretch.if_stored("parameters_std", n))
        for n, name in enumerate(point.parameter_names[:_MOST_PANELS])
    ]


def _show(axes: Axes, panel: _Panel, stretch: _Stretch, label: str) -> None:
    if panel.measured is not None:
        axes.plot(stretch.row_times, panel.measured, ".", color=BLACK, markersize=3, label="measured")
    if panel.filtered is not None:
        axes.plot(stretch.times, panel.filtered, color=GREY, linewidth=0.7, label="filtered")
        label = "smoothed"
    known = ~np.isnan(panel.curve)
    times, curve = stretch.times[known], panel.curve[known]
    axes.plot(times, curve, color=BLUE, linewidth=0.9, label=label)
    if panel.std is not None:
        half = 2 * panel.std[known]
        band = {"color": BLUE, "alpha": 0.2, "linewidth": 0, "label": "2 standard deviations"}
        axes.fill_between(times, curve - half, curve + half, **band)
    axes.set_ylabel(panel.name)


def _show_forecast(axes: Axes, panel: _Panel, forecast: Series) -> None:
    times, found = forecast.times, forecast.variables
    curve = found["estimate"][:, panel.component]
    axes.plot(times, curve, color=ORANGE, linewidth=0.9, label="forecast")
    if "estimate_std" in found:
        half = 2 * found["estimate_std"][:, panel.component]
        axes.fill_between(times, curve - half, curve + half, color=ORANGE, alpha=0.25, linewidth=0)
    if "predicted" in found and panel.row is not None:
        low, *_, high = found["predicted"][:, panel.row].T
        band = {"color": ORANGE, "alpha": 0.12, "linewidth": 0, "label": "95% of future measurements"}
        axes.fill_between(times, low, high, **band)


def available(about: About) -> list[str]:
    gathers = about.spec.get("observations", {}).get("window") or about.labels["observation"] == [MEAN]
    lacking = {
        "parameters": "parameter" not in about.labels,
        "fit": gathers,
        "map": "field" not in about.labels,
    }
    return [kind for kind in KINDS if not lacking.get(kind)]


def draw(kind: str, folder: Folder, last: int, forecast: Series | None = None) -> Figure:
    """A `forecast` continues the plot `estimate`."""
    about = folder.about
    if kind not in (kinds := available(about)):
        raise NotFoundError(f"this filter has no plot {kind[:40]!r}; {suggestion(kind, kinds)}")
    if kind == "map":
        with styled():
            draw_map(canvas := Canvas(), folder)
        return canvas.figure
    point = checked(about.spec, NONE).point
    with folder.history() as history:
        stretch = _Stretch(history, last)
        panels = {"estimate": _estimate, "fit": _fit, "parameters": _parameters}[kind](stretch, point)
    with styled():
        canvas = Canvas()
        all_axes = canvas.panels(len(panels), height=1.6 + 1.3 * len(panels), sharex=True)
        for axes, panel in zip(all_axes, panels, strict=True):
            _show(axes, panel, stretch, "forecast from the earlier ones" if kind == "fit" else "estimate")
            if forecast:
                _show_forecast(axes, panel, forecast)
        all_axes[0].set_title(literal(about.name))
        all_axes[-1].set_xlabel("time")
        all_axes[-1].ticklabel_format(axis="x", useOffset=False)
        canvas.legend()
    return canvas.figure
