"""Particle filters, smoothers, iterative methods and the stiff integrator beside their peers, on one core."""

import json
import os
import subprocess
from functools import partial
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import twinrun
from measure import heading, in_turns, main, on_cores, row, run_seconds, seconds
from scipy.integrate import odeint, solve_ivp
from twinrun.core.spec.overrides import override

# For each method: its preset, and the members that make a run of a few seconds.
METHODS = {
    "particle": ("sakov2012-nonlinear", 48),
    "iterative": ("sakov2012-nonlinear", 512),
    "finite size": ("sakov2008-smoothing", 64),
    "smoother": ("sakov2008-smoothing", 48),
    "iterative smoother": ("sakov2008-windows", 16),
    "4D-Var": ("sakov2008-windows", 48),
}


def own(case):
    """The seconds for one cycle of one run, and the median score."""
    name, members = METHODS[case]
    spec = twinrun.preset(name)
    spec.pop("sweep", None)
    spec = override(spec, spec.pop("cases")[case] | {"ensemble.members": members, "time.end": 60})
    score = float(twinrun.run(spec, workers=1).dataset["analysis_rmse"].load().median())
    return run_seconds(spec) / members / (60 / spec["observations"]["interval"]), score


def of_dapper(case):
    python = os.environ.get("DAPPER_PYTHON", ".venv-dapper/bin/python")
    if not Path(python).exists():
        return None
    command, env = [python, Path(__file__).with_name("dapper_methods.py"), case], {"MPLBACKEND": "agg"}
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, env=os.environ | env)
    return json.loads(output.stdout.splitlines()[-1])


@on_cores(1)
def methods():
    heading("method", "microseconds a cycle", "times DAPPER", "rmse", "DAPPER's")
    for case in METHODS:
        (ours, score), (theirs, their_score) = own(case), of_dapper(case) or (None, None)
        assert not their_score or abs(score / their_score - 1) < 0.3, (case, score, their_score)
        row(case, ours * 1e6, theirs and theirs / ours, score, their_score)


@on_cores(1)
def stiff():
    """Robertson's problem to t = 40, at a tolerance of 1e-8. SciPy is given the Jacobian."""

    def rate(t, y):
        slow, back, fast = 0.04 * y[0], 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return [back - slow, slow - back - fast, fast]

    def jacobian(t, y):
        b, c = 1e4 * y[1], 1e4 * y[2]
        return np.array([[-0.04, c, b], [0.04, -c - 6e7 * y[1], -b], [0, 6e7 * y[1], 0]])

    members, exact = 30_000, np.array([0.7158270687, 9.185534764e-6, 0.2841637457])
    spec = {
        "model": {
            "name": "equations",
            "definitions": {"slow": "0.04 * a", "back": "1e4 * b * c", "fast": "3e7 * b^2"},
            "equations": {"a": "back - slow", "b": "slow - back - fast", "c": "fast"},
        },
        "truth": {"initial": [1, 0, 0]},
        "filter": {"name": "none"},
        "ensemble": {"members": members},
        "time": {"dt": 40, "end": 40, "integrator": "stiff", "tolerance": 1e-8},
        "save": ["truth"],
        "tolerances": [],
    }
    tolerances = {"rtol": 1e-8, "atol": 1e-14}
    peers = {
        method: lambda m=method: solve_ivp(rate, (0, 40), [1, 0, 0], m, jac=jacobian, **tolerances).y[:, -1]
        for method in ("Radau", "LSODA")
    }
    peers["LSODA through `odeint`"] = lambda: odeint(
        rate, [1, 0, 0], [0, 40], Dfun=jacobian, tfirst=True, mxstep=9999, **tolerances
    )[-1]
    answer = twinrun.run(spec, workers=1).dataset["truth"][0, 0, -1].values
    # Each run solves the problem twice: for the truth, and for the estimate.
    timers = [
        lambda: run_seconds(spec) / (2 * members),
        *(partial(seconds, each, 5) for each in peers.values()),
    ]
    ours, *theirs = in_turns(*timers)
    heading("solver", "microseconds a solution", "times twinrun's", "largest relative error")
    row("twinrun", ours * 1e6, 1, f"{np.abs(answer / exact - 1).max():.0e}")
    for (name, solve), time in zip(peers.items(), theirs, strict=True):
        row(name, time * 1e6, time / ours, f"{np.abs(solve() / exact - 1).max():.0e}")


if __name__ == "__main__":
    main([methods, stiff])
