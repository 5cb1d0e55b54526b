"""RK4 for a few variables that follow autonomous equations and nothing else.

Each state goes through all four stages in registers. The arithmetic is that of `Rk4`, to the bit.

If nothing needs each step, the integrator takes all those up to the next observation or stop, between one
`begin_step` and one `end_step` of the filter. No result may depend on where the stops are.
"""

from ..compiler import Lanes, Matrix, Size, Vector, across, column, kernel, local, unrolled
from ..filters.kalman.unscented import SigmaState
from ..filters.states import EnsembleState, FilterState, RootState
from ..models.base import Dynamics
from .integrators import Rk4, System, rk4_step

_WRITTEN_OUT = 4  # columns of a root, which the CPU then works on side by side


@kernel
def _step(model: Dynamics, x: Vector, dt: Lanes, stages: tuple[Vector, Vector, Vector]) -> None:
    rk4_step(lambda n, stage, out: model.rate(stage, out), x, dt, stages, local(len(x)), local(len(x)))


@kernel
def _step_columns(model: Dynamics, states: Matrix, dt: Lanes) -> None:
    for n in across(states.shape[1]):
        stage = local(len(states))
        _step(model, states.T[n], dt, (stage, stage, stage))


@kernel
def _step_tangent(model: Dynamics, v: Vector, dt: Lanes, about: tuple[Vector, ...]) -> None:
    """A step of the model, linearised `about` the four stages of a state's step."""
    room = local(len(v))
    rk4_step(
        lambda n, stage, out: model.tangent(about[n], column(stage), column(out)),
        v,
        dt,
        (room, room, room),
        local(len(v)),
        local(len(v)),
    )


class _InRegisters(Rk4):
    twin: Size
    plain_truth: Size
    """Whether the truth is such a state too."""

    def carry(self, model: Dynamics, state: FilterState, dt: Lanes) -> None:
        """One step of the filter's state."""
        raise NotImplementedError

    @kernel
    def forecast(self, run: System, count: int) -> None:
        for _ in range(count):
            if self.plain_truth:
                _step_columns(run.true_model, column(run.state.truth), run.clock.length)
            elif self.twin:
                self.step(run, run.state.truth, False)
            self.carry(run.model, run.state.filter, run.clock.length)
            run.filter.inflate(run.state.filter)


class _OfParticles(_InRegisters):
    @kernel
    def carry(self, model: Dynamics, state: EnsembleState, dt: Lanes) -> None:  # type: ignore
        _step_columns(model, state.particles, dt)


class _OfSigmaPoints(_InRegisters):
    @kernel
    def carry(self, model: Dynamics, state: SigmaState, dt: Lanes) -> None:  # type: ignore
        _step_columns(model, column(state.centre), dt)
        _step_columns(model, state.points, dt)


class _OfRoot(_InRegisters):
    @kernel
    def carry(self, model: Dynamics, state: RootState, dt: Lanes) -> None:  # type: ignore
        size = len(state.estimate)
        columns = state.root.T
        first, second, third, fourth = local(size), local(size), local(size), local(size)
        first[:] = state.estimate
        _step(model, state.estimate, dt, (second, third, fourth))
        if len(columns) <= _WRITTEN_OUT:
            for n in unrolled(len(columns)):
                _step_tangent(model, columns[n], dt, (first, second, third, fourth))
        else:
            for n in range(len(columns)):
                _step_tangent(model, columns[n], dt, (first, second, third, fourth))


IN_REGISTERS: dict[type[FilterState], type[Rk4]] = {
    EnsembleState: _OfParticles,
    SigmaState: _OfSigmaPoints,
    RootState: _OfRoot,
}
