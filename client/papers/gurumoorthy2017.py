from collections.abc import Iterator
from functools import partial

import matplotlib.figure
import numpy as np

from ..result import Result
from .claims import Claim, Figure, number
from .drawing import curves, panels

# The paper's Delta and Sigma, by the names of their variables.
_ANALYSIS, _FORECAST = "covariance", "forecast_covariance"


def _eigenvalues(name: str, result: Result) -> Iterator[Claim]:
    run = result.dataset.isel(point=0, member=0)
    words = name.replace("_", " ")
    ranks = run[f"{name}_rank"].sel(time=slice(1000, None)).values
    last = run[f"{name}_eigenvalues"].values[-1]
    yield Claim(f"rank of the {words} from step 1000", number(14), ranks[np.abs(ranks - 14).argmax()], 14, 14)
    yield Claim("14th eigenvalue", "positive", last[13], 1e-9)
    yield Claim("15th eigenvalue", "tends to 0", last[14], high=1e-12)


def _projections(name: str, result: Result) -> Iterator[Claim]:
    last = result.dataset[f"{name}_on_lyapunov_vectors"].values[0, 0, -1]
    yield Claim("least on the first 14 Lyapunov vectors", "positive", last[:14].min(), 1e-8)
    yield Claim("largest on the others", "tends to 0", last[14:].max(), high=1e-10)


def _rank(name: str, result: Result) -> Claim:
    rank = result.dataset[f"{name}_rank"].values[0, 0, -1]
    return Claim(f"rank of the {name.replace('_', ' ')}", number(12), rank, 12, 12)


def _eigenvectors(name: str, result: Result) -> Iterator[Claim]:
    last = result.dataset[f"{name}_on_eigenvectors"].values[0, 0, -1]
    yield Claim("largest on the stable eigenvectors of A'", "tends to 0", last[12:].max(), high=1e-10)


def _figure_1(result: Result) -> Iterator[Claim]:
    count = (result.dataset["lyapunov_exponents"].values[0, 0] >= 0).sum()
    yield Claim("exponents that are not negative", number(14), count, 14, 14)
    yield from _eigenvalues(_ANALYSIS, result)


def _figure_3(result: Result) -> Iterator[Claim]:
    logs = np.sort(np.log(np.abs(np.linalg.eigvals(result.spec["model"]["matrix"]))))[::-1]
    misfit = np.abs(result.dataset["lyapunov_exponents"].values[0, 0] - logs).max()
    yield _rank(_ANALYSIS, result)
    yield Claim("exponents less log eigenvalues", "0", misfit, high=0.02)


def _forecast(result: Result) -> Iterator[Claim]:
    """Theorems 3.5 and 3.7."""
    yield from _eigenvalues(_FORECAST, result)
    yield from _projections(_FORECAST, result)


def _autonomous_forecast(result: Result) -> Iterator[Claim]:
    """Corollary 4.2."""
    yield _rank(_FORECAST, result)
    yield from _eigenvectors(_FORECAST, result)


def _collapse(unstable: int, titles: dict[str, str], result: Result) -> matplotlib.figure.Figure:
    figure, each = panels(result, [f"Forecast covariance {title}" for title in titles.values()])
    for axes, ending in zip(each, titles, strict=True):
        values = result.dataset[f"{_FORECAST}_{ending}"].isel(point=0, member=0)
        curves(axes, values.isel(direction=slice(unstable)), 0, f"the first {unstable}")
        curves(axes, values.isel(direction=slice(unstable, None)), 1, "the others")
        axes.set_ylim(1e-20, 1e3)
    return figure


_VARYING = {"eigenvalues": "eigenvalues", "on_lyapunov_vectors": "on the Lyapunov vectors"}

FIGURES = {
    "gurumoorthy2017-fig1": Figure(_figure_1, "covariance"),
    "gurumoorthy2017-fig2": Figure(partial(_projections, _ANALYSIS), "covariance"),
    "gurumoorthy2017-fig3": Figure(_figure_3, "spectrum"),
    "gurumoorthy2017-fig4": Figure(partial(_eigenvectors, _ANALYSIS), "covariance"),
    "gurumoorthy2017-forecast": Figure(_forecast, partial(_collapse, 14, _VARYING)),
    "gurumoorthy2017-forecast-autonomous": Figure(
        _autonomous_forecast, partial(_collapse, 12, {"on_eigenvectors": "on the eigenvectors of A'"})
    ),
}
