"""Advance runs, and learn on the way what their filters expect to be measured."""

import numpy as np
import scipy

from ..caching import cached
from ..compiler import Field
from ..compiler.buffers import aligned_zeros
from ..compiler.compiling import compiled
from ..diagnostics.predictions.outlook import NODES, OfNodes, Outlook, assumes_noise, form_of, signals_in
from ..diagnostics.predictions.predicted import Predicted
from ..diagnostics.variable import QUANTILES
from ..filters.states import RootState
from ..observing import laws
from ..observing.mixtures import TOLERANCE, Mixture
from ..observing.sources import Data
from ..observing.tails import GAUSSIAN, TAILS
from ..schema.section import Floats, Integers
from .point import Point
from .recording import Recording
from .state import State, lanes_for

_AT_ONCE = 2**19  # numbers that a kernel writes in one call, or that a mixture holds
_MANY_PARTICLES = 100  # from which an ensemble shows the shape of its distribution
_PLACE = Field(Outlook, "place")
_CARRIED = Predicted.quantiles, Predicted.mean, Predicted.std
_SHAPES = {"student": laws.Student.degrees, "negative_binomial": laws.NegativeBinomial.dispersion}


@cached(8)
def _nodes(directions: int) -> Floats:
    """Sobol's points for a standard Gaussian. If there are enough, their covariance is exactly I."""
    from scipy.stats import qmc  # which takes half a second to import

    points = scipy.special.ndtri(qmc.Sobol(directions, scramble=False).random(NODES) + 0.5 / NODES)
    if 2 * directions > NODES:
        return points
    variances, axes = np.linalg.eigh(np.einsum("ni,nj->ij", points, points) / NODES)
    return np.einsum("ni,ij->nj", points, np.einsum("ik,jk->ij", axes / np.sqrt(variances), axes))


