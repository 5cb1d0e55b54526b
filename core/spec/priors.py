"""What is believed of a searched number before the data."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
import scipy
from pydantic import Field

from ..errors import SpecError
from ..schema.section import Floats, Positive, Section

_FARTHEST = 5.0  # standard deviations from a prior's centre to its range


class Normal(Section):
    """A Gaussian prior, truncated to the range from `low` to `high`."""

    kind: Literal["normal"] = "normal"
    mean: float
    """The mean before truncation."""
    std: Positive
    """The standard deviation before truncation."""


class Lognormal(Section):
    """A lognormal prior, truncated to the range from `low` to `high`."""

    kind: Literal["lognormal"] = "lognormal"
    median: Positive
    """The median before truncation."""
    log_std: Positive
    """The standard deviation of the natural logarithm, before truncation."""


AnyPrior = Annotated[Normal | Lognormal, Field(discriminator="kind")]


@dataclass(frozen=True)
class Prior:
    """Normalised from `low` to `high`. It is uniform or Gaussian, in the value or in its logarithm."""

    low: float
    high: float
    log: bool
    centre: float = 0.0
    std: float | None = None
    """These two are of a Gaussian, on its own scale."""

    @np.errstate(all="ignore")
    def _scaled(self, values: Floats | float) -> Floats:
        scaled = np.log(values) if self.log else np.asarray(values, float)
        return (scaled - self.centre) / (self.std or 1.0)

    def _mass_to(self, values: Floats | float) -> Floats:
        """Up to a constant. Unlike the Gaussian's cdf, erf keeps its digits if the prior is very vague."""
        scaled = self._scaled(values)
        return scaled if self.std is None else scipy.special.erf(scaled / math.sqrt(2)) / 2

    @property
    def mass(self) -> float:
        """In its range, before it is normalised."""
        return float(self._mass_to(self.high) - self._mass_to(self.low))

    @property
    def is_remote(self) -> bool:
        """Whether its range lies far out in a Gaussian's tail."""
        return self.std is not None and not (
            self._scaled(self.low) < _FARTHEST and self._scaled(self.high) > -_FARTHEST and self.mass > 0
        )

    @np.errstate(all="ignore")
    def log_density(self, values: Floats) -> Floats:
        """Minus infinity outside the range, and at its ends."""
        found = -math.log(self.mass) - (np.log(values) if self.log else 0.0)
        if self.std is not None:
            found = found - self._scaled(values) ** 2 / 2 - math.log(self.std * math.sqrt(2 * math.pi))
        return np.where((values > self.low) & (values < self.high), found, -np.inf)

    def density(self, values: Floats) -> Floats:
        return np.exp(self.log_density(values))

    def cdf(self, values: Floats) -> Floats:
        return (self._mass_to(np.clip(values, self.low, self.high)) - self._mass_to(self.low)) / self.mass

    def quantile(self, shares: Floats) -> Floats:
        scaled = self._mass_to(self.low) + np.asarray(shares) * self.mass
        if self.std is not None:
            scaled = self.centre + self.std * math.sqrt(2) * scipy.special.erfinv(2 * scaled)
        return np.clip(np.exp(scaled) if self.log else scaled, self.low, self.high)


def prior_over(low: float, high: float, log: bool | None, given: AnyPrior | None, field: str) -> Prior:
    if given is None:
        if log is None:
            remedy = "set log to true if it is uniform in the logarithm, or to false; or give it a prior"
            raise SpecError((field, f"needs a prior, since the search has samples; {remedy}"))
        return Prior(low, high, log)
    if isinstance(given, Normal):
        if log:
            raise SpecError((f"{field}.log", "cannot go with a normal prior; remove it, or use lognormal"))
        prior = Prior(low, high, False, given.mean, given.std)
    else:
        prior = Prior(max(low, 0.0), high, True, math.log(given.median), given.log_std)
    if prior.is_remote:
        cause = f"has next to no mass in its range, from {low:g} to {high:g}"
        raise SpecError((f"{field}.prior", f"{cause}; move the one to the other, and check their units"))
    return prior
