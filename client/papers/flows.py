"""Flows in two dimensions. No paper has the exponents of this Kolmogorov flow, so they are held to those of
an independent program in NumPy."""

from collections.abc import Iterator
from functools import partial

from ..result import Result
from .benchmarks import scores_of_cases
from .claims import Claim, Figure, Stated

# By the radius of the observed modes: the exponent, and how far another truth may move it.
_NUDGED = {2: (0.2, 0.05), 3: (-0.2, 0.05), 4: (-0.55, 0.06), 6: (-1.16, 0.1)}
_NEUTRAL = -0.015  # a run of this length cannot tell a larger exponent from zero


def _near(quantity: str, expected: float, within: float, measured: float) -> Claim:
    stated = Stated(f"{expected:g} in NumPy", expected)
    return Claim(quantity, stated, measured, expected - within, expected + within)


def _nudging(result: Result) -> Iterator[Claim]:
    dataset = result.dataset.isel(member=0, direction=0)
    yield _near("the flow's first exponent", 0.41, 0.05, dataset["lyapunov_exponents"].values[0])
    for (radius, expected), measured in zip(_NUDGED.items(), dataset["error_exponents"].values, strict=True):
        yield _near(f"radius {radius}: the error's first exponent", *expected, measured)


def _splitting(result: Result) -> Iterator[Claim]:
    """Frank & Zhuk (2018) need a mode for each exponent that is not negative. The constant sees none."""
    dataset = result.grid().isel(member=0)
    exponents = dataset["lyapunov_exponents"].sel(case="free run").values
    yield Claim("exponents that are not negative", "18 in NumPy", (exponents > _NEUTRAL).sum(), 16, 22)
    for filter, says in (("splitting", "as many as those"), ("nudging", "21 in NumPy")):
        errors = {
            int(case.split()[1]): dataset["error"].sel(case=case).values
            for case in dataset["case"].values
            if case.startswith(filter)
        }
        least = min((count for count, error in errors.items() if error[-1] < error[0]), default=None)
        yield Claim(f"{filter}: fewest modes with which the error falls", says, least, 17, 25)
        exponent = dataset["error_exponents"].sel(case=f"{filter}, 25 modes").values[0]
        yield Claim(f"{filter}, 25 modes: the error's first exponent", "negative", exponent, -0.2, -0.05)


FIGURES = {
    "kolmogorov-nudging": Figure(_nudging, "spectrum"),
    "kolmogorov-splitting": Figure(_splitting),
    "sakov2008-basin": Figure(partial(scores_of_cases, [[0.64], [0.52], [0.62]]), "sweep"),
}
