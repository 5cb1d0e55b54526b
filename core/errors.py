"""The errors that twinrun raises on purpose."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple, TypeAlias

Warnings: TypeAlias = Iterator[tuple[str, str]]
"""About a spec that is valid: each has the dotted path of a field, and what may be wrong there."""


class Problem(NamedTuple):
    """One thing wrong with a spec: the dotted path of the field, and what to do about it."""

    field: str
    message: str

    def __str__(self) -> str:
        return f"{self.field}: {self.message}" if self.field else self.message


class TwinrunError(Exception):
    """The base of all of twinrun's errors."""


class InputError(TwinrunError, ValueError):
    """Something the caller gave cannot be used. Nothing was started."""


class SpecError(InputError):
    """A spec is invalid. `problems` lists each field at fault."""

    def __init__(self, *problems: tuple[str, str], sources: Mapping[Problem, str] | None = None) -> None:
        super().__init__(*problems)
        self.problems = [Problem(*problem) for problem in problems]
        self._sources = sources or {}

    def source(self, problem: Problem) -> str:
        """The dotted path at which the value at fault is written, such as `sweep.filter.gain.2`."""
        return self._sources.get(problem, problem.field)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


class NotFoundError(InputError):
    """There is no such experiment, preset or store."""


class LateError(InputError):
    """A live filter has already passed the time of a measurement. The filter is unchanged."""


class ConflictError(TwinrunError):
    """The request does not fit the present state of an experiment or a store."""


class ExperimentError(TwinrunError):
    """An experiment failed or was cancelled."""

    location: str | None = None
    """Of the store with the runs that did finish, if `twinrun.run` raised it. `twinrun.open` opens that."""


class DivergenceError(ExperimentError):
    """An update would have made a live filter diverge. The filter is unchanged."""


class ServiceError(TwinrunError):
    """The service or its cluster cannot be reached, or refuses the request."""


class QueueFullError(ServiceError):
    """The service has reached its limit of unfinished experiments or live filters. Try again later."""


class TraceError(InputError):
    """A function cannot be turned into equations. The message has its line, and a remedy."""


class FunctionError(ExperimentError):
    """A program, a stepper or an analysis function failed. The other runs are kept.

    If a function raised an exception, that is the `__cause__`.
    """

    runs = 0
    """How many failed."""
