"""The forecast past the last measurement, and the scores of the back-test."""

import math
from collections.abc import Iterable

import numpy as np

from ....core.engine.point import Point
from ....core.engine.preview import PANELS
from ....core.schema.section import Integers
from ...documents import PointStatistics
from ..plots import Request
from ..plots.canvas import plain
from ..plots.fit import column_names, near_measured, shown_rows
from ..plots.time_axis import TimeAxis
from ..statistics.forecasts import table_of
from ..statistics.posteriors import is_posterior, with_interval
from .choices import choice, of_series
from .documents import Details, Table
from .tables import MOST_ROWS, by_column, table

_BACK_TEST = [
    "From each past measurement (an origin), the filter forecast one lead ahead without seeing later data. "
    "Persistence, which repeats the latest measurement, is the forecast to beat.",
    "A lower rmse and CRPS are better, and so is a higher log score. Coverage is the share of the "
    "measurements that lay in their 95% interval, and should be near 0.95. Each score is a mean over "
    "all measured columns, and over all series that are pooled.",
]


def _ahead(request: Request, point: Point) -> Integers:
    """The indices of the saved times after the last measurement."""
    data = point.tables.measured.table
    measured = data.times[~np.isnan(data.values[:, point.tables.columns]).all(axis=1)]
    return np.flatnonzero(request.store.times > measured.max(initial=0) + point.time.dt / 2)


def _doubt(request: Request) -> str:
    experiment = request.store.experiment
    text = "The intervals are for what will be measured, so they include the measurement noise."
    if is_posterior(experiment):
        return f"{text} They also include the posterior's uncertainty about the sampled values."
    if experiment.search:
        return (
            f"{text} They take the fitted values as known; set search.samples to include their uncertainty."
        )
    return text


def forecast(one_run: Request) -> list[Table]:
    """At the first and the last time past the data, and at even steps between."""
    store, point = one_run.store, one_run.store.experiment.point(one_run.best)
    ahead = _ahead(one_run, point)
    if "predicted" not in store.variables or not len(ahead):
        return []
    indices = np.union1d(ahead[:: math.ceil(len(ahead) / (MOST_ROWS - 1))], ahead[-1])
    times, names, shown = store.times[indices], column_names(point), shown_rows(one_run, point)
    axis = TimeAxis.of(one_run)
    predicted = np.array([store.flat("predicted", one_run.best, one_run.member, n)[shown] for n in indices])
    by_row = [near_measured(predicted[:, n], point, row, times) for n, row in enumerate(shown)]
    rows: list[dict[str, object]] = []
    for n, time in enumerate(axis.texts(times)):
        cells = {}
        for row, quantiles in zip(shown, by_row, strict=True):
            low, _, median, _, high = quantiles[n].tolist()
            text = "{} ({} to {})".format(*with_interval(median, [low, high])) if low <= high else None
            cells[f"{names[row]}: median (95% interval)"] = text
        rows += [{axis.name: time, **cells}] if any(cells.values()) else []
    title = f"The forecast in numbers ({plain(one_run.title([one_run.best]))})"
    return table(title, by_column(rows), [_doubt(one_run)], is_folded=True)


def back_test(points: Iterable[PointStatistics]) -> list[Table]:
    return table("Back-test: forecasts by lead, beside persistence", table_of(points), _BACK_TEST)


def _hints(one_run: Request, point: Point) -> list[str]:
    hints = []
    if not len(_ahead(one_run, point)):
        end = one_run.store.times[-1]
        hints.append(f"This run ends at t = {end:g}. To forecast past the data, set a later time.end.")
    if "predicted" in one_run.store.variables and not point.diagnostics.leads:
        hints.append("To score forecasts from past times, list how far ahead they look in diagnostics.leads.")
    return hints


def details(request: Request) -> Details:
    one_run = request.of_one_run()
    one_run.check_member()
    point = one_run.store.experiment.point(one_run.best)
    shown_rows(one_run, point)
    names = column_names(point)
    default = {"": "all" if len(names) <= PANELS else f"the first {PANELS}"} if names[1:] else {}
    columns = choice("column", "Column", default | dict(zip(names, names, strict=True)), request.column or "")
    has_leads = "lead_origins" in request.store.variables
    return {
        "choices": of_series(one_run) + columns,
        "tables": forecast(one_run) + back_test(request.documents([one_run.best]) if has_leads else ()),
        "warnings": [],
        "hints": _hints(one_run, point),
    }
