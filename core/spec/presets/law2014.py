"""Law, Shukla & Stuart (2014): 3DVAR for Lorenz 63 with x observed. The paper gives no h, dt or T."""

from .base import Preset, components

_K = (8 / 3) ** 2 * 38**2 / (4 * (8 / 3 - 1))
_NOISES = {"observations.noise_std": [0.001, 0.01, 0.1, 1]}
_DISCRETE = {
    "model": {"name": "lorenz63", "shifted": True},
    "truth": {"spinup": 20, "per_member": True},
    "observations": {"operator": components(0), "interval": 0.01, "noise_std": 1},
    "filter": {"name": "var3d", "eta": 0.1},
    "ensemble": {"members": 10, "initial_norm": 10},
    "time": {"dt": 0.001, "end": 100, "burn_in": 20, "integrator": "euler"},
    "tolerances": [1],
}
_CONTINUOUS = _DISCRETE | {
    "observations": {"operator": components(0), "noise_std": 0.01, "noise_kind": "white"},
    "time": {"dt": 1e-4, "end": 50, "save_every": 0.01, "burn_in": 10, "integrator": "euler"},
    "save": ["mse_bound"],
}

PRESETS = {
    "law2014-fig1": Preset(
        "Lorenz 63 in shifted coordinates: the three components, and their estimates",
        _DISCRETE,
        {"ensemble.members": 1, "time.end": 30, "save": ["truth", "estimate"]},
    ),
    "law2014-fig2": Preset(
        "Discrete 3DVAR: the error falls to the size of the noise", _DISCRETE, {"save": ["truth", "estimate"]}
    ),
    "law2014-fig3": Preset(
        "Discrete 3DVAR: the mean square error grows as the square of the noise",
        _DISCRETE,
        {"ensemble.members": 100, "time.save_every": 0.1, "sweep": _NOISES},
    ),
    "law2014-fig4": Preset("Continuous 3DVAR at half the critical eta", _CONTINUOUS, {"filter.eta": 2 / _K}),
    "law2014-fig5": Preset(
        "Continuous 3DVAR at ten times the critical eta", _CONTINUOUS, {"filter.eta": 40 / _K}
    ),
    "law2014-fig6": Preset(
        "Continuous 3DVAR: the mean square error grows as the square of the noise",
        _CONTINUOUS,
        {"filter.eta": 1 / (2 * _K), "sweep": _NOISES},
    ),
}
