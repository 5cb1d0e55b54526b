"""The sections of a spec that have no code of their own."""

from typing import Annotated, Any, Literal

from pydantic import Field

from ..models.initial import Initial
from ..schema.section import Count, Index, NonNegative, Positive, Section, one_of


class Truth(Section):
    initial: Initial | None = None
    """The state at the start of the spin-up. Each model has a default."""
    spinup: NonNegative = 0.0
    """The time that the truth runs before t = 0."""
    per_member: bool = False
    """Whether each member draws its own truth."""
    model: dict[str, Any] = {}
    """Values of the model's options that hold for the truth alone."""
    noise_std: Annotated[
        NonNegative | list[NonNegative], one_of("a number from 0 up, or a list of those")
    ] = 0.0
    """Of model noise that the filter is not told of, per square root of time: one for all, or one each."""


class Ensemble(Section):
    members: Count = 1
    """The number of independent repeats at each point."""
    initial: Initial | None = None
    """The centre of the first estimate. The default is the true state."""
    initial_std: NonNegative | None = None
    """Of a Gaussian perturbation of each component of that centre."""
    initial_norm: NonNegative | None = None
    """The exact length of a perturbation in a random direction."""
    seed: Index = 0
    """Of every random draw."""
    first_member: Annotated[Index, Field(lt=2**31)] = 0
    """The number of the first member. With it, one run of a larger experiment can be repeated on its own."""


class Time(Section):
    dt: Positive
    """The step."""
    end: Positive
    """With `observations.data` the default is the last measurement's time; a later one makes a forecast."""
    save_every: Positive | None = None
    """The default is the times of discrete observations, or else at most 1,000 intervals. Points
    whose defaults differ get one that suits them all."""
    burn_in: NonNegative = 0.0
    """Averages and scores use the times after this; with 0, a measurement at t = 0 too."""
    integrator: Literal["rk4", "euler", "stiff"] = "rk4"
    """`rk4`, `euler`, or `stiff`, for which `dt` is only the longest step. A map ignores it."""
    tolerance: Annotated[float, Field(ge=1e-13, le=0.1)] | None = None
    """Of the relative error in one step of `stiff`. The default is 1e-6."""
    stop_below: Positive | None = None
    """End a run at the first saved time with an error below this."""
