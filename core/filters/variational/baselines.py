"""Filters that use no forecast. A good filter beats both."""

from typing import Literal

from ...compiler import Vector, kernel
from ...compiler.draws import Stream
from ..assumptions import AssumesNoise
from ..base import Algorithm
from ..climate import UsesClimate
from ..setting import Setting
from ..states import FilterState
from .analysis import FixedBackground
from .covariance import covariance, entries_of


class _Baseline(UsesClimate):
    needs_absolute_state = True
    uses_start = False

    def knows_spread(self, setting: Setting) -> bool:
        return True


class Climatology(_Baseline):
    """A baseline that ignores the observations: its estimate is always the model's long-run mean."""

    needs_matrix = needs_tangent = needs_climate_covariance = False
    needs_observations = False

    name: Literal["climatology"] = "climatology"

    def algorithm(self, setting: Setting) -> Algorithm[FilterState]:
        mean, variance, *_ = self.climate(setting)
        return _Mean(mean=mean, variance=variance)


class OptimalInterpolation(_Baseline, AssumesNoise):
    """A baseline with no memory: it combines the current observation with the model's long-run statistics.

    Its estimate is the best linear one, given the long-run mean and covariance.
    """

    timings = ("discrete",)
    bears_exact = True
    bears_replicates = False

    name: Literal["optimal_interpolation"] = "optimal_interpolation"

    def check(self, setting: Setting) -> None:
        super().check(setting)
        self.noise_root(setting, definite=False)

    def footprint(self, setting: Setting) -> int:
        return super().footprint(setting) + setting.dim**2

    def algorithm(self, setting: Setting) -> Algorithm[FilterState]:
        mean, c, *_ = self.climate(setting)
        return _Interpolation(
            dim=setting.dim,
            observed=setting.observed,
            c=covariance(c),
            gamma=covariance(entries_of(self.noise_root(setting, definite=False))),
            mean=mean,
            varying=self.noise_varies(setting),
        )


class _Mean(Algorithm[FilterState]):
    mean: Vector
    variance: Vector

    @kernel
    def start(self, stream: Stream, state: FilterState) -> None:
        state.estimate[:] = self.mean

    @kernel
    def end_step(self, state: FilterState) -> None:
        state.estimate[:] = self.mean

    @kernel
    def variances(self, state: FilterState, out: Vector) -> None:
        out[:] = self.variance


class _Interpolation(FixedBackground):
    mean: Vector

    @kernel
    def start(self, stream: Stream, state: FilterState) -> None:
        state.estimate[:] = self.mean

    @kernel
    def end_step(self, state: FilterState) -> None:
        """Forget the last analysis."""
        state.estimate[:] = self.mean
        self.analysed = 0
