"""Whether the filter that the spec names finds the truth, as far as that can be told without running it."""

from ....core.engine.point import Point
from ....core.filters.continuous.luenberger import Luenberger
from ....core.filters.free_run import FreeRun
from ...documents import OwnFilter, Verdict
from . import exact
from .criterion import Criterion
from .directions import Directions, is_cut_short
from .measured import FreeRuns
from .request import asked

UNRECORDED: OwnFilter = {
    "name": None,
    "verdict": "unknown",
    "decay_rate": None,
    "reason": "This store does not say which filter or gain the spec had; ask for advice again",
}


def _by_rate(rate: float, margin: float) -> Verdict:
    """An error that is known to stay as it is does not converge."""
    return "yes" if rate < -margin else "no" if rate >= margin else "marginal"


def _splitting(
    directions: Directions, criterion: Criterion, rate: float, has_more: bool
) -> tuple[Verdict, str]:
    if criterion.verdict == "no":
        return "no", "No gain will do, since it leaves a direction that does not decay uncorrected"
    verdict = _by_rate(rate, float(directions.spectrum.margin.max()))
    if rate == directions.spectrum.exponents[-1] and verdict != "yes" and has_more:
        return "marginal", "That hangs on exponents that were not computed"
    if verdict == "no":
        return "no", "Its gain is too small" if criterion.least_gain is not None else "The error grows"
    if verdict == criterion.verdict == "yes":
        return "yes", "Its gain is large enough"
    return "marginal", "That hangs on an exponent near zero"


def own_filter(
    point: Point, directions: Directions, criterion: Criterion, runs: FreeRuns | None
) -> OwnFilter:
    """Without `runs`, the system is linear."""
    filter, spectrum, name = point.filter, directions.spectrum, asked(point).filter

    def answer(verdict: Verdict | None, reason: str, rate: float | None = None) -> OwnFilter:
        return {"name": name, "verdict": verdict or "unknown", "decay_rate": rate, "reason": reason}

    if criterion.decay_rate is not None:
        judged = _splitting(directions, criterion, criterion.decay_rate, is_cut_short(point, spectrum))
        return answer(*judged, criterion.decay_rate)
    if isinstance(filter, Luenberger):
        if runs is None:
            rate = exact.error_exponent(point, filter.gain_matrix(point.setting))
            return answer(_by_rate(rate, 0.0), "That is by the eigenvalues of A - LH", rate)
        if found := runs.error_exponent(spectrum.exponents[0]):
            return answer(_by_rate(*found), "That is by the largest Lyapunov exponent of A - LH", found[0])
    if name == FreeRun().name:
        rate = float(spectrum.exponents[0])
        verdict = "no" if spectrum.certain else _by_rate(rate, spectrum.margin[0])
        return answer(verdict, "It ignores the observations", rate)
    if runs is not None:
        return answer(None, "The criterion does not cover it, and it may well track; run the spec to see")
    if exact.verdict(point) == "no":
        return answer("no", "It cannot correct what the observations never show")
    return answer(None, "H shows it enough, and the rest depends on its options; run the spec to see")


def sampled_observer(point: Point, directions: Directions, runs: FreeRuns) -> OwnFilter:
    """The criterion is for observations at all times, so this goes by the error's own exponent."""
    name = point.filter.name
    if not (found := runs.error_exponent(directions.spectrum.exponents[0])):
        reason = "That needs error_exponents in the store; ask for advice on the spec"
        return {"name": name, "verdict": "unknown", "decay_rate": None, "reason": reason}
    reason = (
        f"That is by the Lyapunov exponents of its error, with samples {point.observations.interval:g} apart"
    )
    return {"name": name, "verdict": _by_rate(*found), "decay_rate": found[0], "reason": reason}
