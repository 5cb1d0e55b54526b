"""The extended, the unscented and the particle filter on Lorenz 63 in JAX. Each returns its analyses."""

import jax
import jax.numpy as jnp

jax.config.update("jax_enable_x64", True)
START, VARIANCE, DT, STEPS = jnp.array([1.509, -1.531, 25.46]), 2.0, 0.01, 25


def rate(x):
    return jnp.stack([10 * (x[1] - x[0]), x[0] * (28 - x[2]) - x[1], x[0] * x[1] - 8 / 3 * x[2]])


def forecast(x):
    def step(_, x):
        a = rate(x)
        b = rate(x + DT / 2 * a)
        c = rate(x + DT / 2 * b)
        return x + DT / 6 * (a + 2 * b + 2 * c + rate(x + DT * c))

    return jax.lax.fori_loop(0, STEPS, step, x)


def twins(runs, cycles):
    """Truths and observations, as (run, cycle, component)."""
    first, second = jax.random.split(jax.random.key(0))
    starts = START[:, None] + VARIANCE**0.5 * jax.random.normal(first, (3, runs))
    truths = jax.lax.scan(lambda x, _: (forecast(x),) * 2, starts, length=cycles)[1].transpose(2, 0, 1)
    return truths, truths + VARIANCE**0.5 * jax.random.normal(second, truths.shape)


def kalman(key, observations, inflation=180.0):
    def cycle(state, y):
        x, p = state
        slopes, x = jax.jacfwd(lambda x: (forecast(x),) * 2, has_aux=True)(x)
        p = inflation ** (DT * STEPS) * slopes @ p @ slopes.T
        gain = jnp.linalg.solve(p + VARIANCE * jnp.eye(3), p).T
        x = x + gain @ (y - x)
        return (x, p - gain @ p), x

    return jax.lax.scan(cycle, (START, VARIANCE * jnp.eye(3)), observations)[1]


def unscented(key, observations, inflation=1.3):
    def cycle(state, y):
        x, p = state
        root = jnp.linalg.cholesky(3 * p)
        points = forecast(x[:, None] + jnp.hstack([jnp.zeros((3, 1)), root, -root]))
        x = points[:, 1:].mean(axis=1)
        spread = points - x[:, None]
        p = inflation ** (DT * STEPS) * (spread * jnp.array([2.0] + [1 / 6] * 6)) @ spread.T
        gain = jnp.linalg.solve(p + VARIANCE * jnp.eye(3), p).T
        x = x + gain @ (y - x)
        return (x, p - gain @ p), x

    return jax.lax.scan(cycle, (START, VARIANCE * jnp.eye(3)), observations)[1]


def particle(key, observations, count=800, jitter=0.9, share=0.2):
    def cycle(state, y):
        key, x, weights = state
        key, offset, shake = jax.random.split(key, 3)
        x = forecast(x)
        weights = jax.nn.softmax(jnp.log(weights) - ((y[:, None] - x) ** 2).sum(axis=0) / (2 * VARIANCE))
        mean, squares = x @ weights, weights @ weights
        covariance = ((x - mean[:, None]) * weights) @ (x - mean[:, None]).T / (1 - squares)
        picked = jnp.cumsum(weights).searchsorted((jnp.arange(count) + jax.random.uniform(offset)) / count)
        copied = (picked == jnp.roll(picked, 1)) | (picked == jnp.roll(picked, -1))
        noise = jnp.linalg.cholesky(covariance + 1e-12 * jnp.eye(3)) @ jax.random.normal(shake, x.shape)
        due = squares * count * share >= 1
        x = jnp.where(due, x[:, picked] + copied * jitter * count ** (-1 / 7) * noise, x)
        return (key, x, jnp.where(due, 1 / count, weights)), mean

    first = START[:, None] + VARIANCE**0.5 * jax.random.normal(key, (3, count))
    return jax.lax.scan(cycle, (key, first, jnp.full(count, 1 / count)), observations)[1]
