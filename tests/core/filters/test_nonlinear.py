"""The methods that differ from a Kalman filter only on a nonlinear problem, against their papers in NumPy."""

import numpy as np
import pytest
from reference import draws
from reference.dynamics import lorenz96, rk4
from scipy import optimize
from specs import assert_same_bits, changed, csv, one_run, results

START, DT, Y = np.array([1.0, 5, -2, 4]), 0.05, np.array([[3.0, -1.0], [6.5, 0.5]])


def flow(x, steps=4):
    for _ in range(steps):
        x = rk4(lambda x: [lorenz96(x)], [x], DT)[0]
    return x


def h(x):
    return np.array([x[0] + x[1] ** 2 / 20, np.sin(x[2] / 2)])


@pytest.fixture(scope="module")
def spec(tmp_path_factory):
    return {
        "model": {"name": "lorenz96", "dim": 4},
        "observations": {
            "data": csv(tmp_path_factory.mktemp("data"), t=[0.2, 0.4], a=Y[:, 0], b=Y[:, 1]),
            "operator": {"kind": "equations", "equations": {"a": "x[0] + x[1]^2 / 20", "b": "sin(x[2] / 2)"}},
            "noise_std": 0.5,
        },
        "ensemble": {"initial": START},
        "time": {"dt": DT},
    }


def test_the_unscented_filter_has_the_textbooks_weights(spec):
    settings = [(1, 2, 0), (0.1, 2, 0), (1, 0, 0), (1.2, 2, -1)]
    cases = {
        str(s): {"filter": {"name": "unscented", **dict(zip(["alpha", "beta", "kappa"], s, strict=True))}}
        for s in settings
    }
    runs = results(spec | {"cases": cases, "save": ["covariance"]}).isel(member=0, time=-1)
    for n, (alpha, beta, kappa) in enumerate(settings):
        square = alpha**2 * (4 + kappa)
        for_mean = np.append(1 - 4 / square, np.full(8, 0.5 / square))
        weights = np.diag(for_mean + (1 - alpha**2 + beta) * np.eye(9)[0])

        def through(function, x, p, square=square, for_mean=for_mean):
            root = np.linalg.cholesky(square * p).T
            points = x + np.vstack([np.zeros(4), root, -root])
            images = np.array([function(each) for each in points])
            return for_mean @ images, images - for_mean @ images, points - x

        x, p = START, np.eye(4)
        for y in Y:
            x, spread, _ = through(flow, x, p)
            p = spread.T @ weights @ spread
            expected, seen, spread = through(h, x, p)
            s = seen.T @ weights @ seen + 0.25 * np.eye(2)
            gain = spread.T @ weights @ seen @ np.linalg.inv(s)
            x, p = x + gain @ (y - expected), p - gain @ s @ gain.T
        assert runs["estimate"].values[n] == pytest.approx(x, abs=1e-9)
        assert runs["covariance"].values[n] == pytest.approx(p, abs=1e-9)


def least_squares():
    def residuals(x):
        return np.concatenate([(x - START) / 0.3, *((Y[n] - h(flow(x, 4 * n + 4))) / 0.5 for n in range(2))])

    return optimize.least_squares(residuals, START, xtol=1e-14, ftol=1e-14).x


def test_4dvar_finds_the_minimum_that_scipy_does(spec):
    run = one_run(
        spec | {"filter": {"name": "var4d", "background_covariance": 0.09, "lag": 2, "iterations": 100}}
    )
    assert run["smoothed"].values[0] == pytest.approx(least_squares(), abs=1e-3)
    assert run["estimate"].values[-1] == pytest.approx(flow(run["smoothed"].values[0], 8), abs=1e-12)


def first_ensemble(count, std):
    particles = START + std * draws.normal(draws.PARTICLES, 0, count, 4, 0)
    return particles.mean(axis=0), particles - particles.mean(axis=0)


def test_the_iterative_filter_ends_where_gauss_newton_stands_still(spec):
    mean, anomalies = first_ensemble(5, 0.5)
    w, transform = np.zeros(5), np.eye(5)
    for _ in range(200):
        seen = np.array([h(flow(x)) for x in mean + (w + transform) @ anomalies]) / 0.5
        slopes = np.linalg.solve(transform, seen - seen.mean(axis=0))
        values, vectors = np.linalg.eigh(slopes @ slopes.T + 4 * np.eye(5))
        w = w + vectors / values @ vectors.T @ (slopes @ (Y[0] / 0.5 - seen.mean(axis=0)) - 4 * w)
        transform = vectors * np.sqrt(4 / values) @ vectors.T
    filter = {"name": "iterative_enkf", "particles": 5, "initial_covariance": 0.25, "iterations": 100}
    run = one_run(spec | {"filter": filter}).isel(time=0)
    assert run["smoothed"].values == pytest.approx(mean + w @ anomalies, abs=0.01)
    assert run["smoothed_std"].values == pytest.approx((transform @ anomalies).std(axis=0, ddof=1), abs=0.01)


