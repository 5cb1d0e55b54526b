import math
from typing import Annotated, Literal

from pydantic import Field

from ..equations.language import Scope
from ..errors import SpecError
from ..grids.domain import Domain
from ..grids.grid import Axis, Grid
from ..schema.section import Count, Index, NonNegative
from .initial import Initial, Normal
from .symbolic import Symbolic


class NavierStokes(Symbolic):
    """Kolmogorov flow: the vorticity `w` of a 2-D fluid on a periodic square of side 2 pi.

    dw/dt = jacobian(psi, w) + viscosity laplacian(w) - drag w - k cos(k y), with spectral derivatives. The
    stream function is `psi` = -inverse_laplacian(w), and the velocities are `u` = dy(psi) and `v` = -dx(psi).
    It starts from a smooth random field, and is turbulent after a spin-up of about 50. With the defaults, use
    a `dt` of 0.02.
    """

    name: Literal["navier_stokes"] = "navier_stokes"
    points: Annotated[Count, Field(ge=4)] = 64
    """The number of grid points along each side."""
    viscosity: NonNegative = 0.01
    """The kinematic viscosity."""
    drag: NonNegative = 0.1
    """The rate of a linear friction, which takes the energy of the largest eddies."""
    forcing_wavenumber: Index = 4
    """The wavenumber k of the force sin(k y), which drives the flow along x. With 0 there is no force."""

    @property
    def domain(self) -> Domain:
        side = Axis(points=self.points, length=2 * math.pi)
        return Domain.of(Grid(x=side, y=side), self.fields, {})

    @property
    def is_spectral(self) -> bool:
        return True

    @property
    def size(self) -> int:
        return self.points**2

    @property
    def fields(self) -> tuple[str, ...]:
        return ("w",)

    @property
    def scope(self) -> Scope:
        definitions = ("psi", "-inverse_laplacian(w)"), ("u", "dy(psi)"), ("v", "-dx(psi)")
        return super().scope._replace(definitions=definitions)

    @property
    def sides(self) -> dict[str, str]:
        k = self.forcing_wavenumber
        return {"model": f"jacobian(psi, w) + viscosity * laplacian(w) - drag * w - {k} * cos({k} * y)"}

    @property
    def values(self) -> dict[str, float]:
        return {"viscosity": self.viscosity, "drag": self.drag}

    def default_initial(self) -> Initial:
        return Normal(length_scale=0.5, zero_mean=True)

    def check(self, dt: float, field: str) -> None:
        if 3 * self.forcing_wavenumber >= self.points:
            message = f"cannot resolve a forcing_wavenumber of {self.forcing_wavenumber}"
            raise SpecError((f"{field}.points", f"{message}; use {3 * self.forcing_wavenumber + 1} or more"))
        super().check(dt, field)
