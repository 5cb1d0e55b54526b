"""What the intervals of a point cover."""

from ....core.engine.point import Point
from ....core.spec.experiment import Experiment
from ...documents import Scope
from .posteriors import is_posterior

_NOTES: dict[Scope, str] = {
    "one truth": "Intervals are for one truth that all members share, and another truth may give other "
    "results. To cover all truths, set truth.per_member, with a random truth.initial.",
    "all truths": "Intervals cover all truths, since each member has its own.",
    "data": "Intervals are for these data: those of estimated parameters are the filter's own uncertainty, "
    "and the others show only an ensemble filter's own randomness.",
}
_OF_FIT = (
    "A fitted value's interval holds the values that explain these data nearly as well. A score's interval, "
    "if it has one, shows only how much the filter's random draws matter."
)
_OF_POSTERIOR = (
    "Searched values are medians, and their intervals hold 95% of the posterior, given this model and these "
    "priors. The error of the log evidence is the sampler's own."
)


def note(scope: Scope, experiment: Experiment) -> str:
    if is_posterior(experiment):
        return _OF_POSTERIOR
    search = experiment.search
    is_fit = scope == "data" and search and not (search.least or search.most)
    return _OF_FIT if is_fit else _NOTES[scope]


def scope(point: Point) -> Scope:
    if point.table is not None:
        return "data"
    return "all truths" if point.truths_differ else "one truth"
