from typing import Annotated, Literal

from pydantic import Field

from ..schema.section import Count
from .initial import Initial, Sine
from .symbolic import Symbolic


class Lorenz96(Symbolic):
    """Lorenz's 1996 model on a ring of sites: dx[i]/dt = (x[i+1] - x[i-2]) x[i-1] - x[i] + F.

    It is (33) of Frank & Zhuk (2018), and starts from a sine.
    """

    name: Literal["lorenz96"] = "lorenz96"
    dim: Annotated[Count, Field(ge=4)] = 40
    """The number of sites."""
    forcing: float = 8.0
    """The constant forcing F at every site."""

    @property
    def size(self) -> int:
        return self.dim

    @property
    def sides(self) -> dict[str, str]:
        return {"model": "(x[i+1] - x[i-2]) * x[i-1] - x[i] + forcing"}

    @property
    def values(self) -> dict[str, float]:
        return {"forcing": self.forcing}

    def default_initial(self) -> Initial:
        return Sine()
