"""What would mislead a reader of a point's statistics."""

from collections.abc import Iterator

import numpy as np
import scipy

from ....core.engine.point import Point
from ....core.inference import series
from ....core.inference.measures import measured_values
from ....core.inference.significance import half_widths
from ....core.observing.distributions import Laplace, Student
from ....core.schema.section import Floats
from ....core.spec.warnings import STOPPED_BY_CHANCE
from ...documents import PointStatistics
from . import forecasts
from .inflation import unbounded_spread
from .outcomes import Outcomes

OUTLIERS = ("gated", "first_gated_time", "last_gated_time", "outlier_size", "outlier_time")
PARTICLES = ("collapsed_share", "fewest_ancestors")
_FEW_ANCESTORS = 5
_TOO_SURE = "raise the noise that it assumes, its covariances or its inflation"


def _surprising(samples: int) -> float:
    """A mean square, over the variance that was expected: twice the size, and more than chance allows."""
    return max(4.0, scipy.special.chdtri(max(samples, 1), 0.005) / max(samples, 1))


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
    elif not point.observations.noise_varies and (
        size := (document.get("innovation_rms") or {}).get("median")
    ):
        noise = np.abs(point.observations.noise_root(point.dim)).max()
        if size > 10 * noise > 0:
            yield f"the innovations are {size / noise:.3g} times the stated noise; check the model and gain"


def _largest_by_chance(point: Point, values: int) -> float:
    """Of so many innovations, in standard deviations. A Gaussian filter's keep the noise's heavy tails."""
    gaussian = max(5, -scipy.special.ndtri(1e-4 / values))
    if not point.filter.is_gaussian:
        return gaussian
    tail = 0.0025 / values
    match point.observations.distribution:
        case Student(degrees=degrees):
            return max(gaussian, -scipy.special.stdtrit(degrees, tail) * (1 - 2 / degrees) ** 0.5)
        case Laplace():
            return max(gaussian, -np.log(2 * tail) / 2**0.5)
        case _:
            return gaussian


def _outliers(document: PointStatistics, point: Point, facts: dict[str, Floats]) -> Iterator[str]:
    """`facts` has some variables of the point's members."""
    if np.nansum(counts := facts.get("gated", np.zeros(1))):
        count = float(series.mean(counts))
        first = np.nanmin(facts["first_gated_time"])
        last = np.nanmax(facts["last_gated_time"])
        when = (
            f"at {_when(point, first)}"
            if first == last
            else f"from {_when(point, first)} to {_when(point, last)}"
        )
        each = " in a run, on average" if np.nanmin(counts) < np.nanmax(counts) else ""
        many = point.table is not None and count > max(3, measured_values(point) / 10)
        remedy = "; that is many, so the filter may have lost the data, and then refused them" if many else ""
        yield f"the gate left out {count:.6g} value{'s' if count != 1 else ''}{each}, {when}{remedy}"
    sizes = facts.get("outlier_size", np.array([np.nan]))
    if np.isfinite(sizes).any():
        member = np.nanargmin(np.abs(sizes - np.nanmedian(sizes)))
        size = sizes[member]
        values = measured_values(point)
        total = ((document.get("normalised_innovation_squared") or {}).get("median") or 0) * values
        usual = max((total - size**2) / max(values - 1, 1), 1) ** 0.5
        chance = _largest_by_chance(point, max(values, 1))
        if size > chance and (size > chance * usual or size**2 > total / 4):
            gate = ", or set filter.gate to leave such values out" if point.filter.is_gaussian else ""
            is_skewed = point.filter.is_gaussian and not point.observations.distribution.additive
            skew = (
                ", or lie in the noise's long tail, which this filter takes for Gaussian" if is_skewed else ""
            )
            yield (
                f"the measurement at {_when(point, facts['outlier_time'][member])} is {size:.3g} standard "
                f"deviations from what was expected, and may be an outlier{skew}; check it{gate}"
            )


def _particles(point: Point, facts: dict[str, Floats]) -> Iterator[str]:
    """On data one collapse spoils the likelihood. A long twin run has a few by chance, and shows their
    cost."""
    shares, ancestors = (series.median(facts.get(name, np.array([np.nan]))) for name in PARTICLES)
    if shares > (0 if point.table else 0.01):
        yield (
            f"the particles collapsed, with nearly all weight on one, at {shares:.2%} of the analyses; use "
            "more particles, or more noise in the model or the observations, or look for an outlier"
        )
    if ancestors < _FEW_ANCESTORS:
        yield (
            f"some smoothed states rest on only {ancestors:.2g} effective ancestors, so smoothed_std is too "
            "small there; shorten filter.lag, or use more particles"
        )


def _when(point: Point, time: float) -> str:
    """With the file's own time, if that is another."""
    table = point.table
    text = f"t = {time:.10g}"
    if table is None or not (table.file_time.calendar or table.file_time.start or table.file_time.rate != 1):
        return text
    return f"{table.file_time.text(float(table.own_times(np.array([time]))[0]))} ({text})"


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


def _undetermined(runs: Outcomes, n: int) -> Iterator[str]:
    if "spread" not in runs.store.arrays:
        return
    spreads = runs.store.read("spread", runs.indices[n], 0)
    if np.isinf(spreads[~np.isnan(spreads)][-1:]).any():
        yield (
            "the observations never determine a part of the diffuse start, so where estimate_std is infinite "
            "the estimate means nothing; observe more, or remove the variables that cannot be told apart"
        )


def _spec(document: PointStatistics, point: Point) -> Iterator[str]:
    if document["stopped"] and point.is_noisy:
        yield f"time.stop_below {STOPPED_BY_CHANCE}; remove it"
    if document["scope"] == "one truth" and point.has_noisy_truth and document["members"] > 1:
        yield "the intervals leave out the truth's noise, since all members share it; set truth.per_member"


def of_one_series(document: PointStatistics, point: Point, facts: dict[str, Floats]) -> Iterator[str]:
    """Of a pool, whose statistics these are."""
    yield from _outliers(document, point, facts)
    yield from _particles(point, facts)


def warnings(runs: Outcomes, documents: list[PointStatistics]) -> Iterator[list[str]]:
    names = runs.store.summarised
    late = runs.read("late_rmse") if "late_rmse" in names else np.full(runs.status.shape, np.nan)
    scores = runs.read("rmse") if "rmse" in names else late
    if "analysis_rmse" in names:
        scores = np.where(np.isnan(analysed := runs.read("analysis_rmse")), scores, analysed)
    facts = {name: runs.read(name) for name in OUTLIERS + PARTICLES if name in names}
    for n, (document, point) in enumerate(zip(documents, runs.points, strict=True)):
        own = {name: values[n] for name, values in facts.items()}
        yield [
            *_spec(document, point),
            *_unsettled(document),
            *(_undetermined(runs, n) if point.filter.is_diffuse else unbounded_spread(runs, n)),
            *_overconfident(document),
            *_innovations(document, point),
            *forecasts.warnings(document, point),
            *_outliers(document, point, own),
            *_particles(point, own),
            *_transient(document, point, runs.times, scores[n], late[n]),
        ]
