"""The sections of a spec that have no code of their own."""

from typing import Annotated, Any, Literal

from pydantic import Field

from ..models.initial import Initial
from ..schema.section import Count, Index, NonNegative, Positive, Section, one_of


class Truth(Section):
    initial: Initial | None = None
    """The true state at the start of `spinup`. Each model has a default."""
    spinup: NonNegative = 0.0
    """The time that the truth runs before t = 0, so that it reaches the system's usual behaviour."""
    per_member: bool = False
    """Whether each member draws its own truth."""
    model: dict[str, Any] = {}
    """Values of the model's options that hold for the truth alone."""
    noise_std: Annotated[
        NonNegative | list[NonNegative], one_of("a number from 0 up, or a list of those")
    ] = 0.0
    """The standard deviation, per square root of time, of noise that drives the truth but that the filter is
    not told of: one number, or one for each component."""


class Ensemble(Section):
    members: Count = 1
    """The number of independent repeats of the experiment. A filter's own ensemble is `filter.particles`."""
    initial: Initial | None = None
    """The centre of the first estimate. The default is the true state or, with measurements, a draw of
    `truth.initial`."""
    initial_std: NonNegative | None = None
    """The standard deviation of Gaussian noise that is added to each component of each member's start."""
    initial_norm: NonNegative | None = None
    """The length of a shift of each member's start in a random direction, in place of `initial_std`."""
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
