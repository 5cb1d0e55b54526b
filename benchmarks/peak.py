"""The core's rate of multiply-adds, with nothing to load and nothing to wait for."""

import numba
from measure import seconds
from twinrun.core.simd import WIDTH, splat, whole

STEPS = 200_000_000


@numba.njit
def _chains(x, steps):
    u, v = splat(x), splat(1.0 - x)
    a, b, c, d, e, f, g, h, i, j = u, u + 1, u + 2, u + 3, u + 4, u + 5, u + 6, u + 7, u + 8, u + 9
    for _ in range(steps):
        a, b, c, d, e = a * u + v, b * u + v, c * u + v, d * u + v, e * u + v
        f, g, h, i, j = f * u + v, g * u + v, h * u + v, i * u + v, j * u + v
    return whole(a + b + c + d + e + f + g + h + i + j)


def gflops():
    return 20 * WIDTH * STEPS / seconds(lambda: _chains(0.5, STEPS)) / 1e9
