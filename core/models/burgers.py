from typing import Annotated, Literal

from pydantic import Field

from ..schema.section import Count, Positive
from .initial import Initial, Uniform
from .symbolic import Symbolic


class Burgers(Symbolic):
    """The inviscid Burgers equation on a periodic lattice: (35) of Frank & Zhuk (2018).

    It starts from a uniform draw, less its mean.
    """

    name: Literal["burgers"] = "burgers"
    dim: Annotated[Count, Field(ge=3)] = 8
    """The number of sites."""
    length: Positive = 1.0
    """The length of the domain. Sites are length / dim apart."""

    @property
    def size(self) -> int:
        return self.dim

    @property
    def fields(self) -> tuple[str, ...]:
        return ("u",)

    @property
    def sides(self) -> dict[str, str]:
        # The paper's u_i (u_i+1 - u_i-1) + u_i+1^2 - u_i-1^2, factored.
        return {"model": "scale * (u[i-1] - u[i+1]) * (u[i-1] + u[i] + u[i+1])"}

    @property
    def values(self) -> dict[str, float]:
        return {"scale": self.dim / (6 * self.length)}

    def default_initial(self) -> Initial:
        return Uniform(zero_mean=True)
