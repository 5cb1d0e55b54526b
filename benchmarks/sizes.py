"""One run and a batch, from small systems to large ones, beside the better of NumPy and JAX on one core."""

import math
import os
import resource
import time
from functools import partial
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import cycles
import jax
import lorenz63
import numpy as np
import twinrun
from matplotlib.figure import Figure
from measure import Ratio, heading, in_turns, main, on_cores, row, run_seconds, seconds
from twinrun.core.spec.overrides import override

jax.config.update("jax_enable_x64", True)
FIGURE = Path(__file__).with_name("speed-by-size.png")
CHECKED, FEWEST, SECONDS = 5, 30, 1.5


def spec_of(dim, filter, members=1, steps=CHECKED):
    return {
        "model": {"name": "lorenz96", "dim": dim},
        "truth": {"initial": {"kind": "normal"}, "spinup": 5},
        "observations": {"interval": cycles.DT, "noise_std": 1},
        "filter": filter,
        "ensemble": {"members": members, "initial_std": 1},
        "time": {"dt": cycles.DT, "end": steps * cycles.DT, "save_every": steps // 5 * cycles.DT},
        "tolerances": [],
    }


def problem(dim, filter):
    """The peer's maker, its start and its observations, once it is seen to give twinrun's estimate."""
    is_ensemble = filter["name"] == "enkf"
    spec = spec_of(dim, filter) | {"save": ["observed", "estimate", *["particles"] * is_ensemble]}
    run = twinrun.run(spec).dataset.isel(point=0, member=0)
    start = run["particles"].values[0].T.copy() if is_ensemble else (run["estimate"].values[0], np.eye(dim))
    peer, state = partial(cycles.etkf if is_ensemble else cycles.kalman, inflation=filter["inflation"]), start
    for y in (observed := run["observed"].values[1:]):
        state = peer(np)(state, y)
    np.testing.assert_allclose(
        state.mean(axis=1) if is_ensemble else state[0], run["estimate"][-1], atol=1e-8
    )
    return peer, start, observed


def lasting(action, length=SECONDS):
    """What gives the seconds of one step, from `action(steps)` with enough steps to last so long."""
    steps = FEWEST
    while (took := action(steps)) < length / 4:
        steps *= 4
    for _ in range(2):  # since a short run is mostly its fixed cost
        steps = max(5 * round(steps * length / took / 5), FEWEST)
        took = action(steps)
        if took > length / 2:
            break
    return lambda: action(steps) / steps


def actions(dim, filter):
    """For twinrun, NumPy and JAX: what gives the seconds of one run of so many steps. The first and the last
    are made for a number of members."""
    peer, start, observed = problem(dim, filter)
    cycle, traced, held = peer(np), peer(jax.numpy), jax.numpy.asarray(observed)

    def by_numpy(steps):
        state, started = start, time.perf_counter()
        for n in range(steps):
            state = cycle(state, observed[n % CHECKED])
        return time.perf_counter() - started

    def by_jax(members):
        def one(state, steps):
            return jax.lax.fori_loop(0, steps, lambda n, each: traced(each, held[n % CHECKED]), state)

        many = jax.tree.map(lambda part: np.stack([part] * members), start)
        run = (
            partial(jax.jit(one), start) if members == 1 else partial(jax.jit(jax.vmap(one, (0, None))), many)
        )
        jax.block_until_ready(run(1))
        return lambda steps: seconds(lambda: jax.block_until_ready(run(steps)), 1) / members

    def own(members):
        run_seconds(spec_of(dim, filter, members))
        return lambda steps: run_seconds(spec_of(dim, filter, members, steps)) / members

    return own, by_numpy, by_jax


def ratios(dim, filter):
    """Microseconds for a cycle of one run, and the ratios to NumPy and to JAX: alone, and then in a batch."""
    if dim == 3:
        return [
            (own, math.inf, min(peers)) for own, *peers in map(partial(lorenz63.ratios, "kalman"), (1, 256))
        ]
    own, by_numpy, by_jax = actions(dim, filter)
    batch = 128 if dim < 100 else 4
    timers = lasting(own(1)), lasting(own(batch), SECONDS / batch * (1 if dim < 100 else 2))
    peers = lasting(by_numpy, 0.4), lasting(by_jax(1), 0.4), lasting(by_jax(batch), 0.4 / batch)
    alone, together, numpy, jax_alone, jax_together = in_turns(*timers, *peers)
    return [
        (alone * 1e6, numpy / alone, jax_alone / alone),
        (together * 1e6, numpy / together, min(jax_alone, jax_together) / together),
    ]


def ensemble(particles):
    return {"name": "enkf", "particles": particles, "inflation": 1.02}


KALMAN = {"name": "kalman", "inflation": 3}
SIZES = {
    "ETKF": {4: ensemble(6), 12: ensemble(12), 40: ensemble(24), 200: ensemble(48)}
    | {1000: ensemble(100), 4000: ensemble(100)},
    "Kalman": dict.fromkeys((3, 4, 12, 40, 200, 500, 1000), KALMAN),
}


def small_filters():
    """The seconds are those of one cycle."""
    for method, dim, target in (("Kalman", 40, 2), ("ETKF", 12, 2.5)):
        with on_cores(1):
            own, by_numpy, by_jax = actions(dim, SIZES[method][dim])
            ours, *theirs = in_turns(lasting(own(1)), lasting(by_numpy, 0.4), lasting(by_jax(1), 0.4))
        best, peer = min(zip(theirs, ("NumPy", "JAX"), strict=True))
        # Potter's update for each component, and four stages of the tangent and of RK4's sums.
        operations = 4 * dim**3 + 4 * 10 * dim**2 if method == "Kalman" else None
        yield Ratio(f"{method}, Lorenz 96, d = {dim}, one run", peer, ours, best, target, operations)


@on_cores(1)
def sizes():
    names = "microseconds a cycle", "times NumPy", "times JAX"
    heading("filter", "d", *(f"one run: {name}" for name in names), *(f"batch: {name}" for name in names))
    axes = Figure(figsize=(7, 3.8), layout="constrained").subplots()
    for (method, filters), colour in zip(SIZES.items(), ("#0072B2", "#E69F00"), strict=True):
        found = []
        for dim, filter in filters.items():
            found.append(ratios(dim, filter))
            row(method, dim, *found[-1][0], *found[-1][1])
        for best, label, style in zip(
            np.array(found)[:, :, 1:].min(axis=2).T, ("one run", "batch"), "-:", strict=True
        ):
            axes.loglog(list(filters), best, f"o{style}", color=colour, label=f"{method}, {label}")
    axes.axhline(1, color="black", linewidth=0.8)
    axes.set(xlabel="components: Lorenz 63, and then Lorenz 96", ylabel="speed over the best peer")
    axes.set_yticks([1, 2, 5, 10], ["1", "2", "5", "10"])
    axes.tick_params(axis="y", which="minor", labelleft=False)
    axes.legend(frameon=False)
    axes.figure.savefig(FIGURE, dpi=110, metadata={"Software": None})


@on_cores(2)
def cores():
    heading("one run", "milliseconds a cycle on one core", "speed on two")
    for name, spec in {
        "ETKF, d = 1,000, 100 particles": spec_of(1000, ensemble(100), steps=1500),
        "ETKF, d = 4,000, 100 particles": spec_of(4000, ensemble(100), steps=500),
        "LETKF, d = 4,000, 40 particles": spec_of(4000, ensemble(40) | {"localization_radius": 4}, steps=30),
        "Kalman, d = 500": spec_of(500, KALMAN, steps=400),
    }.items():
        run_seconds(override(spec, {"time.end": cycles.DT, "time.save_every": None}))
        one, two = in_turns(partial(run_seconds, spec), partial(run_seconds, spec, 2))
        row(name, 1e3 * one * cycles.DT / spec["time"]["end"], one / two)


@on_cores(1)
def localised():
    """The peak memory is the whole process's, so run this section on its own."""
    heading("sites", "seconds a cycle", "peak MB")
    for dim in (4000, 40_000):
        spec = spec_of(dim, ensemble(40) | {"localization_radius": 4})
        run_seconds(override(spec, {"time.end": cycles.DT}))
        row(dim, run_seconds(spec) / CHECKED, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024)


if __name__ == "__main__":
    main([localised, cores, sizes])
