"""Statistics as CSV: one row for each point and tolerance."""

import csv
import io
import json
from collections.abc import Iterable, Iterator
from typing import Any

from ..documents import PointStatistics

_COUNTS = ("members", "done", "stopped", "diverged", "failed")


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that begins like a formula."""
    if isinstance(value, list | dict):
        return json.dumps(value)
    risky = isinstance(value, str) and (value.lstrip().startswith(tuple("=+-@")) or value[:1] in ("\t", "\r"))
    return f"'{value}" if risky else value


def _interval(name: str, ends: list[float] | None) -> dict[str, float | None]:
    return dict(zip((f"{name}_low", f"{name}_high"), ends or (None, None), strict=True))


def _rows(point: Any) -> Iterator[dict[str, Any]]:
    row = {"point": point["point"], **point["parameters"], **{key: point[key] for key in _COUNTS}}
    for name in ("rmse", "mse"):
        average = point[name]
        row |= {f"{name}_mean": average["mean"], f"{name}_median": average["median"]}
        row |= _interval(name, average["ci95"])
    row["decay_rate"] = point["decay_rate"]
    for each in point["tolerances"] or [{}]:
        counted = {key: each.get(key) for key in ("tolerance", "converged", "median_time")}
        yield row | counted | _interval("fraction", each.get("fraction_ci95"))


def as_csv(points: Iterable[PointStatistics]) -> Iterator[str]:
    for n, point in enumerate(points):
        rows, text = list(_rows(point)), io.StringIO()
        lines = [rows[0].keys()] * (n == 0) + [row.values() for row in rows]
        csv.writer(text).writerows(map(_cell, line) for line in lines)
        yield text.getvalue()
