"""Warnings of sizes so far apart that floating point cannot keep their digits, in any units."""

import numpy as np

from ..engine.point import Point
from ..errors import Warnings
from ..filters.assumptions import AssumesNoise, CarriesCovariance
from ..filters.kalman.extended import KalmanAus
from ..observing import covariances, survey
from ..schema.section import Floats

_RESOLVED = 1e13  # standard deviations: rounding a value of this size errs by a thousandth of one
_MIXED = 1e3  # a ratio of standard deviations that suggests different units


def _noise(point: Point) -> Floats:
    """The standard deviation that the filter assumes for each row; 0 if that varies."""
    filter, setting = point.filter, point.setting
    if isinstance(filter, AssumesNoise) and not filter.noise_varies(setting):
        return covariances.stds(filter.noise_root(setting, definite=False))
    if point.observations.noise_varies:
        return np.zeros(point.observed)
    return point.observations.stds(point.dim, point.time.dt)


def _beyond(sizes: Floats, noise: Floats, most: float) -> tuple[int, float] | None:
    """The row whose size is the largest multiple of its noise, and that multiple, if it exceeds `most`."""
    ratios = np.where(noise > 0, sizes, 0.0) / np.where(noise > 0, noise, 1.0)
    return (int(ratios.argmax()), float(ratios.max())) if ratios.max() > most else None


def _measurements(point: Point) -> Warnings:
    if point.table is None:
        return
    sizes = survey.magnitudes(point.table, point.tables.columns)
    if found := _beyond(sizes, _noise(point)[: len(sizes)], _RESOLVED):
        row, ratio = found
        field = "noise_std" if point.observations.noise_covariance is None else "noise_covariance"
        yield (
            f"observations.{field}",
            f"the values of {point.tables.measured.headers[row][:60]!r} reach {ratio:.2g} times their noise, "
            "which leaves the innovations few digits; measure them, and the state, from a nearer origin",
        )


def _first_analysis(point: Point) -> Warnings:
    filter = point.filter
    if point.timing == "continuous" or not isinstance(filter, AssumesNoise) or not filter.is_gaussian:
        return
    first = filter.first_stds(point.setting)
    noise = _noise(point)[: point.observed]
    # This much is traceable, and settles nearly every spec.
    if filter.widest_prior * np.where(noise > 0, noise, 1e200).min() >= first.max():
        return
    operator = point.observations.operator
    if (picked := operator.selection(point.dim)) is not None:
        seen = first[picked]
    elif operator.kind == "matrix":
        seen = np.linalg.norm(operator.matrix(point.dim) * first[: point.dim], axis=1)
    else:
        return
    if found := _beyond(seen, noise, filter.widest_prior):
        row, ratio = found
        field = "initial_covariance" if isinstance(filter, CarriesCovariance) else "background_covariance"
        yield (
            f"filter.{field}",
            f"gives observed value {row} a standard deviation {ratio:.2g} times that of its noise, and "
            f"beyond {filter.widest_prior:.0e} this filter's analysis may lose its digits; make it smaller",
        )


def _projection(point: Point) -> Warnings:
    filter = point.filter
    if isinstance(filter, KalmanAus) and filter.directions < point.setting.width:
        first = filter.first_stds(point.setting)
        if filter.diffusion(point.setting) and first.max() > _MIXED * first.min() > 0:
            yield (
                "filter.directions",
                "projects the model noise at right angles, which depends on the units, and these components "
                "differ widely in size; give them like units, or use kalman",
            )


def warnings(point: Point) -> Warnings:
    yield from _measurements(point)
    yield from _first_analysis(point)
    yield from _projection(point)
