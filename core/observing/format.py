"""How to read a file of measurements."""

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator

from ..schema.section import Section

_SECONDS = {"millisecond": 1e-3, "second": 1, "minute": 60, "hour": 3600, "day": 86400, "week": 604800}
_SECONDS["year"] = 365.25 * 86400
_SHORT = {"ms": "millisecond", "s": "second", "min": "minute", "h": "hour", "d": "day"}


def unit_seconds(unit: str) -> float:
    parts = re.fullmatch(r"([0-9]{1,9}(?:\.[0-9]{1,9})?)? *([a-z]+)", unit.strip().lower())
    name = parts and _SHORT.get(parts[2], parts[2].removesuffix("s"))
    if not parts or name not in _SECONDS or not float(parts[1] or 1):
        raise ValueError(f"must be like `day` or `6 hours`, with one of {', '.join(_SECONDS)}")
    return float(parts[1] or 1) * _SECONDS[name]


def _checked(unit: str) -> str:
    unit_seconds(unit)
    return unit


def _as_text(value: Any) -> Any:
    return str(value) if type(value) in (int, float) else value


Text = Annotated[str, BeforeValidator(_as_text)]


class Format(Section):
    time_column: Text | None = None
    """The default is the column named time, t, date or the like, or else the first."""
    time_unit: Annotated[str, AfterValidator(_checked)] | None = None
    """For dates: what one unit of model time is, such as `day` or `6 hours`. A year is 365.25 days."""
    origin: Text | None = None
    """The number or date that is t = 0. The default is 0 for numbers, and the earliest for dates."""
    date_order: Literal["day_first", "month_first", "year_first"] | None = None
    """For dates such as 01/02/2024 or 24-01-02."""
    decimal: Literal[".", ","] | None = None
    """For numbers such as 1,234."""
    missing: list[float | str] = []
    """Further values that mean none, such as -999."""
    encoding: str | None = None
    """Of a text file that is not Unicode. The default is cp1252."""
    sheet: Text | None = None
    """Of a workbook with several."""
