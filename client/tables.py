"""Documents as short tables for a terminal."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ..core.observing.overview import Overview
from ..service.documents import (
    Average,
    Best,
    ExperimentStatus,
    PointStatistics,
    SearchAnswer,
    Statistics,
    Validation,
)
from ..service.results.statistics.labels import label, labelled
from ..service.results.statistics.part_tables import KINDS, parts, short_columns
from .progress import printable

MOST_POINTS = 40

_MOST_NAMED, _MOST_COLUMNS, _MOST_PARTS = 8, 20, 40
_MOST_LEADS = 100

_AVERAGES = {"analysis_rmse": "analysis rmse", "forecast_rmse": "forecast rmse", "rmse": "rmse"}
_AVERAGES |= {"smoothed_rmse": "smoothed rmse"}
_AVERAGES |= {"spread_ratio": "spread ratio", "crps": "crps", "innovation_rms": "innovation rms"}
_AVERAGES |= {"forecast_innovation_rms": "forecast innovation rms"}
_AVERAGES |= {"passive_innovation_rms": "passive innovation rms"}
_AVERAGES |= {"normalised_innovation_squared": "NIS", "log_likelihood": "log-likelihood"}
_AVERAGES |= {"predicted_coverage": "in 95% interval"}


def text_of(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.4g}"
    return printable("-" if value is None else value if isinstance(value, str) else json.dumps(value))


def _cell(value: Any) -> Text:
    return Text(text_of(value))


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
    columns |= {
        f"settled below {each['tolerance']:g}": each["settled_by_time"] for each in point["tolerances"]
    }
    show(list(columns), ([column[n] for column in columns.values()] for n in shown_times))
    print()


def _with_interval(average: Average | None) -> str | float | None:
    if not average or not average["ci95"]:
        return average and average["mean"]
    low, high = average["ci95"]
    return f"{average['mean']:.4g} +/- {(high - low) / 2:.2g}"


def _estimated(point: PointStatistics) -> dict[str, str | float | None]:
    return {f"estimated {name}": _with_interval(each) for name, each in point.get("estimated", {}).items()}


def _of_posterior(point: PointStatistics, is_compared: bool) -> dict[str, Any]:
    def fixed(value: float | None) -> str | None:
        return None if value is None else f"{value:.3f}"

    swept = {path: value for path, value in point["parameters"].items() if path not in point.get("ci95", {})}
    std, difference = point.get("log_evidence_std"), point.get("difference")
    row = {"point": point["point"], **swept}
    row["log evidence"] = fixed(point["log_evidence"]["mean"] if "log_evidence" in point else None)
    row["standard error"] = None if std is None else f"{std:.2g}"
    if is_compared:
        row["rank"] = point.get("rank")
        row["less the best"] = fixed(difference["mean"] if difference else None)
        ends = difference["ci95"] if difference else None
        row["its 95% interval"] = f"{ends[0]:.3f} to {ends[1]:.3f}" if ends else None
    row["effective samples"] = point.get("effective_samples")
    row[_AVERAGES["predicted_coverage"]] = (point.get("predicted_coverage") or {}).get("mean")
    return row | _estimated(point)


def _summary(point: Any, score: str) -> dict[str, Any]:
    row = {"point": point["point"], **point["parameters"], "runs": point["done"]}
    for n, each in enumerate(point.get("tolerances", ())):
        row[f"settled below {each['tolerance']:g}"] = each["settled"]
        row["median time" + " " * n], row["ever below" + " " * n] = (
            each["median_settling_time"],
            each["converged"],
        )
    row |= {key: point[key] for key in ("diverged", "lost") if key in point}
    for key in filter(point.__contains__, _AVERAGES):
        row[_AVERAGES[key]] = _with_interval(point[key]) if key == score else (point[key] or {}).get("mean")
    if (likelihood := point.get("log_likelihood")) and likelihood["mean"] is not None:
        half = f" +/- {(ends[1] - ends[0]) / 2:.2g}" if (ends := likelihood["ci95"]) else ""
        row[_AVERAGES["log_likelihood"]] = f"{likelihood['mean']:.3f}{half}"
    leads = () if "lead_origins" in point else point.get("lead_rmse", ())  # which have a table of their own
    row |= {f"rmse at lead {each['lead']:g}": each["mean"] for each in leads[:_MOST_NAMED]}
    row |= _estimated(point)
    return row | {key.replace("_", " "): point[key] for key in ("decay_rate", "rank") if key in point}


def columns_of(document: Statistics) -> dict[str, list[Any]]:
    """Of the table of points."""
    points = document["points"]
    score = document.get("ranked_by", "analysis_rmse" if points[0].get("analysis_rmse") else "rmse")
    is_compared = "ranked_by" in document and document["points_total"] > 1
    rows = [
        _of_posterior(point, is_compared) if "log_evidence" in point else _summary(point, score)
        for point in points
    ]
    for row, setting in zip(rows, labelled(point["parameters"] for point in points), strict=True):
        row |= {path: text for path, text in setting.items() if path in row}
    columns = {name: [row.get(name) for row in rows] for name in rows[0]}
    if [_cell(value) for value in columns.get("rmse", ())] == [
        _cell((p.get("analysis_rmse") or {}).get("mean")) for p in points
    ]:
        del columns["rmse"]
    optional = (*_AVERAGES.values(), "median time")
    return {
        name: column
        for name, column in columns.items()
        if name.strip() not in optional or set(column) != {None}
    }


def _setting(parameters: Mapping[str, object], rivals: Sequence[Mapping[str, object]]) -> str:
    texts = {path: label(value, [each.get(path) for each in rivals]) for path, value in parameters.items()}
    return printable(", ".join(f"{path} = {text}" for path, text in texts.items()))


def _verdicts(document: Statistics) -> Iterator[str]:
    rivals = [each["parameters"] for each in (*document["points"], *document.get("best", [])[:MOST_POINTS])]

    def setting(parameters: dict[str, Any]) -> str:
        given = {path: v for path, v in parameters.items() if v is not None or "search" not in document}
        return _setting(given, rivals)

    def verdict(best: Best, among: str, others: list[int]) -> str:
        listed = (point for point in document["points"] if point["point"] in others[:_MOST_NAMED])
        shown = {point["point"]: f" ({setting(point['parameters'])})" for point in listed}
        named = [f"point {n}{shown.get(n, '')}" for n in others[:_MOST_NAMED]]
        named += [f"{len(others) - _MOST_NAMED} more"] if len(others) > _MOST_NAMED else []
        doubt = (
            f" Too close to call: {'; '.join(named)}." if others else " It is clearly better than the others."
        )
        winner = f"point {best['point']} ({setting(best['parameters'])})"
        return f"Best by {document.get('ranked_by')}{among}: {winner}.{doubt}"

    cases = document.get("best", [])
    if cases:
        yield verdict(cases[0], "", document.get("indistinguishable", []))
    for best in cases[:MOST_POINTS] if len(cases) > 1 else ():
        if len(best["parameters"]) > 1 and "search" not in document:
            yield verdict(best, " in its case", best["indistinguishable"])


def _diagnostics(point: PointStatistics) -> None:
    def text(mean: Any) -> Any:
        return " ".join(str(_cell(each)) for each in mean) if isinstance(mean, list) else mean

    if found := point.get("diagnostics"):
        print()
        show(
            ["diagnostic", "mean over members"], ((name, text(each["mean"])) for name, each in found.items())
        )


def _parts(points: list[PointStatistics]) -> None:
    for kind in KINDS:
        found = [*parts(points, kind)]
        if columns := short_columns(found[:_MOST_PARTS]):
            print()
            show(list(columns), zip(*columns.values(), strict=True))
        if len(found) > _MOST_PARTS:
            print(f"These are {_MOST_PARTS} of {len(found):,} {kind}; --json gives all.")


def _forecasts(points: list[PointStatistics]) -> None:
    from ..service.results.statistics import forecasts  # and so the engine, which most tables do without

    if columns := forecasts.table_of(points):
        print()
        rows = [*zip(*columns.values(), strict=True)]
        show(list(columns), rows[:_MOST_LEADS])
        if len(rows) > _MOST_LEADS:
            print(f"These are {_MOST_LEADS} of {len(rows):,} rows; --json gives all.")


def _posterior(answer: SearchAnswer, setting: str) -> None:
    from ..service.results.statistics.posteriors import with_interval

    particles = f" of {answer['particles']:,} particles" if "particles" in answer else ""
    print(f"The posterior used {answer['runs']:,} runs{particles}{setting}.")
    if answer["score"] is not None and answer["values"]:
        texts = {path: with_interval(value, answer["ci95"][path]) for path, value in answer["values"].items()}
        rows = ((path, median, f"{low} to {high}") for path, (median, low, high) in texts.items())
        show(["path", "median", "95% interval"], rows)


def _optimum(answer: SearchAnswer, setting: str) -> None:
    def ends(interval: list[float] | None) -> str | None:
        return " to ".join(f"{end:.5g}" for end in interval) if interval else None

    score = (
        "" if answer["score"] is None else f" Its answer's {answer['score_name']} is {answer['score']:.7g}."
    )
    print(f"The search used {answer['runs']:,} runs{setting}.{score}")
    meaning = {"fit": "95% interval", "threshold": "the threshold lies in"}.get(answer["question"], "as good")
    values = {p: f"{v:.6g}" if isinstance(v, float) else v for p, v in answer["values"].items()}
    show(["path", "value", meaning], ((path, v, ends(answer["ci95"][path])) for path, v in values.items()))


def _answer(answer: SearchAnswer, parameters: Mapping[str, str | None]) -> None:
    setting = "".join(f", {_cell(path)} = {_cell(text)}" for path, text in parameters.items())
    (_posterior if answer["question"] == "posterior" else _optimum)(answer, setting)
    for warning in answer["warnings"]:
        print(f"Warning: {printable(warning)}.")
    print()


def statistics(document: Statistics) -> None:
    """Of a search it shows the winners, unless other points alone are in the document."""
    print(printable(document["answer"]), end="\n\n")
    searches = document.get("search", [])
    for answer, parameters in zip(searches, labelled(each["parameters"] for each in searches), strict=True):
        if answer["question"] == "posterior" and not document["complete"]:
            return
        if answer["values"] or (answer["question"] == "posterior" and answer["warnings"]):
            _answer(answer, parameters)
    if winners := [point for point in document["points"] if point["point"] < len(searches)]:
        is_posterior = searches[0]["question"] == "posterior"  # whose answer has the verdict
        winners = [point for point in winners if point["done"] or is_posterior]
        document = {**document, "points": winners, "points_total": len(searches)}
        document["best"] = document.get("best", []) if len(searches) > 1 and not is_posterior else []
    points = document["points"]
    if len(points) == 1 and "mean_error" in points[0]:
        _history(points[0], document["time"])
    if points:
        columns = columns_of(document)
        show(list(columns), zip(*columns.values(), strict=True))
    _parts(points)
    _forecasts(points)
    if len(points) == 1:
        _diagnostics(points[0])
    if 1 < len(points) < document["points_total"]:
        print(f"These are {len(points)} of {document['points_total']} points; --json gives all.")
    for line in (*_verdicts(document), *document.get("scopes", {}).values()):
        print(line)
    counted = [each["converged"] for point in points for each in point.get("tolerances", ())]
    if counted and not any(counted) and document["complete"] and not searches:
        print("No run fell below a tolerance; `twinrun statistics --tolerance` asks about a larger one.")
    for point in points:
        for warning in point["warnings"]:
            print(f"At point {point['point']}, {warning}.")
    if not document["complete"]:
        print("Not every run is done.")


def experiments(statuses: Sequence[ExperimentStatus]) -> None:
    rows = [
        (
            s["id"],
            s["name"],
            s["state"],
            f"{s['runs_done']}/{s['runs_total']}",
            s["created"][:19],
            s["error"] or s.get("waiting"),
        )
        for s in statuses
    ]
    show(["id", "name", "state", "runs", "created (UTC)", "error, or what it waits for"], rows)


def validation(document: Validation) -> None:
    sizes = (f"{count / 1e6:,.1f} MB" for count in (document["store_bytes"], document["memory_bytes"]))
    row = document["points"], document["members"], document["runs"], *sizes, document["core_seconds"]
    show(["points", "members", "runs", "store", "memory", "core-seconds, roughly"], [row])
    for read in filter(None, (document.get("data"), document.get("input_data"))):
        print(f"\n{overview(read)}")


def overview(document: Overview) -> str:
    """How the measurements were read."""
    time, shown = document["time"], document["columns"][:_MOST_COLUMNS]
    unit = f" (unit: {time['unit']})" if time["unit"] else ""
    model = f"t = {time['start']:.10g} to {time['end']:.10g}{unit}"
    span = f"from {time['first']} to {time['last']}, which is {model}"
    lines = [f"The data has {document['rows']:,} rows {span}. Missing values: {document['missing']:,}."]
    width = max((len(column["name"][:40]) for column in shown), default=0)
    for column in shown:
        missing = f" ({column['missing']:,} missing)" if column["missing"] else ""
        lines.append(f"  {column['name'][:40]:{width}}  {column['role']}{missing}")
    if rest := document["columns_total"] - len(shown):
        lines.append(f"  and {rest:,} more columns")
    return "\n".join(map(printable, lines))
