"""The time for 1,000 effective samples, beside emcee around statsmodels or SciPy's odeint."""

import time
from functools import partial

import emcee
import numpy as np
import twinrun
from measure import Ratio, in_turns, on_cores, seconds
from searches import EXAMPLES, influenza_cost, statsmodels_nile

SAMPLES = 1000
WALKERS, STEPS = 16, 2500
BURN_IN = 5  # autocorrelation times

NILE = {"observations.noise_covariance": (1e3, 1e5), "filter.model_covariance": (1e2, 1e4)}
INFLUENZA = {
    "model.parameters.beta": (0.5, 5),
    "model.parameters.gamma": (0.1, 2),
    "observations.distribution.dispersion": (1, 100),
}


def by_emcee(log_likelihood, ranges, medians):
    """Its draws, and its seconds for the burn-in and the samples. It is spared the search for the peak."""
    low, high = np.log([*ranges.values()]).T

    def log_density(logs):
        return log_likelihood(np.exp(logs)) if ((low < logs) & (logs < high)).all() else -np.inf

    sampler = emcee.EnsembleSampler(WALKERS, len(ranges), log_density)
    first = np.log(medians) + 0.01 * np.random.default_rng(0).normal(size=(WALKERS, len(ranges)))
    start = time.perf_counter()
    sampler.run_mcmc(emcee.State(first, random_state=np.random.RandomState(0).get_state()), STEPS)
    step_seconds = (time.perf_counter() - start) / STEPS
    memory = sampler.get_autocorr_time(discard=STEPS // 10, quiet=True).max()
    draws = np.exp(sampler.get_chain(discard=STEPS // 10, flat=True))
    return draws, step_seconds * memory * (BURN_IN + SAMPLES / WALKERS)


def posteriors():
    cost = influenza_cost()
    for work, example, ranges, peer, log_likelihood in [
        ("the Nile", "nile-posterior", NILE, "statsmodels", statsmodels_nile().loglike),
        ("influenza", "influenza", INFLUENZA, "odeint", lambda values: -cost(*values)),
    ]:
        over = {path: {"low": low, "high": high, "log": True} for path, (low, high) in ranges.items()}
        search = {"search": {"over": over, "samples": SAMPLES}}
        run = partial(twinrun.run, EXAMPLES / f"{example}.yaml", overrides=search, workers=1)
        with on_cores(1):
            own = run().posterior().to_dataframe()[[*ranges]].to_numpy()
            (before,) = in_turns(partial(seconds, run, 1))
            theirs, peer_seconds = by_emcee(log_likelihood, ranges, np.median(own, axis=0))
            (after,) = in_turns(partial(seconds, run, 1))
        own, theirs = np.log(own), np.log(theirs)
        np.testing.assert_array_less(np.abs(own.mean(axis=0) - theirs.mean(axis=0)), 0.2 * own.std(axis=0))
        np.testing.assert_allclose(own.std(axis=0), theirs.std(axis=0), rtol=0.15)
        yield Ratio(
            f"1,000 samples of a posterior: {work}",
            f"emcee around {peer}",
            (before + after) / 2,
            peer_seconds,
            10,
        )
