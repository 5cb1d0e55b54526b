"""Which column of a table belongs to each row of the operator."""

from ..errors import SpecError
from ..schema.section import suggestion
from .table import FIELD, Table


def _find(name: str, names: tuple[str, ...]) -> int | None:
    """Letter case counts only where it must."""
    for same in (lambda other: other == name, lambda other: other.casefold() == name.casefold()):
        found = [n for n, other in enumerate(names) if same(other)]
        if len(found) > 1:
            raise SpecError((FIELD, f"has {len(found)} columns named {name!r}; rename all but one"))
        if found:
            return found[0]
    return None


def _listed(names: tuple[str, ...] | list[str]) -> str:
    return ", ".join(name[:40] for name in names[:12]) + ", ..." * (len(names) > 12)


def _chosen(table: Table, asked: list[str], rows: int) -> list[int]:
    if len(asked) != rows:
        raise SpecError(("observations.columns", f"has {len(asked)} names; give one for each of {rows} rows"))
    found = [_find(name, table.names) for name in asked]
    for name, place in zip(asked, found, strict=True):
        if place is None:
            message = (
                f"the data has no column of numbers named {name!r}; {suggestion(name, table.names[:50])}"
            )
            raise SpecError(("observations.columns", message))
    return [place for place in found if place is not None]


def _matched(table: Table, observed: list[str], variables: tuple[str, ...], rows: int) -> list[int]:
    found = [_find(name, table.names) for name in observed]
    if observed and None not in found and len(set(found)) == rows:
        return [place for place in found if place is not None]
    remedy = "name the column for each row in observations.columns"
    if len(table.names) != rows:
        counts = f"has {len(table.names)} columns of numbers ({_listed(table.names)})"
        raise SpecError((FIELD, f"{counts}, but the operator has {rows} rows; {remedy}"))
    known = {name.casefold() for name in variables}
    for name, expected in zip(table.names, observed, strict=False):
        if name.casefold() in known - {expected.casefold()}:
            raise SpecError(
                (FIELD, f"has the column {name!r} where the operator observes {expected}; {remedy}")
            )
    return list(range(rows))


def match(
    table: Table, asked: list[str] | None, observed: list[str], variables: tuple[str, ...], rows: int
) -> tuple[int, ...]:
    """`observed` names the variable that each row picks, if each picks one."""
    if (table.guessed_time or "").casefold() in {name.casefold() for name in variables}:
        raise SpecError((FIELD, "has no time column; add one, or name it in observations.format.time_column"))
    columns = _chosen(table, asked, rows) if asked else _matched(table, observed, variables, rows)
    for column in columns:
        if column in table.problems:
            raise SpecError((FIELD, table.problems[column]))
    return tuple(columns)
