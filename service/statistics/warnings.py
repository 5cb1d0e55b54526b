"""What would mislead a reader of a point's statistics."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from ...core.engine.point import Point
from ...core.schema.section import Floats
from ...core.spec.warnings import STOPPED_BY_CHANCE
from ..documents import PointStatistics
from . import series
from .intervals import half_widths
from .outcomes import Outcomes
from .scores import measured_values

_TOO_SURE = "raise the noise that it assumes, its covariances or its inflation"


def _surprising(samples: int) -> float:
    """A mean square, over the variance that was expected: twice the size, and more than chance allows."""
    return max(4.0, special.chdtri(max(samples, 1), 0.005) / max(samples, 1))


def _unsettled(document: PointStatistics) -> Iterator[str]:
    for each in document.get("tolerances", ()):
        if each["converged"] - each["settled"] > document["done"] / 10:
            yield (
                f"{each['converged']} runs fell below {each['tolerance']:g}, but only {each['settled']} "
                "stayed below for the last tenth; go by settled, or raise the tolerance or time.end"
            )


def _overconfident(document: PointStatistics) -> Iterator[str]:
    ratio = (document.get("spread_ratio") or {}).get("median")
    errors = np.asarray(document.get("median_error", ()), dtype=float)
    errors = errors[np.isfinite(errors)]
    rounding = not len(errors) or errors[-1] < 1e-10 * errors.max()
    if ratio is not None and not rounding and ratio**2 * _surprising(document["done"]) < 1:
        yield f"the filter is overconfident: its spread is {ratio:.2g} times its error; {_TOO_SURE}"


def _innovations(document: PointStatistics, point: Point) -> Iterator[str]:
    if point.context.scored:
        size = (document.get("normalised_innovation_squared") or {}).get("median") or 0
        if size > 4 and (point.table is None or size > _surprising(measured_values(point))):
            yield (
                f"the innovations are {size**0.5:.3g} times as large as the filter expects; check the model, "
                f"the units and the marks for no value, or {_TOO_SURE}"
            )
    elif size := (document.get("innovation_rms") or {}).get("median"):
        noise = np.abs(point.observations.noise_root(point.dim)).max()
        if size > 10 * noise > 0:
            yield f"the innovations are {size / noise:.3g} times the stated noise; check the model and gain"


def _transient(
    document: PointStatistics, point: Point, times: Floats, scores: Floats, late: Floats
) -> Iterator[str]:
    """Without noise the error is all transient, and `settled` is the score that counts."""
    excess = series.mean(scores) / series.mean(late)
    if not (excess > 1.1 and point.is_noisy) or document["stopped"]:
        return
    errors = np.asarray(document.get("median_error"), dtype=float)
    start = times.searchsorted(point.time.burn_in * (1 + 1e-12), "right") - 1
    second_half = errors[times >= (point.time.burn_in + point.time.end) / 2]
    starts_high = np.fmax.reduce(errors[start : start + 2]) > 1.5 * np.fmax.reduce(second_half)
    half = half_widths(scores - late)
    if starts_high and (excess > 1.5 if np.isnan(half) else series.mean(scores - late) > half):
        yield (
            f"the first transient decides the score, which is {excess:.3g} times that of the second half of "
            "the run; raise time.burn_in"
        )


def _spec(document: PointStatistics, point: Point) -> Iterator[str]:
    if document["stopped"] and point.is_noisy:
        yield f"time.stop_below {STOPPED_BY_CHANCE}; remove it"
    if document["scope"] == "one truth" and point.truth.noise_std and document["members"] > 1:
        yield "the intervals leave out the truth's noise, since all members share it; set truth.per_member"


def warnings(runs: Outcomes, documents: list[PointStatistics]) -> Iterator[list[str]]:
    names = runs.store.variables
    late = runs.read("late_rmse") if "late_rmse" in names else np.full(runs.status.shape, np.nan)
    scores = runs.read("rmse") if "rmse" in names else late
    if "analysis_rmse" in names:
        scores = np.where(np.isnan(analysed := runs.read("analysis_rmse")), scores, analysed)
    for n, (document, point) in enumerate(zip(documents, runs.points, strict=True)):
        yield [
            *_spec(document, point),
            *_unsettled(document),
            *_overconfident(document),
            *_innovations(document, point),
            *_transient(document, point, runs.times, scores[n], late[n]),
        ]
