"""An LETKF that makes one analysis for each component."""

import numpy as np
from scipy.linalg import sqrtm

STD = 0.5  # of the observations


@np.vectorize(otypes=[float])
def gaspari_cohn(r):
    if r <= 1:
        return 1 - 5 / 3 * r**2 + 5 / 8 * r**3 + r**4 / 2 - r**5 / 4
    return 4 - 5 * r + 5 / 3 * r**2 + 5 / 8 * r**3 - r**4 / 2 + r**5 / 12 - 2 / (3 * r) if r < 2 else 0


def local_analysis(e, h, y, weights, update, perturbations):
    """`weights` has the tapers of the observations for each component."""
    count, out = e.shape[1], e.copy()
    x = e - e.mean(axis=1, keepdims=True)
    seen, innovation = h @ x, y - h @ e.mean(axis=1)
    for i, taper in enumerate(weights):
        weighted = seen.T * taper / STD**2
        inverse = np.linalg.inv((count - 1) * np.eye(count) + weighted @ seen)
        gain = x[i] @ inverse @ weighted
        if update == "sqrt":
            out[i] += gain @ innovation + x[i] @ sqrtm((count - 1) * inverse) - x[i]
        elif update == "deterministic":
            out[i] += gain @ (innovation[:, None] - seen / 2)
        else:
            out[i] += gain @ (innovation[:, None] + STD * perturbations - seen)
    return out
