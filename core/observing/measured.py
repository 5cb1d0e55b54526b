"""What the columns of a table are to one setting."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..models.base import Model
from . import survey
from .columns import match, named
from .measurements import Std
from .observations import Observations
from .record_rows import STD, VALUE
from .table import Table


@dataclass(frozen=True)
class Measured:
    table: Table
    observations: Observations
    model: Model
    inputs: tuple[int, ...]
    """The columns that are known inputs."""

    @cached_property
    def _rows(self) -> int:
        return self.observations.operator.size(self.model.size)

    @cached_property
    def stds(self) -> tuple[Std, ...]:
        """For each row of H, if any is in a column."""
        given = self.observations.stds_by_row(self.model.size)
        if not self.observations.std_columns:
            return ()
        self.observations.noise_root(self.model.size)  # which checks their number
        return tuple(
            Std(named(self.table, each, "observations.noise_std"))
            if type(each) is str
            else Std(None, 1.0 if isinstance(each, str) else each or 0.0)
            for each in (given if isinstance(given, list) else [given] * self._rows)
        )

    @cached_property
    def columns(self) -> tuple[int, ...]:
        """For each row of H."""
        taken = {*self.inputs, *(std.column for std in self.stds if std.column is not None)}
        observed = self.observations.operator.names(self.model)
        asked = self.observations.columns
        return match(self.table, asked, observed, self.model.variables, self._rows, taken)

    @property
    def headers(self) -> tuple[str, ...]:
        return tuple(self.table.names[n] for n in self.columns)

    @property
    def least_std(self) -> float:
        return survey.least_std(self.table, self.columns, self.stds) if self.stds else np.inf

    @property
    def roles(self) -> dict[str, str]:
        operator = self.observations.operator
        picked = operator.selection(self.model.size)
        observed = operator.names(self.model) or [
            f"row {n} of the operator" if picked is None else f"component {picked[n]}"
            for n in range(self._rows)
        ]
        stds: dict[int, list[str]] = {}
        for std, what in zip(self.stds, observed, strict=False):
            if std.column is not None:
                stds.setdefault(std.column, []).append(what)
        roles = {self.table.names[n]: f"noise_std of {', '.join(of[:5])}" for n, of in stds.items()}
        return {name: f"observed: {what}" for name, what in zip(self.headers, observed, strict=True)} | roles


class OfRecords(Measured):
    """Its table is that of `Records`, where one column has the values for all rows of H."""

    @cached_property
    def stds(self) -> tuple[Std, ...]:
        return (Std(STD),) if self.observations.std_columns else ()

    @cached_property
    def columns(self) -> tuple[int, ...]:
        return (VALUE,)
