from collections.abc import Iterator

import numpy as np

from ..result import Result
from .claims import Claim, Figure, Stated, by_case, converged, number, points, power_of_ten


def _spectrum(result: Result) -> Iterator[Claim]:
    means = result.dataset.isel(point=0).mean("member")
    exponents = means["lyapunov_exponents"].values
    yield Claim("first exponent", Stated("about 1.5", 1.5), exponents[0], 1.48, 1.63)
    yield Claim("sixth exponent", "not negative", exponents[5], -0.04, 0.04)
    yield Claim("seventh exponent", number(-0.017), exponents[6], -0.1, 0)
    yield Claim("sum of the exponents", Stated("the trace, -18", -18), exponents.sum(), -18.01, -17.99)
    yield Claim("largest exponent of the error", "negative", means["error_exponents"].values.max(), high=0)
    predicted = (exponents - 10 * means["detectability"].values)[:8]
    yield Claim("largest corrected exponent, by theory", "negative", predicted.max(), high=0)


def _error_exponents(result: Result) -> Iterator[Claim]:
    """With k modes the largest is the model's exponent k + 1, by Proposition 3.7."""
    six, seven = result.dataset["error_exponents"].mean("member").values.max(axis=1)
    yield Claim("7 modes: largest exponent of the error", "well below 0", seven, -0.37, -0.27)
    yield Claim("6 modes: largest exponent of the error", number(-0.051), six, -0.1, 0)


def _figure_2(result: Result) -> Iterator[Claim]:
    yield Claim("members converged by t = 100", number(80), converged(result, 100), 72, 100)


def _figure_3(result: Result) -> Iterator[Claim]:
    yield Claim("members converged by t = 100", "over 95", converged(result, 100), 93)
    yield Claim("members converged by t = 200", number(100), converged(result, 200), 98)


def _modes(result: Result) -> Iterator[Claim]:
    for point, count in enumerate((4, 5)):
        yield Claim(
            f"{count} modes: converged by t = 500", "not detectable", converged(result, 500, point), 0, 0
        )
    yield Claim("6 modes: converged by t = 100", "very slow", converged(result, 100, 2), high=10)


def _six_modes(result: Result) -> Iterator[Claim]:
    below = result.dataset["error"].isel(point=0) < 1e-7
    ever, staying = below.any("time").values.sum(), below.sel(time=slice(450, None)).all("time").values.sum()
    yield Claim("truths of 100 ever found by t = 500", "very slow", ever, 65, 91)
    yield Claim("truths of 100 kept from t = 450 to 500", "very sensitive", staying, 26, 56)


def _floors(result: Result) -> list[float]:
    """Mean errors under noise: tangent splitting at two steps, and Kalman-Bucy."""
    noisy = [point["rmse"]["mean"] for name, point in by_case(result).items() if "noise" in name]
    return list(np.array(noisy, dtype=float) * 18**0.5)


def _figure_4(result: Result) -> Iterator[Claim]:
    final = by_case(result)["Kalman-Bucy"]["median_error"][-1]
    (coarse, fine, kalman) = _floors(result)
    yield Claim("Kalman-Bucy: error at t = 100", power_of_ten(-5), final, 1e-10, 1e-4)
    yield Claim("noise: error of tangent splitting", number(0.01), coarse, 0.008, 0.02)
    yield Claim("noise: error of Kalman-Bucy", number(0.005), kalman, high=coarse)
    yield Claim("noise: Kalman-Bucy over tangent splitting, same dt", number(0.5), kalman / fine, high=1)


def _figure_5(result: Result) -> Iterator[Claim]:
    yield Claim("members converged by t = 400", number(100), converged(result, 400), 90)


def _as_printed(result: Result) -> Iterator[Claim]:
    yield Claim("members of 16 converged by t = 400", "all", converged(result, 400), 0, 0, holds=False)


def _burgers_modes(result: Result) -> Iterator[Claim]:
    nine, ten = (point["median_error"][-1] for point in points(result))
    start = 0.0005 * 18**0.5
    yield Claim("9 modes: median error at t = 400", "does not converge", nine, start)
    yield Claim("10 modes: median error at t = 400", Stated("converges to 1e-14", 1e-14), ten, high=start)


def _burgers_error_exponents(result: Result) -> Iterator[Claim]:
    exponents = result.dataset["error_exponents"].mean("member").values[0]
    yield Claim("9 modes: largest exponent of the error", "not negative", exponents.max(), -0.01, 0.01)
    yield Claim("9 modes: exponents of the error above -0.01", number(1), (exponents > -0.01).sum(), 1, 2)


def _burgers_spectrum(result: Result) -> Iterator[Claim]:
    printed, rescaled = result.dataset["lyapunov_exponents"].mean("member").values
    yield Claim(
        "as printed: largest exponent in size", "chaotic", np.abs(printed).max(), high=0.03, holds=False
    )
    yield Claim("rescaled: first exponent", "positive", rescaled[0], 0.4, 0.8)
    yield Claim("rescaled: tenth exponent", "not negative", rescaled[9], -0.01, 0.01)
    yield Claim("rescaled: twelfth exponent", "negative", rescaled[11], high=-0.01)


def _figure_6(result: Result) -> Iterator[Claim]:
    final = by_case(result)["Kalman-Bucy"]["median_error"][-1]
    (coarse, fine, kalman) = _floors(result)
    yield Claim("Kalman-Bucy: error at t = 100", power_of_ten(-5), final, 1e-7, 1e-4)
    yield Claim("noise: error of tangent splitting", number(0.02), coarse, 0.01, 0.08)
    yield Claim(
        "noise: Kalman-Bucy over tangent splitting, same dt",
        Stated("a third, 0.33", 1 / 3),
        kalman / fine,
        high=1,
    )


FIGURES = {
    "frank2018-fig1": Figure(_spectrum, "spectrum"),
    "frank2018-fig1-right": Figure(_error_exponents, "spectrum"),
    "frank2018-fig2": Figure(_figure_2),
    "frank2018-fig3": Figure(_figure_3),
    "frank2018-modes": Figure(_modes, "convergence"),
    "frank2018-six-modes": Figure(_six_modes),
    "frank2018-fig4": Figure(_figure_4),
    "frank2018-fig5": Figure(_figure_5),
    "frank2018-fig5-as-printed": Figure(_as_printed),
    "frank2018-burgers-modes": Figure(_burgers_modes),
    "frank2018-burgers-error-exponents": Figure(_burgers_error_exponents, "spectrum"),
    "frank2018-burgers-spectrum": Figure(_burgers_spectrum, "spectrum"),
    "frank2018-fig6": Figure(_figure_6),
}
