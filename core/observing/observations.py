"""What is observed, when, and with how much noise."""

from typing import Annotated, Literal, Self

from pydantic import Field

from ..errors import SpecError
from ..models.base import Model
from ..schema.matrices import vector
from ..schema.section import Floats, Positive, Section, Square, one_of, steps_in, suggestion
from ..tracing import floats
from . import covariances
from .distributions import Distribution, Gaussian
from .equations import Equations
from .format import Format, Text
from .fourier import Fourier
from .groups import MOST_GROUPS, Groups, Members, Name, groups_of_rows
from .operators import Components, Identity, Matrix, Random
from .points import Points, Tracks
from .stack import Stack
from .switching import Switching

Operator = Annotated[
    Identity | Components | Fourier | Matrix | Points | Tracks | Random | Switching | Stack | Equations,
    Field(discriminator="kind"),
]
FileName = Annotated[str, Field(min_length=1, max_length=4096)]
_Stds = Annotated[
    float | str | list[float | str] | dict[str, float | str],
    one_of(
        "a number, a column's name or an expression, a list of those, or one for each operator of a stack"
    ),
]

_STD = "observations.noise_std"


class StdExpression(str):
    """An entry of `noise_std` that is no column; see `noise_size.py`."""

    __slots__ = ()


class Observations(Section):
    operator: Operator = Identity()
    """What is observed of the state x: Hx for a matrix H, or h(x) for a function h."""
    interval: Positive | None = None
    """The time between observations. The first comes one interval after t = 0. With neither `interval` nor
    `data`, a differential equation is observed continuously, and a map at every step."""
    window: Positive | None = None
    """Collect the observations over windows of this length, and assimilate them together at each window's
    end. Each is compared with the ensemble at its own time. The length is a multiple of `time.dt`."""
    noise_std: _Stds | None = None
    """The standard deviation of the observation noise: one number, or one for each observed value. It may
    also be the name of a column of `data`, or an expression of the state, parameters and inputs. For a
    `stack` of operators it may be a mapping from their names to such values."""
    noise_covariance: Square | None = None
    """The covariance of Gaussian observation noise, in place of `noise_std`."""
    noise_kind: Literal["sampled", "white"] = "sampled"
    """With `sampled`, each observation's noise has the stated covariance. With `white`, that covariance is
    divided by the time between observations, as for white noise averaged over that time."""
    distribution: Distribution = Gaussian()
    """The distribution of the observation noise. The default is Gaussian."""
    periods: dict[str, Positive] = {}
    """For observed values that are angles: a mapping from the value's name or row number to its period, such
    as 360."""
    groups: Annotated[dict[Name, Members], Field(max_length=MOST_GROUPS)] = {}
    """Groups of observed values that get their own scores: a mapping from each group's name to its rows of
    the operator. Give a row by its number, the name of what it observes, or the name of its column."""
    passive: Annotated[list[Name], Field(max_length=MOST_GROUPS)] = []
    """The groups to withhold from the filter and the likelihood. They are only scored, as an independent
    check."""
    data: FileName | None = None
    """Real measurements, in place of a simulated truth: a file's path relative to the spec, or the id of an
    uploaded dataset."""
    simulate: bool = False
    """Run a twin experiment that observes its simulated truth at the times and places of the records in
    `data`. The file's measured values are not used."""
    format: Format = Format()
    """How to read the file `data`. Give only what twinrun cannot tell from the file itself."""
    columns: list[str] | None = None
    """The column of `data` for each observed value. By default columns are matched by name, or else in order.
    For a file of records, name the one column that holds the values."""
    series: Text | None = None
    """A column of `data` whose labels, such as patients' ids, split the file into separate series. Each
    series has its own times and inputs, and becomes a point. A search fits each on its own."""
    pooled: bool = False
    """Treat all the `series` as one point, so that they share their parameters. Its `log_likelihood` is the
    sum over the series."""
    max_gap: Positive | None = None
    """A continuous filter interpolates between measurements that are at most this far apart. The default is 3
    times the median gap in each column."""

    def on(self, model: Model) -> Self:
        operator = self.operator.on(model)
        return self if operator is self.operator else self.model_copy(update={"operator": operator})

    @property
    def _stated_stds(self) -> list[float | str | None]:
        given = self.noise_std
        return (
            [*given.values()] if isinstance(given, dict) else [*given] if isinstance(given, list) else [given]
        )

    def stds_by_row(self, dim: int) -> float | str | list[float | str] | None:
        """`noise_std`, with a list in place of a mapping."""
        given, operator = self.noise_std, self.operator
        if not isinstance(given, dict):
            return given
        if not isinstance(operator, Stack):
            raise SpecError((_STD, "is a mapping, which needs a stack of operators; give a number or a list"))
        for name in given.keys() - operator.operators.keys():
            remedy = suggestion(name, operator.operators)
            raise SpecError((f"{_STD}.{name[:70]}", f"is no operator of the stack; {remedy}"))
        for name in operator.operators.keys() - given.keys():
            raise SpecError((f"{_STD}.{name}", "is required, since the stack has this operator; add it"))
        return [given[name] for name, each in operator.operators.items() for _ in range(each.size(dim))]

    @property
    def std_columns(self) -> list[str]:
        return [each for each in self._stated_stds if type(each) is str]

    @property
    def has_formula(self) -> bool:
        """Whether an expression gives the noise's size."""
        is_stated = any(isinstance(each, StdExpression) for each in self._stated_stds)
        return is_stated or self.distribution.kind == "binomial"

    @property
    def noise_varies(self) -> bool:
        """Whether the noise's size changes from one observation to the next."""
        return bool(self.std_columns) or self.has_formula or not self.distribution.additive

    @property
    def is_noisy(self) -> bool:
        stds = self.noise_std
        stated = [*stds.values()] if isinstance(stds, dict) else stds, self.noise_covariance
        return self.noise_varies or any(each is not None and floats(each).any() for each in stated)

    def row_periods(self, model: Model, headers: tuple[str, ...]) -> tuple[float, ...]:
        """A row goes by the name of what it observes, by that of its column, or by its number."""
        count = self.operator.size(model.size)
        if not self.periods:
            return (0.0,) * count
        namings = [self.operator.names(model), headers, [str(n) for n in range(count)]]
        periods = [0.0] * count
        for name, period in self.periods.items():
            naming = next((each for each in namings if name in each), None)
            if naming is None:
                remedy = suggestion(name, next(filter(None, namings))[:50])
                raise SpecError((f"observations.periods.{name[:70]}", f"is not observed; {remedy}"))
            periods = [period if each == name else old for each, old in zip(naming, periods, strict=True)]
        return tuple(periods)

    def row_groups(self, model: Model, headers: tuple[str, ...]) -> Groups:
        """Without `groups`, each operator of a stack is one."""
        if isinstance(self.operator, Stack) and not self.groups:
            return Groups.of([*self.operator.operators], self.operator.row_parts(model.size), self.passive)
        namings = [self.operator.names(model), headers] if self.groups else []
        of_rows = groups_of_rows(self.groups, self.operator.size(model.size), namings)
        return Groups.of([*self.groups], of_rows, self.passive)

    def _check_distribution(self) -> None:
        kind = self.distribution.kind
        if self.noise_covariance is not None:
            raise SpecError(
                ("observations.noise_covariance", f"is for Gaussian noise, not {kind}; remove it")
            )
        if self.noise_kind == "white":
            raise SpecError(("observations.noise_kind", f"is for Gaussian noise, not {kind}; remove it"))
        if self.distribution.counts and self.noise_std is not None:
            raise SpecError((_STD, f"has no meaning for {kind} counts; remove it"))
        if not self.distribution.counts and not all(self._stated_stds):
            raise SpecError((_STD, f"must be positive for {kind} noise; set it"))
        if self.periods and not self.distribution.additive:
            raise SpecError(("observations.periods", f"cannot go with {kind} noise; remove them"))

    def check(self, dim: int, dt: float) -> None:
        self.operator.check(dim, dt)
        if self.interval:
            steps_in(self.interval, dt, "observations.interval")
        if self.simulate and not (self.data and self.operator.takes_records):
            message = (
                "needs records in observations.data, and the operator {kind: points}; add them, or remove it"
            )
            raise SpecError(("observations.simulate", message))
        if self.noise_std is not None and self.noise_covariance is not None:
            raise SpecError(("observations.noise_covariance", "cannot go with noise_std; keep one"))
        if self.distribution.kind != "gaussian":
            self._check_distribution()
        if self.has_formula and self.noise_kind == "white":
            raise SpecError(("observations.noise_kind", "needs a number in noise_std; remove one"))
        if self.std_columns and not self.data:
            message = (
                f"{self.std_columns[0][:70]!r} is no expression of the model's names, and there is no "
                "observations.data with such a column; give a number, or add it to model.parameters"
            )
            raise SpecError((_STD, message))
        self.noise_root(dim)
        if self.data and self.operator.moves and not self.operator.takes_records:
            message = "changes over time, so columns cannot follow its rows; use a constant one"
            raise SpecError(("observations.operator", message))
        if self.passive and isinstance(self.operator, Random | Switching):
            message = f"needs rows that keep their meaning, unlike those of {self.operator.kind}; remove it"
            raise SpecError(("observations.passive", message))
        if self.data and self.noise_kind == "white":
            raise SpecError(("observations.noise_kind", "is for simulated noise; remove it"))
        if self.pooled and not self.series:
            raise SpecError(("observations.pooled", "needs observations.series; name the column of labels"))
        if self.series and not self.data:
            raise SpecError(("observations.series", "names a column of observations.data; add that file"))
        if not self.data and (self.columns or self.max_gap):
            raise SpecError(("observations.data", "is required with columns or max_gap; add it"))

    def noise_root(self, dim: int) -> Floats:
        """Of the covariance as the spec states it: zero without noise, and 1 where a text gives it."""
        size = self.operator.size(dim)
        if self.noise_covariance is not None:
            return covariances.root(self.noise_covariance, size, "observations.noise_covariance")
        if isinstance(given := self.stds_by_row(dim), list):
            std = vector([1.0 if isinstance(each, str) else each for each in given], size, _STD)
        else:
            std = vector(1.0 if isinstance(given, str) else given or 0.0, size, _STD)
        if std.min() < 0:
            raise SpecError((_STD, "is negative; give zero or more"))
        return std

    def stds(self, dim: int, dt: float) -> Floats:
        """Of each row of one draw."""
        return covariances.stds(self.draw_root(dim, dt))

    def draw_root(self, dim: int, dt: float) -> Floats:
        """Of the covariance of one draw, which for white noise is the intensity over the time it covers."""
        return self.noise_root(dim) / ((self.interval or dt) ** 0.5 if self.noise_kind == "white" else 1.0)
