"""The strategy for each kind of question."""

from ...core.spec.space import Values
from .bench import Bench, BudgetError
from .fitting import fit
from .placement import Proposals, first_choices, place
from .racing import race, unique_rows
from .steps import Steps
from .threshold import threshold
from .tuning import explore, tune

_FEW_MEMBERS = 4
_JUDGED = 16  # about how many values a threshold tries


def _roughly_tuned(bench: Bench, fixed: Values, runs: int) -> Steps[Values]:
    if not bench.space.axes:
        return fixed
    entrants = yield from explore(bench, fixed, 2 * runs // 3)
    return (yield from race(bench, entrants, 4, min(bench.members, 16)))[0]


def _placed(bench: Bench, fixed: Values, count: int, proposals: Proposals, runs: int) -> Steps[list[Values]]:
    """With the numbers tuned for the first proposal, since bad ones would make all choices alike."""
    subset = bench.space.subset
    assert subset
    fixed = {**fixed, subset.path: first_choices(subset, count, proposals)[0]}
    fixed = yield from _roughly_tuned(bench, fixed, runs // 4)
    return (yield from place(bench, fixed, count, proposals, runs // 2 if bench.space.axes else runs))


def _best(bench: Bench, proposals: Proposals) -> Steps[None]:
    subset, finalists = bench.space.subset, list[Values]([{}])
    if subset:
        finalists = yield from _placed(bench, {}, subset.count, proposals, 3 * bench.allowance // 4)
        bench.answer.values = finalists[0]
    if bench.space.axes:
        fixed = {subset.path: finalists[0][subset.path]} if subset else {}
        finalists = finalists[1:] + (yield from tune(bench, fixed))
    bench.answer.indistinguishable = unique_rows(bench, [f for f in finalists if f != bench.answer.values])


def _threshold(bench: Bench, proposals: Proposals) -> Steps[None]:
    axis, subset, runs = bench.space.threshold, bench.space.subset, bench.allowance // (2 * _JUDGED)
    assert axis

    def complete(value: float) -> Steps[Values]:
        if not subset:
            return (yield from _roughly_tuned(bench, {axis.path: value}, runs))
        count, fixed = (int(value), {}) if axis.path == subset.path else (subset.count, {axis.path: value})
        return (yield from _placed(bench, fixed, count, proposals, runs))[0]

    return threshold(bench, complete)


def answer(bench: Bench, proposals: Proposals) -> Steps[None]:
    """Fill in the bench's answer, as far as the budget goes."""
    if bench.members < _FEW_MEMBERS and bench.space.paths and not bench.space.on_data:
        bench.answer.warnings.append(
            f"each setting has only {bench.members} of the {_FEW_MEMBERS} members that it takes to "
            "judge one; raise search.budget, or ensemble.members"
        )
    try:
        if bench.space.threshold:
            yield from _threshold(bench, proposals)
        elif bench.space.paths:
            yield from fit(bench) if bench.space.on_data else _best(bench, proposals)
    except BudgetError:
        bench.answer.warnings.append(
            f"the search used up its budget after {bench.runs:,} run{'s' * (bench.runs != 1)}, so "
            "this is only the best so far; raise search.budget"
        )
        yield  # for the runs that were still within it
