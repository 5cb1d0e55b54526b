"""Ensemble and extended Kalman filters on Lorenz 96, for NumPy and for JAX. Each gives one cycle of one run.

Every site is observed with noise of variance 1, once in each step.
"""

import numpy as np
from scipy import linalg

DT = 0.05


def padded(xp, x):
    """Rows i - 2, i - 1 and i + 1, as views of one copy."""
    around = xp.concatenate([x[-2:], x, x[:1]])
    return around[:-3], around[1:-2], around[3:]


def rk4(rate, *state):
    total = slope = rate(*state)
    for reach, weight in ((DT / 2, 2), (DT / 2, 2), (DT, 1)):
        slope = rate(*(u + reach * s for u, s in zip(state, slope, strict=True)))
        total = [t + weight * s for t, s in zip(total, slope, strict=True)]
    return [u + DT / 6 * t for u, t in zip(state, total, strict=True)]


def lorenz96(xp, x):
    far, left, right = padded(xp, x)
    return (right - far) * left - x + 8


def etkf(xp, inflation):
    """The state is the particles, one in each column."""

    def cycle(particles, y):
        (particles,) = rk4(lambda x: [lorenz96(xp, x)], particles)
        count, mean = particles.shape[1], particles.mean(axis=1)
        anomalies = particles - mean[:, None]
        values, vectors = xp.linalg.eigh(anomalies.T @ anomalies + (count - 1) * xp.eye(count))
        shift = vectors @ (vectors.T @ (anomalies.T @ (y - mean)) / values)
        root = vectors * xp.sqrt((count - 1) / values) @ vectors.T
        return mean[:, None] + anomalies @ (inflation * root + shift[:, None])

    return cycle


def kalman(xp, inflation):
    """The state is the estimate and a root of its covariance. So only one matrix passes through the model."""

    def rate(x, root):
        (far, left, right), (root_far, root_left, root_right) = padded(xp, x[:, None]), padded(xp, root)
        return lorenz96(xp, x), left * (root_right - root_far) + (right - far) * root_left - root

    def cycle(state, y):
        x, root = rk4(rate, *state)
        root = root * inflation ** (DT / 2)
        factor = xp.linalg.cholesky(root.T @ root + xp.eye(len(x)))
        if xp is np:
            root = linalg.solve_triangular(factor, root.T, lower=True, check_finite=False).T
        else:
            from jax.scipy.linalg import solve_triangular

            root = solve_triangular(factor, root.T, lower=True).T
        return x + root @ (root.T @ (y - x)), root

    return cycle
