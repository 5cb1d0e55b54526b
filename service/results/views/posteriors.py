"""A posterior's medians and intervals, and how the cases compare by their evidence."""

import numpy as np

from ....core.spec.space import Axis
from ..plots import Request
from ..plots.canvas import plain
from ..statistics.evidence import Ranking, bayes_factor, separation
from ..statistics.posteriors import Posteriors, with_interval
from .choices import choice
from .documents import Details, Table
from .tables import MOST_ROWS, by_column, table

_MOST_WARNINGS = 30
_VERDICTS = {
    "within error": "cannot be told from the best, within the sampling error",
    "slight": "too close to the best to tell apart",
    "perhaps slight": "may be too close to the best to tell apart",
    "clear": "clearly worse",
}
_OF_EVIDENCE = (
    "The evidence is the probability of the measurements, averaged over the prior; higher is better. It "
    "only means something beside that of another model of the same measurements, and depends on the priors."
)
_UNFINISHED = "The sampling has not finished, so only the priors are shown."
_OF_FACTORS = "The Bayes factor is the best evidence over this one. Below 3 it does not tell the two apart."


def _case(request: Request, base: int) -> str | None:
    return plain(request.label(base)) or None


def _prior(axis: Axis) -> str:
    prior = axis.prior
    assert prior
    if prior.std is None:
        return f"{'log-uniform' if prior.log else 'uniform'}, {prior.low:g} to {prior.high:g}"
    low, high = prior.quantile(np.array([0.025, 0.975]))
    return f"{'lognormal' if prior.log else 'normal'}, 95% from {low:.3g} to {high:.3g}"


def _medians(request: Request, posteriors: Posteriors) -> list[Table]:
    answer = posteriors.answer(request.best)
    rows: list[dict[str, object]] = []
    for axis in request.store.experiment.spaces[request.best].axes:
        median = interval = None
        if (value := answer["values"][axis.path]) is not None:
            median, low, high = with_interval(value, answer["ci95"][axis.path])
            interval = f"{low} to {high}"
        rows.append({"path": axis.path, "median": median, "95% interval": interval, "prior": _prior(axis)})
    title = "Medians and intervals" if posteriors.evidence(request.best) else "Priors"
    case = _case(request, request.best)
    return table(f"{title} ({case})" if case else title, by_column(rows))


def _ranking(request: Request, posteriors: Posteriors) -> Ranking:
    """Of the series that is shown, since each has its own."""
    size = request.store.experiment.each_series
    first = request.best // size * size
    return Ranking(posteriors, range(first, first + size))


def evidence(request: Request) -> list[Table]:
    posteriors = Posteriors(request.store)
    ranking = _ranking(request, posteriors)
    is_ranked = len(ranking.order) > 1
    rows: list[dict[str, object]] = []
    for base in (ranking.order or [*ranking.evidences])[: MOST_ROWS + 1]:
        gap = ranking.gap(base) if is_ranked and base != ranking.order[0] else None
        verdict = _VERDICTS[separation(gap)] if gap else "the best"
        rows.append(
            {
                "case": _case(request, base),
                "log evidence": str(ranking.evidences[base]),
                "effective samples": posteriors.answer(base).get("effective_samples") or None,
                "Bayes factor": bayes_factor(gap) if gap else None,
                "verdict": verdict if is_ranked else None,
            }
        )
    doubts = [f"there is no ranking, since {ranking.obstacle}"] if ranking.obstacle else ranking.caveats
    notes = (
        [f"Note that {doubt}." for doubt in doubts] + [_OF_EVIDENCE] + ([_OF_FACTORS] if is_ranked else [])
    )
    return table("Evidence", by_column(rows), notes)


def _warnings(request: Request, posteriors: Posteriors) -> list[str]:
    """Those of the case that is shown come first. What all cases share is said once."""
    bases = sorted(range(request.store.experiment.bases), key=lambda base: base != request.best)
    own = [posteriors.answer(base)["warnings"] for base in bases]
    shared = [text for text in own[0] if all(text in each for each in own)]
    found = [f"Warning: {text}." for text in shared]
    for base, texts in zip(bases, own, strict=True):
        found += [f"Warning for {_case(request, base)}: {text}." for text in texts if text not in shared]
    more = len(found) - _MOST_WARNINGS
    return found[:_MOST_WARNINGS] + ([f"The statistics have {more:,} more warnings."] if more > 0 else [])


def details(request: Request) -> Details:
    posteriors = Posteriors(request.store)
    cases = {str(base): _case(request, base) or "" for base in range(request.store.experiment.bases)}
    return {
        "choices": choice("point", "Posterior of", cases, str(request.best)),
        "tables": _medians(request, posteriors) + evidence(request),
        "warnings": _warnings(request, posteriors) if posteriors.is_finished else [],
        "hints": [] if posteriors.is_finished else [_UNFINISHED],
    }
