"""From the dates that a live filter is given to the model's time."""

import datetime
from contextlib import suppress
from typing import IO

import numpy as np

from ...core.errors import InputError, SpecError
from ...core.observing.format import Format, unit_months
from ...core.observing.table import Table
from ...core.schema.messages import shown
from ...core.spec.limits import NONE, Limits

FORMAT = "observations.format"
SETTINGS = (f"{FORMAT}.origin", f"{FORMAT}.time_unit")
"""Without these, no date can be read."""


def timed_table(content: bytes | IO[bytes], format: Format, limits: Limits) -> Table:
    """One whose times do not depend on which other rows came with them."""
    from .. import data  # which a filter that is given only numbers can do without

    if format.every:
        raise SpecError((f"{FORMAT}.every", "would start each table at t = 0; remove it, and send the times"))
    table = data.parse(content, format, limits)
    if table.file_time.calendar and not format.origin:
        remedy = f"say which is t = 0, such as {table.file_time.origin}"
        raise SpecError((f"{FORMAT}.origin", f"is required for dates in a live filter; {remedy}"))
    months = (
        table.times * unit_months(table.file_time.unit or "day") if table.file_time.calendar else np.zeros(1)
    )
    if not np.allclose(months, months.round(), rtol=0, atol=1e-9):
        cause = "is of uneven length, so a live filter takes only dates that are whole months from the origin"
        raise SpecError((f"{FORMAT}.time_unit", f"{cause}; use days"))
    return table


def time_of_cell(cell: str, column: str, format: Format) -> float:
    """As a table with that one row would have it."""
    timing = Format(
        **format.model_dump(include={"time_unit", "time_counts", "origin", "date_order", "decimal"})
    )
    timing = timing.model_copy(update={"time_column": column, "header": 1})
    return timed_table(f"{column}\tvalue\n{cell}\t0\n".encode(), timing, NONE).times.item()


def model_time(given: object, format: Format) -> object:
    """Of a date, which may be text. Anything else is left as it is: a number is a model time already."""
    if not isinstance(given, str | datetime.date | np.datetime64):
        return given
    text = str(given)
    if format.origin and format.time_unit and len(text) < 100 and text.isprintable():
        with suppress(ValueError):  # if it is no number
            float(text)
            raise InputError(
                f"the time is the text {shown(text)}; give a number, or a date such as 2024-01-31"
            )
        return time_of_cell(text, "time", format)
    remedy = f"give a finite number or, for dates, set {' and '.join(SETTINGS)}"
    raise InputError(f"the time is {shown(text)}; {remedy}")


def doubt_of_first(time: float, format: Format) -> str | None:
    """A first time that is past a numeric origin may be the file's time, and not the model's."""
    with suppress(ValueError):
        if 0 < (origin := float(format.origin or 0)) <= time:
            return (
                f"t = {time:.15g} is taken as the model's time, which starts at 0; {FORMAT}.origin is "
                f"subtracted only in tables, so subtract {origin:.15g} yourself if that was meant"
            )
    return None
