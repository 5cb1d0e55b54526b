"""Numbers such as -99.99 that stand for a missing value."""

import re
from collections.abc import Container, Iterable

import numpy as np

from ...core.observing.format import Format
from .frame import Frame, Series

_NINES = re.compile(r"-9\.99+|-?99+(\.9+)?|-?3276[78]|-999\.25")
_FILLS = re.compile(r"-?(1e\+(20|3\d)|9\.96921e\+36|9\.9+e\+(20|3\d)|3\.40282e\+38)")
_NUMBER = r"(?<![\w.-])-?(?:9+(?:\.9+)?|999\.25|3276[78]|1(?:\.0*)?e\+?[23]\d)(?:\.0+)?(?![\w-]|\.\d)"
# A mark such as "-9,5" also matches -9,50, and the number in a workbook. "1,000" may be a thousand.
_DECIMAL = re.compile(r"[-+]?[0-9]+,(?![0-9]{3}$)[0-9]+")
_SAYS_MISSING = re.compile(r"missing|no.?data|fill.?value|not available|undef", re.IGNORECASE)


def declared(lines: Iterable[str]) -> set[float]:
    """By the comments above a table, such as `missing values are -99.99`."""
    said = [line[:1000].lower() for line in lines if _SAYS_MISSING.search(line[:1000])]
    return {value for line in said for value in map(float, re.findall(_NUMBER, line)) if abs(value) > 9}


def _blank(values: np.ndarray, marks: Iterable[float]) -> None:
    for mark in marks:
        # A file in single precision has -99.99 as -99.98999786.
        with np.errstate(over="ignore"):
            values[(values == mark) | (values == float(np.float32(mark)))] = np.nan


def _judge(series: Series, value: float, may_assume: bool) -> bool:
    """Whether this value, the least or the greatest, is taken as missing. A lesser doubt is only noted."""
    text = f"{value:.7g}"
    rest = series.values != value
    is_fill = bool(_FILLS.fullmatch(f"{value:.6g}"))
    if not (is_fill or _NINES.fullmatch(text)):
        return False
    low = np.fmin.reduce(series.values, where=rest, initial=np.inf)
    high = np.fmax.reduce(series.values, where=rest, initial=-np.inf)
    alone = low > high
    gap, spread = (0.0, 0.0) if alone else (max(low - value, value - high), high - low)
    apart = gap > max(spread, abs(value) / 2)
    sure = (apart and (value < 0 or is_fill)) or (value < -99 and low >= 0)
    count = len(rest) - int(rest.sum())
    found = f"column {series.label[:40]!r} has {text} in {count} row{'s' if count > 1 else ''}"
    if sure and may_assume:
        series.doubt = f"{found}, which is taken as missing; list it here to confirm, or list NA to keep it"
        series.values[~rest] = np.nan
    elif sure or gap > spread or value < 0 <= low or (count > 1 and gap > spread / 2):
        series.doubt = f"{found}, which is taken as a measurement; list it here if it means none"
    return sure and may_assume


def clear(frame: Frame, format: Format, exact: Container[Series] = ()) -> None:
    """Nothing is assumed if the format lists what is missing, nor of the columns that are `exact`."""
    listed = [each for each in format.missing if not isinstance(each, str)]
    listed += [float(each.replace(",", ".")) for each in map(str, format.missing) if _DECIMAL.fullmatch(each)]
    for series in frame.measured:
        if not series.problem:
            _blank(series.values, [*listed, *frame.missing])
            for end in () if series in exact else (np.fmin, np.fmax):
                while _judge(series, float(end.reduce(series.values)), not format.missing):
                    pass
