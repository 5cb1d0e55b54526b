"""A filter has two halves: its options in a spec, and its algorithm inside a kernel."""

from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from ..compiler import Field, Lanes, Matrix, Record, Vector, column, kernel, optional, splat
from ..compiler.draws import Stream
from ..compiler.records import layout_of
from ..errors import Warnings
from ..models.base import Dynamics, Treatment
from ..models.bounds import Bounds
from ..models.clock import Clock
from ..models.firing import Jump
from ..models.profiles import Components
from ..observing.observations import Observations
from ..observing.sensor import Sensor
from ..observing.sources import Data
from ..schema.section import Floats, Section
from .setting import Setting, Timing
from .states import FilterState

S = TypeVar("S", bound=FilterState)


class Algorithm(Record, Generic[S]):
    """A filter's constants, working arrays and kernels. This base class is a free run.

    A subclass replaces the methods that it needs, and marks each `@kernel`. Those marked `@optional` here
    otherwise do nothing.
    """

    @optional
    def start(self, stream: Stream, state: S) -> None:
        """At t = 0: fill in the rest of `state`, whose `estimate` is set."""

    @optional
    def adapt(self, sensor: Sensor) -> None:
        """Before the first observation, and whenever H or what is missing changes."""

    @optional
    def begin_step(self, model: Dynamics, clock: Clock, state: S) -> None:
        """Before each step, or before several that are taken at once; see `engine/in_registers.py`."""

    @kernel
    def rate(self, model: Dynamics, sensor: Sensor, state: S, out: S) -> None:
        """At each stage of the integrator: put the time derivative of `state` in `out`.

        For a map it is the next state. A continuous filter makes its correction here.
        """
        model.rate(state.estimate, out.estimate)

    @optional
    def inflate(self, state: S) -> None:
        """After each step, before `end_step`."""

    @optional
    def end_step(self, state: S) -> None:
        """After each step, or after several that are taken at once."""

    @optional
    def expect(self, sensor: Sensor, state: S) -> None:
        """Before each update. One that expects other than h of its estimate corrects the innovation."""

    @optional
    def update(self, sensor: Sensor, state: S) -> None:
        """At each discrete observation: the analysis, which turns the forecast into the new estimate."""

    @optional
    def correct(self, sensor: Sensor, state: S, innovation: Vector, target: Vector) -> None:
        """If the filter `has_gain`: add L innovation to `target`, with the L of the last rate or update."""

    @optional
    def look_back(self, sensor: Sensor, state: S, clock: Clock, data: Data) -> None:
        """After each update, if the filter has a lag: revise the past, or run over it again."""

    @optional
    def remember(self, slot: int, state: S) -> None:
        """At each saved time, if the filter has a lag: keep what its smoother needs of this state."""

    def variances(self, state: S, out: Vector) -> None:
        """If the filter `knows_spread`: the diagonal of the estimate's covariance."""
        raise NotImplementedError

    def observed_variances(self, sensor: Sensor, state: S, out: Vector) -> None:
        """If it has a `gate`, after `expect`: the diagonal of HPH'."""
        raise NotImplementedError

    @kernel
    def foresaw(self, i: int) -> Lanes:
        """After `update`: 0 if that value had an infinite variance, and so no innovation; otherwise 1."""
        return splat(1.0)

    def score(self) -> tuple[Lanes, Lanes]:
        """If it `is_scored`, after `update`: v' inverse(S) v and ln det S, for an innovation v ~ N(0, S)."""
        raise NotImplementedError

    @kernel
    def linearise(self, model: Dynamics, x: Vector, v: Matrix, out: Matrix) -> None:
        """out = Av, for the linearisation A of the model that the filter uses."""
        model.tangent(x, v, out)

    @kernel
    def shift(self, by: Vector, state: S) -> None:
        """Move every model state that the filter holds."""
        state.estimate += by

    @kernel
    def jump(self, event: Jump, state: S) -> None:
        """Before `begin_step`: take all that the filter holds through one of the model's events."""
        event.move(column(state.estimate))

    @kernel
    def confine(self, bounds: Bounds, state: S) -> None:
        """Bring every model state that the filter holds within the bounds."""
        bounds.confine(column(state.estimate))


