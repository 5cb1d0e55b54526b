"""An ensemble filter whose update is a Python function."""

import math
from functools import cached_property
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ... import plugins
from ...compiler import Integer, Matrix, Size, Vector, kernel, zeros
from ...compiler.callbacks import call_back
from ...grids.chart import Chart, MeshChart
from ...grids.grid import Axis, Grid
from ...grids.mesh_domain import MeshDomain
from ...grids.positions import ring_grid
from ...observing.covariances import squared
from ...observing.operators import domain_of
from ...observing.sensor import Sensor
from ...schema.section import Count, Floats, Positive
from ..base import Algorithm
from ..ensemble_forecast import Mixing, forecast_fields, rotation
from ..initial_particles import HasParticles
from ..setting import Setting
from ..states import EnsembleState
from .cycle import EnsembleKalman
from .replicates import Pool
from .scores import GlobalScore

KEYWORDS: tuple[str, ...] = ("time", "places", "grid")
"""What an update may ask for."""


def _plain(axis: Axis) -> Axis:
    return axis.model_copy(update={"length": float(axis.length), "start": float(axis.start)})


def _positions(setting: Setting) -> Floats | None:
    """Of the observations, if they have any. A sensor that moves replaces them."""
    model, operator = setting.model, setting.observations.operator
    if placed := operator.placed(model):
        return placed.positions
    sites = operator.sites(model) if model.is_lattice and not operator.moves else None
    return None if sites is None else np.outer(sites, [0, 0, 1])


class Analysis(HasParticles):
    """Your own ensemble update, as a Python function. `twinrun.analysis` makes this section.

    The function is `update(particles, observed, y, noise_covariance, rng)`, and returns the new particles. It
    may also take the keyword arguments `time`, `places` and `grid`. The first particles, the forecast and the
    likelihood are those of `enkf`.
    """

    needs_matrix = needs_tangent = False
    needs_absolute_state = takes_windows = True
    uncertainty = EnsembleState.particles

    name: Literal["analysis"] = "analysis"
    function: Annotated[str, Field(max_length=300)]
    """The name that `twinrun.analysis` gave the function, or that of an installed plug-in."""
    parameters: Annotated[dict[str, float], Field(max_length=1000)] = {}
    """The function's keyword arguments."""
    particles: Annotated[Count, Field(ge=2, lt=2**16)] = 20
    """The size of the ensemble."""
    inflation: Positive = 1.0
    """Multiplies each particle's deviation from the mean, once at each observed time."""
    rotate: bool = False
    """Mix the particles after each update by a random rotation that keeps their mean and covariance."""

    def check(self, setting: Setting) -> None:
        plugins.require(self.function, "filter.function")
        super().check(setting)

    def state(self, setting: Setting) -> EnsembleState:
        return EnsembleState(width=setting.width, count=self.particles)

    def footprint(self, setting: Setting) -> int:
        return super().footprint(setting) + 3 * (setting.observed + self.particles) ** 2

    def _chart(self, setting: Setting) -> Chart | MeshChart | None:
        model, parameters = setting.model, len(self.estimated)
        domain = domain_of(model)
        if isinstance(domain, MeshDomain):
            return MeshChart(domain, parameters)
        if domain:
            # Plain numbers, since the chart's text names the handler.
            grid = Grid.model_construct(
                None, **{name: _plain(axis) for name, axis in domain.grid.axes.items()}
            )
            return Chart(grid, domain.fields + self.estimated_fields, parameters)
        if model.is_lattice:
            return Chart(
                ring_grid(model.ring.sites), model.fields, parameters, tuple(model.ring.places.tolist())
            )
        return None

    def algorithm(self, setting: Setting) -> Algorithm[EnsembleState]:
        root = self.noise_root(setting)
        positions = _positions(setting)
        layout = self._chart(setting), positions is not None
        return _Called(
            **forecast_fields(self, setting, self.particles),
            observed=setting.observed,
            scoring=GlobalScore(count=self.particles, fewer=min(setting.observed, self.particles)),
            pool=Pool(),
            noise=self.whitening(setting),
            mixing=rotation(self.particles) if self.rotate else Mixing(),
            inflation=self.inflation,
            updating=plugins.handler(_Update.update, _Update, self.function, tuple(self.parameters), *layout),
            positions=np.zeros((setting.observed, 3)) if positions is None else positions,
            known=np.array([0.0, 0.0, 0.0, 0.0, *self.parameters.values()]),
            covariance=np.square(root)[:, None] if root.ndim == 1 else squared(root),
            varying=self.noise_varies(setting),
        )


