"""The statistics of groups and regions, against plain NumPy."""

import numpy as np
import pytest
from live_problems import CONTINUOUS, DISCRETE
from scipy import special
from specs import changed, csv, one_run, refusal, results
from twinrun.core.filters.ensemble.taper import HALF_WIDTH, tapers

A = np.array([[0.9, 0.3, 0], [-0.3, 0.9, 0.1], [0, 0.2, 0.7]])
H = np.array([[1, 0, 0], [0, 1, 1], [1, -1, 0], [0, 0, 2.0]])
STDS = np.array([0.5, 1, 2, 0.7])
CORRELATED = np.diag(STDS**2) + 0.1 * (1 - np.eye(4))
ROWS = {"a": [0, 2], "b": [1], "held": [3]}
LINEAR = {
    "model": {"name": "linear_map", "matrix": A.tolist()},
    "observations": {"operator": {"kind": "matrix", "rows": H.tolist()}, "groups": ROWS, "passive": ["held"]},
    "filter": {"name": "kalman", "initial_covariance": 2, "model_covariance": 0.5},
    "ensemble": {"initial": [0, 0, 0]},
    "time": {"dt": 1, "burn_in": 5},
}


def kalman(values, noise):
    """For each time and row: the innovation, its variance, the analysis's residual, and the entry of HK."""
    x, p = np.zeros(3), 2 * np.eye(3)
    found = np.full((4, *values.shape), np.nan)
    for t, y in enumerate(values):
        x, p = A @ x, A @ p @ A.T + 0.5 * np.eye(3)
        s = H @ p @ H.T + noise
        found[:2, t] = y - H @ x, s.diagonal()
        used = np.flatnonzero(np.isfinite(y[:3]))
        gain = p @ H[used].T @ np.linalg.inv(s[np.ix_(used, used)])
        x, p = x + gain @ (y - H @ x)[used], p - gain @ H[used] @ p
        found[2:, t, used] = (y - H @ x)[used], (H[used] @ gain).diagonal()
    return found[:, 5:]


@pytest.mark.parametrize(
    ("name", "noise"),
    [
        ("kalman", np.diag(STDS**2)),
        pytest.param("kalman", CORRELATED, marks=pytest.mark.slow),
        pytest.param("unscented", np.diag(STDS**2), marks=pytest.mark.slow),
    ],
)
def test_an_exact_filter_has_the_textbooks_innovations_noise_and_trace_of_hk(name, noise, tmp_path):
    values = np.random.default_rng(1).normal(0.3, 2, (100, 4))
    values[::3, 0] = values[::7, 3] = np.nan
    data = csv(tmp_path, t=np.arange(1, 101), **dict(zip("pqrs", values.T, strict=True)))
    stated = {"noise_covariance": noise.tolist()} if noise is CORRELATED else {"noise_std": STDS.tolist()}
    observations = LINEAR["observations"] | stated | {"data": data}
    run = one_run(changed(LINEAR, observations=observations, filter__name=name))
    d, s, residual, hk = kalman(values, noise)
    for group, rows in ROWS.items():
        own, is_used = run.sel(group=group), group != "held"
        expected = {
            "count": np.isfinite(d[:, rows]).sum(),
            "bias": np.nanmean(d[:, rows]),
            "innovation_rms": np.nanmean(d[:, rows] ** 2) ** 0.5,
            "normalised_innovation_squared": np.nanmean((d**2 / s)[:, rows]),
            "noise_variance": np.nanmean((d * residual)[:, rows]) if is_used else np.nan,
            "impact": np.nansum(hk[:, rows]) / 95,
        }
        for key, value in expected.items():
            np.testing.assert_allclose(own[f"group_{key}"], value, rtol=1e-7, err_msg=key)
        shares = special.ndtr(d / s**0.5)[:, rows]
        np.testing.assert_array_equal(own["group_rank_histogram"], np.histogram(shares, 10, (0, 1))[0])
    assert run["passive_innovation_rms"] == run["group_innovation_rms"].sel(group="held")


