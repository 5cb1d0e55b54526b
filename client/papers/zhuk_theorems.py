"""The theorems of Zhuk & Polyakov (2019, 2021) that their own figures do not test."""

from collections.abc import Iterator

import matplotlib.figure
import numpy as np
import xarray as xr

from ..result import Result
from .claims import Claim, Figure
from .drawing import curves, panels

_PAPERS_WEIGHTS, _UNIT_WEIGHTS = slice(3), slice(3, None)  # the points of zhuk2019-fixed-time


def _largest(result: Result) -> xr.DataArray:
    return result.dataset["covariance_eigenvalues"].isel(direction=0)


def _after_window(result: Result) -> xr.DataArray:
    """The largest eigenvalue of P from t = sigma."""
    return _largest(result).sel(time=slice(result.spec["diagnostics"]["window"] * (1 - 1e-9), None))


def _excess(result: Result, bound: str) -> xr.DataArray:
    """Of that over a bound, at its worst, for each point. NaN if any run has no result."""
    return (_after_window(result) / result.dataset[bound]).max(["time", "member"], skipna=False)


def _fixed_time(result: Result) -> Iterator[Claim]:
    """Corollary 3.4. P grows with P(0), so no ratio between two of them can be below 1."""
    at_sigma = _after_window(result).values[..., 0]
    excess = _excess(result, "covariance_bound").values
    paper, unit = at_sigma[_PAPERS_WEIGHTS], at_sigma[_UNIT_WEIGHTS]
    yield Claim(
        "P at sigma, from P(0) = 100 over from 0.01", "bounded", np.median(paper[-1] / paper[0]), 1, 1.01
    )
    yield Claim("P over the edge of Omega", "at most 1", excess[_PAPERS_WEIGHTS].max(), 1, holds=False)
    yield Claim(
        "q = r = 1: P at sigma, from 1e4 over from 1e3", "bounded", np.median(unit[-1] / unit[-2]), 1, 1.5
    )
    yield Claim(
        "q = r = 1: P over the edge of Omega", "at most 1", excess[_UNIT_WEIGHTS].max(), 1, holds=False
    )


def _fixed_time_figure(result: Result) -> matplotlib.figure.Figure:
    figure, each = panels(result, ["The paper's weights", "q = r = 1"])
    shares = (_after_window(result).max("time") / result.dataset["covariance_bound"]).values
    for axes, part in zip(each, (_PAPERS_WEIGHTS, _UNIT_WEIGHTS), strict=True):
        worst = int(shares[part].max(axis=0).argmax())
        runs = result.dataset.isel(point=part, member=worst)
        largest = _largest(result)[part, worst]
        axes.axhline(runs["covariance_bound"].values[0], color="black", linestyle="--", label="edge of Omega")
        axes.axvline(result.spec["diagnostics"]["window"], color="grey", linestyle=":", label="sigma")
        for colour, case in enumerate(runs["case"].values):
            curves(axes, largest[colour], colour, str(case).rpartition(", ")[2])
        axes.set_ylabel("largest eigenvalue of P, worst member")
    return figure


def _in_the_basin(result: Result) -> Iterator[Claim]:
    runs = result.dataset.isel(point=0)
    whole = (_largest(result) / result.dataset["saturated_p_bar"]).values.max()
    length = np.linalg.norm(runs["estimate"].values, axis=-1).max()
    rates = -np.diff(np.log(runs["lyapunov_function"].values)) / np.diff(runs["time"].values)
    # Below this error, rounding shows in the change of V between two saved times.
    rounded = np.minimum.accumulate(runs["error"].values, axis=1)[:, 1:] < 1e-9
    slowest = np.where(rounded, np.inf, rates).min(axis=1) / runs["basin_rate"].values
    excess = _excess(result, "saturated_covariance_bound").values[0]
    yield Claim("P over Theorem 2's bound", "at most 1", excess, high=1)
    yield Claim("P over bound (18)", "at most 1", whole, high=1)
    yield Claim(
        "length of the estimate over rho", "at most 1", length / result.spec["filter"]["saturation"], high=1
    )
    yield Claim("slowest fall of V over Theorem 3's rate", "at least 1", slowest.min(), 1)


def _basin_figure(result: Result) -> matplotlib.figure.Figure:
    runs = result.dataset.isel(point=0)
    bound = float(runs["saturated_p_bar"].min())
    values = runs["lyapunov_function"]
    figure, (left, right) = panels(result, [f"P, whose bound (18) is {bound:.1e}", "V over its first value"])
    left.axhline(
        float(runs["p_bar"].min()), color="black", linestyle="--", label="the estimate of section IV"
    )
    curves(left, _largest(result)[0], 0, "largest eigenvalue of each member")
    left.set_ylim(top=4 * left.get_ylim()[1])  # room for the legend
    curves(right, values / values.isel(time=0, drop=True), 0, "each member")
    curves(right, np.e ** -(runs["basin_rate"].min() * runs["time"]), 1, "at Theorem 3's rate", "--")
    return figure


def _small_rho(result: Result) -> Iterator[Claim]:
    least, small, large = _excess(result, "saturated_covariance_bound").values
    yield Claim("rho = 0.01: P over Theorem 2's bound", "at most 1", least, 1, holds=False)
    yield Claim("rho = 0.1: the same", "at most 1", small, 1, holds=False)
    yield Claim("rho = 1: the same", "at most 1", large, high=1)


def _small_rho_figure(result: Result) -> matplotlib.figure.Figure:
    figure, (axes,) = panels(result, ["The largest eigenvalue of P over Theorem 2's bound, in each member"])
    shares = _after_window(result) / result.dataset["saturated_covariance_bound"]
    axes.axhline(1, color="black", linestyle="--", label="the bound")
    for colour, rho in enumerate(result.dataset["filter.saturation"].values):
        curves(axes, shares[colour], colour, f"rho = {rho:g}")
    return figure


FIXED_TIME = Figure(_fixed_time, _fixed_time_figure)
IN_THE_BASIN = Figure(_in_the_basin, _basin_figure)
SMALL_RHO = Figure(_small_rho, _small_rho_figure)
