"""The C model of examples/program."""

import subprocess

import numpy as np
from processes import ROOT

EXAMPLE = ROOT / "examples/program"
START = 8 + np.sin(np.arange(40))


def built(folder):
    """Leave in the folder what `tune.py` needs."""
    flags = "-O2", "-Wall", "-Wextra", "-Werror"
    subprocess.run(["cc", *flags, "-o", folder / "lorenz96", EXAMPLE / "lorenz96.c"], check=True)
    np.save(folder / "start.npy", START)
