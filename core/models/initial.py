"""The choices that a spec has for a starting state."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Discriminator, Field, Tag

from ..errors import SpecError
from ..schema.section import Floats, Positive, Section, one_of
from .profiles import Components, Profile, Text

_BLUR = 0.01
_UNLIKE = 1e4  # a ratio of sizes that suggests different units


class _Drawn(Section):
    zero_mean: bool = False
    """Shift the state so that its components sum to 0."""
    norm: Positive | None = None
    """Scale the state to this length, after any `zero_mean`."""


class Sine(_Drawn):
    """One period of a sine: component i is sin(2 pi i / dim)."""

    kind: Literal["sine"] = "sine"

    def centre_and_scale(self, components: Components, field: str) -> tuple[Floats, Floats]:
        dim = components.size
        return np.sin(2 * np.pi * np.arange(dim) / dim), np.zeros(dim)

    def state(self, components: Components) -> Floats:
        wave, _ = self.centre_and_scale(components, "")
        return wave * self.norm / np.linalg.norm(wave) if self.norm else wave


class Uniform(_Drawn):
    """Independent components, uniform between `low` and `high`."""

    kind: Literal["uniform"] = "uniform"
    low: Profile = 0.0
    """The lower limit: one number, one for each component, an expression, or a mapping by field."""
    high: Profile = 1.0
    """The upper limit, in the same forms."""

    def centre_and_scale(self, components: Components, field: str) -> tuple[Floats, Floats]:
        low = components.values(self.low, f"{field}.low")
        high = components.values(self.high, f"{field}.high")
        if (high < low).any():
            raise SpecError((f"{field}.high", "is below low; swap them"))
        if not len(components.fixed):
            return low, high - low
        return np.where(components.movable > 0, low, (low + high) / 2), components.off_walls(high - low)


class Normal(_Drawn):
    """Gaussian components: independent ones, or smooth random fields."""

    kind: Literal["normal"] = "normal"
    mean: Profile = 0.0
    """The mean: one number, one for each component, an expression, or a mapping by field."""
    std: Profile = 1.0
    """The standard deviation, in the same forms."""
    length_scale: Positive | None = None
    """The correlation length L. Two points of a field that lie r apart have the correlation exp(-r^2 / 2
    L^2)."""

    def centre_and_scale(self, components: Components, field: str) -> tuple[Floats, Floats]:
        std = components.stds(self.std, f"{field}.std")
        return components.values(self.mean, f"{field}.mean"), std


_OF_A_DRAW = {key for kind in (Sine, Uniform, Normal) for key in kind.model_fields}


def _form(value: Any) -> str:
    if isinstance(value, Section) or (isinstance(value, dict) and ("kind" in value or not value)):
        return "<drawn>"
    return "<named>" if isinstance(value, dict) else "<expression>" if isinstance(value, str) else "<given>"


Initial = Annotated[
    Annotated[list[float], Tag("<given>")]
    | Annotated[Text, Tag("<expression>")]
    | Annotated[
        dict[str, Annotated[float | Text, one_of("a number or an expression")]],
        Field(json_schema_extra={"not": {"required": ["kind"]}, "minProperties": 1}),
        Tag("<named>"),
    ]
    | Annotated[Annotated[Sine | Uniform | Normal, Field(discriminator="kind")], Tag("<drawn>")],
    Discriminator(_form),
]


def centre_and_scale(initial: Initial, components: Components, field: str) -> tuple[Floats, Floats]:
    """A draw is the centre, plus the scale times standard normal or uniform numbers."""
    if isinstance(initial, Section):
        return initial.centre_and_scale(components, field)
    names = components.variables or components.fields
    if isinstance(initial, dict) and not _OF_A_DRAW.difference(names).isdisjoint(initial):
        raise SpecError((f"{field}.kind", "is required; add it"))
    return components.values(initial, field), np.zeros(components.size)


def parameters_in(initial: Initial, components: Components, field: str) -> Iterator[str]:
    """Those of the model that its expressions name."""
    drawn = [getattr(initial, key, None) for key in ("mean", "std", "low", "high")]
    for profile in drawn if isinstance(initial, Section) else [initial]:
        yield from components.parameters_in(profile, field)


def _written_out(drawn: Uniform | Normal, components: Components) -> Uniform | Normal:
    """Without the names of a model, so that it also suits that model's matrix."""
    named = {key: value for key, value in drawn if key != "kind" and isinstance(value, str | dict)}
    return drawn.model_copy(
        update={key: components.values(value, key).tolist() for key, value in named.items()}
    )


def scattered(initial: Initial, components: Components, keep_signs: bool = False) -> Uniform | Normal:
    """A start that differs from member to member: a fixed one is blurred by about 1% of its size or, to
    `keep_signs` off a grid, by 1% of each component."""
    if isinstance(initial, Uniform | Normal):
        return initial if components.domain else _written_out(initial, components)
    is_sine = isinstance(initial, Sine)
    centre = initial.state(components) if is_sine else components.values(initial, "truth.initial")
    if domain := components.domain:
        sizes = np.array([np.abs(centre[domain.span(n)]).max() for n in range(len(domain.fields))])
        stds = _BLUR * np.where(sizes > 0, sizes, min(sizes[sizes > 0], default=1.0))
        mean = initial if isinstance(initial, str | dict) else centre.tolist()
        return Normal(mean=mean, std=dict(zip(domain.fields, stds.tolist(), strict=True)))
    if keep_signs:
        return Normal(mean=centre.tolist(), std=(_BLUR * np.abs(centre)).tolist())
    sizes = np.abs(centre[centre != 0])
    has_units = isinstance(initial, list | np.ndarray) or (components.variables and not is_sine)
    if has_units and len(sizes) and sizes.max() > _UNLIKE * sizes.min():
        return Normal(mean=centre.tolist(), std=(_BLUR * np.abs(centre).clip(min=sizes.min())).tolist())
    return Normal(mean=centre.tolist(), std=_BLUR * (float(np.abs(centre).max()) or 1.0))


def is_random(initial: Initial, components: Components) -> bool:
    is_drawn = isinstance(initial, Uniform | Normal)
    return is_drawn and bool(initial.centre_and_scale(components, "truth.initial")[1].any())
