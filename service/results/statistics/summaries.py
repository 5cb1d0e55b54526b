"""Estimated parameters, Lyapunov exponents and other stored variables, over the members."""

import numpy as np
import scipy

from ....core.engine.point import Point
from ....core.inference import series
from ....core.inference.significance import half_widths
from ....core.schema.section import Floats
from ...documents import Average, LeadAverage, Summary
from .intervals import average, listed, sizes
from .outcomes import Outcomes

# Members on one trajectory agree on these to many digits, however short it is.
_ALONG_THE_TRAJECTORY = {"lyapunov_exponents", "lyapunov_uncertainty", "error_exponents", "detectability"}
_SIZES = {"parameters_std", "collapsed_share", "fewest_ancestors"}
_ROUNDING = 1e-10


def _independent(point: Point) -> bool:
    """Whether the members' trajectories are stretched in different ways."""
    return point.truths_differ and (point.model.is_random or not point.model.is_affine)


def _half_widths(name: str, point: Point, values: Floats, within: Floats | None) -> Floats:
    """Members are the last axis. `within` is what each run's own batch means give."""
    between = half_widths(values)
    if name not in _ALONG_THE_TRAJECTORY or (_independent(point) and np.isfinite(between).any()):
        return between
    if within is None:
        return np.full_like(between, np.nan)
    half = np.sqrt(series.mean(within[: len(values)] ** 2) + np.nan_to_num(between) ** 2)
    return np.where(half > _ROUNDING * np.fmax.reduce(np.abs(values), axis=None), half, np.nan)


def _summary(name: str, point: Point, values: Floats, within: Floats | None) -> Summary | None:
    """Of (member, ...) values, less the padding."""
    values, known = values.T, np.isfinite(values).any(axis=0)
    if not known.any():
        return None
    values = values[: np.flatnonzero(known)[-1] + 1] if known.ndim else values
    mean = series.mean(values)
    half = _half_widths(name, point, values, within)
    low = np.maximum(mean - half, 0) if name in _SIZES else mean - half
    return {
        "mean": listed(mean),
        "median": listed(series.median(values)),
        "min": listed(np.fmin.reduce(values, axis=-1)),
        "max": listed(np.fmax.reduce(values, axis=-1)),
        "ci95": listed(np.stack([low, mean + half], axis=-1)),
    }


def diagnostics(runs: Outcomes, names: list[str]) -> list[dict[str, Summary]]:
    found: list[dict[str, Summary]] = [{} for _ in runs.points]
    for name in names:
        within = runs.read("lyapunov_uncertainty") if name == "lyapunov_exponents" else None
        for n, values in enumerate(runs.read(name)):
            if summary := _summary(name, runs.points[n], values, None if within is None else within[n].T):
                found[n][name] = summary
    return found


def estimated(runs: Outcomes) -> list[dict[str, Average]]:
    """On data the interval is the filter's own uncertainty, widened by the members' scatter.

    Parameters per site, such as `forcing[3]`, are too many to list.
    """
    values = np.moveaxis(runs.read("parameters"), -1, 0)
    names = [*map(str, runs.store.read("parameter"))]
    means = series.mean(values)
    half = half_widths(values)
    if runs.store.experiment.table is not None:
        stds = np.moveaxis(runs.read("parameters_std"), -1, 0)
        half = scipy.special.ndtri(0.975) * np.sqrt(series.mean(stds**2 + (values - means[..., None]) ** 2))
    kept = [n for n, name in enumerate(names) if not name.endswith("]")]
    medians = series.median(values)
    columns = {names[n]: average(means[n], medians[n], means[n] - half[n], means[n] + half[n]) for n in kept}
    return [{name: column[n] for name, column in columns.items()} for n in range(len(runs.points))]


def by_lead(runs: Outcomes) -> list[list[LeadAverage]]:
    leads = runs.store.read("lead").tolist()
    return [
        [{"lead": lead, **each} for lead, each in zip(leads, sizes(values.T), strict=True)]
        for values in runs.read("lead_rmse")
    ]
