"""The schema of a point: its sections, and those among them that have no code of their own."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field

from ..diagnostics.context import Diagnostics
from ..filters import AnyFilter
from ..models import AnyModel
from ..models.initial import Initial
from ..models.profiles import Stds
from ..observing.inputs import Inputs
from ..observing.observations import Observations
from ..schema.section import Count, Index, NonNegative, Positive, Section


class Truth(Section):
    initial: Initial | None = None
    """The true state before the spin-up: a list of numbers, an expression of the coordinates, a mapping from
    field or variable names to values, or a random draw such as `{kind: normal}`. Each model has a default."""
    spinup: NonNegative = 0.0
    """How long the truth runs before t = 0, so that it forgets its start and reaches the system's usual
    behaviour."""
    per_member: bool = False
    """Whether each member has its own random truth. Otherwise all members share one."""
    model: dict[str, Any] = {}
    """Keys of `model` that have other values for the truth, so that the filter's model is wrong. If it has
    another `name`, or its own `equations` or `stencil`, it describes a separate model in full."""
    substeps: Annotated[Count, Field(le=10**6)] = 1
    """The number of steps that the truth takes for each step `time.dt` of the filter's model."""
    noise_std: Stds = 0.0
    """The size of random noise that drives the truth and that the filter is not told of, as a standard
    deviation per square root of time. Give one number, one for each component, an expression, or a mapping by
    field."""
    noise_length_scale: Positive | None = None
    """The distance over which the noise of `noise_std` is correlated. By default it is uncorrelated."""


class Ensemble(Section):
    members: Count = 1
    """The number of independent repeats of the experiment. The size of an ensemble filter is a different key,
    `filter.particles`."""
    initial: Initial | None = None
    """The first estimate, before `initial_std` or `initial_norm` perturbs it. The default is the true state
    or, with measurements, a draw of `truth.initial`."""
    initial_std: Stds | None = None
    """The standard deviation of Gaussian noise that is added to each member's first estimate: one number, one
    for each component, an expression, or a mapping by field."""
    initial_norm: NonNegative | None = None
    """Move each member's first estimate by this distance in a random direction, in place of `initial_std`."""
    initial_length_scale: Positive | None = None
    """The distance over which the perturbation of the first estimate is correlated. By default it is
    uncorrelated."""
    seed: Index = 0
    """The seed of every random draw."""
    first_member: Annotated[Index, Field(lt=2**31)] = 0
    """The number of the first member. With it, one run of a larger experiment can be repeated on its own."""


class Time(Section):
    dt: Positive
    """The time step of the integrator, or of a map."""
    end: Positive
    """The time at which a run ends. With `observations.data` the default is the time of the last measurement,
    and a later time adds a forecast."""
    save_every: Positive | None = None
    """The time between saved results. The default is the time between discrete observations; without those,
    it divides the run into at most 1,000 intervals. All points share one value."""
    burn_in: NonNegative = 0.0
    """The first part of the run, which averages and scores leave out while the filter settles. With 0, a
    measurement at t = 0 counts too."""
    integrator: Literal["rk4", "euler", "stiff"] = "rk4"
    """How the equations are integrated: `rk4` is Runge-Kutta of order 4, `euler` is Euler's method, and
    `stiff` is a solver that chooses its own steps, up to `dt`. A map ignores this key."""
    tolerance: Annotated[float, Field(ge=1e-13, le=0.1)] | None = None
    """The relative error that the `stiff` integrator allows in one step. The default is 1e-6."""
    stop_below: Positive | None = None
    """End a run at the first saved time with an error below this."""


class Sections(Section):
    model: AnyModel
    """The model of the system. The filter uses it, and by default so does the truth."""
    truth: Truth = Truth()
    """How a twin experiment simulates the true trajectory."""
    observations: Observations = Observations()
    """What is observed of the state, when, and with how much noise."""
    inputs: Inputs | None = None
    """Known time series that drive the model, such as the weather. They come from a file, and equations and
    operators refer to them by name."""
    filter: AnyFilter
    """The method that estimates the state from the observations."""
    ensemble: Ensemble = Ensemble()
    """How often the experiment is repeated, and where the estimate starts in each repeat."""
    time: Time
    """The time step, the length of a run, and the times at which results are saved."""
    diagnostics: Diagnostics = Diagnostics()
    """Options of the extra results: Lyapunov exponents, forecast scores and scores by region."""
    dilation: Positive = 1.0
    """For `bilinear_riccati` only: the scale lambda of Zhuk & Polyakov (2021). The starting truth and
    estimate, the first covariance P and `saturation` are multiplied by lambda, and `model_weight` by its
    square. The filter then converges lambda times sooner."""

    def number(self, path: str) -> object:
        """What is at a dotted path; None if there is nothing."""
        node: object = self
        for key in path.split("."):
            node = _entries(node).get(key)
        return node

    def with_numbers(self, numbers: Mapping[str, object]) -> Self:
        """A copy with other values at these paths, which must exist. Nothing is validated."""
        changed = self
        for path, number in numbers.items():
            changed = _replaced(changed, path.split("."), number)
        return changed


def _entries(node: object) -> dict[str, object]:
    if isinstance(node, Section):
        return {name: getattr(node, name) for name in type(node).model_fields}
    if isinstance(node, list):
        return {str(n): entry for n, entry in enumerate(node)}
    return dict(node) if isinstance(node, dict) else {}


def _replaced(node: Any, keys: list[str], number: object) -> Any:
    """A section is made anew from its fields, so that nothing which it has cached goes with it."""
    if not keys:
        return number
    entries = _entries(node)
    entries[keys[0]] = _replaced(entries[keys[0]], keys[1:], number)
    if isinstance(node, Section):
        return type(node).model_construct(None, **entries)
    return [*entries.values()] if isinstance(node, list) else entries
