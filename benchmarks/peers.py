"""The same filters in batched array code, for NumPy and for JAX. Members are the first axis."""

import jax
import numpy as np
import scipy.linalg


class Lorenz96:
    def __init__(self, xp):
        self.roll = xp.roll

    def rate(self, x):
        return (self.roll(x, -1, 1) - self.roll(x, 2, 1)) * self.roll(x, 1, 1) - x + 8

    def tangent(self, x, v):
        x, roll = x[..., None], self.roll
        return (
            roll(x, 1, 1) * (roll(v, -1, 1) - roll(v, 2, 1))
            + (roll(x, -1, 1) - roll(x, 2, 1)) * roll(v, 1, 1)
            - v
        )


class Burgers:
    def __init__(self, xp):
        self.sides = lambda u: (xp.roll(u, 1, 1), xp.roll(u, -1, 1))

    def rate(self, u):
        left, right = self.sides(u)
        return u.shape[1] / 6 * (left - right) * (left + u + right)

    def tangent(self, u, v):
        (left, right), (before, after), u = self.sides(u[..., None]), self.sides(v), u[..., None]
        return u.shape[1] / 6 * ((2 * left + u) * before + (left - right) * v - (2 * right + u) * after)

    def skew(self, u, v):
        (left, right), (before, after), u = self.sides(u[..., None]), self.sides(v), u[..., None]
        return u.shape[1] / 6 * ((left + u) * before - (right + u) * after)


def fourier_rows(count, dim):
    """The rows 1, cos 1, sin 1, cos 2 and so on, of length 1."""
    row = np.arange(count)[:, None]
    angles = 2 * np.pi * ((row + 1) // 2) * np.arange(dim) / dim
    waves = np.where((row > 0) & (row % 2 == 0), np.sin(angles), np.cos(angles))
    return waves / np.linalg.norm(waves, axis=1, keepdims=True)


def lapack_qr(xp, a):
    q, r = xp.linalg.qr(a)
    return q * xp.sign(xp.diagonal(r, axis1=1, axis2=2))[:, None]


def unrolled_qr(xp, a):
    """Gram-Schmidt, which XLA fuses. For a few columns it beats LAPACK there."""
    rest, done = [a[..., j] for j in range(a.shape[2])], []
    while rest:
        done.append(rest[0] / xp.sqrt((rest[0] ** 2).sum(1, keepdims=True)))
        rest = [column - (done[-1] * column).sum(1, keepdims=True) * done[-1] for column in rest[1:]]
    return xp.stack(done, 2)


def tangent_splitting(xp, model, h, gain):
    """The rate of (truth, estimate, basis), and what follows each step. H has orthonormal rows.

    A few directions are quicker with the projection in their rate, and many with a Cholesky factor.
    """
    few = len(h) <= 20
    qr = unrolled_qr if few and xp is not np else lapack_qr
    solve = (scipy if xp is np else jax.scipy).linalg.solve_triangular

    def rate(z, x, q, first=False):
        turn, pull = model.tangent(x, q), qr(xp, h @ q).mT @ ((z - x) @ h.T)[..., None]
        if few:
            m = q.mT @ turn
            turn = turn - q @ (xp.triu(m) + xp.triu(m.mT, 1))
        elif not first:
            pull = solve(xp.linalg.cholesky(q.mT @ q).mT, pull)
        return model.rate(z), model.rate(x) + gain * (q @ pull)[..., 0], turn

    return rate, lambda z, x, q: (z, x, qr(xp, q))


def riccati(xp, model, product, h, r, q):
    def rate(z, x, p, first=False):
        ap, g = product(x, p), p @ h.T
        correction = r * (g * ((z - x) @ h.T)[:, None]).sum(2)
        return model.rate(z), model.rate(x) + correction, ap + ap.mT - r * g @ g.mT + q * xp.eye(h.shape[1])

    return rate, lambda *state: state


def rk4(rate, settle, dt):
    def step(state):
        total = slope = rate(*state, first=True)
        for reach, weight in ((dt / 2, 2), (dt / 2, 2), (dt, 1)):
            slope = rate(*(u + reach * s for u, s in zip(state, slope, strict=True)))
            total = [t + weight * s for t, s in zip(total, slope, strict=True)]
        return tuple(settle(*(u + dt / 6 * t for u, t in zip(state, total, strict=True))))

    return step


def var3d(eta, std, dt):
    """An Euler-Maruyama step on shifted Lorenz 63. Each component is its own array, which is fastest."""

    def moved(x, y, z):
        return x + dt * 10 * (y - x), y - dt * (10 * x + y + x * z), z + dt * (x * y - 8 / 3 * (z + 38))

    def step(state, noise):
        (x, y, z), pull = moved(*state[3:]), (dt * (state[0] - state[3]) + std * dt**0.5 * noise) / eta
        return *moved(*state[:3]), x + pull, y, z

    return step
