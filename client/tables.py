"""Documents as short tables for a terminal."""

import json
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ..service.documents import ExperimentStatus, PointStatistics, Statistics, Validation
from .progress import printable

MOST_POINTS = 40


def _cell(value: Any) -> Text:
    if isinstance(value, float):
        return Text(f"{value:.4g}")
    text = "-" if value is None else value if isinstance(value, str) else json.dumps(value)
    return Text(printable(text))


def show(headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in headings:
        table.add_column(_cell(heading), overflow="fold")
    for row in rows:
        table.add_row(*map(_cell, row))
    console = Console()
    (console if console.is_terminal else Console(width=240)).print(table)


def _history(point: PointStatistics, times: list[float]) -> None:
    picks = sorted({round((len(times) - 1) * share) for share in (0, 0.1, 0.25, 0.5, 0.75, 1)})
    columns = {"time": times, "mean error": point["mean_error"], "median error": point["median_error"]}
    columns |= {f"below {each['tolerance']:g}": each["count_by_time"] for each in point["tolerances"]}
    show(list(columns), ([column[n] for column in columns.values()] for n in picks))
    print()


def _summary(point: PointStatistics) -> dict[str, Any]:
    row = {**point["parameters"], "runs": point["done"], "diverged": point["diverged"]}
    for n, each in enumerate(point["tolerances"]):
        row |= {
            f"below {each['tolerance']:g}": each["converged"],
            "median time" + " " * n: each["median_time"],
        }
    return row | {"rmse": point["rmse"]["mean"], "decay rate": point["decay_rate"]}


def statistics(document: Statistics) -> None:
    points = document["points"]
    if len(points) == 1:
        _history(points[0], document["time"])
    rows = [_summary(point) for point in points]
    show(list(rows[0]) if rows else [], (list(row.values()) for row in rows))
    if 1 < len(points) < document["points_total"]:
        print(f"These are {len(points)} of {document['points_total']} points; --json gives all.")
    if not document["complete"]:
        print("Not every run is done.")


def experiments(statuses: Sequence[ExperimentStatus]) -> None:
    rows = [
        (s["id"], s["name"], s["state"], f"{s['runs_done']}/{s['runs_total']}", s["created"][:19], s["error"])
        for s in statuses
    ]
    show(["id", "name", "state", "runs", "created (UTC)", "error"], rows)


def validation(document: Validation) -> None:
    size = f"{document['store_bytes'] / 1e6:,.1f} MB"
    row = document["points"], document["members"], document["runs"], size, document["core_seconds"]
    show(["points", "members", "runs", "store", "core-seconds, roughly"], [row])
