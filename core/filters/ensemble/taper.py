"""The weight of an observation at a distance: Gaspari & Cohn (1999), (4.10), of r half-widths."""

import numpy as np

from ...compiler import Lanes, kernel, where
from ...schema.section import Floats

HALF_WIDTH = 1.82  # radii; the taper is then about exp(-1/2) at one radius
REACH = 2 * HALF_WIDTH
NOTICED = 1.76 * HALF_WIDTH  # radii, beyond which the taper is below a thousandth


def tapers(r: Floats) -> Floats:
    """For r below 2."""
    near = np.polyval([-1 / 4, 1 / 2, 5 / 8, -5 / 3, 0, 1], r)
    far = np.polyval([1 / 12, -1 / 2, 5 / 8, 5 / 3, -5, 4], r) - 2 / (3 * np.maximum(r, 1))
    return np.where(r <= 1, near, far).clip(0)


@kernel
def taper(r: Lanes) -> Lanes:
    """The outer piece is factored, so that it cannot round below zero."""
    near = 1.0 + r * r * (-5.0 / 3.0 + r * (5.0 / 8.0 + r * (0.5 - 0.25 * r)))
    left = (2.0 - r) * (2.0 - r)
    far = left * left * (r * (2.0 * r + 4.0) - 1.0) / (24.0 * r)
    return where(r < 1.0, near, where(r < 2.0, far, 0.0))
