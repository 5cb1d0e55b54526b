"""How often the predicted intervals hold the measurements, and how often their warning is a false alarm."""

import numpy as np
from specs import changed

from .problems import A, files, measurements, run
from .rates import COVERS, COVERS_AT_LEAST, RARELY, Rate

ROWS, AHEAD = 40, 5
AT_ONCE = 250


def judged(spec, columns, problem, band):
    """Each column is a series. The file lacks its last values, which the forecast must foretell."""
    hits = {"the next measurement": [], f"a measurement {AHEAD} steps past the data": []}
    alarms = []
    for first in range(0, len(columns), AT_ONCE):
        some = np.array(columns[first : first + AT_ONCE])
        with files() as write:
            sweep = {"observations.columns": [[f"y{n}"] for n in range(len(some))]}
            own = changed(spec, observations__data=write(*some[:, :ROWS]), time__end=ROWS + AHEAD)
            result = run(own | {"sweep": sweep, "save": ["predicted"], "diagnostics": {"leads": [1, AHEAD]}})
            predicted = result.dataset["predicted"].isel(member=0, observation=0)
            for found, time in zip(hits.values(), (ROWS, ROWS + AHEAD), strict=True):
                low, *_, high = predicted.sel(time=time).values.T
                found += ((low <= some[:, time - 1]) & (some[:, time - 1] <= high)).tolist()
            points = result.statistics(limit=AT_ONCE)["points"]
            alarms += ["intervals cover" in " ".join(point["warnings"]) for point in points]
    for what, found in hits.items():
        yield Rate(f"`predicted` covers {what}", problem, found, band)
    yield Rate("a false warning that intervals cover too little", problem, alarms, RARELY)


def autoregression(filter):
    return {
        "model": {"name": "equations", "equations": {"x": f"{A} * x"}, "discrete": True},
        "observations": {"noise_std": 1},
        "filter": filter | {"initial_covariance": 1e-9, "model_covariance": 1},
        "ensemble": {"initial": [0]},
        "time": {"dt": 1},
    }


def predicted_values(seeds):
    columns = [measurements(seed, ROWS + AHEAD) for seed in range(seeds)]
    yield from judged(autoregression({"name": "kalman"}), columns, "Gaussian noise, `kalman`", COVERS)
    spec = autoregression({"name": "enkf", "particles": 10})
    yield from judged(spec, columns, "Gaussian noise, `enkf` with 10 particles", COVERS)


def predicted_counts(seeds):
    """An interval of whole numbers holds 95% or more. With means near 100, it is little more."""

    def counts(seed, level):
        random, state, found = np.random.default_rng(seed), 0.0, []
        for _ in range(ROWS + AHEAD):
            state = A * state + random.normal()
            found.append(random.poisson(level * np.exp(0.2 * state)))
        return found

    for level, band in ((100, COVERS), (2, COVERS_AT_LEAST)):
        spec = autoregression({"name": "particle", "particles": 1000})
        operator = {"kind": "equations", "equations": {"count": f"{level} * exp(0.2 * x)"}}
        spec["observations"] = {"operator": operator, "distribution": {"kind": "poisson"}}
        columns = [counts(seed, level) for seed in range(seeds)]
        yield from judged(spec, columns, f"Poisson counts near {level}, `particle`", band)


CHECKS = [predicted_values, predicted_counts]
