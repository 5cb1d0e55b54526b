"""How much of a job is done, counting parts of runs, and how long the rest will take at the present pace."""

import time
from collections import deque

_PACE_SECONDS = 60.0  # over which the pace is measured
_LEAST_SECONDS = 1.0


class Progress:
    def __init__(self, runs_done: int) -> None:
        self.runs = float(runs_done)
        """It never falls, though a block may be tried again."""
        self._parts: dict[object, float] = {}
        self._inherited = 0.0
        """The runs that came from checkpoints, and so took no time now."""
        self._samples: deque[tuple[float, float]] = deque()
        """Times, each with the runs that had been computed by then."""

    def hear(self, block: object, runs: float, inherited: float) -> None:
        earlier = self._parts.get(block, 0.0)
        self._inherited += max(inherited - earlier, 0.0)
        self._parts[block] = max(runs, earlier)

    def forget(self, block: object) -> None:
        self._parts.pop(block, None)

    def count(self, runs_done: int) -> None:
        runs = runs_done + sum(self._parts.values())
        if runs <= self.runs:
            return
        self.runs, now = runs, time.monotonic()
        if len(self._samples) > 1 and now < self._samples[-2][0] + _LEAST_SECONDS:
            self._samples.pop()
        self._samples.append((now, runs - self._inherited))
        while len(self._samples) > 2 and self._samples[1][0] < now - _PACE_SECONDS:
            self._samples.popleft()

    def seconds_left(self, runs_total: int) -> float | None:
        """None until there is a pace."""
        if not self._samples:
            return None
        (first, before), (last, after) = self._samples[0], self._samples[-1]
        if last < first + _LEAST_SECONDS or after <= before:
            return None
        return float(f"{max(runs_total - self.runs, 0) * (last - first) / (after - before):.2g}")
