"""Drawing a starting state inside a kernel."""

import numpy as np

from ..compiler import Integer, PerRun, Record, Vector, column, kernel, optional, splat, sqrt, where
from ..compiler.draws import Stream, draw
from ..errors import SpecError
from ..models.initial import Initial, Uniform
from ..schema.matrices import vector


class Start(Record):
    @optional
    def draw(self, stream: Stream, purpose: int, slot: int, out: Vector) -> None:
        """Fill `out`. This base class leaves it as it is."""


class _Drawn(Start):
    centre: Vector
    scale: Vector
    normal: Integer
    """Whether the draw is Gaussian, and not uniform."""
    mean_weight: PerRun
    """1 / dim to subtract the mean of the components, or 0."""
    norm: PerRun
    """The length to scale it to, or 0."""

    @kernel
    def draw(self, stream: Stream, purpose: int, slot: int, out: Vector) -> None:
        draw(stream, purpose, slot, column(out).T, self.normal != 0)
        out[:] = self.centre + self.scale * out
        total = splat(0.0)
        for i in range(len(out)):
            total += out[i]
        out -= total * self.mean_weight
        out *= where(self.norm > 0.0, self.norm / sqrt(out @ out), 1.0)


def start(initial: Initial, dim: int, field: str) -> Start:
    if isinstance(initial, list):
        centre = vector(initial, dim, field)
        scale = np.zeros(dim)
        zero_mean = False
        norm = None
    else:
        centre, scale = initial.centre_and_scale(dim, field)
        zero_mean, norm = initial.zero_mean, initial.norm
    constant = np.ptp(centre) == 0 if zero_mean else not centre.any()
    if norm and ((constant and not scale.any()) or (zero_mean and dim == 1)):
        raise SpecError((f"{field}.norm", "cannot scale a state that is zero; remove norm"))
    normal = not isinstance(initial, Uniform)
    return _Drawn(
        centre=centre, scale=scale, normal=normal, mean_weight=1 / dim if zero_mean else 0.0, norm=norm or 0.0
    )