@pytest.mark.parametrize("count", [2, 5])
def test_the_finite_size_filter_minimises_its_cost(spec, count):
    spec = changed(
        spec,
        observations__operator={"kind": "components", "indices": [0, 2, 2]},
        observations__columns=["a", "b", "b"],
    )
    filter = {"name": "enkf", "particles": count, "inflation": "adaptive", "confidence": 1.5}
    particles = np.array([flow(x) for x in np.add(*first_ensemble(count, 1))])
    mean, n = particles.mean(axis=0), count - 1
    seen, misfit = (particles - mean)[:, [0, 2, 2]] / 0.5, (Y[0, [0, 1, 1]] - mean[[0, 2, 2]]) / 0.5
    e, c = 1 + 1 / count, count / n
    mode = (e / c) ** (np.mean(n / (np.linalg.eigvalsh(seen @ seen.T) + n)) / 2)
    e, c = 1.5 * e / mode, 1.5 * c * mode
    w = optimize.minimize(
        lambda w: np.sum((misfit - w @ seen) ** 2) + n * c * np.log(e + w @ w),
        np.zeros(count),
        method="BFGS",
        tol=1e-10,
    ).x
    run = one_run(spec | {"filter": filter}).isel(time=1)
    assert run["estimate"].values == pytest.approx(mean + w @ (particles - mean), abs=1e-5)
    hessian = seen @ seen.T + n * c / (e + w @ w) * np.eye(count)
    variances = ((particles - mean).T @ np.linalg.solve(hessian, particles - mean)).diagonal()
    assert run["estimate_std"].values ** 2 == pytest.approx(variances, rel=1e-4)


TWIN = {
    "model": {"name": "lorenz96", "dim": 12},
    "truth": {"spinup": 5, "initial": {"kind": "normal"}, "per_member": True},
    "observations": {"interval": 0.1, "noise_std": 1},
    "ensemble": {"members": 9, "initial_std": 0.5},
    "time": {"dt": 0.05, "end": 60, "burn_in": 10},
    "tolerances": [],
}
FORCING = {"estimate": {"forcing": {"guess": 7, "variance": 1}}}


@pytest.mark.parametrize(
    "filter",
    [
        {
            "name": "iterative_enkf",
            "particles": 6,
            "lag": 2,
            "localization_radius": 2,
            "inflation": "adaptive",
        },
        {"name": "enkf", "particles": 6, "lag": 3, "localization_radius": 2, "inflation": "adaptive"},
        {"name": "unscented", "lag": 3, "inflation": 1.5, **FORCING},
        {
            "name": "var4d",
            "lag": 3,
            "background_covariance": 0.2,
            "estimate": {"forcing": {"guess": 7, "variance": 0.01}},
        },
    ],
    ids=lambda filter: filter["name"],
)
def test_a_smoother_beats_its_filter_and_runs_stop_iterating_on_their_own(filter):
    runs = results(TWIN | {"filter": filter})
    assert runs["smoothed_rmse"].median() < 0.9 * runs["analysis_rmse"].median() < 0.5
    assert "parameters" not in runs or runs["parameters"][0, :, -1].median() == pytest.approx(8, abs=0.3)
    assert_same_bits(results(changed(TWIN, filter=filter, ensemble__members=2)), runs.isel(member=[0, 1]))


def test_the_error_of_forecasts_is_that_of_free_runs_from_the_analyses():
    spec = changed(
        TWIN, filter={"name": "kalman", "inflation": 5}, time__end=12, diagnostics={"leads": [0, 0.15, 0.5]}
    )
    result = results(spec | {"save": ["estimate", "truth"], "time": spec["time"] | {"save_every": DT}})
    run = result.isel(point=0, member=1).load()
    for lead, found in zip([0, 3, 10], run["lead_rmse"].values, strict=True):
        errors = [
            flow(run["estimate"].values[n], lead) - run["truth"].values[n + lead]
            for n in range(202, 240 - lead, 2)
        ]
        assert found == pytest.approx(np.sqrt(np.mean(np.square(errors), axis=1)).mean())
