"""The files that a spec names. They are read once, and serve every point."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from ..errors import SpecError
from ..observing.file_time import FileTime
from ..observing.format import EventFormat, Format, RecordFormat, SeriesFormat
from ..observing.inputs import Inputs
from ..observing.names import listed
from ..observing.observations import Observations
from ..observing.series import KEY, Label, written
from ..observing.table import FIELD, Reader, Table

_INPUTS = "inputs.data"
_OF_THE_FILE = ("data", "format", "simulate", "series", "pooled")


def _source(section: Observations | Inputs | None) -> tuple[str, Format | None] | None:
    return (section.data, section.format) if section and section.data else None


def _names_records(observations: object) -> bool:
    """As `takes_records`, before the section is known to be valid."""
    operator = observations.get("operator") if isinstance(observations, dict) else None
    if not isinstance(operator, dict) or operator.get("kind") != "points":
        return False
    return all(operator.get(key) is None for key in ("x", "y", "z", "lon", "lat", "count"))


def _part(node: object, key: str) -> object:
    return node.get(key) if isinstance(node, dict) else None


def _with_triggers(format: Format, spec: Mapping[str, Any]) -> Format:
    """For the file of the inputs, before the spec is known to be valid."""
    columns = _part(spec.get("inputs"), "columns")
    lists = (_part(model, "events") for model in (spec.get("model"), _part(spec.get("truth"), "model")))
    names = [_part(event, "at") for events in lists if isinstance(events, list) for event in events]
    headers = [_part(columns, name) or name for name in names if isinstance(name, str)]
    triggers = [header for header in headers if isinstance(header, str)]
    return EventFormat(**dict(format), triggers=triggers) if columns and triggers else format


def _read(reader: Reader, data: str, format: Format, earlier: FileTime | None, early: bool = False) -> Table:
    if earlier is None:
        return reader(data, format, early=early)
    table = reader(data, earlier.same_axis(format), early=early)
    own = table.file_time
    if table.rows is not None and (own.origin, own.rate) != (
        earlier.origin,
        earlier.rate,
    ):  # not a store's copy
        found, wanted = (f"from {each.origin or 0} in units of {each.unit or 1}" for each in (own, earlier))
        raise SpecError(
            ("observations.format", f"counts time {found}, but the earlier experiment did {wanted}")
        )
    return table


def _of_inputs(format: Format, table: Table | None, series: str | None) -> Format:
    """With the measurements' unit of time and t = 0, which may be another date in each series."""
    if table is None:
        return format
    shared = table.file_time.same_axis(format)
    if not (table.series and series):
        return shared
    clocks = zip(table.series.labels, table.series.clocks, strict=False)
    origins = {written(label): clock.text(clock.start) for label, clock in clocks}
    if origins:
        shared = shared.model_copy(update={"origin": format.origin})
    return SeriesFormat(**dict(shared), series=series, origins=origins)


@dataclass(frozen=True)
class Files:
    observations: Observations | None
    inputs: Inputs | None
    table: Table | None
    input_table: Table | None
    """None if the inputs are in `table`."""

    @classmethod
    def read(
        cls,
        spec: Mapping[str, Any],
        section: Callable[[str, Mapping[str, Any]], Any],
        reader: Reader | None,
        earlier: FileTime | None = None,
    ) -> "Files":
        """`section` checks one section of a spec. Only the keys that name a file need be valid yet.

        After a restart, the files count their time as the `earlier` ones did.
        """

        def named(name: str, **others: object) -> Any:
            given = spec.get(name)
            if not isinstance(given, dict) or given.get("data") is None:
                return None
            if reader is None:
                raise SpecError((f"{name}.data", "cannot be read here"))
            return section(name, {name: others | {key: given[key] for key in _OF_THE_FILE if key in given}})

        observations, inputs = named("observations"), named("inputs", columns=["any"])
        table = None
        if reader and observations:
            format = observations.format
            if not (inputs or _names_records(spec["observations"])):
                format = _with_triggers(format, spec)
            format = RecordFormat(**dict(format)) if _names_records(spec["observations"]) else format
            if observations.series:
                if isinstance(format, RecordFormat):
                    raise SpecError(
                        (KEY, "cannot go with records; keep one series with observations.format.where")
                    )
                format = SeriesFormat(**dict(format), series=observations.series)
            table = _read(reader, observations.data, format, earlier)
        if not (reader and inputs):
            return cls(observations, None, table, None)
        format = _with_triggers(inputs.format or Format(), spec)
        format = _of_inputs(format, table, observations and observations.series)
        try:
            return cls(
                observations,
                inputs,
                table,
                _read(reader, inputs.data, format, None if table else earlier, early=True),
            )
        except SpecError as error:
            renamed = (
                tuple(re.sub(r"observations\.(?!series)", "inputs.", text) for text in each)
                for each in error.problems
            )
            raise SpecError(*((field, message) for field, message in renamed)) from None

    @property
    def measurements(self) -> Table | None:
        """A twin has none, even if it takes its times and places from a file."""
        return None if self.observations and self.observations.simulate else self.table

    @property
    def labels(self) -> tuple[Label, ...]:
        """Of the series, if there are several."""
        return self.table.series.labels if self.table and self.table.series else ()

    def of_series(self, label: Label) -> tuple[Table, Table | None]:
        """Its own `table` and `input_table`."""
        assert self.table
        key = written(label)
        return self.table.parts[key], self.input_table and self.input_table.parts[key]

    def _absent(self, table: Table | None, other: Table | None) -> list[str]:
        """The series that only the other table has."""
        if not (table and table.series and other and other.series):
            return []
        own = {*map(written, table.series.labels)}
        return [label for label in map(written, other.series.labels) if label not in own]

    def require_inputs(self) -> None:
        if lacking := self._absent(self.input_table, self.table):
            remedy = "give each series its inputs, or remove its measurements"
            raise SpecError((_INPUTS, f"has no rows for the series {listed(lacking)}; {remedy}"))

    @property
    def unmeasured(self) -> list[str]:
        """The series that have inputs alone."""
        return self._absent(self.table, self.input_table)

    def again(self, data: str, format: Format, /, *, early: bool = False) -> Table:
        """A reader that gives these tables."""
        if (table := self.input_table if early else self.table) is None:
            raise SpecError((FIELD, "cannot be read here"))
        return table

    def end(self, dt: object) -> float | None:
        """The default of `time.end`: the first step that reaches the last row."""
        if (table := self.table or self.input_table) is None:
            return None
        end = float(table.times[-1])
        if table.series and not end:  # each of them takes one step
            return dt if isinstance(dt, int | float) else None
        if isinstance(dt, int | float) and 0 < end < dt * 2**53:
            return float(f"{max(math.ceil(end / dt - 1e-6), 1) * dt:.15g}")
        return end

    def require_same(self, observations: Observations, inputs: Inputs | None) -> None:
        message = "must be the same at every point; set it and its format once, and vary keys by dotted paths"
        if _source(observations) != _source(self.observations):
            raise SpecError((FIELD, message))
        if self.table and self.observations and observations.simulate != self.observations.simulate:
            raise SpecError(("observations.simulate", "must be the same at every point; set it once"))
        for key in ("series", "pooled") if self.observations else ():
            if getattr(observations, key) != getattr(self.observations, key):
                raise SpecError((f"observations.{key}", "must be the same at every point; set it once"))
        if self.table and observations.operator.takes_records != (self.table.header is not None):
            message = "must take records at every point or at none; set it once, outside any sweep or case"
            raise SpecError(("observations.operator", message))
        if inputs and _source(inputs) != _source(self.inputs):
            raise SpecError((_INPUTS, message))
