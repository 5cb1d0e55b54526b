from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from ...compiler import zeros
from ...compiler.records import layout_of
from ...errors import SpecError
from ...grids.mesh_domain import MeshDomain
from ...grids.patches import Patches
from ...models.stepper import Stepper
from ...observing.covariances import is_correlated
from ...observing.observations import Observations
from ...observing.operators import domain_of
from ...schema.section import Count, Positive, one_of
from ..base import Algorithm
from ..ensemble_forecast import Mixing, forecast_fields, rotation
from ..initial_particles import HasParticles
from ..setting import Setting
from ..smoothing import Smooths, ring
from ..states import EnsembleState
from .averaging import Averaging
from .cycle import Perturbation, Perturbed, Sequential
from .finite_size import finite_size
from .in_place import InPlace
from .localisation import Local, Localised, WithParameters, domains, score
from .nearby import Vicinity
from .neighbour_score import neighbour_score
from .patchwise import patchwise
from .reach import Geometry, Reach, reach
from .replicates import Pool
from .serial import Serial
from .tiled import Stirring, Tile, Tiled
from .transforms import Analysis, Past, transform
from .widening import LocalInflation, Relaxation, Widening

_RADII = 1e-100, 1e100  # whose squares are still numbers
_LARGE_ENSEMBLE = 2**25  # numbers

_Inflation = Annotated[
    Positive | Literal["adaptive", "local"], one_of("a positive number, `adaptive` or `local`")
]


class EnsembleKalmanOptions(HasParticles):
    needs_matrix = needs_tangent = False
    uncertainty = EnsembleState.particles

    particles: Annotated[Count, Field(lt=2**16)] = 20
    """The size of the ensemble, 2 or more."""
    update: Literal["perturbed", "sqrt", "deterministic", "serial"] = "sqrt"
    """How an analysis moves the particles. `sqrt` is the symmetric square-root filter. `perturbed` gives each
    particle its own noisy copy of the observations. `deterministic` applies half the gain to the particles'
    deviations from their mean. `serial` takes one observation at a time."""
    inflation: _Inflation = 1.0
    """The factor on each particle's deviation from the mean, applied once at each observation time. With
    `adaptive` the filter finds the factor itself, as the finite-size filter of Bocquet (2011). With `local`
    it learns a factor for each site from the innovations (Miyoshi 2011), which suits a wrong model."""
    confidence: Positive = 1.0
    """How much `adaptive` inflation trusts the ensemble. A larger value gives less inflation; try 2 if the
    model is only mildly nonlinear."""
    rotate: bool = False
    """Mix the particles after each analysis by a random rotation that keeps their mean and covariance."""
    localization_radius: Positive | None = None
    """Correct each site from nearby observations only. An observation's weight falls with distance by the
    Gaspari-Cohn function, and reaches 0 at 3.64 radii (a half-width of 1.82). The radius is in the grid's
    unit of length, in kilometres on the sphere, and in sites on a ring."""
    vertical_radius: Positive | None = None
    """The localisation radius between the listed levels of a grid, in the levels' unit. Without it, the
    observations at all levels correct the whole column."""
    localization_patch: Count = 1
    """To save time, patches of this many sites along each axis share one local analysis: that of the patch's
    centre."""

    def check(self, setting: Setting) -> None:
        if self.particles < 2:
            raise SpecError(("filter.particles", "one particle has no covariance; use 2 or more"))
        if self.inflation == "adaptive" and self.update != "sqrt":
            raise SpecError(("filter.update", "must be sqrt for adaptive inflation; remove it"))
        super().check(setting)
        if self.vertical_radius:
            self._check_vertical(setting)
        if not self.localization_radius:
            if self.localization_patch > 1:
                raise SpecError(
                    ("filter.localization_patch", "needs localization_radius; add it, or remove this")
                )
            return
        model, operator = setting.model, setting.observations.operator
        searches = self.searches(setting)
        if not (model.is_lattice or model.domain):
            reason = f"needs distances, but the components of {model.name} lie on no lattice"
        elif searches and domain_of(model) is None:
            message = f"needs one component of each field at each site, unlike {model.name}; remove it"
            raise SpecError(("filter.localization_patch", message))
        elif (operator.placed(model) if searches else operator.sites(model)) is None:
            reason = "needs each observation at one site, as with identity, components, points or a stencil"
        elif self.estimate and self.smoothing and self.update != "serial":
            reason = "goes with filter.estimate only in enkf, with no lag or with the serial update"
        else:
            return
        raise SpecError(("filter.localization_radius", f"{reason}; remove it"))

    def _check_vertical(self, setting: Setting) -> None:
        domain, key = setting.model.domain, "filter.vertical_radius"
        if not (isinstance(domain, MeshDomain) and domain.grid.z):
            raise SpecError((key, "needs a grid whose levels are listed, as a template's are; remove it"))
        if not self.localization_radius:
            raise SpecError((key, "needs localization_radius; add it, or remove this"))

    @property
    def stretch(self) -> float:
        """The horizontal length that counts as much as one unit of the levels; 0 if they do not count."""
        if not (self.localization_radius and self.vertical_radius):
            return 0.0
        radius = min(max(self.localization_radius, _RADII[0]), _RADII[1])
        return min(max(radius / self.vertical_radius, _RADII[0]), _RADII[1])

    def searches(self, setting: Setting) -> bool:
        """Whether each analysis looks for the observations near its sites, in place of a ring's table."""
        operator = setting.observations.operator
        moves = operator.moves and operator.has_network
        return bool(
            self.localization_radius and (setting.model.domain or moves or self.localization_patch > 1)
        )

    def vicinity(self, setting: Setting) -> Vicinity | None:
        """If it `searches`, once it is checked."""
        domain = domain_of(setting.model) if self.searches(setting) else None
        if domain is None or not self.localization_radius:
            return None
        positions = np.zeros((setting.observed, 3))
        if not setting.observations.operator.moves:
            placed = setting.observations.operator.placed(setting.model)
            assert placed
            positions = placed.positions
        if not isinstance(domain, MeshDomain):
            domain = domain._replace(fields=domain.fields + self.estimated_fields)
        side = min(self.localization_patch, max(domain.grid.shape))
        radius = min(max(self.localization_radius, _RADII[0]), _RADII[1])
        return Vicinity(domain, positions, radius, side, self.stretch)

    def pools(self, observations: Observations) -> bool:
        assumed = self.observation_covariance
        return not is_correlated(observations.noise_covariance if assumed is None else assumed)

    def state(self, setting: Setting) -> EnsembleState:
        return EnsembleState(width=setting.width, count=self.particles)

    def footprint(self, setting: Setting) -> int:
        n, m = self.particles, setting.observed
        if self.searches(setting):
            return super().footprint(setting) + 10 * n * n + ((3 if setting.pooled else 2) * n + 10) * m
        near = min(4 * (self.localization_radius or 0) + 1, setting.dim)
        return (
            super().footprint(setting)
            + 5 * min(n, m) ** 2
            + 3 * n * (m + n * self.rotate)
            + int(8 * near * m)
        )

    def mixing(self) -> Mixing:
        return rotation(self.particles) if self.rotate else Mixing()

    def shared(self, setting: Setting) -> dict[str, Any]:
        """The fields of an `EnsembleKalman`."""
        if vicinity := self.vicinity(setting):
            scoring = neighbour_score(vicinity, self.particles)
        else:
            scoring = score(setting, self.localization_radius, self.particles)
        return forecast_fields(self, setting, self.particles) | {
            "observed": setting.observed,
            "scoring": scoring,
            "pool": Pool(observed=setting.observed, count=self.particles) if setting.pooled else Pool(),
            "noise": self.whitening(setting, local=bool(self.localization_radius)),
            "mixing": self.mixing(),
            "inflation": 1.0 if isinstance(self.inflation, str) else self.inflation,
        }


