"""What the intervals of a point cover."""

from ....core.engine.point import Point
from ...documents import Scope

NOTES: dict[Scope, str] = {
    "one truth": "Intervals are for one truth that all members share, and another truth may give other "
    "results. To cover all truths, set truth.per_member, with a random truth.initial.",
    "all truths": "Intervals cover all truths, since each member has its own.",
    "data": "Intervals are for these data: those of estimated parameters are the filter's own uncertainty, "
    "and the others show only an ensemble filter's own randomness.",
}


def scope(point: Point) -> Scope:
    if point.table is not None:
        return "data"
    return "all truths" if point.truths_differ else "one truth"
