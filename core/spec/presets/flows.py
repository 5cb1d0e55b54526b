"""Flows in two dimensions: Kolmogorov's, and the ocean basin of Sakov & Oke (2008)."""

from .base import Document, Preset

# The estimate starts on the truth and stays there, so these are the exponents of an infinitesimal error.
_KOLMOGOROV: Document = {
    "model": {"name": "navier_stokes", "points": 64, "viscosity": 0.01, "drag": 0.1, "forcing_wavenumber": 4},
    "truth": {"spinup": 50},
    "ensemble": {"members": 1},
    "time": {"dt": 0.02, "end": 300, "save_every": 1, "burn_in": 20},
    "tolerances": [],
}

PRESETS = {
    "kolmogorov-nudging": Preset(
        "Turbulent flow on 64 x 64 points: the leading exponent of a nudged error, by the modes observed",
        _KOLMOGOROV,
        {
            "observations": {"operator": {"kind": "fourier", "radius": 3}},
            "filter": {"name": "luenberger", "gain": 10},
            "diagnostics": {"exponents": 1},
            "save": ["lyapunov_exponents", "error_exponents"],
            "sweep": {"observations.operator.radius": [2, 3, 4, 6]},
        },
    ),
    "sakov2008-basin": Preset(
        "An ocean basin on 129 x 129 points, seen along 300 points of tracks: the LETKF",
        {
            "model": {"name": "quasi_geostrophic"},
            "truth": {"spinup": 4000, "per_member": True},
            "observations": {"operator": {"kind": "tracks", "count": 300}, "interval": 5, "noise_std": 2},
            "filter": {
                "name": "enkf",
                "particles": 25,
                "inflation": 1.04,
                "localization_radius": 10 / 128,
                "localization_patch": 2,
                "initial_particles": "climate",
                "climatology_time": 1250,
            },
            "ensemble": {"members": 5},
            "time": {"dt": 1.25, "end": 1500, "burn_in": 250},
            "tolerances": [],
            "cases": {"25 particles": {}, "45 particles": {"filter.particles": 45, "filter.inflation": 1.02}},
        },
    ),
}
