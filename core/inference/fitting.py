"""The values that make the measurements most likely, and their profile intervals."""

import math
from collections.abc import Iterator

import numpy as np

from ..schema.section import Floats
from ..spec.allowance import is_random
from ..spec.space import Axis
from .descent import Cost, Peak, descend, rough_hessian
from .evaluator import Evaluator
from .measures import LIKELIHOODS, measured_values
from .optimum import DROP, LEAP, Optimum, Profile, polish, profile
from .ridge import Ridge
from .steps import Steps, together
from .survey import survey

_WAVES, _AGREEING = 4, 3
_SAME = 0.5  # in log-likelihood: a start that ends this near to the best has found it
_MOST_PEAKS = 3
_DIGITS = 8
_REFITS = 6

Fitted = tuple[Cost, Optimum] | None


def _cost(evaluator: Evaluator, noisy: bool) -> Cost:
    """Without a likelihood, the forecasts' errors are taken for Gaussian, of a fitted size."""
    ensemble = evaluator.point.ensemble
    is_fixed = isinstance(ensemble.initial, list | str | dict) or evaluator.point.has_own_centre
    alike = is_fixed and not (ensemble.initial_std or ensemble.initial_norm)
    members = 1 if noisy or alike else evaluator.members
    count = measured_values(evaluator.point)

    def cost(places: Floats) -> Steps[Floats]:
        losses = yield from evaluator.measure(evaluator.settings(places), members, first=None if noisy else 0)
        mean = losses[:, 0] if members == 1 else losses.mean(axis=1)
        return mean if evaluator.loss in LIKELIHOODS else count * np.log(mean + 1e-300)

    return cost


def _starts(places: Floats, costs: Floats, apart: float) -> Iterator[Peak]:
    """The best first, but those near a better one last."""
    chosen, crowded = list[Peak](), list[Peak]()
    for n in costs.argsort(kind="stable")[: np.isfinite(costs).sum()]:
        is_near = any(np.linalg.norm(places[n] - other.place) < apart for other in chosen)
        (crowded if is_near else chosen).append(Peak(places[n], float(costs[n])))
        if not is_near:
            yield chosen[-1]
    yield from crowded


def _climb(cost: Cost, start: Peak, level: float, step: float) -> Steps[Peak]:
    """It starts again for as long as it ends far below the level, where its tolerance was coarse."""
    size = len(start.place)
    steps = np.full(size, step)
    while True:
        hessian = yield from rough_hessian(cost, start, level)
        start = yield from descend(cost, start, np.arange(size), hessian, steps, level, 1e-3)
        if start.cost > level - 100:
            return start
        level = start.cost


def _are_apart(cost: Cost, first: Peak, second: Peak) -> Steps[bool]:
    """Whether a valley lies between them."""
    between = yield from cost(np.linspace(first.place, second.place, 9)[1:-1])
    return bool(between.max() > max(first.cost, second.cost) + 0.1)


