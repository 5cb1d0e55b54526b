"""Columns of values as a table for a reader."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import islice

from .documents import Table

MOST_ROWS = 40


def _text(value: object) -> str:
    return "\N{EN DASH}" if value is None else f"{value:.8g}" if isinstance(value, float) else str(value)


def table(
    title: str, columns: Mapping[str, Sequence[object]], notes: Iterable[str] = (), *, is_folded: bool = False
) -> list[Table]:
    """Empty without a row. Columns without a value are left out."""
    filled = {name: column for name, column in columns.items() if any(each is not None for each in column)}
    rows = [[*map(_text, row)] for row in islice(zip(*filled.values(), strict=True), MOST_ROWS + 1)]
    if len(rows) > MOST_ROWS:
        title += f" (the first {MOST_ROWS} rows)"
    if not rows:
        return []
    return [
        {
            "title": title,
            "headings": [*filled],
            "rows": rows[:MOST_ROWS],
            "notes": [*notes],
            "is_folded": is_folded,
        }
    ]


def by_column(rows: Sequence[Mapping[str, object]]) -> dict[str, list[object]]:
    return {name: [row[name] for row in rows] for name in rows[0]} if rows else {}
