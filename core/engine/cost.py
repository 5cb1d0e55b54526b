"""How long a run takes, roughly. That sizes blocks and slices, and changes no result."""

from ..compiler.layouts import Layout
from ..compiler.records import layout_of
from ..diagnostics.errors.crps import Crps
from ..diagnostics.errors.leads import Launched
from ..diagnostics.lyapunov.spectrum import Basis
from ..diagnostics.probe import JointState
from ..observing import survey
from .filter_cost import filter_cost
from .point import Point
from .prices import Prices


def _cycles(point: Point) -> int:
    """The discrete observations of a run."""
    if point.timing == "continuous":
        return 0
    if point.schedule:
        first, last = point.schedule.steps.searchsorted([point.timeline.first_step, point.timeline.steps + 1])
        return int(last - first)
    if point.table is None:
        return (point.timeline.steps - point.timeline.first_step) // point.timeline.cycle_steps
    return (
        int(point.table.times.searchsorted(point.time.end * (1 + 1e-12), "right")) - point.rows_before_start
    )


def _changes(point: Point, observations: int) -> float:
    """How often H changes, or which of its rows are missing, in so many observations."""
    operator = point.observations.operator
    if not point.observations.distribution.additive:
        return observations
    if operator.kind == "switching":
        return min(point.time.end / operator.period, observations)
    if point.timeline.window or not operator.is_constant:
        return observations
    if point.table is not None and point.observations.std_columns:
        return observations
    return 1 + (min(survey.changes(point.table, point.tables.columns), observations) if point.table else 0)


def _probes_step(prices: Prices, layout: Layout) -> float:
    """For the bases and the forecasts that diagnostics carry beside the filter."""
    seconds, dim = 0.0, prices.point.dim
    for _, record in layout.find(JointState)[1].records():
        columns = record.size / dim
        if issubclass(record.owner, Launched):
            seconds += prices.step(columns)
        elif issubclass(record.owner, Basis):
            seconds += prices.step(columns, tangent=True) + prices.orthonormalising(dim, columns)
    return seconds


def _probes_measure(prices: Prices, layout: Layout) -> float:
    """At a saved time. The CRPS of an ensemble compares every two particles."""
    point = prices.point
    scored = any(issubclass(record.owner, Crps) for _, record in layout.records())
    count = getattr(point.filter, "particles", 0) if scored and point.filter.uncertainty else 0
    return point.dim * (2 * prices.sweep + count**2 / 2 * prices.loop)


def _ticks(point: Point) -> int:
    return max(point.timeline.steps + point.timeline.cuts - point.timeline.first_tick, 1)


def kernel_seconds(point: Point, layout: Layout) -> float:
    """For one run of a full group of lanes, with its spin-up."""
    prices, setting = Prices(point, layout), point.setting
    ticks, cycles = _ticks(point), _cycles(point)
    saves = cycles if point.timeline.irregular else ticks / point.timeline.stride
    spinup = point.timeline.spinup_steps
    if point.model.is_program:  # whose forecasts are one step each
        ticks, spinup = max(cycles, round(saves), 1), min(spinup, 1)
    own = filter_cost(prices, ticks / max(cycles, 1))
    columns = layout_of(point.filter.state(setting)).size / setting.width
    truth = prices.step(1) + 2 * prices.stages * prices.loop if point.table is None else 0.0
    if point.has_noisy_truth:
        truth += prices.noise
    if point.has_other_truth:
        truth *= point.truth.substeps * max(point.true_model.terms / max(point.model.terms, 1), 1)
    forecast = prices.step(columns, point.filter.needs_tangent) + 2 * prices.stages * prices.loop
    reading = point.observed * (prices.draw if point.table is None else prices.sweep) + 4 * prices.loop
    if point.table is None and point.observations.operator.kind == "random":
        reading += point.observed * point.dim * prices.draw
    analysis = own.analysis + prices.observing + (2 * point.dim + 4 * point.observed) * prices.sweep
    observations = ticks if point.timing == "continuous" else cycles
    return (
        spinup * truth
        + ticks * (truth + forecast + own.step + _probes_step(prices, layout))
        + observations * (reading + analysis * (prices.stages if point.timing == "continuous" else 1))
        + _changes(point, observations) * own.adapting
        + saves * _probes_measure(prices, layout)
        + own.smoothing
    )


def step_seconds(point: Point, layout: Layout) -> float:
    """For one step of one run, on average."""
    return kernel_seconds(point, layout) / (point.timeline.spinup_steps + _ticks(point))
