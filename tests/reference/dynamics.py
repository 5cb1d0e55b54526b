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


def lorenz63(state):
    x, y, z = state
    return np.array([10 * (y - x), 28 * x - y - x * z, x * y - 8 / 3 * z])


def burgers(u, length=1.0):
    """Frank & Zhuk (2018), (35)."""
    right, left = np.roll(u, -1), np.roll(u, 1)
    return -len(u) / (6 * length) * (u * (right - left) + right**2 - left**2)


def burgers_matrix(u):
    """B(u) of Zhuk & Polyakov (2019): skew-symmetric, with B(u) u the rate."""
    d = np.roll(np.eye(len(u)), 1, axis=1) - np.roll(np.eye(len(u)), -1, axis=1)
    return -len(u) / 6 * (np.diag(u) @ d + d @ np.diag(u))


def wavevectors(modes):
    span = range(-modes, modes + 1)
    return sorted(((a, b) for a in span for b in span if (a, b) > (0, 0)), key=lambda k: (np.dot(k, k), k))


def euler2d(x, modes):
    """By the convolution of complex Fourier coefficients."""
    half = wavevectors(modes)
    w = {k: (x[2 * n] - 1j * x[2 * n + 1]) / 2**0.5 for n, k in enumerate(half)}
    w |= {(-a, -b): value.conjugate() for (a, b), value in w.items()}
    rates = [
        sum(
            (p[1] * k[0] - p[0] * k[1]) / np.dot(p, p) * w[p] * w.get((k[0] - p[0], k[1] - p[1]), 0)
            for p in w
        )
        for k in half
    ]
    return 2**0.5 * np.array([(rate.real, -rate.imag) for rate in rates]).ravel()
