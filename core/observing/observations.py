"""What is observed, when, and with how much noise."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ..errors import SpecError
from ..schema.matrices import vector
from ..schema.section import Floats, Numbers, Positive, Section, Square, steps_in
from . import covariances
from .format import Format
from .operators import Identity, Operator, Random, Switching


class Observations(Section):
    operator: Operator = Identity()
    """The matrix H."""
    interval: Positive | None = None
    """The time between observations, with none at t = 0. Absent means continuous."""
    noise_std: Numbers | None = None
    """Of independent Gaussian noise: one number, or one for each row of the operator."""
    noise_covariance: Square | None = None
    """Of correlated Gaussian noise."""
    noise_kind: Literal["sampled", "white"] = "sampled"
    """`sampled` is one draw per observation or step; `white` makes the covariance an intensity."""
    data: Annotated[str, Field(min_length=1, max_length=4096)] | None = None
    """Measurements in place of a truth: a file beside the spec, or an uploaded dataset's id."""
    format: Format = Format()
    """How to read `data`, where the file does not show it."""
    columns: list[str] | None = None
    """The column of `data` for each row of the operator. By default they match by name, or in order."""
    max_gap: Positive | None = None
    """The longest gap that a continuous filter bridges. The default is 3 times a column's median gap."""

    @property
    def is_noisy(self) -> bool:
        return any(each is not None and np.any(each) for each in (self.noise_std, self.noise_covariance))

    def check(self, dim: int, dt: float) -> None:
        self.operator.check(dim, dt)
        if self.interval:
            steps_in(self.interval, dt, "observations.interval")
        if self.noise_std is not None and self.noise_covariance is not None:
            raise SpecError(("observations.noise_covariance", "cannot go with noise_std; keep one"))
        self.noise_root(dim)
        if self.data and isinstance(self.operator, Random | Switching):
            message = "changes over time, so columns cannot follow its rows; use a constant one"
            raise SpecError(("observations.operator", message))
        if self.data and self.noise_kind == "white":
            raise SpecError(("observations.noise_kind", "is for simulated noise; remove it"))
        if not self.data and (self.columns or self.max_gap):
            raise SpecError(("observations.data", "is required with columns or max_gap; add it"))

    def noise_root(self, dim: int) -> Floats:
        """Of the covariance as the spec states it; zero without noise."""
        size = self.operator.size(dim)
        if self.noise_covariance is not None:
            return covariances.root(self.noise_covariance, size, "observations.noise_covariance")
        std = vector(0.0 if self.noise_std is None else self.noise_std, size, "observations.noise_std")
        if std.min() < 0:
            raise SpecError(("observations.noise_std", "is negative; give zero or more"))
        return std

    def draw_root(self, dim: int, dt: float) -> Floats:
        """Of the covariance of one draw, which for white noise is the intensity over the time it covers."""
        return self.noise_root(dim) / ((self.interval or dt) ** 0.5 if self.noise_kind == "white" else 1.0)
