"""Each discrete filter against textbook formulas in NumPy."""

import numpy as np
import pytest
from reference import draws
from reference.dynamics import jacobian, lorenz96, rk4
from scipy.linalg import solve_discrete_are, sqrtm
from specs import assert_same_bits, changed, results
from twinrun.core.engine import layout
from twinrun.core.filters.kalman import extended

RANDOM = np.random.default_rng(0)
H, A = RANDOM.normal(size=(3, 6)), RANDOM.normal(size=(6, 6)) / 2
C, R = np.eye(6) + A @ A.T, np.array([[2, 0.5, 0], [0.5, 1, 0.2], [0, 0.2, 0.5]])
DT, MEMBER = 0.02, 1
SPEC = {
    "model": {"name": "lorenz96", "dim": 6},
    "observations": {"operator": {"kind": "matrix", "rows": H}, "noise_covariance": R, "interval": 2 * DT},
    "ensemble": {"members": 2, "initial": [1, 2, 3, 4, 5, 6]},
    "time": {"dt": DT, "end": 10 * DT},
    "save": ["truth", "estimate", "innovation"],
}
LINEAR = changed(SPEC, model={"name": "linear_map", "matrix": A}, observations__interval=DT)
START = np.arange(1.0, 7)


def step(x):
    return rk4(lambda x: [lorenz96(x)], [x], DT)[0]


def run_of(spec, filter, *save):
    return results(spec | {"filter": filter, "save": spec["save"] + list(save)}).isel(point=0, member=MEMBER)


def observations(run, h=H, r=R):
    for n, z in enumerate(run.truth.values[1:]):
        yield h @ z + sqrtm(r) @ draws.normal(draws.OBSERVATION_NOISE, n, 1, len(h), MEMBER)[0]


def gain(p, h=H, r=R):
    return p @ h.T @ np.linalg.inv(h @ p @ h.T + r)


def log_density(v, s):
    return -(v @ np.linalg.solve(s, v) + np.linalg.slogdet(2 * np.pi * s)[1]) / 2


def close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10)


def test_3dvar():
    run, x, likelihood = run_of(SPEC, {"name": "var3d", "background_covariance": C}), START, 0
    for y in observations(run):
        x = step(step(x))
        likelihood += log_density(y - H @ x, H @ C @ H.T + R)
        x = x + gain(C) @ (y - H @ x)
    close(run.estimate[-1], x)
    close(run.spread[-1] ** 2, np.trace(C - gain(C) @ H @ C))
    close(run.log_likelihood, likelihood)


def test_the_extended_kalman_filter():
    options = {"name": "kalman", "initial_covariance": C, "inflation": 5}
    run, x, p, likelihood = run_of(SPEC, options, "covariance"), START, C, 0
    for y in observations(run):
        for _ in range(2):
            f = jacobian(step, x)
            x, p = step(x), 5**DT * f @ p @ f.T
        v = y - H @ x
        likelihood += log_density(v, H @ p @ H.T + R)
        x, p = x + gain(p) @ v, p - gain(p) @ H @ p
    close(run.estimate[-1], x)
    close(run.covariance[-1], p)
    close(run.innovation[-1], v)
    close(run.log_likelihood, likelihood)


def test_the_kalman_covariance_tends_to_the_algebraic_solution():
    run = run_of(changed(LINEAR, time__end=200 * DT), {"name": "kalman", "model_covariance": C}, "covariance")
    p = solve_discrete_are(A.T, H.T, DT * C, R)
    close(run.covariance[-1], p - gain(p) @ H @ p)


def test_a_tiny_noise_and_a_huge_first_covariance_keep_p_symmetric_and_non_negative():
    spec = changed(LINEAR, observations__noise_covariance=1e-12 * R, time__end=100 * DT)
    run = run_of(spec, {"name": "kalman", "initial_covariance": 1e6}, "covariance")
    p = run.covariance.values
    assert (p == p.mT).all()
    assert (np.linalg.eigvalsh(p)[:, 0] >= -1e-15 * np.abs(p).max(axis=(1, 2))).all()
    assert run.error[3:].max() < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("is_single_run", [False, True])