@pytest.mark.parametrize(
    "options",
    [
        {"localization_radius": 1.5},
        pytest.param(
            {"localization_radius": 1.5, "localization_patch": 2}, marks=pytest.mark.slow, id="search"
        ),
        pytest.param({}, marks=pytest.mark.slow, id="global"),
        pytest.param({"particles": 12}, marks=pytest.mark.slow, id="many particles"),
    ],
)
def test_an_ensembles_impact_is_the_diagonal_of_each_local_hk(options, tmp_path):
    rng = np.random.default_rng(2)
    particles, sites = rng.normal(size=(options.get("particles", 5), 12)), np.array([0, 1, 2, 5, 6, 9, 11])
    values, stds = rng.normal(size=7), rng.uniform(0.5, 2, 7)
    groups = {"west": [0, 1, 2], "east": [3, 4, 5], "held": [6]}
    spec = {
        "model": {"name": "lorenz96", "dim": 12},
        "observations": {
            "operator": {"kind": "components", "indices": sites.tolist()},
            "data": csv(tmp_path, t=[0], **{f"c{n}": [value] for n, value in enumerate(values)}),
            "noise_std": stds.tolist(),
            "groups": groups,
            "passive": ["held"],
        },
        "filter": {"name": "enkf", "particles": len(particles), "initial_particles": particles.tolist()}
        | {"inflation": 1.3, **options},
        "time": {"dt": 0.05, "end": 0.05},
    }
    run = one_run(spec)
    p, entries = np.cov(particles[:, sites[:6]].T), np.zeros(7)
    for i in range(6):
        distances = np.minimum(abs(sites[:6] - sites[i]), 12 - abs(sites[:6] - sites[i]))
        weights = tapers((distances / (HALF_WIDTH * options.get("localization_radius", 1e9))).clip(max=2))
        entries[i] = (p @ np.linalg.inv(p + np.diag(stds[:6] ** 2 / weights.clip(1e-14))))[i, i]
    np.testing.assert_allclose(
        run["group_impact"], [entries[rows].sum() for rows in groups.values()], rtol=1e-8
    )
    innovations = np.full(12, np.nan)
    innovations[sites[:3]] = (values - particles.mean(axis=0)[sites])[:3]
    np.testing.assert_allclose(run["innovation_map_bias"].sel(group="west"), innovations)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*DISCRETE, *sorted(CONTINUOUS.keys() - {"bilinear_riccati"})])
def test_every_filter_scores_its_groups_and_keeps_its_bits(name):
    """A passive group's squared innovation is the noise's variance, 1, plus the squared error."""
    plain = changed((DISCRETE | CONTINUOUS)[name], ensemble={"initial_std": 1}, time__end=20, tolerances=[])
    plain = changed(plain, observations__interval=0.05) if name in DISCRETE else plain
    plain = changed(plain, filter__model_weight=10) if name == "extended_kalman_bucy" else plain
    grouped = changed(plain, observations__groups={"xy": ["x", "y"], "z": ["z"]})
    before, after = one_run(plain), one_run(grouped)
    np.testing.assert_array_equal(before["error"], after["error"])
    assert not np.isnan(after.get("group_impact", 0)).any()
    assert 0 <= np.sum(after.get("group_impact", 0)) <= 3
    run = one_run(
        changed(grouped, observations__passive=["z"], save=["truth", "estimate"], time__save_every=0.01)
    )
    errors = (run["estimate"] - run["truth"]).isel(component=2).values
    errors = errors[4::5] if name in DISCRETE else errors[:-1]
    assert run["passive_innovation_rms"] == pytest.approx(np.mean(1 + errors**2) ** 0.5, rel=0.1)


FIELDS = {
    "model": {
        "name": "equations",
        "grid": {"x": {"points": 6, "length": 3}, "y": {"points": 4, "length": 3, "periodic": False}},
        "walls": {"u": "no_flux", "v": "no_flux"},
        "stencil": {"u": "v - u^3", "v": "0.1 * laplacian(v) - u"},
    },
    "observations": {"interval": 0.2, "noise_std": 0.5},
    "filter": {"name": "var3d", "background_covariance": 0.1},
    "ensemble": {"initial_std": 1},
    "time": {"dt": 0.1, "end": 4, "burn_in": 1, "save_every": 0.1},
    "diagnostics": {"regions": {"edge": {"x": [2.5, 0.5], "y": [1, 2], "field": "v"}, "some": [0, 7, 30]}},
    "save": ["truth", "estimate", "estimate_std"],
}