class Filter(Section):
    """A filter's options. The docstrings of a subclass and of its options become the manual."""

    timings: ClassVar[tuple[Timing, ...]] = ("continuous", "discrete")
    """The kinds of observation that it takes: at all times, or one `observations.interval` apart."""
    takes_samples: ClassVar[bool] = False
    """Whether, though continuous, it has a discrete form for a twin with an `observations.interval`."""
    needs_matrix: ClassVar[bool] = True
    """Whether it reads `sensor.matrix`."""
    needs_tangent: ClassVar[bool] = True
    """Whether it calls `model.tangent`."""
    uses_start: ClassVar[bool] = True
    """Whether it begins from the first estimate that `ensemble` gives."""
    needs_observations: ClassVar[bool] = True
    needs_skew: ClassVar[bool] = False
    """Whether it calls `model.skew`."""
    needs_climate_covariance: ClassVar[bool] = True
    """Whether it reads more of `setting.climate` than the mean and the variance of each component."""
    has_gain: ClassVar[bool] = False
    """Whether its correction is a matrix L times the innovation, which `Algorithm.correct` applies."""
    needs_absolute_state: ClassVar[bool] = False
    """Whether it uses its estimate other than through the model and the innovation, as by drawing it to a
    fixed state. Otherwise, on a linear model, it is handed the estimate less the truth."""
    is_gaussian: ClassVar[bool] = False
    """Whether it goes by the mean and the variance of the observations' noise, whatever its distribution."""
    reruns: ClassVar[bool] = False
    """Whether it runs the model again, through `setting.rerunning`."""
    bears_exact: ClassVar[bool] = False
    """Whether it takes observations that have no noise, though it weighs them by their noise."""
    bears_replicates: ClassVar[bool] = True
    """Whether several updates at one time add up as they should."""
    takes_windows: ClassVar[bool] = False
    """Whether it needs of an observation only its innovation, and `Sensor.deviate` of its particles."""
    uncertainty: ClassVar[Field | None] = None
    """The field of its state that holds its covariance, in one of the forms in `states.py`."""

    @property
    def estimated(self) -> tuple[str, ...]:
        """The model's parameters that join its state, with one value each. They are its last rows."""
        return ()

    @property
    def estimated_fields(self) -> tuple[str, ...]:
        """Those with a value at each site; see `models/parameter_fields.py`."""
        return ()

    @property
    def has_own_start(self) -> bool:
        """Whether its options replace the first estimate that `ensemble` gives. It is then handed zero, less
        any truth from which its states are measured."""
        return False

    @property
    def is_diffuse(self) -> bool:
        """Whether it starts with an infinite variance."""
        return False

    def first_mean(self, setting: Setting) -> Floats | None:
        """The default centre of its first estimate, if it has one of its own."""
        return None

    def first_size(self, setting: Setting) -> float:
        """The largest value in its own start."""
        return 0.0

    def start_warnings(self, setting: Setting) -> Warnings:
        yield from ()

    def components(self, setting: Setting) -> Components:
        """Those of the model, with its parameters as the filter knows them at its start."""
        return setting.components

    def first_guess(self, setting: Setting) -> Floats:
        """Zeros for the model's state, and then the estimated parameters."""
        return np.zeros(setting.dim)

    def first_stds(self, setting: Setting) -> Floats:
        """The standard deviations that it gives its first estimate; zeros if the spec does not say."""
        return np.zeros(setting.width)

    def treatment(self, setting: Setting) -> Treatment:
        """Of the model's draws, if it has any."""
        return Treatment(is_truth=False, draws=False, is_forgiving=self.needs_observations)

    def reads_matrix(self, setting: Setting) -> bool:
        """As `needs_matrix`, for a filter that can do without the matrix in some settings."""
        return self.needs_matrix

    def reads_climate_covariance(self, setting: Setting) -> bool:
        """As `needs_climate_covariance`, for a filter that can do without in some settings."""
        return self.needs_climate_covariance

    def knows_spread(self, setting: Setting) -> bool:
        """Whether it says how uncertain it is, by `Algorithm.variances`."""
        return False

    def is_scored(self, setting: Setting) -> bool:
        """Whether it gives the likelihood of each observation, by `Algorithm.score`."""
        return setting.timing == "discrete" and self.knows_spread(setting) and self.needs_observations

    def takes_noise_at_forecast(self, setting: Setting) -> bool:
        """Whether it needs the noise's size at its estimate, if that is an expression."""
        return self.is_scored(setting)

    def pools(self, observations: Observations) -> bool:
        """Whether it makes one analysis of all rows at one time, which then count once towards its lag."""
        return False

    @property
    def is_gated(self) -> bool:
        return False

    @property
    def smoothing(self) -> float:
        """The later observations that it applies to each state; perhaps infinitely many."""
        return 0

    def tracked(self, setting: Setting) -> int:
        """The number of directions that it follows."""
        return setting.width

    def check(self, setting: Setting) -> None:
        """Raise a `SpecError` if the options do not fit the model or the observations."""

    def stiffness(self, setting: Setting) -> dict[str, float]:
        """The fastest rates of decay that it adds to the equations, by the option that sets each.

        They serve to warn of too long a step. NaN stands for one that is not known until the run.
        """
        return {}

    def fills_lanes(self, setting: Setting) -> bool:
        """Whether its arrays are long enough for one run to use the CPU's vectors well."""
        sizes = layout_of(self.state(setting)).constants
        directions, particles = sizes.get("directions", 0), sizes.get("count", 0)
        return (
            setting.dim >= 500
            or particles >= 100
            or (setting.dim >= 32 and (particles >= 20 or directions >= 32))
        )

    def climate_steps(self, setting: Setting) -> int:
        """The length of the free runs that give `setting.climate`, or 0 if it needs none."""
        return 0

    def climate_states(self, setting: Setting) -> int:
        """How many states of those runs it needs."""
        return 0

    def footprint(self, setting: Setting) -> int:
        """About how many numbers it holds. An integrator keeps four copies of the state."""
        carried = layout_of(self.state(setting)).size - setting.width
        matrices = 3 * setting.observed * (setting.dim + setting.observed)
        return 5 * carried + (matrices if self.reads_matrix(setting) else 0)

    def economy(self, setting: Setting) -> tuple[str, str]:
        """If its footprint is too large: the option to change, and why and how."""
        remedy = "use enkf with a localization_radius, kalman_aus, var3d, luenberger or tangent_splitting"
        return "name", f"{getattr(self, 'name', '')} holds the square of the state, so {remedy}"

    def remembered(self, setting: Setting) -> int:
        """About how many its smoother holds for each saved time."""
        return 3 * layout_of(self.state(setting)).size

    def state(self, setting: Setting) -> FilterState:
        """What it carries through time."""
        return FilterState(width=setting.width)

    def algorithm(self, setting: Setting) -> Algorithm[Any]:
        raise NotImplementedError
