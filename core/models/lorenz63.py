from typing import Literal

from .events import Eventful
from .initial import Initial, Normal

_CLASSICAL = "sigma * (y - x)", "x * (rho - z) - y", "x * y - beta * z"
_SHIFTED = "sigma * (y - x)", "-sigma * x - y - x * z", "x * y - beta * z - beta * (rho + sigma)"


class Lorenz63(Eventful):
    """Lorenz's 1963 model. It starts from a standard normal draw around a point of the attractor."""

    name: Literal["lorenz63"] = "lorenz63"
    sigma: float = 10.0
    """The Prandtl number."""
    rho: float = 28.0
    """The Rayleigh number."""
    beta: float = 8 / 3
    """The geometric factor."""
    shifted: bool = False
    """Use z - rho - sigma for z, as Law, Shukla & Stuart (2014) do."""

    @property
    def variables(self) -> tuple[str, ...]:
        return "x", "y", "z"

    @property
    def sides(self) -> dict[str, str]:
        return dict(zip(self.variables, _SHIFTED if self.shifted else _CLASSICAL, strict=True))

    @property
    def values(self) -> dict[str, float]:
        return {"sigma": self.sigma, "rho": self.rho, "beta": self.beta}

    def default_initial(self) -> Initial:
        shift = self.rho + self.sigma if self.shifted else 0.0
        return Normal.model_construct(mean=[1.509, -1.531, 25.46 - shift])