class Foresight:
    """For the runs of a point whose kernel has an `Outlook`. The rows of its mixtures go by run, by time, and
    then by observed value."""

    def __init__(self, point: Point) -> None:
        context = point.context
        self._observed = point.observed
        self._form = form_of(context)
        self._count = signals_in(context)
        self._kind = "gaussian" if assumes_noise(context) else point.observations.distribution.kind
        self._scales_vary = context.setting.noise_follows_state
        self.law = TAILS[self._kind]
        self._room = self._count * (1 + 2 * point.observed) + (
            point.observed if self._form == "linear" else 0
        )
        stds = point.tables.measured.stds
        self._has_column = np.array([std.column is not None for std in stds] or [False] * point.observed)
        """Whether each value's standard deviation is in the data."""

    def most_times(self, state: State) -> int:
        """That should be foreseen at once."""
        is_single = self.law is GAUSSIAN and self._form in ("path", "linear")
        each = self._room + (0 if is_single else (600 if self._scales_vary else 100) * self._observed)
        return max(_AT_ONCE // (len(state.lanes) * state.layout.runs * each), 1)

    def advance(
        self, state: State, stops: Integers, positions: Integers, data: Data
    ) -> tuple[Floats, Floats]:
        """Take the runs to each of these ticks, of which the first may be their own. The answer is what the
        kernel records, as it does; and what `mixture` needs, as (run, time, number)."""
        layout = state.layout
        nodes = np.zeros(0)
        if self._form == "nodes":
            nodes = _nodes(layout.place(RootState.root)[1][1]).ravel()
        recorded = len(stops) * len(positions)
        end = recorded + 1 + len(stops) * self._room
        outputs = aligned_zeros(len(state.lanes), end + len(nodes), layout.runs)
        if len(nodes):
            outputs[:, end:] = nodes[:, None]
            state.lanes[:, layout.positions(Field(OfNodes, "first_node"))] = end
        place = layout.positions(_PLACE)
        state.lanes[:, place] = recorded + 1
        compiled(layout)(state.lanes, outputs, state.tick, stops, positions, data)
        state.lanes[:, place] = 0
        state.tick = int(stops[-1])
        seen = state.by_run(outputs[:, recorded + 1 : end])
        return outputs[:, :recorded], seen.reshape(state.runs, len(stops), self._room)

    @np.errstate(all="ignore")
    def mixture(self, state: State, seen: Floats, stds: Floats) -> Mixture:
        """`stds` are those of the data, as (time, observed value)."""
        observed, count = self._observed, self._count
        runs, times, _ = seen.shape
        states = seen[..., : count * (1 + 2 * observed)].reshape(runs, times, count, -1).swapaxes(2, 3)

        def rows(values: Floats, width: int = count) -> Floats:
            whole = np.broadcast_to(values, (runs, times, observed, width))
            return np.ascontiguousarray(whole).reshape(-1, width)

        weights, signals = rows(states[:, :, :1]), rows(states[:, :, 1 : 1 + observed])
        scales = rows(np.where(self._has_column[:, None], stds[..., None], states[:, :, 1 + observed :]))
        own = state[_SHAPES[self._kind]] if self._kind in _SHAPES else np.zeros(runs)
        shapes = rows(own[:, None, None, None], 1)
        if self._form == "linear":
            return Mixture.around(self.law, signals, rows(seen[..., -observed:, None], 1), scales, shapes)
        if self._form == "ensemble":
            return self._of_ensemble(signals, scales, shapes)
        return Mixture.of(self.law, weights, signals, scales, shapes).condensed(self._scales_vary)

    def _of_ensemble(self, signals: Floats, scales: Floats, shapes: Floats) -> Mixture:
        """The truth is one more draw from the distribution whose mean and variance the particles estimate. So
        it is Student's t about their mean (Geisser 1993). Many keep their own shape, with that variance."""
        count, mean = self._count, signals.mean(axis=1, keepdims=True)
        if count >= _MANY_PARTICLES:
            stretched = mean + (signals - mean) * np.sqrt((count + 1) / (count - 3))
            is_within = (stretched > signals.min(axis=1, keepdims=True)) | (self.law.least < 0)
            signals = np.where(is_within, stretched, signals)
            return Mixture.of(self.law, 1.0, signals, scales, shapes).condensed(self._scales_vary)
        spread = signals.std(axis=1, ddof=1, keepdims=True) * np.sqrt(1 + 1 / count)
        scale = np.sqrt((scales**2).mean(axis=1, keepdims=True))
        scale = np.round(scale) if self.law.is_whole else scale
        return Mixture.around(self.law, mean, spread, scale, shapes, max(count - 1, 3))


def measured_at(data: Data, observed: int, ticks: Integers) -> tuple[Floats, Floats]:
    """The first value of each column at these ticks, or NaN, and its standard deviation in the data.

    Where there is no value, that is the one of the column's latest, or else of its first.
    """
    table = data.measurements[:-1]
    values, stds = np.full((2, len(ticks), observed), np.nan)
    for i in range(observed):
        if not len(rows := np.flatnonzero(~np.isnan(table[:, 1 + i]))):
            continue
        later = table[rows, 0].searchsorted(ticks)
        is_measured = table[rows[later.clip(max=len(rows) - 1)], 0] == ticks
        own = rows[np.where(is_measured, later, (later - 1).clip(0))]
        values[:, i] = np.where(is_measured, table[own, 1 + i], np.nan)
        if table.shape[1] > 1 + observed:
            stds[:, i] = table[own, 1 + observed + i]
    return values, stds


def on_nearest_turn(values: Floats, centres: Floats, point: Point) -> Floats:
    """Angles, less the whole turns that part them from the centres. The last axis is of observed values."""
    if not point.observations.periods:
        return values
    periods = np.array(point.tables.periods)
    return values - periods * np.round((values - centres) / np.where(periods > 0, periods, np.inf))


class Predicting:
    """It makes the values of the `Predicted` fields, at the saved ticks of a program."""

    def __init__(self, point: Point, data: Data, saves: Integers) -> None:
        self._point, self._saves = point, saves
        self._foresight = Foresight(point)
        self._values, self._stds = measured_at(data, point.observed, saves)

    def foresee(
        self, state: State, stops: Integers, positions: Integers, data: Data
    ) -> tuple[Floats, Mixture]:
        """Take the runs to these saved ticks. The answer is what each records, and what they expect."""
        recorded, seen = self._foresight.advance(state, stops, positions, data)
        seen = seen[:, stops.searchsorted(stops)]  # saved times may share a tick
        stds = self._stds[self._saves.searchsorted(stops)]
        return state.by_run(recorded), self._foresight.mixture(state, seen, stds)

    @np.errstate(all="ignore")
    def fields(self, mixture: Mixture, stops: Integers, tolerance: float = TOLERANCE) -> dict[Field, Floats]:
        """Each begins with the axes (run, time)."""
        shape = -1, len(stops), self._point.observed
        quantiles = mixture.quantiles(QUANTILES, tolerance).reshape(*shape, len(QUANTILES))
        mean, std = mixture.mean.reshape(shape), mixture.std.reshape(shape)
        values = on_nearest_turn(self._values[self._saves.searchsorted(stops)], mean, self._point)
        is_within = (quantiles[..., 0] <= values) & (values <= quantiles[..., -1])
        return {
            Predicted.quantiles: quantiles,
            Predicted.mean: mean,
            Predicted.std: std,
            Predicted.covered: np.where(np.isnan(values + mean), np.nan, is_within),
        }

    def advance(self, state: State, stops: Integers, recording: Recording, data: Data) -> Floats:
        """The answer is all that is recorded at these ticks, as (run, time, position)."""
        positions = recording.positions
        found = np.empty((state.runs, len(stops), len(positions)))
        size = self._foresight.most_times(state)
        for first in range(0, len(stops), size):
            some = stops[first : first + size]
            recorded, mixture = self.foresee(state, some, positions, data)
            fields = self.fields(mixture, some)
            self._carry_over(state, some, {field: fields[field] for field in _CARRIED})
            part = found[:, first : first + size]
            part[...] = recorded.reshape(part.shape)
            recording.fill(part, fields)
        return found

    def _carry_over(self, state: State, stops: Integers, fields: dict[Field, Floats]) -> None:
        """A restarted run begins after the measurements of its first time, so it has the earlier run's values
        there. For that, one that saves a restart keeps its latest in its state."""
        point = self._point
        for field, values in fields.items():
            if point.origin:
                values[:, stops == point.timeline.first_tick] = state[field][:, None]
            if point.saves_restart:
                latest = values[:, -1].reshape(state.runs, -1)[lanes_for(state.runs, state.layout.runs)]
                state.lanes[:, state.layout.positions(field).ravel()] = latest.swapaxes(1, 2)
