"""The columns of a table of records: its labels become numbers, and its missing values NaN."""

import numpy as np

from ...core.observing.format import Format
from ...core.observing.names import bare, likeness
from ...core.observing.records import LABELS, PLACES
from ...core.observing.table import FIELD, RecordsHeader
from . import sentinels
from .frame import Frame, Series
from .vocabulary import VALUE, says


def _named(frame: Frame, names: set[str]) -> list[Series]:
    return [s for s in frame.columns if bare(s.name).casefold() in names and _is_free(s)]


def _is_free(series: Series) -> bool:
    return series.role in (None, "text") or series.role.startswith("picks")


def _coded(series: Series) -> tuple[str, ...]:
    """Its labels in order. Its values become places among them."""
    known = ~np.isnan(series.values)
    distinct, codes = np.unique(series.values[known], return_inverse=True)
    if series.words is None:
        words = [f"{number:.15g}" for number in distinct]
    else:
        given = [series.words[int(n)] for n in distinct]
        words = sorted(given)
        codes = np.searchsorted(words, given)[codes]
    series.values[known] = codes
    series.words = series.problem = None
    return tuple(words)


def _note_alike(frame: Frame, column: str, words: tuple[str, ...]) -> None:
    firsts: dict[str, str] = {}
    for word in words:
        if (first := firsts.setdefault(likeness(word), word)) != word:
            found = f"column {column[:40]!r} has both {first[:40]!r} and {word[:40]!r}, which count as two"
            frame.notes.append((FIELD, f"{found}; if they are one, spell them alike"))
            return


def header(frame: Frame, format: Format) -> RecordsHeader:
    labels, places = _named(frame, LABELS), _named(frame, PLACES)
    for series in (*labels, *places, *_named(frame, {"value", "std"})):
        series.role = None  # even as text, so that it is blamed if it cannot be used
    sentinels.clear(frame, format, exact=[*labels, *places])
    words = {s.label: _coded(s) for s in labels if s.words is not None or not s.problem}
    for column, own in words.items():
        _note_alike(frame, column, own)
    alike = [series for series in frame.measured if says(VALUE, series.name)]
    values = frame.values or (alike[0] if len(alike) == 1 else None)
    return RecordsHeader(words, values.label if values and not values.role else None)
