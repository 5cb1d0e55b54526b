"""The average over a posterior, against quadrature and against mixtures in plain NumPy."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from specs import changed, csv, one_run
from twinrun.client.validation import planned
from twinrun.core.diagnostics import VARIABLES
from twinrun.core.diagnostics.variable import QUANTILES, TWIN
from twinrun.core.engine.batch import Status
from twinrun.core.inference.posterior import averaging, meanings
from twinrun.core.inference.posterior.requests import Request
from twinrun.core.inference.posterior.thinning import thinned
from twinrun.core.spec.limits import DEFAULT
from twinrun.core.spec.overrides import override
from twinrun.core.spec.reading import read

EXAMPLES = Path(__file__).parents[4] / "examples"
R, Q = "observations.noise_covariance", "filter.model_covariance"


def example(name, **changes):
    spec = read(EXAMPLES / f"{name}.yaml")
    spec.pop("search", None)
    return changed(spec, observations__data=str(EXAMPLES / spec["observations"]["data"]), **changes)


def average(spec, draws, particles=None):
    """`draws` has the values at each path."""
    over = {path: {"low": min(v) - 1e-3, "high": max(v) + 1e-3, "log": False} for path, v in draws.items()}
    plan = planned(spec | {"search": {"over": over, "samples": 1000}}, None, DEFAULT)
    values = np.column_stack([*draws.values()]).astype(float)
    request = Request(0, values, np.arange(len(values)), particles)
    variables = [name for name in plan.sizing.variables if name != "posterior"]
    arrays = averaging.averaged(plan.experiment, request, plan.sizing.times, plan.sizing.sizes, variables)
    assert all(each.shape[:2] == (1, 1) for each in arrays.values())
    return {name: each[0, 0] for name, each in arrays.items()}


def each_alone(spec, draws):
    """The draws as ordinary runs, along the first axis."""
    runs = [
        one_run(override(spec, dict(zip(draws, map(float, row), strict=True)) | {"ensemble.first_member": n}))
        for n, row in enumerate(zip(*draws.values(), strict=True))
    ]
    return {name: np.array([run[name].values for run in runs]) for name in runs[0].data_vars}


def quantiles(cdf, low, high):
    return [optimize.brentq(lambda y, level=level: cdf(y) - level, low, high) for level in QUANTILES]


def test_every_variable_on_data_has_one_meaning():
    lists = ("WITH_MOMENTS", "SPREADS", "OF_THE_MIXTURE", "OF_A_FAILURE", "AT_THE_MEDIANS")
    listed = [name for each in lists for name in getattr(meanings, each)]
    on_data = {name for name, each in VARIABLES.items() if TWIN.description not in each.needs.description}
    assert sorted(listed) == sorted(on_data - {"restart", "posterior"})


def test_the_nile_agrees_with_quadrature():
    flows = pd.read_csv(EXAMPLES / "nile.csv").iloc[:, 1].to_numpy(float)
    cells = (np.arange(150) + 0.5) / 150
    r, q = (each.ravel() for each in np.meshgrid(1e3 * 100**cells, 1e2 * 100**cells))
    mean, variance, log_likelihood = 0 * r, 1e7 - q, 0.0
    for flow in flows:
        variance = variance + q
        log_likelihood += stats.norm.logpdf(flow, mean, np.sqrt(variance + r))
        mean, variance = mean + variance / (variance + r) * (flow - mean), variance * r / (variance + r)
    weights = np.exp(log_likelihood - log_likelihood.max())
    weights /= weights.sum()
    rows = weights.cumsum().searchsorted((np.arange(8000) + 0.5) / 8000)
    found = average(example("nile"), {R: r[rows], Q: q[rows]})

    exact = quantiles(lambda y: weights @ stats.norm.cdf(y, mean, np.sqrt(variance + 5 * q + r)), 0, 2000)
    assert exact[::2] == pytest.approx([457.2, 802.9, 1130.8], abs=0.1)
    assert found["predicted"][104, 0] == pytest.approx(exact, abs=1)
    level = weights @ mean
    std = np.sqrt(weights @ (variance + (mean - level) ** 2))
    for name in ("estimate", "smoothed"):
        assert found[name][99, 0] == pytest.approx(level, abs=0.3)
        assert found[f"{name}_std"][99, 0] == pytest.approx(std, abs=0.3)
    medians = one_run(override(example("nile"), {R: np.median(r[rows]), Q: np.median(q[rows])}))
    assert found["log_likelihood"] == pytest.approx(float(medians["log_likelihood"]))
    assert (found["status"], found["end_time"]) == (Status.FINISHED, 109)


def test_variances_are_total_in_batches_with_gaps_and_a_diffuse_start(tmp_path, monkeypatch):
    monkeypatch.setattr(averaging, "_BATCH_NUMBERS", 1)
    random = np.random.default_rng(0)
    y = random.normal(size=12).cumsum()
    y[5] = np.nan
    spec = {
        "model": {"name": "equations", "discrete": True, "equations": {"x": "x + v", "v": "v"}},
        "observations": {
            "data": csv(tmp_path, time=np.arange(1, 13), y=y),
            "operator": {"kind": "equations", "equations": {"y": "x"}},
        },
        "filter": {"name": "kalman", "initial_covariance": "diffuse"},
        "ensemble": {"initial": [0, 0]},
        "time": {"dt": 1, "end": 14},
        "save": ["covariance", "forecast_covariance"],
    }
    draws = {R: random.uniform(0.1, 3, 11), Q: random.uniform(0.1, 3, 11)}
    found, runs = average(spec, draws), each_alone(spec | {"save": [*spec["save"], "forecast"]}, draws)
    assert np.isinf(found["estimate_std"][0]).all() and np.isnan(found["predicted"][:3]).all()
    np.testing.assert_allclose(found["estimate"], runs["estimate"].mean(axis=0), atol=1e-12)
    np.testing.assert_allclose(found["innovation"], runs["innovation"].mean(axis=0), atol=1e-12)
    forecasts = np.where(np.isnan(runs["forecast"]), runs["estimate"], runs["forecast"])
    for time in range(3, len(found["estimate"])):
        for name, centres in (("forecast_covariance", forecasts), ("covariance", runs["estimate"])):
            total = runs[name][:, time].mean(axis=0) + np.cov(centres[:, time].T, ddof=0)
            np.testing.assert_allclose(found[name][time], total)
        np.testing.assert_allclose(found["estimate_std"][time] ** 2, total.diagonal())
        np.testing.assert_allclose(found["spread"][time] ** 2, total.trace())
        laws = stats.norm(runs["predicted_mean"][:, time, 0], runs["predicted_std"][:, time, 0])
        shares = laws.cdf(found["predicted"][time, 0][:, None]).mean(axis=1)
        np.testing.assert_allclose(shares, QUANTILES, atol=5e-4)
    assert found["predicted_times"] == 9


def test_a_free_run_has_the_posteriors_spread_and_a_mixture_of_counts():
    spec = example("influenza")
    beta, k = "model.parameters.beta", "observations.distribution.dispersion"
    draws = {beta: [1.6, 1.7, 1.75, 1.8, 1.9], k: [3, 30, 5, 60, 10]}
    found, runs = average(spec, draws), each_alone(spec, draws)
    np.testing.assert_allclose(found["estimate_std"], runs["estimate"].std(axis=0), atol=1e-9)
    means, shapes = runs["estimate"][:, :, 1], np.array(draws[k])[:, None]
    shares = stats.nbinom.cdf(np.arange(2000)[:, None, None], shapes, shapes / (shapes + means)).mean(axis=1)
    exact = np.array([(shares < level).sum(axis=0) for level in QUANTILES]).T
    np.testing.assert_array_equal(found["predicted"][:, 0], exact)


def test_each_draw_has_its_own_member_and_the_samplers_particles():
    spec = example("measles", filter__particles=40, ensemble__members=1, save=["particles"])
    draws = {"model.parameters.rho": np.linspace(0.05, 0.07, 20)}
    draws["observations.distribution.dispersion"] = np.tile([1.0, 20.0], 10)
    found = average(spec, draws, particles=600)
    runs = each_alone(changed(spec, filter__particles=600, save=["predicted"]), draws)
    assert found["particles"].shape[1] == 40
    np.testing.assert_allclose(found["estimate"], runs["estimate"].mean(axis=0))
    variance = (runs["predicted_std"] ** 2).mean(axis=0) + runs["predicted_mean"].var(axis=0)
    np.testing.assert_allclose(found["predicted_mean"], runs["predicted_mean"].mean(axis=0))
    np.testing.assert_allclose(found["predicted_std"], np.sqrt(variance), rtol=0.01)


def test_pooled_series_are_each_averaged(tmp_path):
    data = csv(tmp_path, id=[*"aaabb"], time=[1, 2, 3, 1, 4], y=[0.9, 0.7, 0.6, 0.8, 3.0])
    spec = decay(data, series="id", pooled=True)
    rates = np.array([0.1, 0.2, 0.4])
    found = average(spec, {"model.parameters.k": rates})
    paths = np.exp(-rates[:, None, None] * found["series_time"])
    np.testing.assert_allclose(found["estimate"][..., 0], paths.mean(axis=0), rtol=1e-6)
    np.testing.assert_allclose(found["estimate_std"][..., 0], paths.std(axis=0), rtol=1e-6)
    assert (found["predicted_times"], found["predicted_coverage"]) == (5, pytest.approx(0.8))
    assert found["log_likelihood"] == pytest.approx(found["series_log_likelihood"].sum())


def test_back_tests_score_the_mixture(tmp_path):
    y, rates = np.array([0.9, 0.7, 0.6, 0.1]), np.array([0.1, 0.2, 0.4])
    spec = changed(decay(csv(tmp_path, time=[1, 2, 3, 4], y=y)), diagnostics__leads=[1, 2])
    found = average(spec, {"model.parameters.k": rates})
    laws = stats.norm(np.exp(-rates[:, None] * [1, 2, 3, 4]), 0.1)
    scores = np.log(laws.pdf(y).mean(axis=0))
    grid = np.linspace(-1, 2, 3001)[:, None]
    crps = ((laws.cdf(grid[..., None]).mean(axis=1) - (grid > y)) ** 2).sum(axis=0) / 1000
    np.testing.assert_allclose(found["lead_log_score"], [scores[1:].mean(), scores[2:].mean()], rtol=1e-5)
    np.testing.assert_allclose(found["lead_crps"], [crps[1:].mean(), crps[2:].mean()], rtol=0.01)
    assert found["lead_origins"].tolist() == [3, 2]


def decay(data, equation="-k * x", **observations):
    return {
        "model": {"name": "equations", "equations": {"x": equation}, "parameters": {"k": 1}},
        "observations": {"data": data, "noise_std": 0.1, **observations},
        "filter": {"name": "none"},
        "ensemble": {"initial": [1]},
        "time": {"dt": 0.05},
    }


@pytest.mark.parametrize(("lost", "status", "known"), [(2, Status.FINISHED, 7), (10, Status.DIVERGED, 4)])
def test_a_few_draws_may_diverge_but_not_many(tmp_path, lost, status, known):
    """x = 1 / (1 - k t), which ends at t = 3.3 for the lost ones."""
    spec = changed(decay(csv(tmp_path, time=[1, 2], y=[1.1, 1.3]), "k * x * x"), time__end=6)
    rates = np.append(np.linspace(0.05, 0.1, 100 - lost), [0.3] * lost)
    found = average(spec, {"model.parameters.k": rates})
    assert found["status"] == status
    assert np.isnan(found["divergence_cause"]) == (status == Status.FINISHED)
    exact = [np.mean(1 / (1 - rates[rates * t < 1] * t)) if t < known else np.nan for t in range(7)]
    np.testing.assert_allclose(found["estimate"][:, 0], exact, rtol=1e-4)
    np.testing.assert_allclose(found["predicted_mean"][:, 0], exact, rtol=1e-4)


def test_a_draw_stands_in_for_medians_between_two_peaks(tmp_path):
    spec = decay(csv(tmp_path, time=[1, 2], y=np.exp([-1, -2])), "-k * k * x")
    found = average(spec, {"model.parameters.k": [-1, -1, 1, 1]})
    assert found["log_likelihood"] == pytest.approx(2 * stats.norm.logpdf(0, 0, 0.1))


def test_angles_are_mixed_on_one_turn(tmp_path):
    operator = {"kind": "equations", "equations": {"y": "atan2(x - 0.5, -1)"}}
    spec = decay(csv(tmp_path, time=[1], y=[3.1]), operator=operator, periods={"y": 2 * np.pi})
    found = average(spec, {"model.parameters.k": -np.log([0.45, 0.55])})
    assert abs(found["predicted_mean"][1, 0]) == pytest.approx(np.pi)
    assert found["predicted_std"][1, 0] == pytest.approx(np.hypot(0.1, np.arctan(0.05)), rel=1e-5)
    assert found["predicted_coverage"] == 1


def test_thinning_is_more_even_than_chance():
    random = np.random.default_rng(0)
    samples = random.normal(size=(40, 4000, 2))
    errors = [values[thinned(values, 100)].mean(axis=0) - values.mean(axis=0) for values in samples]
    assert np.sqrt(np.mean(np.square(errors))) < 0.05  # by chance it is 0.1
