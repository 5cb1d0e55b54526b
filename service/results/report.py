"""An experiment as one HTML file, which needs nothing else and runs no script."""

import base64
import platform
import re
from collections.abc import Iterable, Iterator
from html import escape
from importlib.metadata import version
from typing import Any

from ...core.errors import TwinrunError
from ...core.spec.writing import as_text
from ..documents import Advice, Answer, PointAdvice, SearchAnswer
from . import plots
from .advice.findings import leading_directions
from .results import Results
from .statistics.labels import labelled
from .statistics.page import Query
from .statistics.part_tables import KINDS
from .statistics.posteriors import is_posterior
from .statistics.scope import note
from .views import forecasts, parts, posteriors
from .views.documents import Table

_MOST_ROWS, _MOST_WARNINGS, _MOST_LETTERS = 40, 30, 50_000
_LIBRARIES = ("numpy", "scipy", "llvmlite", "xarray", "zarr")
_COLUMNS = ("done", "settled", "median_settling_time", "diverged", "lost", "rank")
_OF_EVIDENCE = ("log_evidence_mean", "log_evidence_std", "effective_samples")
_OF_DIFFERENCE = ("difference_mean", "difference_low", "difference_high")
_SCORES = ("analysis_rmse", "rmse", "smoothed_rmse", "spread_ratio", "log_likelihood", "innovation_rms")
_SCORES += ("passive_innovation_rms", "predicted_coverage")
_NAME = r"(?:(?:Le|van der|van|Van) )?[A-Z][\w-]+"
_CITED = re.compile(rf"({_NAME}(?:(?:, | & ){_NAME})*(?: et al\.)?)(?:'s)? \(?((?:19|20)\d\d)\b")
_HEAD = """<!doctype html><html lang="en"><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 16px/1.45 system-ui, sans-serif; max-width: 56rem; margin: 2rem auto; padding: 0 1rem; }
h1, p, li { overflow-wrap: anywhere; }
img { width: 100%; }
div, pre { overflow-x: auto; }
pre { background: #f4f6f8; padding: 0.6rem; }
.answer { font-size: 1.2rem; }
table { border-collapse: collapse; }
tr { border-bottom: 1px solid #ccc; }
th, td { padding: 0.2rem 1rem 0.2rem 0; text-align: left; white-space: nowrap; }
</style>"""


def _tag(name: str, text: object) -> str:
    shown = f"{text:.8g}" if isinstance(text, float) else "-" if text is None else str(text)
    return f"<{name}>{escape(shown)}</{name}>"


