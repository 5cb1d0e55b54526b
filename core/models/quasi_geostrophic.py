from typing import Annotated, Literal

from pydantic import Field

from ..equations.language import Scope
from ..grids.domain import Domain
from ..grids.grid import Axis, Grid
from ..schema.section import Count, NonNegative
from .initial import Initial, Normal
from .symbolic import Symbolic


class QuasiGeostrophic(Symbolic):
    """The ocean basin of Sakov & Oke (2008): the stream function `psi` in a unit square with fixed walls.

    With `q` = laplacian(psi) - froude psi, dq/dt = -dx(psi) - rossby jacobian(psi, q) - friction
    laplacian^3(psi) - 2 pi sin(2 pi y), by finite differences. The velocities are `u` = -dy(psi) and `v` =
    dx(psi). It starts almost at rest, and has eddies after a spin-up of about 3,500. With the defaults, use a
    `dt` of 1.25.
    """

    name: Literal["quasi_geostrophic"] = "quasi_geostrophic"
    points: Annotated[Count, Field(ge=5)] = 129
    """The number of grid points along each side, including those on the walls."""
    froude: NonNegative = 1600.0
    """The square of the basin's side over the radius of deformation."""
    rossby: NonNegative = 1e-5
    """The strength of advection."""
    friction: NonNegative = 2e-12
    """The biharmonic friction."""

    @property
    def domain(self) -> Domain:
        side = Axis(points=self.points, length=1.0, periodic=False)
        return Domain.of(Grid(x=side, y=side), self.fields, {})

    @property
    def size(self) -> int:
        return self.points**2

    @property
    def fields(self) -> tuple[str, ...]:
        return ("psi",)

    @property
    def scope(self) -> Scope:
        definitions = ("q", "laplacian(psi) - froude * psi"), ("u", "-dy(psi)"), ("v", "dx(psi)")
        return super().scope._replace(definitions=definitions)

    @property
    def sides(self) -> dict[str, str]:
        friction = "friction * laplacian(laplacian(laplacian(psi)))"
        advection = "jacobian(psi, laplacian(psi))"  # that of q, since jacobian(psi, psi) is zero
        of_q = f"-dx(psi) - rossby * {advection} - {friction} - 2 * pi * sin(2 * pi * y)"
        return {"model": f"inverse_laplacian({of_q}, froude)"}

    @property
    def values(self) -> dict[str, float]:
        return {"froude": self.froude, "rossby": self.rossby, "friction": self.friction}

    def default_initial(self) -> Initial:
        return Normal(std=0.01, length_scale=0.1)
