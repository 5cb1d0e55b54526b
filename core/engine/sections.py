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
    """The true state at the start of `spinup`: a list, an expression of the coordinates, a mapping by field
    or variable, or a draw. Each model has a default."""
    spinup: NonNegative = 0.0
    """The time that the truth runs before t = 0, so that it reaches the system's usual behaviour."""
    per_member: bool = False
    """Whether each member draws its own truth."""
    model: dict[str, Any] = {}
    """Values of the model's options that hold for the truth alone. With another `name`, or its own
    `equations` or `stencil`, it is a whole other model."""
    substeps: Annotated[Count, Field(le=10**6)] = 1
    """The steps that the truth takes within each of `time.dt`."""
    noise_std: Stds = 0.0
    """The standard deviation, per square root of time, of noise that drives the truth but that the filter is
    not told of: one number, one for each component, an expression, or a mapping by field."""
    noise_length_scale: Positive | None = None
    """The distance over which that noise is correlated. By default it is not."""


class Ensemble(Section):
    members: Count = 1
    """The number of independent repeats of the experiment. A filter's own ensemble is `filter.particles`."""
    initial: Initial | None = None
    """The centre of the first estimate. The default is the true state or, with measurements, a draw of
    `truth.initial`."""
    initial_std: Stds | None = None
    """The standard deviation of Gaussian noise that is added to each member's start: one number, one for each
    component, an expression, or a mapping by field."""
    initial_norm: NonNegative | None = None
    """The length of a shift of each member's start in a random direction, in place of `initial_std`."""
    initial_length_scale: Positive | None = None
    """The distance over which that noise or shift is correlated. By default it is not."""
    seed: Index = 0
    """The seed of every random draw."""
    first_member: Annotated[Index, Field(lt=2**31)] = 0
    """The number of the first member. With it, one run of a larger experiment can be repeated on its own."""


class Time(Section):
    dt: Positive
    """The time step of the integrator, or of a map."""
    end: Positive
    """The time at which a run ends. With `observations.data` it may be left out, for the last measurement's
    time; a later one makes a forecast."""
    save_every: Positive | None = None
    """The time between saved results. The default is that between discrete observations, or else gives at
    most 1,000 intervals. Points whose defaults differ get one that suits them all."""
    burn_in: NonNegative = 0.0
    """Averages and scores use the times after this; with 0, a measurement at t = 0 too."""
    integrator: Literal["rk4", "euler", "stiff"] = "rk4"
    """How the equations are integrated: by Runge-Kutta of order 4, by Euler's method, or by a `stiff` solver,
    for which `dt` is only the longest step. A map ignores it."""
    tolerance: Annotated[float, Field(ge=1e-13, le=0.1)] | None = None
    """The relative error that the `stiff` integrator allows in one step. The default is 1e-6."""
    stop_below: Positive | None = None
    """End a run at the first saved time with an error below this."""


class Sections(Section):
    model: AnyModel
    """The system."""
    truth: Truth = Truth()
    """How the system's true trajectory is made."""
    observations: Observations = Observations()
    """What is observed of the state, when, and with how much noise."""
    inputs: Inputs | None = None
    """Known series from a file, which equations and operators may name."""
    filter: AnyFilter
    """What estimates the state."""
    ensemble: Ensemble = Ensemble()
    """The repeats, and where their estimates start."""
    time: Time
    """The step, the length, and what times are saved."""
    diagnostics: Diagnostics = Diagnostics()
    """Settings of the variables in `save`."""
    dilation: Positive = 1.0
    """For `bilinear_riccati` only: Zhuk & Polyakov's (2021) lambda. It multiplies both starting states, P at
    t = 0 and the saturation, and its square multiplies Q. Convergence then comes lambda times sooner."""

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
