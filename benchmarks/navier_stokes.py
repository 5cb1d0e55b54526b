"""An ensemble of Kolmogorov flows against the same equations in JAX and with SciPy's FFT, on one core."""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import twinrun
from measure import Ratio, in_turns, on_cores, run_seconds, seconds
from scipy import fft

jax.config.update("jax_enable_x64", True)

STATES = 25
SIZES = (64, 0.02, 600), (128, 0.01, 200), (256, 0.005, 50)
"""The points along a side, the step, and the number of steps."""


def stepper(side, dt, transforms):
    """A step of RK4. It stays in the spectrum, and so takes five transforms for each stage."""
    kx, ky = np.meshgrid(fft.rfftfreq(side, 1 / side), fft.fftfreq(side, 1 / side))
    squares = kx**2 + ky**2
    to_psi = 1 / np.where(squares > 0, squares, np.inf)
    kept = 3 * np.maximum(kx, abs(ky)) < side
    kx, ky = (np.where(2 * abs(k) < side, k, 0) for k in (kx, ky))  # the shortest wave has no slope
    factors = 1j * np.array([ky * to_psi, -kx * to_psi, kx, ky])
    damping = 0.01 * squares + 0.1
    forcing = fft.rfft2(np.outer(4 * np.cos(8 * np.pi * np.arange(side) / side), np.ones(side)))

    def rate(w):
        u, v, along_x, along_y = (transforms.irfft2(factor * w, (side, side)) for factor in factors)
        return -damping * w - forcing - kept * transforms.rfft2(u * along_x + v * along_y)

    def step(w):
        first = rate(w)
        second = rate(w + dt / 2 * first)
        third = rate(w + dt / 2 * second)
        return w + dt / 6 * (first + 2 * (second + third) + rate(w + dt * third))

    return step


def with_scipy(side, dt):
    step = stepper(side, dt, fft)

    def advance(w, steps):
        spectrum = fft.rfft2(w)
        for _ in range(steps):
            spectrum = step(spectrum)
        return fft.irfft2(spectrum, (side, side))

    return advance


def with_jax(side, dt):
    step = stepper(side, dt, jnp.fft)

    @jax.jit
    def advance(w, steps):
        spectrum = jax.lax.fori_loop(0, steps, lambda _, spectrum: step(spectrum), jnp.fft.rfft2(w))
        return jnp.fft.irfft2(spectrum, (side, side))

    return lambda w, steps: np.asarray(advance(w, steps))


def built_in(side):
    return {"name": "navier_stokes", "points": side}


def typed(side):
    axis = {"points": side, "length": 2 * math.pi}
    return {
        "name": "equations",
        "grid": {"x": axis, "y": axis},
        "derivatives": "spectral",
        "definitions": {"psi": "-inverse_laplacian(w)"},
        "stencil": {"w": "jacobian(psi, w) + nu * laplacian(w) - 0.1 * w - 4 * cos(4 * y)"},
        "parameters": {"nu": 0.01},
    }


def forecast(model, dt, steps):
    """An ensemble that is observed only once, at the end. With the truth it has `STATES` states."""
    end = round(steps * dt, 9)
    return {
        "model": model,
        "truth": {"initial": {"kind": "normal", "length_scale": 0.5, "zero_mean": True}},
        "observations": {"operator": {"kind": "points", "count": 1}, "interval": end, "noise_std": 1},
        "filter": {"name": "enkf", "particles": STATES - 1},
        "ensemble": {"members": 1, "initial_std": 0.01, "initial_length_scale": 0.2},
        "time": {"dt": dt, "end": end, "save_every": end},
        "tolerances": [],
        "save": ["truth"],
    }


def first_and_last(spec, side):
    return twinrun.run(spec, workers=1).dataset["truth"].values.reshape(2, side, side)


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, atol=1e-9 * np.abs(expected).max())


def for_all(advance, states, steps, of):
    """The seconds for all states and `of` steps, from those for fewer."""
    return seconds(lambda: advance(states, steps), 1) * STATES / math.prod(states.shape[:-2]) * of / steps


def navier_stokes():
    """Each peer takes the states one by one, and also all at once."""
    for side, dt, steps in SIZES:
        spec = forecast(built_in(side), dt, steps)
        first, last = first_and_last(spec, side)
        ensemble = np.repeat(first[None], STATES, axis=0)
        timers = []
        with on_cores(1):
            for name, advance in ("JAX", with_jax(side, dt)), ("SciPy", with_scipy(side, dt)):
                assert_close(advance(first, steps), last)
                assert_close(advance(ensemble, 1)[-1], advance(first, 1))
                for states, few in (first, steps // 2), (ensemble, max(steps // 50, 2)):
                    timers.append((name, partial(for_all, advance, states, few, steps)))
            own, *others = in_turns(partial(run_seconds, spec), *(timer for _, timer in timers))
        least, peer = min(zip(others, (name for name, _ in timers), strict=True))
        transforms = STATES * steps * 4 * 5
        operations = transforms * 2.5 * side**2 * math.log2(side**2)
        yield Ratio(f"Navier-Stokes, {side} x {side}, {STATES} states", peer, own, least, 2.5, operations)


def typed_flow():
    side, dt, steps = SIZES[0]
    specs = [forecast(model(side), dt, steps) for model in (typed, built_in)]
    assert_close(*(first_and_last(spec, side) for spec in specs))
    with on_cores(1):
        own, peer = in_turns(*(partial(run_seconds, spec) for spec in specs))
    yield Ratio("the same flow typed as equations", "the built-in one", own, peer, 0.85)
