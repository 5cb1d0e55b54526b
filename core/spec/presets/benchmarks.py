"""Benchmarks of particle filters, smoothers and iterative methods, with the DAPPER project's settings."""

from ..overrides import override
from .base import Document, Preset, components


def _setting(
    model: Document,
    observations: Document,
    time: Document,
    start: list[float] | float,
    variance: float,
    **filters: Document,
) -> Document:
    """The truth and the particles are independent draws around the start."""
    centre = {"kind": "normal", "mean": start}
    return {
        "model": model,
        "truth": {"initial": centre | {"std": variance**0.5}, "per_member": True},
        "observations": observations,
        "ensemble": {"members": 8, "initial": centre | {"std": 0}},
        "time": time,
        "tolerances": [],
        "cases": {
            case.replace("_", " "): {
                "filter": each | {"initial_covariance": variance} if "particles" in each else each
            }
            for case, each in filters.items()
        },
    }


def _lorenz96(dim: int, observations: Document, **filters: Document) -> Document:
    start = [1.0] + [0.0] * (dim - 1) if dim == 40 else 0.0
    time = {"dt": 0.05, "end": 300, "burn_in": 20}
    return _setting(
        {"name": "lorenz96", "dim": dim}, {"noise_std": 1} | observations, time, start, 0.001, **filters
    )


def _lorenz63(end: float, **filters: Document) -> Document:
    observations, time = {"interval": 0.25, "noise_covariance": 2}, {"dt": 0.01, "end": end, "burn_in": 16}
    return _setting({"name": "lorenz63"}, observations, time, [1.509, -1.531, 25.46], 2, **filters)


def _enkf(particles: int, inflation: float | str, **options: object) -> Document:
    return {"name": "enkf", "particles": particles, "inflation": inflation, "rotate": True, **options}


def _particle(jitter: float) -> Document:
    return {"name": "particle", "particles": 800, "jitter": jitter, "resample_below": 0.2}


_ITERATIVE = {"name": "iterative_enkf"}
_CUBIC = {"kind": "equations", "stencil": "x[i] / 2 * (1 + (x[i] / 10)^2)"}

PRESETS = {
    "sakov2012-nonlinear": Preset(
        "Lorenz 63: the finite-size, particle and iterative filters",
        _lorenz63(
            500,
            finite_size=_enkf(10, "adaptive"),
            particle=_particle(0.9),
            iterative=_enkf(10, 1.02) | _ITERATIVE,
        ),
    ),
    "sakov2012-families": Preset(
        "Lorenz 63: every family of methods, as the time between observations grows",
        _lorenz63(
            200,
            **{"3DVAR": {"name": "var3d", "climatology_scale": 0.1}},
            **{"4D-Var": {"name": "var4d", "background_covariance": 0.3, "lag": 2, "shift": 1}},
            extended_Kalman={"name": "kalman", "inflation": 50, "initial_covariance": 2},
            unscented={"name": "unscented", "inflation": 1.3, "initial_covariance": 2},
            **{"finite-size_EnKF": _enkf(10, "adaptive")},
            iterative_EnKF=_enkf(10, "adaptive", confidence=2) | _ITERATIVE,
            particle=_particle(0.9) | {"particles": 1500},
        )
        | {"sweep": {"observations.interval": [0.05, 0.1, 0.25, 0.5, 1.0]}},
    ),
    "sakov2008-smoothing": Preset(
        "Lorenz 96: the finite-size filter, and the ensemble smoother",
        _lorenz96(
            40,
            {"interval": 0.05},
            finite_size=_enkf(24, "adaptive"),
            confidence_2=_enkf(24, "adaptive", confidence=2),
            smoother=_enkf(24, 1.02, rotate=False, lag=10),
        ),
    ),
    "sakov2008-windows": Preset(
        "Lorenz 96, observed a quarter as often: the iterative smoother and 4D-Var",
        _lorenz96(
            40,
            {"interval": 0.2},
            iterative_smoother=_enkf(20, "adaptive", confidence=2, rotate=False, lag=4) | _ITERATIVE,
            **{"4D-Var": {"name": "var4d", "background_covariance": 0.2}},
        ),
    ),
    "sakov2008-cubic": Preset(
        "Lorenz 96, seen through a cubic at every site",
        _lorenz96(40, {"interval": 0.05, "operator": _CUBIC}, square_root=_enkf(24, 1.03)),
    ),
    "bocquet2010": Preset(
        "Lorenz 96 with 10 sites, half of them observed: the particle filter",
        _lorenz96(
            10,
            {"interval": 0.05, "operator": components(*range(0, 10, 2)), "noise_std": 1.5},
            particle=_particle(0.8),
        ),
    ),
    "todter2015": Preset(
        "Lorenz 96 with 80 sites, half of them observed with Laplace noise: the LETKF",
        # The published length. The scores have a long tail, so there are more members than usual.
        override(
            _lorenz96(
                80,
                {
                    "interval": 0.1,
                    "operator": components(*range(0, 80, 2)),
                    "distribution": {"kind": "laplace"},
                },
                LETKF=_enkf(20, 1.04, localization_radius=5),
            ),
            {"ensemble.members": 16, "time.end": 1024},
        ),
    ),
    "bocquet2019": Preset(
        "Kuramoto-Sivashinsky, all 128 sites observed: the square-root filter",
        {
            "model": {"name": "kuramoto_sivashinsky"},
            "truth": {"spinup": 150, "per_member": True},
            "observations": {"interval": 1, "noise_std": 1},
            "ensemble": {"members": 8, "initial_std": 0.001**0.5},
            "time": {"dt": 0.5, "end": 3000, "burn_in": 500},
            "tolerances": [],
            "cases": {"square root": {"filter": _enkf(20, 1.03)}},
        },
    ),
    "miyoshi2011": Preset(
        "Lorenz 96 with one half observed (the land) and the other not (the ocean): the LETKF",
        _lorenz96(
            40,
            {"operator": components(*range(20)), "interval": 0.05},
            LETKF=_enkf(10, 1.015**0.5, localization_radius=3, rotate=False),
        )
        | {
            "time": {"dt": 0.005, "end": 365, "burn_in": 73},
            "diagnostics": {"regions": {"land": {"x": [0, 19]}, "ocean": {"x": [20, 39]}}},
        },
    ),
    "wilks2005": Preset(
        "Two-scale Lorenz 96, the slow variables observed: the finite-size filter",
        _setting(
            {"name": "lorenz96_two_scale"},
            {"interval": 0.05, "operator": components(*range(8)), "noise_covariance": 0.1},
            {"dt": 0.005, "end": 50, "burn_in": 6},
            [1.0] + [0.0] * 263,
            0.01,
            finite_size=_enkf(20, "adaptive", rotate=False),
        ),
    ),
}
