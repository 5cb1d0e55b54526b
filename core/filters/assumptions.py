"""Options that several filters share: what they assume of the start, the model and the noise."""

from functools import lru_cache, partial
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from ..equations.trees import nodes
from ..errors import SpecError, Warnings
from ..models.bounds import bounds
from ..models.own_start import start_function, start_parameters
from ..models.parameter_fields import with_parameter_fields
from ..models.profiles import Components, Root
from ..models.symbolic import Symbolic
from ..observing import covariances
from ..observing.noise import Colouring, Whitening, colouring, whitening
from ..observing.operators import Random
from ..observing.switching import Switching
from ..schema.section import Floats, NonNegative, Positive, Section, Square, suggestion
from ..tracing import floats
from .base import Filter
from .diffusion import Diffusion, diffusion, with_draws
from .gate import Gate, Screening
from .named_starts import Stationary, check_diffuse, stationary
from .setting import Setting
from .state_covariance import (
    FieldCovariance,
    FirstCovariance,
    StateCovariance,
    is_diagonal,
    is_zero,
    state_root,
)
from .tied_start import Tied, TiedParticles

BEAR_EXACT = "kalman, kalman_aus, unscented, var3d and optimal_interpolation"


class Unknown(Section):
    """A model parameter to estimate."""

    guess: float
    """The first estimate of the parameter."""
    variance: Positive
    """The variance of the first estimate of the parameter."""
    drift: NonNegative = 0.0
    """The variance that the parameter's estimate gains per unit time. Use 0 for a constant."""
    per_site: bool = False
    """Estimate a separate value at each site of the ring or grid, as for a field of biases. Each value starts
    from the same `guess` and `variance`, and drifts independently."""


def _check_per_site(name: str, setting: Setting) -> None:
    model, field = setting.model, f"filter.estimate.{name}.per_site"
    if not isinstance(model, Symbolic) or model.variables:
        raise SpecError(
            (field, "needs a model that is a stencil on a ring or a grid, as lorenz96 is; remove it")
        )
    own = "parameter", [*model.values].index(name)
    if any(own in nodes(tree) for tree in setting.observations.operator.trees):
        raise SpecError((field, "cannot go with an observed expression that names this parameter; remove it"))
    try:
        _ = with_parameter_fields(model, (name,)).terms, with_parameter_fields(model, (name,)).has_noise
    except SpecError as error:
        message = (
            f"cannot be, since the equations need one value of {name} ({error.problems[0][1]}); remove it"
        )
        raise SpecError((field, message)) from None


class EstimatesParameters(Filter):
    ties_start: ClassVar[bool] = False
    """Whether its first covariance can join the state to the parameters in `model.initial`."""

    estimate: Annotated[dict[str, Unknown], Field(max_length=100)] = {}
    """Model parameters to estimate along with the state: a mapping from each name to its first `guess`, the
    `variance` of that guess, and an optional `drift` that lets it change with time."""

    @property
    def estimated(self) -> tuple[str, ...]:
        return tuple(name for name, each in self.estimate.items() if not each.per_site)

    @property
    def estimated_fields(self) -> tuple[str, ...]:
        return tuple(name for name, each in self.estimate.items() if each.per_site)

    def unknowns(self, setting: Setting) -> list[Unknown]:
        """That of each row of its state after the model's."""
        at_sites = [self.estimate[name] for name in self.estimated_fields for _ in range(setting.sites)]
        return at_sites + [self.estimate[name] for name in self.estimated]

    def limits(self, setting: Setting) -> Floats | None:
        """Of each row of its state, if any has a bound."""
        return with_parameter_fields(setting.model, self.estimated_fields).limits(self.estimated)

    @property
    def guesses(self) -> dict[str, float]:
        return {name: each.guess for name, each in self.estimate.items()}

    def components(self, setting: Setting) -> Components:
        return setting.components._replace(parameters=setting.components.parameters | self.guesses)

    def first_guess(self, setting: Setting) -> Floats:
        return np.append(np.zeros(setting.dim), floats([each.guess for each in self.unknowns(setting)]))

    def check(self, setting: Setting) -> None:
        super().check(setting)
        known = setting.model.values
        for name in self.estimate:
            if name not in known:
                remedy = suggestion(name, known) if known else f"{setting.model.name} has none to estimate"
                raise SpecError((f"filter.estimate.{name}", f"is no parameter of the model; {remedy}"))
            if name in setting.model.inputs:
                raise SpecError(
                    (f"filter.estimate.{name}", "is a known input; remove it from one or the other")
                )
        limits = setting.model.limits(tuple(self.estimate))
        for n, (name, unknown) in enumerate(self.estimate.items(), setting.dim):
            if limits is not None and not limits[0, n] <= unknown.guess <= limits[1, n]:
                raise SpecError(
                    (f"filter.estimate.{name}.guess", f"is outside model.bounds.{name}; change one")
                )
        for name in self.estimated_fields:
            _check_per_site(name, setting)
        for name in self.tied(setting) if not (self.ties_start and setting.model.variables) else ():
            who = "a model of fields" if self.ties_start else getattr(self, "name", "")
            cause = f"is in model.initial, where {who} cannot follow its estimate"
            remedy = "fit it with a search" if self.ties_start else "use kalman, enkf or particle"
            raise SpecError((f"filter.estimate.{name}", f"{cause}; {remedy}"))

    def tied(self, setting: Setting) -> list[str]:
        """The estimated parameters on which its start depends."""
        if not (self.estimate and setting.follows_own_start) or self.has_own_start:
            return []
        return sorted(start_parameters(setting.model) & self.estimate.keys())

    def _first_root(self, setting: Setting, value: StateCovariance) -> Root:
        factor = state_root(value, self.components(setting), "filter.initial_covariance")
        return covariances.joined(factor, [each.variance for each in self.unknowns(setting)])

    def _drift_root(self, setting: Setting, value: StateCovariance, field: str) -> Root:
        factor = state_root(value, self.components(setting), field)
        return covariances.joined(factor, [each.drift for each in self.unknowns(setting)])


