"""Whether the points of a comparison saw the same observations. If not, a rank is not the filter's alone."""

import numpy as np

from ....core.engine.point import Point
from ....core.inference.measures import DECISIVE
from ....core.spec.experiment import Experiment

_TIMING = "sampled against continuous"
_INTERVALS = "other intervals"
_PASSIVE = "other passive groups"


def _operator(point: Point) -> object:
    """The same for any two that pick the same components."""
    operator = point.sections.observations.operator.on(point.model)
    picked = operator.selection(point.dim)
    return operator.model_dump() if picked is None else picked.tobytes()


def _noise(point: Point) -> object:
    """The same however the spec states it."""
    observations = point.observations
    if not observations.is_noisy:
        return None
    is_white = observations.noise_kind == "white" and point.timing == "continuous"
    root = (
        observations.noise_root(point.dim) if is_white else observations.draw_root(point.dim, point.time.dt)
    )
    covariance = root**2 if root.ndim == 1 else root @ root.T
    if covariance.ndim == 2 and np.count_nonzero(covariance) == np.count_nonzero(covariance.diagonal()):
        covariance = covariance.diagonal()
    if covariance.ndim == 1 and np.ptp(covariance) == 0:  # so that more sensors are not also other noise
        covariance = covariance[:1]
    mantissas, exponents = np.frexp(covariance)
    rounded = np.ldexp(mantissas.round(9), exponents)
    return rounded.tobytes(), is_white, observations.distribution


def _seen(point: Point) -> dict[str, object]:
    """What a filter is given, under the words for a difference in it. On data, the noise and the operator
    are only what a filter assumes."""
    if point.table is not None:
        return {"other columns": frozenset(point.tables.columns), _PASSIVE: point.context.groups.passive}
    return {
        _TIMING: point.timing,
        _INTERVALS: None if point.timing == "continuous" else point.observations.interval or point.time.dt,
        "other operators": _operator(point),
        "other noise": _noise(point),
        _PASSIVE: point.context.groups.passive,
    }


def differences_in_observations(experiment: Experiment) -> list[str]:
    """Among its points, or a search's winners. A free run sees no observations, and is left out."""
    paths = [*DECISIVE, *(path for path in experiment.sweep if path.startswith("observations."))]
    points = map(
        experiment.point, range(experiment.each_series) if experiment.trials else experiment.varying(paths)
    )
    seen = (_seen(point) for point in points if point.filter.needs_observations)
    first = next(seen, {})
    found = set[str]()
    for other in seen:
        unlike = {words for words in first if first[words] != other[words]}
        found |= unlike - {_INTERVALS} if _TIMING in unlike else unlike
    return [words for words in first if words in found]
