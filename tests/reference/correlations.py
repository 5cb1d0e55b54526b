"""Gaussian correlations on a grid, as sums over the images of each point."""

import functools

import numpy as np


def along(axis, length_scale, wall="fixed"):
    periodic = axis.get("periodic", True)
    x = np.linspace(0, axis["length"], axis["points"], endpoint=not periodic)
    shifts = np.arange(-20, 21) * axis["length"] * (1 if periodic else 2)

    def summed(distances):
        return np.exp(-((distances[..., None] + shifts) ** 2) / 2 / length_scale**2).sum(axis=-1)

    sign = 0 if periodic else -1 if wall == "fixed" else 1
    found = summed(x[:, None] - x) + sign * summed(x[:, None] + x)
    variances = np.full(len(x), found.diagonal().max()) if sign < 0 else found.diagonal()
    return found / np.sqrt(np.outer(variances, variances))


def correlations(grid, length_scale, wall="fixed"):
    return functools.reduce(
        np.kron, [along(grid[name], length_scale, wall) for name in "zyx" if name in grid]
    )
