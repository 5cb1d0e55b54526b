"""The measurements, and what a run expected of each."""

import numpy as np
from matplotlib.axes import Axes

from ....core.engine.point import Point
from ....core.engine.preview import PANELS
from ....core.errors import SpecError
from ....core.schema.section import Floats, suggestion
from .canvas import BLACK, BLUE, GREY, Canvas, Request, literal
from .time_axis import TimeAxis

_MOST_DOTS = 3000
_VAGUE = 10  # times the usual width, beyond which an early interval is not drawn


def near_measured(quantiles: Floats, point: Point, row: int, times: Floats) -> Floats:
    """An angle's, on the turn of the measurement at each time, or of the latest."""
    table, periods = point.tables.measured.table, point.tables.periods
    values = table.values[:, point.tables.columns[row]]
    known = ~np.isnan(values)
    if not (periods[row] and known.any()):
        return quantiles
    latest = (table.times[known].searchsorted(times + 1e-6 * point.time.dt) - 1).clip(0)
    turns = np.round((values[known][latest] - quantiles[:, 2]) / periods[row])
    return quantiles + periods[row] * turns[:, None]


def _without_vague_start(quantiles: Floats, measured: Floats) -> Floats:
    """Its intervals would dwarf all the rest."""
    widths = quantiles[:, -1] - quantiles[:, 0]
    if not (np.isfinite(widths).any() and np.isfinite(measured).any()):
        return quantiles
    widest = max(_VAGUE * np.nanmedian(widths), 2 * (np.nanmax(measured) - np.nanmin(measured)))
    return np.where(np.logical_or.accumulate(widths <= widest)[:, None], quantiles, np.nan)


def _bands(axes: Axes, places: Floats, quantiles: Floats, label: str) -> None:
    lowest, low, median, high, highest = quantiles.T
    axes.fill_between(places, lowest, highest, color=BLUE, alpha=0.15, linewidth=0, label="95% interval")
    axes.fill_between(places, low, high, color=BLUE, alpha=0.3, linewidth=0, label="50% interval")
    axes.plot(places, median, color=BLUE, linewidth=1.2, label=label)


def _expected(point: Point, column: int, times: Floats, innovation: Floats) -> tuple[Floats, Floats]:
    """A measurement less its innovation is the fitted curve of a free run, or a filter's forecast."""
    table = point.tables.measured.table
    rows = (table.times.searchsorted(times + 1e-6 * point.time.dt) - 1).clip(0)
    is_measured = np.abs(table.times[rows] - times) <= point.time.dt
    return times[is_measured], (table.values[rows, column] - innovation)[is_measured]


def column_names(point: Point) -> list[str]:
    """That of each observed value."""
    return [point.tables.measured.table.names[column] for column in point.tables.columns]


def shown_rows(request: Request, point: Point) -> list[int]:
    """The observed values that get a panel: the one asked for, or else the first few."""
    names = column_names(point)
    if request.column is None:
        return [*range(min(len(names), PANELS))]
    if request.column not in names:
        cause = f"no measured column is named {request.column[:60]!r}"
        raise SpecError(("column", f"{cause}; {suggestion(request.column, names)}"))
    return [names.index(request.column)]


def _innovations(request: Request, rows: list[int]) -> Floats:
    """A run that is under way has only those of the first few observed values."""
    if (previewed := request.preview.get("innovation")) is None:
        return request.run("innovation", rows)
    return previewed[:, rows] if max(rows) < PANELS else np.full((len(previewed), len(rows)), np.nan)


def fit(canvas: Canvas, request: Request) -> None:
    point = request.store.experiment.point(request.best)
    axis = TimeAxis.of(request)
    table = point.tables.measured.table
    rows = shown_rows(request, point)
    times = request.times
    innovations = _innovations(request, rows)
    has_bands = "predicted" in request.store.variables and not request.preview
    predicted = request.run("predicted", rows) if has_bands else np.zeros(0)
    panels = canvas.panels(len(rows), height=2.4 + 1.3 * len(rows), sharex=True)
    label = "forecast from the earlier ones" if point.filter.needs_observations else "fitted"
    dots = slice(None, None, -(-len(table.times) // _MOST_DOTS))
    for place, (axes, row) in enumerate(zip(panels, rows, strict=False)):
        column = point.tables.columns[row]
        measured = table.values[dots, column]
        axes.plot(axis.places(table.times[dots]), measured, ".", color=BLACK, label="measured", zorder=3)
        if np.isfinite(predicted).any():
            quantiles = near_measured(predicted[:, place], point, row, times)
            _bands(axes, axis.places(times), _without_vague_start(quantiles, measured), label)
            if times[-1] > table.times[-1] + point.time.dt / 2:
                axes.axvline(axis.places(table.times[-1:])[0], color=GREY, linewidth=0.7, linestyle=":")
        else:
            at, expected = _expected(point, column, times, innovations[:, place])
            look = {"marker": "." if np.isnan(expected).any() else "", "markersize": 3, "linewidth": 1.2}
            axes.plot(axis.places(at), expected, color=BLUE, label=label, **look)
        axes.set_ylabel(literal(table.names[column], 24))
    panels[0].set_title(request.title([request.best]))
    axis.label(panels[-1])
    canvas.legend()
