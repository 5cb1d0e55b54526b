"""Whether the numbers of each column have a decimal point or a decimal comma."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from .numbers import OTHER_MARK, CellError, cell_error, cleaned, placed

_DOUBT = (
    "may have a decimal mark or a thousands separator; write all numbers one way, or set "
    "observations.format.decimal"
)


@dataclass
class _Evidence:
    """What one column holds. Each mark leads to the first cell that has it, as an error to raise."""

    sure: dict[str, CellError] = field(default_factory=dict)
    """As in 1,5 or 1.234,5."""
    doubtful: dict[str, CellError] = field(default_factory=dict)
    """As in 1,234."""
    has_both: bool = False
    """Whether a number has both marks, which shows that thousands are set apart."""
    has_hundreds: bool = False
    """Whether it has a whole number such as 963."""


def _evidence(pieces: Iterable[str]) -> _Evidence:
    found = _Evidence()
    for first, text in placed(map(cleaned, pieces)):
        found.has_hundreds = found.has_hundreds or bool(re.search(r"(?m)^[-+]?[0-9]{3}$", text))
        for mark in (mark for mark in ".," if mark in text):
            other = OTHER_MARK[mark]
            grouped = rf"[-+]?[1-9][0-9]{{0,2}}[{mark}][0-9]{{3}}$"
            whole = rf"[0-9]*|[0-9]{{1,3}}(?:[ '{other}][0-9]{{3}})+"
            marked = rf"[-+]?(?:{whole})[{mark}][0-9]+(?:[eE][-+]?[0-9]+)?$"
            for cells, pattern in ((found.sure, f"(?!{grouped}){marked}"), (found.doubtful, grouped)):
                if mark not in cells and (match := re.search(f"(?m)^{pattern}", text)):
                    cells[mark] = cell_error(text, match.start(), _DOUBT, first)
            if other in text and re.search(rf"[{other}][0-9]{{3}}[{mark}]", text):
                found.has_both = True
    return found


@dataclass(frozen=True)
class Mark:
    """How to read one column."""

    mark: str
    error: CellError | None = None
    """Why it cannot be read without `Format.decimal`."""
    doubt: CellError | None = None
    """Why it may be misread."""


def _mark(own: _Evidence, sure: set[str], usual: str, is_grouped: bool) -> Mark:
    """`sure` holds the marks that are decimal somewhere in the file."""
    mark = next(iter(sure)) if len(sure) == 1 else usual
    if own.sure.keys() == {"."}:
        mark = "."
    odd = own.sure.get(OTHER_MARK[mark]) or own.doubtful.get(OTHER_MARK[mark])
    if odd and not (len(sure) == 1 and is_grouped):
        return Mark(mark, error=odd)
    doubt = None if mark in own.sure else own.doubtful.get(mark)
    if mark == "," and sure != {","}:  # only the semicolons speak for a decimal comma
        return Mark(mark, error=doubt) if own.has_hundreds or sure else Mark(mark, doubt=doubt)
    return Mark(mark, doubt=doubt if own.has_hundreds else None)


def decimal_marks(columns: Mapping[int, Iterable[str]], delimiter: str | None) -> dict[int, Mark]:
    """A number such as 1,5 or 1.234,5 settles it for the file; 1,234 does not."""
    has_commas = any("," in text for pieces in columns.values() for text in pieces)
    if delimiter in (",", None) and not has_commas:
        return dict.fromkeys(columns, Mark("."))
    found = {place: _evidence(pieces) for place, pieces in columns.items()}
    sure = {mark for each in found.values() for mark in each.sure}
    is_grouped = any(each.has_both for each in found.values())
    usual = "," if delimiter == ";" else "."
    return {place: _mark(own, sure, usual, is_grouped) for place, own in found.items()}
