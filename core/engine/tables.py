"""What the user's files are to one point: which columns are measurements, their noise, or inputs."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..errors import SpecError
from ..models.base import Model
from ..observing import measurements
from ..observing.groups import NO_GROUP, Groups
from ..observing.inputs import Inputs, pieces
from ..observing.measured import Measured, OfRecords
from ..observing.observations import Observations
from ..observing.record_rows import WIDTH
from ..observing.records import Records
from ..observing.sources import Data
from ..observing.table import Table
from ..schema.section import Floats
from .agenda import firing_table
from .origin import Origin, continued_inputs
from .timeline import Timeline


class InputCourse(NamedTuple):
    """All that decides the inputs' value at each time."""

    table: Table
    columns: tuple[int, ...]
    is_linear: bool


@dataclass(frozen=True, eq=False)
class Tables:
    model: Model
    observations: Observations
    inputs: Inputs | None
    table: Table | None
    """The measurements that `observations.data` names."""
    input_table: Table | None
    origin: Origin | None
    records: Records | None
    """If the data are records. Unless a twin only simulates them, `table` is theirs."""

    @cached_property
    def input_columns(self) -> tuple[int, ...]:
        if self.inputs and not self.input_table:
            cause = "records hold no inputs" if self.records else "there is no observations.data"
            raise SpecError(("inputs.data", f"is required, since {cause}; name their file"))
        return self.inputs.found(self.input_table) if self.inputs and self.input_table else ()

    @property
    def input_course(self) -> InputCourse | None:
        if not (self.inputs and self.input_table):
            return None
        table, columns = self.input_table, self.input_columns
        if self.origin:
            table, columns = continued_inputs(self.origin, table, columns), tuple(range(len(columns)))
        return InputCourse(table, columns, self.inputs.between == "linear")

    @cached_property
    def first_inputs(self) -> dict[str, float]:
        """Each input's value at t = 0; or 1, before a live filter has a table."""
        if self.input_table is None:
            return dict.fromkeys(self.model.inputs, 1.0)
        return dict(zip(self.model.inputs, self.known_at(np.zeros(1))[1:, 0].tolist(), strict=True))

    def known_at(self, times: Floats) -> Floats:
        """A row for these times, and then one for each input."""
        rows = [times]
        for column in self.input_columns:
            assert self.inputs and self.input_table
            at, values = measurements.series(self.input_table, column)
            if not len(at):  # as the input of an event may be
                at, values = np.zeros((2, 1))
            held = values[(at.searchsorted(times, "right") - 1).clip(0)]
            rows.append(np.interp(times, at, values) if self.inputs.between == "linear" else held)
        return np.array(rows)

    @cached_property
    def measured(self) -> Measured:
        """Only if there is a table, or there are records."""
        if self.records:
            return OfRecords(self.records.table, self.observations, self.model, ())
        assert self.table is not None
        taken = self.input_columns if self.input_table is self.table else ()
        return Measured(self.table, self.observations, self.model, taken)

    @property
    def columns(self) -> tuple[int, ...]:
        """The table's column for each row of H."""
        return self.measured.columns

    @property
    def roles(self) -> dict[str, str]:
        """What each column of the measurements is used for, by its name. Unused ones are left out."""
        if self.records:
            return self.records.roles
        if self.table is None:
            return {}
        inputs = self.input_roles if self.input_table is self.table else {}
        return inputs | self.measured.roles

    @property
    def input_roles(self) -> dict[str, str]:
        names = self.input_table.names if self.input_table else ()
        return {
            names[n]: f"input: {name}" for n, name in zip(self.input_columns, self.model.inputs, strict=True)
        }

    @cached_property
    def periods(self) -> tuple[float, ...]:
        """Of each row of H, or 0."""
        headers = self.measured.headers if self.table and self.observations.periods else ()
        return self.observations.row_periods(self.model, headers)

    @cached_property
    def groups(self) -> Groups:
        if self.records:
            names, passive = self.records.groups, self.observations.passive
            if passive and not names:
                raise SpecError(("observations.passive", "needs groups; give the records a column group"))
            rows = self.observations.operator.size(self.model.size) if names else 0
            return Groups.of(names, np.full(rows, NO_GROUP), passive)
        headers = self.measured.headers if self.table and self.observations.groups else ()
        return self.observations.row_groups(self.model, headers)

    def data(self, timeline: Timeline) -> Data:
        """As the kernel reads them. Points that read the same get the very same arrays."""
        measured = inputs = measurements.NOTHING
        if self.records:
            measured = measurements.rows(self.records.table, tuple(range(WIDTH)), timeline.grid, ())
        elif self.table is not None and timeline.timing == "discrete":
            measured = measurements.rows(self.table, self.columns, timeline.grid, self.measured.stds)
        elif self.table is not None:
            gap = self.observations.max_gap
            measured = measurements.lines(self.table, self.columns, timeline.time.dt, gap, self.periods)
        if course := self.input_course:
            inputs = pieces(*course, timeline.grid)
        cuts = timeline.grid.table if timeline.cuts else measurements.NOTHING
        events = (
            firing_table(agenda, timeline.grid) if (agenda := timeline.agenda()) else measurements.NOTHING
        )
        return Data(measured, inputs, cuts, events)
