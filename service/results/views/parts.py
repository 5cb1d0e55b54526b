"""The scores of each group of observations and of each region, and what a good score is."""

from collections.abc import Iterable
from itertools import islice

from ...documents import PointStatistics
from ..plots import Request
from ..statistics.part_tables import Kind, parts, short_columns
from .documents import Details, Table
from .tables import MOST_ROWS, table

# For each heading: how to read its column.
_GUIDES = {
    "passive": "A passive group is scored, but the filter does not use it, so it is an independent test.",
    "bias": "Bias is the mean innovation: the observation less its forecast. It should be near 0, and small "
    "beside the innovation rms.",
    "innovation rms": "A lower innovation rms is better, but it includes the instrument's noise and so "
    "cannot fall much below that. Compare it between cases, and not between groups with different units.",
    "NIS": "NIS, the normalised innovation squared, should be near 1. Above 1 the filter is too sure of its "
    "forecast or of the instrument. Below 1 its spread or the stated noise is too large.",
    "estimated noise std": "The estimated noise std should agree with the noise that the spec states. If it "
    "does not, put the estimate there and run again.",
    "impact": "Impact is how many degrees of freedom of one analysis the group determines. More means that "
    "the filter follows the group more closely, which need not make it more accurate.",
    "analysis rmse": "The analysis rmse is the error just after the observations are used. Lower is better.",
    "forecast rmse": "The forecast rmse is the error just before them, and is normally the larger.",
    "rmse": "The rmse is the error over all saved times. Lower is better.",
    "spread": "The spread is the error that the filter believes it has. It should be near the true error.",
}


def scores(points: Iterable[PointStatistics], kind: Kind) -> list[Table]:
    columns = short_columns(islice(parts(points, kind), MOST_ROWS + 1))
    return table(kind.capitalize(), columns, (text for name, text in _GUIDES.items() if name in columns))


def details(request: Request, kind: Kind) -> Details:
    tables = scores(request.documents(request.shown), kind)
    return {"choices": [], "tables": tables, "warnings": [], "hints": []}