class AssumesNoise(Filter):
    is_gaussian = True
    widest_prior: ClassVar[float] = 1e6
    """The ratio of a forecast's standard deviation to the noise's up to which an analysis keeps four digits.
    One that forms covariances, and not only their roots, errs by its square times the rounding unit."""

    observation_covariance: Square | None = None
    """The covariance of the observation noise that the filter assumes. The default is the noise stated in
    `observations`."""
    gate: Annotated[float, Field(ge=1)] | None = None
    """Reject outliers: leave out any observed value that is more than this many standard deviations from its
    forecast. The statistics count them."""

    def noise_varies(self, setting: Setting) -> bool:
        return self.observation_covariance is None and setting.observations.noise_varies

    def takes_noise_at_forecast(self, setting: Setting) -> bool:
        return self.is_gaussian and self.noise_varies(setting)

    def whitening(self, setting: Setting, local: bool = False) -> Whitening:
        return whitening(self.noise_root(setting), local, self.noise_varies(setting))

    @property
    def is_gated(self) -> bool:
        return bool(self.gate)

    def gating(self, setting: Setting) -> Gate:
        if not self.gate:
            return Gate()
        root = self.noise_root(setting, definite=False)
        noise = root**2 if root.ndim == 1 else (root**2).sum(axis=1)
        return Screening(
            observed=len(noise), limit=self.gate, varying=self.noise_varies(setting), noise=noise
        )

    def check(self, setting: Setting) -> None:
        super().check(setting)
        if self.gate and setting.timing == "continuous":
            raise SpecError(("filter.gate", "is for discrete observations; set observations.interval"))
        if self.gate and isinstance(setting.observations.operator, Random | Switching):
            raise SpecError(("filter.gate", "needs an operator that stays the same; remove it"))
        if self.observation_covariance is not None and setting.observations.std_columns:
            message = "would overrule the standard deviations in the data; remove one or the other"
            raise SpecError(("filter.observation_covariance", message))

    def noise_root(self, setting: Setting, definite: bool = True) -> Floats:
        """A filter that `bears_exact` observations still needs correlated noise to be definite."""
        if self.observation_covariance is not None:
            field = "filter.observation_covariance"
            factor = covariances.root(self.observation_covariance, setting.observed, field)
            if definite and not (self.bears_exact and factor.ndim == 1 and setting.timing == "discrete"):
                covariances.root(self.observation_covariance, setting.observed, field, definite=True)
            return factor
        if setting.observations.distribution.counts:
            return np.ones(setting.observed)
        if setting.timing == "continuous":
            factor = setting.observations.noise_root(setting.dim)
        else:
            factor = setting.observations.draw_root(setting.dim, setting.dt)
        stated = (
            setting.observations.noise_std is not None or setting.observations.noise_covariance is not None
        )
        if self.bears_exact and factor.ndim == 1 and stated and setting.timing == "discrete":
            return factor
        if definite and not (covariances.is_definite(factor) and setting.least_std > 0):
            field, need = "observations.noise_std", "positive"
            if setting.observations.noise_covariance is not None:
                field, need = "observations.noise_covariance", "positive definite"
            message = f"must be {need} for this filter; set it, or set filter.observation_covariance"
            if stated:
                message += f"; {BEAR_EXACT} take exact observations"
                message += " if the noise is uncorrelated" if factor.ndim == 2 else ""
            raise SpecError((field, message))
        return factor


