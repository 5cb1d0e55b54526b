"""The built-in flows against the same equations in plain NumPy, on one core."""

import time

import numpy as np
import twinrun
from measure import heading, in_turns, main, on_cores, row, run_seconds
from scipy import fft

STATES = 25


def rk4(rate, x, dt, steps):
    for _ in range(steps):
        first = rate(x)
        second = rate(x + dt / 2 * first)
        third = rate(x + dt / 2 * second)
        x = x + dt / 6 * (first + 2 * (second + third) + rate(x + dt * third))
    return x


def kolmogorov(side):
    """It stays in the spectrum, and so takes five transforms for each stage."""
    kx, ky = np.meshgrid(fft.rfftfreq(side, 1 / side), fft.fftfreq(side, 1 / side))
    squares = kx**2 + ky**2
    to_psi = 1 / np.where(squares > 0, squares, np.inf)
    factors = 1j * np.array([ky * to_psi, -kx * to_psi, kx, ky])
    kept = 3 * np.maximum(kx, abs(ky)) < side
    damping = 0.01 * squares + 0.1
    forcing = fft.rfft2(np.outer(4 * np.cos(8 * np.pi * np.arange(side) / side), np.ones(side)))

    def rate(w):
        u, v, along_x, along_y = fft.irfft2(factors * w)
        return -damping * w - forcing - kept * fft.rfft2(u * along_x + v * along_y)

    return lambda w, dt, steps: fft.irfft2(rk4(rate, fft.rfft2(w), dt, steps))


def basin(side):
    """It integrates the potential vorticity."""
    h = 1 / (side - 1)
    along = -((2 / h * np.sin(np.pi * h / 2 * np.arange(1, side - 1))) ** 2)
    eigenvalues = np.add.outer(along, along) - 1600
    wind = 2 * np.pi * np.sin(2 * np.pi * h * np.arange(1, side - 1))[:, None]

    def walled(inside):
        whole = np.zeros((side, side))
        whole[1:-1, 1:-1] = inside
        return whole

    def laplacian(a):
        return walled((a[2:, 1:-1] + a[:-2, 1:-1] + a[1:-1, 2:] + a[1:-1, :-2] - 4 * a[1:-1, 1:-1]) / h**2)

    def stream(q):
        return walled(fft.idstn(fft.dstn(q[1:-1, 1:-1], 1) / eigenvalues, 1))

    def rate(q):
        psi = stream(q)
        psi_x, q_x = (a[:, 2:] - a[:, :-2] for a in (psi, q))
        psi_y, q_y = (a[2:] - a[:-2] for a in (psi, q))
        flux_x = psi[1:-1] * q_y - q[1:-1] * psi_y
        flux_y = q[:, 1:-1] * psi_x - psi[:, 1:-1] * q_x
        jacobian = psi_x[1:-1] * q_y[:, 1:-1] - psi_y[:, 1:-1] * q_x[1:-1]
        jacobian += flux_x[:, 2:] - flux_x[:, :-2] + flux_y[2:] - flux_y[:-2]
        friction = 2e-12 * laplacian(laplacian(q + 1600 * psi))[1:-1, 1:-1]
        return walled(-psi_x[1:-1] / (2 * h) - 1e-5 / (12 * h**2) * jacobian - friction - wind)

    return lambda psi, dt, steps: stream(rk4(rate, laplacian(psi) - 1600 * psi, dt, steps))


def forecast(name, side, dt, steps):
    """An ensemble that is observed only once, at the end. With the truth it has `STATES` states."""
    end = round(steps * dt, 9)
    return {
        "model": {"name": name, "points": side},
        "observations": {"operator": {"kind": "points", "count": 1}, "interval": end, "noise_std": 1},
        "filter": {"name": "enkf", "particles": STATES - 1},
        "ensemble": {"members": 1, "initial_std": 0.01, "initial_length_scale": 0.2},
        "time": {"dt": dt, "end": end, "save_every": end},
        "tolerances": [],
        "save": ["truth"],
    }


def ensembles():
    heading("flow", "points", "microseconds a state and step", "NumPy", "times as fast")
    for name, peer, side, dt, steps in [
        ("navier_stokes", kolmogorov, 64, 0.02, 400),
        ("navier_stokes", kolmogorov, 128, 0.01, 120),
        ("navier_stokes", kolmogorov, 256, 0.005, 30),
        ("quasi_geostrophic", basin, 129, 1.25, 120),
    ]:
        spec, advance = forecast(name, side, dt, steps), peer(side)
        first, last = twinrun.run(spec, workers=1).dataset["truth"].values.reshape(2, side, side)

        def numpy_seconds(advance=advance, first=first, last=last, dt=dt, steps=steps):
            start = time.perf_counter()
            for _ in range(3):
                found = advance(first, dt, steps)
            seconds = time.perf_counter() - start
            np.testing.assert_allclose(found, last, atol=1e-7 * np.abs(last).max())
            return seconds / 3 * STATES

        with on_cores(1):
            own, theirs = in_turns(lambda spec=spec: run_seconds(spec), numpy_seconds)
        row(name, f"{side} x {side}", 1e6 * own / STATES / steps, 1e6 * theirs / STATES / steps, theirs / own)


if __name__ == "__main__":
    main([ensembles])
