"""What a live filter's state says. Each array is a copy, and None is what the filter does not know."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..compiler import Field
from ..diagnostics import VARIABLES, of_groups
from ..diagnostics.innovations.innovation import SUMS, Innovations, log_density
from ..diagnostics.uncertainty.covariance import infinite_field
from ..diagnostics.uncertainty.spread import Spread
from ..diagnostics.variable import History
from ..engine.point import Point
from ..engine.state import State
from ..filters.particle.bootstrap import Bootstrap
from ..filters.smoothing import Smoother
from ..filters.states import EnsembleState, FilterState
from ..schema.section import Floats, Integers
from .probes import Waiting, Watch


class Series(NamedTuple):
    """Variables with the names and dimensions that a store gives them. Each begins with the axis of time."""

    times: Floats
    variables: dict[str, Floats]

    @classmethod
    def of(cls, times: Sequence[float], rows: Sequence[dict[str, Floats]]) -> "Series":
        return cls(np.array(times, float), {name: np.array([row[name] for row in rows]) for name in rows[0]})


class Readings:
    def __init__(self, point: Point, state: State) -> None:
        self.point, self.state = point, state

    def _read(self, field: Field) -> Floats:
        return self.state.of_first(field)

    def _has(self, name: str) -> bool:
        return bool(VARIABLES[name].needs.holds(self.point.context))

    @property
    def estimate(self) -> Floats:
        return self._read(FilterState.estimate)[..., : self.point.dim]

    @property
    def std(self) -> Floats | None:
        return (
            np.sqrt(self._read(Spread.variances)[..., : self.point.dim])
            if self._has("estimate_std")
            else None
        )

    @property
    def parameters(self) -> Floats:
        return self._read(FilterState.estimate)[..., self.point.dim :]

    @property
    def parameters_std(self) -> Floats:
        return (
            np.sqrt(self._read(Spread.variances)[..., self.point.dim :])
            if self._has("parameters_std")
            else np.zeros(0)
        )

    @property
    def innovation(self) -> Floats:
        """Of a window, the last in each column. Of records, one for each that the filter was given."""
        latest = self._read(Innovations.latest)
        if self.point.records:
            return latest[: np.flatnonzero(~np.isnan(latest)).max(initial=-1) + 1]
        if not self.point.schedule:
            return latest
        layers = latest.reshape(-1, self.point.observed)
        return layers[-1 - (~np.isnan(layers[::-1])).argmax(axis=0), np.arange(layers.shape[1])]

    @property
    def kept_innovation(self) -> Floats:
        """With one length at all times: of records, their mean."""
        innovation = self.innovation
        if not self.point.records:
            return innovation
        return np.array([np.nanmean(innovation) if len(innovation) else np.nan])

    @property
    def log_likelihood(self) -> Floats | None:
        return 0.0 + log_density(*map(self._read, SUMS)) if self._has("log_likelihood") else None

    @property
    def particles(self) -> Floats | None:
        """One in each row."""
        if not issubclass(self.state.layout.find(FilterState)[1].owner, EnsembleState):
            return None
        return self._read(EnsembleState.particles)[: self.point.dim].T.copy()

    @property
    def weights(self) -> Floats | None:
        if self.point.filter.name == "particle":
            return self._read(Bootstrap.weights)
        return None if (particles := self.particles) is None else np.full(len(particles), 1 / len(particles))

    @property
    def covariance(self) -> Floats | None:
        if field := self.point.filter.uncertainty:
            fields = field, infinite_field(self.point.context)
            recorded = {each: self.state[each][:, None] for each in fields}
            history = History(self.point.context, np.zeros(1), np.zeros(1, np.intp), recorded, {})
            return np.asarray(VARIABLES["covariance"].compute(history))[0, 0]
        if (particles := self.particles) is None or (weights := self.weights) is None:
            return None
        deviations = (particles[weights > 0] - self.estimate) * np.sqrt(weights[weights > 0, None])
        return np.einsum("ni,nj->ij", deviations, deviations)

    @property
    def of_groups(self) -> dict[str, Floats]:
        """What a store would have of its groups so far, for one member."""
        context = self.point.context
        totals = {field: self.state[field] for each in of_groups(context) for field in each.totals}
        history = History(context, np.zeros(1), np.zeros(1, np.intp), {}, totals)
        return {each.name: np.asarray(each.compute(history)) for each in of_groups(context)}

    @property
    def variables(self) -> dict[str, Floats]:
        """The estimates, by their names in a store."""
        found = {"estimate": self.estimate}
        if (std := self.std) is not None:
            found["estimate_std"] = std
        if self._has("parameters"):
            found |= {"parameters": self.parameters, "parameters_std": self.parameters_std}
        return found

    @property
    def history(self) -> dict[str, Floats]:
        """All that a history keeps, by its names there."""
        found = self.variables | {"innovation": self.kept_innovation}
        if (log_likelihood := self.log_likelihood) is not None:
            found["log_likelihood"] = log_likelihood
        return found

    @property
    def smoothed(self) -> Series | None:
        """The earlier states whose lag has ended at the present time."""
        if not self._has("smoothed"):
            return None
        times = self._read(Waiting.times)
        first, last = (int(self._read(Field(Waiting, name))) for name in ("first", "last"))
        slots = np.arange(first, last) % len(times)
        means, variances = (
            self._read(each)[slots, : self.point.dim] for each in (Smoother.means, Smoother.variances)
        )
        if (limits := self.point.model.limits()) is not None:
            means = means.clip(*limits)
        return Series(times[slots], {"smoothed": means, "smoothed_std": np.sqrt(variances)})

    @property
    def alarm(self) -> str | None:
        if not self._read(Watch.alarm):
            return None
        found = f"the innovations have been too large since t = {float(self._read(Watch.since)):.10g}"
        if self._has("log_likelihood"):
            cause = "for the filter's own uncertainty, so it has lost the state or is too sure of it"
            return (
                f"{found} {cause}; check the model and the noise, or raise the model noise or the inflation"
            )
        cause = "for the measurements' variation and stated noise, so the filter may have lost the state"
        return f"{found} {cause}; check the model, the gain and observations.noise_std"


class Logbook(Readings):
    """The `history` of several states, along a first axis. Noting a state only copies some numbers."""

    def __init__(self, readings: Readings, count: int) -> None:
        super().__init__(readings.point, readings.state)
        fields = [FilterState.estimate, Innovations.latest]
        fields += [Spread.variances] if self.point.context.knows_spread else []
        fields += SUMS if self._has("log_likelihood") else []
        self._places: dict[Field, Integers] = {}
        positions, first = [], 0
        for field in fields:
            positions.append(own := self.state.layout.positions(field))
            self._places[field] = first + np.arange(own.size).reshape(own.shape)
            first += own.size
        self._positions = np.concatenate(positions, axis=None)
        self._rows = np.empty((count, first))

    def note(self, row: int, readings: Readings) -> None:
        self._rows[row] = readings.state.lanes[0, :, 0][self._positions]

    def _read(self, field: Field) -> Floats:
        return self._rows[:, self._places[field]]


class Diary:
    """As `Logbook`, for a filter whose state may grow between two notes."""

    def __init__(self) -> None:
        self._notes: list[dict[str, Floats]] = []

    def note(self, row: int, readings: Readings) -> None:
        self._notes.append(readings.history)

    @property
    def history(self) -> dict[str, Floats]:
        return {name: np.array([each[name] for each in self._notes]) for name in self._notes[0]}
