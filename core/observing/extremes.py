"""Measurements so far beyond the others that they can throw an estimate out of the model's range."""

from typing import NamedTuple

import numpy as np

from .table import Table

_FAR = 100.0  # times the usual distance of a column's values from their median


class Extreme(NamedTuple):
    row: int
    column: int


def last_extreme(table: Table, columns: tuple[int, ...], rows: int) -> Extreme | None:
    """The last in so many first rows of these columns."""
    found = []
    for column in columns:
        values = table.values[:, column]
        known = values[np.isfinite(values)]
        if len(known) < 3:
            continue
        centre = np.quantile(known, 0.5, method="lower")
        with np.errstate(over="ignore"):
            # Distinct ones, since a code for a missing value may fill much of the column, and so may zero.
            usual = np.quantile(np.unique(np.abs(known - centre)), 0.75, method="lower")
            is_far = np.abs(values[:rows] - centre) > _FAR * (usual or abs(centre) or 1.0)
        found += [Extreme(int(row), column) for row in np.flatnonzero(is_far)[-1:]]
    return max(found, default=None)
