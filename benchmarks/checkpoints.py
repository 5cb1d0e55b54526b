"""The share of a long run's time that goes on its checkpoints and its reports of progress."""

import time
from unittest import mock

from measure import heading, main, row, run_seconds
from twinrun.worker.checkpoints import Checkpoints

SECONDS = 45
LETKF = {
    "model": {"name": "lorenz96", "dim": 1000},
    "observations": {"interval": 0.05, "noise_std": 1},
    "filter": {"name": "enkf", "particles": 20, "localization_radius": 4, "inflation": 1.02},
    "ensemble": {"initial_std": 1},
    "tolerances": [],
    "save": ["truth", "estimate", "estimate_std"],
}
KALMAN = LETKF | {"filter": {"name": "kalman", "inflation": 2}, "save": []}


def share():
    """Differences between whole runs would be lost in their noise, so the time is taken where it is spent."""
    heading("run", "seconds", "checkpoints", "percent of the time")
    look = Checkpoints.look
    spent = []

    def timed(*arguments):
        start = time.perf_counter()
        look(*arguments)
        spent.append(time.perf_counter() - start)

    for name, spec in {"LETKF, saving every state": LETKF, "Kalman filter": KALMAN}.items():

        def lasting(steps, spec=spec):
            return spec | {"time": {"dt": 0.05, "end": round(0.05 * steps, 2)}}

        run_seconds(lasting(2))
        steps = round(40 * SECONDS / (run_seconds(lasting(42)) - run_seconds(lasting(2))))
        spent.clear()
        with (
            mock.patch.object(Checkpoints, "look", timed),
            mock.patch.object(Checkpoints, "_write", autospec=True, side_effect=Checkpoints._write) as write,
        ):
            whole = run_seconds(lasting(steps))
        row(name, whole, write.call_count, 100 * sum(spent) / whole)


if __name__ == "__main__":
    main([share])
