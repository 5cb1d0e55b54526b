"""Why a posterior may mislead."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy

from ...engine.point import Point
from ...filters.named_starts import why_not_linear
from ...schema.section import Floats
from ...spec.allowance import is_random
from ...spec.space import Axis
from .annealing import Sample
from .charts import Chart
from .clusters import clusters
from .proposal import distinct
from .target import Target

_DISAGREEMENT = 0.3  # between the cdf of one population and that of the others
_UNMOVED = 0.08  # between the cdfs of the posterior and the prior
_NEAR, _NEAR_ZERO = 0.1, 0.03  # of an interval's width; a variance or a rate is often skewed towards 0
_TAIL_SAMPLES = 10  # at least, to show how far apart draws lie near a bound
_CONFLICT = 3.0  # a Gaussian prior's standard deviations, from its centre to the posterior's median
_TIED = 3.0  # a path's standard deviation, over that if the others were known
_LOOSE = 0.25  # a path's interval, over its prior's
_VALLEY = 5.0  # the density on either side, over that within
_IMPOSSIBLE_SHARE = 0.05
_EXAMINED = 2000  # draws


def _listed(paths: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(paths[:-1]), paths[-1]]))


def of_no_sample(runs: int) -> str:
    return (
        f"the search used up its budget after {runs:,} runs, before it had a posterior; raise search.budget"
    )


def of_budget(runs: int, effective: int, wanted: int) -> str:
    return (
        f"the search used up its budget after {runs:,} runs, with only {effective:,} of {wanted:,} effective "
        "samples; raise search.budget"
    )


def disputed(axes: Sequence[Axis], populations: Sequence[Floats]) -> list[str]:
    """The paths in which one population differs from the others by more than chance."""
    marks = np.quantile(np.vstack(populations), np.linspace(0.05, 0.95, 19), axis=0)
    cdfs = np.array([(each[:, None] <= marks).mean(axis=0) for each in populations])
    gaps = np.abs(cdfs - cdfs.mean(axis=0)).max(axis=(0, 1)) * len(cdfs) / max(len(cdfs) - 1, 1)
    limit = max(_DISAGREEMENT, 3 / np.sqrt(min(map(len, populations))))
    return [axis.path for axis, gap in zip(axes, gaps, strict=True) if gap > limit]


def of_sampling(
    target: Target, sample: Sample, populations: Sequence[Floats], has_arrived: bool
) -> Iterator[str]:
    if not has_arrived:
        yield (
            "the budget ran out before the populations had settled, so they may have missed a peak; raise "
            "search.budget"
        )
    elif paths := disputed(target.axes, populations):
        yield (
            f"independent populations disagree about {_listed(paths)}, so there may be peaks that none of "
            "them found; narrow the ranges, or raise search.samples"
        )
    if target.are_far_below(draws := sample.draws).all():
        gap = target.highest - target.heights(draws).max()
        place = _listed(
            [f"{a.path} = {value:.6g}" for a, value in zip(target.axes, target.summit, strict=True)]
        )
        yield (
            f"the log density at {place} is {gap:.3g} higher than that of any draw, so a narrow peak may "
            "have been lost; narrow the ranges around those values, or raise search.samples"
        )
    if sample.has_heavy_tail:
        yield (
            "a few samples carry much of the weight, so the intervals and the evidence may be less precise "
            "than is stated; raise search.budget, or narrow the ranges"
        )
    if sample.impossible_share > _IMPOSSIBLE_SHARE and not target.particles:
        yield (
            f"{sample.impossible_share:.0%} of the values in and around the posterior diverged, were "
            "invalid or made the data impossible, and so have no weight; check time.dt and the ranges"
        )


def _on_its_scale(axis: Axis, values: Floats) -> Floats:
    return np.log(values) if axis.prior and axis.prior.log else values


def _interval(axis: Axis, values: Floats) -> Floats:
    return _on_its_scale(axis, np.quantile(values, [0.025, 0.975]))


def _is_loose(axis: Axis, values: Floats) -> bool:
    assert axis.prior
    before = _on_its_scale(axis, axis.prior.quantile(np.array([0.025, 0.975])))
    return np.ptp(_interval(axis, values)) > _LOOSE * np.ptp(before)


def _combinations(axes: Sequence[Axis], values: Floats) -> list[list[int]]:
    """Groups of paths along a thin ridge that the prior ends. Each cluster is a straight piece of it."""
    ties, links = np.zeros(len(axes)), np.zeros((len(axes), len(axes)))
    examined = distinct(values[:: max(len(values) // _EXAMINED, 1)])
    for cluster in clusters(Chart.fitted(axes, examined).forth(examined)):
        share = cluster.size / len(examined)
        moments = np.einsum("ik,jk->ij", cluster.root, cluster.root)
        precisions = np.einsum("ki,kj->ij", cluster.whitener, cluster.whitener)
        ties += share * np.log(moments.diagonal() * precisions.diagonal()) / 2
        for matrix in (moments, precisions):
            stds = np.sqrt(matrix.diagonal())
            links += share * np.abs(matrix / stds / stds[:, None]) / 2
    tied = np.flatnonzero(ties > np.log(_TIED))
    count, labels = scipy.sparse.csgraph.connected_components(
        links[np.ix_(tied, tied)] > 0.25, directed=False
    )
    groups = [tied[labels == label].tolist() for label in range(count)]
    return [g for g in groups if len(g) > 1 and any(_is_loose(axes[n], values[:, n]) for n in g)]


def _is_unmoved(axis: Axis, values: Floats, effective: int) -> bool:
    assert axis.prior
    gaps = axis.prior.cdf(np.sort(values)) - np.linspace(0, 1, len(values))
    return np.abs(gaps).max() < _UNMOVED + 1 / np.sqrt(effective)


def _of_conflict(axis: Axis, values: Floats) -> Iterator[str]:
    """A range that lies wholly in the tail counts from its nearer end."""
    prior = axis.prior
    if prior and prior.std:
        median = np.median(_on_its_scale(axis, values))
        likeliest = np.clip(prior.centre, *_on_its_scale(axis, np.array([prior.low, prior.high])))
        if abs(median - likeliest) > _CONFLICT * prior.std:
            yield (
                f"the data conflict with the prior of {axis.path}: the posterior lies "
                f"{abs(median - prior.centre) / prior.std:.3g} of the prior's standard deviations from its "
                "centre, and may suit neither; check the prior and its units"
            )


def _has_valley(axis: Axis, values: Floats, effective: int) -> bool:
    levels = np.linspace(0, 1, min(max(effective // 25, 4), 40) + 1)
    widths = np.diff(_on_its_scale(axis, np.quantile(values, levels)))
    before, after = np.minimum.accumulate(widths), np.minimum.accumulate(widths[::-1])[::-1]
    return bool((widths > _VALLEY * np.maximum(before, after)).any())


def _cuts(axis: Axis, values: Floats, effective: int) -> Iterator[float]:
    """The draws must reach the bound too, since the gap between two peaks widens the interval."""
    interval, bounds = _interval(axis, values), np.array([axis.low, axis.high])
    near = np.where(bounds == 0, _NEAR_ZERO, _NEAR) * np.ptp(interval)
    scaled, tail = _on_its_scale(axis, bounds), max(_TAIL_SAMPLES / effective, 0.025)
    outer, inner = _on_its_scale(axis, np.quantile(values, [[0, 1], [tail, 1 - tail]]))
    is_reached = np.abs(outer - scaled) <= np.abs(outer - inner)
    yield from bounds[is_reached & (np.abs(interval - scaled) < near)].tolist()


def of_shape(axes: Sequence[Axis], values: Floats, effective: int) -> Iterator[str]:
    groups = _combinations(axes, values) if len(axes) > 1 else []
    for group in groups:
        yield (
            f"the data determine {_listed([axes[n].path for n in group])} only in combination, so their "
            "intervals depend on the priors; fix one of them, or measure something that tells them apart"
        )
    combined = {n for group in groups for n in group}
    peaked = []
    for n, (axis, own) in enumerate(zip(axes, values.T, strict=True)):
        if _is_unmoved(axis, own, effective):
            if n not in combined:
                yield (
                    f"the data add next to nothing to the prior of {axis.path}, so its interval is the "
                    "prior's"
                )
            continue
        if cuts := [f"{bound:g}" for bound in _cuts(axis, own, effective)]:
            yield (
                f"the prior's range cuts the posterior of {axis.path} at {_listed(cuts)}; widen it, unless "
                "values beyond are impossible"
            )
        yield from _of_conflict(axis, own)
        peaked += [axis.path] if _has_valley(axis, own, effective) else []
    if peaked:
        yield (
            f"the posterior of {_listed(peaked)} has separate peaks, so a median or an interval may lie "
            "between them; look at the plot `posterior`"
        )


def approximation(point: Point) -> str | None:
    """Why its likelihood is not that of the model."""
    filter, setting = point.filter, point.setting
    if filter.is_gated:
        return "the gate leaves measurements out"
    if filter.name == "particle":
        return "jitter moves the particles" if filter.jitter_in(setting) and filter.resample_below else None
    if is_random(point):
        return f"the ensemble Kalman filter {filter.name} takes each forecast for a Gaussian"
    if filter.name == "none":
        is_noisy = point.model.has_noise or point.model.has_draws
        return "the filter none ignores the model's noise" if is_noisy else None
    is_gaussian = point.observations.distribution.kind == "gaussian"
    is_linear = setting.width == setting.dim and not why_not_linear(setting)
    if filter.name in ("kalman", "unscented") and is_gaussian and is_linear:
        return None
    return f"the filter {filter.name} takes each forecast for a Gaussian"


def of_likelihood(target: Target) -> Iterator[str]:
    if cause := approximation(target.point):
        yield f"the likelihood is approximate, and so are the posterior and the evidence, since {cause}"
    ensemble = target.point.ensemble
    if (ensemble.initial_std or ensemble.initial_norm) and not target.is_noisy:
        yield (
            "ensemble.initial_std or initial_norm shifts the start by one random draw, so the posterior "
            "and the evidence depend on the seed; put that doubt in filter.initial_covariance, or sample "
            "the start"
        )
    if target.shared_noise:
        yield (
            f"the log-likelihood scatters by {target.shared_noise:.3g} with the filter's random draws, so "
            "all runs were given the same ones, and another seed may give another posterior; raise "
            "filter.particles"
        )
