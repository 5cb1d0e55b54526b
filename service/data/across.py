"""Tables whose time runs across the header, turned so that it runs down."""

import re
from dataclasses import dataclass

import numpy as np

from ...core.errors import SpecError
from ...core.observing.calendars import month_number
from ...core.observing.format import Format, unit_seconds
from ...core.observing.names import Names, listed
from ...core.observing.table import FIELD
from ...core.spec.limits import Limits
from .dates import looks_like_date
from .frame import KEYS
from .header import Row, is_comment, is_value, tidy
from .numbers import MISSING
from .room import check_columns, check_table
from .text import Rows
from .vocabulary import PARTS, TIME, is_period, says

_SAMPLE = 2  # so many values of a row show what it is
_CELL_NUMBERS = 8  # a cell of text takes the memory of so many numbers


def _is_time(name: str) -> bool:
    return bool(TIME.fullmatch(name)) or is_period(name)


def _is_word(cell: str) -> bool:
    return cell.lower() not in MISSING and not is_value(cell)


def _time_places(names: list[str]) -> list[int]:
    """Of the cells of a header that are dates, evenly spaced years, or the numbers after `time`."""
    if len(dates := [n for n, name in enumerate(names) if looks_like_date(name)]) > 1:
        return dates
    years = [n for n, name in enumerate(names) if re.fullmatch(r"(1[6-9]|2[01])[0-9]{2}", name)]
    steps = set(np.diff([int(names[n]) for n in years]))
    if len(years) > 2 and steps in ({1}, {-1}, {5}, {10}):
        return years
    numbers = [n for n, name in enumerate(names) if is_value(name)]
    return numbers if len(numbers) > 2 and _is_time(names[0]) and numbers[0] == 1 else []


def _is_series(cells: list[str], names: list[str]) -> bool:
    """Whether a row has a label and no time under these names, and then no dates or words."""
    labels, values = cells[: len(names)], cells[len(names) :]
    has_time = any(_is_time(name) and is_value(cell) for name, cell in zip(names, labels, strict=False))
    has_text = any(looks_like_date(cell) or (_is_word(cell) and cell[0].isalpha()) for cell in values)
    return any(map(_is_word, labels)) and bool(values) and not (has_time or has_text)


@dataclass
class TimesAcross:
    """A header of times, above a row for each series."""

    index: int
    """Of the header, among the file's first rows."""
    names: list[str]
    places: list[int]
    """Of the times, among the names. The columns before them hold labels."""

    @classmethod
    def find(cls, head: list[Row], format: Format) -> "TimesAcross | None":
        if format.time_column or format.every or format.header == 0:
            return None
        plain = [(n, number, cells) for n, (number, cells) in enumerate(head) if not is_comment(cells)]
        plain = [row for row in plain if row[1] >= (format.header or 0)]
        for count, (index, _, given) in enumerate(plain, 1):
            names = list(map(tidy, given))
            if places := _time_places(names):
                below = [list(map(tidy, cells[: places[0] + _SAMPLE])) for _, _, cells in plain[count:]]
                series = sum(_is_series(cells, names[: places[0]]) for cells in below)
                if series > len(below) / 2 and not any(any(map(TIME.fullmatch, cells)) for cells in below):
                    return cls(index, names, places)
            if format.header or any(map(_is_time, names)) or (names and is_value(names[0])):
                break
        return None

    def _label_place(self, name: str, key: str) -> int:
        labels = self.names[: self.places[0]]
        if (place := Names(labels).find(name)) is None:
            raise SpecError((f"{KEYS}.{key}", f"must name one of the columns of labels: {listed(labels)}"))
        return place

    def _chosen(self, rows: Rows, wanted: dict[int, str], limits: Limits) -> list[list[str]]:
        """The rows that have the `wanted` labels."""
        chosen: list[list[str]] = []
        others: list[str] = []
        width = len(self.names)
        for number, given in rows:
            if is_comment(given):
                continue
            if "".join(given[width:]).strip():
                counts = f"row {number} has {len(given)} cells, but the header has {width}"
                raise SpecError((FIELD, f"{counts}; mend it"))
            cells = [tidy(cell) if n < self.places[0] else cell for n, cell in enumerate(given)]
            cells += [""] * (width - len(cells))
            if all(cells[n].casefold() == label.strip().casefold() for n, label in wanted.items()):
                chosen.append(cells)
                check_columns(len(chosen), limits)
                check_table(_CELL_NUMBERS * len(chosen) * width, width, limits)
            elif len(others) < 20:
                others.append(" ".join(cells[n] for n in wanted))
        if not chosen:
            raise SpecError((f"{KEYS}.where", f"fits no row; use one of {listed(others)}"))
        return chosen

    def turned(self, rows: Rows, format: Format, limits: Limits) -> tuple[list[str], Rows]:
        """The names, and a row for each time, numbered by its column. A series is named by its labels."""
        wanted = {self._label_place(name, "where"): label for name, label in format.where.items()}
        chosen = self._chosen(rows, wanted, limits)
        free = [n for n in range(self.places[0]) if n not in wanted and self.names[n] not in format.ignore]
        names = [
            " ".join(cells[n] for n in free if _is_word(cells[n])) or " ".join(wanted.values())
            for cells in chosen
        ]
        time = self.names[0] if _is_time(self.names[0]) else "time"
        turned = ((n + 1, [self.names[n], *(cells[n] for cells in chosen)]) for n in self.places)
        return [time, *names], turned


def month_places(names: list[str], format: Format) -> dict[int, int]:
    """The month of each column, in a table with a row for each year; empty for any other.

    Such a table is also twelve yearly series, so only a `time_unit` below a year makes it a monthly one.
    """
    is_finer = format.time_unit and unit_seconds(format.time_unit) < unit_seconds("year")
    if not is_finer or format.time_column or format.every:
        return {}
    months = {n: month for n, name in enumerate(names) if (month := month_number(name))}
    numbered = {n: int(name) for n, name in enumerate(names) if re.fullmatch("[0-9]{1,2}", name)}
    if list(numbered.values()) == list(range(1, 13)):
        months = numbered
    if len(months) < 3 or (np.diff(list(months.values())) <= 0).any():
        return {}
    labels = names[: min(months)]
    return months if labels == [""] or any(says(PARTS["year"], name) for name in labels) else {}


def by_month(names: list[str], rows: Rows, months: dict[int, int]) -> tuple[list[str], Rows]:
    """The names, and a row for each month. Columns after the months, such as yearly means, are left out."""
    first = min(months)
    melted = (
        (number, [*cells[:first], str(month), cells[n]])
        for number, cells in rows
        for n, month in months.items()
    )
    return [*(names[:first] if any(names[:first]) else ["year"]), "month", "value"], melted
