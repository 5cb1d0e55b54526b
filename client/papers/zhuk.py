from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from ..result import Result
from . import zhuk_theorems as theorems
from .claims import Claim, Figure, Stated, converged, number, points


def _time_to_converge(low: float, high: float, result: Result) -> Iterator[Claim]:
    yield Claim(
        "median time to 1e-14", "finite", points(result)[0]["tolerances"][0]["median_time"], low, high
    )


def _bounds(result: Result) -> Iterator[Claim]:
    late = result.dataset.sel(time=slice(1, None))
    values = late["covariance_eigenvalues"]
    excess = (values.max(["time", "direction"]) / late["covariance_bound"]).max("member").values
    least = float(values[0].min())
    burgers = late.isel(point=0)
    yield Claim("least eigenvalue of P", "the root of q/r", least, 22.26, 22.46)
    yield Claim(
        "inverse of P over bound (17)",
        "at most 1",
        1 / least / float(burgers["inverse_covariance_bound"][0]),
        high=1,
    )
    yield Claim("P over bound (15)", "at most 1", excess[0], 1, holds=False)
    yield Claim("the same for a plane rotation", "at most 1", excess[1], 1.99, 2.01, holds=False)
    yield Claim("largest gamma of (21)", "positive", float(burgers["gamma"].max()), high=0, holds=False)


def _spectrum(result: Result) -> Iterator[Claim]:
    exponents = result.dataset["lyapunov_exponents"].mean("member").values[0]
    yield Claim("first exponent", "0", exponents[0], 0.15, 0.3, holds=False)
    yield Claim("second exponent", "0", exponents[1], 0.05, 0.14, holds=False)


def _basin(result: Result) -> Iterator[Claim]:
    runs = result.dataset.isel(point=0)
    yield Claim("beta", number(7.54), float(runs["beta"][0]), 7.5424, 7.5426)
    yield Claim(
        "theta", Stated("1.27e-4", 1.27e-4), np.median(runs["basin_radius"].values), 1.2685e-4, 1.2687e-4
    )
    yield Claim("least eigenvalue of the gramian", "over 1e-3", float(runs["alpha"].min()), 1e-3, 1)


def _rises(runs: Any, name: str) -> Any:
    """How often in each run, until the error is too small to have digits left."""
    large = np.minimum.accumulate(runs["error"].values, axis=1)[:, 1:] > 1e-11
    return ((np.diff(runs[name].values) > 0) & large).sum(axis=1)


def _figure_1(result: Result) -> Iterator[Claim]:
    def time(point: int, factor: int) -> float:
        document: Any = result.statistics(1e-8 * factor, point=point)
        return factor * (document["points"][0]["tolerances"][0]["median_time"] or np.nan)

    plain = result.dataset.isel(point=0)
    yield Claim("rises of V", "none", _rises(plain, "lyapunov_function").sum(), 0, 0)
    yield Claim("rises of the error", "some", _rises(plain, "error").sum(), 1)
    yield Claim("median time to 1e-8", "under 40", time(0, 1), 6, 30)
    for point, factor in enumerate((10, 100, 125), 1):
        yield Claim(
            f"dilation {factor}: its time, times {factor}, over that",
            number(1),
            time(point, factor) / time(0, 1),
            0.9,
            1.1,
        )


def _figure_2(result: Result) -> Iterator[Claim]:
    rises = _rises(result.dataset.isel(point=0), "lyapunov_function")
    yield Claim("members of 20 converged", "converges", converged(result, 100), 18)
    yield Claim("members in which V rises", "rises at first", (rises > 0).sum(), 10)


def _with_lyapunov_function(result: Result) -> Any:
    """The error, and below it V of the first member at each point."""
    figure = result.plot("error")
    above = figure.axes[0]
    figure.set_figheight(6.5)
    above.set_subplotspec((grid := figure.add_gridspec(2))[0])
    below = figure.add_subplot(grid[1], sharex=above, xlabel="time", ylabel="V of member 0", yscale="log")
    for values, line in zip(result.dataset["lyapunov_function"].values[:, 0], above.lines, strict=False):
        below.plot(result.dataset["time"], values, color=line.get_color(), linewidth=1)
    above.set(xscale="log", xlim=(0.003, None))
    return figure


FIGURES = {
    "zhuk2019-fig1": Figure(partial(_time_to_converge, 52, 110)),
    "zhuk2019-fig2": Figure(partial(_time_to_converge, 65, 160)),
    "zhuk2019-fig3": Figure(partial(_time_to_converge, 230, 900)),
    "zhuk2019-bounds": Figure(_bounds, "covariance"),
    "zhuk2019-fixed-time": theorems.FIXED_TIME,
    "zhuk2019-spectrum": Figure(_spectrum, "spectrum"),
    "zhuk2021-basin": Figure(_basin, "covariance"),
    "zhuk2021-theorems": theorems.IN_THE_BASIN,
    "zhuk2021-small-rho": theorems.SMALL_RHO,
    "zhuk2021-fig1": Figure(_figure_1, _with_lyapunov_function),
    "zhuk2021-fig2": Figure(_figure_2, _with_lyapunov_function),
}
