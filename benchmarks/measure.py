"""Timing, and printing what was measured."""

import math
import os
import platform
import statistics
import sys
import time
import warnings
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import psutil

CORES = sorted(os.sched_getaffinity(0))
TWINRUN = Path(sys.executable).with_name("twinrun")


class Ratio(NamedTuple):
    """The same work, by twinrun and by a peer."""

    work: str
    peer: str
    own_seconds: float
    peer_seconds: float
    target: float | None = None
    operations: float | None = None
    """The additions and multiplications of the textbook method."""

    @property
    def times_as_fast(self):
        return self.peer_seconds / self.own_seconds


@contextmanager
def on_cores(count):
    """This process, and those that it starts meanwhile."""

    def pin(cores):
        for thread in psutil.Process().threads():
            with suppress(ProcessLookupError):
                os.sched_setaffinity(thread.id, cores)

    before = os.sched_getaffinity(0)
    pin(CORES[:count])
    try:
        yield
    finally:
        pin(before)


def seconds(action, repeats=3):
    """The least wall time, since other work on the machine only ever adds to it."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return min(times)


def in_turns(*timers, rounds=3):
    """The median of each timer. They take turns, so that a busy spell on the machine slows all alike."""
    return [
        statistics.median(each)
        for each in zip(*([timer() for timer in timers] for _ in range(rounds)), strict=True)
    ]


def run_seconds(spec, workers=1):
    """All of `twinrun.run`: checking the spec, starting Dask, and writing the store."""
    import twinrun

    with warnings.catch_warnings(action="ignore"):
        return seconds(lambda: twinrun.run(spec, workers=workers), 1)


def machine():
    from twinrun.core.compiler import WIDTH

    names = [line for line in Path("/proc/cpuinfo").read_text().splitlines() if line.startswith("model name")]
    name = names[0].partition(": ")[2] if names else platform.machine()
    return f"{name}, {len(CORES)} cores, {WIDTH} lanes, Python {platform.python_version()}"


@on_cores(1)
def peak_rate():
    """The operations a second of a large matrix product, which keeps a core's arithmetic all but full."""
    import numpy as np

    matrix = np.ones((2000, 2000))
    return 2 * len(matrix) ** 3 / seconds(lambda: matrix @ matrix, 5)


def rounded(number, digits=3):
    return f"{float(f'{number:.{digits}g}'):,g}"


def row(*cells):
    texts = ["-" if c in (None, math.inf) else rounded(c) if isinstance(c, float) else str(c) for c in cells]
    print(f"| {' | '.join(texts)} |", flush=True)


def heading(*names):
    print()
    row(*names)
    row(*["---"] * len(names))


def main(sections):
    """Run the sections that the command line names, or all."""
    named = {section.__name__: section for section in sections}
    if unknown := set(sys.argv[1:]) - named.keys():
        sys.exit(f"there is no section {unknown.pop()}; use any of {', '.join(named)}")
    print(machine())
    for name in sys.argv[1:] or named:
        named[name]()
