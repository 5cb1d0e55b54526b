"""The scores are those that the DAPPER project publishes, or else that its version 1.9.0 gives."""

import math
from collections.abc import Iterator
from functools import partial

import xarray as xr
from matplotlib.figure import Figure as Drawing

from ..result import Result
from .claims import Claim, Figure, by_case, number, points
from .drawing import panels


def scores_of_cases(published: list[list[float]], result: Result) -> Iterator[Claim]:
    """Each case has the score of its analysis, and perhaps that of its smoother."""
    for (case, point), scores in zip(by_case(result).items(), published, strict=True):
        for key, score in zip(("analysis_rmse", "smoothed_rmse"), scores, strict=False):
            yield Claim(
                f"{case}: median {key}",
                number(score),
                (point[key] or {}).get("median"),
                0.9 * score,
                1.1 * score,
            )


def _laplace_noise(result: Result) -> Iterator[Claim]:
    """Many runs lose the truth for a while. The bands allow for that, and the verdicts do not."""
    (point,) = points(result)
    published = 0.44
    median = float(_medians(result).item())
    is_near = median <= 1.1 * published
    yield Claim("LETKF: median analysis_rmse", number(published), median, 0.9 * published, 0.62, is_near)
    lost = point["lost"] + point["diverged"]
    yield Claim("runs of 16 that lose the truth", "none reported", lost, high=13, holds=lost == 0)


def _land_and_ocean(result: Result) -> Iterator[Claim]:
    (point,) = points(result)
    parts = {"everywhere": point, **point["regions"]}
    for name, score in {"everywhere": 2.1, "land": 0.38, "ocean": 2.9}.items():
        median = (parts[name]["analysis_rmse"] or {}).get("median")
        yield Claim(f"{name}: median analysis_rmse", number(score), median, 0.9 * score, 1.1 * score)


def _medians(result: Result) -> xr.DataArray:
    """A run that loses the truth would decide a mean."""
    return result.grid()["analysis_rmse"].load().fillna(math.inf).median("member")


def _families(result: Result) -> Iterator[Claim]:
    scores = _medians(result).sel({"observations.interval": 0.25})
    gain = float(scores.sel(case="iterative EnKF") / scores.sel(case="finite-size EnKF"))
    yield Claim("iterative over plain EnKF, interval 0.25", number(0.31 / 0.54), gain, 0.4, 0.8)


def _winners(result: Result) -> Drawing:
    scores = _medians(result)
    intervals = scores["observations.interval"].values
    (figure, [axes]) = panels(result, [""])
    for case in scores["case"].values:
        axes.plot(intervals, scores.sel(case=case), "o-", markersize=4, label=case)
    axes.plot(intervals, scores.min("case"), "ko", markersize=11, fillstyle="none", label="best")
    axes.set(xscale="log", yscale="log", xlabel="time between observations", ylabel="median analysis rmse")
    axes.minorticks_off()
    axes.set_xticks(intervals, map(str, intervals))
    axes.set_yticks(ticks := [0.125, 0.25, 0.5, 1, 2, 4], map(str, ticks))
    figure.legend(loc="outside right center")
    return figure


def _benchmark(*published: list[float]) -> Figure:
    return Figure(partial(scores_of_cases, list(published)), "sweep" if len(published) > 1 else "error")


FIGURES = {
    "sakov2012-nonlinear": _benchmark([0.54], [0.28], [0.31, 0.245]),
    "sakov2012-families": Figure(_families, _winners),
    "sakov2008-smoothing": _benchmark([0.21], [0.18], [0.185, 0.111]),
    "sakov2008-windows": _benchmark([0.31, 0.155], [0.46, 0.403]),
    "sakov2008-cubic": _benchmark([0.249]),
    "bocquet2010": _benchmark([0.29]),
    "todter2015": Figure(_laplace_noise),
    "bocquet2019": _benchmark([0.115]),
    "miyoshi2011": Figure(_land_and_ocean, "regions"),
    "wilks2005": _benchmark([0.27]),
}