class _Called(EnsembleKalman):
    updating: Integer
    known: Vector
    """The seed, the member, the cycle, the time and the parameters."""
    positions: Matrix
    """Of the observations."""
    covariance: Matrix
    """Of the noise; or one column, with its variances."""
    varying: Size
    mean: Vector = zeros("observed")
    """Of what the particles predict."""

    @kernel
    def update(self, sensor: Sensor, state: EnsembleState) -> None:
        self.known[0], self.known[1], self.known[2] = self.stream.seed, self.stream.member, self.cycles
        self.known[3] = sensor.time[0]
        sensor.locate(self.positions)
        if self.varying:
            for i in range(self.observed):
                self.covariance[i, 0] = sensor.law.std(i) * sensor.law.std(i)
        sensor.predict(state.estimate, self.mean)
        self.mean += self.bias
        self.v[:] = sensor.innovation
        call_back(
            self.updating,
            self.known,
            state.particles,
            self.mean,
            self.y,
            self.v,
            sensor.present,
            self.covariance,
            self.positions,
        )
        self.noise.apply(self.v)
        self.noise.apply(self.y)
        self.y *= 1.0 / math.sqrt(self.count - 1)
        self.mixing.draw(self.stream, self.cycles)
        self.stir(state.particles, state.estimate, self.due_inflation(sensor))
        self.cycles += 1


class _Update(plugins.Function):
    def __init__(
        self, name: str, parameters: tuple[str, ...], chart: Chart | MeshChart | None, has_places: bool
    ) -> None:
        super().__init__(name, parameters)
        self.chart, self.has_places = chart, has_places

    @cached_property
    def _asked(self) -> list[str]:
        asked = self.asks_for(KEYWORDS, after=5)
        if "grid" in asked and not self.chart:
            raise self.failure(
                "asks for grid, but the model has neither a grid nor a ring; remove that argument"
            )
        if "places" in asked and not self.has_places:
            remedy = "use identity, components, points, tracks or a stencil, on a grid or a ring"
            raise self.failure(f"asks for places, but these observations have none; {remedy}")
        return asked

    def _keywords(self, time: float, positions: Floats) -> dict[str, object]:
        places = self.chart.coordinates(positions) if self.chart and "places" in self._asked else None
        offered = dict[str, object](zip(KEYWORDS, (time, places, self.chart), strict=True))
        return {name: offered[name] for name in self._asked}

    def update(
        self,
        known: Floats,
        particles: Floats,
        mean: Floats,
        deviations: Floats,
        innovation: Floats,
        present: Floats,
        covariance: Floats,
        positions: Floats,
    ) -> None:
        """Rows that are missing are left out. A run that is no longer finite is not updated."""
        inputs = known, particles, deviations, innovation, covariance
        repeats = np.all([(each[1:] == each[:-1]).all(axis=(1, 2)) for each in inputs], axis=0).tolist()
        finite = np.all([np.isfinite(each).all(axis=(1, 2)) for each in inputs[1:4]], axis=0)
        for lane, (seed, member, cycle, time, *values) in enumerate(known[:, :, 0].tolist()):
            rows = np.flatnonzero(present[lane])
            before = particles[lane].T.copy()
            if lane and repeats[lane - 1]:
                particles[lane] = particles[lane - 1]
            elif not finite[lane]:
                particles[lane] = np.nan
            elif len(rows):
                noise = covariance[lane, rows]
                after = self.call(
                    values,
                    before,
                    (mean[lane, rows] + deviations[lane, rows]).T.copy(),
                    (mean[lane, rows] + innovation[lane, rows]).ravel(),
                    np.diag(noise[:, 0]) if noise.shape[1] == 1 else noise[:, rows],
                    np.random.Generator(
                        np.random.Philox(key=[int(seed), int(member)], counter=int(cycle) << 192)
                    ),
                    **self._keywords(time, positions[lane, rows]),
                )
                if np.shape(after) != before.shape:
                    what = "None" if after is None else f"the shape {np.shape(after)}"
                    raise self.failure(
                        f"returned {what}; it must return the particles as rows, {before.shape}"
                    )
                particles[lane] = np.asarray(after, float).T
