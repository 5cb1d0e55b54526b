"""The forms in which a spec gives a covariance of the state."""

from typing import Annotated, Any, Literal, TypeAlias

import numpy as np
from pydantic import Discriminator, Tag

from ..models.profiles import Components, Root, Stds
from ..observing import covariances
from ..schema.section import Positive, Section, Square
from ..tracing import floats


class FieldCovariance(Section):
    """A covariance given by standard deviations and a correlation length. Different fields are
    uncorrelated."""

    std: Stds = 1.0
    """The standard deviation: one number, one for each component, an expression, or a mapping by field."""
    length_scale: Positive | None = None
    """The correlation length L. Two points of a field that lie r apart have the correlation exp(-r^2 / 2
    L^2)."""


def _form(value: Any) -> str:
    return "<field>" if isinstance(value, dict | Section) else "<matrix>"


StateCovariance: TypeAlias = Annotated[
    Annotated[Square, Tag("<matrix>")] | Annotated[FieldCovariance, Tag("<field>")], Discriminator(_form)
]


FirstCovariance: TypeAlias = Annotated[
    Annotated[Square, Tag("<matrix>")]
    | Annotated[FieldCovariance, Tag("<field>")]
    | Annotated[Literal["diffuse", "stationary"], Tag("<word>")],
    Discriminator(lambda value: "<word>" if isinstance(value, str) and value[:1].isalpha() else _form(value)),
]


def is_smooth(value: StateCovariance | None) -> bool:
    return isinstance(value, FieldCovariance) and value.length_scale is not None


def is_diagonal(value: StateCovariance | None) -> bool:
    return not (is_smooth(value) or covariances.is_correlated(value))


def is_zero(value: StateCovariance) -> bool:
    """As far as that shows without the root, which may be slow to find."""
    return value.std == 0 if isinstance(value, FieldCovariance) else not floats(value).any()


def state_root(value: StateCovariance, components: Components, field: str) -> Root:
    """Components on fixed walls have no variance, whatever the spec gives them."""
    if isinstance(value, FieldCovariance):
        stds = components.stds(value.std, f"{field}.std")
        return components.root(stds, value.length_scale, f"{field}.length_scale")
    root = covariances.root(value, components.size, field)
    if root.ndim == 1 or not len(components.fixed):
        return components.off_walls(root)
    inner = covariances.squared(root) * np.outer(components.movable, components.movable)
    root = covariances.root(inner.tolist(), components.size, field)
    return root if root.ndim == 1 else root * np.outer(components.movable, components.movable)
