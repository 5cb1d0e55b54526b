"""Frank & Zhuk (2018): detectability, and the tangent-splitting filter."""

import math

from .base import Document, Preset

_COUNT = "observations.operator.count"
_LORENZ96 = {
    "model": {"name": "lorenz96", "dim": 18, "forcing": 8},
    "truth": {"initial": {"kind": "sine"}},
    "observations": {"operator": {"kind": "fourier", "count": 8}},
    "filter": {"name": "tangent_splitting", "gain": 10},
    "ensemble": {"members": 100, "initial_std": 0.1, "seed": 0},
    "time": {"dt": 0.01, "end": 200, "save_every": 0.1},
    "tolerances": [1e-7],
}
# With the spacing and the zero mean of Zhuk & Polyakov (2019, 2021), which the figures need.
_BURGERS = {
    "model": {"name": "burgers", "dim": 18, "length": 1},
    "truth": {"initial": {"kind": "uniform", "zero_mean": True}},
    "observations": {"operator": {"kind": "fourier", "count": 11}},
    "filter": {"name": "tangent_splitting", "gain": 20},
    "ensemble": {"members": 100, "initial_std": 0.01},
    "time": {"dt": 0.01, "end": 400, "save_every": 0.5},
    "tolerances": [1e-7],
}
_AS_PRINTED = {"model.length": 2 * math.pi, "truth.initial.zero_mean": False}

_KALMAN_BUCY = {"filter": {"name": "extended_kalman_bucy", "initial_covariance": 139}, "time.dt": 0.001}
_NOISY = {"observations.noise_std": 0.01, "ensemble.initial_std": 0}
_COMPARED: Document = {
    "ensemble": {"members": 10, "initial_std": 0.01},
    "time": {"dt": 0.01, "end": 100, "save_every": 0.1, "burn_in": 50},
    "cases": {
        "tangent splitting": {},
        "Kalman-Bucy": _KALMAN_BUCY,
        "tangent splitting, noise": _NOISY,
        "tangent splitting, noise, dt 0.001": _NOISY | {"time.dt": 0.001},
        "Kalman-Bucy, noise": _KALMAN_BUCY | _NOISY,
    },
}
_MANY_TRUTHS: Document = {"truth": {"initial": {"kind": "normal"}, "spinup": 20, "per_member": True}}
# The estimate starts on the truth and stays there, so these are the exponents of an infinitesimal error.
_ERROR_EXPONENTS: Document = {
    "ensemble": {"members": 8},
    "time": {"dt": 0.01, "end": 2000, "save_every": 10, "burn_in": 200},
    "tolerances": [],
    "save": ["error_exponents"],
}

PRESETS = {
    "frank2018-fig1": Preset(
        "Lorenz 96: the Lyapunov spectrum, and that of the error with 8 modes observed",
        _LORENZ96,
        {
            "ensemble.members": 4,
            "time": {"dt": 0.01, "end": 6000, "save_every": 10, "burn_in": 200},
            "diagnostics": {"exponents": 18},
            "save": ["lyapunov_exponents", "error_exponents", "detectability"],
        },
    ),
    "frank2018-fig1-right": Preset(
        "Lorenz 96: the leading exponents of the error with 6 and 7 modes observed",
        _LORENZ96,
        _MANY_TRUTHS | _ERROR_EXPONENTS | {"diagnostics": {"exponents": 4}, "sweep": {_COUNT: [6, 7]}},
    ),
    "frank2018-fig2": Preset(
        "Lorenz 96 with 7 modes observed: most members converge, and a few straggle",
        _LORENZ96,
        {
            _COUNT: 7,
            "ensemble.initial_std": 0.01,
            "time": {"dt": 0.01, "end": 2000, "save_every": 0.5, "stop_below": 1e-13},
        },
    ),
    "frank2018-fig3": Preset("Lorenz 96 with 8 modes observed: every member converges", _LORENZ96),
    "frank2018-modes": Preset(
        "Lorenz 96 with 4 to 8 modes observed: too few never find the truth",
        _LORENZ96,
        {
            "ensemble.initial_std": 0.01,
            "time": {"dt": 0.01, "end": 500, "save_every": 0.5, "stop_below": 1e-13},
            "sweep": {_COUNT: [4, 5, 6, 7, 8]},
        },
    ),
    "frank2018-six-modes": Preset(
        "Lorenz 96 with 6 modes observed, over 100 truths: many find the truth, and fewer keep it",
        _LORENZ96,
        _MANY_TRUTHS
        | {_COUNT: 6, "ensemble.initial_std": 0.01, "time": {"dt": 0.01, "end": 500, "save_every": 0.5}},
    ),
    "frank2018-fig4": Preset("Lorenz 96: tangent splitting against Kalman-Bucy", _LORENZ96, _COMPARED),
    "frank2018-fig5": Preset("Burgers with spacing 1/18, zero mean and 11 modes observed", _BURGERS),
    "frank2018-fig5-as-printed": Preset(
        "Burgers with the paper's spacing and mean, which does not converge",
        _BURGERS,
        _AS_PRINTED | {"ensemble.members": 16},
    ),
    "frank2018-burgers-modes": Preset(
        "Burgers with 9 and 10 modes observed, from very near the truth",
        _BURGERS,
        {"truth.per_member": True, "ensemble.initial_std": 0.0005, "sweep": {_COUNT: [9, 10]}},
    ),
    "frank2018-burgers-error-exponents": Preset(
        "Burgers with 9 modes observed: the error has an exponent that is not negative",
        _BURGERS,
        _ERROR_EXPONENTS | {"truth.per_member": True, _COUNT: 9, "diagnostics": {"exponents": 4}},
    ),
    "frank2018-burgers-spectrum": Preset(
        "Burgers: the Lyapunov spectrum as printed, and with spacing 1/18 and zero mean",
        _BURGERS,
        {
            "filter": {"name": "none"},
            "tolerances": [],
            "truth.per_member": True,
            "ensemble": {"members": 8},
            "time": {"dt": 0.01, "end": 2000, "save_every": 10, "burn_in": 100},
            "save": ["lyapunov_exponents"],
            "cases": {"as printed": _AS_PRINTED, "rescaled": {}},
        },
    ),
    "frank2018-fig6": Preset("Burgers: tangent splitting against Kalman-Bucy", _BURGERS, _COMPARED),
}
