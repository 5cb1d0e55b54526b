from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from ..initial import Initial, Sine
from ..spec.section import Count
from .base import Model
from .codegen import from_stencil

_STENCIL = "(x[i+1] - x[i-2]) * x[i-1] - x[i] + forcing"


class Lorenz96(Model):
    """Lorenz's 1996 model on a periodic lattice: (33) of Frank & Zhuk (2018)."""

    name: Literal["lorenz96"] = "lorenz96"
    dim: Annotated[Count, Field(ge=4)] = 40
    forcing: float = 8.0

    @property
    def size(self) -> int:
        return self.dim

    def default_initial(self) -> Initial:
        return Sine()

    def fields(self, dt: float) -> dict[str, Any]:
        return {"parameters": np.array([self.forcing]), **from_stencil(_STENCIL, ("forcing",))}
