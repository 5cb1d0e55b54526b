"""Known series that drive the model or enter the operator."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ..caching import cached
from ..equations.language import check_name
from ..errors import SpecError
from ..schema.section import Floats, Section, one_of
from .columns import named
from .format import Format
from .measurements import series
from .observations import FileName
from .table import Table
from .time_grid import TimeGrid

_MOST = 200
_Columns = Annotated[
    Annotated[list[str], Field(min_length=1, max_length=_MOST)]
    | Annotated[dict[str, str], Field(min_length=1, max_length=_MOST)],
    one_of(f"a list of 1 to {_MOST} names, or a mapping of names to columns"),
]


class Inputs(Section):
    columns: _Columns
    """The columns that are inputs: a list of their names, or a mapping from a name in the equations to its
    column."""
    data: FileName | None = None
    """The file that holds the inputs. The default is `observations.data`."""
    between: Literal["hold", "linear"] = "hold"
    """An input's value between two rows: `hold` keeps the earlier one, and `linear` joins them by a straight
    line."""
    format: Format | None = None
    """How to read `inputs.data`. By default it shares the measurements' `time_unit` and their t = 0."""

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.columns))

    def found(self, table: Table) -> tuple[int, ...]:
        """The column of each name."""
        for name in self.names:
            try:
                check_name(name, "inputs.columns")
            except SpecError:
                message = (
                    f"{name[:70]!r} cannot stand in an equation; give it a name, as in {{u: {name[:70]!r}}}"
                )
                raise SpecError(("inputs.columns", message)) from None
        headers = self.columns.values() if isinstance(self.columns, dict) else self.names
        return tuple(named(table, header, "inputs.columns") for header in headers)


@cached(8)
def pieces(table: Table, columns: tuple[int, ...], linear: bool, grid: TimeGrid) -> Floats:
    """For the kernel: the tick and the time at which each piece starts, its values there, and its slopes.

    A missing value is passed over. Before a column's first value and after its last, that one holds.
    """
    times = np.unique(table.times)
    count = len(columns)
    found = np.zeros((len(times) + 2, 2 + 2 * count))
    found[:, 0], found[1:-1, 1] = np.concatenate([[-np.inf], grid.ticks(times), [np.inf]]), times
    for n, column in enumerate(columns):
        at, values = series(table, column)
        if not len(at):  # which only the input of an event may be
            continue
        held = values[(at.searchsorted(times, side="right") - 1).clip(0)]
        levels = np.interp(times, at, values) if linear else held
        found[:, 2 + n] = np.pad(levels, 1, mode="edge")
        if linear:
            found[1:-2, 2 + count + n] = np.diff(levels) / np.diff(times)
    return found