@pytest.mark.parametrize(("noise", "count"), [(1e-2, 6), (1e-18, 3)])
def test_a_large_kalman_filter_has_the_right_gain_for_any_noise(noise, count, is_single_run, monkeypatch):
    """With hardly any noise, the error vanishes in three directions, whose exponents are left out."""
    monkeypatch.setattr(extended, "_MANY", len(A))
    monkeypatch.setattr(layout, "is_single_run", lambda point: is_single_run)
    spec = changed(
        LINEAR, observations__noise_covariance=noise * R, time__end=200 * DT, time__burn_in=100 * DT
    )
    options = {"name": "kalman", "model_covariance": C}
    run = run_of(changed(spec, diagnostics__exponents=count), options, "error_exponents")
    p = solve_discrete_are(A.T, H.T, DT * C, noise * R)
    factors = np.sort(np.abs(np.linalg.eigvals(A - gain(p, r=noise * R) @ H @ A)))
    assert run.error_exponents.sum() == pytest.approx(np.log(factors[-count:]).sum() / DT, rel=1e-8)


def test_the_reduced_filter_matches_the_full_one_once_it_has_enough_directions():
    unstable = int((np.abs(np.linalg.eigvals(A)) > 1).sum())
    cases = {str(k): {"filter": {"name": "kalman_aus", "directions": k}} for k in (unstable, unstable - 1)}
    spec = changed(LINEAR, time__end=600 * DT, cases=cases | {"full": {"filter": {"name": "kalman"}}})
    found = results(spec | {"save": ["covariance"]}).isel(member=0, time=-1)
    close(found.covariance[0], found.covariance[2])
    close(found.error[0], found.error[2])
    assert not found.error[1] < 1e3


def test_model_noise_is_projected_on_the_reduced_filters_directions():
    run = run_of(LINEAR, {"name": "kalman_aus", "directions": 3, "model_covariance": C}, "covariance")
    p = run.covariance.values[0]
    for _ in range(10):
        p = A @ p @ A.T
        basis = np.linalg.eigh(p)[1][:, -3:]
        p = p + DT * basis @ basis.T @ C @ basis @ basis.T
        p = p - gain(p) @ H @ p
    close(run.covariance[-1], p)


def anomalies(e):
    return e - e.mean(axis=1, keepdims=True)


def analysed(e, y, h, r, update, cycle):
    """Evensen's perturbed update, the symmetric transform of Hunt et al. (2007), and Sakov & Oke (2008)."""
    count, x, k = e.shape[1], anomalies(e), gain(np.cov(e), h, r)
    mean = (e.mean(axis=1) + k @ (y - h @ e.mean(axis=1)))[:, None]
    if update == "sqrt":
        return mean + x @ sqrtm(
            np.linalg.inv(np.eye(count) + (h @ x).T @ np.linalg.solve(r, h @ x) / (count - 1))
        )
    if update == "deterministic":
        return mean + x - k @ h @ x / 2
    white = anomalies(draws.normal(draws.PERTURBATION, cycle, count, len(h), MEMBER).T)
    return e + k @ (y[:, None] + np.linalg.cholesky(r) @ white * (count / (count - 1)) ** 0.5 - h @ e)


def first_particles(count):
    return START[:, None] + sqrtm(C) @ draws.normal(draws.PARTICLES, 0, count, 6, MEMBER).T


@pytest.mark.parametrize(
    ("update", "count"), [("sqrt", 5), ("sqrt", 2), ("perturbed", 2), ("deterministic", 5)]
)
def test_the_ensemble_kalman_filter(update, count):
    options = {
        "name": "enkf",
        "particles": count,
        "update": update,
        "initial_covariance": C,
        "inflation": 1.1,
    }
    run, e, likelihood = run_of(SPEC, options, "covariance", "crps"), first_particles(count), 0
    for cycle, y in enumerate(observations(run)):
        e = np.array([step(step(x)) for x in e.T]).T
        likelihood += log_density(y - H @ e.mean(axis=1), H @ np.cov(e) @ H.T + R)
        e = analysed(e, y, H, R, update, cycle)
        e = e + 0.1 * anomalies(e)
    close(run.estimate[-1], e.mean(axis=1))
    close(run.covariance[-1], np.cov(e))
    close(run.spread[-1] ** 2, np.trace(np.cov(e)))
    close(run.log_likelihood, likelihood)
    pairs = np.abs(e[:, None] - e[:, :, None]).mean()
    close(run.crps[-1], np.abs(e - run.truth.values[-1][:, None]).mean() - pairs / 2)


