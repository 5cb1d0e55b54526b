"""Which column of a table belongs to each row of the operator."""

import re
from collections.abc import Collection, Sequence

from ..errors import SpecError
from ..schema.section import suggestion
from .calendars import month_number
from .names import Names, bare, listed
from .table import FIELD, Table

_REMEDY = "name the column for each row in observations.columns"
_FEWER = (
    "say what is measured in observations.operator, as {kind: components, indices: [0]} does for the "
    "first variable"
)
_MONTHS_ACROSS = (
    "if the months are one series, give each row its calendar year and set observations.format.time_unit to "
    'month, or make a row of each with df.melt("year", var_name="month")'
)
_APART = "run each on its own by naming that column in observations.series"
_MOST_COMPARED = 100


def find(table: Table, name: str) -> int | None:
    """Letter case, and units in brackets, count only where they must."""
    return table.lookup.find(name)


def named(table: Table, name: str, field: str) -> int:
    """The column that the spec names at `field`, which must be there and usable."""
    if (column := find(table, name)) is None:
        remedy = suggestion(name, table.names[:50])
        raise SpecError((field, f"the data has no column of numbers named {name!r}; {remedy}"))
    if column in table.problems:
        raise SpecError((field, table.problems[column]))
    return column


def _chosen(table: Table, asked: list[str], rows: int) -> list[int]:
    if len(asked) != rows:
        remedy = f"give one for each of {rows} rows" + (f", or {_FEWER}" if len(asked) < rows else "")
        raise SpecError(("observations.columns", f"has {len(asked)} names; {remedy}"))
    found = [find(table, name) for name in asked]
    return [
        named(table, name, "observations.columns") if column is None else column
        for name, column in zip(asked, found, strict=True)
    ]


def _by_name(table: Table, observed: list[str], free: list[int], rows: int) -> list[int] | None:
    lookup = table.lookup if len(free) == len(table.names) else Names([table.names[n] for n in free])
    found = [free[place] for place in map(lookup.find, observed) if place is not None]
    return found if len(found) == len(set(found)) == rows else None


def _resembles(column: str, variable: str) -> bool:
    """As x_obs does x, and Hares does hare."""
    column, variable = bare(column).casefold(), variable.casefold()
    return (
        variable in re.split(r"[\W_]+", column) or column.startswith(variable) or variable.startswith(column)
    )


def _check_order(names: Sequence[str], observed: list[str], variables: tuple[str, ...]) -> None:
    """Columns may follow the operator's rows only if their names say nothing else."""
    known = {name.casefold() for name in (*variables, *observed)}
    pairs = list(zip(names, observed, strict=False))
    odd = [
        (name, expected)
        for name, expected in pairs[:_MOST_COMPARED]
        if not _resembles(name, expected) and not re.fullmatch(r"column \d+", name)
    ]
    wrong = [pair for pair in pairs if bare(pair[0]).casefold() in known - {pair[1].casefold()}]
    wrong += [pair for pair in odd if any(_resembles(pair[0], other) for _, other in odd)]
    for name, expected in wrong[:1]:
        raise SpecError((FIELD, f"has the column {name!r} where the operator observes {expected}; {_REMEDY}"))


def _in_order(
    table: Table, observed: list[str], variables: tuple[str, ...], free: list[int], rows: int
) -> list[int]:
    names = [table.names[n] for n in free]
    if table.pivot:
        cause = f"is in long format, with a series for each {table.pivot[:40]!r} ({listed(names)})"
        raise SpecError((FIELD, f"{cause}; {_APART}, keep one with observations.format.where, or {_REMEDY}"))
    if len(names) != rows:
        counts = f"has {len(names)} {'column' if len(names) == 1 else 'columns'} of numbers ({listed(names)})"
        causes = [table.suspects[n] for n in free if n in table.suspects][:1]
        if sum(month_number(name) > 0 for name in names[:_MOST_COMPARED]) > 2:
            causes = [_MONTHS_ACROSS]
        remedy = f"{_FEWER}, or {_REMEDY}" if len(names) < rows else _REMEDY
        mismatch = f"{counts}, but the operator has {rows} {'row' if rows == 1 else 'rows'}"
        raise SpecError((FIELD, "; also, ".join([f"{mismatch}; {remedy}", *causes])))
    _check_order(names, observed, variables)
    return free


def _check_labels(table: Table, known: set[str]) -> None:
    """Words that name the variables make a long table, whatever their column is called."""
    for name, words in table.labels.items():
        found = [word for word in words if word.casefold() in known and find(table, word) is None]
        if len(found) > 1:
            cause = f"is in long format, since {name[:40]!r} holds {listed(found)}"
            raise SpecError((FIELD, f"{cause}; name that column in observations.format.pivot"))


def match(
    table: Table,
    asked: list[str] | None,
    observed: list[str],
    variables: tuple[str, ...],
    rows: int,
    taken: Collection[int] = (),
) -> tuple[int, ...]:
    """`observed` names what each row observes, if each has a name. The columns `taken` have other uses."""
    known = {name.casefold() for name in (*variables, *observed)}
    _check_labels(table, known)
    if bare(table.guessed_time or "").casefold() in known:
        remedy = "name it in observations.format.time_column, or set observations.format.every"
        raise SpecError((FIELD, f"has no time column; {remedy}"))
    free = [n for n in range(len(table.names)) if n not in taken]
    if asked:
        columns = _chosen(table, asked, rows)
    else:
        columns = _by_name(table, observed, free, rows) or _in_order(table, observed, variables, free, rows)
    for column in columns:
        if column in table.problems:
            raise SpecError((FIELD, table.problems[column]))
    for column in sorted(table.suspects.keys() - {*columns, *taken}):
        raise SpecError((FIELD, table.suspects[column]))
    return tuple(columns)
