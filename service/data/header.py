"""Which of a file's first rows holds the names, and where the values begin."""

import re
from collections import Counter
from dataclasses import dataclass

from ...core.errors import SpecError
from ...core.observing.format import Format, is_unit
from ...core.observing.names import Names
from ...core.observing.table import FIELD
from .dates import looks_like_date
from .frame import KEYS
from .numbers import MISSING
from .unsettled import UnsettledError
from .vocabulary import TIME, is_period

Row = tuple[int, list[str]]

# A spreadsheet's errors start with # too, and a name may start with %.
_COMMENT = re.compile(r"\s*(#(?!(N/?A|[A-Z/0]+[!?])\s*$)|%(?=\s|$|%|t\b|time))")
_VALUE = re.compile(r"[-+\N{MINUS SIGN}]?[.,]?\d([\d\s.,:/+TZeE-]|[Dd](?=[-+\d]))*([AP]M)?")
_NO_UNIT = re.compile(r"^\W*\d|\d{4}")
_TIME_UNIT = re.compile(r"\W*(utc|gmt|ts|yyyy.*|\w+ since .*|\d+[dsn])\W*", re.IGNORECASE)
_FACTOR = re.compile(r"1|0\.0*1|1(\.0*)?e[-+]?\d+|.*[a-df-z%].*", re.IGNORECASE)
_WIDTH = re.compile(r"\d+[dsn]")
_PROSE = {"the", "of", "and", "are", "is", "for", "from", "to", "with", "by", "was", "were", "The", "This"}
_KEY = f"{KEYS}.header"


def is_comment(cells: list[str]) -> bool:
    return bool(cells and _COMMENT.match(cells[0]))


def tidy(cell: str) -> str:
    return " ".join(cell.replace("\N{ZERO WIDTH SPACE}", "").split()).lstrip("# ")


def is_value(cell: str) -> bool:
    return bool(_VALUE.fullmatch(cell)) or looks_like_date(cell)


@dataclass
class _Line:
    number: int
    cells: list[str]
    commented: bool

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @property
    def known(self) -> list[str]:
        return [cell for cell in self.cells if cell.lower() not in MISSING]

    @property
    def gives_widths(self) -> bool:
        return len(self.cells) > 1 and all(map(_WIDTH.fullmatch, self.cells))


def _line(number: int, cells: list[str]) -> _Line:
    commented = is_comment(cells)
    first = [cells[0].lstrip("% ") if commented else cells[0]] if cells else []
    return _Line(number, list(map(tidy, first + cells[1:])), commented)


def _recut(line: _Line, width: int, delimiter: str | None) -> list[str]:
    """Names may be set apart otherwise than the values, and spaces cut a name from its unit."""
    if delimiter != " " and not (line.commented and len(line.cells) == 1):
        return line.cells
    given = line.filled if line.commented else line.cells
    whole = " ".join(given)[:100_000].strip()
    cuts = [re.split(r" *[,;] *", whole), given] if width > 1 else [given]
    for text in (whole, whole.partition(":")[2].strip()):
        cuts += [re.split(r" *[,;] *", text), re.findall(r"[^ ]+(?: [(\[][^()\[\]]*[)\]])?", text)]
    cuts += [line.cells] if line.number == 1 else []  # a lone # may stand above the times
    return next((cells for cells in cuts if len(cells) == width and any(cells)), given)


