from collections.abc import Iterator
from typing import Any

import numpy as np

from ..result import Result
from .claims import Claim, Figure, number, points


def _attractor(result: Result) -> Iterator[Claim]:
    largest = float((result.dataset["truth"] ** 2).sum("component").max())
    yield Claim("largest square length of the truth", "at most K", largest, high=1540.27)


def _figure_2(result: Result) -> Iterator[Claim]:
    late = result.dataset.sel(time=slice(20.001, None), component=0)
    yield Claim("mean square error", "of order 1", points(result)[0]["mse"]["mean"], 1.05, 1.7)
    yield Claim(
        "the same of x alone",
        "of order 1",
        float(((late["estimate"] - late["truth"]) ** 2).mean()),
        0.77,
        0.89,
    )


def _slopes(result: Result) -> Iterator[Claim]:
    noises = np.log(result.dataset["observations.noise_std"].values)
    by_time = [point["mse"]["mean"] for point in points(result)]
    by_ensemble = (result.dataset["error"].isel(time=-1) ** 2).mean("member").values
    for how, squares in (("over time", by_time), ("over members", by_ensemble)):
        yield Claim(
            f"slope of log MSE on log noise, {how}",
            number(2),
            np.polyfit(noises, np.log(squares), 1)[0],
            1.9,
            2.1,
        )


def _figure_4(result: Result) -> Iterator[Claim]:
    mse = points(result)[0]["mse"]["mean"]
    first = result.dataset.isel(point=0, member=0)
    yield Claim("K", "by its formula", float(first["attractor_bound"]), 1540.26, 1540.28)
    yield Claim("MSE over noise variance", "bounded", mse / 0.01**2, 380, 500)
    yield Claim("Theorem 4.1's bound over the MSE", "at least 1", float(first["mse_bound"]) / mse, 1000)


def _figure_5(result: Result) -> Iterator[Claim]:
    yield Claim(
        "median MSE over noise variance", "bounded", points(result)[0]["mse"]["median"] / 0.01**2, 50, 150
    )


def _figure_6(result: Result) -> Iterator[Claim]:
    yield Claim("MSE over noise variance", "bounded", points(result)[1]["mse"]["mean"] / 0.01**2, 1680, 2020)
    yield from _slopes(result)


def _against_noise(result: Result) -> Any:
    return result.plot("sweep", quantity="mse")


FIGURES = {
    "law2014-fig1": Figure(_attractor, "estimate"),
    "law2014-fig2": Figure(_figure_2),
    "law2014-fig3": Figure(_slopes, _against_noise),
    "law2014-fig4": Figure(_figure_4),
    "law2014-fig5": Figure(_figure_5),
    "law2014-fig6": Figure(_figure_6, _against_noise),
}
