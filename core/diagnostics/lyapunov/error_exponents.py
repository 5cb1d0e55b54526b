"""The Lyapunov exponents of a small error, which the model grows by A and the filter shrinks by LH."""

from ...compiler import Matrix, Record, Size, kernel, zeros
from ...compiler.draws import ERROR_BASIS
from ...models.firing import Jump
from ..context import Context
from ..probe import JointState, Probe, Watched
from ..variable import Condition, Variable
from .spectrum import FLOW, Basis, Growth, exponents


class ErrorBasis(Basis):
    """It tends to the directions in which the error dies most slowly."""


class ErrorGrowth(Growth):
    needs_whole_run = True

    observed: Size
    seen: Matrix = zeros("observed", "directions")

    @classmethod
    def of(cls, context: Context) -> Probe:
        kind = _Continuous if context.setting.timing == "continuous" else cls
        sizes = cls.sizes(context, jumps=True)
        sizes["directions"] = context.error_exponents
        return kind(observed=context.setting.observed, **sizes)

    @classmethod
    def carried(cls, context: Context) -> Record:
        return ErrorBasis.of(context, context.error_exponents)

    @kernel
    def start(self, run: Watched) -> None:
        self.draw_basis(run, ERROR_BASIS, run.state[ErrorBasis])

    @kernel
    def correct(self, run: Watched, state: JointState, target: Matrix) -> None:
        """Subtract LH times the basis from `target`."""
        run.sensor.apply(state[ErrorBasis].vectors, self.seen)
        self.seen *= -1.0
        for j in range(self.directions):
            run.filter.correct(run.sensor, state.filter, self.seen.T[j], target.T[j])

    @kernel
    def linearised(self, run: Watched, state: JointState, out: Matrix) -> None:
        """The derivative of the basis."""
        run.model.tangent(state.filter.estimate, state[ErrorBasis].vectors, out)

    @kernel
    def jump(self, run: Watched, event: Jump) -> None:
        self.pass_through(event, run.state.filter.estimate, run.state[ErrorBasis])

    @kernel
    def rate(self, run: Watched, state: JointState, out: JointState) -> None:
        self.linearised(run, state, out[ErrorBasis].vectors)
        if self.first_stage:
            length = run.clock.length if self.by_parts else self.dt
            self.integrate(state[ErrorBasis].vectors, out[ErrorBasis].vectors, length)

    @kernel
    def end_step(self, run: Watched, step: int) -> None:
        self.renew(run.state[ErrorBasis], 1.0)
        if self.ends > 1 and not self.is_stiff:
            self.linearised(run, run.state, self.slopes)
            self.integrate(run.state[ErrorBasis].vectors, self.slopes, run.clock.length)
        if self.by_parts:
            self.first_stage = self.ends

    @kernel
    def update(self, run: Watched, step: int) -> None:
        self.correct(run, run.state, run.state[ErrorBasis].vectors)
        self.renew(run.state[ErrorBasis], 0.0)


class _Continuous(ErrorGrowth):
    @kernel
    def linearised(self, run: Watched, state: JointState, out: Matrix) -> None:
        run.model.tangent(state.filter.estimate, state[ErrorBasis].vectors, out)
        self.correct(run, state, out)


_GAIN = Condition(
    "a filter with a gain matrix, which enkf and the baselines lack", lambda c: c.filter.has_gain
)
_EXPLICIT = Condition("an explicit integrator", lambda context: not context.setting.is_stepped)

VARIABLES = [
    Variable(
        "error_exponents",
        "the Lyapunov exponents of the error dynamics A - LH, averaged after burn_in",
        ("direction",),
        lambda history: exponents(history, ErrorGrowth.logs),
        fields=(ErrorGrowth.logs,),
        probes=(ErrorGrowth,),
        needs=_GAIN,
        brings=("error_exponents_step_error",),
        directions=lambda context: context.error_exponents,
    ),
    Variable(
        "error_exponents_step_error",
        "the same gauge as lyapunov_step_error, for the error exponents",
        ("direction",),
        lambda history: exponents(history, ErrorGrowth.excess),
        fields=(ErrorGrowth.excess,),
        probes=(ErrorGrowth,),
        needs=_GAIN & FLOW & _EXPLICIT,
        directions=lambda context: context.error_exponents,
    ),
]
