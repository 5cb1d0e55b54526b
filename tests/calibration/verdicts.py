"""How often `lost`, `decay_rate` and the warnings of a point speak, when they should and when not."""

from specs import changed

from .problems import AUTOREGRESSION, DECAY, DIFFUSION, A, by_column, by_seed, measurements
from .rates import NEARLY_ALWAYS, RARELY, Rate

ALONE = changed(AUTOREGRESSION, ensemble__members=1)


def warned(points, words=""):
    return [any(words in text for text in point["warnings"]) for point in points]


def sound_runs(seeds):
    problems = {
        "exact Kalman filter, one run": (ALONE, {}),
        "the same with 30 times the noise": (ALONE, {"observations__noise_std": 30}),
        "the best fixed gain, 10 times the noise": (
            DIFFUSION,
            {"observations__noise_std": 10, "filter__gain": 0.02**0.5 - 0.1},
        ),
    }
    for problem, (spec, changes) in problems.items():
        points = by_seed(spec, seeds, **changes)
        yield Rate("`lost`", problem, [point["lost"] > 0 for point in points], RARELY)
        yield Rate("any warning", problem, warned(points), RARELY)
    points = by_seed(AUTOREGRESSION, seeds, ensemble__members=8)
    yield Rate(
        "`decay_rate` is not null",
        "a stationary error, 8 members",
        [point["decay_rate"] is not None for point in points],
        RARELY,
    )
    points, problem = (
        by_seed(DECAY, seeds, ensemble__members=8, tolerances=[0.1]),
        "a decaying error, 8 members",
    )
    yield Rate(
        "`decay_rate` is exact",
        problem,
        [abs((point["decay_rate"] or 0) + 0.1053605) < 1e-6 for point in points],
        NEARLY_ALWAYS,
    )
    yield Rate("any warning", problem, warned(points), RARELY)


def lost_runs(seeds):
    hidden = changed(
        ALONE,
        model__matrix=[[1.2, 0], [0, 1.02]],
        observations__operator={"kind": "components", "indices": [0]},
        save=[],
    )
    problems = {
        "an unstable state that is not observed": hidden,
        "too small a gain for an unstable model": changed(DIFFUSION, model__matrix=[[0.2]], filter__gain=0.1),
    }
    for problem, spec in problems.items():
        yield Rate("`lost`", problem, [point["lost"] == 1 for point in by_seed(spec, seeds)], NEARLY_ALWAYS)


def deserved_warnings(seeds):
    deserving = {
        "stayed below": (
            "crossings are not settled",
            "a tolerance far below the noise",
            {"tolerances": [0.01]},
        ),
        "stop_below": (
            "`stop_below` biases scores",
            "the same, with `stop_below`",
            {"time__stop_below": 0.01},
        ),
        "overconfident": (
            "the filter is overconfident",
            "it assumes a hundredth of the model variance",
            {"filter__model_covariance": 0.01},
        ),
        "decides the score": (
            "the transient decides the score",
            "a fixed gain from 100 away, with no burn-in",
            {
                "filter": {"name": "var3d", "background_covariance": 1},
                "ensemble__initial_std": 100,
                "time__burn_in": 0,
            },
        ),
        "per_member": (
            "the intervals leave out the truth's noise",
            "one noisy truth",
            {"truth__per_member": False},
        ),
    }
    for words, (what, problem, changes) in deserving.items():
        points = by_seed(changed(AUTOREGRESSION, ensemble__members=8), seeds, **changes)
        yield Rate(f"warning that {what}", problem, warned(points, words), NEARLY_ALWAYS)


def innovations(seeds):
    spec = {
        "model": {"name": "linear_map", "matrix": [[A]]},
        "observations": {"noise_std": 1},
        "filter": {"name": "kalman", "model_covariance": 1},
        "ensemble": {"initial": [0]},
        "time": {"dt": 1},
    }
    for count, scale, band in ((2, 1, RARELY), (50, 3, NEARLY_ALWAYS)):
        points = by_column(spec, [scale * measurements(n, count) for n in range(seeds)])
        problem = f"{count} measurements, " + (
            "as the filter expects" if scale == 1 else f"{scale} times too large"
        )
        yield Rate("warning that the innovations are too large", problem, warned(points, "innovations"), band)


def coarse_steps(seeds):
    """At the longer step the exponents add up to -10.8, where the trace is -13.67."""
    spec = {
        "model": {"name": "lorenz63"},
        "truth": {"spinup": 10, "per_member": True},
        "filter": {"name": "none"},
        "time": {"end": 100, "save_every": 5},
        "tolerances": [],
        "save": ["lyapunov_exponents"],
    }
    for dt, band in ((0.01, RARELY), (0.1, NEARLY_ALWAYS)):
        hits = warned(by_seed(spec, seeds, time__dt=dt), "too coarse")
        yield Rate(
            "warning that the step is too coarse for the exponents", f"Lorenz 63, dt = {dt}", hits, band
        )


CHECKS = [sound_runs, lost_runs, deserved_warnings, innovations, coarse_steps]
