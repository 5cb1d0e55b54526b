"""The filter's covariance before an analysis: Sigma of Gurumoorthy et al. (2017), whose Delta is P."""

from ...compiler import Integer, Size, Vector, kernel, zeros
from ...compiler.records import layout_of
from ...schema.section import Floats
from ..context import Context
from ..probe import Probe, Watched
from ..variable import Condition, History
from . import covariance


class ForecastState(Probe):
    size: Size
    held: Vector = zeros("size")
    """The filter's whole state, whatever its form."""
    analysed: Integer = -1
    """The tick of the latest analysis."""

    @classmethod
    def of(cls, context: Context) -> Probe:
        return cls(size=layout_of(context.filter.state(context.setting)).size)

    @kernel
    def before_update(self, run: Watched, step: int) -> None:
        if self.analysed != run.clock.tick:
            self.held[:] = run.state.filter.flat
        self.analysed = run.clock.tick

    @kernel
    def measure(self, run: Watched, step: int) -> None:
        """Between analyses the state is itself a forecast."""
        if self.analysed != run.clock.tick:
            self.held[:] = run.state.filter.flat


def _read(history: History) -> Floats:
    context = history.context
    layout = layout_of(context.filter.state(context.setting))
    return history[ForecastState.held][:, :, layout.positions(covariance.field(context))]


_DISCRETE = Condition("discrete observations", lambda context: context.setting.timing == "discrete")

VARIABLES = covariance.Covariance(
    "forecast_covariance",
    "the forecast covariance",
    "the filter's covariance before any analysis at this time",
    _read,
    ForecastState.held,
    (ForecastState,),
    covariance.CARRIED & _DISCRETE,
).variables()
