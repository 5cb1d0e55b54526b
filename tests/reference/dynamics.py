"""Models and integrators in plain NumPy, as the papers print them."""

import numpy as np


def lorenz96(x, forcing=8.0):
    return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + forcing


def jacobian(f, x):
    """By the complex step, which is exact to rounding."""
    return np.array([f(x + 1e-30j * unit).imag * 1e30 for unit in np.eye(len(x))]).T


def rk4(rate, state, dt):
    """`state` is a list of arrays."""
    slopes = [rate(*state)]
    for reach in (dt / 2, dt / 2, dt):
        slopes.append(rate(*(u + reach * s for u, s in zip(state, slopes[-1], strict=True))))
    return [u + dt / 6 * (a + 2 * b + 2 * c + d) for u, a, b, c, d in zip(state, *slopes, strict=True)]


def euler(rate, state, dt):
    return [u + dt * s for u, s in zip(state, rate(*state), strict=True)]


def gram_schmidt(a):
    """Thin QR with a positive diagonal, in which a dependent column becomes zero."""
    q = np.zeros_like(a)
    for j, column in enumerate(a.T):
        rest = column - q @ (q.T @ column)
        rest -= q @ (q.T @ rest)
        if np.linalg.norm(rest) > 1e-10 * np.linalg.norm(a):
            q[:, j] = rest / np.linalg.norm(rest)
    return q, q.T @ a


def fourier(dim, count):
    angle = 2 * np.pi * np.arange(dim) / dim
    waves = [np.ones(dim)] + [wave(m * angle) for m in range(1, dim) for wave in (np.cos, np.sin)]
    return np.array([wave / np.linalg.norm(wave) for wave in waves[:count]])