class CarriesCovariance(EstimatesParameters, AssumesNoise):
    """The options of a discrete filter that carries a covariance."""

    timings = ("discrete",)
    ties_start = True
    takes_diffuse: ClassVar[bool] = False

    initial_covariance: FirstCovariance | None = None
    """The uncertainty of the first estimate, as a covariance. The default is `ensemble.initial_std` squared,
    correlated over any `ensemble.initial_length_scale`. With no `initial_std`, it is 0 if `model.initial`
    gives the start, and otherwise 1. For a linear model, `stationary` gives the long-run covariance; in
    `kalman`, `diffuse` gives an infinite one."""
    model_covariance: StateCovariance = 0.0
    """The model error that the filter assumes, as a covariance per unit time. It is added to any
    `model.noise`."""

    def knows_spread(self, setting: Setting) -> bool:
        return True

    @property
    def is_diffuse(self) -> bool:
        return self.initial_covariance == "diffuse"

    def _stationary(self, setting: Setting) -> Stationary | None:
        if self.initial_covariance != "stationary" or self.has_own_start:
            return None
        return _stationary_law(_Asked(self, setting))

    def solve_stationary(self, setting: Setting) -> Stationary:
        components = self.components(setting)
        noise = state_root(self.model_covariance, components, "filter.model_covariance")
        return stationary(setting, components.parameters, noise, [u.variance for u in self.unknowns(setting)])

    def first_mean(self, setting: Setting) -> Floats | None:
        if self.is_diffuse and setting.measured:
            return np.zeros(setting.dim)
        return law.mean if (law := self._stationary(setting)) else None

    def initial_root(self, setting: Setting) -> Root:
        """Of a diffuse start, the finite part."""
        if isinstance(self.initial_covariance, str):
            return law.root if (law := self._stationary(setting)) else np.zeros(setting.width)
        if self.initial_covariance is not None:
            return self._first_root(setting, self.initial_covariance)
        std = setting.initial_std or (0.0 if setting.knows_start else 1.0)
        length_scale = setting.initial_length_scale
        if length_scale is None and not isinstance(std, list | str | dict):
            return self._first_root(setting, std * std)
        return self._first_root(setting, FieldCovariance.model_construct(std=std, length_scale=length_scale))

    def first_spread(self, setting: Setting, of_particles: bool = False) -> Colouring:
        """It turns standard normal columns into the first root, or the particles' first deviations."""
        own = colouring(self.initial_root(setting))
        if not self.tied(setting):
            return own
        kind = partial(TiedParticles, bounds=bounds(self.limits(setting))) if of_particles else Tied
        function = start_function(setting.model, self.estimated)
        return kind(
            dim=setting.dim, width=setting.width, own=own, function=function, guess=self.first_guess(setting)
        )

    def start_warnings(self, setting: Setting) -> Warnings:
        is_sure = setting.knows_start and self.initial_covariance is None and not setting.initial_std
        is_noisy = self.assumes_noise(setting) or setting.model.has_draws
        if is_sure and not (self.has_own_start or self.estimate or is_noisy):
            cause = "is 0 at model.initial and the model has no noise, so the filter ignores the observations"
            yield "filter.initial_covariance", f"{cause}; set it, or filter.model_covariance"

    def first_stds(self, setting: Setting) -> Floats:
        law = self._stationary(setting)
        return law.stds if law else covariances.stds(self.initial_root(setting))

    def assumes_noise(self, setting: Setting) -> bool:
        """In the model. Unlike `diffusion`, this needs no root, which may be slow to find."""
        drifts = any(each.drift for each in self.estimate.values())
        has_own = setting.model.has_noise or self.approximates_draws(setting)
        return has_own or drifts or not is_zero(self.model_covariance)

    def approximates_draws(self, setting: Setting) -> bool:
        """Whether it takes the model's draws for Gaussian noise."""
        return setting.model.has_draws and not self.treatment(setting).draws

    def footprint(self, setting: Setting) -> int:
        """The model's own noise and a correlated one are added up in a matrix."""
        is_dense = setting.model.has_noise and not is_diagonal(self.model_covariance)
        is_dense = is_dense or self.approximates_draws(setting)
        return super().footprint(setting) + (2 * setting.width**2 if is_dense else 0)

    def diffusion(self, setting: Setting) -> Diffusion | None:
        """None if there is no model noise."""
        root = self._drift_root(setting, self.model_covariance, "filter.model_covariance")
        return (with_draws if self.approximates_draws(setting) else diffusion)(root, setting.model)

    def check(self, setting: Setting) -> None:
        super().check(setting)
        if self.is_diffuse and not self.takes_diffuse:
            cause = f"cannot be diffuse for {getattr(self, 'name', '')}, which holds no infinite variance"
            raise SpecError(("filter.initial_covariance", f"{cause}; use kalman, or give a number"))
        if self.is_diffuse:
            check_diffuse(setting, bool(self.estimate))
        for part in (self.initial_root, self.diffusion, self.noise_root):
            part(setting)


class _Asked:
    """A filter and its setting, by identity, since they may hold traced numbers."""

    def __init__(self, filter: CarriesCovariance, setting: Setting) -> None:
        self.filter, self.setting = filter, setting

    def __hash__(self) -> int:
        return id(self.setting)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Asked) and other.filter is self.filter and other.setting is self.setting


@lru_cache(maxsize=2)
def _stationary_law(asked: _Asked) -> Stationary:
    """A point asks several times, and a replay would repeat each solution for every row."""
    return asked.filter.solve_stationary(asked.setting)
