"""The least or greatest value at which the runs meet a requirement.

A value passes just when it would in a sweep with the same members. Its runs stop early only once it is
certain to fail.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..schema.section import Floats
from ..spec.search import SHARES
from ..spec.space import Axis, Values
from .evaluator import Evaluator, average
from .significance import half_widths, share_interval
from .steps import Steps, together

_FIRST_MEMBERS, _FIRST_COSTLY = 8, 4
_SCANS = (8, 29)
_ALL_TRIED = 16
_FINE, _COARSE = 0.004, 0.02  # shares of the range: for the answer, and for the ends of its interval
_DIGITS = 4
_SURELY_DIVERGING = 4  # runs; with fewer, as many other members might have none that diverges

Completion = Callable[[float], Steps[Values]]
"""The best setting of the other paths, at one value."""


class Verdict(NamedTuple):
    setting: Values
    passes: bool
    is_clear: bool
    """Whether other members would say the same, at 95%."""
    loss: float


@np.errstate(all="ignore")
def _judge(name: str, bound: float, losses: Floats, members: int) -> tuple[bool, bool]:
    """Whether it passes, or can still do so with all its members; and whether that is clear."""
    if name in SHARES:
        met = int((losses < 1).sum())
        low, high = share_interval(met, len(losses))
        passes = met + members - len(losses) >= bound * members - 1e-9
        return passes, low >= bound if passes else high < bound
    passes = bool(losses.sum() / members <= bound)
    finite = losses[np.isfinite(losses)]
    if len(losses) - len(finite) >= min(_SURELY_DIVERGING, members):
        return False, True
    mean = finite.sum() / len(finite)
    half = np.nan_to_num(half_widths(finite), nan=0 if len(finite) > 1 else np.inf)
    return passes, bool(mean + half <= bound if passes else mean - half > bound)


def _verdict(evaluator: Evaluator, setting: Values) -> Steps[Verdict]:
    """If other paths were chosen for this value, it is judged on members that had no part in that."""
    members = min(_FIRST_COSTLY if evaluator.is_costly else _FIRST_MEMBERS, evaluator.members)
    first = 2 * evaluator.members if evaluator.space.axes or evaluator.space.subset else 0
    while True:
        found = []
        for name, bound in evaluator.search.such_that.items():
            losses = yield from evaluator.measure([setting], members, name, first)
            found.append(_judge(name, bound, losses[0], evaluator.members))
        fails = (False, True) in found
        if fails or members == evaluator.members:
            passes = all(each for each, _ in found)
            loss = average((yield from evaluator.measure([setting], members, first=first)))
            return Verdict(setting, passes, fails or (passes and all(clear for _, clear in found)), loss[0])
        members = min(4 * members, evaluator.members)


class _Scan:
    """The values that have been judged, in order from the most wanted."""

    def __init__(self, evaluator: Evaluator, axis: Axis, complete: Completion) -> None:
        self.evaluator = evaluator
        self.axis = axis
        self.complete = complete
        self.verdicts: dict[float, Verdict] = {}
        self.ends = (axis.high, axis.low) if evaluator.search.most else (axis.low, axis.high)

    @property
    def values(self) -> list[float]:
        return sorted(self.verdicts, reverse=bool(self.evaluator.search.most))

    @property
    def answer(self) -> float | None:
        return next((value for value in self.values if self.verdicts[value].passes), None)

    def _one(self, value: float) -> Steps[None]:
        self.verdicts[value] = yield from _verdict(self.evaluator, (yield from self.complete(value)))
        nearest = min(self.verdicts.values(), key=lambda verdict: verdict.loss)
        best = nearest if self.answer is None else self.verdicts[self.answer]
        self.evaluator.answer.values, self.evaluator.answer.found = best.setting, best.passes

    def judge(self, values: list[float]) -> Steps[bool]:
        """Whether any was new."""
        new = [value for value in dict.fromkeys(values) if value not in self.verdicts]
        yield from together(map(self._one, new))
        return bool(new)

    def first_pass(self, values: list[float]) -> Steps[None]:
        """If runs are costly, it ends at a clear or a second pass, since later ones often cost most."""
        for batch in [[value] for value in values] if self.evaluator.is_costly else [values]:
            passes = [verdict for verdict in self.verdicts.values() if verdict.passes]
            if len(passes) < 2 and not any(verdict.is_clear for verdict in passes):
                yield from self.judge(batch)

    def between(self, first: float, second: float, count: int, fineness: float = 0) -> list[float]:
        axis = self.axis
        places = (self.axis.place(first), self.axis.place(second))
        if axis.levels:
            inside = [level for level in axis.levels if min(first, second) < level < max(first, second)]
            if len(inside) <= count or axis.steps(first, second) <= _ALL_TRIED:
                return [inside[(n + 1) * len(inside) // (count + 1)] for n in range(count if inside else 0)]
        if axis.step and (steps := axis.steps(first, second)) <= count + 1:
            places = [axis.place(value) for value in np.linspace(first, second, int(steps) + 1)]
        elif abs(places[0] - places[1]) > fineness:
            places = np.linspace(*places, count + 2)
        return [axis.value(place, _DIGITS) for place in places[1:-1]]

    def doubtful(self, answer: float) -> tuple[list[float], list[float]]:
        """The gaps in which the interval ends: after the last clear failure, and before the first clear
        pass."""
        values, verdicts = self.values, self.verdicts
        at = values.index(answer)
        failed = [n for n in range(at) if verdicts[values[n]].is_clear]
        passed = [
            n for n in range(at, len(values)) if verdicts[values[n]].passes and verdicts[values[n]].is_clear
        ]
        return (
            values[failed[-1] : failed[-1] + 2] if failed else [],
            values[max(passed[0] - 1, 0) : passed[0] + 1] if passed else [],
        )

    def refinements(self, answer: float) -> list[float]:
        values = self.values
        at = values.index(answer)
        wanted, is_costly = [], self.evaluator.is_costly
        if at:
            wanted += self.between(values[at - 1], answer, 1 if is_costly else 3, _FINE)
        for gap in self.doubtful(answer):
            wanted += (
                self.between(gap[0], gap[1], 1, _COARSE)
                if len(gap) == 2 and gap != values[at - 1 : at + 1]
                else []
            )
        if (
            not is_costly
            and set(wanted) <= self.verdicts.keys()
            and self.axis.steps(values[0], answer) <= _ALL_TRIED
        ):
            wanted += self.between(values[0], answer, _ALL_TRIED)
        return wanted

    def interval(self, answer: float) -> list[float]:
        failing, passing = self.doubtful(answer)
        first = self.ends[0] if not failing else failing[self.axis.steps(*failing) == 1]
        return sorted([first, passing[-1] if passing else self.ends[1]])

    def doubts(self, answer: float) -> Iterator[str]:
        path = self.axis.path
        later = self.values[self.values.index(answer) :]
        if answer == self.ends[0] and not (self.axis.whole and answer <= 1):
            yield f"{path} passes on its bound, {answer:g}, so the threshold may lie beyond; widen its range"
        if failing := [v for v in later if not self.verdicts[v].passes and self.verdicts[v].is_clear]:
            yield (
                f"the outcome is not monotone: {path} passes at {answer:g}, but fails again at {failing[0]:g}"
            )
        earlier = self.values[: self.values.index(answer)]
        if any(self.verdicts[v].loss > 1e90 and not self.verdicts[v].is_clear for v in earlier[-3:]):
            yield (
                "a few runs that diverge set this threshold, so more members or another seed may "
                "move it beyond its interval; check time.dt, or ask for a share that settles"
            )
        if not self.doubtful(answer)[1]:
            yield (
                "no value passes clearly with so few members, so the interval "
                "reaches the end of the range; raise ensemble.members"
            )


def threshold(evaluator: Evaluator, complete: Completion) -> Steps[None]:
    axis = evaluator.space.threshold
    assert axis
    scan = _Scan(evaluator, axis, complete)
    answer = evaluator.answer
    answer.found = False
    for count in _SCANS[: 1 if evaluator.is_costly else None]:
        count = min(count, max(evaluator.allowance // (2 * evaluator.members), 2))
        yield from scan.first_pass([scan.ends[0], *scan.between(*scan.ends, count - 2), scan.ends[1]])
        if scan.answer is not None:
            break
    while scan.answer is not None and (yield from scan.judge(scan.refinements(scan.answer))):
        pass
    if scan.answer is None:
        answer.warnings.append(
            f"nothing in the range passes: none of {len(scan.verdicts)} values of {axis.path} from "
            f"{axis.low:g} to {axis.high:g} meets such_that"
        )
    else:
        answer.ci95[axis.path] = scan.interval(scan.answer)
        answer.warnings += scan.doubts(scan.answer)
