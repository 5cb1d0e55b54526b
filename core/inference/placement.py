"""The components that are best observed. Theory proposes some, and runs decide."""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations

from ..spec.space import Subset, Values
from .evaluator import Evaluator
from .racing import race
from .steps import Steps

Components = tuple[int, ...]
Proposals = Mapping[int, Sequence[Components]]
"""For each number of components."""

FEW_CHOICES = 128  # so few are all tried
_LANES = 8  # two choices never share a group of lanes, so fewer members would be no quicker
_FIELD, _PATIENCE = 24, 3


def first_choices(subset: Subset, count: int, proposals: Proposals) -> list[Components]:
    spaced = [subset.spaced(count, shift) for shift in (0, 0.5)]
    return [*proposals.get(count, ()), *spaced, subset.among[:count]]


def _swaps(
    evaluator: Evaluator, subset: Subset, leader: Components, tried: set[Components]
) -> list[Components]:
    """New choices that move one component: mostly a short way, since neighbours tend to see the same."""
    free = [each for each in subset.among if each not in leader]
    found = {}
    for _ in range(50 * _FIELD):
        moved = leader[evaluator.random.integers(len(leader))]
        nearest = sorted(free, key=lambda each: abs(each - moved))
        added = nearest[int(len(free) * evaluator.random.random() ** 2)]
        if (choice := tuple(sorted({*leader, added} - {moved}))) not in tried:
            found[choice] = None
        if len(found) == _FIELD:
            break
    return list(found)


def place(
    evaluator: Evaluator, fixed: Values, count: int, proposals: Proposals, runs: int
) -> Steps[list[Values]]:
    """The winner of about so many runs, and then the choices that do as well."""
    subset = evaluator.space.subset
    last = evaluator.runs + runs
    assert subset

    def best(choices: Sequence[Components], members: int) -> Steps[list[Values]]:
        first = max(min(_LANES, (last - evaluator.runs) // (3 * len(choices))), 1)
        return race(evaluator, [{**fixed, subset.path: choice} for choice in choices], first, members)

    if math.comb(len(subset.among), count) <= min(FEW_CHOICES, runs // 3):
        return (yield from best([*combinations(subset.among, count)], evaluator.members))
    drawn = [evaluator.random.choice(subset.among, count, replace=False).tolist() for _ in range(_FIELD)]
    field = first_choices(subset, count, proposals) + [tuple(sorted(choice)) for choice in drawn]
    leaders = list[Components]()
    tried = set[Components]()
    calm = 0
    while field and calm < _PATIENCE and (not leaders or last - evaluator.runs > _FIELD * _LANES):
        winners = yield from best([*leaders[:1], *field], min(evaluator.members, 2 * _LANES))
        choices = [choice for values in winners if isinstance(choice := values[subset.path], tuple)]
        calm = calm + 1 if leaders[:1] == choices[:1] else 0
        leaders = [*dict.fromkeys([*choices[:3], *leaders])][:_LANES]
        tried = tried | set(field)
        field = _swaps(evaluator, subset, leaders[0], tried)
    return (yield from best(leaders, evaluator.members))
