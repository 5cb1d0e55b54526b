"""Specs and rows for live filters, which tests share so that they share kernels too."""

import numpy as np
import pandas as pd
import twinrun
from specs import changed, one_run


def nudged(particles, observed, y, noise_covariance, rng):
    return particles + (y + rng.normal(size=observed.shape) - observed).mean(axis=1, keepdims=True) / 2


LORENZ = {
    "model": {"name": "lorenz63"},
    "observations": {"noise_std": 1},
    "ensemble": {"initial": [1, 2, 20], "seed": 3},
    "time": {"dt": 0.01},
}
_CLIMATE = {"climatology_time": 10}
DISCRETE = {
    filter["name"]: changed(LORENZ, filter=filter)
    for filter in [
        {"name": "none"},
        {"name": "kalman", "lag": 2, "model_covariance": 0.1, "inflation": 1.5, "gate": 3},
        {"name": "kalman_aus", "directions": 2},
        {"name": "unscented", "inflation": 1.2},
        {"name": "enkf", "particles": 5, "update": "perturbed", "rotate": True, "inflation": 1.1, "lag": 2},
        {"name": "iterative_enkf", "particles": 5, "lag": 2, "inflation": 1.05},
        {"name": "particle", "particles": 20, "lag": 2, "model_covariance": 1},
        {"name": "var3d", "background_covariance": 1},
        {"name": "var4d", "background_covariance": 1, "lag": 3, "shift": 2},
        {"name": "climatology", **_CLIMATE},
        {"name": "optimal_interpolation", **_CLIMATE},
    ]
} | {"analysis": LORENZ | {"filter": twinrun.analysis(nudged, particles=5, inflation=1.1)}}
CONTINUOUS = {
    "luenberger": changed(LORENZ, filter={"name": "luenberger", "gain": 10}),
    "tangent_splitting": changed(LORENZ, filter={"name": "tangent_splitting"}),
    "extended_kalman_bucy": changed(LORENZ, filter={"name": "extended_kalman_bucy"}),
    "bilinear_riccati": changed(
        LORENZ,
        filter={"name": "bilinear_riccati"},
        model={"name": "burgers", "dim": 4},
        ensemble={"initial": [1, 0, -1, 0.5]},
    ),
}
LEVEL = {
    "model": {"name": "linear_map", "matrix": [[1]]},
    "observations": {"noise_std": 2},
    "filter": {"name": "kalman", "initial_covariance": 100, "model_covariance": 1},
    "ensemble": {"initial": [0]},
    "time": {"dt": 1},
}
"""A random walk."""


def driven(between, **filter):
    return {
        "model": {
            "name": "equations",
            "equations": {
                "x": "-k * x + u + where(mod(t, 0.2137) < 0.05, 3, 0)",
                "y": "x - y + where(u > 1, 1, 0)",
            },
            "parameters": {"k": 1.0},
        },
        "inputs": {"columns": {"u": "valve"}, "between": between},
        "observations": {"noise_std": [0.5, "sigma"]},
        "filter": filter,
        "ensemble": {"initial": [1, 2]},
        "time": {"dt": 0.01},
    }


def awkward_rows(names="xyz", count=60, replicates=True, seed=0):
    """From t = 0, on steps and between them, with missing values, empty rows and several rows at one time."""
    rng = np.random.default_rng(seed)
    gaps = rng.choice([0.03, 0.01, 0.004, 0.0173, *[0] * replicates], count)
    times = np.append(0, gaps[1:].cumsum())
    times = np.where(rng.random(count) < 0.3, np.ceil(times * 100) / 100, times)
    times = np.maximum.accumulate(times).round(6)
    values = np.resize([1, 2, 20], len(names)) + rng.normal(size=(count, len(names)))
    values[rng.random(values.shape) < 0.2] = np.nan
    values[rng.random(count) < 0.15] = np.nan
    values[[0, -1]] = 1.5
    rows = pd.DataFrame(values, columns=[*names]).assign(t=times).set_index("t")
    return rows if replicates else rows[~rows.index.duplicated()]


def batch(spec, rows, **changes):
    spec = changed(spec, **changes)
    return one_run(spec | {"observations": spec["observations"] | {"data": rows}})


def bits(live):
    """Of all that a caller can read."""
    smoothed = live.smoothed
    found = live.time, live.estimate, live.std, live.covariance, live.particles, live.weights
    found += live.log_likelihood, live.innovation, live.measurements, [*live.parameters.values()]
    found += () if smoothed is None else (smoothed.time, smoothed.smoothed, smoothed.smoothed_std)
    return [None if each is None else (np.asarray(each) + 0.0).tobytes() for each in found], live.warnings


def as_measurements(rows):
    """For JSON. Rows that are equal are numbered."""
    numbers = rows.reset_index().groupby(["t", *rows.columns], dropna=False).cumcount()
    values = rows.astype(object).where(rows.notna(), None).to_numpy().tolist()
    return [
        {"time": time, "values": each, "replicate": number}
        for time, each, number in zip(rows.index.tolist(), values, numbers.tolist(), strict=True)
    ]


def fed(spec, measurements):
    live = twinrun.Filter(spec)
    for each in measurements:
        live.update(each["time"], each.get("values"), inputs=each.get("inputs"))
    return live


def assert_status(status, live):
    std = None if live.std is None else live.std.tolist()
    found = [
        status[key] for key in ("time", "estimate", "std", "log_likelihood", "measurements", "parameters")
    ]
    assert found == [
        live.time,
        live.estimate.tolist(),
        std,
        live.log_likelihood,
        live.measurements,
        live.parameters,
    ]


def assert_history(history, spec, measurements):
    """It has the bits of a filter that took these."""
    live = twinrun.Filter(spec)
    states, smoothed = {0.0: (live.estimate, live.std, live.innovation)}, {}
    for each in measurements:
        live.update(each["time"], each["values"])
        states[live.time] = live.estimate, live.std, live.innovation
        if (done := live.smoothed) is not None:
            smoothed |= dict(zip(done.time.values, done.smoothed.values, strict=True))
    assert history.time.values.tolist() == [*states]
    for name, values in zip(
        ("estimate", "estimate_std", "innovation"), zip(*states.values(), strict=True), strict=True
    ):
        if values[0] is not None:
            np.testing.assert_array_equal(history[name], values)
    assert ("smoothed" in history) == (live.smoothed is not None)
    if smoothed:
        unknown = np.full(len(live.estimate), np.nan)
        np.testing.assert_array_equal(history.smoothed, [smoothed.get(time, unknown) for time in states])
    assert history.row_time.values.tolist() == [each["time"] for each in measurements]
    np.testing.assert_array_equal(
        history.row_values, np.array([each["values"] for each in measurements], float)
    )
