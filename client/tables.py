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

_AVERAGES = {"rmse": "rmse", "spread": "spread", "crps": "crps", "innovation_rms": "innovation rms"}
_AVERAGES |= {"normalised_innovation_squared": "NIS", "log_likelihood": "log-likelihood"}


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


def _history(point: Any, times: list[float]) -> None:
    shown_times = sorted({round((len(times) - 1) * share) for share in (0, 0.1, 0.25, 0.5, 0.75, 1)})
    columns = {"time": times, "mean error": point["mean_error"], "median error": point["median_error"]}
    columns |= {f"below {each['tolerance']:g}": each["count_by_time"] for each in point["tolerances"]}
    show(list(columns), ([column[n] for column in columns.values()] for n in shown_times))
    print()


def _summary(point: Any) -> dict[str, Any]:
    row = {**point["parameters"], "runs": point["done"], "diverged": point["diverged"]}
    if "lost" in point:
        row["lost"] = point["lost"]
    for n, each in enumerate(point.get("tolerances", ())):
        row[f"below {each['tolerance']:g}"], row["median time" + " " * n] = (
            each["converged"],
            each["median_time"],
        )
    row |= {heading: point[key]["mean"] for key, heading in _AVERAGES.items() if key in point}
    row |= {f"estimated {name}": each["mean"] for name, each in point.get("estimated", {}).items()}
    return row | {key.replace("_", " "): point[key] for key in ("decay_rate", "rank") if key in point}


def _diagnostics(point: PointStatistics) -> None:
    def text(mean: Any) -> Any:
        return " ".join(str(_cell(each)) for each in mean) if isinstance(mean, list) else mean

    if found := point.get("diagnostics"):
        print()
        show(
            ["diagnostic", "mean over members"], ((name, text(each["mean"])) for name, each in found.items())
        )


def statistics(document: Statistics) -> None:
    points = document["points"]
    if len(points) == 1 and "mean_error" in points[0]:
        _history(points[0], document["time"])
    rows = [_summary(point) for point in points]
    show(list(rows[0]) if rows else [], (list(row.values()) for row in rows))
    if len(points) == 1:
        _diagnostics(points[0])
    if 1 < len(points) < document["points_total"]:
        print(f"These are {len(points)} of {document['points_total']} points; --json gives all.")
    for best in document.get("best", [])[:MOST_POINTS]:
        if len(best["parameters"]) > (best["case"] is not None):
            setting = ", ".join(
                f"{_cell(path)} = {_cell(value)}" for path, value in best["parameters"].items()
            )
            count, within = len(best["indistinguishable"]), " in this case" * (best["case"] is not None)
            ties = f"; it ties with {count} more" * bool(count)
            print(f"Best by {document.get('ranked_by')}{within}: {setting}{ties}.")
    counted = [each["converged"] for point in points for each in point.get("tolerances", ())]
    if counted and not any(counted) and document["complete"]:
        print("No run fell below a tolerance; `twinrun statistics --tolerance` asks about a larger one.")
    for point in points:
        for warning in point["warnings"]:
            print(f"At point {point['point']}, {warning}.")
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
