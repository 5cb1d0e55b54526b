"""Where the free runs of advice start."""

import numpy as np

from ....core.engine.point import Point
from ....core.models.initial import Initial, Normal, Uniform, scattered
from ....core.models.profiles import Components
from ....core.schema.section import Section
from .driven import is_driven

_BLUR = 1e-6  # of each component: chaos soon parts the runs, and none crosses an edge such as S = N
_FIELD_BLUR = 0.01


def _of_spec(point: Point) -> Initial:
    """A spec with measurements has no truth, and says in `ensemble.initial` where its system starts."""
    guess = point.ensemble.initial
    if point.table is not None and guess is not None and (point.truth.initial is None or is_driven(point)):
        return guess
    return point.free_initial


def _of_fields(given: list[float] | str | dict[str, float | str], components: Components) -> Normal | None:
    """If no value is negative, each is blurred in proportion to itself, so that none becomes negative."""
    centre = components.values(given, "truth.initial")
    if centre.min() < 0 or not centre.any():
        return None
    if isinstance(given, dict):
        return Normal(mean=given, std={name: f"{_FIELD_BLUR} * ({each})" for name, each in given.items()})
    if isinstance(given, str):
        return Normal(mean=given, std=f"{_FIELD_BLUR} * ({given})")
    return Normal(mean=centre.tolist(), std=(_FIELD_BLUR * centre).tolist())


def start_of(point: Point) -> Uniform | Normal:
    """One that differs from run to run. A state that the spec gives keeps its signs and its zeros.

    Noise would move the truth off a zero, so with noise a zero is blurred too.
    """
    initial, components = _of_spec(point), point.model.components
    if isinstance(initial, Section):
        return scattered(initial, components)
    if components.domain:
        return _of_fields(initial, components) or scattered(initial, components)
    centre = components.values(initial, "truth.initial")
    sizes = np.abs(centre)
    if point.has_noisy_truth:
        sizes = sizes.clip(min=min(sizes[sizes > 0], default=1.0))
    return Normal(mean=centre.tolist(), std=(_BLUR * sizes).tolist())
