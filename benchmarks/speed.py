"""twinrun beside NumPy, JAX, SciPy and DAPPER, on one core. Needs Linux."""

import json
import operator
import os
import subprocess
from functools import partial
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import jax
import numpy as np
import peers
import twinrun
from measure import Ratio, heading, in_turns, main, on_cores, row, run_seconds, seconds
from scipy.integrate import solve_ivp
from twinrun.core.spec.overrides import override

jax.config.update("jax_enable_x64", True)
COUNT = "observations.operator.count"
CHECKED = 20  # steps


def spec_of(preset, members, steps, changes):
    spec = override(twinrun.preset(preset), changes)
    end = steps * spec["time"]["dt"]
    time = {"time.end": end, "time.save_every": end / 20, "time.burn_in": 0, "time.stop_below": None}
    return override(spec, {"ensemble.members": members, **time})


def splitting(preset, model, dim, k, gain, members, steps):
    spec = spec_of(preset, members, steps, {"model.dim": dim, COUNT: k})
    return (
        spec,
        "basis",
        lambda xp: peers.tangent_splitting(xp, model(xp), peers.fourier_rows(k, dim), gain),
    )


def kalman_bucy(xp):
    model = peers.Lorenz96(xp)
    return peers.riccati(xp, model, model.tangent, peers.fourier_rows(8, 18), 1, 0)


def bilinear(xp):
    model = peers.Burgers(xp)
    return peers.riccati(xp, model, model.skew, np.eye(8)[[0, 1, 3, 5, 7]], 100, 50001)


BUCY = {"filter": {"name": "extended_kalman_bucy", "initial_covariance": 139}, "time.dt": 0.001}
LORENZ96 = partial(splitting, "frank2018-fig3", peers.Lorenz96)
FILTERS = {
    "tangent splitting, d = 18, k = 8": LORENZ96(18, 8, 10, 256, 20_000),
    "the same, k = 7": LORENZ96(18, 7, 10, 256, 20_000),
    "the same on Burgers, k = 11": splitting("frank2018-fig5", peers.Burgers, 18, 11, 20, 128, 20_000),
    "tangent splitting, d = 40, k = 16": LORENZ96(40, 16, 10, 64, 10_000),
    "tangent splitting, d = 400, k = 140": LORENZ96(400, 140, 10, 2, 200),
    "Kalman-Bucy, d = 18": (spec_of("frank2018-fig3", 128, 20_000, BUCY), "covariance", kalman_bucy),
    "bilinear Riccati, n = 8": (spec_of("zhuk2019-fig1", 256, 50_000, {}), "covariance", bilinear),
}


def ends(spec, names):
    """The states at the start, and a few steps later."""
    end = CHECKED * spec["time"]["dt"]
    short = {
        "time.end": end,
        "time.save_every": end,
        "ensemble.members": min(spec["ensemble"]["members"], 128),
    }
    dataset = twinrun.run(override(spec, short) | {"save": names}).dataset.isel(point=0)
    return (tuple(dataset[name].values[:, n] for name in names) for n in (0, 1))


def timer(advance, members):
    """What gives the microseconds of one member-step, over about a second."""
    steps = max(1, round(2 / seconds(lambda: advance(2), 2)))
    return lambda: seconds(lambda: advance(steps), 1) / steps / members * 1e6


def iterate(step, state, steps):
    for _ in range(steps):
        state = step(state)
    return state


def assert_agrees(found, expected, tolerance=1e-9):
    for ours, theirs in zip(expected, found, strict=True):
        np.testing.assert_allclose(theirs, ours, rtol=0, atol=tolerance * np.abs(ours).max())


def by_scipy(rate, start, dt, steps):
    """Adaptive RK45 on the first member, at a tolerance near RK4's own error."""
    cuts = np.cumsum([part[0].size for part in start])[:-1]

    def parts(flat):
        return [v.reshape(1, *part.shape[1:]) for v, part in zip(np.split(flat, cuts), start, strict=True)]

    def flat(arrays):
        return np.concatenate([part[0].ravel() for part in arrays])

    span = (0, steps * dt)
    return parts(
        solve_ivp(lambda t, u: flat(rate(*parts(u))), span, flat(start), rtol=1e-6, atol=1e-9).y[:, -1]
    )


def own_time(spec):
    return (
        run_seconds(spec)
        / spec["ensemble"]["members"]
        / round(spec["time"]["end"] / spec["time"]["dt"])
        * 1e6
    )


def peer_timers(spec, carried, peer):
    """Those of NumPy, JAX and SciPy, once each is seen to give twinrun's states."""

    def advancing(dt):
        step, traced = peers.rk4(*peer(np), dt), peers.rk4(*peer(jax.numpy), dt)
        compiled = jax.jit(lambda state, steps: jax.lax.fori_loop(0, steps, lambda _, u: traced(u), state))
        return partial(iterate, step), lambda state, steps: jax.block_until_ready(compiled(state, steps))

    # Two forms of one equation differ by the integrator's error, so they are checked with a shorter step.
    dt = spec["time"]["dt"]
    start, expected = ends(override(spec, {"time.dt": dt / 50}), ["truth", "estimate", carried])
    for advance in advancing(dt / 50):
        assert_agrees(advance(start, CHECKED), expected)
    solve = partial(by_scipy, peer(np)[0], start)
    assert_agrees(solve(dt / 50, CHECKED)[:1], [expected[0][:1]], 1e-4)

    def batched(advance):
        """At the better of two batch sizes."""
        sizes = {min(size, len(start[0])) for size in (32, 128)}
        return min(
            (timer(partial(advance, tuple(part[:n] for part in start)), n) for n in sizes), key=lambda f: f()
        )

    return *map(batched, advancing(dt)), lambda: seconds(lambda: solve(dt, 100), 1) / 100 * 1e6


