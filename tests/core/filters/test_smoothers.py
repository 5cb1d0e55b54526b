"""Every family on one linear Gaussian problem, with gaps, replicates, cut steps and a forecast."""

import numpy as np
import pytest
import twinrun
from reference import kalman
from specs import assert_same_bits, changed, csv, one_run, refusal, results

RANDOM = np.random.default_rng(3)
A, H = np.eye(3, k=1) * 0.5, np.array([[1, 0, 0.3], [0, 1, 0]])  # for which RK4 is exact
Q, R, P = np.diag([0.05, 0, 0.2]), np.array([[0.5, 0.1], [0.1, 0.3]]), np.diag([1, 0.5, 0.3])
START = np.array([1.0, 0, -1])
TIMES = np.array([0, 0.5, 0.8, 0.8, 1.5, 2, 2.2, 3, 3.5, 4.5])
VALUES = np.array([[1 - t**2 / 8 - 0.3, -t / 2] for t in TIMES]) + 0.6 * RANDOM.normal(size=(10, 2))
VALUES[4, 1] = VALUES[6] = VALUES[9] = np.nan
SAVED = [0, 1, 3, 4, 5, 6, 7, 8, 9]


@pytest.fixture(scope="module")
def spec(tmp_path_factory):
    data = csv(tmp_path_factory.mktemp("linear"), t=TIMES[:9], a=VALUES[:9, 0], b=VALUES[:9, 1])
    return {
        "model": {"name": "linear", "matrix": A},
        "observations": {"data": data, "operator": {"kind": "matrix", "rows": H}, "noise_covariance": R},
        "filter": {"initial_covariance": P, "model_covariance": Q},
        "ensemble": {"initial": START},
        "time": {"dt": 0.5, "end": 4.5},
    }


def exact(lag=99, q=Q, start=START, p=P):
    """The filter's means and standard deviations at the saved times, the smoother's, and the likelihood."""
    means, covariances, densities = kalman.linear(A, q, H, start, p, TIMES, VALUES, [R] * 10)
    seen, smoothed = np.cumsum(~np.isnan(VALUES).all(axis=1)), []
    for n in SAVED:
        last = seen.searchsorted(seen[n] + lag, "right")
        smoothed.append(
            [each[n] for each in kalman.smoothed(A, q, TIMES[:last], means[:last], covariances[:last])]
        )
    later, spreads = map(np.array, zip(*smoothed, strict=True))
    stds = (np.sqrt(each.diagonal(0, 1, 2)) for each in (covariances[SAVED], spreads))
    return {"estimate": means[SAVED], "smoothed": later, "log_likelihood": densities.sum()} | dict(
        zip(["estimate_std", "smoothed_std"], stds, strict=True)
    )


def assert_near(run, expected, error, times=slice(None)):
    run = run.sel(time=TIMES[SAVED])
    for name, values in expected.items():
        found, values = (
            (run[name].values[times], values[times]) if np.ndim(values) else (run[name].values, values)
        )
        assert found == pytest.approx(values, abs=error * (1 if np.ndim(values) else 4)), name


@pytest.mark.parametrize("name", ["kalman", "unscented"])
@pytest.mark.parametrize("lag", [2, "all"])
def test_the_kalman_kinds_are_exact(spec, name, lag):
    run = one_run(changed(spec, filter__name=name, filter__lag=lag))
    assert_near(run, exact(99 if lag == "all" else lag), 1e-10)


def test_what_is_saved_changes_no_smoothed_state(spec):
    spec = changed(spec, filter__name="kalman", filter__lag=2)
    coarse = one_run(changed(spec, time__save_every=1.5))["smoothed"]
    assert coarse.values == pytest.approx(
        one_run(spec)["smoothed"].sel(time=coarse["time"]).values, abs=1e-12
    )


def test_a_singular_covariance_is_smoothed_too(spec):
    run = one_run(changed(spec, filter={"name": "kalman", "lag": 2, "initial_covariance": [0, 0, 1]}))
    assert_near(run, exact(2, 0 * Q, p=np.diag([0, 0, 1.0])), 1e-7)


def test_without_model_noise_the_ensembles_are_exact_from_their_own_first_moments(spec):
    spec = changed(
        spec, filter={"name": "enkf", "particles": 6, "rotate": True, "lag": 3}, save=["forecast_covariance"]
    )
    for name in ("enkf", "iterative_enkf"):
        run = one_run(changed(spec, filter__name=name))
        first, p = run.isel(time=0), run["forecast_covariance"].values[0]
        start = first["estimate"].values - p @ H.T @ np.linalg.solve(
            H @ p @ H.T + R, first["innovation"].values
        )
        assert_near(run, exact(3, 0 * Q, start, p), 1e-8)


