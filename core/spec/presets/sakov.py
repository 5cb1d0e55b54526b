"""The benchmarks of Sakov & Oke (2008) and Sakov et al. (2012), with the DAPPER project's settings."""

from .base import Document, Preset


def _benchmark(start: list[float], variance: float, filters: dict[str, Document]) -> Document:
    """The truth and the particles are independent draws around the start; other filters begin at it."""
    gaussian = {"initial_covariance": variance}
    return {
        "truth": {"initial": {"kind": "normal", "mean": start, "std": variance**0.5}, "per_member": True},
        "filter": {"name": "climatology"},
        "ensemble": {"members": 16, "initial": start},
        "tolerances": [],
        "cases": {
            "climatology": {},
            "optimal interpolation": {"filter": {"name": "optimal_interpolation"}},
            **{
                case: {"filter": options | (gaussian if options["name"] != "var3d" else {})}
                for case, options in filters.items()
            },
        },
    }


_ROTATED = {"name": "enkf", "update": "sqrt", "rotate": True}
_LORENZ96 = {
    "3DVAR": {"name": "var3d", "climatology_scale": 0.02},
    "extended Kalman": {"name": "kalman", "inflation": 10},
    "EnKF, perturbed": {"name": "enkf", "update": "perturbed", "particles": 40, "inflation": 1.06},
    "EnKF, square root": _ROTATED | {"particles": 24, "inflation": 1.013},
    "LETKF": _ROTATED | {"particles": 7, "inflation": 1.04, "localization_radius": 4},
}
_LORENZ63 = {
    "3DVAR": {"name": "var3d", "climatology_scale": 0.1},
    "extended Kalman": {"name": "kalman", "inflation": 180},
    "EnKF, square root": {"name": "enkf", "update": "sqrt", "particles": 3, "inflation": 1.3},
}

PRESETS = {
    "sakov2008": Preset(
        "Lorenz 96, all 40 variables observed: seven filters on the same truths",
        {
            "model": {"name": "lorenz96", "dim": 40, "forcing": 8},
            "observations": {"interval": 0.05, "noise_std": 1},
            "time": {"dt": 0.05, "end": 500, "burn_in": 20},
            **_benchmark([1.0] + [0.0] * 39, 0.001, _LORENZ96),
        },
    ),
    "sakov2012": Preset(
        "Lorenz 63, all variables observed: five filters on the same truths",
        {
            "model": {"name": "lorenz63"},
            "observations": {"interval": 0.25, "noise_covariance": 2},
            "time": {"dt": 0.01, "end": 1000, "burn_in": 16},
            **_benchmark([1.509, -1.531, 25.46], 2, _LORENZ63),
        },
    ),
}
