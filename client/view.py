"""A short view of an experiment's statistics, for a notebook."""

from collections.abc import Iterable
from html import escape

from ..service.documents import Statistics
from .tables import columns_of, text_of

MOST_ROWS, _MOST_WARNINGS = 10, 5
_PLAIN = "tex2jax_ignore mathjax_ignore"


def as_html(name: str, document: Statistics) -> str:
    def row(tag: str, cells: Iterable[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(text_of(cell))}</{tag}>" for cell in cells) + "</tr>"

    answer = f"<p><b>{escape(name)}.</b> {escape(document['answer'])}</p>"
    if "advice" in document:
        return f'<div class="{_PLAIN}">{answer}<p><small>advice() has the details.</small></p></div>'
    columns = columns_of(document)
    points = document["points"]
    table = row("th", columns) + "".join(row("td", cells) for cells in zip(*columns.values(), strict=True))
    doubts = [warning for search in document.get("search", ()) for warning in search["warnings"]]
    doubts += [f"at point {point['point']}, {warning}" for point in points for warning in point["warnings"]]
    notes = [f"Warning: {doubt}." for doubt in doubts[:_MOST_WARNINGS]]
    if len(points) < document["points_total"] or len(doubts) > _MOST_WARNINGS:
        notes.append(
            f"Of {document['points_total']:,} points, table() has all, and statistics() all warnings."
        )
    small = "".join(
        f"<p><small>{escape(note)}</small></p>" for note in (*notes, *document["scopes"].values())
    )
    return f'<div class="{_PLAIN}">{answer}<table>{table}</table>{small}</div>'