def gaspari_cohn(r):
    if r <= 1:
        return 1 - 5 / 3 * r**2 + 5 / 8 * r**3 + r**4 / 2 - r**5 / 4
    return 4 - 5 * r + 5 / 3 * r**2 + 5 / 8 * r**3 - r**4 / 2 + r**5 / 12 - 2 / (3 * r) if r < 2 else 0


@pytest.mark.parametrize("correlation", [0, 0.4])
def test_the_letkf(correlation):
    sites, r = [5, 0, 2, 3], np.diag([1, 2, 0.5, 1]) + correlation
    observed = {"operator": {"kind": "components", "indices": sites}, "noise_covariance": r}
    options = {"name": "enkf", "particles": 3, "initial_covariance": C, "localization_radius": 0.7}
    run = run_of(SPEC | {"observations": observed | {"interval": DT}}, options, "covariance")
    e, h, white, likelihood = first_particles(3), np.eye(6)[sites], np.linalg.inv(sqrtm(r)), 0
    for y in observations(run, h, r):
        forecast = np.array([step(x) for x in e.T]).T
        localised = tapers(sites, 6, 0.7) * np.cov(white @ h @ forecast)
        likelihood += log_density(y - h @ forecast.mean(axis=1), sqrtm(r) @ localised @ sqrtm(r) + r)
        for site in range(6):
            taper = np.array(
                [gaspari_cohn(min((site - s) % 6, (s - site) % 6) / (1.82 * 0.7)) for s in sites]
            )
            near, tapered = white[taper > 0], np.diag(1 / taper[taper > 0])
            e[site] = analysed(forecast, near @ y, near @ h, tapered, "sqrt", 0)[site]
    close(run.log_likelihood, likelihood)
    close(run.estimate[-1], e.mean(axis=1))
    close(run.covariance[-1], np.cov(e))


def tapers(sites, length, radius):
    """Between each two sites, summed over the ways around the ring."""
    ways = np.abs(np.subtract.outer(sites, sites)[..., None] + length * np.arange(-9, 10))
    summed = np.vectorize(gaspari_cohn, otypes=[float])(ways / (1.82 * radius)).sum(axis=-1)
    return summed / summed[0, 0]


@pytest.mark.parametrize(
    ("name", "radius"),
    [
        ("enkf", 1),
        pytest.param("enkf", 30, marks=pytest.mark.slow),
        pytest.param("iterative_enkf", 2, marks=pytest.mark.slow),
    ],
)
def test_a_localised_filter_scores_and_gates_by_the_tapered_covariance(name, radius):
    sites = np.random.default_rng(1).integers(60, size=41)
    spec = {
        "model": {"name": "equations", "dim": 60, "stencil": "0 * x"},
        "observations": {"operator": {"kind": "components", "indices": sites}, "noise_std": 0.5},
        "filter": {"name": name, "particles": 5, "localization_radius": radius, "gate": 1.5},
        "ensemble": {"initial_std": 1},
        "time": {"dt": 1, "end": 1},
        "save": ["estimate", "truth", "covariance", "innovation"],
    }
    run = results(changed(spec, observations__interval=1)).isel(point=0, member=0)
    noise = 0.5 * draws.normal(draws.OBSERVATION_NOISE, 0, 1, len(sites), 0)[0]
    v = (run.truth.values[1] - run.estimate.values[0])[sites] + noise
    s = tapers(sites, 60, radius) * run.covariance.values[0][np.ix_(sites, sites)] + 0.25 * np.eye(len(v))
    kept = v**2 <= 1.5**2 * s.diagonal()
    v, s = v[kept], s[np.ix_(kept, kept)]
    assert run.gated == (~kept).sum() > 0
    close(run.log_likelihood, log_density(v, s))
    close(run.normalised_innovation_squared, v @ np.linalg.solve(s, v) / len(v))


def kalman_from_the_start(run):
    x, p = run.estimate.values[0], run.covariance.values[0]
    for y in observations(run):
        x, p = A @ x, A @ p @ A.T
        x, p = x + gain(p) @ (y - H @ x), p - gain(p) @ H @ p
    return x, p


