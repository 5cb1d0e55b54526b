"""Documents as short tables for a terminal."""

import json
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ..service.documents import Advice, ExperimentStatus, PointAdvice, PointStatistics, Statistics, Validation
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


def _advice(point: PointAdvice) -> None:
    shown = min(max(point["least_observations"], point["rank"]) + 2, len(point["detectable"]))
    columns = [
        point[key][:shown] for key in ("lyapunov_exponents", "uncertainty", "detectability", "detectable")
    ]
    show(
        ["direction", "exponent", "+/-", "detectability", "detectable"],
        zip(range(1, shown + 1), *columns, strict=True),
    )
    print(f"\nDetectable: {point['verdict']}.")
    print(f"H has rank {point['rank']}, and needs {point['least_observations']} at least.")
    if point["least_gain"] is not None:
        print(f"The least gain is {point['least_gain']:.3g}.")
    if point["decay_rate"] is not None:
        print(f"With gain {point['gain']:g}, the error should change at the rate {point['decay_rate']:.3g}.")
    proposal = point["proposal"]
    gain = f" with gain {proposal['gain']:g}" if proposal["gain"] else ""
    print(f"Proposal: observe the components {proposal['components']}{gain}.")
    if "converged" in proposal:
        print(f"With that, {proposal['converged']} of 100 members that started 0.01 away converged.")
        if proposal["converged"] < 90:
            print("So the proposal failed its check: do not rely on it.")
    for warning in point["warnings"]:
        print(f"Warning: {warning}.")


def advice(document: Advice) -> None:
    firsts: dict[str, int] = {}
    for point in document["points"]:
        if point["parameters"]:
            print(printable(point["parameters"]["case"]))
        found = json.dumps({**point, "point": None, "parameters": None})
        if (first := firsts.setdefault(found, point["point"])) == point["point"]:
            _advice(point)
        else:
            print(f"The same as for point {first}.")
        print()
    print(document["note"])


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
