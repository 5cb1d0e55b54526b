"""How often the predicted intervals hold the measurements, and how often their warning is a false alarm."""

import numpy as np
from scipy.signal import lfilter
from specs import changed

from .problems import A, files, measurements, run
from .rates import COVERS, COVERS_AT_LEAST, RARELY, Rate

CYCLE, MEASURED = 8, 4  # steps, of which only the first few have a value
AT_ONCE = 250


def autoregression(filter):
    return {
        "model": {"name": "equations", "equations": {"x": f"{A} * x"}, "discrete": True},
        "observations": {"noise_std": 1},
        "filter": filter | {"initial_covariance": 1e-9, "model_covariance": 1},
        "ensemble": {"initial": [0]},
        "time": {"dt": 1},
    }


def judged(spec, values, problem, band):
    """Of one long series with gaps, in which each cycle stands for a seed."""
    steps = np.arange(len(values))
    with files() as write:
        path = write(np.where(steps % CYCLE < MEASURED, values, np.nan))
        result = run(changed(spec, observations__data=path) | {"save": ["predicted"]})
        predicted = result.dataset["predicted"].isel(point=0, member=0, observation=0).load()
    for ahead, first in (("one step", CYCLE + MEASURED - 1), (f"{CYCLE - MEASURED + 1} steps", CYCLE)):
        chosen = steps[first::CYCLE]
        low, *_, high = predicted.sel(time=chosen + 1).values.T
        hits = (low <= values[chosen]) & (values[chosen] <= high)
        yield Rate(f"`predicted` covers, {ahead} ahead", problem, hits.tolist(), band)


def predicted_values(seeds):
    values = measurements(0, CYCLE * (seeds + 1))
    yield from judged(autoregression({"name": "kalman"}), values, "Gaussian noise, `kalman`", COVERS)
    spec = autoregression({"name": "enkf", "particles": 10})
    yield from judged(spec, values, "Gaussian noise, `enkf` with 10 particles", COVERS)


def predicted_counts(seeds):
    """An interval of whole numbers holds 95% or more. With means near 100, it is little more."""
    random = np.random.default_rng(0)
    states = lfilter([1], [1, -A], random.normal(size=CYCLE * (seeds + 1)))
    for level, band in ((100, COVERS), (2, COVERS_AT_LEAST)):
        spec = autoregression({"name": "particle", "particles": 1000})
        operator = {"kind": "equations", "equations": {"count": f"{level} * exp(0.2 * x)"}}
        spec["observations"] = {"operator": operator, "distribution": {"kind": "poisson"}}
        counts = random.poisson(level * np.exp(0.2 * states))
        yield from judged(spec, counts, f"Poisson counts near {level}, `particle`", band)


def coverage_warnings(seeds):
    spec = autoregression({"name": "kalman"}) | {"diagnostics": {"leads": [1, 3, 10]}}
    columns, alarms = [measurements(seed, 40) for seed in range(seeds // 4)], []
    for first in range(0, len(columns), AT_ONCE):
        with files() as write:
            some = columns[first : first + AT_ONCE]
            sweep = {"observations.columns": [[f"y{n}"] for n in range(len(some))]}
            result = run(changed(spec, observations__data=write(*some)) | {"sweep": sweep})
            alarms += ["intervals cover" in " ".join(p["warnings"]) for p in result.statistics()["points"]]
    yield Rate("a false warning that intervals cover too little", "40 measurements, 3 leads", alarms, RARELY)


CHECKS = [predicted_values, predicted_counts, coverage_warnings]
