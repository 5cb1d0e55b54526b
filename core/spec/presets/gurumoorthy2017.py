"""Gurumoorthy et al. (2017): the Kalman covariance collapses onto the unstable subspace."""

import numpy as np

from ...schema.section import Floats
from .base import Document, Preset

_DIM, _OBSERVED, _UNSTABLE = 30, 10, 12


def _covariance(random: np.random.RandomState, size: int) -> Floats:
    g = random.standard_normal((size, size))
    return (g @ g.T / size + np.eye(size)).round(6)


def _varying(seed: int) -> Document:
    random = np.random.RandomState(seed % 2**32)  # whose stream NumPy keeps fixed
    return {
        # This size of entry gives exactly 14 exponents that are not negative.
        "model": {"name": "linear_map", "dim": _DIM, "random_std": 0.254},
        "observations": {
            "operator": {"kind": "random", "count": _OBSERVED},
            "noise_covariance": _covariance(random, _OBSERVED),
        },
        "filter": {"name": "kalman", "initial_covariance": _covariance(random, _DIM)},
        "ensemble": {"members": 1, "initial_std": 1},
        "time": {"dt": 1, "end": 2000, "save_every": 10},
        "tolerances": [1],
    }


def _autonomous(seed: int) -> Document:
    """A Gaussian matrix with a clear gap after its twelfth eigenvalue, scaled to put 1 in that gap."""
    random = np.random.RandomState((seed + 2**31) % 2**32)
    while True:
        matrix = random.standard_normal((_DIM, _DIM))
        above, below = np.sort(np.abs(np.linalg.eigvals(matrix)))[::-1][_UNSTABLE - 1 : _UNSTABLE + 1]
        if np.log(above / below) >= 0.04:
            model = {"name": "linear_map", "matrix": (matrix / np.sqrt(above * below)).round(6)}
            return _varying(seed) | {"model": model, "time": {"dt": 1, "end": 1000, "save_every": 10}}


PRESETS = {
    "gurumoorthy2017-fig1": Preset(
        "Random linear maps: only 14 of 30 eigenvalues of the covariance remain",
        _varying,
        {"save": ["covariance_eigenvalues", "covariance_rank", "lyapunov_exponents"]},
    ),
    "gurumoorthy2017-fig2": Preset(
        "Random linear maps: the covariance vanishes on the stable Lyapunov vectors",
        _varying,
        {"save": ["covariance_on_lyapunov_vectors"]},
    ),
    "gurumoorthy2017-fig3": Preset(
        "One linear map: its Lyapunov exponents are the logarithms of its eigenvalues' sizes",
        _autonomous,
        {"save": ["lyapunov_exponents", "covariance_rank"]},
    ),
    "gurumoorthy2017-fig4": Preset(
        "One linear map: the covariance vanishes on the stable eigenvectors of its transpose",
        _autonomous,
        {"save": ["covariance_on_eigenvectors"]},
    ),
    "gurumoorthy2017-forecast": Preset(
        "Random linear maps: the forecast covariance collapses too",
        _varying,
        {
            "save": [
                "forecast_covariance_eigenvalues",
                "forecast_covariance_rank",
                "forecast_covariance_on_lyapunov_vectors",
            ]
        },
    ),
    "gurumoorthy2017-forecast-autonomous": Preset(
        "One linear map: the forecast covariance vanishes on the stable eigenvectors of its transpose",
        _autonomous,
        {"save": ["forecast_covariance_rank", "forecast_covariance_on_eigenvectors"]},
    ),
}
