"""What the runs of an advice experiment show."""

from functools import cached_property

import numpy as np

from ....core.engine.batch import Status
from ....core.errors import ConflictError
from ....core.inference import series
from ....core.inference.significance import half_widths
from ....core.models.symbolic import Symbolic
from ....core.schema.section import Floats
from ....worker.store.reading import Store
from ..statistics import divergence
from ..statistics.outcomes import Outcomes
from . import exact
from .directions import LEAST_EXPONENT, MOST_VALUES, Directions, Spectrum, resolution, sighted
from .request import MEMBERS

_STILL, _NEARLY_STILL = 1e-6, 0.01  # of the farthest that a component has been from its last value
_ROUNDING = 1e-14  # of the growth in one step
_MARGIN = 0.05  # of the largest exponent: anything nearer to zero is too close to call


class FreeRuns:
    """Those of one point."""

    def __init__(self, store: Store, index: int) -> None:
        self._store, self._index = store, index
        self._runs = runs = Outcomes(store, range(index, index + 1))
        self._point, self._finished = runs.points[0], np.flatnonzero(runs.usable[0])[:MEMBERS]
        (causes,) = divergence.warnings(runs)
        span = f"followed up to t = {self._point.time.end:g}"
        if not len(self._finished):
            cause = f", {span}, all blew up: {causes[0]}" if causes else " are not done yet; wait"
            if not causes and (runs.status == Status.FAILED).any():
                cause = " failed with an error; see the experiment's status"
            raise ConflictError(f"the free runs of point {index}{cause}")
        self.warnings = [f"of the free runs, {span}, those that blew up are left out: {c}" for c in causes]

    @cached_property
    def rest_time(self) -> float | None:
        """By when the model has all but stopped, if every run stands still throughout its second half."""
        point = self._point
        if "truth" not in self._store.arrays or point.model.domain or point.model.constant_matrix is not None:
            return None
        times = np.flatnonzero(self._runs.reached[0])
        states = self._store.flat("truth", self._index, self._finished, times)[..., : point.dim]
        gaps = np.abs(states - states[:, -1:])
        shares = np.nan_to_num(gaps / gaps.max(axis=1, keepdims=True)).max(axis=(0, 2))
        if shares[len(shares) // 2 :].max() > _STILL:
            return None
        return float(self._runs.times[np.flatnonzero(shares > _NEARLY_STILL).max(initial=-1) + 1])

    def _exponents(self, name: str) -> tuple[Floats, Floats]:
        """The means over the runs, and the half-widths of their intervals."""
        values = self._runs.read(name)[0, :, : self._point.context.exponents].T
        errors = half_widths(values)
        if self._point.model.domain:  # it has too few runs for that, so the stretches of each run tell
            within = self._runs.read("lyapunov_uncertainty")[0, :, : len(values)].T
            pooled = np.sqrt(series.mean(within**2) / len(self._finished))
            errors = np.fmax(pooled, (np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1)) / 2)
        means, errors = series.mean(values).clip(LEAST_EXPONENT), np.nan_to_num(errors)
        rounding = _ROUNDING / self._point.time.dt
        return np.where(np.abs(means) < rounding, 0.0, means), np.where(errors < rounding, 0.0, errors)

    def _margin(self, fastest: float, errors: Floats) -> Floats:
        return np.maximum(_MARGIN * max(fastest, 0), 2 * errors).clip(resolution(self._point))

    def _spectrum(self) -> Spectrum:
        point, model = self._point, self._point.model
        if model.constant_matrix is not None and not point.parameter_names:
            return exact.spectrum(point, point.context.exponents)
        exponents, errors = self._exponents("lyapunov_exponents")
        margin = self._margin(exponents[0], errors)
        count = int((exponents + errors.clip(resolution(point)) >= 0).sum())
        certain, nearest = int((exponents > margin).sum()), int(np.abs(exponents).argmin())
        timed = isinstance(model, Symbolic) and model.is_timed
        may_rest = model.domain is not None and not certain  # its runs can be too short to tell
        is_exempt = model.is_map or model.is_linear or timed or may_rest or self.rest_time is not None
        if not is_exempt and abs(exponents[nearest]) <= margin[nearest]:
            # A flow that keeps moving has an exponent of exactly zero, along itself.
            count = max(int((exponents >= -resolution(point)).sum()), nearest + 1)
            certain = certain + 1
        return Spectrum(exponents, errors, margin, count, certain)

    def directions(self) -> Directions:
        point = self._point
        runs = self._finished
        late = np.flatnonzero(self._runs.averaged[0])
        dim, count = point.dim, point.context.exponents
        history = self._store.read("detectability_history", self._index, runs, late, slice(count))
        sampled = late[:: -(-len(late) * len(runs) * dim * count // MOST_VALUES)]
        vectors = self._store.flat("lyapunov_vectors", self._index, runs, sampled)[..., :dim, :count]
        vectors = vectors.reshape(-1, dim, count)
        finite = vectors[np.isfinite(vectors).all(axis=(1, 2))]
        return sighted(point, self._spectrum(), series.mean(history, axis=0), finite)

    def error_exponent(self, fastest: float) -> tuple[float, float] | None:
        """The largest of A - LH, if it was stored, and how near to zero is too close to call."""
        if "error_exponents" not in self._store.arrays:
            return None
        exponents, errors = self._exponents("error_exponents")
        if not np.isfinite(exponents[0]):
            return None
        return float(exponents[0]), float(self._margin(fastest, errors)[0])
