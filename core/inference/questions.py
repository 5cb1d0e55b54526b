"""The strategy for each kind of question."""

from ..spec.space import Values
from .evaluator import BudgetError, Evaluator
from .fitting import fit
from .placement import Proposals, first_choices, place
from .racing import race, unique_rows
from .steps import Steps
from .threshold import threshold
from .tuning import explore, tune

_FEW_MEMBERS = 4
_JUDGED = 16  # about how many values a threshold tries


def _roughly_tuned(evaluator: Evaluator, fixed: Values, runs: int) -> Steps[Values]:
    if not evaluator.space.axes:
        return fixed
    entrants = yield from explore(evaluator, fixed, 2 * runs // 3)
    return (
        yield from race(evaluator, entrants, 1 if evaluator.is_costly else 4, min(evaluator.members, 16))
    )[0]


def _placed(
    evaluator: Evaluator, fixed: Values, count: int, proposals: Proposals, runs: int
) -> Steps[list[Values]]:
    """With the numbers tuned for the first proposal, since bad ones would make all choices alike."""
    subset = evaluator.space.subset
    assert subset
    fixed = {**fixed, subset.path: first_choices(evaluator, count, proposals)[0]}
    fixed = yield from _roughly_tuned(evaluator, fixed, runs // 4)
    return (yield from place(evaluator, fixed, count, proposals, runs // 2 if evaluator.space.axes else runs))


def _best(evaluator: Evaluator, proposals: Proposals) -> Steps[None]:
    subset = evaluator.space.subset
    finalists = list[Values]([{}])
    if subset:
        finalists = yield from _placed(evaluator, {}, subset.count, proposals, 3 * evaluator.allowance // 4)
        evaluator.answer.values = finalists[0]
    if evaluator.space.axes:
        fixed = {subset.path: finalists[0][subset.path]} if subset else {}
        finalists = finalists[1:] + (yield from tune(evaluator, fixed))
    evaluator.answer.indistinguishable = unique_rows(
        evaluator, [f for f in finalists if f != evaluator.answer.values]
    )


def _threshold(evaluator: Evaluator, proposals: Proposals) -> Steps[None]:
    axis = evaluator.space.threshold
    subset = evaluator.space.subset
    runs = evaluator.allowance // (2 * _JUDGED)
    assert axis

    def complete(value: float) -> Steps[Values]:
        if not subset:
            return (yield from _roughly_tuned(evaluator, {axis.path: value}, runs))
        count, fixed = (int(value), {}) if axis.path == subset.path else (subset.count, {axis.path: value})
        return (yield from _placed(evaluator, fixed, count, proposals, runs))[0]

    return threshold(evaluator, complete)


def answer(evaluator: Evaluator, proposals: Proposals) -> Steps[None]:
    """Fill in the evaluator's answer, as far as the budget goes."""
    if evaluator.members < _FEW_MEMBERS and evaluator.space.paths and not evaluator.space.on_data:
        evaluator.answer.warnings.append(
            f"each setting has only {evaluator.members} of the {_FEW_MEMBERS} members that it takes to "
            "judge one; raise search.budget, or ensemble.members"
        )
    try:
        if evaluator.space.threshold:
            yield from _threshold(evaluator, proposals)
        elif evaluator.space.paths:
            yield from fit(evaluator) if evaluator.space.on_data else _best(evaluator, proposals)
    except BudgetError:
        runs = "1 run" if evaluator.runs == 1 else f"{evaluator.runs:,} runs"
        evaluator.answer.warnings.append(
            f"the search used up its budget after {runs}, so this is only the best so far; "
            "raise search.budget"
        )
        yield  # for the runs that were still within it
