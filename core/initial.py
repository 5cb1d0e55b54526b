"""Starting states: the choices a spec has, and the kernel that draws one."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Discriminator, Field, Tag

from .errors import SpecError
from .simd import Array, Fields, Record, column, kernel, splat, sqrt, where
from .simd.draws import draw
from .spec.section import Floats, Numbers, Positive, Section, vector


class _Drawn(Section):
    zero_mean: bool = False
    """Subtract the mean of the components."""
    norm: Positive | None = None
    """Then scale the state to this length."""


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
    """One number, or one for each component."""
    high: Numbers = 1.0
    """Likewise."""

    def centre_and_scale(self, dim: int, field: str) -> tuple[Floats, Floats]:
        low, high = vector(self.low, dim, f"{field}.low"), vector(self.high, dim, f"{field}.high")
        if (high < low).any():
            raise SpecError((f"{field}.high", "is below low; swap them"))
        return low, high - low


class Normal(_Drawn):
    """Independent Gaussian components."""

    kind: Literal["normal"] = "normal"
    mean: Numbers = 0.0
    """One number, or one for each component."""
    std: Numbers = 1.0
    """Likewise."""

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
    return Normal(mean=centre.tolist(), std=0.01 * (float(np.abs(centre).max()) or 1.0))


def starting(initial: Initial, dim: int, field: str) -> Record:
    """The record whose `draw(stream, purpose, slot, out)` makes this starting state."""
    if isinstance(initial, list):
        centre, scale, zero_mean, norm = vector(initial, dim, field), np.zeros(dim), False, None
    else:
        centre, scale = initial.centre_and_scale(dim, field)
        zero_mean, norm = initial.zero_mean, initial.norm
    constant = np.ptp(centre) == 0 if zero_mean else not centre.any()
    if norm and ((constant and not scale.any()) or (zero_mean and dim == 1)):
        raise SpecError((f"{field}.norm", "cannot scale a state that is zero; remove norm"))
    return Record(
        centre=centre,
        scale=scale,
        normal=not isinstance(initial, Uniform),
        mean_weight=zero_mean / dim,
        norm=norm or 0.0,
        draw=_draw,
    )


@kernel
def _draw(own: Fields, stream: Fields, purpose: int, slot: int, out: Array) -> None:
    draw(stream, purpose, slot, column(out).T, own.normal != 0)
    out[:] = own.centre + own.scale * out
    total = splat(0.0)
    for i in range(len(out)):
        total += out[i]
    out -= total * own.mean_weight
    out *= where(own.norm > 0.0, own.norm / sqrt(out @ out), 1.0)
