"""Frank & Zhuk (2018): detectability, and the tangent-splitting filter."""

from typing import Any

from ..spec.overrides import override

_LORENZ96 = {
    "model": {"name": "lorenz96", "dim": 18, "forcing": 8},
    "truth": {"initial": {"kind": "sine"}},
    "observations": {"operator": {"kind": "fourier", "count": 8}},
    "filter": {"name": "tangent_splitting", "gain": 10},
    "ensemble": {"members": 100, "initial_std": 0.1, "seed": 0},
    "time": {"dt": 0.01, "end": 200, "save_every": 0.1},
    "tolerances": [1e-7],
}
_COUNT = "observations.operator.count"

PRESETS: dict[str, tuple[str, dict[str, Any]]] = {
    "frank2018-fig2": (
        "Lorenz 96 with 7 modes observed: most members converge, and a few straggle",
        override(
            _LORENZ96,
            {
                _COUNT: 7,
                "ensemble.initial_std": 0.01,
                "time": {"dt": 0.01, "end": 2000, "save_every": 0.5, "stop_below": 1e-13},
            },
        ),
    ),
    "frank2018-fig3": ("Lorenz 96 with 8 modes observed: every member converges", _LORENZ96),
    "frank2018-modes": (
        "Lorenz 96 with 4 to 8 modes observed: too few never find the truth",
        override(
            _LORENZ96,
            {
                "ensemble.initial_std": 0.01,
                "time": {"dt": 0.01, "end": 500, "save_every": 0.5, "stop_below": 1e-13},
                "sweep": {_COUNT: [4, 5, 6, 7, 8]},
            },
        ),
    ),
}
