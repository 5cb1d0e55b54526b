"""A file's columns as numbers, before it is known what each is for. Every kind of file is read into one."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...core.errors import SpecError
from ...core.observing.calendars import DATES, GREGORIAN, from_numpy
from ...core.observing.format import Format, unit_seconds
from ...core.observing.names import Names, listed
from ...core.observing.table import FIELD
from ...core.schema.section import Floats, Positive
from ...core.spec.limits import Limits
from . import weeks
from .dates import first_cell, read_times
from .numbers import CellError, cleaned, fill, numbers
from .room import check_columns, check_table
from .vocabulary import PARTS, WEEK, says

KEYS = "observations.format"

# A spreadsheet's errors, and the stars of a number that was not there or did not fit.
_FAILED = re.compile(r"(?m)^ *(#[A-Z/0]+[!?]|#NV|#{3,}|\*{2,}) *$")
_PIECE_ROWS = 2**16
_WORD_BYTES, _EACH_WORD = 2**25, 150  # the memory for the distinct words of all columns


class StateRows(Format):
    """Of a file with a state in each row. It has no times, and may be wider than it is long."""

    every: Positive | None = 1.0


def pieces(count: int) -> Iterator[slice]:
    """Of so many rows, for work that needs several copies of them."""
    return (slice(first, first + _PIECE_ROWS) for first in range(0, count, _PIECE_ROWS))


@dataclass(eq=False)
class Series:
    """One column."""

    name: str
    """Empty if it has none."""
    place: int
    values: Floats
    unit: str | None = None
    """What they count if they are times, as CF writes it: `seconds`, or `days since 2000-01-01`."""
    words: list[str] | None = None
    """The values of a column of text are places in this list."""
    problem: str | None = None
    """Why it holds neither numbers nor times."""
    role: str | None = None
    """What it is, unless it holds measurements."""
    is_single: bool = False
    """Whether the file holds it in single precision."""
    doubt: str | None = None
    """For `Table.doubts`."""
    suspicion: str | None = None
    """For `Table.suspects`."""

    @property
    def label(self) -> str:
        return self.name or f"column {self.place + 1}"

    @property
    def is_numeric(self) -> bool:
        return not (self.unit or self.problem or self.words is not None)

    @property
    def is_whole(self) -> bool:
        return self.is_numeric and all((self.values[p] % 1 == 0).all() for p in pieces(len(self.values)))


class Frame:
    def __init__(self, names: list[str], rows: NDArray[np.intp] | int, limits: Limits) -> None:
        """`rows` is the number of each in the file, or just their count."""
        count = rows if isinstance(rows, int) else len(rows)
        if not count or not names:
            raise SpecError((FIELD, "has no rows of values"))
        check_columns(len(names), limits)
        check_table(count * len(names), count, limits)
        self.rows = np.arange(1, count + 1) if isinstance(rows, int) else rows
        self.block = np.empty((len(names), count))
        self.columns = [Series(name, n, self.block[n]) for n, name in enumerate(names)]
        self.calendar = GREGORIAN
        self.time: Series | None = None
        """If the kind of file says which it is."""
        self.values: Series | None = None
        """Likewise, the values of records."""
        self.picked: set[str] = set()
        """The keys of `Format.where` that were applied in reading."""
        self.left_out: set[str] = set()
        """The file's columns that it does not hold, though `Format.ignore` may name them."""
        self.notes: list[tuple[str, str]] = []
        self.missing: set[float] = set()
        """The numbers that the file itself says mean none."""
        self.is_transposed = False
        """Whether its rows are the file's columns."""
        self._room = _WORD_BYTES

    @property
    def measured(self) -> list[Series]:
        return [series for series in self.columns if not series.role]

    def blame(self, series: Series, index: int, message: object) -> str:
        if self.is_transposed:
            return f"column {self.rows[index]}, row {series.label[:40]!r}: {message}"
        return f"row {self.rows[index]}, column {series.label[:40]!r}: {message}"

    def named(self, name: str, key: str) -> Series:
        """The column that this key of the format names."""
        labels = [series.label for series in self.columns]
        if (place := Names(labels).find(name)) is None:
            raise SpecError((f"{KEYS}.{key}", f"must name one of the columns: {listed(labels)}"))
        return self.columns[place]

    def take(self, chosen: NDArray[np.intp] | NDArray[np.bool_]) -> None:
        """Keep these rows, in this order, in the memory that they have."""
        count = int(chosen.sum()) if chosen.dtype == bool else len(chosen)
        self.rows[:count] = self.rows[chosen]
        self.rows = self.rows[:count]
        for series in self.columns:
            series.values[:count] = series.values[chosen]
            series.values = series.values[:count]

    def packed(self) -> Floats:
        """The measured columns side by side. They overwrite the others."""
        measured = self.measured
        count = len(self.rows)
        flat = self.block.reshape(-1)
        for n, series in enumerate(measured):
            flat[n * count : (n + 1) * count] = np.nan if series.problem else series.values
        return flat[: len(measured) * count].reshape(len(measured), count).T

    def put(self, series: Series, first: int, values: Floats) -> None:
        """Numbers, dates or durations, from the row `first` on."""
        out = series.values[first : first + len(values)]
        if values.dtype.kind in "Mm":
            is_date = values.dtype.kind == "M"
            series.unit, series.role = (DATES, "dates") if is_date else ("seconds", "durations")
            out[:] = from_numpy(values) if is_date else values / np.timedelta64(1, "s")
            if ((out[1:] == out[:-1]) & (values[1:] != values[:-1])).any():
                series.problem = (
                    f"column {series.label[:40]!r} has dates under a microsecond apart; use numbers"
                )
            return
        out[:] = values
        for index in np.flatnonzero(np.isinf(out))[:1]:
            series.problem = series.problem or self.blame(series, first + index, "the value is infinite")

    def note_months(self, series: Series, format: Format) -> None:
        """For times such as 2020-08, in a model that counts weeks."""
        if format.time_unit and unit_seconds(format.time_unit) % unit_seconds("week") == 0:
            doubt = f"{series.label[:40]!r} is taken as years and months"
            self.notes.append((FIELD, f"{doubt}; if it holds weeks, name it year_week"))

    def _read_times(self, series: Series, texts: Iterable[str], format: Format) -> str | None:
        """The answer is their unit; None if they are no times."""
        may_be_weeks = weeks.YEAR_AND_WEEK.fullmatch(first_cell(texts))
        if may_be_weeks and says(WEEK, series.name):
            fill(series.values, texts, weeks.packed)
            years, numbers = np.divmod(series.values, 100)
            series.values[:] = weeks.as_dates(years, numbers, series.name, self.notes)
            return DATES
        unit = read_times(series.values, texts, format)
        if unit and may_be_weeks and not says(PARTS["month"], series.name):
            self.note_months(series, format)
        return unit

    def _read_numbers(self, series: Series, texts: Iterable[str], mark: str, format: Format) -> None:
        failed = {cell for text in texts if "#" in text or "*" in text for cell in _FAILED.findall(text)}
        fill(series.values, texts, lambda text: numbers(text, mark, [*format.missing, *failed]))
        if unlisted := sorted(failed.difference(format.missing)):
            found = f"column {series.label[:40]!r} has {listed(unlisted)}"
            series.doubt = f"{found}, which is taken as missing; list it here to confirm"

    def read(
        self,
        series: Series,
        texts: Iterable[str],
        mark: str,
        format: Format,
        unclear: CellError | None = None,
    ) -> None:
        """A column of text, in pieces with a line for each cell. They are gone through several times.

        `unclear` is a cell that leaves the decimal mark open.
        """
        try:
            series.unit = self._read_times(series, texts, format)
            if series.unit:
                series.role = "dates" if series.unit == DATES else "hours and minutes"
            elif unclear:
                raise unclear
            else:
                self._read_numbers(series, texts, mark, format)
        except CellError as error:
            series.problem = self.blame(series, error.index, error)
            series.words = self._words(series.values, texts)
            if not any(re.search(r"(?m)^[^\w\n]*\d", text) for text in texts):
                series.role = "text"

    def _words(self, out: Floats, texts: Iterable[str]) -> list[str] | None:
        """None if there are too many to be labels."""
        known: dict[str, float] = {"": np.nan}
        first, size = 0, 0
        for text in texts:
            cells = cleaned(text).split("\n")
            for cell in dict.fromkeys(cells):
                if cell not in known:
                    known[cell], size = len(known) - 1, size + _EACH_WORD + 4 * len(cell)
            if size > self._room / 2:
                return None
            out[first : first + len(cells)] = list(map(known.__getitem__, cells))
            first += len(cells)
        self._room -= size
        return list(known)[1:]