def _peaks(evaluator: Evaluator, cost: Cost, fineness: float) -> Steps[tuple[list[Optimum], list[Peak]]]:
    """The highest few, and where each start ended. More waves of starts follow while those disagree."""
    size = len(evaluator.space.axes)
    ends = list[Peak]()
    samples, climbs = (16 * size, 2 + size) if evaluator.is_costly else (128 * size, 4 + 3 * size)
    places = evaluator.spread(max(min(samples, evaluator.allowance // 5), 1))
    costs = yield from cost(places)
    count = max(min(climbs, 16, evaluator.allowance // (80 * (size + 1))), 1)
    starts = _starts(places, costs, 0.5 * count ** (-1 / size))
    for wave in range(_WAVES):
        level = min([costs.min(), *(end.cost for end in ends)])
        before = evaluator.runs
        chosen = [start for _, start in zip(range(count), starts, strict=False)]
        ends += yield from together(_climb(cost, start, level, fineness * 1e-3) for start in chosen)
        ends.sort(key=lambda end: end.cost)
        agreeing = sum(end.cost < ends[0].cost + _SAME for end in ends)
        if not chosen or 2 * evaluator.runs - before > 0.6 * evaluator.allowance:
            break
        if agreeing > 0.7 * len(ends) and not ends[0].sides.any():
            break
        if wave and agreeing >= _AGREEING and ends[0].cost > level - _SAME:
            break
    distinct = list[Peak]()
    others = ends
    while others and len(distinct) < _MOST_PEAKS:
        best, *others = others
        distinct.append(best)
        apart = yield from together(_are_apart(cost, best, end) for end in others)
        others = [end for end, is_apart in zip(others, apart, strict=True) if is_apart]
    optima = yield from together(polish(cost, end, fineness) for end in distinct)
    return sorted(optima, key=lambda optimum: optimum.peak.cost), ends


def _jumps(cost: Cost, optimum: Optimum, held: int, sides: list[Profile]) -> Steps[bool]:
    """Whether the cost leaps at an end of this interval, or lies far above the peak's parabola nearby."""
    peak = optimum.peak
    if any(side.is_open for side in sides):
        return False
    moves = np.array([-3, -2, -1, 1, 2, 3]) * (sides[1].end.place[held] - sides[0].end.place[held]) / 2
    moves = moves[abs(peak.place[held] + moves - 0.5) <= 0.5]
    rises = (yield from cost(peak.place + np.outer(moves, np.eye(len(peak.place))[held]))) - peak.cost
    is_steep = np.isfinite(rises) & (rises > 100 * (optimum.hessian[held, held] * moves**2 / 2 + DROP))
    return bool(is_steep.any()) or any(side.end.cost > peak.cost + LEAP for side in sides)


def _doubts(axes: tuple[Axis, ...], peak: Peak, sides: list[list[Profile]]) -> Iterator[str]:
    for n, (axis, (below, above)) in enumerate(zip(axes, sides, strict=True)):
        path = axis.path
        end = axis.low if below.is_open else axis.high
        stopping = [
            k for side in (below, above) for k in np.flatnonzero(side.end.sides != peak.sides) if k != n
        ]
        if below.is_open and above.is_open:
            yield f"the data do not determine {path}: all of its range fits about as well"
        elif peak.sides[n]:
            yield f"{path} sits on its bound, {end:g}, so a better value may lie beyond; widen its range"
        elif below.is_open or above.is_open:
            extreme = "small" if below.is_open else "large"
            yield (
                f"the data do not determine how {extreme} {path} is: its interval reaches the bound, {end:g}"
            )
        elif stopping:
            other = axes[stopping[0]].path
            yield (
                f"the interval of {path} may be too narrow, since the range of {other} limits it; widen that"
            )


def _profiles(
    evaluator: Evaluator, cost: Cost, optimum: Optimum, fineness: float
) -> Steps[tuple[Optimum, list[list[Profile]]]]:
    """A profile may come upon a higher peak, and then all start again from there."""
    while True:
        evaluator.answer.values = evaluator.setting(optimum.peak.place, _DIGITS)
        sides = yield from together(
            together([profile(cost, optimum, n, side) for side in (-1, 1)]) for n in range(len(optimum.steps))
        )
        highest = min((side.end for pair in sides for side in pair), key=lambda peak: peak.cost)
        if highest.cost >= optimum.peak.cost - 0.01:
            return optimum, sides
        optimum = yield from polish(cost, highest, fineness)


def _intervals(
    evaluator: Evaluator, optimum: Optimum, sides: list[list[Profile]], rivals: list[Peak]
) -> None:
    axes, answer, peak = evaluator.space.axes, evaluator.answer, optimum.peak
    for n, (axis, pair) in enumerate(zip(axes, sides, strict=True)):
        within = [side.end for side in pair] + [each for each in rivals if each.cost < peak.cost + DROP]
        values = [axis.value(each.place[n], 6) for each in within]
        answer.ci95[axis.path] = [min(values), max(values)]
        tried = [each for side in pair for each in side.tried if math.isfinite(each.cost)]
        answer.profiles[axis.path] = sorted(
            (axis.value(each.place[n], 6), round(peak.cost - each.cost, 4)) for each in (peak, *tried)
        )
    answer.warnings += _doubts(axes, peak, sides)


def _warn_of_jumps(
    evaluator: Evaluator, cost: Cost, optimum: Optimum, sides: list[list[Profile]]
) -> Steps[None]:
    if any((yield from together(_jumps(cost, optimum, n, pair) for n, pair in enumerate(sides)))):
        evaluator.answer.warnings.append(
            "the log-likelihood jumps near the best values, as when a filter loses track of the "
            "state, so trust neither them nor their intervals; give the filter more model noise or "
            "a better start"
        )


def _smooth(evaluator: Evaluator) -> Steps[Fitted]:
    cost = _cost(evaluator, False)
    answer = evaluator.answer
    fineness = (
        0.03 if evaluator.point.setting.stepping == "stiff" else 1e-4
    )  # whose steps make the cost rough
    optima, ends = yield from _peaks(evaluator, cost, fineness)
    if not optima:
        return None
    rivals = [optimum.peak for optimum in optima[1:]]
    apart = yield from together(_are_apart(cost, optima[0].peak, rival) for rival in rivals)
    rivals = [rival for rival, is_apart in zip(rivals, apart, strict=True) if is_apart]
    others = [optimum for optimum in optima if any(optimum.peak is rival for rival in rivals)]
    near = [optimum for optimum in others if optimum.peak.cost < optima[0].peak.cost + DROP]
    edges = yield from together(
        profile(cost, optimum, n, side)
        for optimum in near
        for n in range(len(optimum.steps))
        for side in (-1, 1)
    )
    # A rival that fits as well belongs in the intervals, with its own width.
    flanks = [edge.end._replace(cost=optima[0].peak.cost) for edge in edges]
    optimum, sides = yield from _profiles(evaluator, cost, optima[0], fineness)
    _intervals(evaluator, optimum, sides, flanks)
    yield from _warn_of_jumps(evaluator, cost, optimum, sides)
    peak = optimum.peak
    agreeing = sum(end.cost < peak.cost + _SAME for end in ends)
    if rivals:
        where = ", ".join(
            f"{path} = {value:g}" for path, value in evaluator.setting(rivals[0].place, 4).items()
        )
        gap = rivals[0].cost - peak.cost
        verdict = "fits about as well, and the intervals span both" if near else f"is {gap:.3g} lower"
        answer.warnings.append(
            f"the starts ended at different peaks: {agreeing} of {len(ends)} reached the best "
            f"log-likelihood, and the next peak, at {where}, {verdict}"
        )
    if len(ends) < _AGREEING:
        answer.warnings.append("the budget left too few starts to look for other peaks; raise search.budget")
    elif agreeing < _AGREEING:
        answer.warnings.append(
            f"{f'only {agreeing}' if agreeing else 'none'} of {len(ends)} starts reached this peak, "
            "so there may be a higher one; narrow the ranges, or fit a chaotic system with a filter"
        )
    return cost, optimum


def _noisy(evaluator: Evaluator) -> Steps[Fitted]:
    """The peak and the profiles are those of a smooth surface through many noisy runs. The ends
    of the intervals then move on along any ridge that the surface lost."""
    if (runs := (yield from survey(evaluator, _cost(evaluator, True)))) is None:
        return None
    refits = 0
    while True:
        cost = runs.surface.cost
        optimum, sides = yield from _profiles(
            evaluator, cost, (yield from polish(cost, runs.surface.peak, 1e-4)), 1e-4
        )
        places = np.array([optimum.peak.place, *(side.end.place for pair in sides for side in pair)])
        yield from runs.test(places)
        if runs.is_confirmed or refits == _REFITS or not runs.affords(2):
            break
        yield from runs.refit(places)
        refits += 1
    ridge = Ridge(evaluator, _cost(evaluator, True), optimum, runs.surface.noise)
    axes = evaluator.space.axes
    may_bend = len(axes) > 1 and not any(axis.step for axis in axes)
    _intervals(evaluator, optimum, (yield from ridge.widened(sides)) if may_bend else sides, [])
    yield from _warn_of_jumps(evaluator, cost, optimum, sides)
    evaluator.answer.warnings += [*runs.doubts(), *ridge.doubts()]
    return cost, optimum


def _onto_steps(evaluator: Evaluator, stepped: dict[int, Axis], cost: Cost, optimum: Optimum) -> Steps[None]:
    """Each takes its nearest step, and the others are fitted again. Its interval keeps the steps within
    it."""
    answer = evaluator.answer
    place = optimum.peak.place.copy()
    values = {axis.path: axis.value(place[n]) for n, axis in stepped.items()}
    place[[*stepped]] = [axis.place(values[axis.path]) for axis in stepped.values()]
    start = Peak(place, float((yield from cost(place[None]))[0]))
    peak = yield from optimum.descend(cost, start, 1e-7, [*stepped])
    answer.values = evaluator.setting(peak.place, _DIGITS) | values
    for axis in stepped.values():
        low, high = ((end - axis.low) / (axis.step or 1) for end in answer.ci95[axis.path])
        inside = math.ceil(low - 1e-6), math.floor(high + 1e-6)
        ends = [
            axis.value(axis.place(axis.low + n * (axis.step or 1))) for n in inside if inside[0] <= inside[1]
        ]
        answer.ci95[axis.path] = [min([values[axis.path], *ends]), max([values[axis.path], *ends])]
    if peak.cost > optimum.peak.cost + _SAME:
        answer.warnings.append(
            f"the log-likelihood is {peak.cost - optimum.peak.cost:.3g} higher between the steps, "
            "and the other intervals are for that peak; use a finer step, or none"
        )


def fit(evaluator: Evaluator) -> Steps[None]:
    """A path with a step is fitted without it at first, if the values between its steps are valid."""
    stepped = evaluator.ignore_steps()
    if rough := [axis.path for axis in evaluator.space.axes if axis.step]:
        evaluator.answer.warnings.append(
            f"{rough[0]} moves in steps, so the intervals are rough; to be sure, sweep it, and "
            "search the others"
        )
    fitted = yield from _noisy(evaluator) if rough or is_random(evaluator.point) else _smooth(evaluator)
    if fitted and stepped:
        yield from _onto_steps(evaluator, stepped, *fitted)