class _Head:
    def __init__(self, head: list[Row], format: Format, delimiter: str | None) -> None:
        self.format, self.delimiter = format, delimiter
        self.lines = lines = [_line(*row) for row in head]
        self.least = 1 if format.every else 2
        plain = [(n, line.known) for n, line in enumerate(lines) if not line.commented and line.known]
        self.values = [n for n, cells in plain if is_value(cells[0])]
        labelled = [n for n, cells in plain if any(map(is_value, cells))]
        if len(labelled) > 2 * len(self.values) and labelled[-1] not in self.values:
            self.values = labelled  # the rows begin with a label
        if format.every:
            empty = [n for n, line in enumerate(lines) if line.filled and not line.known]
            self.values = sorted(self.values + empty)
        widths = Counter(len(lines[n].cells) for n in reversed(self.values))
        self.width = widths.most_common(1)[0][0] if widths else 0
        for n, line in enumerate(lines):
            if line.cells and n not in self.values:
                line.cells = _recut(line, self.width, delimiter)

    def may_name(self, n: int) -> bool:
        """A comment must have a name for each column, and be no sentence."""
        line = self.lines[n]
        fits = len(line.cells) == self.width or (self.delimiter != " " and len(line.cells) > self.width)
        is_prose = line.commented and not (fits and _PROSE.isdisjoint(line.cells))
        is_series = len(line.cells) == self.width == 2 and not line.cells[0] and n not in self.values
        return len(line.filled) >= self.least - is_series and not is_prose

    def _is_time(self, name: str) -> bool:
        if wanted := self.format.time_column:
            return Names([name]).find(wanted) is not None
        return bool(TIME.fullmatch(name))

    def by_widths(self) -> int | None:
        """In the USGS's RDB files, the row under the names gives each column's width and type, as in 10d."""
        return next((n - 1 for n, line in enumerate(self.lines) if n and line.gives_widths), None)

    def by_time(self) -> int | None:
        """A title may mention the time too, but it is narrower, or has no values right below."""
        lines = self.lines
        rows = [n for n in range(len(lines)) if self.may_name(n)]
        named = [n for n in rows if any(map(self._is_time, lines[n].filled)) and not self._is_in_body(n)]
        named = named or [
            n
            for n in rows
            if n not in self.values
            and len(lines[n].cells) >= self.width
            and any(map(is_period, lines[n].filled))
            and {n + 1, n + 2} & set(self.values)
            and not (n - 1 in rows and self._is_rival(lines[n - 1], lines[n]))
        ]
        return max(named, key=lambda n: (len(lines[n].filled), n + 1 in self.values, -n), default=None)

    def _is_in_body(self, n: int) -> bool:
        """Whether it has values, below a row as wide. A T in it is then a label, such as a field's name."""
        above = (line for line in self.lines[:n] if not line.commented)
        return n in self.values and any(len(line.filled) >= self.width - 1 > 1 for line in above)

    def _is_rival(self, above: _Line, line: _Line) -> bool:
        """Whether a row may hold the names, of which the row below it has the units."""
        return len(above.filled) >= len(line.filled) and above.commented == line.commented

    def by_place(self) -> int | None:
        """The row above the first values."""
        first = self.first
        above = [n for n in range(first) if self.lines[n].filled][-2:]
        if not above or not self.may_name(above[-1]):
            return None
        earlier, line = self.lines[above[0]], self.lines[above[-1]]
        if len(above) == 2 and len(earlier.filled) == len(self.lines[first].cells) and not earlier.commented:
            doubt = f"row {earlier.number} or row {line.number} may be the header"
            raise SpecError((_KEY, f"is required, since {doubt}; add it"))
        return above[-1]

    @property
    def first(self) -> int:
        first = next((n for n in self.values if len(self.lines[n].cells) >= self.least), None)
        if first is None:
            remedy = f"check that it is the right file, or set {KEYS}.every if it has no times"
            raise UnsettledError((FIELD, f"has no row with a time and a value; {remedy}"), every=1)
        return first

    def is_units(self, n: int, names: list[str]) -> bool:
        line = self.lines[n]
        if not line.known:
            return not self.format.every
        if line.gives_widths or not any(map(_NO_UNIT.search, line.known)):
            return True
        times = [
            cell
            for name, cell in zip(names, line.cells, strict=False)
            if TIME.fullmatch(name) or is_period(name)
        ]
        has_unit = any(
            _TIME_UNIT.fullmatch(cell) or (is_unit(cell.strip("()[]")) and not cell[0].isdigit())
            for cell in times
        )
        has_unit |= (
            bool(times) and times[0].lower() in MISSING and any(re.search("[a-df-z]", c) for c in line.known)
        )
        return has_unit and all(map(_FACTOR.fullmatch, line.known))

    def numbered(self, notes: list[tuple[str, str]]) -> bool:
        """Whether the first row of numbers is the header that pandas gives to unnamed columns: 0,1,2."""
        line, *below = (self.lines[n] for n in self.values if n >= self.first)
        indexed = not line.cells[0]
        counting = line.cells[indexed:] == list(map(str, range(len(line.cells) - indexed)))
        if indexed and below and all(map(str.isdecimal, line.cells[1:])):
            return counting or not self.format.every
        if not counting or not below or self.delimiter == " ":
            return False
        if (is_header := self._stands_out(len(line.cells), below)) is None:
            doubt = f"row {line.number} ({', '.join(line.cells[:4])}) may be values or the columns' numbers"
            raise SpecError(
                (_KEY, f"is required, since {doubt}; use 0 for values, or {line.number} for names")
            )
        taken = "names; 0 makes it values" if is_header else f"values; {line.number} makes it names"
        notes.append((_KEY, f"is not set, so row {line.number} is taken as {taken}"))
        return is_header

    def _stands_out(self, width: int, below: list[_Line]) -> bool | None:
        """Whether 0,1,2 is unlike the rows below it; None if that is open. 0,1 begins many a series."""
        cells = [cell for line in below for cell in line.known]
        if self.delimiter and any(cell.endswith((".0", ",0")) for cell in cells):
            return True  # whatever wrote those would have written 0.0 and 1.0
        fractions = width > 2 and not any(map(str.isdecimal, cells))
        if self.format.every:
            return fractions or None
        try:
            times = [float(line.cells[0].replace(",", ".")) for line in below[:2]]
        except ValueError:
            return True
        if len(times) < 2 or abs(2 * times[0] - times[1]) < 1e-3 * times[0]:  # 0 would be the time before
            return False if width == 2 else None
        return fractions or times[0] == 0 or None

    def passed_over(self) -> list[tuple[str, str]]:
        """A comment that begins like a header, but does not fit the values."""
        above = [line for line in self.lines[: self.first] if line.commented and line.filled][-1:]
        doubt = "does not have one name for each column, so the columns are taken in order"
        return [
            (_KEY, f"is not set, and row {line.number} {doubt}")
            for line in above
            if TIME.fullmatch(line.filled[0])
        ]

    def with_row_names(self, names: list[str]) -> list[str]:
        """R's write.table gives no name to its first column."""
        firsts = [self.lines[n].cells[0] for n in self.values]
        counting = firsts == list(map(str, range(1, len(firsts) + 1)))
        one_short = self.delimiter in (" ", "\t") and len(names) == self.width - 1
        return ["", *names] if one_short and counting and len(firsts) > 1 else names


def header(
    head: list[Row], format: Format, delimiter: str | None
) -> tuple[list[str], int, list[tuple[str, str]]]:
    """The names, how many of these rows come before the values, and what was assumed."""
    found = _Head(head, format, delimiter)
    notes = []
    if format.header:
        at = next(
            (n for n, line in enumerate(found.lines) if line.number == format.header and line.filled), None
        )
        if at is None:
            raise SpecError(
                (_KEY, f"row {format.header} is empty, or far down the file; give the row of names")
            )
    elif format.header == 0:
        at = None
    elif (above := found.by_widths()) is not None:
        at = above
    elif (at := found.by_time()) is None and (at := found.by_place()) is None and found.numbered(notes):
        at = found.first
    if at is None:
        notes += found.passed_over() if format.header is None else []
        return [""] * max(len(found.lines[n].cells) for n in [found.first, *found.values]), found.first, notes
    names = found.with_row_names(found.lines[at].cells)
    skip = at + 1
    while skip < min(at + 3, len(head)) and found.is_units(skip, names):
        skip += 1
    return names, skip, notes