class Enkf(EnsembleKalmanOptions, Smooths):
    """The ensemble Kalman filter, which estimates its covariance from a set of model states, the particles.

    The particles start as independent draws around the first estimate, and their mean is the estimate. With
    `localization_radius` and the `sqrt` update, this is the local ensemble transform Kalman filter (LETKF),
    which first decorrelates the observations by the symmetric root of their covariance. With `lag` it is also
    the smoother of Evensen & van Leeuwen (2000).
    """

    takes_windows = True

    name: Literal["enkf"] = "enkf"
    relaxation: Annotated[float, Field(ge=0, le=1)] = 0.0
    """Relaxation to the prior spread (Whitaker & Hamill 2012): after each analysis, restore this share of the
    spread that each component lost."""
    inflation_std: Annotated[Positive, Field(le=10)] = 0.1
    """For `local` inflation: the standard deviation that is assumed for the squared factor before each
    analysis. With a larger value the factor adapts faster, but is noisier."""
    tiles: Annotated[Count, Field(le=10_000)] | None = None
    """For a program or a stepper: split the localised analysis into this many tiles, so that no worker holds
    the whole ensemble. By default an ensemble of 256 MB or more is split into tiles of 64 MB. Tiles change no
    result."""

    def suits_tiles(self, setting: Setting) -> bool:
        """Whether the spec asks for tiles, or has an ensemble that is large enough for them."""
        is_large = setting.width * self.particles >= _LARGE_ENSEMBLE and isinstance(setting.model, Stepper)
        return is_large or (self.tiles or 0) > 1

    def searches(self, setting: Setting) -> bool:
        return super().searches(setting) or (bool(self.localization_radius) and self.suits_tiles(setting))

    def state(self, setting: Setting) -> EnsembleState:
        if setting.is_tiled:
            return EnsembleState(width=setting.width, count=self.particles, particles=zeros(0, "count"))
        return super().state(setting)

    def check(self, setting: Setting) -> None:
        if self.update == "serial" and self.localization_patch > 1:
            message = "cannot go with the serial update, which has no local analyses to share; remove it"
            raise SpecError(("filter.localization_patch", message))
        super().check(setting)

    @property
    def visits_sites(self) -> bool:
        """Whether each observation looks for the sites near it."""
        return bool(self.localization_radius) and (self.update == "serial" or self.inflation == "local")

    def footprint(self, setting: Setting) -> int:
        visiting = 30 * (setting.dim + setting.observed) if self.visits_sites else 0
        is_averaged = self.localization_radius and self.update != "serial"
        averaged = setting.width * len(self.estimated) * self.particles if is_averaged else 0
        return super().footprint(setting) + visiting + averaged

    def _reach(self, setting: Setting) -> Reach:
        model, geometry = setting.model, None
        if vicinity := self.vicinity(setting):
            geometry = Geometry.of(vicinity)
        elif self.localization_radius:
            sensors, domain = setting.observations.operator.sites(model), domain_of(model)
            assert sensors is not None
            radius = min(max(self.localization_radius, _RADII[0]), _RADII[1])
            geometry = Geometry.on_ring(model.ring, domain.sites if domain else setting.dim, sensors, radius)
        return reach(geometry, setting.observed)

    def _local_inflation(self, setting: Setting) -> Widening:
        if self.inflation != "local":
            return Widening()
        return LocalInflation.of(self._reach(setting), len(self.estimated), self.inflation_std)

    def _transform(self, rows: int, observed: int) -> Analysis:
        if self.inflation == "adaptive":
            return finite_size(rows, observed, self.particles, self.confidence)
        return transform(rows, observed, self.particles, self.update == "sqrt")

    def _patchwise(self, vicinity: Vicinity, patches: Patches) -> Analysis:
        confidence = self.confidence if self.inflation == "adaptive" else None
        return patchwise(
            vicinity, patches, self.particles, self.update == "sqrt", confidence, len(self.estimated)
        )

    def _analysis(self, setting: Setting) -> Analysis:
        parameters = len(self.estimated)
        if self.update == "serial":
            return Serial.of(self._reach(setting), self.particles, parameters)
        if not self.localization_radius:
            return self._transform(setting.width, setting.observed)
        if vicinity := self.vicinity(setting):
            return self._patchwise(vicinity, vicinity.patches())
        parts = domains(setting, self.localization_radius, self.particles)
        near = layout_of(parts).constants["near"]
        rows = 1 + parameters
        local = Local(near=near, particles=self.particles, rows=rows, analysis=self._transform(rows, near))
        if not self.estimate:
            return Localised(domains=parts, local=local)
        averaging = Averaging(
            analyses=setting.width - parameters, parameters=parameters, particles=self.particles
        )
        return WithParameters(domains=parts, local=local, averaging=averaging)

    def _past(self, setting: Setting) -> Past:
        rows = 1 if self.localization_radius else setting.width
        return Past(**ring(setting), count=self.particles if self.lag else 0, rows=rows)

    def tile(self, setting: Setting, patches: Patches, rows: int) -> Tile:
        vicinity = self.vicinity(setting)
        assert vicinity
        return Tile(
            rows=rows,
            count=self.particles,
            observed=setting.observed,
            relaxes=self.relaxation > 0,
            analysis=self._patchwise(vicinity, patches),
            relaxation=Relaxation(width=rows, share=self.relaxation),
            stirring=Stirring(mixing=self.mixing()),
            past=self._past(setting),
        )

    def algorithm(self, setting: Setting) -> Algorithm[EnsembleState]:
        shared = self.shared(setting) | {
            "perturbation": Perturbed() if self.update == "perturbed" else Perturbation(),
            "local_inflation": self._local_inflation(setting),
            "past": self._past(setting),
            "share": {"perturbed": 1.0, "deterministic": 0.5, "sqrt": 0.0, "serial": 1.0}[self.update],
        }
        if setting.is_tiled:
            shared["mixing"] = Mixing()  # the tiles do that, by `stirring`
            return Tiled(
                **shared,
                has_window=bool(setting.observations.window),
                analysis=Analysis(),
                relaxation=Widening(),
                stirring=Stirring(mixing=self.mixing()),
            )
        relaxation = Relaxation(width=setting.width, share=self.relaxation) if self.relaxation else Widening()
        kind = InPlace if self.searches(setting) else Sequential
        return kind(**shared, analysis=self._analysis(setting), relaxation=relaxation)
