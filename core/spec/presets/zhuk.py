"""Zhuk & Polyakov (2019, 2021): Riccati observers for the Burgers equation."""

from .base import Preset, components

_OPERATOR = "observations.operator"
_2019 = {
    "model": {"name": "burgers", "dim": 8, "length": 1},
    "truth": {"initial": {"kind": "uniform", "zero_mean": True}, "per_member": True},
    "observations": {"operator": components(0, 1, 3, 5, 7)},
    "filter": {"name": "bilinear_riccati", "observation_weight": 100, "model_weight": 50001, "saturation": 0},
    "ensemble": {"members": 10, "initial_std": 1},
    "time": {"dt": 5e-4, "end": 3000, "save_every": 0.5, "stop_below": 1e-14},
    "tolerances": [1e-14],
}
_BOUNDS = {
    "time": {"dt": 5e-4, "end": 20, "save_every": 0.05},
    "diagnostics": {"window": 1},
    "save": ["covariance_eigenvalues", "covariance_bound", "inverse_covariance_bound", "gamma"],
    "cases": {
        "Burgers": {},
        "rotation": {
            "model": {"name": "linear", "matrix": [[0, 1], [-1, 0]]},
            _OPERATOR: components(0),
            "diagnostics.window": 0.5,
        },
    },
}
# The estimate starts on the truth, so that every P follows the same path. A large P needs a short step.
_FIXED_TIME = {
    "ensemble": {"members": 8},
    "time": {"dt": 5e-5, "end": 3, "save_every": 0.02},
    "tolerances": [],
    "diagnostics": {"window": 2},
    "save": ["covariance_eigenvalues", "covariance_bound"],
    "cases": {
        **{f"P(0) = {first:g}": {"filter.initial_covariance": first} for first in (0.01, 1, 100)},
        **{
            f"q = r = 1, P(0) = {first:g}": {
                "filter.initial_covariance": first,
                "filter.model_weight": 1,
                "filter.observation_weight": 1,
            }
            for first in (0.01, 1, 1e3, 1e4)
        },
    },
}
# 40 and 8 are no multiples of the paper's step, so the times are the nearest that are.
_2021 = {
    "model": {"name": "burgers", "dim": 8, "length": 1},
    "truth": {"initial": {"kind": "normal", "norm": 1}, "per_member": True},
    "observations": {"operator": components(1, 3, 5)},
    "filter": {
        "name": "bilinear_riccati",
        "observation_weight": 100,
        "model_weight": 0.25,
        "saturation": None,
    },
    "ensemble": {"members": 10, "initial_norm": 1.2686e-4},
    "time": {"dt": 1.3e-4, "end": 40.001, "save_every": 0.0013},
    "tolerances": [1e-8],
    "save": ["lyapunov_function"],
}
_ENDS = {1: 40.001, 10: 4.0001, 100: 0.4004, 125: 0.3211}
_RHO = 1.00207  # Theorem 3's: |x| + q / (2 beta Tr P) at t = 0, with beta = 7.5425

PRESETS = {
    "zhuk2019-fig1": Preset("Burgers with 5 of 8 components observed, from far away", _2019),
    "zhuk2019-fig2": Preset(
        "Burgers with 4 of 8 components observed, from far away", _2019, {_OPERATOR: components(1, 3, 5, 7)}
    ),
    "zhuk2019-fig3": Preset(
        "Burgers with 3 of 8 components observed, from far away", _2019, {_OPERATOR: components(1, 3, 5)}
    ),
    "zhuk2019-bounds": Preset("The bounds (15), (17) and (21) against the Riccati solution", _2019, _BOUNDS),
    "zhuk2019-fixed-time": Preset(
        "Corollary 3.4: after the time sigma, P is bounded however large it began", _2019, _FIXED_TIME
    ),
    "zhuk2019-spectrum": Preset(
        "The Lyapunov spectrum of Burgers on the unit sphere, with zero mean",
        _2019,
        {
            "truth.initial.norm": 1,
            "filter": {"name": "none"},
            "tolerances": [],
            "ensemble": {"members": 8},
            "time": {"dt": 0.01, "end": 5000, "save_every": 10, "burn_in": 100},
            "save": ["lyapunov_exponents"],
        },
    ),
    "zhuk2021-basin": Preset(
        "The gramian, beta and the radius of the basin of attraction",
        _2021,
        {
            "time.save_every": 0.0442,
            "diagnostics": {"window": 8.0002},
            "save": ["gramian_eigenvalues", "covariance_eigenvalues", "beta", "p_bar", "basin_radius"],
        },
    ),
    "zhuk2021-theorems": Preset(
        "With the rho of Theorem 3: the bounds (15) and (18) on P, and the rate at which V falls",
        _2021,
        {
            "filter.saturation": _RHO,
            "ensemble.members": 8,
            "time.save_every": 0.0442,
            "diagnostics": {"window": 8.0002},
            "save": [
                *("covariance_eigenvalues", "saturated_covariance_bound", "saturated_p_bar", "p_bar"),
                *("lyapunov_function", "basin_rate", "estimate"),
            ],
        },
    ),
    "zhuk2021-small-rho": Preset(
        "Theorem 2 with the weights of 2019: its bound on P fails as rho shrinks",
        _2019,
        {
            "ensemble.members": 8,
            "time": {"dt": 5e-4, "end": 20, "save_every": 0.05},
            "tolerances": [],
            "diagnostics": {"window": 1},
            "save": ["covariance_eigenvalues", "saturated_covariance_bound"],
            "sweep": {"filter.saturation": [0.01, 0.1, 1]},
        },
    ),
    "zhuk2021-fig1": Preset(
        "From inside the basin V falls steadily, and a dilation speeds it up",
        _2021,
        {
            "cases": {
                f"dilation {factor}": {"dilation": factor, "time.end": end} for factor, end in _ENDS.items()
            }
        },
    ),
    "zhuk2021-fig2": Preset(
        "From outside the basin V first rises, and then falls",
        _2021,
        {
            "ensemble": {"members": 20, "initial_norm": 1},
            "time": {"dt": 0.001, "end": 100, "save_every": 0.02},
        },
    ),
}