def test_on_a_linear_system_the_rotated_square_root_update_is_the_kalman_filter():
    run = run_of(LINEAR, {"name": "enkf", "particles": 9, "rotate": True}, "covariance")
    x, p = kalman_from_the_start(run)
    close(run.estimate[-1], x)
    close(run.covariance[-1], p)


def test_the_perturbed_update_approaches_the_kalman_filter():
    def distances(count):
        run = run_of(LINEAR, {"name": "enkf", "particles": count, "update": "perturbed"}, "covariance")
        x, p = kalman_from_the_start(run)
        return np.linalg.norm(run.estimate[-1] - x), np.linalg.norm(run.covariance[-1] - p) / np.linalg.norm(
            p
        )

    few, many = np.array([distances(10), distances(4000)])
    assert (many < few / 4).all()
    assert many.max() < 4 / 4000**0.5


def test_the_baselines_use_the_climate_of_an_autoregression():
    """x becomes 0.6 x + 0.8 + unit noise: the mean is 2, and the variance is 1 / 0.64."""
    spec = {
        "model": {"name": "equations", "equations": {"x": "0.6 * x + 0.8"}, "discrete": True},
        "truth": {"noise_std": 1},
        "observations": {"noise_std": 1},
        "ensemble": {"members": 2},
        "time": {"dt": 1, "end": 20},
        "save": ["truth", "estimate"],
    }
    climate, variance = run_of(spec, {"name": "climatology"}, "crps"), 1 / 0.64
    mean, found = float(climate.estimate[-1, 0]), float(climate.spread[-1]) ** 2
    assert (mean, found) == pytest.approx((2, variance), rel=0.03)
    samples = mean + found**0.5 * np.random.default_rng(0).normal(size=(2, 10**6))
    crps = (
        np.abs(samples[0] - float(climate.truth[-1, 0])).mean() - np.abs(np.diff(samples, axis=0)).mean() / 2
    )
    assert climate.crps[-1] == pytest.approx(crps, abs=0.005)
    run = run_of(spec, {"name": "optimal_interpolation"})
    y = np.ravel(list(observations(run, np.eye(1), np.eye(1))))
    close(run.estimate[1:, 0], mean + found / (found + 1) * (y - mean))


@pytest.mark.parametrize("filter", [{"name": "kalman", "inflation": 2}, {"name": "enkf", "inflation": 1.02}])
def test_the_forcing_is_recovered_from_a_wrong_guess(filter):
    spec = {
        "model": {"name": "lorenz96", "dim": 10},
        "truth": {"spinup": 10},
        "observations": {"interval": 0.05, "noise_std": 0.3},
        "filter": filter | {"estimate": {"forcing": {"guess": 5, "variance": 9}}},
        "ensemble": {"members": 8, "initial_std": 0.3},
        "time": {"dt": 0.05, "end": 50},
    }
    result = results(spec)
    found = result.isel(point=0).sel(parameter="forcing")
    assert float(found.parameters[:, 0].mean()) == pytest.approx(5, abs=1)
    assert np.abs(found.parameters[:, -1] - 8).max() < 0.2
    assert (np.abs(found.parameters[:, -1] - 8) < 4 * found.parameters_std[:, -1]).all()


@pytest.mark.parametrize("kind", ["linear_map", pytest.param("linear", marks=pytest.mark.slow)])
def test_leaving_out_components_without_noise_keeps_the_bits(kind):
    """A variance of 1e-300 changes no sum, but its component is not left out."""
    matrix = np.random.default_rng(0).normal(0, 0.15, (14, 14))

    def spec(none):
        return {
            "model": {"name": kind, "matrix": matrix.tolist()},
            "observations": {"interval": 1, "noise_std": 0.3},
            "filter": {"name": "kalman", "model_covariance": [none] * 5 + [0.1, none, 0.2] + [none] * 6},
            "ensemble": {"members": 2, "initial_std": 1},
            "time": {"dt": 1, "end": 5},
            "save": ["estimate", "estimate_std"],
        }

    assert_same_bits(results(spec(0.0)), results(spec(1e-300)))