@pytest.mark.parametrize(("name", "particles"), [("enkf", 40), ("iterative_enkf", 40), ("particle", 2000)])
def test_with_model_noise_they_agree_to_sampling_error(spec, name, particles):
    runs = results(
        changed(spec, filter__name=name, filter__lag=3, filter__particles=particles, ensemble__members=200)
    )
    expected, mean = exact(3), runs.isel(point=0).mean("member")
    if name == "particle":  # the likelihood itself is unbiased
        ratios = np.exp(runs["log_likelihood"].values - expected["log_likelihood"])
        assert ratios.mean() == pytest.approx(1, abs=4 * ratios.std() / 200**0.5)
    del expected["log_likelihood"]
    between = name == "iterative_enkf"  # which does not smooth between two observations if there is noise
    assert np.isnan(mean["smoothed"].sel(time=2.2)).all() == between
    assert_near(mean, expected, 0.01 if name == "particle" else 0.04, TIMES[SAVED] != 2.2 * between)


def test_the_particle_filters_error_falls_as_the_root_of_their_number(spec):
    counts = [500, 8000]
    runs = results(
        changed(spec, filter__name="particle", ensemble__members=96, sweep={"filter.particles": counts})
    )
    errors = runs["estimate"].sel(time=TIMES[SAVED]).values - exact()["estimate"]
    few, many = np.sqrt((errors**2).mean(axis=(1, 2, 3)))
    assert few / many == pytest.approx(4, rel=0.2)


def test_particles_resample_on_their_own(spec):
    spec = changed(
        spec, filter__name="particle", filter__particles=500, filter__jitter=1, ensemble__members=3
    )
    result = results(spec | {"sweep": {"filter.observation_covariance": [1e-5, 0.5, 50]}})
    alone = results(changed(spec, filter__observation_covariance=0.5))
    assert_same_bits(result.isel(point=[1]), alone)
    assert result["effective_sample_size"][2].min() > 250


def test_4dvar_over_one_window_is_the_least_squares_solution(spec):
    run = one_run(spec | {"filter": {"name": "var4d", "background_covariance": P, "lag": "all"}})
    assert_near(run, exact(99, 0 * Q), 1e-10)


@pytest.mark.parametrize(("lag", "shift"), [(3, 3), (3, 2)])
def test_4dvar_moves_its_window(spec, lag, shift):
    def flow(gap):
        return kalman.van_loan(A, Q, gap)[0]

    rows = np.flatnonzero(~np.isnan(VALUES).all(axis=1))
    times, x, origin = np.append(0, TIMES[rows]), START, 0
    for first in range(0, 8, shift):
        start = times[max(first + shift - lag, 0)]
        x, p, origin = flow(start - origin) @ x, P, start
        for row in rows[first : first + shift]:
            h = H @ flow(TIMES[row] - origin)
            x, p, _ = kalman.update(x, p, VALUES[row] - h @ x, h, R)
    run = one_run(
        spec | {"filter": {"name": "var4d", "background_covariance": P, "lag": lag, "shift": shift}}
    )
    assert run["estimate"].values[-1] == pytest.approx(flow(4.5 - origin) @ x, abs=1e-10)
    assert run["smoothed"].sel(time=origin).values == pytest.approx(x, abs=1e-10)


def test_forecasts_on_data_are_judged_by_the_measurements_that_far_ahead(spec):
    run = one_run(changed(spec, filter__name="kalman", diagnostics={"leads": [0.5, 0.123]}))
    means, f = dict(zip(TIMES[SAVED], exact()["estimate"], strict=True)), kalman.van_loan(A, Q, 0.5)[0]
    errors = [VALUES[row] - H @ f @ means[TIMES[row] - 0.5] for row in (1, 5, 8)]
    assert run["lead_rmse"].values == pytest.approx(
        [np.sqrt(np.mean(np.square(errors))), np.nan], nan_ok=True
    )


def test_a_lag_that_would_not_fit_in_memory_is_refused_at_once():
    spec = {
        "model": {"name": "lorenz96"},
        "observations": {"interval": 0.05, "noise_std": 1},
        "filter": {"name": "kalman", "lag": "all"},
        "time": {"dt": 0.05, "end": 1e5},
    }
    assert refusal(spec).startswith("filter.lag: needs")
    assert twinrun.validate(changed(spec, filter__lag=10))["store_bytes"] < 1e8
