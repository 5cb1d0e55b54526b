"""The measurements, and what a run expected of each."""

import numpy as np

from ....core.engine.preview import PANELS
from .canvas import BLACK, BLUE, Canvas, Request, literal
from .time_axis import TimeAxis

_MOST_DOTS = 3000


def fit(canvas: Canvas, request: Request) -> None:
    """A measurement less its innovation is the fitted curve of a free run, or a filter's forecast."""
    point = request.store.experiment.point(request.best)
    axis = TimeAxis.of(request)
    table = point.tables.measured.table
    columns = point.tables.columns[:PANELS]
    times = request.times
    innovations = request.run("innovation", slice(len(columns)))
    rows = (table.times.searchsorted(times + 1e-6 * point.time.dt) - 1).clip(0)
    is_measured = np.abs(table.times[rows] - times) <= point.time.dt
    panels = canvas.panels(len(columns), height=2.4 + 1.3 * len(columns), sharex=True)
    label = "forecast from the earlier ones" if point.filter.needs_observations else "fitted"
    dots = slice(None, None, -(-len(table.times) // _MOST_DOTS))
    for axes, column, innovation in zip(panels, columns, innovations.T, strict=False):
        axes.plot(
            axis.places(table.times[dots]), table.values[dots, column], ".", color=BLACK, label="measured"
        )
        expected = table.values[rows, column] - innovation
        look = {
            "marker": "." if np.isnan(expected[is_measured]).any() else "",
            "markersize": 3,
            "linewidth": 1.2,
        }
        axes.plot(axis.places(times[is_measured]), expected[is_measured], color=BLUE, label=label, **look)
        axes.set_ylabel(literal(table.names[column], 24))
    panels[0].set_title(request.title([request.best]))
    axis.label(panels[-1])
    canvas.legend()
