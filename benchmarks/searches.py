"""Fits beside statsmodels and SciPy, and tuning beside a grid."""

import itertools
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import twinrun
from measure import Ratio, heading, in_turns, main, row, seconds
from scipy import integrate, optimize, stats
from statsmodels.tsa.statespace.structural import UnobservedComponents

EXAMPLES = Path(__file__).parents[1] / "examples"
INFLUENZA = {
    "model.parameters.beta": (0.5, 50),
    "model.parameters.gamma": (0.02, 2),
    "observations.distribution.dispersion": (1, 100),
}
LYNX = {
    f"model.parameters.{k}": v
    for k, v in zip("abcd", [(0.1, 10), (1e-3, 0.1), (0.05, 5), (0.01, 1)], strict=True)
}
LYNX |= {"ensemble.initial.0": (1, 100), "ensemble.initial.1": (1, 100), "observations.noise_std": (0.02, 2)}
LETKF = {
    "model": {"name": "lorenz96", "dim": 40},
    "truth": {"spinup": 20, "per_member": True, "initial": {"kind": "normal"}},
    "observations": {"interval": 0.05, "noise_std": 1},
    "filter": {"name": "enkf", "particles": 7, "rotate": True},
    "ensemble": {"members": 16, "initial_std": 1},
    "time": {"dt": 0.05, "end": 200, "burn_in": 20, "save_every": 1},
    "tolerances": [],
}
TUNED = {"filter.inflation": (1, 100), "filter.localization_radius": (0.3, 30)}


def searching(ranges):
    return {"search": {"over": {path: {"low": low, "high": high} for path, (low, high) in ranges.items()}}}


def statsmodels_nile():
    model = UnobservedComponents(pd.read_csv(EXAMPLES / "nile.csv")["volume"], "llevel", loglikelihood_burn=0)
    model.initialize_known(np.zeros(1), np.full((1, 1), 1e7))
    return model


def statsmodels_airline():
    return UnobservedComponents(
        pd.read_csv(EXAMPLES / "airline.csv")["log_passengers"], "lltrend", seasonal=12
    )


def influenza_cost():
    counts = pd.read_csv(EXAMPLES / "influenza.csv")["in_bed"].to_numpy()

    def cost(beta, gamma, k):
        def rate(x, t):
            return -beta * x[0] * x[1] / 763, beta * x[0] * x[1] / 763 - gamma * x[1]

        mean = integrate.odeint(rate, [762, 1], np.arange(len(counts) + 1))[1:, 1]
        return -stats.nbinom.logpmf(counts, k, k / (k + mean)).sum()

    return cost


def lynx_cost():
    pelts = np.log(
        pd.read_csv(EXAMPLES / "lynx-hare.csv", skipinitialspace=True)[["Hare", "Lynx"]].to_numpy()
    )

    def cost(a, b, c, d, hare, lynx, std):
        def rate(x, t):
            return (a - b * x[1]) * x[0], (d * x[0] - c) * x[1]

        curve = np.log(integrate.odeint(rate, [hare, lynx], np.arange(len(pelts))))
        return (pelts - stats.norm.logpdf(pelts, curve, std)).sum()

    return cost


def scipy_fit(cost, ranges):
    """SciPy's global optimiser as it comes, over the logarithms of the same ranges. It gives no intervals."""

    def finite(logs):
        return np.nan_to_num(cost(*np.exp(logs)), nan=1e30, posinf=1e30)

    return -optimize.differential_evolution(finite, np.log(list(ranges.values())), rng=0).fun


def best_score(spec, overrides):
    return twinrun.run(spec, overrides=overrides).statistics(limit=1)["search"][0]["score"]


def fits():
    """Each peer must end within 0.01 of twinrun's likelihood, or below it."""
    blank = {"model.parameters": {}}
    by_statsmodels = [
        ("the Nile", "nile-fit", {}, lambda: statsmodels_nile().fit(disp=False).llf, 1 / 15),
        (
            "airline passengers",
            "airline",
            {"diagnostics": {}},
            lambda: statsmodels_airline().fit(disp=False).llf,
            1 / 2,
        ),
    ]
    lynx = blank | searching(LYNX) | {"ensemble.initial": [0, 0]}
    by_scipy = [
        (
            "influenza",
            "influenza",
            blank | searching(INFLUENZA),
            lambda: scipy_fit(influenza_cost(), INFLUENZA),
            2,
        ),
        ("lynx and hare", "lynx-hare", lynx, lambda: scipy_fit(lynx_cost(), LYNX), 5),
    ]
    for peer, problems in {"statsmodels": by_statsmodels, "SciPy": by_scipy}.items():
        for work, example, overrides, fit, target in problems:
            ours = partial(best_score, EXAMPLES / f"{example}.yaml", overrides)
            with warnings.catch_warnings(action="ignore"):
                assert ours() > fit() - 0.01
                times = in_turns(partial(seconds, ours, 1), partial(seconds, fit, 1), rounds=5)
            yield Ratio(f"a fit: {work}", peer, *times, target)


def likelihood():
    """Of the Nile, at values that change from call to call."""
    ours = twinrun.likelihood(
        EXAMPLES / "nile-fit.yaml", ["observations.noise_covariance", "filter.model_covariance"]
    )
    theirs = statsmodels_nile().loglike
    rows = np.random.default_rng(0).uniform([5e3, 500], [3e4, 5e3], (2000, 2))
    np.testing.assert_allclose(ours(rows[:50]), [*map(theirs, rows[:50])], rtol=1e-10)
    actions = lambda: [*map(ours, rows)], lambda: ours(rows), lambda: [*map(theirs, rows)]
    singly, together, peer = in_turns(*(partial(seconds, action, 1) for action in actions), rounds=5)
    for work, taken in (("one call", singly), ("each of 2,000 at once", together)):
        yield Ratio(f"the Nile's likelihood: {work}", "statsmodels", taken / len(rows), peer / len(rows), 2)


def small_runs():
    twin = LETKF | {"model": {"name": "lorenz63"}, "truth": {}, "ensemble": {"initial_std": 1}}
    twin |= {"time": {"dt": 0.01, "end": 3}}
    heading("spec", "seconds")
    for name, spec in {"twin": twin, "nile": EXAMPLES / "nile.yaml"}.items():
        row(name, float(np.median([seconds(partial(twinrun.run, spec), 1) for _ in range(21)])))


def tuning():
    """A grid is spaced as a user would space it who knows that an inflation is near 1: by its excess."""
    heading("method", "runs", "analysis_rmse on fresh members")
    for seed in range(3):
        spec = LETKF | searching(TUNED) | {"ensemble": LETKF["ensemble"] | {"seed": seed}}
        (found,) = twinrun.run(spec).statistics(limit=1)["search"]
        row(f"search, seed {seed}", found["runs"], f"{found['score']:.4f}")
    for side in itertools.count(4, 2):
        grid = 1 + np.geomspace(0.01, 99, side), np.geomspace(*TUNED["filter.localization_radius"], side)
        with tempfile.TemporaryDirectory() as folder:
            best = twinrun.run(
                LETKF | {"sweep": dict(zip(TUNED, grid, strict=True))}, f"{folder}/grid.zarr"
            ).best_spec()
        (point,) = twinrun.run(best, overrides={"ensemble.seed": 1}).statistics()["points"]
        row(f"grid of {side} by {side}", 16 * (side**2 + 1), f"{point['analysis_rmse']['mean']:.4f}")
        if point["analysis_rmse"]["mean"] <= 0.225:
            return


if __name__ == "__main__":
    main([small_runs, tuning])
