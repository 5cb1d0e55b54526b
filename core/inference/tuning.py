"""The numbers with the best score in a twin experiment, and the range of those that do as well."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..schema.section import Floats
from ..spec.space import Axis, Values
from .evaluator import Evaluator, average
from .evolution import Evolution
from .racing import as_good, race
from .steps import Steps, together

_DIGITS = 4
_ENTRANTS = 8
_PROBES = 5
_MOVES = 2
_COSTLY_RUNS = 40  # that explore each range
_MARGIN = 0.02  # of the score: what a safer setting may cost


def explore(evaluator: Evaluator, fixed: Values, runs: int) -> Steps[list[Values]]:
    """The best few settings that so many runs find, with one or two members for each."""
    size = len(evaluator.space.axes)
    runs = min(runs, _COSTLY_RUNS * size) if evaluator.is_costly else runs
    tried = dict[float, Values]()
    count = max(min(16 * size, runs // 4), 1)
    places = evaluator.spread(4 * count)
    for share in (1, 2, 4):  # more, while nothing stands out
        settings = [{**fixed, **evaluator.setting(place, _DIGITS)} for place in places[: share * count]]
        losses = average((yield from evaluator.measure(settings, 1)))
        if losses.min() < 0.9 * np.median(losses) or 4 * share * count > runs:
            break
    members = 1 if evaluator.is_costly else min(evaluator.members, 2)
    population = 4 * (2 + size // 3)
    evolution = Evolution(
        places[losses.argmin()], 0.3 * len(losses) ** (-1 / size), population, evaluator.random
    )
    first = settings[int(losses.argmin())]
    calm = 0
    for _ in range(min(8 + 6 * size, (runs - len(losses)) // (members * population))):
        settings = [{**fixed, **evaluator.setting(place, _DIGITS)} for place in evolution.ask()]
        losses = average((yield from evaluator.measure(settings, members)))
        evolution.tell(losses)
        gain = losses.min() < 0.99 * min(tried, default=np.inf)
        tried |= dict(zip(losses.tolist(), settings, strict=True))
        calm = 0 if gain else calm + 1 + int(np.median(losses) < 1.02 * min(tried))
        if calm >= 3 + size:
            break
    return [tried[loss] for loss in sorted(tried)[: _ENTRANTS - 1]] + [first]


def _edge(evaluator: Evaluator, winner: Values, axis: Axis, side: int, members: int) -> Steps[list[Values]]:
    """Settings that do as well as the winner, farther and farther from it along one range."""
    value = winner[axis.path]
    assert not isinstance(value, tuple)
    start = axis.place(value)
    good = 0.0
    bad = None
    found = []
    room = 1 - start if side > 0 else start
    distance = min(0.04, max(min(start, 1 - start), 0.01))
    for _ in range(_PROBES):
        distance = min(distance, room)
        setting = {**winner, axis.path: axis.value(start + side * distance, _DIGITS)}
        leader, losses = yield from evaluator.measure([winner, setting], members)
        if as_good(losses[None], leader)[0]:
            good = distance
            found = [*found, setting]
        else:
            bad = distance
        if good >= room or (bad and good > 0.7 * bad):
            break
        distance = 3.5 * good if bad is None else (good * bad) ** 0.5 or bad / 3
    return found


def _settled(evaluator: Evaluator, best: Values, few: int, some: int) -> Steps[tuple[Values, list[Values]]]:
    """The best setting, and those around it that do as well. One of them that does better takes its place."""
    moves = 0
    while True:
        evaluator.answer.values = best
        sides = (_edge(evaluator, best, axis, side, few) for axis in evaluator.space.axes for side in (-1, 1))
        around = [setting for edge in (yield from together(sides)) for setting in edge]
        rivals = around if moves < _MOVES else []
        for members in (few, some):
            leader, *losses = average((yield from evaluator.measure([best, *rivals], members)))
            rivals = [rivals[n] for n in np.argsort(losses)[:2] if losses[n] < (1 - _MARGIN / 2) * leader]
        if not rivals:
            return best, around
        best = rivals[0]
        moves = moves + 1


def _safest_first(
    evaluator: Evaluator, settings: list[Values], good: list[Values], leader: Floats
) -> list[Values]:
    """By how the runs around each did, within about half the span of the `good` settings.

    The best setting often lies next to a cliff. A rare loss of the truth is more easily seen in its
    neighbours than in its own few members.
    """
    axes = evaluator.space.axes
    fixed = settings[0].keys() - {axis.path for axis in axes}
    tried = [each for each in evaluator.tried() if all(each[0][path] == settings[0][path] for path in fixed)]

    def places(chosen: Iterable[Any]) -> Floats:
        return np.array([[axis.place(values[axis.path]) for axis in axes] for values in chosen])

    cap = 10 * np.median(np.minimum(leader, 1e100))
    paired = [
        np.minimum(losses[: len(leader)], cap) - np.minimum(leader[: len(losses)], cap) for _, losses in tried
    ]
    offsets = places(settings)[:, None] - places(values for values, _ in tried)
    weights = np.exp(-0.5 * np.square(offsets / (np.ptp(places(good), axis=0) / 2 + 1e-6)).sum(axis=2))
    risks = weights @ [each.sum() for each in paired] / (weights @ [len(each) for each in paired])
    return [settings[n] for n in risks.argsort(kind="stable")]


def _level_with(leader: Floats, losses: Floats) -> bool:
    """On the members that both have."""
    return bool(average(losses[: len(leader)]) <= (1 + _MARGIN) * average(leader[: len(losses)]))


def _doubt(axis: Axis, low: float, high: float) -> Iterator[str]:
    if (low, high) == (axis.low, axis.high):
        yield f"the runs do not determine {axis.path}: all of its range does about as well"
    elif low == axis.low or high == axis.high:
        end = axis.low if low == axis.low else axis.high
        yield f"{axis.path} does as well on its bound, {end:g}, so a better value may lie beyond it"


def tune(evaluator: Evaluator, fixed: Values) -> Steps[list[Values]]:
    """It gives the answer its values and intervals, and returns the finalists that do as well."""
    axes, answer, members = evaluator.space.axes, evaluator.answer, evaluator.members
    few, some = (min(members, most) for most in ((2, 4) if evaluator.is_costly else (4, 8)))
    entrants = yield from explore(evaluator, fixed, (evaluator.allowance - evaluator.runs) // 2)
    best, around = yield from _settled(
        evaluator, (yield from race(evaluator, entrants, few, some))[0], few, some
    )
    (leader,) = yield from evaluator.measure([best], some)
    level = [
        values
        for values, losses in evaluator.tried()
        if fixed.items() <= values.items() and len(losses) >= min(members, 2) and _level_with(leader, losses)
    ]
    good = [*level, *around]
    finalists = [best, *[each for each in _safest_first(evaluator, level, good, leader) if each != best][:3]]
    losses = yield from evaluator.measure(finalists, members)
    leader = losses[average(losses).argmin()]
    level = [each for each, own in zip(finalists, losses, strict=True) if _level_with(leader, own)]
    answer.values = _safest_first(evaluator, level, good, leader)[0]
    for axis in axes:
        values = np.array([setting[axis.path] for setting in good])
        low, high = answer.ci95[axis.path] = [values.min().item(), values.max().item()]
        answer.warnings += _doubt(axis, low, high)
    return [each for each, is_good in zip(finalists, as_good(losses, leader), strict=True) if is_good]