def _table(headings: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    lines = [
        "".join(_tag("th", each) for each in headings),
        *("".join(_tag("td", c) for c in row) for row in rows),
    ]
    return f"<div><table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table></div>"


def _list(title: str, items: Iterable[str]) -> str:
    listed = "".join(_tag("li", item) for item in items)
    return f"{_tag('h2', title)}<ul>{listed}</ul>" if listed else ""


def _pictures(results: Results, kinds: list[str]) -> Iterator[str]:
    for kind in kinds:
        try:
            results.demand.check_plot(kind, results.limits)
            figure = plots.draw(
                kind, plots.Request(results.store, results.unranked, ranking=results.comparison)
            )
        except TwinrunError as error:
            yield _tag("p", f"There is no {kind} plot: {error}")
        else:
            picture = base64.b64encode(plots.encode(figure, "png")).decode()
            yield f'<img alt="The {kind} plot" src="data:image/png;base64,{picture}">'


def _explained(table: Table) -> str:
    notes = (_tag("p", text) for text in table["notes"])
    return _tag("h2", table["title"]) + _table(table["headings"], table["rows"]) + "".join(notes)


def _findings(results: Results, kinds: list[str], points: list[int]) -> Iterator[Table]:
    """The tables that the page shows beside its plots, for these points."""
    store = results.store
    request = plots.Request(store, results.unranked, ranking=results.comparison)
    if "posterior" in kinds:
        yield from posteriors.evidence(request)
    if "fit" in kinds:
        yield from forecasts.forecast(request.of_one_run())
    if "lead_origins" in store.variables:
        yield from forecasts.back_test(request.documents(points))
    for kind in KINDS:
        if kind[:-1] in store.sizes:
            yield from parts.scores(request.documents(points), kind)


def _citations(results: Results) -> Iterator[str]:
    """Those that the manual gives for the models and filters that were used."""
    experiment = results.store.experiment
    points = map(experiment.point, experiment.varying(("model", "model.name", "filter", "filter.name"))[:100])
    for name, text in dict.fromkeys((s.name, type(s).__doc__) for p in points for s in (p.model, p.filter)):
        if cited := dict.fromkeys(
            f"{who} ({year})" for who, year in _CITED.findall(" ".join((text or "").split()))
        ):
            yield f"{name}: {'; '.join(cited)}"
    yield f"twinrun {results.store.attributes()['twinrun_version']}, the software that ran the experiment"


def _named(searches: list[SearchAnswer]) -> Iterator[tuple[str, SearchAnswer]]:
    """Each with its case and its swept values."""
    for setting, search in zip(labelled(each["parameters"] for each in searches), searches, strict=True):
        yield ", ".join(f"{path} = {text or 'null'}" for path, text in setting.items()), search


def _scores(results: Results, answer: Answer) -> list[str]:
    table = results.rows(Query(limit=min(_MOST_ROWS, results.store.experiment.bases + 10)), None, False)
    settings = labelled({path: row[path] for path in table["parameters"]} for row in table["rows"])
    rows: list[dict[str, Any]] = [row | setting for row, setting in zip(table["rows"], settings, strict=True)]
    scores = [
        f"{name}_{part}"
        for name in _SCORES
        for part in ("mean", "low", "high")
        if part == "mean" or name == table["ranked_by"]
    ]
    if is_posterior(results.store.experiment):
        scores = [*_OF_EVIDENCE, *(_OF_DIFFERENCE if rows[1:] else ()), "predicted_coverage_mean"]
    columns = [
        c
        for c in ("point", *table["parameters"], *_COLUMNS, *scores)
        if any(row.get(c) is not None for row in rows)
    ]
    found = [
        (
            name or None,
            path,
            value,
            *(search["ci95"][path] or (None, None)),
        )
        for name, search in _named(answer["search"])
        for path, value in search["values"].items()
    ]
    warnings = [
        *filter(None, [results.status["error"]]),
        *results.status["warnings"],
        *dict.fromkeys(
            f"for {name}, {each}" if name else each
            for name, search in _named(answer["search"])
            for each in search["warnings"]
        ),
    ]
    warnings += [f"at point {row['point']}, {each}" for row in rows for each in row["warnings"]]
    more = len(warnings) - _MOST_WARNINGS
    pictures = list(_pictures(results, answer["plots"]))
    return [
        *pictures[:1],
        _table(("search", "path", "value", "from", "to"), found) if found else "",
        _list("Warnings", warnings[:_MOST_WARNINGS] + ([f"and {more} more"] if more > 0 else [])),
        _tag(
            "h2",
            "Points" if len(rows) == table["total"] else f"The best {len(rows)} of {table['total']:,} points",
        ),
        _table(columns, ([row.get(column) for column in columns] for row in rows)),
        *(
            _tag("p", note(scope, results.store.experiment))
            for scope in dict.fromkeys(row["scope"] for row in rows)
        ),
        *map(_explained, _findings(results, answer["plots"], [row["point"] for row in rows])),
        *pictures[1:],
    ]


def _advised(point: PointAdvice) -> Iterator[str]:
    yield _tag("h2", point["parameters"].get("case", "Advice"))
    yield _tag("p", " ".join(point["findings"]))
    columns = leading_directions(point)
    yield _table(columns, zip(*columns.values(), strict=True))
    proposal = point["proposal"]
    yield _tag("p", proposal["summary"])
    if places := proposal.get("places"):
        yield _table(["component", *places], zip(proposal["components"], *places.values(), strict=True))
    yield from (_tag("p", f"Warning: {warning}.") for warning in point["warnings"])


def _advice(results: Results, advice: Advice) -> Iterator[str]:
    yield _list("Warnings", filter(None, [results.status["error"], *results.status["warnings"]]))
    for point in advice["points"]:
        yield from _advised(point)
    if advice["points"]:
        yield from _pictures(results, ["spectrum"])
        yield _tag("p", advice["note"])


def as_report(results: Results) -> str:
    answer = results.answer()
    spec = results.store.spec
    versions = [f"Python {platform.python_version()}", *(f"{name} {version(name)}" for name in _LIBRARIES)]
    text = as_text(spec)
    pieces = [
        _HEAD,
        _tag("title", spec["name"]),
        _tag("h1", spec["name"]),
        f'<p class="answer">{escape(answer["answer"])}</p>',
        *(_advice(results, answer["advice"]) if "advice" in answer else _scores(results, answer)),
        _tag("h2", "The spec"),
        _tag(
            "pre",
            text[:_MOST_LETTERS]
            + ("\n... and more, which the store has" if len(text) > _MOST_LETTERS else ""),
        ),
        _list(
            "Versions",
            [
                f"run by twinrun {results.store.attributes()['twinrun_version']}",
                f"reported with {', '.join(versions)}",
            ],
        ),
        _list("Citations", _citations(results)),
    ]
    return "\n".join(pieces) + "</html>\n"
