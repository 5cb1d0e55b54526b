"""Whether a file's numbers fit in the service's memory."""

from ...core.errors import SpecError
from ...core.observing.table import FIELD
from ...core.spec.limits import Limits


class NoRoomError(SpecError):
    """They do not, whatever `observations.format` says."""


def check_memory(size: int, limits: Limits, remedy: str) -> None:
    if size > limits.table_bytes:
        raise NoRoomError((FIELD, limits.refusal("table_bytes", size, remedy)))


def check_table(cells: int, rows: int, limits: Limits) -> None:
    check_beside(8 * (cells + rows), limits)


def check_beside(size: int, limits: Limits) -> None:
    """For a table together with what is held while it is made."""
    check_memory(size, limits, "keep only the rows and columns that the spec uses, run it locally")


def check_columns(count: int, limits: Limits) -> None:
    if count > limits.columns:
        raise NoRoomError((FIELD, limits.refusal("columns", count, "keep only those that the spec uses")))
