"""`relaxing.py` as a model, and what its diary says."""

import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import twinrun
from relaxing import relaxed

SCRIPT = Path(__file__).with_name("relaxing.py")
START = [1.0, -2.0]
TWIN = {
    "observations": {"interval": 1.0, "noise_std": 0.1},
    "filter": {"name": "enkf", "particles": 3},
    "ensemble": {"members": 1, "initial_std": 0.5},
    "time": {"dt": 0.25, "end": 2},
    "tolerances": [],
    "save": ["truth", "estimate"],
}


class Noted(NamedTuple):
    start: float
    end: float
    particle: int
    member: int
    rate: float
    folder: Path


def relaxing(folder, fault="", script=SCRIPT, start=START, **options):
    if start is not None:
        np.save(folder / "start.npy", start)
    numbers = "{start}", "{end}", "{particle}", "{member}", "{rate}"
    command = [sys.executable, "-IS", script, "{input}", "{output}", *numbers, folder / "diary", fault]
    return twinrun.program(command, folder / "start.npy", parameters={"rate": 0.3}, **options)


def as_stepper(size=2):
    return twinrun.stepper(lambda t, x, dt, rate=0.3: relaxed(x, t, t + dt, rate), size)


def calls(folder):
    """Those since it was last asked."""
    diary = folder / "diary"
    rows = [line.split("\t") for line in diary.read_text().splitlines()] if diary.exists() else []
    diary.unlink(missing_ok=True)
    kinds = float, float, int, int, float, Path
    return [Noted(*(kind(text) for kind, text in zip(kinds, row, strict=True))) for row in rows]


def spans(noted, particle):
    return [(each.start, each.end) for each in noted if each.particle == particle]
