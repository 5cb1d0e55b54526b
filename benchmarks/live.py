"""A live filter's update beside filterpy's."""

import time

import numpy as np
import twinrun
from filterpy.kalman import KalmanFilter
from measure import heading, in_turns, main, row

UPDATES = 20_000
STEP = np.kron(np.eye(2), [[1, 0.1], [0, 1]])
MODEL_NOISE = 0.01 * np.kron(np.eye(2), [[0.1**3 / 3, 0.1**2 / 2], [0.1**2 / 2, 0.1]])
TRACKER = {
    "model": {"name": "linear_map", "matrix": STEP},
    "observations": {"operator": {"kind": "components", "indices": [0, 2]}, "noise_std": 0.5},
    "filter": {"name": "kalman", "initial_covariance": 10, "model_covariance": MODEL_NOISE},
    "ensemble": {"initial": [0, 0, 0, 0]},
    "time": {"dt": 1},
}
"""A point that moves in a plane at a nearly constant velocity."""


def update():
    """Each reads its estimate after every measurement."""
    values = 0.5 * np.random.default_rng(0).normal(size=(UPDATES, 2))
    ends = {}

    def ours():
        live = twinrun.Filter(TRACKER)
        start = time.perf_counter()
        for step, measured in enumerate(values, 1):
            live.update(step, measured)
            ends["ours"] = live.estimate
        return time.perf_counter() - start

    def theirs():
        peer = KalmanFilter(dim_x=4, dim_z=2)
        peer.x, peer.P, peer.F, peer.Q = np.zeros(4), 10 * np.eye(4), STEP, MODEL_NOISE
        peer.H, peer.R = np.eye(4)[[0, 2]], 0.25 * np.eye(2)
        start = time.perf_counter()
        for measured in values:
            peer.predict()
            peer.update(measured)
            ends["theirs"] = peer.x
        return time.perf_counter() - start

    own, peer = in_turns(ours, theirs, rounds=7)
    np.testing.assert_allclose(ends["ours"], ends["theirs"], rtol=1e-9)
    heading("microseconds an update", "filterpy", "times as fast")
    row(1e6 * own / UPDATES, 1e6 * peer / UPDATES, peer / own)


if __name__ == "__main__":
    main([update])
