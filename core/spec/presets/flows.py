"""Flows in two dimensions: Kolmogorov's, and the ocean basin of Sakov & Oke (2008)."""

from .base import Document, Preset

_KOLMOGOROV: Document = {
    "model": {"name": "navier_stokes", "points": 64, "viscosity": 0.01, "drag": 0.1, "forcing_wavenumber": 4},
    "truth": {"spinup": 50},
    "ensemble": {"members": 1},
    "time": {"dt": 0.02, "end": 300, "save_every": 1, "burn_in": 20},
    "tolerances": [],
}


def _observing(count: int, filter: str, gain: float) -> Document:
    return {"observations.operator.count": count, "filter": {"name": filter, "gain": gain}}


PRESETS = {
    # The estimate starts on the truth and stays there, so these are the exponents of an infinitesimal error.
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
    "kolmogorov-splitting": Preset(
        "Turbulent flow: how many observed modes tangent splitting and nudging need",
        _KOLMOGOROV,
        {
            "observations": {"operator": {"kind": "fourier", "count": 21}},
            "filter": {"name": "none"},
            "ensemble": {"members": 1, "initial_std": 1e-6, "initial_length_scale": 0.5},
            "time.end": 200,
            "diagnostics": {"exponents": 1},
            "save": ["lyapunov_exponents", "error_exponents"],
            "cases": {
                "free run": {"diagnostics.exponents": 24},
                **{f"nudging, {n} modes": _observing(n, "luenberger", 100) for n in (13, 17, 21, 25)},
                **{
                    f"splitting, {n} modes": _observing(n, "tangent_splitting", 100) for n in (13, 17, 21, 25)
                },
            },
        },
    ),
    "sakov2008-basin": Preset(
        "An ocean basin on 129 x 129 points, seen along 300 points of tracks: the LETKF and serial filter",
        {
            "model": {"name": "quasi_geostrophic"},
            # The flow gains energy until t = 20,000. DAPPER draws its states from t = 3,500 to 23,500.
            "truth": {"spinup": 13500, "per_member": True},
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
            "cases": {
                "25 particles": {},
                "45 particles": {"filter.particles": 45, "filter.inflation": 1.02},
                "serial": {"filter.update": "serial", "filter.localization_patch": 1},
            },
        },
    ),
}
