"""Statistics as CSV: one row for each point and tolerance."""

import csv
import io
import json
from collections.abc import Iterable, Iterator
from typing import Any

from ...documents import AVERAGES, PointStatistics
from .forecasts import BY_LEAD

_PLAIN = ("scope", "members", "done", "stopped", "diverged", "failed", "lost", "lost_share", "decay_rate")
_PLAIN += ("log_evidence_std", "effective_samples")
_COUNTED = ("settled", "median_settling_time", "converged", "median_time")
_NO_AVERAGE = dict.fromkeys(["mean", "median", "ci95"])


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that begins like a formula."""
    if isinstance(value, list | dict):
        return json.dumps(value)
    risky = isinstance(value, str) and (value.lstrip().startswith(tuple("=+-@")) or value[:1] in ("\t", "\r"))
    return f"'{value}" if risky else value


def _interval(name: str, ends: list[float] | None) -> dict[str, float | None]:
    return dict(zip((f"{name}_low", f"{name}_high"), ends or (None, None), strict=True))


def rows(point: Any) -> Iterator[dict[str, Any]]:
    """One for each tolerance."""
    row = {
        "point": point["point"],
        **point["parameters"],
        **{key: point[key] for key in _PLAIN if key in point},
    }
    for path, ends in point.get("ci95", {}).items():
        row |= _interval(path, ends)
    averages = {name: point[name] or _NO_AVERAGE for name in AVERAGES if name in point}
    averages |= {f"estimated_{name}": each for name, each in point.get("estimated", {}).items()}
    for name in ("lead_rmse", *BY_LEAD):
        averages |= {f"{name}_{each['lead']:g}": each for each in point.get(name, ())}
    for name, average in averages.items():
        row |= {f"{name}_mean": average["mean"], f"{name}_median": average["median"]}
        row |= _interval(name, average["ci95"])
    if "rank" in point:
        difference = point.get("difference", {})
        row |= {"rank": point["rank"], "difference_mean": difference.get("mean")}
        row |= _interval("difference", difference.get("ci95"))
    if not point.get("tolerances"):
        yield row
    for each in point.get("tolerances", ()):
        counted = {key: each[key] for key in ("tolerance", *_COUNTED)}
        yield (
            row
            | counted
            | _interval("settled", each["settled_ci95"])
            | _interval("fraction", each["fraction_ci95"])
        )


def as_csv(points: Iterable[PointStatistics], header: bool = True) -> Iterator[str]:
    for n, point in enumerate(points):
        own = list(rows(point))
        text = io.StringIO()
        lines = ([own[0].keys()] if header and n == 0 else []) + [row.values() for row in own]
        csv.writer(text).writerows(map(_cell, line) for line in lines)
        yield text.getvalue()
