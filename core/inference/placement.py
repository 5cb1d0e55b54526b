"""The components that are best observed. Theory proposes some, and runs decide."""

import math
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import combinations

import numpy as np

from ..schema.section import Integers
from ..spec.space import Subset, Values
from .candidates import Places
from .evaluator import Evaluator
from .racing import race
from .steps import Steps

Components = tuple[int, ...]
Proposals = Mapping[int, Sequence[Components]]
"""For each number of components."""

FEW_CHOICES = 128  # so few are all tried
_LANES = 8  # two choices never share a group of lanes, so fewer members would be no quicker
_FIELD, _PATIENCE = 24, 3
_COSTLY_FIELD, _COSTLY_MEMBERS = 12, 2


def _places(evaluator: Evaluator, subset: Subset) -> Places | None:
    return Places.of(evaluator.point, np.array(subset.among))


def first_choices(evaluator: Evaluator, count: int, proposals: Proposals) -> list[Components]:
    subset = evaluator.space.subset
    assert subset
    among = subset.among
    if places := _places(evaluator, subset):
        spread = [places.spread(count, first) for first in (len(among) // 2, len(among) // 3)]
        return [*proposals.get(count, ()), *(tuple(among[n] for n in sorted(each)) for each in spread)]
    spaced = [subset.spaced(count, shift) for shift in (0, 0.5)]
    return [*proposals.get(count, ()), *spaced, among[:count]]


def _field_size(evaluator: Evaluator) -> int:
    return _COSTLY_FIELD if evaluator.is_costly else _FIELD


def _swaps(
    evaluator: Evaluator, subset: Subset, leader: Components, tried: set[Components]
) -> list[Components]:
    """New choices that move one component: mostly a short way, since neighbours tend to see the same."""
    among, places = np.array(subset.among), _places(evaluator, subset)
    is_free = ~np.isin(among, leader)

    @cache
    def nearest(moved: int) -> Integers:
        ways = places.distances(int(among.searchsorted(moved))) if places else np.abs(among - moved)
        return among[is_free][ways[is_free].argsort(kind="stable")]

    found = {}
    for _ in range(50 * _FIELD if is_free.any() else 0):
        moved = leader[evaluator.random.integers(len(leader))]
        added = int(nearest(moved)[int(is_free.sum() * evaluator.random.random() ** 2)])
        if (choice := tuple(sorted({*leader, added} - {moved}))) not in tried:
            found[choice] = None
        if len(found) == _field_size(evaluator):
            break
    return list(found)


def place(
    evaluator: Evaluator, fixed: Values, count: int, proposals: Proposals, runs: int
) -> Steps[list[Values]]:
    """The winner of about so many runs, and then the choices that do as well."""
    subset = evaluator.space.subset
    last = evaluator.runs + runs
    size, lanes = _field_size(evaluator), _COSTLY_MEMBERS if evaluator.is_costly else _LANES
    assert subset

    def best(choices: Sequence[Components], members: int) -> Steps[list[Values]]:
        first = max(min(lanes, (last - evaluator.runs) // (3 * len(choices))), 1)
        return race(evaluator, [{**fixed, subset.path: choice} for choice in choices], first, members)

    if math.comb(len(subset.among), count) <= min(FEW_CHOICES, runs // 3):
        return (yield from best([*combinations(subset.among, count)], evaluator.members))
    drawn = [evaluator.random.choice(subset.among, count, replace=False).tolist() for _ in range(size)]
    field = first_choices(evaluator, count, proposals) + [tuple(sorted(choice)) for choice in drawn]
    leaders = list[Components]()
    tried = set[Components]()
    calm = 0
    while field and calm < _PATIENCE and (not leaders or last - evaluator.runs > size * _LANES):
        winners = yield from best([*leaders[:1], *field], min(evaluator.members, 2 * _LANES))
        choices = [choice for values in winners if isinstance(choice := values[subset.path], tuple)]
        calm = calm + 1 if leaders[:1] == choices[:1] else 0
        leaders = [*dict.fromkeys([*choices[:3], *leaders])][:_LANES]
        tried = tried | set(field)
        field = _swaps(evaluator, subset, leaders[0], tried)
    return (yield from best(leaders, evaluator.members))
