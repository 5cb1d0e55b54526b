"""The groups or the regions of some points as the rows of a table."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Literal, NamedTuple

from ...documents import Average, PointStatistics
from .labels import labelled

Kind = Literal["groups", "regions"]
KINDS: tuple[Kind, ...] = ("groups", "regions")


class Part(NamedTuple):
    """One group or region of one point."""

    labels: Mapping[str, object]
    """The point, its swept values, the part's name, and what is not an average."""
    scores: dict[str, Average | None]


def parts(points: Iterable[PointStatistics], kind: Kind) -> Iterator[Part]:
    for point in points:
        head = {"point": point["point"], **point["parameters"]}
        if kind == "regions":
            for name, region in point.get("regions", {}).items():
                scores = {key: region[key] for key in ("analysis_rmse", "forecast_rmse", "rmse", "spread")}
                yield Part(head | {"region": name}, scores)
            continue
        for name, group in point.get("groups", {}).items():
            keys = (
                "bias",
                "innovation_rms",
                "normalised_innovation_squared",
                "estimated_noise_std",
                "impact",
            )
            labels = head | {"group": name, "passive": group["passive"], "count": group["count"]}
            yield Part(labels, {key: group[key] for key in keys})


def full_row(part: Part) -> dict[str, object]:
    """Each score's mean, and the ends of its interval."""
    row = dict(part.labels)
    for name, score in part.scores.items():
        low, high = (score and score["ci95"]) or (None, None)
        row |= {name: score and score["mean"], f"{name}_low": low, f"{name}_high": high}
    return row


def short_columns(found: Iterable[Part]) -> dict[str, list[object]]:
    """For a reader: the means, the interval of the noise, and no column that is empty."""

    def text(name: str, score: Average | None) -> str | None:
        if not score:
            return None
        ends = score["ci95"] if name == "estimated_noise_std" else None
        return f"{score['mean']:.4g}" + (f" ({ends[0]:.4g} to {ends[1]:.4g})" if ends else "")

    rows: list[dict[str, object]] = []
    found = list(found)
    for labels, (given, scores) in zip(labelled(part.labels for part in found), found, strict=True):
        row = dict[str, object](labels) | {"passive": "yes" if given.get("passive") else None}
        headings = (name.replace("normalised_innovation_squared", "NIS").replace("_", " ") for name in scores)
        rows.append(row | dict(zip(headings, map(text, scores, scores.values()), strict=True)))
    columns = {name: [row[name] for row in rows] for name in rows[0]} if rows else {}
    if columns.get("rmse") == columns.get("analysis rmse"):
        columns.pop("rmse", None)
    return {name: column for name, column in columns.items() if any(each is not None for each in column)}
