"""One step of truth and filter together, so that a continuous observation is exact at every stage."""

from .simd import Fields, kernel


@kernel
def euler(run: Fields, filtering: bool) -> None:
    run.rate(run.state, run.slope, run.now, filtering)
    run.state.flat += run.dt * run.slope.flat


@kernel
def rk4(run: Fields, filtering: bool) -> None:
    state, stage, slope, total = run.state.flat, run.stage.flat, run.slope.flat, run.total.flat
    dt = run.dt
    run.rate(run.state, run.total, run.now, filtering)
    stage[:] = state + 0.5 * dt * total
    for reach in (0.5 * dt, dt):
        run.rate(run.stage, run.slope, run.now + 0.5 * dt, filtering)
        for i in range(len(state)):
            stage[i] = state[i] + reach * slope[i]
            total[i] += 2.0 * slope[i]
    run.rate(run.stage, run.slope, run.now + dt, filtering)
    state += dt / 6.0 * (total + slope)


@kernel
def iterate(run: Fields, filtering: bool) -> None:
    """For a map, whose `rate` is the next state."""
    run.rate(run.state, run.slope, run.now, filtering)
    run.state.flat[:] = run.slope.flat


INTEGRATORS = {"rk4": rk4, "euler": euler}
STABILITY = {"rk4": 2.785, "euler": 2.0}  # the largest dt times a rate of decay that is stable
