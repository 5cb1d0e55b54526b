"""A stepper and an analysis that a service can offer, once this package is installed beside it."""

import numpy as np


def henon(t: float, x: np.ndarray, dt: float, a: float = 1.4, b: float = 0.3) -> np.ndarray:
    """Hénon's (1976) map."""
    return np.array([1 - a * x[0] ** 2 + x[1], b * x[0]])


def stochastic_enkf(
    particles: np.ndarray,
    observed: np.ndarray,
    y: np.ndarray,
    noise_covariance: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Each particle moves towards its own noisy copy of the observation."""
    count = len(particles)
    anomalies, seen = particles - particles.mean(axis=0), observed - observed.mean(axis=0)
    noise = rng.standard_normal(observed.shape) @ np.linalg.cholesky(noise_covariance).T
    noise = (noise - noise.mean(axis=0)) * np.sqrt(count / (count - 1))
    gain = np.linalg.solve(seen.T @ seen + (count - 1) * noise_covariance, seen.T @ anomalies)
    return particles + (y + noise - observed) @ gain
