"""The particle filter on Lorenz 63 in pypomp, which has no jitter. It knows arguments by these names."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pypomp
from jax_filters import DT, START, STEPS, VARIANCE, forecast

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
