"""Particle filters in pypomp, which has no jitter. It knows arguments by these names."""

from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pypomp
import twinrun
import yaml
from jax_filters import DT, START, STEPS, VARIANCE, forecast
from measure import Ratio, in_turns, on_cores, run_seconds, seconds
from pypomp.random import fast_binomial

jax.config.update("jax_enable_x64", True)
EXAMPLES = Path(__file__).parents[1] / "examples"
NAMES = ["x", "y", "z"]


def first(theta_, key, covars, t0):
    return dict(zip(NAMES, START + VARIANCE**0.5 * jax.random.normal(key, (3,)), strict=True))


def moved(X_, theta_, key, covars, t, dt):
    return dict(zip(NAMES, forecast(jnp.stack([X_[name] for name in NAMES])), strict=True))


def density(Y_, X_, theta_, covars, t):
    return sum(jax.scipy.stats.norm.logpdf(Y_[name], X_[name], VARIANCE**0.5) for name in NAMES)


def particle(observations, count, runs):
    """What runs the filter on these observations so many times."""
    table = pd.DataFrame(np.asarray(observations), DT * STEPS * np.arange(1, len(observations) + 1), NAMES)
    theta = pypomp.PompParameters({"unused": 1.0})
    model = pypomp.Pomp(
        ys=table, theta=theta, statenames=NAMES, t0=0.0, rinit=first, rproc=moved, dmeas=density, nstep=1
    )
    return lambda: model.pfilter(J=count, reps=runs, key=jax.random.key(0), thresh=0.2)


def epidemic(cases, parameters, count, runs):
    """What gives the log-likelihoods of so many runs of examples/measles.yaml. Its draws are approximate."""

    def first(theta_, key, covars, t0):
        return {"S": jnp.round(theta_["eta"] * theta_["N"]), "I": 1.0, "H": 0.0}

    def moved(X_, theta_, key, covars, t, dt):
        rates = theta_["beta"] * X_["I"] / theta_["N"], theta_["mu"]
        ill, well = (
            fast_binomial(own, X_[name], 1 - jnp.exp(-rate * dt))
            for own, name, rate in zip(jax.random.split(key), "SI", rates, strict=True)
        )
        return {"S": X_["S"] - ill, "I": X_["I"] + ill - well, "H": X_["H"] + well}

    def density(Y_, X_, theta_, covars, t):
        return jax.scipy.stats.nbinom.logpmf(Y_["cases"], 10, 10 / (10 + theta_["rho"] * X_["H"]))

    model = pypomp.Pomp(
        ys=cases.astype(float).set_axis(cases.index.astype(float)),
        theta=pypomp.PompParameters({name: float(value) for name, value in parameters.items()}),
        statenames=["S", "I", "H"],
        t0=0.0,
        rinit=first,
        rproc=moved,
        dmeas=density,
        nstep=7,
        accumvars=["H"],
    )

    def run():
        model.pfilter(J=count, reps=runs, key=jax.random.key(0))
        return np.asarray(model.results_history[-1].logLiks).ravel()

    return run


def measles():
    """Eight runs. twinrun also gives the quantiles of each week's count, which pypomp does not."""
    spec = yaml.safe_load((EXAMPLES / "measles.yaml").read_text())
    spec["observations"]["data"] = str(EXAMPLES / "measles.csv")
    cases = pd.read_csv(EXAMPLES / "measles.csv", index_col=0)
    with on_cores(1):
        peer = epidemic(
            cases, spec["model"]["parameters"], spec["filter"]["particles"], spec["ensemble"]["members"]
        )
        own = float(twinrun.run(spec, workers=1).dataset["log_likelihood"].mean())
        np.testing.assert_allclose(peer().mean(), own, atol=0.25)  # one run scatters by 0.11
        times = in_turns(partial(run_seconds, spec), partial(seconds, peer, 1))
    yield Ratio("measles, 8 runs of 5,000 particles", "pypomp", *times, 1)