def compare(name, spec, carried, peer):
    *timers, by_scipy = peer_timers(spec, carried, peer)
    ours, by_numpy, by_jax = in_turns(partial(own_time, spec), *timers)
    row(name, ours, by_jax / ours, by_numpy / ours, by_scipy() / ours)


def tangent_splitting():
    """The seconds are those of one member-step."""
    d, k = 18, 8
    spec, carried, peer = LORENZ96(d, k, 10, 128, 20_000)
    with on_cores(1):
        _, by_jax, _ = peer_timers(spec, carried, peer)
        own, theirs = in_turns(partial(own_time, spec), by_jax)
    # At each stage: the tangent and RK4's sums, Y'Y and its factor, and HY and its QR. Then one QR of Y.
    operations = 4 * (10 * d * k + d * k**2 + k**3 / 3 + 2 * d * k**2 + 2 * k**3) + 2 * d * k**2
    work = f"tangent splitting, Lorenz 96, d = {d}, batch"
    yield Ratio(work, "JAX", own / 1e6, theirs / 1e6, 10, operations)


def compare_3dvar():
    spec, members = spec_of("law2014-fig4", 2048, 100_000, {"truth.spinup": 0, "save": []}), 1024
    eta, dt = spec["filter"]["eta"], spec["time"]["dt"]
    step, random = peers.var3d(eta, 0.01, dt), np.random.default_rng(0)
    start, expected = (
        tuple(np.hstack(each).T)
        for each in ends(override(spec, {"observations.noise_std": 0}), ["truth", "estimate"])
    )
    assert_agrees(iterate(lambda state: step(state, 0), start, CHECKED), expected)
    state = tuple(np.resize(part, members) for part in start)

    @jax.jit
    def compiled(state, steps):
        def noise(n):
            return jax.random.normal(jax.random.fold_in(jax.random.key(0), n), (members,))

        return jax.lax.fori_loop(0, steps, lambda n, u: step(u, noise(n)), state)

    ours, by_jax, by_numpy = in_turns(
        partial(own_time, spec),
        timer(lambda steps: jax.block_until_ready(compiled(state, steps)), members),
        timer(partial(iterate, lambda u: step(u, random.standard_normal(members)), state), members),
    )
    row("3DVAR, Lorenz 63, white noise", ours, by_jax / ours, by_numpy / ours, None)


@on_cores(1)
def filters():
    heading("work", "microseconds a member-step", "times JAX", "times NumPy", "times solve_ivp")
    for name, case in FILTERS.items():
        compare(name, *case)
    compare_3dvar()


def dapper():
    python = os.environ.get("DAPPER_PYTHON", ".venv-dapper/bin/python")
    if not Path(python).exists():
        print(f"\nDAPPER is left out, since there is no {python}.")
        return
    script, env = Path(__file__).with_name("dapper_cycles.py"), os.environ | {"MPLBACKEND": "agg"}
    with on_cores(1):
        output = subprocess.run(
            [python, script], check=True, stdout=subprocess.PIPE, text=True, env=env
        ).stdout
    spec = twinrun.preset("sakov2008")
    cases = spec.pop("cases")
    for name, (theirs, their_score) in json.loads(output.splitlines()[-1]).items():
        members = 1024 if name == "3DVAR" else 128
        own = override(spec, cases[name] | {"ensemble.members": members, "time.end": 50})
        score = twinrun.run(own, workers=1).statistics()["points"][0]["rmse"]["median"]
        assert abs(score / their_score - 1) < 0.2, (name, score, their_score)
        with on_cores(1):
            (ours,) = in_turns(partial(own_time, own))
        yield Ratio(f"{name}, Lorenz 96, d = 40, batch", "DAPPER", ours / 1e6, theirs)


def ratio(first, second):
    return operator.truediv(*in_turns(partial(run_seconds, first), partial(run_seconds, second), rounds=9))


@on_cores(1)
def equations():
    built_in = override(FILTERS["tangent splitting, d = 18, k = 8"][0], {"ensemble.members": 128})
    names = [f"x{i}" for i in range(18)]
    sides = {
        x: f"({names[(i + 1) % 18]} - {names[i - 2]}) * {names[i - 1]} - {x} + F" for i, x in enumerate(names)
    }
    typed = {
        "a stencil": {"dim": 18, "stencil": "(x[i+1] - x[i-2]) * x[i-1] - x[i] + F"},
        "18 equations": {"equations": sides},
    }
    heading("Lorenz 96 typed as", "time over the built-in model's")
    for name, model in typed.items():
        spec = built_in | {"model": {"name": "equations", "parameters": {"F": 8}, **model}}
        row(name, ratio(spec, built_in))


@on_cores(1)
def stragglers():
    """Against a run with no early stops that does the same number of member-steps."""
    spec = override(twinrun.preset("frank2018-fig2"), {"ensemble.members": 400})
    needed = float(twinrun.run(spec).dataset["end_time"].mean())
    even = override(spec, {"time.end": round(needed), "time.stop_below": None})
    heading("Figure 2, 400 members", "share of all steps that are needed", "time over that of those steps")
    row("`stop_below`", needed / spec["time"]["end"], ratio(spec, even))


if __name__ == "__main__":
    main([filters, equations, stragglers])
