"""The distributions that observation noise may have."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from ..equations.language import Expression
from ..schema.section import Floats, Positive, Section, one_of
from . import laws


class _Distribution(Section):
    additive: ClassVar[bool] = True
    """Whether the noise is the same whatever the signal."""
    counts: ClassVar[bool] = False

    def law(self, stds: Floats) -> laws.Law:
        raise NotImplementedError


class Gaussian(_Distribution):
    """Normal noise, which may be correlated."""

    kind: Literal["gaussian"] = "gaussian"

    def law(self, stds: Floats) -> laws.Law:
        return laws.Law(observed=len(stds), stds=stds)


class Student(_Distribution):
    """Noise with heavy tails. `noise_std` is its standard deviation."""

    kind: Literal["student"] = "student"
    degrees: Annotated[float, Field(gt=2, le=1e6)]
    """The degrees of freedom. Fewer give heavier tails; they must be above 2, so that there is a variance."""

    def law(self, stds: Floats) -> laws.Law:
        return laws.Student(observed=len(stds), stds=stds, degrees=self.degrees)


class Laplace(_Distribution):
    """Noise with exponential tails. `noise_std` is its standard deviation."""

    kind: Literal["laplace"] = "laplace"

    def law(self, stds: Floats) -> laws.Law:
        return laws.Laplace(observed=len(stds), stds=stds)


class Lognormal(_Distribution):
    """Positive values whose median is h(x). `noise_std` is the standard deviation of their logarithm."""

    additive = False

    kind: Literal["lognormal"] = "lognormal"

    def law(self, stds: Floats) -> laws.Law:
        return laws.Lognormal(observed=len(stds), stds=stds)


class Poisson(_Distribution):
    """Counts whose mean and variance are h(x)."""

    additive, counts = False, True

    kind: Literal["poisson"] = "poisson"

    def law(self, stds: Floats) -> laws.Law:
        return laws.Poisson(observed=len(stds), stds=stds)


class NegativeBinomial(_Distribution):
    """Counts with the mean m = h(x), which vary more than Poisson counts do."""

    additive, counts = False, True

    kind: Literal["negative_binomial"] = "negative_binomial"
    dispersion: Annotated[Positive, Field(le=1e9)]
    """The k in the variance m + m^2 / k of counts with mean m."""

    def law(self, stds: Floats) -> laws.Law:
        return laws.NegativeBinomial(observed=len(stds), stds=stds, dispersion=self.dispersion)


class Binomial(_Distribution):
    """The number of successes in `trials` trials, each of which succeeds with the probability h(x)."""

    additive, counts = False, True

    kind: Literal["binomial"] = "binomial"
    trials: Annotated[
        Expression | Annotated[list[Expression], Field(min_length=1)],
        one_of("an expression, or a list of those"),
    ]
    """The number of trials: an expression of the state, parameters and inputs, or one for each observed
    value."""

    def law(self, stds: Floats) -> laws.Law:
        return laws.Binomial(observed=len(stds), stds=stds)


Distribution = Annotated[
    Gaussian | Student | Laplace | Lognormal | Poisson | NegativeBinomial | Binomial,
    Field(discriminator="kind"),
]