def test_regions_and_fields_have_the_scores_of_their_components():
    run = one_run(FIELDS)
    edge = [24 + 6 * row + column for row in (1, 2) for column in (0, 1, 5)]
    regions = {"u": range(24), "v": range(24, 48), "edge": edge, "some": [0, 7, 30]}
    assert [*run["region"].values] == [*regions]
    errors, stds = (run["estimate"] - run["truth"]).values[11:], run["estimate_std"].values[11:]
    for name, components in regions.items():
        rms = np.mean(errors[:, components] ** 2, axis=1) ** 0.5
        own = run.sel(region=name)
        assert own["region_rmse"] == pytest.approx(rms.mean())
        assert own["region_analysis_rmse"] == pytest.approx(rms[1::2].mean())
        assert own["region_spread"] == pytest.approx(
            np.mean(np.mean(stds[:, components] ** 2, axis=1) ** 0.5)
        )


@pytest.mark.slow
def test_a_region_that_is_the_whole_state_has_its_scores_even_if_runs_stop_early():
    spec = changed(FIELDS, diagnostics={"regions": {"all": {}}}, time__stop_below=1.7, ensemble__members=8)
    runs = results(spec).sel(region="all")
    assert (runs["status"] == 1).sum() > 0
    for name in ("analysis_rmse", "forecast_rmse", "rmse"):
        np.testing.assert_allclose(runs[f"region_{name}"], runs[name])
    np.testing.assert_allclose(runs["region_spread"], runs["mean_spread"])


@pytest.mark.parametrize(
    ("region", "message"),
    [
        ([48], "diagnostics.regions.r: 48 is past the last; use 0 to 47"),
        ({"z": [0, 1]}, "diagnostics.regions.r.z: is no axis of the model; use x and y"),
        ({"y": [2, 1]}, "diagnostics.regions.r.y: goes down"),
        ({"y": [10, 20]}, "diagnostics.regions.r: holds no site"),
        ({"x": [1]}, "diagnostics.regions.r.x: must be a list of two numbers"),
        ({"x": [10, 20]}, "diagnostics.regions.r.x: reaches far outside the grid"),
        ({"field": "w"}, "diagnostics.regions.r.field: w is no field of the model; use one of u, v"),
    ],
)
def test_wrong_regions_are_refused(region, message):
    assert message in refusal(changed(FIELDS, diagnostics={"regions": {"r": region}}))


@pytest.mark.slow
@pytest.mark.parametrize("radius", [None, 2])
def test_a_window_of_records_at_one_time_has_the_statistics_of_a_table(radius, tmp_path):
    """A window's analysis at an observation follows from the predictions, and a table's from the state."""
    rng = np.random.default_rng(3)
    times, sites, values = 0.2 * np.arange(1, 9), [0, 1, 4, 6, 7], rng.normal(3, 2, (8, 5))
    spec = {
        "model": {"name": "lorenz96", "dim": 8},
        "filter": {"name": "enkf", "particles": 6, "inflation": 1.2, "localization_radius": radius},
        "ensemble": {"initial": [3] * 8, "initial_std": 2},
        "time": {"dt": 0.05},
    }
    table = {
        "operator": {"kind": "components", "indices": sites},
        "data": csv(tmp_path, t=times, **{f"c{n}": column for n, column in enumerate(values.T)}),
        "groups": {"a": [0, 1], "b": [2, 3], "c": [4]},
    }
    columns = {"time": times.repeat(5), "x": sites * 8, "value": values.ravel(), "group": [*"aabbc"] * 8}
    records = {"operator": {"kind": "points"}, "data": csv(tmp_path, "records.csv", **columns), "window": 0.2}
    first, second = (
        one_run(spec | {"observations": each | {"noise_std": 0.7, "passive": ["c"]}})
        for each in (table, records)
    )
    for name in ("count", "bias", "normalised_innovation_squared", "noise_variance", "impact"):
        np.testing.assert_allclose(second[f"group_{name}"], first[f"group_{name}"], rtol=1e-6, err_msg=name)
    np.testing.assert_allclose(second["innovation_map_bias"], first["innovation_map_bias"], rtol=1e-6)
