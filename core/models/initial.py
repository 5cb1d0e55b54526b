"""The choices that a spec has for a starting state."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Discriminator, Field, Tag

from ..errors import SpecError
from ..schema.matrices import vector
from ..schema.section import Floats, Numbers, Positive, Section


class _Drawn(Section):
    zero_mean: bool = False
    """Shift the state so that its components sum to 0."""
    norm: Positive | None = None
    """Scale the state to this length, after any `zero_mean`."""


class Sine(_Drawn):
    """One period of a sine: component i is sin(2 pi i / dim)."""

    kind: Literal["sine"] = "sine"

    def centre_and_scale(self, dim: int, field: str) -> tuple[Floats, Floats]:
        return np.sin(2 * np.pi * np.arange(dim) / dim), np.zeros(dim)

    def state(self, dim: int) -> Floats:
        wave, _ = self.centre_and_scale(dim, "")
        return wave * self.norm / np.linalg.norm(wave) if self.norm else wave


class Uniform(_Drawn):
    """Independent components, uniform between `low` and `high`."""

    kind: Literal["uniform"] = "uniform"
    low: Numbers = 0.0
    """The lower limit: one number, or one for each component."""
    high: Numbers = 1.0
    """The upper limit: one number, or one for each component."""

    def centre_and_scale(self, dim: int, field: str) -> tuple[Floats, Floats]:
        low, high = vector(self.low, dim, f"{field}.low"), vector(self.high, dim, f"{field}.high")
        if (high < low).any():
            raise SpecError((f"{field}.high", "is below low; swap them"))
        return low, high - low


class Normal(_Drawn):
    """Independent Gaussian components."""

    kind: Literal["normal"] = "normal"
    mean: Numbers = 0.0
    """The mean: one number, or one for each component."""
    std: Numbers = 1.0
    """The standard deviation: one number, or one for each component."""

    def centre_and_scale(self, dim: int, field: str) -> tuple[Floats, Floats]:
        std = vector(self.std, dim, f"{field}.std")
        if (std < 0).any():
            raise SpecError((f"{field}.std", "is negative; give zero or more"))
        return vector(self.mean, dim, f"{field}.mean"), std


def _form(value: Any) -> str:
    return "<drawn>" if isinstance(value, dict | Section) else "<given>"


Initial = Annotated[
    Annotated[list[float], Tag("<given>")]
    | Annotated[Annotated[Sine | Uniform | Normal, Field(discriminator="kind")], Tag("<drawn>")],
    Discriminator(_form),
]


def scattered(initial: Initial, dim: int) -> Uniform | Normal:
    """A start that differs from member to member: a fixed one is blurred by about 1%."""
    if not isinstance(initial, list | Sine):
        return initial
    centre = np.array(initial) if isinstance(initial, list) else initial.state(dim)
    sizes = np.abs(centre[centre != 0])
    if isinstance(initial, list) and len(sizes) and sizes.max() > 1e4 * sizes.min():  # in different units
        return Normal(mean=initial, std=(0.01 * np.abs(centre).clip(min=sizes.min())).tolist())
    return Normal(mean=centre.tolist(), std=0.01 * (float(np.abs(centre).max()) or 1.0))


def is_random(initial: Initial) -> bool:
    if isinstance(initial, Uniform):
        return bool(np.subtract(initial.high, initial.low).any())
    return isinstance(initial, Normal) and bool(np.any(initial.std))
