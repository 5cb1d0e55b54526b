"""A column of text, one cell to a line, as numbers."""

import re
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...core.schema.section import Floats

MISSING = ["", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "null", "none", "nil", "missing"]
MISSING += ["-", "--", "---", "\N{EM DASH}", "?", ".", "\\n", "nd", "n.d.", "mm"]
_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TYPESET = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\xa0\u202f\u2009\u2019", "--   '", "\N{ZERO WIDTH SPACE}")
# Fortran writes 1.5D+00, and has no room for the letter in 1.5-100.
_FORTRAN = re.compile(r"(?m)^([-+]?[0-9]*\.[0-9]*)(?:d|(?=[-+][1-3][0-9]{2}$))")
OTHER_MARK = {".": ",", ",": "."}


class CellError(Exception):
    def __init__(self, index: int, message: str) -> None:
        super().__init__(message)
        self.index = index


def cell_error(text: str, at: int, message: str, first: int = 0) -> CellError:
    """For the cell that holds character `at` of `text`, which is a column from its cell `first` on."""
    cell = text[text.rfind("\n", 0, at) + 1 :][:40].partition("\n")[0]
    return CellError(first + text.count("\n", 0, at), f"{cell.strip()!r} {message}")


def placed(pieces: Iterable[str]) -> Iterator[tuple[int, str]]:
    """Each piece of a column, after the index of its first cell."""
    first = 0
    for text in pieces:
        yield first, text
        first += text.count("\n") + 1


def cleaned(text: str) -> str:
    text = text if text.isascii() else text.translate(_TYPESET)
    return "\n".join(map(str.strip, text.split("\n"))) if " " in text or "\t" in text else text


def _floats(text: str) -> Floats:
    if re.search(r"[^-+0-9.ena\n]", text):
        raise ValueError
    return np.array(text.split("\n"), dtype=float)


def numbers(text: str, mark: str, missing: Iterable[float | str] = ()) -> Floats:
    """NaN for a missing value."""
    given = text = cleaned(text)
    if any(separator in text for separator in f" '{OTHER_MARK[mark]}"):
        grouped = rf"(?m)^[-+]?[1-9][0-9]{{0,2}}(?:[ '{OTHER_MARK[mark]}][0-9]{{3}})+(?=[{mark}]|$)"
        text = re.sub(grouped, lambda match: re.sub(r"[ '.,]", "", match[0]), text)
    words = {*MISSING, *(word.lower() for word in missing if isinstance(word, str))}
    cells = text.lower().split("\n")
    if not words.isdisjoint(cells):
        cells = ["nan" if cell in words else cell for cell in cells]
    text = "\n".join(cells).translate(str.maketrans(",.", ".,") if mark == "," else {})
    try:
        try:
            values = _floats(text)
        except ValueError:
            values = _floats(text := _FORTRAN.sub(r"\1e", text))
        bad = np.flatnonzero(np.isinf(values))[:1].tolist()
    except ValueError:
        wrong = re.search(rf"(?m)^(?!(?:{_NUMBER}|nan)$)", text)
        values = np.empty(0)
        bad = [text.count("\n", 0, wrong.start() if wrong else 0)]
    for index in bad:
        remedy = "mend it, empty it, or list it in observations.format.missing"
        raise CellError(index, f"{given.split(chr(10))[index][:40]!r} is not a finite number; {remedy}")
    return np.where(np.isin(values, [each for each in missing if not isinstance(each, str)]), np.nan, values)


def fill(out: NDArray[np.generic], pieces: Iterable[str], read: Callable[[str], ArrayLike]) -> None:
    """With the values of a column, which is read a piece at a time."""
    for first, text in placed(pieces):
        try:
            values = np.asarray(read(text))
        except CellError as error:
            raise CellError(first + error.index, str(error)) from None
        out[first : first + len(values)] = values
