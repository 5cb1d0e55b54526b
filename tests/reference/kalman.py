"""The Kalman filter and smoother in plain NumPy, with full covariances."""

import numpy as np
from scipy.linalg import expm


def van_loan(a, q, dt):
    """The propagator and the noise's covariance over dt, for dx = Ax dt + noise of intensity q."""
    d = len(a)
    both = expm(np.block([[-a, q], [np.zeros((d, d)), a.T]]) * dt)
    return both[d:, d:].T, both[d:, d:].T @ both[:d, d:]


def update(x, p, innovation, h, r):
    """Rows whose innovation is NaN are missing. The log density comes last."""
    seen = ~np.isnan(innovation)
    v, h, r = innovation[seen], h[seen], r[np.ix_(seen, seen)]
    s = h @ p @ h.T + r
    gain = p @ h.T @ np.linalg.inv(s)
    density = -(v @ np.linalg.solve(s, v) + np.linalg.slogdet(2 * np.pi * s)[1]) / 2
    return x + gain @ v, p - gain @ s @ gain.T, density


def linear(a, q, h, x, p, times, values, covariances):
    """The means, the covariances and the log densities, from t = 0."""
    found = []
    for gap, y, r in zip(np.diff(times, prepend=0), values, covariances, strict=True):
        f, noise = van_loan(a, q, gap)
        x, p, density = update(f @ x, f @ p @ f.T + noise, y - h @ f @ x, h, r)
        found.append((x, p, density))
    return [np.array(each) for each in zip(*found, strict=True)]


def smoothed(a, q, times, means, covariances):
    """Rauch, Tung & Striebel's backward pass over what `linear` gives."""
    means, covariances = means.copy(), covariances.copy()
    for n in reversed(range(len(times) - 1)):
        f, noise = van_loan(a, q, times[n + 1] - times[n])
        forecast = f @ covariances[n] @ f.T + noise
        gain = covariances[n] @ f.T @ np.linalg.pinv(forecast)
        means[n] += gain @ (means[n + 1] - f @ means[n])
        covariances[n] += gain @ (covariances[n + 1] - forecast) @ gain.T
    return means, covariances
