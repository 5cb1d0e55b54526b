"""The options of a variational method, whose background covariance C never changes."""

import numpy as np

from ...errors import SpecError
from ...grids.correlation import Correlation, SmoothRoot
from ...grids.domain import Domain
from ...models.profiles import Root
from ...observing import covariances
from ...schema.section import Floats, Positive
from ...tracing import full
from ..assumptions import AssumesNoise
from ..climate import UsesClimate
from ..setting import Setting
from ..state_covariance import StateCovariance, is_diagonal, state_root
from .covariance import entries_of

_CHOICES = ("eta", "background_covariance", "climatology_scale")


class HasBackground(AssumesNoise, UsesClimate):
    eta: Positive | None = None
    """Sets the background covariance to I / eta times the mean noise variance, or I / eta without noise."""
    background_covariance: StateCovariance | None = None
    """The fixed covariance that is assumed for the forecast's error."""
    climatology_scale: Positive | None = None
    """Sets the background covariance to this multiple of the model's long-run covariance. On a grid,
    `var3d` takes the long-run variances, with Gaussian correlations of the long-run length scales."""

    def knows_spread(self, setting: Setting) -> bool:
        return setting.timing == "discrete"

    def climate_steps(self, setting: Setting) -> int:
        return super().climate_steps(setting) if self.climatology_scale else 0

    def assumed_root(self, setting: Setting) -> Floats:
        if self.eta and not self.noise_root(setting, definite=False).any():
            return np.ones(setting.observed)
        return self.noise_root(setting, definite=setting.timing == "continuous")

    @property
    def has_diagonal_background(self) -> bool:
        return not self.climatology_scale and is_diagonal(self.background_covariance)

    def has_dense_background(self, setting: Setting) -> bool:
        if self.climatology_scale:
            return self.reads_climate_covariance(setting)
        return covariances.is_correlated(self.background_covariance)

    def _smooth_climate(self, setting: Setting, scale: float) -> SmoothRoot:
        """The climate's variances, with Gaussian correlations of its length scales."""
        if not isinstance(setting.model.domain, Domain):
            cause = "cannot find length scales on a grid with listed coordinates"
            remedy = "give background_covariance: {std, length_scale} in its place"
            raise SpecError(("filter.climatology_scale", f"{cause}; {remedy}"))
        _, variances, _, length_scales = self.climate(setting)
        correlation = Correlation(setting.model.domain, 0.0 if length_scales is None else length_scales)
        fading = setting.components.off_walls(correlation.variances)
        shares = np.divide(variances, fading, out=np.zeros(setting.dim), where=fading > 0)
        return SmoothRoot(np.sqrt(scale) * np.sqrt(shares), correlation)

    def background(self, setting: Setting) -> Floats | SmoothRoot:
        """C; or the vector of its diagonal if it has nothing else; or its root if that is no matrix."""
        if self.climatology_scale and not self.reads_climate_covariance(setting):
            return self._smooth_climate(setting, self.climatology_scale)
        if scale := self.climatology_scale:
            covariance = self.climate(setting).covariance
            return scale * covariance if setting.climate else covariance
        if self.eta:
            variance = (self.assumed_root(setting) ** 2).sum() / setting.observed / self.eta
            return setting.components.off_walls(full(setting.dim, variance))
        root = self._stated_root(setting)
        return root if isinstance(root, SmoothRoot) else entries_of(root)

    def _stated_root(self, setting: Setting) -> Root:
        assert self.background_covariance is not None
        return state_root(
            self.background_covariance, self.components(setting), "filter.background_covariance"
        )

    def first_stds(self, setting: Setting) -> Floats:
        if self.background_covariance is None:
            return super().first_stds(setting)
        return covariances.stds(self._stated_root(setting))

    def check(self, setting: Setting) -> None:
        if sum(getattr(self, name) is not None for name in _CHOICES) != 1:
            raise SpecError(
                ("filter", f"{getattr(self, 'name', '')} needs exactly one of {', '.join(_CHOICES)}")
            )
        super().check(setting)
        if self.eta and self.noise_varies(setting):
            raise SpecError(("filter.eta", "needs noise of one size; give background_covariance instead"))
        self.assumed_root(setting)
        self.background(setting)

    def footprint(self, setting: Setting) -> int:
        return super().footprint(setting) + setting.dim ** (2 if self.has_dense_background(setting) else 1)
